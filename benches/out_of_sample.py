"""Prints the out-of-sample comparison of two fixed curves, the paper's design and those beyond it."""

import sys
import warnings

import pandapower as pp
import pandas as pd
import simbench
from scipy.optimize import brentq
from workloads import ERRORS

import vvc_fast as vvc

BASELINES = {"static curve": vvc.StaticVoltVar(), "IEEE category B": vvc.VoltVarCurve.ieee1547("B")}
DESIGNS = {
    "paper's design": {},
    "AC, deadband": {"physics": "ac", "deadband": "auto"},
    "AC, deadband, quantile": {"physics": "ac", "deadband": "auto", "risk": "quantile", "n_samples": 4000},
}
UNCONTROLLED_PEAK_PU = 1.06


def simbench_case(code):
    """PV on every load, sized so that the sunniest June day peaks at 1.06 pu without control."""
    net = simbench.get_simbench_net(code)
    added = pp.create_sgens(net, net.load.bus, p_mw=1e-3, sn_mva=1e-3, profile=net.sgen.profile.iloc[0])
    sun = net.profiles["renewables"].set_index("time")[net.sgen.profile.iloc[0]].filter(like=".06.2016")
    day = pd.to_datetime(sun.idxmax(), dayfirst=True).normalize()
    profiles = vvc.Profiles.from_simbench(net).between(day, day + pd.Timedelta(days=1))

    def feeder_with(rating_mva):
        net.sgen.loc[added, ["p_mw", "sn_mva"]] = rating_mva
        return vvc.Feeder.from_pandapower(net)

    def excess_pu(rating_mva):
        run = vvc.simulate(feeder_with(rating_mva), profiles, vvc.NoControl(), protection=None, step_s=60)
        return run.summary["vm_max_pu"] - UNCONTROLLED_PEAK_PU

    rating_mva = round(brentq(excess_pu, 1e-3, 0.03, xtol=1e-5), 4)
    return f"{code}, {1000 * rating_mva:g} kVA a load", feeder_with(rating_mva), profiles, ERRORS


def main(days):
    cases = map(simbench_case, ("1-LV-semiurb4--0-sw", "1-LV-rural2--0-sw"))
    print("| Feeder | Control | kvarh | Losses, kWh | Curtailed, kWh | Trips | Worst rate, % | Infeasible windows |")
    print("|---|---|---|---|---|---|---|---|")
    for label, *inputs in cases:
        designs = {name: vvc.design_gains(*inputs, **options) for name, options in DESIGNS.items()}
        result = vvc.monte_carlo(*inputs, BASELINES | designs, days=days, seed=1)
        for name, row in result.summary.iterrows():
            worst = result.violation_rates.query("control == @name").nlargest(1, "rate").iloc[0]
            rate = f"{100 * worst.rate:.1f} ({100 * worst.low:.1f} to {100 * worst.high:.1f})"
            infeasible = designs[name].table["status"].eq("infeasible").sum() if name in designs else ""
            energies = f"{row.reactive_energy_kvarh:,.0f} | {row.losses_kwh:.1f} | {row.curtailed_kwh:.1f}"
            print(f"| {label} | {name} | {energies} | {row.trips:.2f} | {rate} | {infeasible} |", flush=True)
            label = ""


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*tap_changer_type is empty")
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
