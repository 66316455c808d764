"""Notices profiles that stray far more than a schedule's uncertainty model allowed for."""

import numpy as np

from vvc_fast.common.clock import MILLISECOND, offset_ms
from vvc_fast.control.schedule import Schedule
from vvc_fast.exceptions import warn
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import stage_at

_FAR_MORE = 2.5
# Deviations under this share of the peak do not move a voltage enough to matter.
_MATERIAL = 0.02


def warn_if_surprised(schedule: Schedule, grid: Grid, signals: Signals) -> None:
    expected = schedule.intervals
    if expected.empty:
        return
    first = expected["start"].iloc[0]
    starts_ms = offset_ms(signals.start, first) + ((expected["start"] - first) // MILLISECOND).to_numpy()
    times_ms = signals.own_times(0, signals.duration_ms, 100_000)
    rows = stage_at(starts_ms, times_ms)
    for label, name, kind in (("PV", "pv", "sgen"), ("load", "load", "load")):
        actual_kw = 1000 * signals.weighted_sum(grid.power_weights(kind), times_ms)
        deviation_kw = np.sqrt(np.mean((actual_kw - expected[f"{name}_kw"].to_numpy()[rows]) ** 2))
        allowed_kw = np.sqrt(np.mean(expected[f"{name}_std_kw"].to_numpy()[rows] ** 2))
        if deviation_kw > max(_FAR_MORE * allowed_kw, _MATERIAL * np.abs(actual_kw).max(), 1e-9):
            warn(
                f"the simulated {label} varies far more than the uncertainty model says: its total is "
                f"{deviation_kw:.3g} kW (rms) off the forecast, against {allowed_kw:.3g} kW in the model, so the "
                "promise of epsilon does not cover it; widen the model or use Historical"
            )
