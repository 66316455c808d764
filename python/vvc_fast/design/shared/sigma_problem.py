"""What the search needs of a design problem."""

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

from vvc_fast.common.arrays import Floats
from vvc_fast.design.shared.linear_model import Limit

Measure: TypeAlias = Literal["margin", "smallest_epsilon"]


class Problem(ABC):
    """Constraints that depend on sigma alone. A margin is at most zero where its constraint holds."""

    lambda_max: float
    scan: Floats
    """The values of sigma / lambda_max to scan, falling."""
    precision: float
    """The relative precision that sigma is worth solving to."""

    @abstractmethod
    def worst(self, sigma: float, measure: Measure = "margin") -> tuple[float, Limit]:
        """The largest measure over all constraints, and whose it is."""

    def worst_at_least(self, sigma: float, measure: Measure = "margin") -> float:
        """A lower bound that may be cheaper, and is exact wherever `worst` has been called."""
        return self.worst(sigma, measure)[0]

    def violation(self, sigma: float) -> float:
        """A margin whose sign is exact."""
        bound = self.worst_at_least(sigma)
        return bound if bound > 0 else self.worst(sigma)[0]
