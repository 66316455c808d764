"""Tunes on synthetic pasts of the street, and finds each curve's true rate from the weather's distribution."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scenes import NOON, street
from scipy import stats
from scipy.special import ndtr

import vvc_fast as vvc

BIAS = vvc.Imperfections(bias_pu=0.003)
_MINUTES, _QUANTILES = 10, 1000
# The rows of a day run from a minute before noon, for the warm-up, to the end of the interval.
_ROWS = _MINUTES + 2
_TRUE_DAYS, _TRUE_PASTS = 1000, 3
_LOOP = {"protection": None, "step_s": 1}


def _days(sun_pu, source_pu):
    """From (days, rows)."""
    sun_pu, source_pu = np.broadcast_arrays(sun_pu, source_pu)
    minutes = np.arange(len(sun_pu))[:, None] * 1440 + np.arange(_ROWS) - 1
    times = NOON - pd.Timedelta(days=len(sun_pu)) + pd.to_timedelta(minutes.ravel(), "min")
    sun, source = pd.Series(sun_pu.ravel(), times), pd.Series(source_pu.ravel(), times)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no row for")
        return vvc.Profiles(sgen_p_pu=sun, load_p_pu=0.1 + 0 * sun, source_vm_pu=source, interpolate=["sgen_p"])


def _forecast_and_past(sun_pu, source_pu):
    """The forecast is the past's mean, so that the past is replayed as it was."""
    mean_pu = (sun_pu[:, 2:] + sun_pu[:, 1:-1]).mean() / 2
    one = pd.Series(1.0, pd.date_range(NOON, periods=_MINUTES, freq="1min"))
    forecast = vvc.Profiles(sgen_p_pu=mean_pu * one, load_p_pu=0.1 * one, source_vm_pu=source_pu.mean() * one)
    return forecast, vvc.Historical(_days(sun_pu, source_pu), whole_days=True)


@dataclass(frozen=True)
class SteadyDays:
    """Only the source's voltage differs, by 0.003 pu from day to day, and nothing changes within a day."""

    shape: object
    persistence: float = 0.0
    """The correlation of one day with the next."""

    def _source_pu(self, shares):
        return 1 + 0.003 * (self.shape.ppf(shares) - self.shape.mean()) / self.shape.std()

    def past(self, days, rng):
        normals = rng.standard_normal(days)
        for day in range(1, days):
            normals[day] = self.persistence * normals[day - 1] + np.sqrt(1 - self.persistence**2) * normals[day]
        return _forecast_and_past(np.full((days, _ROWS), 0.8), self._source_pu(ndtr(normals))[:, None])

    def true_rate(self, schedule, **installation):
        """The share of even quantiles of the source's voltage whose steady state is beyond the limit."""
        one = pd.Series(1.0, pd.date_range(NOON, periods=_QUANTILES, freq="1s"))
        source = one * self._source_pu((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        rows = vvc.Profiles(sgen_p_pu=0.8 * one, load_p_pu=0.1 * one, source_vm_pu=source)
        run = vvc.simulate(street(), rows, schedule, mode="quasi_static", **_LOOP, **installation)
        return run.summary["violation_share"]


@dataclass(frozen=True)
class CloudyDays:
    """Each day has its own share of cloud, clear-sky power and source voltage. The sun changes each minute."""

    def past(self, days, rng):
        clear = rng.random((days, _ROWS)) > rng.beta(0.7, 0.7, (days, 1))
        sun_pu = np.where(clear, rng.uniform(0.8, 0.92, (days, 1)), rng.uniform(0.2, 0.7, clear.shape))
        return _forecast_and_past(sun_pu, rng.normal(1, 0.002, (days, 1)))

    def true_rate(self, schedule):
        """Over other days: enough for an error of about 0.3 % where the rate comes near 5 %."""
        options = {"days": 2 * _TRUE_DAYS, "settled": True, "tolerance_pu": 1e-5, **_LOOP}
        rates = []
        for other in _other_cloudy_days():
            rates.append(
                vvc.monte_carlo(street(), *other, {"": schedule}, **options).summary["worst_violation_rate"].item()
            )
            if rates[0] < 0.025:
                break
        return np.mean(rates)


@cache
def _other_cloudy_days():
    return [CloudyDays().past(_TRUE_DAYS, np.random.default_rng(number)) for number in range(_TRUE_PASTS)]


WEATHERS = {
    "normal": SteadyDays(stats.norm()),
    "skewed": SteadyDays(stats.gamma(2)),
    "exponential": SteadyDays(stats.expon()),
    "heavy tail": SteadyDays(stats.lognorm(1)),
    "normal, in spells": SteadyDays(stats.norm(), persistence=0.6),
    "broken cloud": CloudyDays(),
}


def tuned_on(weather, days, rng, imperfections=None, **options):
    with warnings.catch_warnings(action="ignore", category=vvc.VvcWarning):
        options = {"objective": "energy", "window": "all", "interval": "10min", "n_samples": 64, **_LOOP, **options}
        return vvc.tune_gains(street(), *WEATHERS[weather].past(days, rng), imperfections=imperfections, **options)


def outcomes(weather, days, pasts, seed=0, **options):
    """A row for each past: the tuned window, with its `true_rate`."""
    rng, rows = np.random.default_rng([seed, days]), []
    for number in range(pasts):
        schedule = tuned_on(weather, days, rng, seed=number, **options)
        rows.append(schedule.table.assign(true_rate=WEATHERS[weather].true_rate(schedule)))
    return pd.concat(rows, ignore_index=True)


def rates_by_installation(weather, schedule, installations):
    return np.array([WEATHERS[weather].true_rate(schedule, imperfections=BIAS, seed=k) for k in range(installations)])
