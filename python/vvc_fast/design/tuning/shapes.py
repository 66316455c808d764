"""The curves that tuning chooses from, all stable with a margin of 2 and, if asked, within IEEE 1547's ranges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass

from vvc_fast import _core
from vvc_fast.common.spectrum import Eigenvalues
from vvc_fast.control.stability import leak_of, margin_of
from vvc_fast.export.ieee1547 import FARTHEST_REFERENCE_PU, FASTEST_S, SHORTEST_RAMP_PU, SLOWEST_S, WIDEST_DEADBAND_PU

STABILITY_MARGIN = 2.0
RAMPS_PU = tuple(0.00125 * 2.0**rung for rung in range(7))
SHARES = (1.0, 0.8, 0.65, 0.52, 0.42, 0.33, 0.25, 0.18, 0.12)
SLOWDOWNS = (1.0, 3.0, 9.0, 90.0)
LEANS = (0.0, 0.5, 1.0)
# A response begins at most this far on the wrong side of 1 pu.
_DEEPEST_PU = 0.03
# The first shape tried is the steepest that is still this quick.
_FIRST_RESPONSE_S = 20.0
# Shapes are compared at the voltage where they give this share of the rating.
_TYPICAL_SHARE = 0.35


@dataclass(frozen=True)
class Band:
    """No response from `low_pu` to `high_pu`; beyond, Q reaches its limit after `ramp_pu`."""

    low_pu: float
    high_pu: float
    ramp_pu: float
    inject_pu: float
    absorb_pu: float
    response_time_s: float

    def native(self, step_s: float) -> _core.Band:
        return {
            "first_step": 0,
            "low": self.low_pu,
            "high": self.high_pu,
            "steepness": 1 / self.ramp_pu,
            "inject": self.inject_pu,
            "absorb": self.absorb_pu,
            "leak": leak_of(self.response_time_s, step_s),
        }


@dataclass(frozen=True)
class Shape:
    """A curve but for its position, as a rung of each ladder."""

    ramp: int
    share: int = 0
    slowdown: int = 0
    lean: int = 1
    """Which edge gives way where the standard's deadband is too narrow for both."""

    def moved(self, rungs: Shape, sign: int) -> Shape:
        return Shape(*(own + sign * more for own, more in zip(astuple(self), astuple(rungs), strict=True)))

    @property
    def typical_pu(self) -> float:
        return RAMPS_PU[self.ramp] * min(_TYPICAL_SHARE / SHARES[self.share], 1)


