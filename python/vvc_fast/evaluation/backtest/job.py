"""A backtest as data, of which any process can run a few days."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vvc_fast.common.clock import MILLISECOND
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.baselines import NoControl
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.evaluation.backtest.record import Day, mean_day, only
from vvc_fast.evaluation.checkpoint import Chunk
from vvc_fast.evaluation.days import Sums, chunk_of
from vvc_fast.evaluation.installations import in_installation
from vvc_fast.exceptions import InputError, VvcError, collected_warnings
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles, Tables, profiles_from
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import moments
from vvc_fast.simulation.artefacts import warn_of_cold_start, warn_of_held_rows
from vvc_fast.simulation.bare_run import run_bare
from vvc_fast.simulation.setup import LoopOptions, Setup, prepare
from vvc_fast.uncertainty.historical import Historical

Designer: TypeAlias = Callable[[Feeder, Profiles, Historical], Control]

_DAY_MS = 86_400_000
_KEPT: Final = ("totals", "counts", "breaches", "inverters", "regulators", "means")


@dataclass(frozen=True)
class BacktestChunk:
    arrays: Chunk
    """Its last control is the reference: no control and no protection."""
    schedules: dict[tuple[str, int], Schedule]
    """By the control's name and the number of the day that it was designed for."""
    notices: list[str]
    others: dict[str, str]
    """The `repr` of each design for its first day that is no schedule."""


@dataclass(frozen=True)
class BacktestJob:
    feeder: Feeder
    planned: Feeder
    """The feeder as the designs know it."""
    record: Tables
    forecast: Tables | None
    days: list[Day]
    controls: Mapping[str, Control | Designer]
    options: LoopOptions
    designed: Mapping[tuple[str, int], Schedule] = field(default_factory=dict)
    """The schedules that are made already, as in `BacktestChunk`."""
    installation: int | None = None
    """With one, all days have its measurement errors, and the reference is left out."""

    def inputs(self, day: Day) -> tuple[Profiles, Historical]:
        """All that a design may know of a day: its forecast, and the days before it."""
        past, known = only(self.record, day.history_start, day.start), None
        if self.forecast is None:
            forecast = mean_day(past, day)
        else:
            forecast = profiles_from(only(self.forecast, day.start, day.end))
            if self.forecast.start <= day.history_start:
                known = profiles_from(only(self.forecast, day.history_start, day.start))
        return forecast, Historical(profiles_from(past), past_forecasts=known, whole_days=True)

    def design(self, number: int, first: int) -> dict[str, Control]:
        """The designs for the day of that `number`, from the history of the `first` day that they serve."""
        day, history_of = self.days[number], self.days[first]
        made: dict[str, Control] = {}
        for name, control in self.controls.items():
            if (name, number) in self.designed:
                made[name] = self.designed[name, number]
            elif not isinstance(control, Control):
                forecast, past = self.inputs(history_of)
                if day != history_of:
                    forecast = mean_day(only(self.record, history_of.history_start, history_of.start), day)
                try:
                    made[name] = checked_control(f"what {name!r} returns", control(self.planned, forecast, past))
                except VvcError as error:
                    raise type(error)(f"designing {name!r} for {day.date}: {error}") from None
        return made

    def run(self, days: range, report: Callable[[float], None]) -> BacktestChunk:
        """The designs are made for the first of these days, and serve the others."""
        sums = Sums(len(days), len(self.controls) + (self.installation is None), recorded=True)
        schedules: dict[tuple[str, int], Schedule] = {}
        with collected_warnings() as notices:
            by_length = {}
            for row, number in enumerate(days):
                day = self.days[number]
                # A day on which the clocks change needs windows of its own.
                if (length := day.end - day.start) not in by_length:
                    by_length[length] = made = self.design(number, days.start)
                    schedules |= {(name, number): one for name, one in made.items() if isinstance(one, Schedule)}
                sums.take(range(row, row + 1), self._simulate(number, {**self.controls, **by_length[length]}))
                report(row + 1)
        first = next(iter(by_length.values()))
        others = {name: repr(one) for name, one in first.items() if not isinstance(one, Schedule)}
        return BacktestChunk(sums.as_chunk(), schedules, list(dict.fromkeys(notices)), others)

    def of_installation(self, installation: int, days: range) -> Chunk:
        return replace(self, installation=installation).run(days, lambda _: None).arrays

    def setup_of(self, day: Day, controls: Mapping[str, object]) -> tuple[Setup, Signals]:
        grid = grid_of(self.feeder)
        signals = match(grid, profiles_from(replace(self.record, start=day.start, end=day.end)))
        return prepare(grid, signals, controls.values(), self.options), signals

    def _simulate(self, number: int, controls: Mapping[str, object]) -> Chunk:
        day = self.days[number]
        setup, signals = self.setup_of(day, controls)
        laws = {name: setup.law(f"control {name!r}", _moved(control, day)) for name, control in controls.items()}
        if self.installation is None:
            reference = replace(setup, settings={**setup.settings, "protection": None})
            runs = [*((setup, law) for law in laws.values()), (reference, setup.law("", NoControl()))]
        else:
            installed = replace(setup, settings=in_installation(setup.settings, self.installation))
            runs = [(installed, law) for law in laws.values()]
        # These threads only wait for the core, which keeps the thread limit itself.
        with ThreadPoolExecutor() as pool:
            details = list(
                pool.map(lambda run: run_bare(run[0], signals, run[1], setup.steps, self.options.settled, number), runs)
            )
        for (name, law), one in zip(laws.items(), details, strict=False):
            if one["totals"]["trips"] and not number and self.installation is None:
                warn_of_cold_start(f"control {name!r}", setup, signals, law, number)
                warn_of_held_rows(f"control {name!r}", setup, signals, law, one["totals"], number)
        batch = {name: np.array([one[name] for one in details]) for name in _KEPT}
        solved = np.array([totals["diverged_step"] is None for totals in batch["totals"]])[:, None, None]
        batch["moments"] = _moments_by_clock(setup, signals, batch["counts"], solved)
        batch["breach_moments"] = _moments_by_clock(setup, signals, batch["breaches"], solved)
        return chunk_of(batch, 1, setup.units)


def _moved(control: object, day: Day) -> Control:
    """A schedule that does not cover this day is shifted to start with it."""
    if isinstance(control, Schedule) and not windows_of(control).timeless:
        first, last = control.table["start"].iloc[0], control.table["end"].iloc[-1]
        if first.tz_localize(None) > day.start.tz_localize(None) or last.tz_localize(None) < day.end.tz_localize(None):
            return control.starting_at(day.start)
    return checked_control("each control", control)


def _moments_by_clock(
    setup: Setup, signals: Signals, counts: NDArray[np.uint32], solved: NDArray[np.bool_]
) -> NDArray[np.uint64]:
    """A day's counts and their squares by time of day. Of an hour that the clock repeats, the worse counts."""
    interval_ms = int(setup.edges_ms[1])
    if _DAY_MS % interval_ms:
        raise InputError("a backtest needs an interval that divides the day")
    clock = moments(signals, setup.edges_ms[:-1]).tz_localize(None)
    slots = ((clock - clock.normalize()) // MILLISECOND // interval_ms).to_numpy()
    own = counts.reshape(len(counts), len(slots), -1).astype(np.uint64) * solved
    by_slot = np.zeros((len(counts), _DAY_MS // interval_ms, own.shape[2]), dtype=np.uint64)
    for interval, slot in enumerate(slots):
        np.maximum(by_slot[:, slot], own[:, interval], out=by_slot[:, slot])
    return np.stack([by_slot, by_slot**2], axis=-1).ravel()
