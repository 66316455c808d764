"""Joins the findings on each design's voltages with those on trips, overloads, infeasible windows and cost."""

from collections.abc import Callable, Iterator

import pandas as pd

from vvc_fast.control.base import Control
from vvc_fast.control.protection import trips_inside_limits
from vvc_fast.evaluation import states
from vvc_fast.evaluation.verdict.by_week import short_week, standard
from vvc_fast.evaluation.verdict.cost import cost_of
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Judgement, Verdict
from vvc_fast.evaluation.verdict.night_time import reliance_on_night_time_q
from vvc_fast.evaluation.verdict.wear import hunting, wear

# Curtailment is reported from this energy, and this share of the network's losses.
_MIN_CURTAILED_KWH, _MIN_CURTAILED_SHARE = 0.05, 0.1


def _trips(evidence: Evidence, name: str, trips_low: float | None, cold_start: bool) -> Iterator[Finding]:
    trips, setup, schedule = evidence.results.summary.at[name, "trips"], evidence.setup, evidence.schedules.get(name)
    if not trips > 0 or setup.protection is None:
        return
    if trips_inside_limits(setup.protection, evidence.grid, setup.limits_pu):
        cause = "protection_inside_limits"
    elif schedule and (schedule.table["status"] == "infeasible").any():
        cause = "infeasible"
    elif setup.is_quasi_static:
        cause = "steady_state"
    elif cold_start:
        cause = "cold_start"
    elif schedule is None:
        cause = "baseline_trips"
    else:
        cause = "allowed_by_tuning" if schedule.settings.get("method") == "tuned" else "transients"
    off_s = evidence.results.inverters.loc[name, "disconnected_s"]
    sgen = off_s.idxmax() if off_s.max() > 0 else None
    settings = evidence.settings_of(name)
    state = states.of_trips(trips, trips_low or 0, setup, settings)
    facts = {"trips": trips, "trips_low": trips_low, "element": "sgen", "index": sgen, "disconnected_s": off_s.max()}
    facts |= {"max_trips": states.max_trips(settings), "over_limit": state != "held"}
    yield Finding("trips", None if state == "held" else state, cause, **facts)


def _curtailment(evidence: Evidence, name: str) -> Iterator[Finding]:
    row, schedule = evidence.results.summary.loc[name], evidence.schedules.get(name)
    if not row["curtailed_kwh"] >= max(_MIN_CURTAILED_KWH, _MIN_CURTAILED_SHARE * row["losses_kwh"]):
        return
    if schedule is None:
        cause = "tripped" if row["trips"] > 0 else "baseline_curtails"
    elif schedule.settings.get("objective") == "reactive":
        cause = "reactive_objective"
    elif row["trips"] > 0 and not evidence.setup.is_quasi_static:
        cause = "tripped"
    elif schedule.settings.get("objective") == "energy":
        cause = "ratings"
    else:
        uneven = evidence.grid.inverters.uneven and schedule.reference_rating_mva is None
        cause = "uneven_ratings" if uneven else "q_limit"
    yield Finding("curtailment", None, cause, curtailed_kwh=row["curtailed_kwh"])


def _overloads(evidence: Evidence, name: str) -> Iterator[Finding]:
    summary, loading, days = evidence.results.summary, evidence.results.loading, evidence.days
    overloaded_days = summary.at[name, "overloaded_days"] if days else None
    rare = days and summary.at[name, "overloaded_days"] <= evidence.epsilons.get(name, 0) * days
    over = loading[(loading["control"] == name) & (loading["loading_percent"] > 100)]
    for peak in over[["element", "index", "loading_percent", "time"]].to_dict("records"):
        before = summary[f"max_{'line' if peak['element'] == 'line' else 'trafo'}_loading_percent"].get("none")
        cause = "without_control_too" if before is not None and before > 100 else "reactive_current"
        facts = {**peak, "overloaded_days": overloaded_days, "no_control_percent": before}
        yield Finding("overload", "unclear" if rare else "broken", cause, **facts)


def _infeasible_windows(evidence: Evidence, name: str) -> Iterator[Finding]:
    if name not in evidence.schedules:
        return
    table = evidence.schedules[name].table
    if len(infeasible := table[table["status"] == "infeasible"]):
        facts = {"infeasible": len(infeasible), "windows": len(table), "limit": infeasible["binding_limit"].iloc[0]}
        # Many days can show that the criterion is met all the same; one run cannot, unless a standard judges it.
        yield Finding("infeasible_windows", None if evidence.days or evidence.setup.criterion else "unclear", **facts)


def _tuned_claim(evidence: Evidence, name: str) -> Iterator[Finding]:
    """What the tuning promised, beside what these days show. Schedules of earlier releases did not state it."""
    schedule = evidence.schedules.get(name)
    if schedule is None or "confidence" not in schedule.table or schedule.table["confidence"].isna().any():
        return
    errors, table = schedule.settings.get("imperfections") or {}, schedule.table
    share = (
        schedule.settings.get("installation_share") if errors.get("bias_pu") or errors.get("common_bias_pu") else None
    )
    margin_pu = table["margin_pu"].max() or None
    yield Finding("tuned_claim", confidence=table["confidence"].min(), installation_share=share, margin_pu=margin_pu)


def _oscillation(evidence: Evidence, name: str) -> Iterator[Finding]:
    """A ten-minute mean hides an oscillation, so meeting a standard does not clear a control of one."""
    control = evidence.baselines.get(name) or evidence.schedules[name]
    if evidence.setup.criterion and isinstance(control, Control) and evidence.setup.oscillates(control):
        yield Finding("oscillation", "unclear")


def judge(
    evidence: Evidence,
    name: str,
    voltage: list[Finding],
    rates: pd.Series,
    *,
    trips_low: float | None = None,
    cold_start: bool = False,
) -> Judgement:
    """`rates` has each interval's violation rate at its worst bus. `cold_start`: the start from q = 0 caused trips.

    `trips_low` is the lower bound on the trips of a day, which one run does not have.
    """
    operation = [
        *_oscillation(evidence, name),
        *_trips(evidence, name, trips_low, cold_start),
        *_curtailment(evidence, name),
        *_overloads(evidence, name),
        *_infeasible_windows(evidence, name),
        *_tuned_claim(evidence, name),
        *hunting(evidence, name),
        *wear(evidence, name),
        *(reliance_on_night_time_q(evidence, name, rates) if name in evidence.epsilons else ()),
    ]
    if evidence.setup.criterion:
        criterion = standard(evidence, evidence.setup.criterion)
    else:
        criterion = Finding("chance_constraint", epsilon=evidence.epsilons[name])
    return Judgement(criterion, voltage, operation, list(cost_of(evidence, name)))


def verdict_of(evidence: Evidence, judge_one: Callable[[str], Judgement], scope: list[Finding]) -> Verdict:
    if evidence.setup.is_quasi_static:
        scope = [Finding("quasi_static", step_s=evidence.setup.run.step_ms / 1000), *scope]
    if evidence.central_kvarh is not None and len(evidence.grid.regulators):
        scope = [*scope, Finding("central_with_fixed_taps")]
    if any(schedule.settings.get("joint") for schedule in evidence.schedules.values()):
        scope = [*scope, Finding("single_buses")]
    judgements = {name: judge_one(name) for name in evidence.judged}
    baselines = {name: list(hunting(evidence, name)) for name in evidence.baselines if name not in judgements}
    return Verdict(evidence, judgements, baselines, [*short_week(evidence), *scope])
