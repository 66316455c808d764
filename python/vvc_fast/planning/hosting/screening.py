"""Leaves out the blocks of rows that cannot decide a capacity.

In the dark, inverters that give no Q at night do nothing, so the feeder is as it is without new PV. If it then keeps
every limit, the block adds no violation and no energy to any case. Rows with sun are never left out, since no cheap
bound says which of them matter when PV on one phase can move the others either way.
"""

from __future__ import annotations

import numpy as np

from vvc_fast.control.base import Control
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl, VoltWatt
from vvc_fast.planning.hosting.criteria import Thresholds
from vvc_fast.planning.hosting.new_pv import Candidates
from vvc_fast.planning.rows import Rows


def deciding_rows(candidates: Candidates, control: Control, thresholds: Thresholds) -> Rows:
    model = candidates.model
    inverters, rows = model.grid.inverters, model.timeline.whole()
    idle_at_night = isinstance(control, NoControl | VoltWatt | FixedPowerFactor | CosPhiP)
    idle_at_night |= not inverters.q_range_mvar(np.zeros((1, len(inverters)))).any()
    weights = np.zeros(len(model.signals.constants))
    weights[inverters.rows] = 1
    sunny = model.signals.weighted_sum(weights, rows.inputs_ms) != 0
    # A regulator's position depends on the rows before.
    if not idle_at_night or model.grid.equipment or sunny.all():
        return rows
    sizes, loading = candidates.sizes(np.zeros((1, len(candidates.names)))), np.isfinite(thresholds.max_loading_percent)
    by_row = model.solve(rows, [NoControl()], sizes=sizes, loading=bool(loading), by_row=True).by_row[0]
    # A hair inside the limits, for the solver's tolerance.
    limits = np.array([0, 0, *[thresholds.max_loading_percent / 100] * 2]) - 1e-3
    kept = rows.block_means(sunny | (by_row[:, :4] > limits).any(axis=1)) > 0
    return model.timeline.chosen({week: rows.blocks[kept & (rows.block_weeks == week)] for week in rows.weeks.tolist()})
