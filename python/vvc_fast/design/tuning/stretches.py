"""Short stretches of one interval, drawn from the uncertainty model, and what a curve does on them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import MILLISECOND, clock_ms, first_step_from, show
from vvc_fast.design.tuning.shapes import Band
from vvc_fast.exceptions import DivergenceError
from vvc_fast.network.stage import Stage
from vvc_fast.simulation.setup import NativeSetup, Setup
from vvc_fast.uncertainty.model import DayModel

# Long enough for a cloud's edge and the answer to it; short enough to have many, each with its own reading errors.
STRETCH_MS = 120_000
# Before a stretch the inverters get this many response times to take up their work.
_LEAD_RESPONSES, _SHORTEST_LEAD_S, _LONGEST_LEAD_S = 1.5, 5.0, 135.0
_TOLERANCE_PU = 1e-5
_GROUPS = 32
_SCREENED = 96
# An interval whose first stretches stay this far from all trouble needs no more of them.
_CLEAR_PU = 0.008
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Tried:
    """A row for each stretch; pairs are [above, below]. See `Tried` in the core."""

    values: Floats
    breaches: NDArray[np.uint32]
    """(stretches, places x 2) in steps."""

    def __getitem__(self, rows: Ints) -> Tried:
        return Tried(self.values[rows], self.breaches[rows])

    @property
    def reactive(self) -> Floats:
        return self.values[:, 0]

    @property
    def losses(self) -> Floats:
        return self.values[:, 1]

    @property
    def curtailed(self) -> Floats:
        return self.values[:, 2]

    @property
    def trips(self) -> Floats:
        return self.values[:, 3]

    @property
    def lingering(self) -> Floats:
        return self.values[:, 4]

    @property
    def mean_excess_pu(self) -> Floats:
        return self.values[:, 5:7]

    @property
    def peak_excess_pu(self) -> Floats:
        return self.values[:, 7:9]

    @property
    def voltages_pu(self) -> Floats:
        return self.values[:, 9:11]

    @property
    def readings_pu(self) -> Floats:
        return self.values[:, 11:13]


class Stretches:
    """Those of an interval, or of its part between two changes of the network."""

    def __init__(
        self,
        setup: Setup,
        stage: Stage,
        model: DayModel,
        interval: int,
        span_ms: tuple[int, int],
        count: int,
        edge: float,
    ) -> None:
        self._edge, self.share = edge, 0.5 if edge else 1.0
        """Of the interval's cost: each edge of the regulators' bands has stretches of its own."""
        self.setup, self.stage, self.span_ms, self._model, self._interval = setup, stage, span_ms, model, interval
        run, length_ms = setup.run, span_ms[1] - span_ms[0]
        self.start = run.start + span_ms[0] * MILLISECOND
        self.steps = first_step_from(min(STRETCH_MS, length_ms), run.step_ms)
        self.repeats = length_ms / (self.steps * run.step_ms)
        """How many stretches would fill the span."""
        self._draw_s = max(1000 // run.step_ms, 1) * run.step_ms / 1000
        self._settings: _core.Settings = {
            **setup.settings,
            "interval_ends": [self.steps],
            "stage_starts": [0],
            "loading_steps": 0,
            "clock_ms": clock_ms(self.start) + length_ms // 2,
            "tolerance_pu": _TOLERANCE_PU,
        }
        replay, numbers = model.replay, np.arange(count)
        blocks = replay.blocks[interval] if replay else []
        self.recorded = replay is not None and replay.whole_days
        """Whether each group is one recorded day, and so all that is known of that day."""
        self._blocks = numbers % max(len(blocks), 1)
        self.groups: Ints = self._blocks if len(blocks) > 1 else numbers % _GROUPS
        """The past day of each stretch, or else one of several independent groups."""
        # Any first few stretches of a day are spread evenly over the interval.
        shift = np.random.default_rng([setup.settings["seed"], span_ms[0]]).random(max(len(blocks), 1))
        places = (shift[self._blocks] + _GOLDEN * (numbers // len(shift))) % 1
        first_ms = span_ms[0] - int(setup.edges_ms[interval])
        spare_ms = length_ms - self.steps * run.step_ms * self.recorded
        self._offsets_ms = first_ms + (places * max(spare_ms, 0)).astype(np.int64)
        self._streams = (span_ms[0] << 17) + numbers
        self.bare = self._simulate(None, numbers[:_SCREENED])
        """Without control or protection."""
        self.active = bool(self.trouble_pu.max() > -_CLEAR_PU)
        if self.active and count > _SCREENED:
            rest = self._simulate(None, numbers[_SCREENED:])
            self.bare = Tried(
                np.vstack([self.bare.values, rest.values]), np.vstack([self.bare.breaches, rest.breaches])
            )
        self.groups = self.groups[: len(self)]
        if diverged := int(np.isnan(self.bare.reactive).sum()):
            raise DivergenceError(
                f"the power flow diverges in {diverged:,} of {len(self):,} stretches of the interval from "
                f"{show(self.start)}; the load or generation is more than the network can carry, so check the "
                "units and the uncertainty model"
            )

    def __len__(self) -> int:
        return len(self.bare.values)

    @property
    def trouble_pu(self) -> Floats:
        """(stretches, sides): how far each comes beyond a limit or a level of the protection, without control."""
        beyond = (self.bare.voltages_pu - relay_levels_pu(self.setup)) * [1, -1]
        return np.maximum(self.bare.peak_excess_pu, beyond)

    def stirred(self, band: Band) -> Bools:
        """The stretches on which this curve or the protection does anything."""
        high, low = self.bare.readings_pu.T
        noise_pu = 4 * self._settings["noise_pu"]
        acts = ((high + noise_pu > band.high_pu) & (band.absorb_pu > 0)) | (
            (low - noise_pu < band.low_pu) & (band.inject_pu > 0)
        )
        return np.asarray(acts | (self.trouble_pu.max(axis=1) > 0))

    def try_on(self, band: Band, rows: Ints) -> Tried:
        tried, stirred = self.bare[rows], self.stirred(band)[rows]
        if stirred.any():
            simulated = self._simulate(band, rows[stirred])
            tried.values[stirred], tried.breaches[stirred] = simulated.values, simulated.breaches
        return tried

    def _simulate(self, band: Band | None, rows: Ints) -> Tried:
        lead_s = (
            0.0 if band is None else np.clip(_LEAD_RESPONSES * band.response_time_s, _SHORTEST_LEAD_S, _LONGEST_LEAD_S)
        )
        # Regulators move in the lead-in, and the inverters take that up too.
        halves = 2 if self.stage.circuit.gear else 1
        plan: _core.Plan = {
            "interval": self._interval,
            "lead": halves * int(lead_s / self._draw_s),
            "longest_lead": halves * int(_LONGEST_LEAD_S / self._draw_s),
            "edge": self._edge,
            "streams": self._streams[rows].tolist(),
            "starts": list(zip(self._blocks[rows].tolist(), self._offsets_ms[rows].tolist(), strict=True)),
        }
        if band is None:
            ideal: _core.Settings = {**self._settings, "protection": None, "noise_pu": 0.0, "delay_steps": 0}
            # Without control nothing moves between two draws, so one step serves for all of them.
            steps = math.gcd(self.steps, max(1000 // ideal["step_ms"], 1))
            ideal |= {"step_ms": ideal["step_ms"] * steps, "interval_ends": [self.steps // steps]}
            values, breaches = _core.try_stretches(NativeSetup(ideal, [self.stage.native]), self._model, "none", plan)
            values.reshape(len(rows), -1)[:, :3] *= steps
            breaches *= np.uint32(steps)
        else:
            setup, law = NativeSetup(self._settings, [self.stage.native]), band.native(self.setup.run.step_ms / 1000)
            values, breaches = _core.try_stretches(setup, self._model, {"bands": [law]}, plan)
        return Tried(values.reshape(len(rows), -1), breaches.reshape(len(rows), -1))


def relay_levels_pu(setup: Setup) -> Floats:
    """The lowest voltage above which the protection can act, and the highest below which it can."""
    protection = setup.protection
    if protection is None:
        return np.array([np.inf, -np.inf])
    stages = ((protection.trip_pu, protection.trip_delay_s), (protection.sustained_pu, protection.sustained_s))
    upper_pu = min((vm_pu for vm_pu, delay_s in stages if np.isfinite(delay_s)), default=np.inf)
    return np.array([upper_pu, protection.undervoltage_pu or -np.inf])
