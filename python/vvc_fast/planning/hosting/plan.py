"""A hosting study whose inputs are checked, ready to run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments
from vvc_fast.common.arrays import Floats
from vvc_fast.common.threads import limited_threads
from vvc_fast.control.base import Control, checked_control
from vvc_fast.evaluation.batches import Batching
from vvc_fast.exceptions import InputError, collected_warnings, name_some, warn
from vvc_fast.network.feeder import Feeder, any_grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.planning.hosting.capacities import Job, capacities
from vvc_fast.planning.hosting.confirmation import confirmations
from vvc_fast.planning.hosting.criteria import CRITERIA, NO_STEADY_STATE, Thresholds
from vvc_fast.planning.hosting.new_pv import Candidates, Scene, snapshot_of, with_sun
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.planning.hosting.plants import Buses, chosen_buses
from vvc_fast.planning.hosting.result import ALL_HOMES, MAX_KW, Basis, HostingResult, summary_of
from vvc_fast.planning.hosting.tuning import tuned_setting
from vvc_fast.planning.memo import Memo
from vvc_fast.profiles.profiles import Profiles, tables_of
from vvc_fast.simulation.setup import LoopOptions

TUNED = "tuned"
SNAPSHOT_LOAD_PU = 0.2
MAX_PLACEMENTS = 1_000_000
_MAX_HOMES_ONE_BY_ONE, _STEPS = 100, 50


@dataclass(frozen=True, kw_only=True)
class HostingOptions(Arguments):
    """See `hosting_capacity` for their meaning. Their defaults stand only here."""

    rating_factor: float = 1.1
    max_curtailment: float = 0.05
    max_loading_percent: float = 100.0
    snapshot_load_pu: float | None = None
    confirm: int = 3

    def __post_init__(self) -> None:
        checks.number("rating_factor", self.rating_factor, at_least=0.5, at_most=10)
        checks.whole_number("confirm", self.confirm, at_least=0)
        if self.snapshot_load_pu is not None:
            checks.number("snapshot_load_pu", self.snapshot_load_pu, at_least=0, at_most=2)
        _ = self.thresholds

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(self.max_curtailment, self.max_loading_percent)


@dataclass(frozen=True, kw_only=True)
class HomeOptions(HostingOptions):
    kw: float | Sequence[float] = 5.0
    placements: int = 100
    seed: int = 0
    step_homes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = isinstance(self.kw, Iterable) and not isinstance(self.kw, str)
        given = list(self.kw) if isinstance(self.kw, Iterable) and listed else [self.kw]
        if not given:
            raise InputError("kw must be a number, or a list with at least one")
        object.__setattr__(self, "kw", [checks.number("kw", one, at_least=0.001, at_most=1e6) for one in given])
        checks.whole_number("placements", self.placements, at_least=1, at_most=MAX_PLACEMENTS)
        checks.whole_number("seed", self.seed, at_least=0)
        if self.step_homes is not None:
            checks.whole_number("step_homes", self.step_homes, at_least=1)

    def sites(self, scene: Scene) -> Homes:
        if not (homes := len(scene.grid.homes)):
            raise InputError("the feeder has no load with supply, so there is no home for PV; study it by bus")
        step_homes = self.step_homes or (1 if homes <= _MAX_HOMES_ONE_BY_ONE else math.ceil(homes / _STEPS))
        return Homes(scene, np.array(self.kw), self.placements, self.seed, min(step_homes, homes))


@dataclass(frozen=True, kw_only=True)
class BusOptions(HostingOptions):
    buses: Iterable[int | str] | None = None
    max_kw: float = 100_000.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("max_kw", self.max_kw, at_least=0.1, at_most=1e8)

    def sites(self, scene: Scene) -> Buses:
        errors = scene.options.imperfections
        if getattr(errors, "bias_pu", 0) or getattr(errors, "common_bias_pu", 0):
            warn("a capacity by bus draws no measurement errors; give the error to allow for as a negative offset_pu")
        return Buses(scene, chosen_buses(scene.grid, self.buses), float(self.max_kw))


@dataclass(frozen=True)
class Tuned:
    """In place of a control: the setting that hosts most."""

    volt_watt: bool = True


class HostingPlan:
    def __init__(
        self,
        feeder: Feeder,
        profiles: Profiles | None,
        controls: Mapping[str, Control | Tuned | str],
        options: HomeOptions | BusOptions,
        loop: LoopOptions,
    ) -> None:
        self._feeder, self.options, grid = feeder, options, any_grid_of(feeder)
        self.controls = _checked_controls(controls, grid, options)
        self._snapshot_load_pu = None
        if profiles is None:
            self._snapshot_load_pu = SNAPSHOT_LOAD_PU if options.snapshot_load_pu is None else options.snapshot_load_pu
            if grid.changes:
                warn("a snapshot has no time, so it shows the feeder before its changes")
                grid = Grid(grid.network, grid.selection)
            tables = snapshot_of(grid, self._snapshot_load_pu)
        elif options.snapshot_load_pu is not None:
            raise InputError("snapshot_load_pu is for a study without profiles; leave out one or the other")
        else:
            tables = with_sun(grid, tables_of(profiles))
        self.sites = options.sites(Scene(grid, tables, loop, float(options.rating_factor)))
        self._first = self.sites.part(range(1))[0]
        self._peak_sun_pu = _peak_sun_pu(self._first)
        if self._peak_sun_pu <= 0:
            raise InputError("the profiles have no sun from start to end, so they say nothing of the room for PV")
        if self._peak_sun_pu > options.rating_factor:
            warn("the sun exceeds the new inverters' rating, and what they clip counts towards max_curtailment")
        for control in self.controls.values():
            if isinstance(control, Control):
                self._first.model.law(control)

    def run(self, batching: Batching) -> HostingResult:
        memo, model, sites, thresholds = (
            Memo(batching.checkpoint),
            self._first.model,
            self.sites,
            self.options.thresholds,
        )
        controls: dict[str, Control] = {}
        with limited_threads(batching.threads):
            for name, control in self.controls.items():
                if isinstance(control, Tuned):
                    assert isinstance(sites, Homes)
                    control = tuned_setting(sites, thresholds, memo, batching.progress, volt_watt=control.volt_watt)
                controls[name] = control
            job = Job(sites, controls, thresholds)
            found, existing = capacities(job, model, memo, batching)
            confirmed = confirmations(job, found, self.options.confirm, model, memo, batching.progress)
        memo.forget_unused()
        table, confirmation = self._named(found), self._named(confirmed)
        if isinstance(sites, Homes):
            table.insert(2, "homes", found["amount"].astype(np.int64))
        table["limited_by"] = table["limited_by"].replace("", ALL_HOMES if isinstance(sites, Homes) else MAX_KW)
        table = table.drop(columns=["amount", "map_row"])
        result = HostingResult(
            table=table,
            summary=summary_of(table),
            existing_violations=existing,
            confirmation=confirmation,
            controls=controls,
            feeder=self._full_feeder(),
            _basis=self._basis(found),
        )
        _warn_of(result)
        return result

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        if isinstance(self.sites, Homes):
            return table.rename(columns={"series": "placement"})
        return table.assign(series=[self.sites.ids[row] for row in table["series"]]).rename(columns={"series": "bus"})

    def _full_feeder(self) -> Feeder:
        if not isinstance(homes := self.sites, Homes):
            return self._feeder
        count = len(homes.scene.grid.homes)
        with collected_warnings():
            kw = homes.part(range(1))[1].kw(np.array([0]), np.array([count]))[0]
            return Feeder(homes.scene.grid_with(homes.add, np.arange(count), kw))

    def _basis(self, found: pd.DataFrame) -> Basis:
        model, homes = self._first.model, self.sites if isinstance(self.sites, Homes) else None
        setup, errors = model.setup, self.sites.scene.options.imperfections
        sun = next(table for table in model.signals.tables if model.grid.inverters.rows[-1] in table.channels)
        return Basis(
            start=model.signals.start,
            end=model.signals.end,
            snapshot_load_pu=self._snapshot_load_pu,
            row_s=float(np.median(np.diff(sun.times_ms)) if len(sun.times_ms) > 1 else model.signals.duration_ms)
            / 1000,
            peak_sun_pu=self._peak_sun_pu,
            criterion_title=model.criterion.title,
            limits_pu=(setup.settings["vm_min"], setup.settings["vm_max"]),
            max_curtailment=self.options.max_curtailment,
            max_loading_percent=self.options.max_loading_percent,
            has_protection=setup.protection is not None,
            has_errors=bool(errors and (errors.offset_pu or (homes and (errors.bias_pu or errors.common_bias_pu)))),
            existing_inverters=self._first.existing,
            homes=len(self.sites.scene.grid.homes),
            sizes_kw=homes.sizes_kw if homes else np.zeros(0),
            step_homes=homes.step_homes if homes else 1,
            tuned=[name for name, control in self.controls.items() if isinstance(control, Tuned)],
            map_rows=found["map_row"].to_numpy(),
        )


def _checked_controls(
    controls: Mapping[str, Control | Tuned | str], grid: Grid, options: HostingOptions
) -> dict[str, Control | Tuned]:
    if not isinstance(controls, Mapping) or not controls or not all(isinstance(name, str) for name in controls):
        raise InputError('controls must map names to settings, such as {"none": NoControl()}')
    checked: dict[str, Control | Tuned] = {}
    for name, control in controls.items():
        control = Tuned() if isinstance(control, str) and control == TUNED else control
        checked[name] = control if isinstance(control, Tuned) else checked_control(f"control {name!r}", control)
        if isinstance(control, Tuned) and isinstance(options, BusOptions):
            raise InputError(
                f"{name} cannot be tuned by bus; tune it on placements, and give the setting that is found"
            )
        if isinstance(control, Tuned) and grid.grid_code is None:
            raise InputError(
                f"{name} is tuned within a grid code's ranges, and the feeder has none; give it one, such as "
                'grid_code = "ieee1547_b" or "as_nzs_4777_a"'
            )
    return checked


def _peak_sun_pu(candidates: Candidates) -> float:
    signals, inverters = candidates.model.signals, candidates.model.grid.inverters
    weights: Floats = np.zeros(len(signals.constants))
    weights[inverters.rows[-1]] = 1000 / candidates.base_kw[-1]
    return float(signals.weighted_sum(weights, candidates.model.timeline.starts_ms).max())


def _warn_of(result: HostingResult) -> None:
    """What a reader of the table alone would miss."""
    for name, own in result.existing_violations.groupby("control", sort=False):
        places = name_some(own["criterion"].str.replace("_", " ") + " at " + own["where"], most=3)
        warn(f"with {name}, limits are broken without new PV, and there they only must not get worse: {places}")
    unsolved = result.table[result.table["limited_by"] == CRITERIA[NO_STEADY_STATE]]
    for name, own in unsolved.groupby("control", sort=False):
        warn(f"with {name}, {len(own)} capacities end where no steady state was found, before any limit was reached")
    for name, own in result.confirmation.groupby("control", sort=False):
        faults = {
            "trip": own["trips"] > 0,
            "oscillate": own["oscillates"],
            "make the power flow diverge": own["diverged"],
        }
        if found := [f"{fault} in {runs.sum()}" for fault, runs in faults.items() if runs.any()]:
            warn(
                f"with {name}, the inverters {' and '.join(found)} of {len(own)} runs in the closed loop at the "
                "capacity, so the real capacity is lower"
            )
        elif own["too_steep"].any():
            warn(f"{name} is steep enough to oscillate at its capacity; lower the slope or lengthen the response time")
