"""A hosting study whose inputs are checked, ready to run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats
from vvc_fast.common.threads import limited_threads
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.baselines import NoControl
from vvc_fast.evaluation.batches import Batching
from vvc_fast.exceptions import DivergenceError, InputError, collected_warnings, warn
from vvc_fast.network.feeder import Feeder, any_grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.planning.hosting.capacities import Job, capacities
from vvc_fast.planning.hosting.confirmation import confirmations
from vvc_fast.planning.hosting.criteria import Judge
from vvc_fast.planning.hosting.new_pv import Candidates, Scene, snapshot_of, with_sun
from vvc_fast.planning.hosting.options import BusOptions, HomeOptions, HostingOptions
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.planning.hosting.result import ALL_HOMES, MAX_KW, Basis, HostingResult, summary_of
from vvc_fast.planning.hosting.tuning import tuned_setting
from vvc_fast.planning.lattice import require_grid_code
from vvc_fast.planning.memo import Memo
from vvc_fast.planning.seasons import missing_seasons
from vvc_fast.profiles.profiles import Profiles, tables_of
from vvc_fast.simulation.setup import LoopOptions

TUNED = "tuned"
SNAPSHOT_LOAD_PU = 0.2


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

    @property
    def limits_pu(self) -> tuple[float, float]:
        settings = self._first.model.setup.settings
        return settings["vm_min"], settings["vm_max"]

    def require_steady_state(self) -> None:
        """Of the feeder as it is, in every row."""
        judge = Judge(self._first, self.options.thresholds, self._first.model.timeline.whole())
        if failure := judge.without_new_pv(NoControl(), None)[1]:
            raise DivergenceError(
                f"the power flow diverges at {failure}, even without new PV; check the profiles at that time, and "
                "their unit"
            )

    def run(self, batching: Batching) -> HostingResult:
        memo, model = Memo(batching.checkpoint), self._first.model
        sites, thresholds = self.sites, self.options.thresholds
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
        table = table.drop(columns="amount")
        return HostingResult(
            table=table,
            summary=summary_of(table),
            existing_violations=existing,
            confirmation=confirmation,
            controls=controls,
            feeder=self._full_feeder(),
            _basis=self._basis(),
        )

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

    def _basis(self) -> Basis:
        model, homes = self._first.model, self.sites if isinstance(self.sites, Homes) else None
        setup, errors = model.setup, self.sites.scene.options.imperfections
        sun = next(table for table in model.signals.tables if model.grid.inverters.rows[-1] in table.channels)
        lines, *trafos = map(len, model.grid.network.branch_kinds)
        kinds = zip(
            ("line", "transformer"), (lines, sum(trafos)), model.grid.topologies[0].description["monitors"], strict=True
        )
        rated = {kind: bool(monitors) for kind, count, monitors in kinds if count}
        return Basis(
            start=model.signals.start,
            end=model.signals.end,
            snapshot_load_pu=self._snapshot_load_pu,
            row_s=float(np.median(np.diff(sun.times_ms, append=model.signals.duration_ms))) / 1000,
            peak_sun_pu=self._peak_sun_pu,
            limits_pu=self.limits_pu,
            max_curtailment=self.options.max_curtailment,
            max_loading_percent=self.options.max_loading_percent,
            judged_branches=[kind for kind in rated if rated[kind] and math.isfinite(self.options.max_loading_percent)],
            unrated_branches=[kind for kind in rated if not rated[kind]],
            has_regulators=bool(model.grid.equipment),
            limits_differ=bool(np.ptp(setup.limits_pu.clip(-10, 10), axis=0).any()),
            has_protection=setup.protection is not None,
            has_errors=bool(errors and (errors.offset_pu or (homes and (errors.bias_pu or errors.common_bias_pu)))),
            existing_inverters=self._first.existing,
            homes=len(self.sites.scene.grid.homes),
            sizes_kw=homes.sizes_kw if homes else np.zeros(0),
            step_homes=homes.step_homes if homes else 1,
            tuned=[name for name, control in self.controls.items() if isinstance(control, Tuned)],
            missing_seasons=missing_seasons(model.signals),
            holds_rows=sun.held_long and self._snapshot_load_pu is None,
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
        if isinstance(control, Tuned):
            require_grid_code(grid)
    return checked


def _peak_sun_pu(candidates: Candidates) -> float:
    signals, inverters = candidates.model.signals, candidates.model.grid.inverters
    weights: Floats = np.zeros(len(signals.constants))
    weights[inverters.rows[-1]] = 1000 / candidates.base_kw[-1]
    return float(signals.weighted_sum(weights, candidates.model.timeline.starts_ms).max())
