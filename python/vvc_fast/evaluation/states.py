"""From a row of `MonteCarloResult.bounds` to a state and its cause, for the verdict and for each installation."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any, Literal, TypeAlias

from vvc_fast.design.tuning.options import DEFAULT as TUNING
from vvc_fast.simulation.setup import Setup

State: TypeAlias = Literal["held", "unclear", "broken"]

DAY_MS = 86_400_000
# A mean of shares that equals epsilon may exceed it in the last digit.
_ROUNDING = 1e-12


def worst_of(states: Iterable[State | None]) -> State:
    found = set(states)
    return "broken" if "broken" in found else "unclear" if "unclear" in found else "held"


def of_rate(bounds: Any, epsilon: float) -> tuple[State, str | None]:
    if bounds["rate_low"] > epsilon:
        return "broken", "above_epsilon"
    if bounds["rate"] > epsilon + _ROUNDING:
        return "unclear", "perhaps_above_epsilon"
    return ("held", None) if bounds["rate_high"] <= epsilon else ("unclear", "too_few_days")


def of_worst_span(bounds: Any, epsilon: float) -> tuple[State, str | None]:
    """The worst of many spans is above epsilon by chance even where the limit holds, so that alone is no doubt."""
    if bounds["span_low"] > epsilon:
        return "broken", "span_above_epsilon"
    if bounds["span_doubt"] > epsilon:
        return "unclear", "span_perhaps_above_epsilon"
    return "held", "span_within_chance" if bounds["span_rate"] > epsilon + _ROUNDING else None


def max_trips(settings: Mapping[str, Any]) -> float:
    """A day. An infinite limit is stored as None, and a control that states none gets the tuner's default."""
    return float(settings.get("max_trips", TUNING.max_trips) or inf)


def allowed_trips(setup: Setup, settings: Mapping[str, Any]) -> float:
    """In a run, or in one of many days."""
    return max_trips(settings) * max(setup.run.duration_ms / DAY_MS, 1)


def of_trips(trips: float, trips_low: float, setup: Setup, settings: Mapping[str, Any]) -> State:
    """Only a limit that the design itself states can be broken."""
    allowed = allowed_trips(setup, settings)
    if trips_low > allowed and "max_trips" in settings:
        return "broken"
    return "unclear" if trips > allowed + _ROUNDING else "held"
