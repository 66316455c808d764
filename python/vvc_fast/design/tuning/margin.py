"""The margin in volts for weather worse than that of the past days, where they are too few for the bound alone.

Each day has a deciding voltage: how near its worst bus comes to a limit without control. The worst third of the days
lie above a threshold, by a mean excess. If their tail is exponential, ``threshold + factor * mean excess`` is an exact
tolerance limit: it is passed on at most epsilon of all days, with the confidence asked for. It is cautious for any
tail that falls off faster, such as a normal one. The margin is that limit less the worst day.

The sun's effect ends at the PV's rating and at zero. So the limit is never beyond that of the same days with all PV
at that extreme, in which only the loads and the source vary.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincc

from vvc_fast.common.arrays import Floats

MIN_DAYS = 14
"""Fewer days would need a margin of many times their spread. They get the factor of so many, and a lower confidence."""
_ROUNDING_PU = 1e-9
_POINTS = (np.arange(400) + 0.5) / 400


def _tail_days(days: int) -> int:
    return min(max(days // 3, 2), days - 1)


def _confidence(factor: float, days: int, epsilon: float) -> float:
    """The share of all days above the threshold has a beta distribution, and the mean excess a gamma distribution."""
    tail = _tail_days(days)
    above = betaincinv(tail + 1, days - tail, _POINTS)
    return float(gammaincc(tail, tail * np.log(above / epsilon).clip(min=0) / factor).mean())


@cache
def _factor(days: int, epsilon: float, confidence: float) -> float:
    def shortfall(log_factor: float) -> float:
        return _confidence(np.exp(log_factor), days, epsilon) - confidence

    return 0.0 if shortfall(-20) >= 0 else float(np.exp(brentq(shortfall, -20, 40)))


@dataclass(frozen=True)
class _Tail:
    worst_pu: float
    threshold_pu: float
    mean_excess_pu: float

    @classmethod
    def of(cls, deciding_pu: Floats) -> "_Tail":
        # A side without a limit is infinitely far from it.
        worst_first_pu, tail = np.sort(deciding_pu.clip(min=-1))[::-1], _tail_days(len(deciding_pu))
        mean_pu = (worst_first_pu[:tail] - worst_first_pu[tail]).sum() / max(tail, 1)
        return cls(float(worst_first_pu[0]), float(worst_first_pu[tail]), float(mean_pu))

    def limit_pu(self, factor: float) -> float:
        return max(self.threshold_pu + factor * self.mean_excess_pu, self.worst_pu)

    def factor_at(self, limit_pu: float) -> float:
        if limit_pu < self.worst_pu:
            return 0.0
        return (limit_pu - self.threshold_pu) / self.mean_excess_pu if self.mean_excess_pu else np.inf


class Margin:
    """Of one limit in one interval, from each day's deciding voltage, which is positive beyond the limit."""

    def __init__(
        self, deciding_pu: Floats, epsilon: float, confidence: float, at_extreme_pu: Floats | None = None
    ) -> None:
        self._days, self._epsilon, self._confidence = len(deciding_pu), epsilon, confidence
        self._tails = [_Tail.of(deciding_pu)]
        if at_extreme_pu is not None and not np.isnan(at_extreme_pu).any():
            self._tails.append(_Tail.of(np.maximum(at_extreme_pu, deciding_pu)))
        factor = _factor(max(self._days, MIN_DAYS), epsilon, confidence)
        self.wanted_pu = min(tail.limit_pu(factor) for tail in self._tails) - self._tails[0].worst_pu

    def confidence_with(self, kept_pu: float) -> float:
        """That a curve has if it keeps this margin; at most the one asked for."""
        # With no assumption, this is the chance that the worst of the days is among the worst epsilon of all.
        found = 1 - (1 - self._epsilon) ** self._days
        # Up to the limit itself, a margin needs no control.
        limit_pu = max(self._tails[0].worst_pu + kept_pu, 0) + _ROUNDING_PU
        if self._days > 1 and (factor := max(tail.factor_at(limit_pu) for tail in self._tails)):
            found = max(found, _confidence(factor, self._days, self._epsilon))
        return self._confidence if found > self._confidence - 1e-9 else found
