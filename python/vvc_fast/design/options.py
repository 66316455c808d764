"""The options of a design, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.clock import Duration, duration_ms
from vvc_fast.exceptions import InputError

_HALF_AN_HOUR_MS = 1_800_000


def checked_epsilon(name: str, value: object) -> float:
    return checks.number(f"{name} (a probability in (0, 1])", value, above=0, at_most=1)


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `design_gains` for their meaning."""

    epsilon: float
    epsilon_q: float | None
    vm_min_pu: float
    vm_max_pu: float
    method: str
    response_time_s: float
    step_s: float
    xi: float
    gamma: float
    d: float
    e: float
    max_iterations: int
    m_bound: str
    cap_h5: bool
    physics: str = "linear"
    risk: str = "cvar"
    confidence: float = 0.95
    joint: bool = False
    deadband: float | str = 0.0
    max_deadband: float = 0.04
    n_samples: int = 1000
    seed: int = 0
    window: Duration = "1h"
    interval: Duration | None = None
    scale_by_rating: bool = False
    sampler: str = "native"
    base_mva: float | None = None

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a function's arguments, among which are others."""
        given = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        # Small NumPy integers would overflow in the size checks.
        plain: dict[str, Any] = {
            name: int(value)
            for name, value in given.items()
            if isinstance(value, np.generic) and value.dtype.kind in "iu"
        }
        return cls(**given | plain)

    def __post_init__(self) -> None:
        checked_epsilon("epsilon", self.epsilon)
        if self.epsilon_q is not None:
            checked_epsilon("epsilon_q", self.epsilon_q)
        checks.voltage_limits(self.vm_min_pu, self.vm_max_pu)
        checks.choice("method", self.method, ("sca", "search"))
        checks.number("response_time_s", self.response_time_s, above=0)
        duration_ms("step_s", checks.number("step_s", self.step_s))
        checks.number("xi", self.xi, at_least=1e-9, at_most=0.01)
        checks.number("gamma", self.gamma, above=0, at_most=1)
        checks.number("d", self.d, at_least=0, at_most=1e9)
        checks.number("e", self.e, above=0)
        checks.whole_number("max_iterations", self.max_iterations, at_least=1)
        checks.choice("m_bound", self.m_bound, ("valid", "paper"))
        checks.flag("cap_h5", self.cap_h5)
        checks.choice("physics", self.physics, ("linear", "ac"))
        checks.choice("risk", self.risk, ("cvar", "quantile"))
        checks.number("confidence", self.confidence, at_least=0.5, below=1)
        checks.flag("joint", self.joint)
        checks.number("max_deadband", self.max_deadband, at_least=0, at_most=0.2)
        if isinstance(self.deadband, str):
            if self.deadband != "auto":
                raise InputError(f'deadband must be a number in pu or "auto", not {self.deadband!r}')
        else:
            checks.number("deadband (in pu)", self.deadband, at_least=0, at_most=0.2)
        checks.whole_number("n_samples", self.n_samples, at_least=1)
        checks.whole_number("seed", self.seed, at_least=0)
        if self.window_ms % self.interval_ms:
            raise InputError(f"window ({self.window}) must be a whole number of intervals ({self.interval})")
        checks.flag("scale_by_rating", self.scale_by_rating)
        checks.choice("sampler", self.sampler, ("native", "pandapower"))
        if self.sampler == "pandapower" and self.physics == "ac":
            raise InputError('physics="ac" solves its samples with the native power flow; leave sampler out')
        if self.base_mva is not None:
            checks.number("base_mva", self.base_mva, above=0)

    @property
    def window_ms(self) -> int:
        return duration_ms("window", self.window)

    @property
    def interval_ms(self) -> int:
        if self.interval is not None:
            return duration_ms("interval", self.interval)
        return self.window_ms if self.window_ms % _HALF_AN_HOUR_MS else _HALF_AN_HOUR_MS

    @property
    def reactive_epsilon(self) -> float:
        return self.epsilon if self.epsilon_q is None else self.epsilon_q

    @property
    def is_the_papers_problem(self) -> bool:
        """Only this problem has the eigen-form that the successive convex approximation needs."""
        return (self.physics, self.risk, self.joint, self.deadband) == ("linear", "cvar", False, 0)
