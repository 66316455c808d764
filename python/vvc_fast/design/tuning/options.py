"""The options of `tune_gains`, checked once. Their defaults stand only here."""

from dataclasses import dataclass
from typing import Any, Literal

from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments
from vvc_fast.common.clock import Duration
from vvc_fast.control.protection import DEFAULT_PROTECTION, Imperfections, Protection
from vvc_fast.design.shared.options import DEFAULT as SHARED
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.simulation.setup import LoopOptions

ALL = "all"
INSTALLATION_SHARE = 0.95
_MEASUREMENT_ERRORS = Imperfections(bias_pu=0.003)
_MIN_SEGMENTS, _MAX_SEGMENTS = 64, 100_000

_ADDED_LATER = {"volt_watt": True, "installation_share": INSTALLATION_SHARE}


@dataclass(frozen=True, kw_only=True)
class TuningOptions(Arguments):
    epsilon: float = SHARED.epsilon
    objective: Literal["reactive", "energy"] = "reactive"
    window: Duration = SHARED.window
    standard: Literal["ieee1547"] | None = "ieee1547"
    volt_watt: bool = True
    protection: Protection | None = DEFAULT_PROTECTION
    imperfections: Imperfections | None = _MEASUREMENT_ERRORS
    max_trips: float = 0.1
    confidence: float = SHARED.confidence
    installation_share: float = INSTALLATION_SHARE
    n_samples: int = SHARED.n_samples
    seed: int = SHARED.seed
    interval: Duration | None = SHARED.interval
    vm_min_pu: float = SHARED.vm_min_pu
    vm_max_pu: float = SHARED.vm_max_pu
    step_s: float = SHARED.step_s

    def __post_init__(self) -> None:
        checks.whole_number("n_samples", self.n_samples, at_least=_MIN_SEGMENTS, at_most=_MAX_SEGMENTS)
        checks.choice("objective", self.objective, ("reactive", "energy"))
        if self.standard is not None:
            checks.choice("standard (or None)", self.standard, ("ieee1547",))
        checks.flag("volt_watt", self.volt_watt)
        checks.number("max_trips", self.max_trips, above=0, infinite=True)
        checks.number("installation_share", self.installation_share, at_least=0.5, at_most=0.999)
        _ = self.shared

    @property
    def stored(self) -> dict[str, Any]:
        """Stored backtests know a design by these, so an option added since then appears only where it is used."""
        return {name: value for name, value in vars(self).items() if _ADDED_LATER.get(name, ...) != value}

    @property
    def timeless(self) -> bool:
        return isinstance(self.window, str) and self.window.lower() == ALL

    @property
    def shared(self) -> DesignOptions:
        """Those that the other designs have too."""
        window = (self.interval or SHARED.window) if self.timeless else self.window
        return DesignOptions.pick(vars(self) | {"window": window}, besides=self.names())

    @property
    def loop(self) -> LoopOptions:
        return LoopOptions.pick(vars(self) | {"interval": self.shared.interval_ms / 1000}, besides=self.names())


DEFAULT = TuningOptions()
