"""`monte_carlo`: many random days, the same for every control."""

import math
import os
from collections.abc import Mapping
from typing import Any

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.clock import Duration
from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.evaluation.batches import Batching, run_batches
from vvc_fast.evaluation.days import Sums, checkpoint_of_days
from vvc_fast.evaluation.fingerprint import fingerprint, later_digests, of_later_stages, of_ratings
from vvc_fast.evaluation.installations import InstallationsJob, checked_installations, with_installations
from vvc_fast.evaluation.monte_carlo.job import MonteCarloJob
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult, summarise
from vvc_fast.evaluation.weeks_of_days import WeeksOfDays
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.artefacts import warn_of_cold_start
from vvc_fast.simulation.loading import warn_of_overloads
from vvc_fast.simulation.setup import DEFAULT, LoopOptions, prepare
from vvc_fast.simulation.weeks import warn_of_short_week
from vvc_fast.uncertainty.model import ErrorModel, Uncertainty, error_model

DAYS, MAX_DAYS = 1000, 5_000_000
_MAX_RATES = 50_000_000
# Each day in progress holds a count of 4 bytes for every rate, so many cores must not multiply a large study's memory.
_MAX_COUNTS_AT_ONCE = 1_000_000_000
# A multiple of the days that fit in a SIMD register, on any processor.
_CLUSTER_CHUNK_DAYS = 16


