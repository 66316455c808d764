"""Each control over all weeks, the held-out ones too, in installations that the search has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.statistics import lower_bound_of_rate
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl
from vvc_fast.planning.recommend.options import Installations
from vvc_fast.planning.recommend.proof import NEAR_PU
from vvc_fast.planning.recommend.requirement import Requirement, energies, protection_excess_pu
from vvc_fast.planning.recommend.weeks import HIGH, LOW, Solver, WholeWeeks
from vvc_fast.planning.steady import FLOOR, HIGHEST, OVER, UNDER, SteadyModel

_RULES_OF = {HIGH: [OVER, HIGHEST], LOW: [UNDER, FLOOR]}
_LOW_WEEKS = 2


@dataclass(frozen=True)
class Evaluation:
    """A week's figures are those of the installation that only the share `1 - share` of them exceed."""

    whole: WholeWeeks
    """In the typical installations, whose mean gives the energies."""
    share: float
    excess_pu: Floats
    buses: Ints
    blocks: Ints
    """(installations, weeks, RULES), as in `Steady`."""
    worst_shares: Floats
    """(installations,): the largest share of its energy that a customer loses."""

    @property
    def model(self) -> SteadyModel:
        return self.whole.model

    @property
    def failed(self) -> bool:
        return bool(self.whole.steady.failed.any())

    def side_excess_pu(self, side: int) -> Floats:
        """(installations, weeks)"""
        return np.asarray(self.excess_pu[..., self.model.sides[side]].max(axis=-1))

    @cached_property
    def kept(self) -> Bools:
        """(installations, weeks)"""
        return (self.side_excess_pu(HIGH) <= 0) & (self.side_excess_pu(LOW) <= 0)

    def at_share(self, values: Floats) -> Ints:
        """Along the first axis, the position of the value that `share` of them do not exceed."""
        return np.asarray(np.argsort(values, axis=0, kind="stable")[int(np.ceil(self.share * len(values))) - 1])

    def extreme(self, rule: int, weeks: Ints) -> dict[str, Any]:
        """Where and when these weeks come nearest to that rule's limit, or go farthest beyond it."""
        model, excess_pu = self.model, self.excess_pu[:, weeks, rule]
        installation = self.at_share(excess_pu.max(axis=1))
        at = installation, weeks[excess_pu[installation].argmax()], rule
        limit_pu, sign = model.limits_pu[self.buses[at], rule], 1 if rule in _RULES_OF[HIGH] else -1
        return {
            "vm_pu": float(limit_pu + sign * self.excess_pu[at]),
            "limit_pu": float(limit_pu),
            "bus": model.grid.watched[self.buses[at]],
            "time": model.time_of(model.timeline.block_starts_ms[self.blocks[at]]),
        }

    def week_kwh(self, name: str) -> Floats:
        return np.asarray(getattr(self.whole.steady, name).mean(axis=0))

    @property
    def worst_customer_share(self) -> float:
        return float(self.worst_shares[self.at_share(self.worst_shares)])


def evaluate(
    solver: Solver, name: str, control: Control, drawn: Installations, share: float, held_out: Ints
) -> Evaluation:
    """Every row is solved for the typical installations, and each week's hardest blocks for all."""
    model, count = solver.model, 1 if isinstance(control, NoControl | FixedPowerFactor | CosPhiP) else None
    errors_pu, rows = drawn.errors_pu[:count], model.timeline.whole()
    whole = solver.whole(f"evaluate {name}", rows, control, drawn.typical_pu[:count], loading=True)

    def solved() -> dict[str, Any]:
        least = whole.steady.excess_pu.argmin(axis=0)[None]
        found = {
            field: np.take_along_axis(getattr(whole.steady, field), least, 0).repeat(len(errors_pu), axis=0)
            for field in ("excess_pu", "buses", "blocks")
        }
        if whole.steady.failed.any():
            return found | {"worst_shares": np.full(len(errors_pu), np.nan)}
        for side, weeks in ((HIGH, rows.weeks.tolist()), (LOW, _low_weeks(whole, held_out))):
            if weeks:
                steady = Requirement().solve(model, side, whole.hard_blocks(side, weeks), [control], errors_pu)
                own, cells = np.s_[:, :, _RULES_OF[side]], np.ix_(range(len(errors_pu)), weeks, _RULES_OF[side])
                worse = steady.excess_pu[own] > found["excess_pu"][cells]
                for field, values in found.items():
                    values[cells] = np.where(worse, getattr(steady, field)[own], values[cells])
        return found | {"worst_shares": energies(model, whole.sample(), [control], errors_pu)[0, :, 1]}

    inputs = ["evaluation", solver.identity(control), errors_pu, drawn.typical_pu, held_out]
    return Evaluation(whole, share, **solver.memo.recall(model, inputs, solved))


