"""What a planner must know beside the setting, as data. `report/recommend_sentences.py` has the words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Ints
from vvc_fast.control.base import Control
from vvc_fast.evaluation.states import State
from vvc_fast.evaluation.verdict.model import Finding
from vvc_fast.planning.recommend.choice import Choice
from vvc_fast.planning.recommend.comparison import Evaluation, peak_loadings
from vvc_fast.planning.recommend.confirmation import Confirmation
from vvc_fast.planning.recommend.margin import MARGINS_PU
from vvc_fast.planning.recommend.proof import Proof
from vvc_fast.planning.recommend.remedy import MAX_SHIFT_PU, MUCH_CURTAILMENT, TAP_PU, remedy_for
from vvc_fast.planning.recommend.requirement import CURTAILMENT, energies, protection_excess_pu
from vvc_fast.planning.recommend.weeks import HIGH, LOW, SIDES
from vvc_fast.planning.rows import DAY_MS
from vvc_fast.planning.seasons import missing_seasons
from vvc_fast.profiles.signals import Table

NO_CONTROL, DEFAULT, RECOMMENDED = "none", "grid_code", "recommended"
_LIMITS = {HIGH: "vm_max", LOW: "vm_min", CURTAILMENT: "max_curtailment"}
_COARSE_ROW_MS = 300_000


@dataclass(frozen=True)
class Facts:
    """All that the findings are drawn from."""

    proof: Proof
    choice: Choice
    max_curtailment: float | None
    controls: Mapping[str, Control]
    evaluations: Mapping[str, Evaluation]
    summary: pd.DataFrame
    chosen: str | None
    """The name of the control to order."""
    held_out: Ints
    unseen_days: Confirmation | None
    """The closed loop in the held-out weeks."""


def findings_of(facts: Facts) -> list[Finding]:
    """The gravest come first."""
    of_setting = _unmet(facts) if facts.chosen is None else _of_setting(facts, facts.chosen)
    found = [*of_setting, *_low_without_control(facts), *_of_data(facts), *_overloads(facts), *_of_others(facts)]
    return sorted(found, key=lambda finding: ("broken", "unclear", None).index(finding.state))


def _source_change(facts: Facts, side: int, state: State) -> Finding:
    """It follows the finding that it mends, and so has the same state."""
    remedy, regulated = remedy_for(facts.proof, facts.choice, side), bool(facts.proof.model.grid.equipment)
    if remedy is None:
        return Finding("no_source_change", state, limit=_LIMITS[side], max_shift_pu=MAX_SHIFT_PU)
    return Finding(
        "source_change",
        state,
        "other_limit" if remedy.breaks_other_limit else "would_do",
        limit=_LIMITS[side],
        shift_pu=remedy.shift_pu,
        regulated=regulated,
        taps=None if regulated else remedy.taps,
        tap_pu=TAP_PU,
    )


def _unmet(facts: Facts) -> Iterator[Finding]:
    proof, choice = facts.proof, facts.choice
    model, weakness, confirmation = proof.model, choice.trial.weakness, choice.trial.confirmation
    errors_pu = proof.installations.errors_pu[[weakness.installation]]
    if confirmation is not None:
        yield _closed_loop_fault(facts, "no_setting_in_closed_loop", confirmation)
        return
    if weakness.limit == CURTAILMENT:
        share = float(energies(model, proof.sample, [choice.setting], errors_pu)[0, 0, 1])
        yield Finding("no_setting_within_curtailment", "broken", share=share, max_curtailment=facts.max_curtailment)
        yield _source_change(facts, HIGH, "broken")
        return
    side = weakness.limit
    steady = choice.required.solve(model, side, proof.hard[side], [choice.setting], errors_pu)
    if np.isinf(weakness.excess_pu) or steady.failed.any():
        yield Finding("no_steady_state", "broken")
        return
    rules = model.sides[side]
    week, rule = np.unravel_index(steady.excess_pu[0][:, rules].argmax(), (steady.excess_pu.shape[1], len(rules)))
    at = 0, week, rules[rule]
    if side == HIGH and (protection_pu := protection_excess_pu(model, steady).max()) > max(steady.excess_pu[at], 0):
        yield Finding("no_setting_within_protection", "broken", excess_pu=float(protection_pu))
    else:
        limit_pu = float(model.limits_pu[steady.buses[at], rules[rule]])
        yield Finding(
            "no_setting",
            "broken",
            limit=_LIMITS[side],
            vm_pu=limit_pu + (1 if side == HIGH else -1) * float(steady.excess_pu[at]),
            limit_pu=limit_pu,
            bus=model.grid.watched[steady.buses[at]],
            time=model.time_of(model.timeline.block_starts_ms[steady.blocks[at]]),
            max_curtailment=facts.max_curtailment,
            regulated=bool(model.grid.equipment),
        )
    yield _source_change(facts, side, "broken")


def _closed_loop_fault(facts: Facts, kind: str, confirmation: Confirmation) -> Finding:
    model, days = facts.proof.model, confirmation.days
    worst = days.sort_values(["diverged", "trips", "disconnected_s", "excess_pu"]).iloc[-1]
    held_rows = any(table.held_long for table in _pv_tables(facts))
    time = model.time_of(worst["start_ms"])
    return Finding(kind, "broken", confirmation.fault, time=time, trips=int(worst["trips"]), held_rows=held_rows)


def _pv_tables(facts: Facts) -> list[Table]:
    model = facts.proof.model
    return [table for table in model.signals.tables if min(table.channels) < len(model.grid.devices.kinds["sgen"])]


def _worst(evaluation: Evaluation, side: int, weeks: Ints) -> dict[str, Any]:
    rule = max(evaluation.model.sides[side], key=lambda rule: evaluation.excess_pu[:, weeks, rule].max())
    return {"limit": _LIMITS[side], **evaluation.extreme(rule, weeks)}


def _low_without_control(facts: Facts) -> Iterator[Finding]:
    """Where there is a setting, its own finding says this."""
    no_control = facts.evaluations[NO_CONTROL]
    binds = facts.choice.trial.weakness.limit == LOW
    if facts.chosen is None and not binds and no_control.side_excess_pu(LOW).max() > 0:
        yield Finding("low_without_control", "broken", **_worst(no_control, LOW, no_control.whole.rows.weeks))


def _of_setting(facts: Facts, name: str) -> Iterator[Finding]:
    choice, own, no_control = facts.choice, facts.evaluations[name], facts.evaluations[NO_CONTROL]
    weeks, out_of_reach = own.whole.rows.weeks, choice.required.allowed_below_pu > 0
    if own.failed:
        yield Finding("no_steady_state", "broken")
        return
    if out_of_reach and (own.side_excess_pu(LOW).max(axis=1) <= 0).mean() < own.share:
        no_control_pu = _worst(no_control, LOW, weeks)["vm_pu"]
        yield Finding("low_voltage", "broken", **_worst(own, LOW, weeks), no_control_pu=no_control_pu)
        yield _source_change(facts, LOW, "broken")
    sides = [HIGH] if out_of_reach else list(SIDES)
    excess_pu = np.array([own.side_excess_pu(side) for side in sides])
    if (kept := float((excess_pu.max(axis=(0, 2)) <= 0).mean())) < own.share:
        side = sides[int(excess_pu.max(axis=2).mean(axis=1).argmax())]
        week_pu = own.side_excess_pu(side).mean(axis=0)
        plain_pu, seen = no_control.side_excess_pu(side)[0], np.setdiff1d(weeks, facts.held_out)
        harder_pu = max(float(plain_pu.max() - plain_pu[seen].max()), MARGINS_PU[0])
        yield Finding(
            "failed_test",
            "broken",
            "held_out" if week_pu.argmax() in facts.held_out else "new_installations",
            **_worst(own, side, weeks),
            kept_share=kept,
            margin_pu=round(choice.wanted.margins_pu[side] + harder_pu + 5e-4, 3),
        )
    if facts.unseen_days and facts.unseen_days.fault:
        yield _closed_loop_fault(facts, "failed_closed_loop", facts.unseen_days)
    if choice.required.margins_pu[HIGH] < choice.wanted.margins_pu[HIGH]:
        kept_pu, wanted_pu = choice.required.margins_pu[HIGH], choice.wanted.margins_pu[HIGH]
        yield Finding("narrow_margin", "unclear", margin_pu=kept_pu, wanted_pu=wanted_pu)
        yield _source_change(facts, HIGH, "unclear")
    if not out_of_reach and choice.required.margins_pu[LOW] < choice.wanted.margins_pu[LOW]:
        yield Finding("near_lower_limit", **_worst(own, LOW, weeks))
    share, bound = own.worst_customer_share, facts.max_curtailment
    if bound is not None and share > bound + 1e-7:
        yield Finding("curtailment_over_bound", "broken", share=share, max_curtailment=bound)
    elif bound is None and share > MUCH_CURTAILMENT:
        yield Finding("much_curtailment", share=share)
    assert choice.trial.confirmation is not None
    if operations := int(choice.trial.confirmation.days["hunting_operations"].sum()):
        yield Finding("hunting", operations=operations, days=len(choice.trial.confirmation.days))


def _of_data(facts: Facts) -> Iterator[Finding]:
    model = facts.proof.model
    if lacking := missing_seasons(model.signals):
        yield Finding("missing_seasons", "unclear", seasons=lacking, days=round(model.signals.duration_ms / DAY_MS, 1))
    if 0 < (added := int(model.grid.devices.added.sum())) < len(model.grid.homes):
        yield Finding("one_placement", "unclear", systems=added, homes=len(model.grid.homes))
    if not len(facts.held_out):
        yield Finding("no_held_out_weeks", "unclear")
    sun = _pv_tables(facts)
    if not sun:
        yield Finding("constant_pv", "unclear")
    elif (row_ms := min(np.median(np.diff(table.times_ms, append=np.inf)) for table in sun)) > _COARSE_ROW_MS:
        yield Finding("coarse_rows", row_s=float(min(row_ms, model.signals.duration_ms)) / 1000)
    if len(facts.proof.installations) == 1:
        yield Finding("exact_measurements")


def _overloads(facts: Facts) -> Iterator[Finding]:
    own = facts.evaluations[facts.chosen or NO_CONTROL]
    if own.failed:
        return
    loading = peak_loadings(own)
    loading["no_control_percent"] = peak_loadings(facts.evaluations[NO_CONTROL])["loading_percent"]
    for _, over in loading[loading["loading_percent"] > 100].groupby("element", sort=False):
        caused = over[over["no_control_percent"] <= 100]
        for group, cause in ((over.drop(caused.index), "without_control_too"), (caused, "reactive_current")):
            if len(group):
                worst = group.loc[group["loading_percent"].idxmax()].to_dict()
                yield Finding("overload", "unclear", cause, **worst, others=len(group) - 1)


def _of_others(facts: Facts) -> Iterator[Finding]:
    summary, chosen = facts.summary, facts.chosen
    for name, evaluation in facts.evaluations.items():
        if name == chosen:
            continue
        if evaluation.failed:
            time = evaluation.model.time_of(evaluation.whole.rows.starts_ms[evaluation.whole.steady.failed_row.max()])
            yield Finding("control_without_steady_state", control=name, time=time)
        elif chosen and summary.loc[name, "met"] and _loses_less(summary, name, chosen):
            required = replace(facts.choice.required, allowed_below_pu=np.inf)
            weakness = facts.proof.weakness(facts.controls[name], required)
            cause = None if weakness.excess_pu <= 0 else "curtailment" if weakness.limit == CURTAILMENT else "margin"
            if name == NO_CONTROL:
                yield Finding("no_control_suffices", None, cause)
            else:
                yield Finding("cheaper_control", None, cause or "not_searched", control=name)


def _loses_less(summary: pd.DataFrame, name: str, chosen: str) -> bool:
    """By more than chance and rounding."""
    own_kwh, chosen_kwh = summary.loc[[name, chosen], "extra_lost_kwh"]
    return bool(name == NO_CONTROL or chosen_kwh - own_kwh > 0.05 * abs(chosen_kwh))
