"""The seasons that the profiles lack. They are named by their months, which holds on both sides of the equator."""

import numpy as np
import pandas as pd

from vvc_fast.planning.rows import DAY_MS
from vvc_fast.profiles.signals import Signals

_SEASONS = ("December to February", "March to May", "June to August", "September to November")
_MIN_DAYS = 28


def missing_seasons(signals: Signals) -> list[str]:
    """Those of which there are fewer than four weeks."""
    noons = signals.start + pd.to_timedelta(np.arange(DAY_MS // 2, signals.duration_ms, DAY_MS), "ms")
    days = np.bincount(noons.month % 12 // 3, minlength=len(_SEASONS))
    return [season for season, count in zip(_SEASONS, days, strict=True) if count < _MIN_DAYS]
