"""Simulates a study's strategies on its profiles, and stores what came of it."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.clock import offset_ms, on_clock_of
from vvc_fast.common.progress import labelled
from vvc_fast.common.storage import write_csv
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.design.central.central_optimum import CentralOptimum, solve_central
from vvc_fast.evaluation.installations import draws_errors
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult, summary_document
from vvc_fast.evaluation.verdict.judge import verdict_of
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Verdict
from vvc_fast.evaluation.verdict.night_time import night_time_rates_of_run
from vvc_fast.evaluation.verdict.one_run import judge_run
from vvc_fast.exceptions import DivergenceError, VvcWarning
from vvc_fast.simulation.forecast_mismatch import has_seen
from vvc_fast.simulation.result import SimulationResult
from vvc_fast.simulation.run import run_loop
from vvc_fast.simulation.setup import Setup, prepare
from vvc_fast.simulation.traces import Trace
from vvc_fast.study.study import Study
from vvc_fast.study.survey import survey

_TRACE_ROWS = 8_640
_CLOSE_UP = (pd.Timedelta(seconds=-10), pd.Timedelta(seconds=20))


@dataclass(frozen=True)
class Outcome:
    study: Study
    setup: Setup
    schedules: dict[str, Schedule]
    results: dict[str, SimulationResult]
    """The baselines, then the schedules, each traced at the buses with the most extreme voltages."""
    central: CentralOptimum | None
    close_up: SimulationResult | None
    """The first schedule around its largest change of gains, step by step."""
    days: tuple[MonteCarloResult, Verdict] | None = None
    """Monte Carlo days of the schedules, whose verdict then replaces that of the one run."""

    @cached_property
    def in_sample(self) -> bool:
        """Whether a design has seen the very rows that it was simulated on."""
        return any(has_seen(one, self.study.grid, self.study.signals) for one in self.schedules.values())

    @property
    def summary(self) -> pd.DataFrame:
        """Strategies by metrics."""
        return pd.DataFrame.from_dict({name: result.summary for name, result in self.results.items()}, orient="index")

    @property
    def inverters(self) -> pd.DataFrame:
        return pd.concat({name: result.inverters for name, result in self.results.items()}, names=["strategy"])

    @property
    def regulators(self) -> pd.DataFrame:
        return pd.concat({name: result.regulators for name, result in self.results.items()}, names=["strategy"])

    @property
    def loading(self) -> pd.DataFrame:
        return pd.concat({name: one.loading for name, one in self.results.items()}, names=["control"]).reset_index(0)

    @property
    def weeks(self) -> pd.DataFrame:
        return pd.concat({name: one.weeks for name, one in self.results.items()}, names=["control"]).reset_index()

    @property
    def central_kvarh(self) -> float | None:
        return self.central.summary["reactive_energy_kvarh"] if self.central else None

    @cached_property
    def verdict(self) -> Verdict:
        study, scope = self.study, []
        remarks = [Finding("remark", text=study.remark)] if study.remark else []
        if self.days:
            return replace(self.days[1], scope=self.days[1].scope + remarks)
        rates = night_time_rates_of_run(self.setup, study.signals)
        evidence = Evidence(self.setup, study.baselines, self.schedules, self, rates, None, self.central_kvarh)
        if self.in_sample:
            scope = [Finding("in_sample")]
        elif evidence.epsilons:
            no_forecast = [Finding("no_forecast")] if study.forecast is study.profiles else []
            scope = [Finding("out_of_sample"), *no_forecast, *([] if self.setup.criterion else [Finding("one_day")])]
        if draws_errors(self.setup) and evidence.judged:
            scope.append(Finding("one_installation"))
        if self.central and (share := self.central.summary["infeasible_share"]):
            scope.append(Finding("central_infeasible", share=share))
        controls = study.baselines | self.schedules
        return verdict_of(
            evidence,
            lambda name: judge_run(evidence, name, study.signals, controls[name], self.results[name]),
            scope + remarks,
        )

    def save(self, folder: Path) -> None:
        """Writes the tables."""
        intervals = [
            result.intervals.assign(
                worst_overvoltage_share=result.overvoltage_share.max(axis=1),
                worst_undervoltage_share=result.undervoltage_share.max(axis=1),
                worst_breach_share=result.breach_share.max(axis=1),
            )
            for result in self.results.values()
        ]
        write_csv(folder / "intervals.csv", pd.concat(intervals, keys=self.results, names=["strategy"]).reset_index())
        write_csv(folder / "inverters.csv", self.inverters.reset_index())
        write_csv(folder / "weeks.csv", self.weeks.rename(columns={"control": "strategy"}))
        if len(self.study.grid.regulators):
            write_csv(folder / "regulators.csv", self.regulators.reset_index())

    def document(self) -> dict[str, Any]:
        """What summary.json holds beside the verdict."""
        return {
            "strategies": {name: result.summary for name, result in self.results.items()},
            "loading": {name: result.loading for name, result in self.results.items()},
            "criterion": self.setup.criterion_name,
            "central_optimum": self.central.summary if self.central else None,
            "in_sample": self.in_sample,
            "findings": {name: findings(schedule, self.study.grid) for name, schedule in self.schedules.items()},
            **({"monte_carlo": summary_document(self.days[0])} if self.days else {}),
        }


def simulate_study(study: Study, schedules: dict[str, Schedule], *, progress: bool) -> Outcome:
    grid, signals, profiles = study.grid, study.signals, study.profiles
    options = study.loop_options(study.noise_seed)
    setup = prepare(grid, signals, [], options)
    buses = survey(study).telling_buses
    trace = Trace(buses=buses, step=max((profiles.end - profiles.start) / _TRACE_ROWS, pd.Timedelta(1, "s")).ceil("s"))
    results = {}
    for name, control in (study.baselines | schedules).items():
        try:
            with labelled(f"simulate {name}"):
                results[name] = run_loop(setup, signals, control, trace, progress, repr(name))
        except DivergenceError as error:
            raise DivergenceError(f"with {name!r}, {error}") from None
    central = None
    if study.central_optimum:
        central = solve_central(grid, signals, (setup.settings["vm_min"], setup.settings["vm_max"]), None, progress)
    close_up = None
    # A steady state has no transient to look at.
    if (
        schedules
        and not setup.is_quasi_static
        and (moment := _largest_change(schedule := next(iter(schedules.values())), study))
    ):
        start, end = moment + _CLOSE_UP[0], min(moment + _CLOSE_UP[1], profiles.end)
        trace = Trace(buses=buses, start=start, step=study.options.step_s)
        so_far = replace(signals, duration_ms=offset_ms(signals.start, end))
        # The full run has already given any warning that this part of it would.
        with warnings.catch_warnings(action="ignore", category=VvcWarning):
            close_up = run_loop(prepare(grid, so_far, [], options), so_far, schedule, trace, False)
    return Outcome(study, setup, schedules, results, central, close_up)


def _largest_change(schedule: Schedule, study: Study) -> pd.Timestamp | None:
    """Within the first days, since the close-up is simulated from the start."""
    if windows_of(schedule).timeless:
        return None
    first, table = study.profiles.start, schedule.table
    starts = pd.DatetimeIndex([on_clock_of(first, start) for start in table["start"]])
    early = (starts > first) & (starts < min(first + pd.Timedelta(days=2), study.profiles.end))
    jumps = np.abs(np.diff(table["eta"], prepend=0)) * early
    return starts[jumps.argmax()] if jumps.any() else None
