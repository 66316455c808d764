"""A quick look at a study without control: its peaks and its range of voltages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Ints
from vvc_fast.profiles.timeline import moments, stage_batches
from vvc_fast.study.study import Study

_MOST_TOTALS = 200_000
_MOST_VALUES = 10_000_000
_AT_ONCE = 1_000


@dataclass(frozen=True)
class Survey:
    peak_load_kw: float
    peak_pv_kw: float
    instants: int
    lowest: tuple[float, int | str, pd.Timestamp] | None
    """The voltage, its bus and its time; None if no instant has a solution."""
    highest: tuple[float, int | str, pd.Timestamp] | None
    diverged: pd.DatetimeIndex
    telling_buses: list[int | str]
    """The inverters' buses with the highest and the lowest voltage; if they are one, a typical one too.
    An unbalanced feeder adds the highest of each other phase."""


def survey(study: Study) -> Survey:
    """Solves evenly spaced instants, and those of the most load and the most export."""
    grid, signals = study.grid, study.signals
    fine_ms = signals.own_times(0, signals.duration_ms, _MOST_TOTALS)
    load_kw, pv_kw = (1000 * signals.weighted_sum(grid.power_weights(kind), fine_ms) for kind in ("load", "sgen"))
    by_import = np.argsort(load_kw - pv_kw)
    even_ms = signals.own_times(
        0, signals.duration_ms, max(_MOST_VALUES // (len(grid.buses) + len(signals.constants)), 100)
    )
    times_ms = np.union1d(even_ms, fine_ms[np.concatenate([by_import[:50], by_import[-50:]])])
    vm_pu = np.concatenate(
        [stage.voltages(channels).T for stage, _, channels in stage_batches(grid, signals, times_ms, _AT_ONCE)]
    )
    times, ids = moments(signals, times_ms), grid.buses.ids.tolist()

    def extreme(rows: Ints, sign: float) -> tuple[float, int | str, pd.Timestamp] | None:
        values = vm_pu[:, rows]
        if np.isnan(values).all():
            return None
        instant, column = divmod(int(np.nanargmax(sign * values)), len(rows))
        return float(values[instant, column]), ids[rows[column]], times[instant]

    rows = grid.inverters.bus_rows
    swings = np.fmax.reduce(vm_pu[:, rows]) - np.fmin.reduce(vm_pu[:, rows])
    telling = [found[1] for sign in (1, -1) if (found := extreme(rows, sign))]
    telling.append(ids[rows[np.argsort(swings)[len(rows) // 2]]])
    telling = list(dict.fromkeys(telling))[:2]
    if phasing := grid.network.phasing:
        conductors = np.array(phasing.conductors)[grid.watched_rows]
        usual = (
            pd.Series(conductors)
            .value_counts()
            .index[:3]
            .difference([phasing.conductors[ids.index(bus)] for bus in telling])
        )
        telling += [found[1] for name in usual if (found := extreme(grid.watched_rows[conductors == name], 1))]
    return Survey(
        peak_load_kw=float(load_kw.max()),
        peak_pv_kw=float(pv_kw.max()),
        instants=len(times),
        lowest=extreme(grid.watched_rows, -1),
        highest=extreme(grid.watched_rows, 1),
        diverged=times[np.isnan(vm_pu).all(axis=1)],
        telling_buses=telling,
    )
