"""The report of many days: drawn by Monte Carlo, or recorded."""

from collections.abc import Mapping
from pathlib import Path

from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.result import BacktestResult
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.report import page, plots
from vvc_fast.report.page import Section
from vvc_fast.report.plots.distributions import day_by_day
from vvc_fast.report.tables import installation_cells
from vvc_fast.report.verdict_page import write_verdict_report
from vvc_fast.study.study import Study

_DAILY = ("reactive_energy_kvarh", "extra_lost_kwh", "trips", "worst_interval_breach_share")
_SPREADS = ("reactive_energy_kvarh", "losses_kwh", "curtailed_kwh", "longest_violation_s", "vm_max_pu", "vm_min_pu")


def write_monte_carlo_report(
    study: Study,
    schedules: Mapping[str, Schedule],
    result: MonteCarloResult,
    verdict: Verdict,
    notices: list[str],
    path: Path,
) -> None:
    recorded = isinstance(result, BacktestResult)
    spreads = Section("The spread over days", "The median, the middle half of the days, and 5 to 95 % of them.")
    moved = [metric for metric in ("tap_operations", "capacitor_switchings") if result.summary[metric].any()]
    sections = [
        Section("Day by day").draw_metrics(day_by_day, result, *(_DAILY if recorded else ())),
        page.by_week(verdict) if verdict.evidence.setup.criterion else _rates(result, schedules),
        spreads.draw_metrics(plots.spread, result, *_SPREADS),
        page.where(study, dict.fromkeys(result.summary.index, result), schedules),
        page.burden(study, result, result.loading),
        _installations(result),
        *(
            [page.regulators(result.regulators).draw_metrics(plots.spread, result, *moved)]
            if len(result.regulators)
            else []
        ),
        page.gains(study, schedules, forecast=not recorded),
    ]
    if recorded:
        sections[-1].title = "Load, PV and the last day's gains"
    write_verdict_report(path, study, schedules, verdict, notices, [days_compared(result, verdict)], sections)


def days_compared(result: MonteCarloResult, verdict: Verdict) -> Section:
    measure = page.measure_of_violation(
        verdict,
        "Worst rate is the largest violation rate of one bus, limit and interval over all days. With trips adds the "
        "time that an inverter there was off: that is the figure which epsilon limits.",
    )
    explanation = f"Means over {result.settings['days']:,} days. {measure} Loadings are the highest of any day."
    if isinstance(result, BacktestResult):
        explanation += (
            " Lost is the losses and curtailment beyond the losses of the unprotected feeder, which has neither "
            "control nor protection."
        )
    return page.comparison(result.summary, verdict.evidence.central_kvarh, explanation)


def _installations(result: MonteCarloResult) -> Section:
    """Empty without that option."""
    section = Section(
        "Installations",
        "In an installation each inverter keeps its measurement error on all days; the other sections are means over "
        "installations. The worst customer is the inverter that curtails most within one, in kWh a day.",
    )
    if count := result.settings.get("installations"):
        section.tables.append((f"Of {count:,} drawn", installation_cells(result.summary), False))
    return section


def _rates(result: MonteCarloResult, schedules: Mapping[str, Schedule]) -> Section:
    rates = Section("Violation rates against epsilon", "Dashed lines and the mark on a colour scale are epsilon.")
    rates.draw(
        "The worst bus in each interval, with its 95 % confidence interval", plots.worst_rates, result, with_trips=True
    )
    for name in dict.fromkeys([*schedules, "static"]):
        rates.draw(f"{name}: each bus and interval", plots.rate_map, result, control=name, with_trips=True)
    return rates