def monte_carlo(
    feeder: Feeder,
    profiles: Profiles,
    uncertainty: Uncertainty,
    controls: Mapping[str, Control],
    *,
    days: int = DAYS,
    installations: int | None = None,
    seed: int = DEFAULT.seed,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    criterion: str | None = DEFAULT.criterion,
    vm_min_pu: float | None = DEFAULT.vm_min_pu,
    vm_max_pu: float | None = DEFAULT.vm_max_pu,
    interval: Duration | None = DEFAULT.interval,
    step_s: float | None = DEFAULT.step_s,
    settled: bool = DEFAULT.settled,
    tolerance_pu: float | None = DEFAULT.tolerance_pu,
    mode: str = DEFAULT.mode,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    chunk_days: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> MonteCarloResult:
    """Simulate several controls in the closed loop on the same random days.

    A day spans the forecast, whatever its length, and its values are drawn every second. Day k depends only on `seed`
    and k, so threads, workers and chunks do not change the result.

    Parameters
    ----------
    feeder : Feeder
        The network and its inverters.
    profiles : Profiles
        The forecast of load and PV, around which the days are drawn.
    uncertainty : Gaussian, Historical or Hindsight
        The model of the forecast's errors.
    controls : mapping of str to Schedule or baseline
        The controls to compare, by name.
    days : int
        The number of random days.
    installations : int, optional
        Also runs all days for so many installations, in each of which every inverter keeps its measurement error.
        Each takes as long as the study itself, whose own tables draw the errors anew each day.
    seed : int
        Seeds the days and the measurement errors.
    protection, imperfections, criterion, vm_min_pu, vm_max_pu, interval, step_s, settled, tolerance_pu
        As in `simulate`.
    mode : {"dynamic", "quasi_static"}
        As in `simulate`. A quasi-static day is drawn and solved every minute, so it is another day than the dynamic
        one with the same seed.
    checkpoint : path, optional
        A folder for finished chunks of days. The same call resumes from it; a changed study is refused.
    threads : int, optional
        The most threads that this process computes with meanwhile. All cores by default.
    chunk_days : int, optional
        The days in one unit of work and of saving. By default enough to keep all threads busy, as memory allows.
    client : distributed.Client, optional
        A Dask cluster to run on, in place of the local cores.
    progress : bool
        Shows a progress bar on standard error.

    Returns
    -------
    MonteCarloResult
        The metrics of each day, and their statistics and violation rates with confidence intervals.

    Examples
    --------
    >>> import pandapower.networks
    >>> import pandas as pd
    >>> import vvc_fast as vvc
    >>> net = pandapower.networks.create_kerber_landnetz_freileitung_1()
    >>> feeder = vvc.Feeder.from_pandapower(net).with_pv(kw=13, rating_factor=1.1)
    >>> one = pd.Series(1.0, pd.date_range("2025-06-21 12:00", periods=2, freq="5min"))
    >>> profiles = vvc.Profiles(sgen_p_pu=0.8 * one, load_p_pu=0.1 * one)
    >>> curve = vvc.VoltVarCurve(v_pu=[1.03, 1.05], q_pu=[0, -0.6], response_time_s=10)
    >>> controls = {"none": vvc.NoControl(), "curve": curve}
    >>> errors = vvc.Gaussian(pv_common=0.01)
    >>> study = vvc.monte_carlo(feeder, profiles, errors, controls, days=8, protection=None, settled=True)
    >>> study.summary["worst_violation_rate"].round(2).to_dict()
    {'none': 1.0, 'curve': 0.0}
    """
    arguments = dict(locals())
    own = ("feeder", "profiles", "uncertainty", "controls", "days", "installations")
    options = LoopOptions.pick(arguments, besides=(*own, *Batching.names()))
    batching, grid = Batching.pick(arguments, besides=(*own, *LoopOptions.names())), grid_of(feeder)
    errors = error_model(uncertainty, grid)
    result = run_days(grid, match(grid, profiles), errors, controls, days, options, batching, installations)
    warn_of_short_week(criterion, result.weeks)
    return result


def run_days(
    grid: Grid,
    signals: Signals,
    errors: ErrorModel,
    controls: Mapping[str, Control],
    days: int,
    options: LoopOptions,
    batching: Batching,
    installations: int | None = None,
) -> MonteCarloResult:
    if not isinstance(controls, Mapping) or not controls or not all(isinstance(name, str) for name in controls):
        raise InputError('controls must map names to controls, such as {"static": StaticVoltVar()}')
    checked = {name: checked_control(f"control {name!r}", control) for name, control in controls.items()}
    days = checks.whole_number("days", days, at_least=1, at_most=MAX_DAYS)
    setup = prepare(grid, signals, checked.values(), options.for_random_days())
    installations = checked_installations(installations, options.imperfections)
    cells = len(checked) * len(setup.interval_steps) * (len(grid.watched) + len(setup.places)) * 2
    if cells > _MAX_RATES:
        raise InputError(
            f"there would be {cells:,} rates of violation, with and without trips, and the limit is {_MAX_RATES:,}; "
            "shorten the span, or use fewer controls or watched buses"
        )
    chunk_days = _chunk_days(batching, options, cells)
    laws = {name: setup.law(f"control {name!r}", control) for name, control in checked.items()}
    for name, law in laws.items():
        if not setup.oscillates(checked[name]):
            warn_of_cold_start(f"control {name!r}", setup, signals, law)
    day_model = errors.sampler(signals, setup.edges_ms).day_model()
    networks = [topology.description for _, _, topology in setup.run.topologies]
    job = MonteCarloJob(setup.settings, networks, day_model, list(laws.values()), setup.units)
    store, sums = None, Sums(days, len(laws), WeeksOfDays(setup, days, len(laws)))
    if batching.checkpoint is not None:
        digests = fingerprint(setup, day_model, checked)
        stages, later = of_later_stages(setup), later_digests(setup)
        store = checkpoint_of_days(batching.checkpoint, digests, of_ratings(setup), stages=stages, later=later)
    edges = [*range(0, days, chunk_days), days]
    run_batches(job, edges, store, sums.take, batching, f"Monte Carlo, {days:,} days")
    sums.warn_of_divergence()
    settings: dict[str, Any] = {"seed": int(options.seed), "uncertainty": errors.settings}
    if day_model.replay and errors.settings["model"] == "historical":
        settings["past_days"] = min(map(len, day_model.replay.blocks))
    result = summarise(setup, checked, sums, settings)
    for name, loading in result.loading.groupby("control", sort=False):
        warn_of_overloads(f"control {name!r}", grid, loading)
    if installations is None:
        return result
    of_each = InstallationsJob(setup, len(laws), job.of_installation, edges, settings.get("past_days", math.inf))
    return with_installations(result, checked, of_each, installations, store, batching)


def _chunk_days(batching: Batching, options: LoopOptions, cells: int) -> int:
    """By default each local thread gets two SIMD registers of days. A tolerance doubles the days in a register."""
    if batching.chunk_days is not None:
        return checks.whole_number("chunk_days", batching.chunk_days, at_least=1)
    if batching.client is not None:
        return _CLUSTER_CHUNK_DAYS
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    lanes = _core.simd_lanes() * (1 if options.tolerance_pu is None else 2)
    registers = 2 * (checks.thread_count(batching.threads) or cores)
    return min(registers, max(_MAX_COUNTS_AT_ONCE // (cells * lanes), 1)) * lanes
