"""A study with all its inputs read."""

from dataclasses import dataclass, field
from typing import Any

from vvc_fast.control.base import Control
from vvc_fast.control.baselines import NoControl, StaticVoltVar
from vvc_fast.control.protection import DEFAULT_PROTECTION, Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.gains import design_gains
from vvc_fast.design.options import Options
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.studies.schema import options_of
from vvc_fast.uncertainty.model import Uncertainty

DESIGN_DEFAULTS = options_of(design_gains, without=("progress",))
DESIGN_PREFIX = "incremental_"
NO_MODEL = (
    'the study names no [uncertainty] model ("gaussian", "historical" or "hindsight"); '
    "it decides whether the promise holds, so there is no default"
)


def default_baselines() -> dict[str, Control]:
    return {"none": NoControl(), "static": StaticVoltVar()}


@dataclass(frozen=True, kw_only=True)
class Study:
    title: str
    planned: Feeder
    """The feeder that the design knows."""
    actual: Feeder
    """With the unplanned changes too."""
    profiles: Profiles
    forecast: Profiles
    uncertainty: Uncertainty | None
    epsilons: list[float]
    design: dict[str, Any] = field(default_factory=dict)
    baselines: dict[str, Control] = field(default_factory=default_baselines)
    protection: Protection | None = DEFAULT_PROTECTION
    imperfections: Imperfections | None = None
    central_optimum: bool = True
    noise_seed: int = 0
    days: int = 1000
    days_seed: int = 0
    remark: str = ""
    """What a reader of the results must know about the inputs."""

    @property
    def model(self) -> Uncertainty:
        if self.uncertainty is None:
            raise InputError(NO_MODEL)
        return self.uncertainty

    @property
    def options(self) -> Options:
        return Options.pick(DESIGN_DEFAULTS | self.design | {"epsilon": min(self.epsilons)})

    @property
    def loop_options(self) -> dict[str, Any]:
        """The same limits, intervals and step for every strategy."""
        options = self.options
        return {
            "protection": self.protection,
            "imperfections": self.imperfections,
            "vm_min_pu": options.vm_min_pu,
            "vm_max_pu": options.vm_max_pu,
            "interval": options.interval_ms / 1000,
            "step_s": options.step_s,
        }

    def design_all(self, *, progress: bool) -> dict[str, Schedule]:
        return {
            f"{DESIGN_PREFIX}{epsilon:.12g}": design_gains(
                self.planned, self.forecast, self.model, epsilon=epsilon, progress=progress, **self.design
            )
            for epsilon in self.epsilons
        }
