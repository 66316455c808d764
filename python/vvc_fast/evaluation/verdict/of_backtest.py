"""The verdict on recorded days, and whether a curve for each window is worth it over a fixed one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vvc_fast.common.statistics import statistics_of
from vvc_fast.control.base import Control
from vvc_fast.control.findings import Designed
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.result import BacktestResult, all_windows
from vvc_fast.evaluation.states import max_trips
from vvc_fast.evaluation.verdict.many_days import verdict_on_days
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Verdict
from vvc_fast.simulation.setup import Setup

# A smaller saving, however certain, is not worth sending new settings to the inverters for each window.
_MIN_SAVING_SHARE = 0.05


@dataclass(frozen=True)
class _AllDays:
    """The windows of all of a design's schedules, as if they were one."""

    table: pd.DataFrame
    settings: Mapping[str, Any]
    reference_rating_mva: float | None


def _windows_or_fixed(result: BacktestResult, name: str, fixed: str, settings: Mapping[str, Any]) -> Finding:
    metric, unit = (
        ("extra_lost_kwh", "kWh") if settings["objective"] == "energy" else ("reactive_energy_kvarh", "kvarh")
    )
    by_day = result.table.pivot(index="day", columns="control", values=metric)[[name, fixed]].dropna()
    rates, trips = result.summary["worst_breach_rate"], result.summary["trips"]
    saving, lowest_saving, _ = statistics_of((by_day[fixed] - by_day[name]).to_numpy())["mean"]
    met = result.summary["failed_weeks"] == 0 if "failed_weeks" in result.summary else rates <= settings["epsilon"]
    kept = met & (trips <= max_trips(settings))
    cheaper = lowest_saving > 0 and saving > _MIN_SAVING_SHARE * abs(by_day[fixed].mean())
    worth = kept[name] if kept[name] != kept[fixed] else cheaper
    facts = {"control": name, "cost": by_day[name].mean(), "rate": rates[name], "trips": trips[name]}
    facts |= {
        "fixed": fixed,
        "fixed_cost": by_day[fixed].mean(),
        "fixed_rate": rates[fixed],
        "fixed_trips": trips[fixed],
    }
    return Finding("windows_or_fixed", fixed_suffices=not worth, unit=unit, **facts)


def of_backtest(
    setup: Setup,
    baselines: Mapping[str, Control],
    fixed: Mapping[str, tuple[str, Schedule]],
    result: BacktestResult,
    night_time_rates: pd.DataFrame,
) -> Verdict:
    """`fixed` has, for a tuned design, the name and the schedule of its best fixed curve."""
    designs: dict[str, Designed] = {}
    for name, by_date in result.schedules.items():
        first = next(iter(by_date.values()))
        designs[name] = _AllDays(all_windows(by_date), first.settings, first.reference_rating_mva)
    settings = result.settings
    scope = [_windows_or_fixed(result, name, other, schedule.settings) for name, (other, schedule) in fixed.items()]
    scope.append(
        Finding("recorded_days", **{key: settings[key] for key in ("days", "first", "last", "history", "renew")})
    )
    if settings["skipped"]:
        scope.append(Finding("skipped_days", dates=settings["skipped"]))
    evidence = Evidence(setup, baselines, designs | dict(fixed.values()), result, night_time_rates, settings["days"])
    return verdict_on_days(evidence, result, scope)
