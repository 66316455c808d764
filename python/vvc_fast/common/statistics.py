"""Statistics over days, and the one confidence bound on a rate that the tuner and the verdict use.

A day's share of time in violation is anywhere from 0 to 1, and mostly 0, so Student's t does not apply. The bound is
Clopper and Pearson's on the summed shares: exact for all-or-nothing days, which vary most, and cautious for others.
`benches/coverage_of_the_bound.py` measures how often it fails.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, logsumexp, ndtri, stdtrit

from vvc_fast.common.arrays import Floats

CONFIDENCE = 0.95
_TAIL = 0.025
EACH_END = 1 - _TAIL
"""The confidence of each end of a two-sided interval."""
_WEEK_DAYS = 7
_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


def _half_width(variance: Any, count: int) -> Any:
    """Half the width of Student's t interval for the mean of `count` values."""
    return stdtrit(count - 1, 1 - _TAIL) * np.sqrt(variance / count) if count > 1 else np.nan * variance


def statistics_of(values: Floats) -> dict[str, tuple[float, float, float]]:
    """Return the mean and the 5, 50 and 95 % quantiles, each as (estimate, lower bound, upper bound)."""
    count = len(values)
    if not count:
        return dict.fromkeys(("mean", *_QUANTILES), (np.nan,) * 3)
    mean, margin = values.mean(), _half_width(values.var(ddof=min(1, count - 1)), count)
    found = {"mean": (mean, mean - margin, mean + margin)}
    # The number of days below a quantile is binomial, whatever their distribution.
    padded = np.concatenate([[np.nan], np.sort(values), [np.nan]])
    for name, share in _QUANTILES.items():
        low, high = np.searchsorted(bdtr(np.arange(count + 1), count, share), [_TAIL, 1 - _TAIL])
        found[name] = (np.quantile(values, share), padded[low], padded[high + 1])
    return found


