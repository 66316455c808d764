"""The lag of a controller, and its stability (equation 6)."""

import cmath
import math

from scipy.optimize import brentq


def leak_of(response_time_s: float, step_s: float) -> float:
    """The share of a gap that a first-order lag closes in a step, if it closes 90 % in the response time."""
    return float(1 - 0.1 ** (step_s / response_time_s)) if response_time_s > 0 else 1.0


def margin_of(leak: float, feedback: float, delay_steps: int = 0) -> float:
    """The factor by which both gains may grow before `q <- (1 - leak) q - feedback q_delayed` diverges.

    Without delay this is equation 6, since `leak + feedback` is eta (sigma + lambda_max).
    """
    if not delay_steps or feedback <= leak:
        return 2 / (leak + feedback) if leak + feedback > 0 else math.inf

    # On the edge of stability a root lies on the unit circle, at the angle where both factors are real.
    def factor(angle: float) -> complex:
        return (1 - cmath.exp(1j * angle)) / (leak + feedback * cmath.exp(-1j * angle * delay_steps))

    return factor(brentq(lambda angle: factor(angle).imag, 1e-9, math.pi / (delay_steps + 0.5))).real
