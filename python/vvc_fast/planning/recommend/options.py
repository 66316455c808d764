"""What a user may say about the recommendation, and the installations that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments
from vvc_fast.common.arrays import Floats
from vvc_fast.common.statistics import upper_bound_of_rate
from vvc_fast.control.protection import Imperfections

MEASUREMENT_ERROR = Imperfections(bias_pu=0.003)
_MIN_INSTALLATIONS = 256
# So many installations are expected to lie beyond the share, which lets a few of them fail.
_TAIL_INSTALLATIONS = 12


@dataclass(frozen=True, kw_only=True)
class RecommendOptions(Arguments):
    """See `recommend` for their meaning. Their defaults stand only here."""

    max_curtailment: float | None = None
    volt_watt: bool = True
    installation_share: float = 0.95
    margin_pu: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.max_curtailment is not None:
            checks.number("max_curtailment (a share, such as 0.02)", self.max_curtailment, at_least=0, at_most=1)
        checks.flag("volt_watt", self.volt_watt)
        checks.number("installation_share", self.installation_share, at_least=0.5, at_most=0.995)
        if self.margin_pu is not None:
            checks.number("margin_pu", self.margin_pu, at_least=0, at_most=0.05)
        checks.whole_number("seed", self.seed, at_least=0)


DEFAULT = RecommendOptions()


@dataclass(frozen=True)
class Installations:
    """Draws of the measurement errors that the inverters keep. There is one if nothing is left to chance."""

    errors_pu: Floats
    """(installations, inverters)"""
    typical_pu: Floats
    """A few more, in pairs that mirror each other, so that their mean energy is near that of all."""
    allowed_failures: int
    """With no more than these, the share that the options ask for holds with 95 % confidence."""

    @staticmethod
    def draw(errors: Imperfections, inverters: int, options: RecommendOptions, stream: int) -> Installations:
        """Each `stream` gives others."""
        if not (errors.bias_pu or errors.common_bias_pu):
            known_pu = np.full((1, inverters), float(errors.offset_pu))
            return Installations(known_pu, known_pu, 0)
        rest, random = 1 - options.installation_share, np.random.default_rng([options.seed, stream])
        count = max(_MIN_INSTALLATIONS, math.ceil(_TAIL_INSTALLATIONS / rest))
        drawn_pu = errors.bias_pu * random.standard_normal((count + 4, inverters))
        drawn_pu += errors.common_bias_pu * random.standard_normal((count + 4, 1))
        mirrored_pu = np.stack([drawn_pu[count:], -drawn_pu[count:]], axis=1).reshape(-1, inverters)
        allowed = np.count_nonzero(upper_bound_of_rate(np.arange(count) / count, count) <= rest) - 1
        return Installations(errors.offset_pu + drawn_pu[:count], errors.offset_pu + mirrored_pu, int(allowed))

    def __len__(self) -> int:
        return len(self.errors_pu)
