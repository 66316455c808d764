"""What a planner must know before acting on a capacity, the gravest first. Those with a state put it in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

from vvc_fast.common.statistics import clean_days_needed
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl
from vvc_fast.evaluation.verdict.model import Finding
from vvc_fast.planning.hosting.criteria import CRITERIA, NO_STEADY_STATE
from vvc_fast.planning.hosting.plants import REGULATED_STEPS_A_DOUBLING
from vvc_fast.planning.hosting.result import ALL_HOMES, MAX_KW, HostingResult, basis_of

# The least of so many placements is reached by 95 % of all, with 95 % confidence.
MIN_PLACEMENTS = clean_days_needed(0.05)
_WEAK_SUN_PU = 0.7
_BLOCK_S, _MIN_DAYS = 600, 28


def findings_of(result: HostingResult) -> list[Finding]:
    return [
        *_of_closed_loop(result),
        *_of_existing(result),
        *_of_data(result),
        *_of_limits(result),
        *_of_method(result),
    ]


def _of_closed_loop(result: HostingResult) -> Iterator[Finding]:
    for control, own in result.confirmation.groupby("control", sort=False):
        facts = {"control": control, "runs": len(own)}
        if count := int((own["trips"] > 0).sum()):
            yield Finding("trips", "unclear", count=count, held_rows=basis_of(result).holds_rows, **facts)
        if count := int((own["oscillates"] | own["diverged"]).sum()):
            yield Finding("oscillation", "unclear", count=count, **facts)
        elif own["too_steep"].any():
            yield Finding("too_steep", "unclear", control=control)


def _of_existing(result: HostingResult) -> Iterator[Finding]:
    """Controls under which the same places fail share a finding."""
    alike: dict[tuple[str, frozenset[str]], list[str]] = {}
    violations = result.existing_violations
    for (control, criterion), own in violations.groupby(["control", "criterion"], sort=False):
        alike.setdefault((criterion, frozenset(own["where"])), []).append(control)
    for (criterion, places), controls in alike.items():
        worst = violations[(violations["control"] == controls[0]) & (violations["criterion"] == criterion)].iloc[0]
        yield Finding(
            "existing_violation",
            "unclear",
            controls=None if len(controls) == len(result.controls) else controls,
            limited_by=criterion,
            where=worst["where"],
            value=worst["value"],
            limit=worst["limit"],
            others=len(places) - 1,
        )


def _of_data(result: HostingResult) -> Iterator[Finding]:
    basis = basis_of(result)
    if basis.snapshot_load_pu is not None:
        yield Finding("snapshot", "unclear", load_pu=basis.snapshot_load_pu)
        return
    if basis.peak_sun_pu < _WEAK_SUN_PU:
        yield Finding("weak_sun", "unclear", sun_pu=basis.peak_sun_pu)
    if basis.days < _MIN_DAYS:
        yield Finding("short_profiles", "unclear", hours=round(24 * basis.days, 1))
    elif basis.missing_seasons:
        yield Finding("missing_seasons", "unclear", days=round(basis.days, 1), seasons=basis.missing_seasons)
    if basis.row_s > _BLOCK_S:
        yield Finding("coarse_rows", row_s=basis.row_s)


def _of_limits(result: HostingResult) -> Iterator[Finding]:
    for control, own in result.table.groupby("control", sort=False):
        counts, facts = own["limited_by"].value_counts().to_dict(), {"control": control, "total": len(own)}
        if count := counts.get(CRITERIA[NO_STEADY_STATE]):
            yield Finding("no_steady_state", "unclear", count=count, **facts)
        if count := counts.get(ALL_HOMES):
            yield Finding("all_homes", count=count, homes=basis_of(result).homes, **facts)
        if count := counts.get(MAX_KW):
            yield Finding("max_kw", count=count, kw=own["kw"].max(), **facts)


def _of_method(result: HostingResult) -> Iterator[Finding]:
    basis, by_home = basis_of(result), "homes" in result.table
    if by_home and (placements := len(result.table) // len(result.controls)) < MIN_PLACEMENTS:
        yield Finding("few_placements", placements=placements, wanted=MIN_PLACEMENTS + 1)
    if basis.step_homes > 1:
        yield Finding("steps", step_homes=basis.step_homes)
    if basis.has_regulators:
        yield Finding("regulators", step_share=None if by_home else 2 ** (1 / REGULATED_STEPS_A_DOUBLING) - 1)
    if math.isinf(basis.max_loading_percent):
        yield Finding("loading_not_judged")
    else:
        yield from (Finding("no_ratings", "unclear", element=kind) for kind in basis.unrated_branches)
    if basis.existing_inverters:
        yield Finding("existing_inverters", count=basis.existing_inverters)
    blind = NoControl | FixedPowerFactor | CosPhiP
    if not basis.has_errors and not all(isinstance(control, blind) for control in result.controls.values()):
        yield Finding("exact_measurements", key="bias_pu" if by_home else "a negative offset_pu")
    if result.confirmation.empty and result.table["kw"].any():
        yield Finding("not_confirmed")
    elif not basis.has_protection:
        yield Finding("no_protection")
