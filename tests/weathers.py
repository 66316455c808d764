"""Synthetic daily shares of time in violation, as (days, records), whose true mean is known."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from vvc_fast.common.statistics import (
    mean_lower_bound,
    rate_lower_bound,
    rate_upper_bound,
    upper_bound_in_spells,
    upper_bound_of_rate,
)


def _all_or_nothing(rate, shape, rng):
    return 1.0 * (rng.random(shape) < rate)


def _normal(rate, shape, rng):
    """A day's voltage is normal about a normal mean, with half the spread within the day that there is between days."""
    return ndtr((rng.standard_normal(shape) + ndtri(rate) * np.hypot(1, 0.5)) / 0.5)


def _skewed(rate, shape, rng):
    """A trace of violation on most days, and much on a few."""
    return rng.beta(rate / 2, (1 - rate) / 2, shape)


def _spells(mean_days, rate, shape, rng):
    """All-or-nothing days from a Markov chain, whose bad spells last `mean_days` on average."""
    draws, bad = rng.random(shape), np.empty(shape, dtype=bool)
    bad[0] = draws[0] < rate
    for day in range(1, shape[0]):
        bad[day] = draws[day] < np.where(bad[day - 1], 1 - 1 / mean_days, rate / (1 - rate) / mean_days)
    return 1.0 * bad


WEATHERS = {
    "all or nothing": _all_or_nothing,
    "normal": _normal,
    "skewed": _skewed,
    "spells of 2 days": partial(_spells, 2),
    "spells of 5 days": partial(_spells, 5),
}


def failures(weather, rate, days, records, rng):
    """For each bound at 95 %, the share of records in which it is on the wrong side of the true rate."""
    shares = WEATHERS[weather](rate, (days, records), rng)
    mean = shares.mean(axis=0)
    assert abs(mean.mean() - rate) < 5 * stats.sem(mean)
    return {
        "upper": np.mean(rate_upper_bound(shares) < rate),
        "in spells": np.mean(upper_bound_in_spells(mean, days) < rate),
        "no allowance": np.mean(upper_bound_of_rate(mean, days) < rate),
        "lower": np.mean(rate_lower_bound(shares) > rate),
        "of moments": np.mean(mean_lower_bound(mean, np.mean(shares**2, axis=0), days) > rate),
        "student": np.mean(mean + stats.t.ppf(0.95, days - 1) * stats.sem(shares) < rate),
    }
