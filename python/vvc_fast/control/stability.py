"""The stability of the loop from the inverters' outputs through the network back to the voltage that they measure.

On a straight part of the curves, each mode of the loop follows ``y <- (1 - c) y - g y_delayed``. Here c is the filter
coefficient, and the loop gain g is an eigenvalue of ``X Gq + R Gp``, where Gq and Gp are what each inverter takes off
its Q and P in a step for each pu of voltage. An inverter closes the loop in one of three ways:

1. Its P is the available power, and Q acts through X alone. That is equation 6 of the paper.
2. It is at its rating, so absorbing more Q also lowers P, by ``|q| / sqrt(1 - q^2)`` times as much.
3. Volt/Watt holds its P, beside what Volt/Var does at the same voltage.

The margin is the least of these, with all inverters at the worst place at once, so it holds in any weather.
Injected Q that displaces P weakens the loop, and so does not count.
"""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.settings import IncrementalLaw, filter_coefficient_of, q_bases_mvar, volt_watt_of
from vvc_fast.network.inverters import Inverters
from vvc_fast.network.solver.topology import Topology

# The gain of the second path has no bound as Q nears the whole rating, so it is counted up to this share.
_MAX_DISPLACING_Q_PU = 0.99


class FeedbackPath(NamedTuple):
    """Gq and Gp of each inverter, in Mvar and MW for each pu, and the filter coefficient behind them."""

    coefficient: float
    q_gains: Floats
    p_gains: Floats


class Stability:
    """The margins of settings on one feeder."""

    def __init__(self, inverters: Inverters, step_s: float, delay_steps: int) -> None:
        self._inverters, self._step_s, self._delay_steps = inverters, step_s, delay_steps

    def margin(self, setting: Control, topologies: Iterable[Topology]) -> float:
        """The least over these switching states; infinite if no output depends on the voltage."""
        paths = [*self._volt_var_paths(setting), *self._volt_watt_paths(setting)]
        margins = (
            margin_of(coefficient, topology.reactance.eigenvalues_with_p(q_gains, p_gains), self._delay_steps)
            for topology in topologies
            for coefficient, q_gains, p_gains in paths
        )
        return min(margins, default=math.inf)

    def _volt_var_paths(self, setting: Control) -> Iterator[FeedbackPath]:
        inverters, zeros = self._inverters, np.zeros(len(self._inverters))
        if isinstance(setting, IncrementalLaw):
            yield FeedbackPath(setting.filter_coefficient, setting.gain_mvar_per_pu * setting.weights(inverters), zeros)
        if not isinstance(setting, VoltVarCurve):
            return
        coefficient = filter_coefficient_of(setting.response_time_s, self._step_s)
        yield FeedbackPath(coefficient, coefficient * self._steepest_mvar_per_pu(setting, -math.inf, math.inf), zeros)
        if setting.priority == "active":
            return
        absorbing_mvar = q_bases_mvar(setting, inverters)[1]
        for _, _, _, q_to, slope in _falling_segments(setting.v_pu, setting.q_pu):
            if q_to < 0:
                absorbed_mvar = np.minimum(-q_to * absorbing_mvar, -inverters.q_min_mvar)
                q_pu = np.minimum(absorbed_mvar / inverters.rating_mva, _MAX_DISPLACING_Q_PU)
                q_gains = coefficient * slope * absorbing_mvar
                yield FeedbackPath(coefficient, q_gains, q_gains * q_pu / np.sqrt(1 - q_pu**2))

    def _volt_watt_paths(self, setting: Control) -> Iterator[FeedbackPath]:
        if (limit := volt_watt_of(setting)) is None:
            return
        p_coefficient = filter_coefficient_of(limit.response_time_s, self._step_s)
        for v_from, v_to, _, _, slope in _falling_segments(limit.v_pu, limit.p_pu):
            p_gains = p_coefficient * slope * self._inverters.rating_mva
            yield FeedbackPath(p_coefficient, np.zeros_like(p_gains), p_gains)
            if (
                isinstance(setting, VoltVarCurve)
                and (slopes := self._steepest_mvar_per_pu(setting, v_from, v_to)).any()
            ):
                # A mode has one lag here. Taking each of the two in turn errs on the safe side.
                q_coefficient = filter_coefficient_of(setting.response_time_s, self._step_s)
                for coefficient in (q_coefficient, p_coefficient):
                    yield FeedbackPath(coefficient, q_coefficient * slopes, p_gains)

    def _steepest_mvar_per_pu(self, curve: VoltVarCurve, low_pu: float, high_pu: float) -> Floats:
        """Of each inverter's curve between these two voltages."""
        (injecting, absorbing), steepest = q_bases_mvar(curve, self._inverters), np.zeros(len(self._inverters))
        for v_from, v_to, q_from, q_to, slope in _falling_segments(curve.v_pu, curve.q_pu):
            if v_from < high_pu and v_to > low_pu:
                steepest = np.maximum(steepest, slope * np.maximum(injecting * (q_from > 0), absorbing * (q_to < 0)))
        return steepest


def _falling_segments(x: Sequence[float], y: Sequence[float]) -> Iterator[tuple[float, float, float, float, float]]:
    """Of each part on which a curve falls: x at its start and end, y at its start and end, and its steepness."""
    for (x_from, y_from), (x_to, y_to) in pairwise(zip(x, y, strict=True)):
        if y_to < y_from:
            yield x_from, x_to, y_from, y_to, (y_from - y_to) / (x_to - x_from)


def margin_of(coefficient: float, loop_gain: ArrayLike, delay_steps: int = 0) -> float:
    """The factor by which both gains may grow before the loop diverges.

    `loop_gain` has that of each mode that matters. They are complex on an unbalanced feeder.
    """
    modes = np.ravel(loop_gain).tolist()
    return min(
        _real_margin(coefficient, mode.real, delay_steps)
        if mode.imag == 0 and mode.real >= 0
        else _complex_margin(coefficient, mode, delay_steps)
        for mode in modes
    )


def _complex_margin(coefficient: float, loop_gain: complex, delay_steps: int) -> float:
    if (total := coefficient + loop_gain).real <= 0:
        return 0.0
    if not delay_steps:
        return 2 * total.real / abs(total) ** 2

    def factor(angle: Any) -> Any:
        return (1 - np.exp(1j * angle)) / (coefficient + loop_gain * np.exp(-1j * angle * delay_steps))

    angles = np.linspace(0, 2 * np.pi, 200 * (delay_steps + 1)).clip(1e-9, 2 * np.pi - 1e-9)
    crossings = np.flatnonzero(np.diff(np.sign(factor(angles).imag)))
    factors = [factor(brentq(lambda angle: factor(angle).imag, *angles[k : k + 2])) for k in crossings]
    return float(min((one.real for one in factors if one.real > 0), default=math.inf))


def _real_margin(coefficient: float, loop_gain: float, delay_steps: int) -> float:
    """Without delay this is equation 6, since `coefficient + loop_gain` is eta (sigma + lambda_max)."""
    if not delay_steps or loop_gain <= coefficient:
        return 2 / (coefficient + loop_gain) if coefficient + loop_gain > 0 else math.inf

    # On the edge of stability a root lies on the unit circle, at the angle where both factors are real.
    def factor(angle: float) -> complex:
        return (1 - cmath.exp(1j * angle)) / (coefficient + loop_gain * cmath.exp(-1j * angle * delay_steps))

    return factor(brentq(lambda angle: factor(angle).imag, 1e-9, math.pi / (delay_steps + 0.5))).real
