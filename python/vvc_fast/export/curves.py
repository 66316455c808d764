"""What the exporters take: plain Volt/Var curves with a response time, window by window."""

from dataclasses import dataclass

import pandas as pd

from vvc_fast.common.arrays import Floats


@dataclass(frozen=True)
class Curves:
    """The first axis of each array is the window."""

    starts: pd.DatetimeIndex
    """A single NaT for a curve that holds at all times."""
    end: pd.Timestamp
    slope_mvar_per_pu: Floats
    """Zero without control, and infinite without a leak."""
    weights: Floats
    """Each inverter's multiple of the slope."""
    deadband_pu: Floats
    response_time_s: Floats
    wanted_response_time_s: float
    """What the design was asked for; infinite if there was none."""

    @property
    def timeless(self) -> bool:
        return bool(self.starts.hasnans)

    @property
    def inverter_slopes(self) -> Floats:
        """(windows, inverters) in Mvar per pu."""
        return self.slope_mvar_per_pu[:, None] * self.weights