def _low_weeks(whole: WholeWeeks, held_out: Ints) -> list[int]:
    """Low voltage hardly depends on the installation, and many means decide it, so only the hardest weeks are tried."""
    if whole.week_excess_pu(LOW).max() < -NEAR_PU and not whole.model.grid.equipment:
        return []
    groups = held_out, np.setdiff1d(whole.rows.weeks, held_out)
    return sorted(week for group in groups for week in whole.hardest_weeks(LOW, _LOW_WEEKS, group.tolist()))


def _energies(evaluation: Evaluation, no_control: Evaluation) -> pd.DataFrame:
    """By week."""
    curtailed_kwh, losses_kwh = (
        evaluation.week_kwh(name) - no_control.week_kwh(name) for name in ("curtailed_kwh", "losses_kwh")
    )
    return pd.DataFrame(
        {
            "extra_lost_kwh": curtailed_kwh + losses_kwh,
            "curtailed_kwh": curtailed_kwh,
            "reactive_energy_kvarh": evaluation.week_kwh("reactive_kvarh"),
            "available_kwh": evaluation.week_kwh("available_kwh"),
        }
    )


def _voltages(evaluation: Evaluation, weeks: Ints) -> dict[str, float]:
    rules = {"vm_max_10min_pu": HIGHEST, "vm_min_10min_pu": FLOOR, "vm_max_judged_pu": OVER, "vm_min_judged_pu": UNDER}
    voltages = {name: evaluation.extreme(rule, weeks)["vm_pu"] for name, rule in rules.items()}
    return voltages | {"installations_kept_share": float(evaluation.kept[:, weeks].all(axis=1).mean())}


def week_days(whole: WholeWeeks) -> Floats:
    """The days whose energy counts in each week."""
    rows = whole.rows
    return np.asarray(np.add.reduceat(rows.hours, np.append(0, rows.block_ends[rows.week_ends[:-1] - 1])) / 24)


def weeks_table(evaluation: Evaluation, no_control: Evaluation, held_out: Ints) -> pd.DataFrame:
    model, weeks = evaluation.model, evaluation.whole.rows.weeks
    table = pd.DataFrame([_voltages(evaluation, week) for week in weeks[:, None]])
    table.insert(0, "start", [model.time_of(start_ms) for start_ms in model.timeline.week_starts_ms])
    table.insert(1, "held_out", np.isin(weeks, held_out))
    table["met"] = table["installations_kept_share"] >= evaluation.share
    return table.join(_energies(evaluation, no_control))


def summary_row(evaluation: Evaluation, no_control: Evaluation, weeks: Ints) -> dict[str, Any]:
    """Energies are means of a day."""
    daily = _energies(evaluation, no_control).iloc[weeks].sum() / week_days(evaluation.whole)[weeks].sum()
    row: dict[str, Any] = {**daily.to_dict(), **_voltages(evaluation, weeks)}
    kept, count = row["installations_kept_share"], len(evaluation.kept)
    stops = protection_excess_pu(evaluation.model, evaluation.whole.steady)[:, weeks] > 0
    return row | {
        "installations_kept_share_low": float(lower_bound_of_rate(kept, count)) if count > 1 else kept,
        "failed_weeks": int((evaluation.kept[:, weeks].mean(axis=0) < evaluation.share).sum()),
        "met": kept >= evaluation.share,
        "reaches_protection": bool(stops.any()),
    }


def inverters_table(evaluation: Evaluation) -> pd.DataFrame:
    """Over all rows, as means over the typical installations."""
    grid, steady = evaluation.model.grid, evaluation.whole.steady
    return pd.DataFrame(
        {
            "sgen": grid.inverters.ids,
            "name": grid.inverters.names,
            "bus": grid.buses.ids[grid.inverters.bus_rows],
            "available_kwh": steady.inverter_available_kwh.mean(axis=0),
            "curtailed_kwh": steady.inverter_curtailed_kwh.mean(axis=0).clip(min=0),
            "curtailed_share": steady.curtailed_share.mean(axis=0),
        }
    )


def peak_loadings(evaluation: Evaluation) -> pd.DataFrame:
    """Each branch's highest loading in any typical installation, in the order of the network's branches."""
    model, steady = evaluation.model, evaluation.whole.steady
    kinds, worst = model.grid.network.branch_kinds, steady.loading.argmax(axis=0)[None]
    times_ms = evaluation.whole.rows.starts_ms[np.take_along_axis(steady.loading_rows, worst, 0)[0]]
    return pd.DataFrame(
        {
            "loading_percent": 100 * steady.loading.max(axis=0),
            "element": np.repeat([one.kind for one in kinds], [len(one) for one in kinds]),
            "index": [index for one in kinds for index in one.ids],
            "time": model.signals.start + pd.to_timedelta(times_ms, "ms"),
        }
    )
