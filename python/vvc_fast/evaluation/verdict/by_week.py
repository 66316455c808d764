"""The verdict under a supply standard's criterion, which every bus must meet in every week."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.statistics import upper_bound_of_rate
from vvc_fast.evaluation.verdict.model import Evidence, Finding
from vvc_fast.simulation.criteria import Criterion
from vvc_fast.simulation.weeks import closest_week, short_week_hours


def standard(evidence: Evidence, criterion: Criterion) -> Finding:
    own_limits = not np.allclose(evidence.setup.limits_pu, criterion.limits_pu(evidence.grid), rtol=0, atol=1e-5)
    return Finding("standard", name=criterion.name, title=criterion.title, own_limits=own_limits)


def _when(week: pd.Series) -> dict[str, Any]:
    """Monte Carlo's weeks have no date, only a number."""
    start = week.get("start", week.get("date"))
    return {"start": start, "week": week["week"] if start is None else None}


def weekly_voltage(evidence: Evidence, criterion: Criterion, name: str, distinct_days: float) -> Iterator[Finding]:
    """The bus and week that fail worst, or come closest to it. Nothing if no week has means."""
    weeks = evidence.results.weeks
    weeks = weeks[(weeks["control"] == name) & weeks["met"].notna()]
    if weeks.empty:
        return
    week, failed = closest_week(weeks), int((~weeks["met"]).sum())
    volts = criterion.base_volts(evidence.grid)[evidence.grid.watched.get_loc(week["bus"])]
    facts = {"element": "bus", "index": week["bus"], **_when(week), **week[["limit", "vm_pu", "limit_pu"]]}
    facts |= {"vm_volts": volts * week["vm_pu"], "limit_volts": volts * week["limit_pu"]}
    facts |= {"share_outside": week["share_outside"], "share_allowed": week["share_allowed"] or None}
    facts |= {"failed_weeks": failed, "weeks": len(weeks)}
    if failed:
        yield Finding("worst_week", "broken", **facts)
        return
    # Replays of a recorded day, and a last week that overlaps the one before, add no weather.
    distinct = min(len(weeks), int(distinct_days // 7))
    share_high = float(upper_bound_of_rate(0, distinct)) if distinct else None
    yield Finding("closest_week", "held", **facts, distinct_weeks=distinct, failing_share_high=share_high)


def short_week(evidence: Evidence) -> Iterator[Finding]:
    if evidence.setup.criterion and (hours := short_week_hours(evidence.results.weeks)):
        yield Finding("short_week", hours=hours)
