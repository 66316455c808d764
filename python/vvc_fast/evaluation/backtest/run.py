"""`backtest`: the proof on recorded history."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from vvc_fast.common.arguments import Arguments
from vvc_fast.common.clock import MILLISECOND, Duration, duration_ms, on_clock_of, show
from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.job import BacktestChunk, BacktestJob, Designer
from vvc_fast.evaluation.backtest.record import days_to_test, with_gaps
from vvc_fast.evaluation.backtest.result import BacktestResult, summarise_backtest
from vvc_fast.evaluation.backtest.store import BacktestCheckpoint
from vvc_fast.evaluation.batches import Batching, run_batches
from vvc_fast.evaluation.days import Sums
from vvc_fast.evaluation.installations import InstallationsJob, checked_installations, with_installations
from vvc_fast.evaluation.weeks_of_days import WeeksOfDays
from vvc_fast.exceptions import InputError, collected_warnings, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.profiles import Profiles, tables_of
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.quasi_static import step_for_rows
from vvc_fast.simulation.setup import DEFAULT as LOOP
from vvc_fast.simulation.setup import LoopOptions, Setup, prepare
from vvc_fast.simulation.weeks import warn_of_short_week

_DAY = pd.Timedelta(days=1)


def _whole_days(name: str, value: object) -> int:
    days, rest = divmod(duration_ms(name, value), _DAY // MILLISECOND)
    if rest or not days:
        raise InputError(f'{name} must be a whole number of days, such as "21D", not {value!r}')
    return int(days)


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(Arguments):
    """See `backtest` for their meaning. Their defaults stand only here."""

    history: Duration = "21D"
    renew: Duration = "1D"
    max_gap: Duration = "1h"
    installations: int | None = None

    def __post_init__(self) -> None:
        _whole_days("history", self.history), _whole_days("renew", self.renew), duration_ms("max_gap", self.max_gap)


DEFAULT = BacktestOptions()


def backtest(
    feeder: Feeder,
    profiles: Profiles,
    controls: Mapping[str, Control | Designer],
    *,
    history: Duration = DEFAULT.history,
    forecast: Profiles | None = None,
    renew: Duration = DEFAULT.renew,
    max_gap: Duration = DEFAULT.max_gap,
    installations: int | None = DEFAULT.installations,
    seed: int = LOOP.seed,
    protection: Protection | None = LOOP.protection,
    imperfections: Imperfections | None = LOOP.imperfections,
    criterion: str | None = LOOP.criterion,
    vm_min_pu: float | None = LOOP.vm_min_pu,
    vm_max_pu: float | None = LOOP.vm_max_pu,
    interval: Duration | None = LOOP.interval,
    step_s: float | None = LOOP.step_s,
    settled: bool = LOOP.settled,
    tolerance_pu: float | None = LOOP.tolerance_pu,
    mode: str = LOOP.mode,
    checkpoint: PathLike | None = None,
    client: Any = None,
    progress: bool = False,
) -> BacktestResult:
    """For each recorded day, design from the days before it and simulate the day itself.

    Parameters
    ----------
    feeder : Feeder
        The network and its inverters.
    profiles : Profiles
        Recorded load and PV: the first history, and at least one whole day after it.
    controls : mapping of str to Schedule, baseline or callable
        The controls to compare, by name. A function such as `tune_gains` is called as
        ``f(feeder, forecast, Historical(past))`` and returns a control; `functools.partial` gives it options, such
        as the `protection` and `imperfections` to tune for. No row of the day itself or of a later one reaches it.
    history : str, float or timedelta
        The whole days before each day that its design learns from. The first days of the profiles serve only for that.
    forecast : Profiles, optional
        Your own forecasts, in place of the half-hourly mean of the history. If they cover the history too, only
        their true errors count.
    renew : str, float or timedelta
        How many whole days a design serves.
    max_gap : str, float or timedelta
        A day with no row for longer than this, and than three rows, is skipped with a warning and not learned from.
    installations : int, optional
        As in `monte_carlo`. All installations get the same designs.
    seed : int
        Seeds the measurement errors.
    protection, imperfections, criterion, vm_min_pu, vm_max_pu, interval, step_s, settled, tolerance_pu, mode
        As in `simulate`.
    checkpoint, client, progress
        As in `monte_carlo`.

    Returns
    -------
    BacktestResult
        The metrics of each day, their statistics, and the schedules that were designed.

    Examples
    --------
    >>> import pandapower.networks
    >>> import pandas as pd
    >>> import vvc_fast as vvc
    >>> net = pandapower.networks.create_kerber_landnetz_freileitung_1()
    >>> feeder = vvc.Feeder.from_pandapower(net).with_pv(kw=13, rating_factor=1.1)
    >>> one = pd.Series(1.0, pd.date_range("2025-06-01", periods=4 * 24, freq="1h"))
    >>> record = vvc.Profiles(sgen_p_pu=0.8 * one * (one.index.hour == 12), load_p_pu=0.1 * one)
    >>> curve = vvc.VoltVarCurve(v_pu=[1.03, 1.05], q_pu=[0, -0.6], response_time_s=10)
    >>> test = vvc.backtest(feeder, record, {"curve": curve}, history="2D", step_s=1, protection=None)
    >>> test.table["date"].tolist()
    ['2025-06-03', '2025-06-04']
    """
    loop = LoopOptions.pick(
        locals(), besides=("feeder", "profiles", "controls", "forecast", *BacktestOptions.names(), *Batching.names())
    )
    options = BacktestOptions(history=history, renew=renew, max_gap=max_gap, installations=installations)
    plan = BacktestPlan(feeder, feeder, profiles, forecast, options, loop)
    result, _ = plan.run(
        controls, Batching(checkpoint=checkpoint, client=client, progress=progress), with_reference=False
    )
    warn_of_short_week(criterion, result.weeks)
    return result


class BacktestPlan:
    """The checked inputs of a backtest and the days to test. `run` does the work."""

    def __init__(
        self,
        feeder: Feeder,
        planned: Feeder,
        profiles: Profiles,
        forecast: Profiles | None,
        options: BacktestOptions,
        loop: LoopOptions,
    ) -> None:
        grid, self._options = grid_of(feeder), options
        self._installations = checked_installations(options.installations, loop.imperfections)
        if any(isinstance(moment, pd.Timedelta) for moment in grid.change_times):
            raise InputError("in a backtest each change needs a date, since a time of day alone would not say which")
        record = with_gaps(tables_of(profiles), duration_ms("max_gap", options.max_gap) * MILLISECOND)
        days, self._skipped = days_to_test(record, _whole_days("history", options.history))
        own = None if forecast is None else tables_of(forecast, "forecast")
        if own is not None:
            if (own.start.tz is None) != (record.start.tz is None):
                raise InputError("give a time zone to both the profiles and the forecast, or to neither")
            if own.start > days[0].start or own.end < days[-1].end:
                raise InputError(
                    f"the forecast runs from {show(own.start)} to {show(own.end)} and must cover the days to test, "
                    f"{days[0].date} to {days[-1].date}"
                )
        if loop.is_quasi_static:
            # All days need the same step, since their counts of steps are added up.
            frames = (one.frame for one in record.series.values())
            rows_ms = [((frame.index - days[0].start) // MILLISECOND).to_numpy() for frame in frames]
            loop = replace(loop, row_ms=step_for_rows(rows_ms))
        self.job = BacktestJob(feeder, planned, record, own, days, {}, loop)

    def _renewals(self) -> list[int]:
        """The numbers of the days that get a new design, and lastly the number of days."""
        days, span, firsts = self.job.days, _whole_days("renew", self._options.renew), [0]
        for number, day in enumerate(days):
            if (day.start.date() - days[firsts[-1]].start.date()).days >= span:
                firsts.append(number)
        return [*firsts, len(days)]

    def _usual_day(self, controls: Mapping[str, object]) -> Setup:
        """The intervals of a day of 24 hours, which the rates are reported on."""
        grid, start = grid_of(self.job.feeder), self.job.days[0].start
        start = start if start + _DAY == on_clock_of(start, start.tz_localize(None) + _DAY) else start.tz_localize(None)
        signals = Signals(start, _DAY // MILLISECOND, grid.devices.defaults, [])
        with collected_warnings():
            return prepare(grid, signals, controls.values(), self.job.options)

    def run(
        self, controls: Mapping[str, Control | Designer], batching: Batching, *, with_reference: bool
    ) -> tuple[BacktestResult, Setup]:
        named = isinstance(controls, Mapping) and controls and all(isinstance(name, str) for name in controls)
        if not named or not all(
            isinstance(one, Control) or (callable(one) and not isinstance(one, type)) for one in controls.values()
        ):
            raise InputError('controls must map names to controls or functions, such as {"tuned": tune_gains}')
        job, edges, store = replace(self.job, controls=dict(controls)), self._renewals(), None
        days, usual_day, chunks = job.days, self._usual_day(controls), {}
        if batching.checkpoint is not None:
            store = BacktestCheckpoint(batching.checkpoint, job, usual_day, edges)
        sums = Sums(len(days), len(controls) + 1, WeeksOfDays(usual_day, len(days), len(controls) + 1), recorded=True)

        def take(numbers: range, chunk: BacktestChunk) -> None:
            sums.take(numbers, chunk.arrays)
            chunks[numbers.start] = replace(chunk, arrays={})

        run_batches(job, edges, store, take, batching, f"backtest, {len(days):,} days")
        _warn_once_of_each_kind([notice for first in sorted(chunks) for notice in chunks[first].notices])
        sums.warn_of_divergence(lambda number: days[number].date)
        schedules: dict[str, dict[str, Schedule]] = defaultdict(dict)
        for first in sorted(chunks):
            for (name, number), schedule in chunks[first].schedules.items():
                schedules[name][days[number].date] = schedule
        stand_ins = {
            name: next(iter(schedules[name].values())) if name in schedules else one for name, one in controls.items()
        }
        settings = {
            "history": _whole_days("history", self._options.history),
            "renew": _whole_days("renew", self._options.renew),
            "first": days[0].date,
            "last": days[-1].date,
            "skipped": self._skipped,
            "own_forecast": job.forecast is not None,
            "seed": int(job.options.seed),
        }
        setup = self._usual_day(stand_ins)
        result = summarise_backtest(setup, days, stand_ins, dict(schedules), sums, settings, with_reference)
        if self._installations is None:
            return result, setup
        job = replace(job, designed={key: one for chunk in chunks.values() for key, one in chunk.schedules.items()})
        of_each = InstallationsJob(setup, len(controls), job.of_installation, edges, recorded=True)
        of_days = store.of_days if store else None
        return with_installations(result, stand_ins, of_each, self._installations, of_days, batching), setup


def _warn_once_of_each_kind(notices: list[str]) -> None:
    """Most notices recur on each day with other numbers, so those that differ only in numbers count as one."""
    kinds = defaultdict(list)
    for notice in notices:
        kinds[re.sub(r"-?[\d.,:]*\d", "", notice)[:70]].append(notice)
    for first, *others in kinds.values():
        more = len(set(others) - {first})
        warn(first + (f" (and {more} like it on other days)" if more else ""))
