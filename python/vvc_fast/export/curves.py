"""What the exporters take: plain Volt/Var curves with a response time, window by window."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats


@dataclass(frozen=True)
class Curves:
    """The first axis of each array is the window."""

    starts: pd.DatetimeIndex
    """A single NaT for a curve that holds at all times."""
    end: pd.Timestamp
    slopes_mvar_per_pu: Floats
    """(windows, inverters, [inject, absorb]); zero without control, and infinite without a leak."""
    limits_mvar: Floats
    """The same shape, both positive."""
    weights: Floats
    """The inverters' slopes relative to each other."""
    reference_pu: Floats | None
    """The middle of the deadband, if it is not always 1 pu."""
    deadband_pu: Floats
    response_time_s: Floats
    wanted_response_time_s: float
    """What the design was asked for; infinite if there was none."""
    capabilities: dict[int, Floats]
    """As in `Inverters`."""

    @property
    def timeless(self) -> bool:
        return bool(self.starts.hasnans)

    @property
    def centres_pu(self) -> Floats:
        return np.ones(len(self.starts)) if self.reference_pu is None else self.reference_pu
