"""Cuts a span into intervals, windows and switching states."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import MILLISECOND, offset_ms, show, warn_of_mixed_zones
from vvc_fast.exceptions import InputError, counted, warn
from vvc_fast.network.grid import Grid
from vvc_fast.network.solver.topology import Topology
from vvc_fast.profiles.signals import Signals

MAX_PERIODS = 200_000


def edges_ms(signals: Signals, length_ms: int) -> Ints:
    """The bounds of periods counted from the full hour at or before the start; the outer two may be short."""
    if signals.duration_ms // length_ms > MAX_PERIODS:
        raise InputError(f"the span holds over {MAX_PERIODS:,} intervals, the limit; make them longer")
    clock = signals.start.tz_localize(None)
    past_the_hour_ms = int((clock - clock.floor("h")) / MILLISECOND)
    inner = np.arange(length_ms - past_the_hour_ms % length_ms, signals.duration_ms, length_ms)
    return np.concatenate([[0], inner, [signals.duration_ms]]).astype(np.int64)


def moments(signals: Signals, times_ms: Ints) -> pd.DatetimeIndex:
    return signals.start + pd.to_timedelta(times_ms, unit="ms")


def topology_starts_ms(grid: Grid, signals: Signals) -> Ints:
    """When each of the grid's topologies begins; one that began before the span begins at zero."""
    for first in grid.change_times[:1]:
        if isinstance(first, pd.Timedelta) and offset_ms(signals.start, first) < 0:
            warn(
                f"a change with only a time of day is on the first day, which is before the start, "
                f"{show(signals.start)}, so it holds throughout; give it a date if a later day is meant"
            )
        elif isinstance(first, pd.Timestamp) and first.tz is not None:
            warn_of_mixed_zones({"the changes": first, "the profiles": signals.start})
    starts = np.array([0, *(max(offset_ms(signals.start, moment), 0) for moment in grid.change_times)])
    if starts[-1] >= signals.duration_ms:
        end = signals.start + signals.duration_ms * MILLISECOND
        late = counted("change", (starts >= signals.duration_ms).sum())
        warn(f"{late} would come after the end, {show(end)}, and so do nothing")
    return starts


def topology_batches(
    grid: Grid, signals: Signals, times_ms: Ints, most: int
) -> Iterator[tuple[Topology, Ints, Floats]]:
    """Runs of at most `most` times in one switching state: the state, their positions and their channels."""
    topologies, ceilings = span_at(topology_starts_ms(grid, signals), times_ms), grid.ceilings()
    cuts = np.union1d(np.flatnonzero(np.diff(topologies)) + 1, np.arange(most, len(times_ms), most))
    for batch in np.split(np.arange(len(times_ms)), cuts):
        yield grid.topologies[topologies[batch[0]]], batch, np.minimum(signals.at(times_ms[batch]), ceilings)


def span_at(starts_ms: Ints, times_ms: Ints | int) -> Ints:
    return np.asarray(np.searchsorted(starts_ms, times_ms, side="right") - 1)
