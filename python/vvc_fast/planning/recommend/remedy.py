"""The least change of the source's voltage, or of a tap, with which some setting would meet the requirement."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from vvc_fast.common.arrays import Bools
from vvc_fast.control.base import Control
from vvc_fast.planning.recommend.choice import Choice
from vvc_fast.planning.recommend.proof import Proof
from vvc_fast.planning.recommend.requirement import energies
from vvc_fast.planning.recommend.weeks import HIGH, LOW
from vvc_fast.planning.steady import SteadyModel

TAP_PU = 0.025
"""The usual step of a distribution transformer."""
MAX_SHIFT_PU = 0.15
MUCH_CURTAILMENT = 0.05
"""A setting under which a customer loses a larger share is no remedy, unless the study allows that."""
_STEP_PU = 0.005


@dataclass(frozen=True)
class Remedy:
    shift_pu: float
    """Of the sources, and of the regulators' set points with them."""
    breaks_other_limit: bool
    taps: int | None
    """So many steps of `TAP_PU` do it too. None if they would go too far."""


def shifted_source(model: SteadyModel, shift_pu: float) -> SteadyModel:
    signals, channels = model.signals, model.grid.devices.source_channels
    constants = signals.constants.copy()
    constants[channels] += shift_pu
    tables = [
        replace(table, values=table.values + shift_pu) if min(table.channels) >= channels.start else table
        for table in signals.tables
    ]
    return model.on(replace(signals, constants=constants, tables=tables))


def remedy_for(proof: Proof, choice: Choice, side: int) -> Remedy | None:
    """`side` is the one that binds. None if no change up to `MAX_SHIFT_PU` mends it."""
    lattice, wanted, model = choice.lattice, choice.wanted, proof.model
    settings: list[Control] = [one for one in map(lattice.setting, [lattice.home, *lattice.ladder()]) if one]
    settings = list(dict.fromkeys([choice.setting, *settings]))
    drawn, sign = proof.installations, -1 if side == HIGH else 1
    # The bad installation of one setting is bad under most.
    voltage_only = replace(wanted, max_curtailment=None, allowed_below_pu=np.inf)
    errors_pu = drawn.errors_pu[[proof.weakness(choice.setting, voltage_only).installation]]
    errors_pu = np.vstack([errors_pu, drawn.errors_pu[[choice.trial.weakness.installation]]])
    bound = MUCH_CURTAILMENT if wanted.max_curtailment is None else wanted.max_curtailment

    def meeting(shift_pu: float, limit: int, controls: list[Control]) -> Bools:
        # Regulators would undo a change of the source alone, so with them every voltage is taken to move.
        moved, rise_pu = (model, shift_pu) if model.grid.equipment else (shifted_source(model, shift_pu), 0.0)
        required = replace(wanted, margins_pu=(wanted.margins_pu[HIGH] + rise_pu, wanted.margins_pu[LOW] - rise_pu))
        steady = required.solve(moved, limit, proof.hard[limit], controls, errors_pu)
        met = required.excess_pu(moved, limit, steady).reshape(len(controls), -1).max(axis=1) <= 0
        if limit == HIGH and met.any():
            passing = [control for control, passes in zip(controls, met, strict=True) if passes]
            met[met] = energies(moved, proof.sample, passing, errors_pu + rise_pu)[..., 1].max(axis=1) <= bound + 1e-7
        return np.asarray(met)

    def outcome(shift_pu: float) -> tuple[bool, bool]:
        """Whether a setting meets the side that binds, and whether one meets both."""
        own = [one for one, passes in zip(settings, meeting(shift_pu, side, settings), strict=True) if passes]
        return bool(own), bool(own) and bool(meeting(shift_pu, HIGH + LOW - side, own).any())

    def searched() -> dict[str, list[float]]:
        shifts_pu = (sign * _STEP_PU * np.arange(1, round(MAX_SHIFT_PU / _STEP_PU) + 1)).round(6).tolist()
        for shift_pu in shifts_pu:
            mended, both = outcome(shift_pu)
            if mended:
                taps = math.ceil(abs(shift_pu) / TAP_PU - 1e-9)
                return {"found": [shift_pu, not both, taps * (both and outcome(sign * taps * TAP_PU)[1])]}
        return {"found": []}

    hard = [list(blocks.items()) for blocks in proof.hard]
    inputs = ["remedy", side, repr(wanted), repr(settings), hard, errors_pu]
    found = proof.solver.memo.recall(model, inputs, searched)["found"]
    return Remedy(float(found[0]), bool(found[1]), int(found[2]) or None) if len(found) else None
