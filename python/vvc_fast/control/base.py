"""What the closed loop asks of a control."""

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.optimize import brentq

from vvc_fast.common import checks
from vvc_fast.network.grid import Grid
from vvc_fast.network.stage import Stage

STEP_S = 0.1


@dataclass(frozen=True)
class Run:
    """The feeder and the steps that a control is to act on."""

    grid: Grid
    start: pd.Timestamp
    duration_ms: int
    step_ms: int
    stages: list[tuple[int, int, Stage]]
    """From and to (ms) of each switching state."""


class Control(ABC):
    @abstractmethod
    def _law(self, run: Run) -> Any:
        """Plain data for `Control` in the core."""

    def _loops(self, run: Run) -> list[tuple[float, float]]:
        """The leak and the strongest feedback, eta lambda_max, of each loop that it closes."""
        return []


def checked_control(name: str, control: object) -> Control:
    hint = "a Schedule or a baseline such as StaticVoltVar() or NoControl()"
    return checks.instance(name, control, Control, hint)  # type: ignore[type-abstract]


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
