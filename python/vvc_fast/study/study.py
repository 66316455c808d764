"""A study with all its inputs read."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from vvc_fast.common.progress import labelled
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import NoControl, StaticVoltVar, VoltVarCurve
from vvc_fast.control.defaults import options_on, protection_on
from vvc_fast.control.protection import DEFAULT_PROTECTION, Imperfections, Protection, warn_of_trips_inside_limits
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.schedule_builder import ScheduleBuilder
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.design.tuning.tuner import Tuner
from vvc_fast.evaluation.backtest.run import BacktestOptions, BacktestPlan
from vvc_fast.evaluation.monte_carlo.run import DAYS
from vvc_fast.exceptions import InputError, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.planning.recommend.options import RecommendOptions
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.criteria import Criterion, criterion_of
from vvc_fast.simulation.setup import LoopOptions
from vvc_fast.study.designs import DESIGN_DEFAULTS, DESIGN_PREFIX, Design, builder_of
from vvc_fast.uncertainty.model import ErrorModel, Uncertainty, error_model

LIMIT_KEYS = ("vm_min_pu", "vm_max_pu")
NO_MODEL = (
    'the study names no [uncertainty] model ("gaussian", "historical" or "hindsight"); '
    "it decides whether the violation limit holds, so there is no default"
)


def default_baselines(feeder: Feeder | None = None) -> dict[str, Control]:
    of_code = {"grid_code": VoltVarCurve.from_grid_code(feeder)} if feeder and feeder.grid_code else {}
    return {"none": NoControl(), "static": StaticVoltVar(), **of_code}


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
    """The keys of [design], which gives one design for each of `epsilons`."""
    criterion: str | None = None
    """As the study names it; None is the grid code's, or else the chance constraint."""
    own_limits: dict[str, float] = field(default_factory=dict)
    """The voltage limits that [design] gives itself. Only these replace a standard's."""
    designs: dict[str, Design] = field(default_factory=dict)
    backtest: BacktestOptions | None = None
    recommend: RecommendOptions = field(default_factory=RecommendOptions)
    baselines: dict[str, Control] = field(default_factory=default_baselines)
    protection: Protection | None = DEFAULT_PROTECTION
    imperfections: Imperfections | None = None
    central_optimum: bool = True
    noise_seed: int = 0
    settled: bool = False
    tolerance_pu: float | None = None
    mode: str = LoopOptions.mode
    days: int = DAYS
    days_seed: int = 0
    installations: int | None = None
    """Of Monte Carlo; a backtest has its own."""
    remark: str = ""
    """What a reader of the results must know about the inputs."""
    sections: dict[str, Profiles] = field(default_factory=dict)
    """All profiles that the study file gives, by the name of their section."""
    given: dict[str, list[str]] = field(default_factory=dict)
    """The sections that the study file has, each with its keys."""

    @property
    def model(self) -> Uncertainty:
        if self.uncertainty is None:
            raise InputError(NO_MODEL)
        return self.uncertainty

    @property
    def options(self) -> DesignOptions:
        epsilon = min(self.epsilons, default=DESIGN_DEFAULTS["epsilon"])
        return options_on(self.grid, DesignOptions.pick(self.design | {"epsilon": epsilon}))

    @property
    def standard(self) -> Criterion | None:
        """The criterion that judges the study, unless that is the chance constraint."""
        return criterion_of(self.grid, self.criterion)

    def loop_options(self, seed: int) -> LoopOptions:
        """The same limits, intervals and step for every strategy."""
        options = self.options
        limits = self.own_limits if self.standard else {key: getattr(options, key) for key in LIMIT_KEYS}
        return LoopOptions(
            protection=self.protection,
            imperfections=self.imperfections,
            criterion=self.criterion,
            vm_min_pu=limits.get("vm_min_pu"),
            vm_max_pu=limits.get("vm_max_pu"),
            interval=options.interval_ms / 1000,
            step_s=options.step_s,
            seed=seed,
            settled=self.settled,
            tolerance_pu=self.tolerance_pu,
            mode=self.mode,
        )

    # The profiles are matched to the feeder once, however many steps use them.

    @cached_property
    def grid(self) -> Grid:
        return grid_of(self.actual)

    @cached_property
    def signals(self) -> Signals:
        return match(self.grid, self.profiles)

    @cached_property
    def forecast_signals(self) -> Signals:
        return self.signals if self.forecast is self.profiles else match(self.grid, self.forecast)

    @cached_property
    def errors(self) -> ErrorModel:
        return error_model(self.model, self.grid)

    @cached_property
    def as_planned(self) -> "Study":
        """The study as the design knows it."""
        return self if self.planned is self.actual else replace(self, actual=self.planned)

    @property
    def own_baselines(self) -> dict[str, Control]:
        """For a planning study, which adds no control and the code's default itself, and not the static curve."""
        always = {name: control for name, control in default_baselines(self.actual).items() if name != "static"}
        named = self.given.get("baselines", [])
        return {
            name: control for name, control in self.baselines.items() if name in named and always.get(name) != control
        }

    def warn_of_unused(self, command: str, sections: Iterable[str]) -> None:
        """For a planning study, which also takes no more of [design] and [simulation] than the limits and the step."""
        unused = [f"[{name}]" for name in sections if name in self.given]
        for name, used in (
            ("design", ("criterion", *LIMIT_KEYS, "step_s")),
            ("simulation", ("tolerance_pu", "settled")),
        ):
            unused += [f"[{name}] {key}" for key in self.given.get(name, []) if key not in used]
        if unused:
            warn(f"{command} does not use {', '.join(unused)}")

    @property
    def schedule_patterns(self) -> list[str]:
        """The files in an output folder that may hold its designs."""
        return [f"{DESIGN_PREFIX}*.json", *(f"{name}.json" for name in self.designs)]

    def check_protection(self) -> None:
        limits_pu = self.grid.limits_pu(self.options.vm_min_pu, self.options.vm_max_pu)
        warn_of_trips_inside_limits(protection_on(self.grid, self.protection), self.grid, limits_pu)

    @property
    def all_designs(self) -> dict[str, Design]:
        by_epsilon = {f"{DESIGN_PREFIX}{one:.12g}": replace(self.options, epsilon=one) for one in self.epsilons}
        return {**by_epsilon, **self.designs}

    def builder(self, design: Design) -> ScheduleBuilder | Tuner:
        known = self.as_planned
        return builder_of(design, known.grid, known.forecast_signals, known.errors)

    def design_all(self, *, progress: bool) -> dict[str, Schedule]:
        schedules = {}
        for name, design in self.all_designs.items():
            with labelled(f"design {name}") if name in self.designs else nullcontext():
                schedules[name] = self.builder(design).build(progress)
        return schedules

    @cached_property
    def backtest_plan(self) -> BacktestPlan:
        own = None if self.forecast is self.profiles else self.forecast
        loop = self.loop_options(self.noise_seed)
        return BacktestPlan(self.actual, self.planned, self.profiles, own, self.backtest or BacktestOptions(), loop)