def upper_bound_of_rate(rate: ArrayLike, draws: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """The one-sided upper bound on a mean of shares that was `rate` in so many independent draws."""
    count, rest = np.multiply(rate, draws), np.multiply(np.subtract(1, rate), draws)
    return np.where(rest <= 0, 1.0, betaincinv(count + 1, rest, confidence))


def lower_bound_of_rate(rate: ArrayLike, draws: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """The twin of `upper_bound_of_rate`."""
    count, rest = np.multiply(rate, draws), np.multiply(np.subtract(1, rate), draws)
    return np.where(count <= 0, 0.0, betaincinv(count, rest + 1, 1 - confidence))


def running_sums(daily: Floats, days: int) -> Floats:
    """The sums over each span of so many days in a row, or over all if there are fewer."""
    totals, days = np.cumsum(np.insert(daily, 0, 0, axis=0), axis=0), min(days, len(daily))
    return np.asarray(totals[days:] - totals[: len(totals) - days])


def spell_days(daily_shares: Floats) -> Floats:
    """The days that count as one draw of the weather: as many as the worst week spent in violation, and at least 1.

    Unlike a measured autocorrelation, this cannot fall when a violation is added.
    """
    return np.asarray(np.maximum(running_sums(daily_shares, _WEEK_DAYS).max(axis=0), 1))


def rate_upper_bound(daily_shares: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """The one-sided upper confidence bound on the mean share of time in violation. No violation ever lowers it.

    The first axis is distinct recorded days in the order of time, and each place on the other axes gets its own bound.
    Average the replays or segments of one recorded day into one share first: they are not new weather.
    It allows for spells as long as the days show, up to a week. Days with no violation show none, so a record that
    misses rare spells altogether makes it fail more often than `confidence` says: see `upper_bound_in_spells`.
    """
    shares = np.asarray(daily_shares, dtype=float)
    rate = shares.sum(axis=0) / max(len(shares), 1)
    return upper_bound_of_rate(rate, len(shares) / spell_days(shares), confidence)


def upper_bound_in_spells(rate: ArrayLike, days: int, confidence: float = CONFIDENCE) -> Floats:
    """The upper bound if each week is one draw of the weather. It allows for spells that the days do not show."""
    return upper_bound_of_rate(rate, days / min(_WEEK_DAYS, days), confidence)


def lower_bound_over_weeks(daily: Floats, confidence: float = CONFIDENCE) -> Floats:
    """The lowest mean of daily values that reweighting whole weeks can give, within what chance allows.

    With many weeks this is their mean less z standard errors. Unlike that, it rises with every value.
    """
    weeks = len(daily) // _WEEK_DAYS
    if weeks < 2:
        return np.asarray(daily.sum(axis=0) / max(len(daily), 1))
    firsts = np.arange(weeks) * len(daily) // weeks
    lengths = np.diff(firsts, append=len(daily)).reshape(-1, *[1] * (daily.ndim - 1))
    means, radius = np.add.reduceat(daily, firsts) / lengths, ndtri(confidence) ** 2 / (2 * (weeks - 1))
    # The dual of the least mean within a Kullback-Leibler distance of `radius`. Each scale gives a lower bound on it.
    scales = np.geomspace(1e-4, 1e3, 24)
    duals = [-scale * (logsumexp(-means / scale, axis=0, b=lengths / len(daily)) + radius) for scale in scales]
    return np.asarray(np.max(duals, axis=0).clip(min=0))


def rate_lower_bound(daily_shares: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """The twin of `rate_upper_bound`: from single days, or from whole weeks where that is lower."""
    shares = np.asarray(daily_shares, dtype=float)
    rate = shares.sum(axis=0) / max(len(shares), 1)
    return np.minimum(lower_bound_of_rate(rate, len(shares), confidence), lower_bound_over_weeks(shares, confidence))


def clean_days_needed(limit: float, confidence: float = CONFIDENCE) -> int:
    """The days without a violation whose upper bound is within `limit`: 59 for 5 % at 95 %."""
    return int(np.ceil(np.log1p(-confidence) / np.log1p(-limit)))


def mean_lower_bound(mean: Any, mean_square: Any, draws: int, confidence: float = CONFIDENCE) -> Floats:
    """The lower bound on the mean of independent values that are never negative, such as each day's trips.

    They count as all-or-nothing values of the size that gives the same mean and mean square.
    """
    size = np.where(mean > 0, mean_square, 1) / np.where(mean > 0, mean, 1)
    return np.asarray(size * lower_bound_of_rate(np.minimum(mean / size, 1), draws, confidence))


def distinct_days(days: int, past_days: float) -> int:
    """How many of `past_days` recorded ones are to be expected among `days` replays. All `days` if that is infinite."""
    return days if np.isinf(past_days) else round(past_days * (1 - (1 - 1 / past_days) ** days))


def longest_possible_spell(rate: Floats, days: int) -> Floats:
    """`spell_days` where the order of the days is not known, so that all violations may have come together."""
    return np.clip(rate * days, 1, _WEEK_DAYS)


def rates_of(sums: Floats, squares: Floats, days: int, past_days: float = np.inf) -> dict[str, Floats]:
    """Return the mean of a daily share over drawn days, with its two-sided confidence interval.

    `sums` and `squares` are the sums over `days` of the shares and of their squares. If the days replay `past_days`
    recorded ones, only the distinct ones count.
    """
    rate, draws = sums / (days or np.nan), distinct_days(days, past_days)
    low, high, seen = 0 * rate, 0 * rate + upper_bound_of_rate(0, draws, EACH_END), rate > 0
    spell = longest_possible_spell(rate[seen], draws) if np.isfinite(past_days) else 1
    low[seen] = mean_lower_bound(rate[seen], squares[seen] / days, draws, EACH_END)
    high[seen] = upper_bound_of_rate(rate[seen], draws / spell, EACH_END)
    return {"rate": rate, "low": low, "high": high}
