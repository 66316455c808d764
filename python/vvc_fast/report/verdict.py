"""The answer in plain words, for the terminal and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from vvc_fast.common.clock import show
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.rates import interval_rates
from vvc_fast.report.tables import bus_label, percent
from vvc_fast.study.outcome import Outcome
from vvc_fast.study.study import Study


@dataclass(frozen=True)
class Promise:
    name: str
    state: Literal["held", "unclear", "broken"]
    headline: str
    evidence: str
    cost: str


@dataclass(frozen=True)
class Verdict:
    promises: list[Promise]
    attention: list[str]
    scope: list[str]
    """What the evaluation does and does not show."""
    central_kvarh: float | None


def _kvarh(energy: float) -> str:
    return f"{energy:,.0f} kvarh" if energy >= 100 else f"{energy:.3g} kvarh"


def _cost(name: str, summary: pd.DataFrame, central_kvarh: float | None, per: str) -> str:
    energies = summary["reactive_energy_kvarh"]
    text = f"It used {_kvarh(energies[name])}{per}"
    if energies.get("static", 0) > 0:
        text += f", {energies[name] / energies['static']:.0%} of the static curve's {_kvarh(energies['static'])}"
    if central_kvarh is not None:
        text += f"; the central optimum needs {_kvarh(central_kvarh)}"
    return f"{text}."


def _designed(schedules: Mapping[str, Schedule]) -> dict[str, float]:
    return {name: one.settings["epsilon"] for name, one in schedules.items() if "epsilon" in one.settings}


def _attention(schedules: Mapping[str, Schedule]) -> list[str]:
    return [f"{name}: {clause}." for name, schedule in schedules.items() for clause in findings(schedule)]


def _joint_note(schedules: Mapping[str, Schedule]) -> list[str]:
    if not any(schedule.settings.get("joint") for schedule in schedules.values()):
        return []
    return ["These figures are for single buses; a joint design's rate for all buses together is in its windows."]


def of_run(outcome: Outcome) -> Verdict:
    study, central = outcome.study, outcome.central
    central_kvarh = central.summary["reactive_energy_kvarh"] if central else None
    promises = []
    for name, epsilon in _designed(outcome.schedules).items():
        shares = interval_rates(outcome.results[name])
        by_interval = shares.max(axis=1)
        start, above = by_interval.idxmax(), int((by_interval > epsilon + 1e-12).sum())
        evidence = "No watched bus left the limits."
        if by_interval.max() > 0:
            evidence = (
                f"At worst, {bus_label(study.actual, shares.loc[start].idxmax())} was out of limits for "
                f"{percent(by_interval.max())} of the interval from {show(start)}."
            )
        if above:
            evidence += f" {above} of {len(shares)} intervals exceeded epsilon."
        headline = f"The promise of {100 * epsilon:g} % {'did not hold on these profiles' if above else 'held'}."
        cost = _cost(name, outcome.summary, central_kvarh, "")
        promises.append(Promise(name, "broken" if above else "held", headline, evidence, cost))
    scope = []
    if outcome.in_sample:
        scope.append("This evaluation is in-sample: the design saw the very profiles that were simulated.")
    elif promises:
        scope.append("This evaluation is out-of-sample: the design did not see the simulated rows.")
        if study.forecast is study.profiles:
            scope.append("The study has no separate forecast, so a design from it knows each interval's true mean.")
        scope.append("Epsilon is a probability over many days, so one day can exceed it; montecarlo tests the promise.")
    if central and central.summary["infeasible_share"]:
        scope.append(
            f"For {percent(central.summary['infeasible_share'])} of the time not even central control keeps the limits."
        )
    scope += _joint_note(outcome.schedules) + ([study.remark] if study.remark else [])
    return Verdict(promises, _attention(outcome.schedules), scope, central_kvarh)


def of_days(
    study: Study, schedules: Mapping[str, Schedule], result: MonteCarloResult, central_kvarh: list[float]
) -> Verdict:
    central_mean = float(np.mean(central_kvarh)) if central_kvarh else None
    promises = []
    for name, epsilon in _designed(schedules).items():
        rates = result.violation_rates[result.violation_rates["control"] == name].dropna(subset="rate")
        promise, diverged = (
            f"The promise of {100 * epsilon:g} %",
            int(result.summary.loc[name, "diverged_days"]),
        )
        if rates.empty:
            promises.append(Promise(name, "broken", f"{promise} did not hold.", "Every day diverged.", ""))
            continue
        worst = rates.loc[rates["rate"].idxmax()]
        evidence = "No watched bus left the limits on any day."
        if worst["rate"] > 0:
            interval = f" ({percent(worst['low'])} to {percent(worst['high'])})" if pd.notna(worst["low"]) else ""
            evidence = (
                f"The highest violation rate is {percent(worst['rate'])}{interval}, at "
                f"{bus_label(study.actual, worst['bus'])} in the interval from {show(worst['start'])}."
            )
        if diverged:
            evidence += f" {diverged:,} day(s) diverged and are not counted."
        cost = _cost(name, result.summary, central_mean, " a day")
        if (rates["low"] > epsilon).any():
            promises.append(Promise(name, "broken", f"{promise} did not hold.", evidence, cost))
        elif worst["rate"] > epsilon or diverged:
            promises.append(Promise(name, "unclear", f"{promise} is in doubt.", evidence, cost))
        elif not (rates["high"] <= epsilon).all():
            headline = f"{promise} held on these days, but they are too few to confirm it."
            promises.append(Promise(name, "unclear", headline, evidence, cost))
        else:
            promises.append(Promise(name, "held", f"{promise} held.", evidence, cost))
    if result.settings["uncertainty"]["model"] == "hindsight":
        scope = ["This evaluation is in-sample: the days reshuffle the very rows that the design saw."]
    else:
        scope = ["This evaluation is out-of-sample: fresh days, which are as true as the study's uncertainty model."]
    if central_kvarh:
        scope.append(f"The central optimum is the mean over {len(central_kvarh)} of the days.")
    return Verdict(promises, _attention(schedules), scope + _joint_note(schedules), central_mean)
