"""The report of one run."""

from pathlib import Path

from vvc_fast.common.clock import show
from vvc_fast.report import page, plots
from vvc_fast.report.answer import ONE_DAY
from vvc_fast.report.monte_carlo_page import days_compared
from vvc_fast.report.page import Section
from vvc_fast.report.verdict_page import write_verdict_report
from vvc_fast.study.outcome import Outcome

_MAX_REGULATORS = 4


def _traces(outcome: Outcome) -> Section:
    section = Section(
        "Voltage and reactive power", "Where the inverters see the highest and lowest voltage, or else a typical one."
    )
    feeder, buses, results = outcome.study.actual, outcome.study.grid.buses, outcome.results
    traced = next(iter(results.values())).q_mvar
    at = feeder.inverters["bus"][[] if traced is None else traced.columns].drop_duplicates()
    for sgen, bus in at.items():
        section.draw(f"Voltage at {buses.label(bus)}", plots.voltage, results, bus)
        section.draw(f"Reactive power of sgen {sgen}, on that bus", plots.reactive_power, results, sgen)
    if phasing := outcome.study.grid.network.phasing:
        shown = next(iter(results.values())).vm_pu
        for bus in [] if shown is None else shown.columns.difference(at, sort=False):
            across = phasing.conductors[buses.ids.get_loc(bus)]
            section.draw(
                f"The worst voltage across conductors {across}: {buses.label(bus)}", plots.voltage, results, bus
            )
    close_up = outcome.close_up
    if close_up is not None and close_up.q_mvar is not None and len(at):
        named = {next(iter(outcome.schedules)): close_up}
        sgen = (close_up.q_mvar.max() - close_up.q_mvar.min())[at.index].idxmax()
        when = f"Close-up of a change of gains, from {show(close_up.q_mvar.index[0])}"
        section.draw(f"{when}: {buses.label(at[sgen])}", plots.voltage, named, at[sgen])
        section.draw(f"The same moment: sgen {sgen}", plots.reactive_power, named, sgen)
    return section


def _regulators(outcome: Outcome) -> Section:
    section = page.regulators(outcome.regulators)
    busiest = outcome.regulators["operations"].groupby(level=1, sort=False).max()
    for regulator in busiest.nlargest(_MAX_REGULATORS).index:
        section.draw(f"The position of {regulator}", plots.tap_position, outcome.results, regulator)
    return section


def _distributions(outcome: Outcome) -> Section:
    section = Section("The highest and the lowest voltage", "Over all watched buses, at each step.")
    results = outcome.results
    first = next(iter(results.values()))
    for extreme in ("highest", "lowest"):
        section.draw(f"The {extreme} voltage, whole run", plots.voltage_distribution, results, extreme)
    for extreme, seconds, sign in (("highest", first.vm_max_histogram, 1), ("lowest", first.vm_min_histogram, -1)):
        hour = (sign * (seconds @ seconds.columns.to_numpy()) / seconds.sum(axis=1)).idxmax()
        caption = f"The {extreme} voltage in its worst hour, from {show(hour)}"
        section.draw(caption, plots.voltage_distribution, results, extreme, hour=hour)
    return section


def _costs(outcome: Outcome) -> Section:
    section = Section("Energy, and how long violations last")
    section.draw_metrics(plots.energy, outcome.results, "reactive_energy_kvarh", "losses_kwh", "curtailed_kwh")
    section.draw("Unbroken violations at any watched bus", plots.violation_durations, outcome.results)
    return section


def write_run_report(outcome: Outcome, notices: list[str], path: Path) -> None:
    explanation = (
        "Worst interval is the largest share of one interval that one bus spent beyond one limit. With trips "
        "adds the time that an inverter there was off: that is the figure which epsilon limits. "
        "Longest is the longest unbroken violation at any bus."
    )
    explanation = page.measure_of_violation(outcome.verdict, explanation)
    comparisons = [page.comparison(outcome.summary, outcome.central_kvarh, explanation)]
    sections = [
        page.by_week(outcome.verdict),
        page.where(outcome.study, outcome.results, outcome.schedules),
        page.burden(outcome.study, outcome.results, outcome.loading),
        page.gains(outcome.study, outcome.schedules, forecast=False),
        _traces(outcome),
        *([_regulators(outcome)] if len(outcome.study.grid.regulators) else []),
        _distributions(outcome),
        _costs(outcome),
    ]
    if outcome.days:
        comparisons[0].title = "All strategies on one day"
        comparisons[0].text += f" {ONE_DAY}"
        comparisons.insert(0, days_compared(*outcome.days))
    write_verdict_report(path, outcome.study, outcome.schedules, outcome.verdict, notices, comparisons, sections)
