"""The verdict on recorded days, and whether a curve for each window is worth it over a fixed one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from vvc_fast.control.base import Control
from vvc_fast.control.findings import Designed
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.result import BacktestResult, all_windows
from vvc_fast.evaluation.verdict.many_days import promises_of_days, trial_of_days
from vvc_fast.evaluation.verdict.model import Verdict, amount, percent
from vvc_fast.evaluation.verdict.promise import verdict_of
from vvc_fast.exceptions import name_some
from vvc_fast.simulation.setup import Setup

# A smaller saving is not worth a broadcast, however sure.
_WORTH_A_BROADCAST = 0.05


@dataclass(frozen=True)
class _AllDays:
    table: pd.DataFrame
    settings: Mapping[str, Any]
    reference_rating_mva: float | None


def _worth(result: BacktestResult, name: str, fixed: str, settings: Mapping[str, Any]) -> str:
    metric, unit = (
        ("extra_lost_kwh", "kWh") if settings["objective"] == "energy" else ("reactive_energy_kvarh", "kvarh")
    )
    by_day = result.table.pivot(index="day", columns="control", values=metric)[[name, fixed]].dropna()
    rates, trips = result.summary["worst_breach_rate"], result.summary["trips"]
    saved = by_day[fixed] - by_day[name]
    reach = stdtrit(len(saved) - 1, 0.975) * saved.std() / np.sqrt(len(saved)) if len(saved) > 1 else np.inf
    kept = (rates <= settings["epsilon"]) & (trips <= 2 * (settings["max_trips"] or np.inf))
    if kept[name] != kept[fixed]:
        worth = kept[name]
    else:
        worth = saved.mean() > max(reach, _WORTH_A_BROADCAST * abs(by_day[fixed].mean()))
    return (
        f"A curve for each window is {'' if worth else 'not '}worth it here over the best fixed curve: {name} costs "
        f"{amount(by_day[name].mean(), unit)} a day, with a worst rate of {percent(rates[name])} and {trips[name]:.2g} "
        f"trips, and {fixed}, set once from the first history, {amount(by_day[fixed].mean(), unit)}, "
        f"{percent(rates[fixed])} and {trips[fixed]:.2g}."
    )


def of_backtest(
    setup: Setup,
    baselines: Mapping[str, Control],
    fixed: Mapping[str, tuple[str, Schedule]],
    result: BacktestResult,
    dark_rates: pd.DataFrame,
) -> Verdict:
    """`fixed` has, for a tuned design, the name and the schedule of its best fixed curve."""
    designs: dict[str, Designed] = {}
    for name, by_date in result.schedules.items():
        first = next(iter(by_date.values()))
        designs[name] = _AllDays(all_windows(by_date), first.settings, first.reference_rating_mva)
    trial = trial_of_days(setup, baselines, designs | dict(fixed.values()), result, None, dark_rates)
    promises, settings = promises_of_days(trial, result, recorded=True), result.settings
    scope = [_worth(result, name, other, schedule.settings) for name, (other, schedule) in fixed.items()]
    scope.append(
        f"This evaluation is out-of-sample: {settings['days']} recorded day(s), {settings['first']} to "
        f"{settings['last']}, each designed from the {settings['history']} day(s) before "
        f"{'it' if settings['renew'] == 1 else 'the last renewal'}. Weather that they lack is not tested."
    )
    if settings["skipped"]:
        scope.append(f"Skipped for gaps: {name_some(settings['skipped'], most=40)}.")
    return verdict_of(trial, promises, scope)
