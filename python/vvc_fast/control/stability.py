"""The lag of a controller, and its stability (equation 6)."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq


def leak_of(response_time_s: float, step_s: float) -> float:
    """The share of a gap that a first-order lag closes in a step, if it closes 90 % in the response time."""
    return float(1 - 0.1 ** (step_s / response_time_s)) if response_time_s > 0 else 1.0


def margin_of(leak: float, feedback: ArrayLike, delay_steps: int = 0) -> float:
    """The factor by which both gains may grow before `q <- (1 - leak) q - feedback q_delayed` diverges.

    `feedback` is eta times each eigenvalue that matters. They are complex on an unbalanced feeder.
    """
    modes = np.ravel(feedback).tolist()
    return min(
        _real_margin(leak, mode.real, delay_steps)
        if mode.imag == 0 and mode.real >= 0
        else _complex_margin(leak, mode, delay_steps)
        for mode in modes
    )


def _complex_margin(leak: float, feedback: complex, delay_steps: int) -> float:
    if (total := leak + feedback).real <= 0:
        return 0.0
    if not delay_steps:
        return 2 * total.real / abs(total) ** 2

    def factor(angle: Any) -> Any:
        return (1 - np.exp(1j * angle)) / (leak + feedback * np.exp(-1j * angle * delay_steps))

    angles = np.linspace(0, 2 * np.pi, 200 * (delay_steps + 1)).clip(1e-9, 2 * np.pi - 1e-9)
    crossings = np.flatnonzero(np.diff(np.sign(factor(angles).imag)))
    factors = [factor(brentq(lambda angle: factor(angle).imag, *angles[k : k + 2])) for k in crossings]
    return float(min((one.real for one in factors if one.real > 0), default=math.inf))


def _real_margin(leak: float, feedback: float, delay_steps: int) -> float:
    """Without delay this is equation 6, since `leak + feedback` is eta (sigma + lambda_max)."""
    if not delay_steps or feedback <= leak:
        return 2 / (leak + feedback) if leak + feedback > 0 else math.inf

    # On the edge of stability a root lies on the unit circle, at the angle where both factors are real.
    def factor(angle: float) -> complex:
        return (1 - cmath.exp(1j * angle)) / (leak + feedback * cmath.exp(-1j * angle * delay_steps))

    return factor(brentq(lambda angle: factor(angle).imag, 1e-9, math.pi / (delay_steps + 0.5))).real
