"""What a setting must do, and by how much it misses that on some blocks. An *excess* of zero or less is no miss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.planning.recommend.weeks import HIGH, Blocks
from vvc_fast.planning.rows import Rows
from vvc_fast.planning.steady import Steady, SteadyModel

CURTAILMENT = 2
"""What may bind beside the two sides of the voltage."""
# Puts a customer's loss on the scale of the voltages. It only decides which of two misses is mended first.
_PU_A_SHARE = 0.1


@dataclass(frozen=True)
class Requirement:
    margins_pu: tuple[float, float] = (0.0, 0.0)
    """The voltages without control are taken to be this much higher for the upper limit, and lower for the lower."""
    allowed_below_pu: float = 0.0
    """How far the lower limit may be missed, if no setting keeps it."""
    max_curtailment: float | None = None

    def solve(
        self, model: SteadyModel, side: int, blocks: Blocks, controls: Sequence[Control], errors_pu: Floats
    ) -> Steady:
        """Regulators stand at the worse edge of their bands, where another day may leave them."""
        sign = 1.0 if side == HIGH else -1.0
        return model.solve(
            model.timeline.chosen(blocks),
            controls,
            errors_pu=errors_pu,
            rise_pu=sign * self.margins_pu[side],
            band_edge=sign if model.grid.equipment else 0.0,
        )

    def excess_pu(self, model: SteadyModel, side: int, steady: Steady) -> Floats:
        """(cases, weeks). On the high side the protection's levels count as limits too."""
        excess_pu = steady.excess_pu[..., model.sides[side]].max(axis=-1)
        if side == HIGH:
            return np.asarray(np.maximum(excess_pu, protection_excess_pu(model, steady)))
        return np.asarray(excess_pu - self.allowed_below_pu)

    def curtailment_excess_pu(self, worst_shares: Floats) -> Floats:
        bound = np.inf if self.max_curtailment is None else self.max_curtailment
        # Rounding must not count against a bound of zero.
        excess_pu: Floats = _PU_A_SHARE * (worst_shares.clip(max=1) - bound - 1e-7)
        excess_pu[~np.isfinite(worst_shares)] = np.inf
        return excess_pu


def protection_excess_pu(model: SteadyModel, steady: Steady) -> Floats:
    """(cases, weeks): how far an inverter's voltage lies above the lowest level at which it stops."""
    protection, (row_pu, mean_pu) = model.setup.protection, np.moveaxis(steady.inverter_vm_pu, -1, 0)
    if protection is None:
        return np.full(row_pu.shape, -np.inf)
    at_once_pu = min(pu for pu in (protection.trip_pu, protection.second_trip_pu, protection.cease_above_pu) if pu)
    sustained_pu = protection.sustained_pu if np.isfinite(protection.sustained_s) else np.inf
    return np.asarray(np.maximum(row_pu - min(at_once_pu, 10), mean_pu - min(sustained_pu, 10)))


def energies(model: SteadyModel, sample: Rows, controls: Sequence[Control], errors_pu: Floats) -> Floats:
    """(controls, installations, 2): curtailment and losses in kWh, and the largest share that any customer loses."""
    steady = model.solve(sample, controls, errors_pu=errors_pu)
    lost_kwh = (steady.curtailed_kwh + steady.losses_kwh).sum(axis=1)
    return np.column_stack([lost_kwh, steady.curtailed_share.max(axis=1)]).reshape(len(controls), -1, 2)
