"""Prints what trips and kvarh trade against each other on the demo feeder, over 200 Monte Carlo days."""

import warnings

import vvc_fast as vvc
from vvc_fast.study.example.files import demo_study, example_study


def main():
    paper, demo = example_study(), demo_study()
    cases = [
        ("whole days, exact readings", demo.model, None, 0.1),
        ("whole days, bias", demo.model, demo.imperfections, 0.1),
        ("held rows and jumps", paper.model, None, 0.5),
    ]
    print("| Weather | Design | kvarh | Losses, kWh | Curtailed, kWh | Trips | Worst rate with trips, % |")
    print("|---|---|---|---|---|---|---|")
    for label, model, readings, max_trips in cases:
        inputs = (demo.actual, demo.forecast, model)
        designs = {
            "AC, deadband": vvc.design_gains(*inputs, physics="ac", deadband="auto"),
            "tuned": vvc.tune_gains(*inputs, imperfections=readings, max_trips=max_trips, n_samples=500),
        }
        days = vvc.monte_carlo(*inputs, designs, days=200, seed=1, imperfections=readings)
        for name, row in days.summary.iterrows():
            energies = f"{row.reactive_energy_kvarh:,.0f} | {row.losses_kwh:.1f} | {row.curtailed_kwh:.1f}"
            print(
                f"| {label} | {name} | {energies} | {row.trips:.2f} | {100 * row.worst_breach_rate:.1f} |", flush=True
            )
            label = ""


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*rows hold for a minute")
    main()
