"""Statistics over independent days, with confidence intervals at 95 %."""

from typing import Any

import numpy as np
from scipy.special import bdtr, stdtrit

from vvc_fast.common.arrays import Floats

_TAIL = 0.025
_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


def _half_width(variance: Any, count: int) -> Any:
    return stdtrit(count - 1, 1 - _TAIL) * np.sqrt(variance / count) if count > 1 else np.nan * variance


def statistics_of(values: Floats) -> dict[str, tuple[float, float, float]]:
    count = len(values)
    if not count:
        return dict.fromkeys(("mean", *_QUANTILES), (np.nan,) * 3)
    mean, reach = values.mean(), _half_width(values.var(ddof=min(1, count - 1)), count)
    found = {"mean": (mean, mean - reach, mean + reach)}
    # The number of days below a quantile is binomial, whatever their distribution.
    padded = np.concatenate([[np.nan], np.sort(values), [np.nan]])
    for name, share in _QUANTILES.items():
        low, high = np.searchsorted(bdtr(np.arange(count + 1), count, share), [_TAIL, 1 - _TAIL])
        found[name] = (np.quantile(values, share), padded[low], padded[high + 1])
    return found


def rates_of(sums: Floats, squares: Floats, days: Any, past_days: float = np.inf) -> dict[str, Floats]:
    """The mean of a daily share with its interval, from the sums of the shares and of their squares.

    Days that are drawn whole from `past_days` recorded ones can be no surer than those are.
    """
    count = np.where(days > 0, days, np.nan)
    rate = sums / count
    variance = (squares / count - rate**2).clip(min=0) * days / np.maximum(days - 1, 1)
    fewer = np.minimum(days, past_days)
    reach = stdtrit(np.where(fewer > 1, fewer - 1, np.nan), 1 - _TAIL) * np.sqrt(
        variance / count + variance / past_days
    )
    # With no violation seen, the variance says nothing; the chance of a day with any is still bounded.
    high = np.where(rate == 0, 1 - _TAIL ** (1 / count), rate + reach)
    return {name: values.clip(0, 1) for name, values in {"rate": rate, "low": rate - reach, "high": high}.items()}
