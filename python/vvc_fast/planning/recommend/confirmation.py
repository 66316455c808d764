"""A setting in the closed loop with protection, on the hardest and the most changeable days."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import Control
from vvc_fast.planning.closed_loop import MAX_SWING_PU, ClosedLoop, Day
from vvc_fast.planning.recommend.weeks import HIGH, Solver, WholeWeeks
from vvc_fast.simulation.setup import LoopOptions

_REASONS = {"mean_pu": "highest voltage", "edge_pu": "sharpest rise", "travel_pu": "most changeable"}
_STILL_TIMES = 12


@dataclass(frozen=True)
class Confirmation:
    days: pd.DataFrame
    """A row for each, with start_ms, the reason for which it was chosen, and the fields of `Day`."""
    swing_pu: float
    tolerates_high_means: bool
    """If so, a single day says nothing of the criterion."""

    @property
    def fault(self) -> str | None:
        days = self.days
        faults = {
            "oscillation": self.swing_pu > MAX_SWING_PU or days["diverged"].any(),
            "trips": days["trips"].any() or days["disconnected_s"].any(),
            "closed_loop_voltage": not self.tolerates_high_means and (days["excess_pu"] > 0).any(),
        }
        return next((name for name, found in faults.items() if found), None)


def telling_days(no_control: WholeWeeks, weeks: Ints | None, each: int) -> pd.DataFrame:
    """So many days of these weeks for each reason."""
    days, chosen = no_control.days(weeks), []
    for column, reason in _REASONS.items():
        chosen.append(days.nlargest(each, column).assign(reason=reason))
        days = days.drop(chosen[-1].index)
    return pd.concat(chosen)[["start_ms", "end_ms", "reason"]].reset_index(drop=True)


def confirm(
    solver: Solver,
    options: LoopOptions,
    no_control: WholeWeeks,
    days: pd.DataFrame,
    control: Control,
    errors_pu: Floats,
) -> Confirmation:
    """Oscillation is sought with the inputs held still, at voltages from the middle of the first day to its top."""
    model, loop, rows = solver.model, ClosedLoop(solver.model, options), no_control.rows
    spans_ms = days[["start_ms", "end_ms"]].to_numpy()
    first = np.flatnonzero((rows.starts_ms >= spans_ms[0, 0]) & (rows.starts_ms < spans_ms[0, 1]))
    ranked = first[np.argsort(-no_control.steady.by_row[HIGH, first], kind="stable")]
    times_ms = rows.starts_ms[np.unique(ranked[np.linspace(0, len(ranked) // 2, _STILL_TIMES).astype(np.int64)])]

    def simulated() -> dict[str, object]:
        runs: list[Day] = []
        with progress_bar("confirm in the closed loop", len(days), solver.progress) as report:
            for start_ms, end_ms in spans_ms.tolist():
                runs.append(loop.run(control, errors_pu, start_ms, end_ms))
                report(len(runs))
        columns = {name: [getattr(run, name) for run in runs] for name in Day._fields}
        return {**columns, "swing_pu": loop.swing_pu(control, errors_pu, times_ms)}

    inputs = ["closed loop", repr(options), repr(control), errors_pu, spans_ms, times_ms]
    found = solver.memo.recall(model, inputs, simulated)
    table = days.assign(**{name: found[name] for name in Day._fields})
    return Confirmation(table, float(np.asarray(found["swing_pu"])), bool(model.timeline.tolerated[HIGH]))
