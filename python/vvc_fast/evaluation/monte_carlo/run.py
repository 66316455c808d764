"""`monte_carlo`: many random days, the same for every control."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments
from vvc_fast.common.arrays import Bools
from vvc_fast.common.clock import Duration
from vvc_fast.common.progress import progress_bar
from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.evaluation import cluster
from vvc_fast.evaluation.checkpoint import Checkpoint
from vvc_fast.evaluation.days import DIVERGED, Chunk, Sums
from vvc_fast.evaluation.fingerprint import fingerprint, of_ratings
from vvc_fast.evaluation.monte_carlo.job import Job
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult, summarise
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.artefacts import warn_of_cold_start
from vvc_fast.simulation.setup import DEFAULT, MOST_COUNTERS, LoopOptions, prepare
from vvc_fast.uncertainty.model import ErrorModel, Uncertainty, error_model

DAYS, MOST_DAYS = 1000, 5_000_000
# A multiple of every register width.
_CLUSTER_CHUNK_DAYS = 16


@dataclass(frozen=True, kw_only=True)
class Batching(Arguments):
    """Where and in what pieces the days are run, which changes no result."""

    checkpoint: PathLike | None = None
    threads: int | None = None
    chunk_days: int | None = None
    client: Any = None
    progress: bool = False


def monte_carlo(
    feeder: Feeder,
    profiles: Profiles,
    uncertainty: Uncertainty,
    controls: Mapping[str, Control],
    *,
    days: int = DAYS,
    seed: int = DEFAULT.seed,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    vm_min_pu: float | None = DEFAULT.vm_min_pu,
    vm_max_pu: float | None = DEFAULT.vm_max_pu,
    interval: Duration | None = DEFAULT.interval,
    step_s: float | None = DEFAULT.step_s,
    settled: bool = DEFAULT.settled,
    tolerance_pu: float | None = DEFAULT.tolerance_pu,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    chunk_days: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> MonteCarloResult:
    """Simulates every control on random days drawn at 1 s around the forecast `profiles`.

    A day spans the profiles. Day k depends only on `seed` and k, so threads, workers and chunks do
    not change the result.

    Parameters
    ----------
    controls
        Schedules and baselines by name.
    checkpoint
        A folder for finished chunks. The same call resumes from it; a changed study is refused.
    threads
        All local cores by default.
    chunk_days
        Days in one unit of work and of saving.
    client
        A ``distributed.Client`` to run on, in place of the local cores.

    The other options are those of `simulate`.
    """
    options, batching, grid = LoopOptions.pick(locals()), Batching.pick(locals()), grid_of(feeder)
    errors = error_model(uncertainty, grid)
    return run_days(grid, match(grid, profiles), errors, controls, days, options, batching)


def run_days(
    grid: Grid,
    signals: Signals,
    errors: ErrorModel,
    controls: Mapping[str, Control],
    days: int,
    options: LoopOptions,
    batching: Batching,
) -> MonteCarloResult:
    checkpoint, chunk_days, client = batching.checkpoint, batching.chunk_days, batching.client
    if not isinstance(controls, Mapping) or not controls or not all(isinstance(name, str) for name in controls):
        raise InputError('controls must map names to controls, such as {"static": StaticVoltVar()}')
    checked = {name: checked_control(f"control {name!r}", control) for name, control in controls.items()}
    days, workers = (
        checks.whole_number("days", days, at_least=1, at_most=MOST_DAYS),
        checks.thread_count(batching.threads),
    )
    if client is not None:
        cluster.checked_client(client)
    if chunk_days is None:
        registers = 2 * (workers or _usable_cores())
        lanes = _core.simd_lanes() * (1 if options.tolerance_pu is None else 2)
        chunk_days = registers * lanes if client is None else _CLUSTER_CHUNK_DAYS
    chunk_days = checks.whole_number("chunk_days", chunk_days, at_least=1)
    setup = prepare(grid, signals, checked.values(), options)
    cells = len(checked) * len(setup.interval_steps) * len(grid.watched) * 2
    if cells > MOST_COUNTERS // 10:
        raise InputError(
            f"there would be {cells:,} violation rates, and the limit is {MOST_COUNTERS // 10:,}; "
            "shorten the span, or use fewer controls or watched buses"
        )
    laws = {name: setup.law(f"control {name!r}", control) for name, control in checked.items()}
    for name, law in laws.items():
        if not setup.oscillates(checked[name]):
            warn_of_cold_start(f"control {name!r}", setup, signals, law)
    day_model = errors.sampler(signals, setup.edges_ms).day_model()
    networks = [stage.description for _, _, stage in setup.run.stages]
    job = Job(setup.settings, networks, day_model, list(laws.values()), setup.units)
    store = (
        None if checkpoint is None else Checkpoint(checkpoint, fingerprint(setup, day_model, laws), of_ratings(setup))
    )

    sums = Sums(days, len(laws))
    for chunk in store.saved(days) if store else ():
        sums.take(chunk)
    missing, finished = _missing(sums.done, chunk_days), int(sums.done.sum())
    with progress_bar(f"Monte Carlo, {days:,} days", days, batching.progress) as report:
        if client is None:
            chunks = _run_here(job, missing, workers, lambda more: report(finished + more))
        else:
            chunks = cluster.run_chunks(client, job, missing)
        for chunk in chunks:
            if store:
                store.save(chunk)
            sums.take(chunk)
            finished += len(chunk.days)
            report(finished)
    if len(diverged := np.flatnonzero(~np.isnan(sums.rows[:, :, DIVERGED]).all(axis=1))):
        warn(
            f"the power flow diverged on {len(diverged):,} of {days:,} days ({name_some(diverged)}); they are "
            "marked in the table and left out of the statistics, which are therefore too favourable"
        )
    settings: dict[str, Any] = {"seed": int(options.seed), "uncertainty": errors.settings}
    if (replay := day_model.replay) and replay.whole_days:
        settings["past_days"] = min(map(len, replay.blocks))
    return summarise(setup, checked, sums, settings)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _missing(done: Bools, chunk_days: int) -> list[range]:
    gaps = np.flatnonzero(np.diff(done, prepend=True, append=True)).reshape(-1, 2).tolist()
    return [range(day, min(day + chunk_days, stop)) for start, stop in gaps for day in range(start, stop, chunk_days)]


def _run_here(job: Job, chunks: list[range], threads: int, report: Callable[[float], None]) -> Iterator[Chunk]:
    for days in chunks:
        yield job.run(days, threads, lambda steps: report(steps / job.units.steps))