@dataclass(frozen=True)
class Family:
    """The curves of one window. Pairs are [above, below]."""

    limits_pu: tuple[float, float]
    relay_levels_pu: tuple[float, float]
    needed: tuple[bool, bool]
    """The sides that the search moves; at least one."""
    standard: bool
    step_s: float
    delay_steps: int
    sensitivity: Callable[[float, float], Eigenvalues]
    """The loop gains of a ramp of 1 pu, from the shares that are injected and absorbed."""
    pointed: bool = False
    """Whether the standard allows no middle segment, and so neither a deadband nor a short ramp."""

    @property
    def _widest_deadband_pu(self) -> float:
        return 0.0 if self.pointed else WIDEST_DEADBAND_PU

    @property
    def narrowed(self) -> bool:
        """Whether the standard ties the two edges together."""
        return self.standard and all(self.needed)

    def first_shape(self) -> Shape:
        shapes = [Shape(ramp, share) for share in range(len(SHARES)) for ramp in range(len(RAMPS_PU))]
        allowed = [shape for shape in shapes if self.allows(shape)]
        return next(
            (shape for shape in allowed if self._fastest_s(shape) <= _FIRST_RESPONSE_S), (allowed or shapes)[-1]
        )

    def allows(self, shape: Shape) -> bool:
        ladders = ((shape.ramp, RAMPS_PU), (shape.share, SHARES), (shape.slowdown, SLOWDOWNS), (shape.lean, LEANS))
        if not all(0 <= rung < len(ladder) for rung, ladder in ladders):
            return False
        too_short = (self.narrowed or self.pointed) and RAMPS_PU[shape.ramp] < SHORTEST_RAMP_PU
        return self._fastest_s(shape) <= SLOWEST_S and not too_short

    def _shares(self, shape: Shape) -> tuple[float, float]:
        """Outside the standard a side that is not needed costs nothing at its limit, and guards it."""
        absorb, inject = (
            SHARES[shape.share] * (needed or (not self.standard and math.isfinite(self._outermost_pu(side, shape))))
            for side, needed in enumerate(self.needed)
        )
        return inject, absorb

    def _fastest_s(self, shape: Shape) -> float:
        gain = self.sensitivity(*self._shares(shape)) / RAMPS_PU[shape.ramp]
        leak = min(margin_of(1.0, gain, self.delay_steps) / STABILITY_MARGIN, 0.9)
        if leak <= 0:
            return math.inf
        return max(math.ceil(10 * self.step_s * math.log(0.1) / math.log1p(-leak)) / 10, FASTEST_S)

    def _outermost_pu(self, side: int, shape: Shape) -> float:
        """Q begins by the limit, and is whole before the protection acts, so weather beyond the samples is met too."""
        sign, ramp_pu = 1 - 2 * side, RAMPS_PU[shape.ramp]
        distance_pu = min(sign * (self.limits_pu[side] - 1), sign * (self.relay_levels_pu[side] - 1) - ramp_pu)
        if self.standard:
            deadband_pu = self._widest_deadband_pu * (ramp_pu >= SHORTEST_RAMP_PU)
            distance_pu = min(distance_pu, FARTHEST_REFERENCE_PU + deadband_pu)
        return 1 + sign * max(distance_pu, -_DEEPEST_PU)

    def _distance_pu(self, shape: Shape) -> float:
        """Of the outermost edge from 1 pu."""
        distances = [(1 - 2 * side) * (self._outermost_pu(side, shape) - 1) for side in (0, 1) if self.needed[side]]
        return min(sum(distances) / len(distances), 0.2)

    def deepest_pu(self, shape: Shape) -> float:
        """The most that the edges can move inwards."""
        return max(self._distance_pu(shape) + _DEEPEST_PU * (not all(self.needed)), 0.0)

    def like(self, shape: Shape, other: Shape, depth_pu: float) -> float:
        """The depth at which `shape` does about the work that `other` does at `depth_pu`."""
        moved_pu = self._distance_pu(shape) + shape.typical_pu - self._distance_pu(other) - other.typical_pu
        return min(max(depth_pu + moved_pu, 0.0), self.deepest_pu(shape))

    def band(self, shape: Shape, depth_pu: float) -> Band:
        """The curve whose needed edges lie `depth_pu` inside their outermost place."""
        (inject, absorb), farthest = self._shares(shape), FARTHEST_REFERENCE_PU
        high, low = (
            min(max(self._outermost_pu(side, shape), 0.8), 1.2) - (1 - 2 * side) * depth_pu * self.needed[side]
            for side in (0, 1)
        )
        if not inject:
            low = 2 * min(high, 1 + farthest) - high
        elif not absorb:
            high = 2 * max(low, 1 - farthest) - low
        elif self.narrowed:
            excess_pu = max(high - low - 2 * self._widest_deadband_pu, 0)
            high, low = high - excess_pu * LEANS[shape.lean], low + excess_pu * (1 - LEANS[shape.lean])
        if high < low or self.pointed:
            high = low = (high + low) / 2
        if self.standard:
            centre = (high + low) / 2
            high, low = (edge + min(max(centre, 1 - farthest), 1 + farthest) - centre for edge in (high, low))
        fastest_s = self._fastest_s(shape)
        response_s = round(max(min(fastest_s * SLOWDOWNS[shape.slowdown], SLOWEST_S), fastest_s), 1)
        return Band(round(low, 6), round(high, 6), RAMPS_PU[shape.ramp], inject, absorb, response_s)
