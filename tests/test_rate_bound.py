"""The confidence bound on a mean of daily shares."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest, multinomial
from weathers import failures

from vvc_fast.common.statistics import clean_days_needed, rate_lower_bound, rate_upper_bound, upper_bound_of_rate


@pytest.mark.parametrize(("days", "bound"), [(0, 1), (2, 0.776), (14, 0.193), (21, 0.133), (30, 0.095), (59, 0.0495)])
def test_clean_days_bound_the_rate_as_the_closed_form_does(days, bound):
    assert rate_upper_bound(np.zeros(days)) == pytest.approx(bound, abs=5e-4)
    assert rate_lower_bound(np.zeros(days)) == 0


@pytest.mark.parametrize(("limit", "confidence"), [(0.05, 0.95), (0.01, 0.95), (0.2, 0.9), (0.05, 0.999)])
def test_the_clean_days_needed_are_the_fewest_that_settle_the_limit(limit, confidence):
    days = clean_days_needed(limit, confidence)
    assert rate_upper_bound(np.zeros(days), confidence) <= limit < rate_upper_bound(np.zeros(days - 1), confidence)


def test_lone_bad_days_give_the_exact_binomial_bounds():
    shares = 1.0 * (np.arange(140) % 7 == 3)
    assert rate_upper_bound(shares) == pytest.approx(binomtest(20, 140, alternative="less").proportion_ci().high)
    assert rate_lower_bound(shares) == pytest.approx(binomtest(20, 140, alternative="greater").proportion_ci().low)


def test_a_spell_of_bad_days_is_one_event():
    spell, apart = 1.0 * (np.arange(364) < 7), 1.0 * (np.arange(364) % 52 == 0)
    assert rate_upper_bound(spell) == pytest.approx(binomtest(1, 52, alternative="less").proportion_ci().high)
    assert rate_upper_bound(apart) < 0.05 < rate_upper_bound(spell)
    assert rate_lower_bound(spell) < rate_lower_bound(apart) / 3


@pytest.mark.parametrize("days", [1, 2, 6, 13, 21, 30, 100])
def test_no_bound_falls_when_a_violation_is_added(days):
    rng, cases = np.random.default_rng(days), 1500
    shares = rng.random((days, cases)) ** rng.choice([0, 1, 8], cases) * (rng.random((days, cases)) < rng.random(cases))
    shares *= np.arange(days)[:, None] < rng.integers(0, 2 * days, cases)
    more, day = shares.copy(), (rng.integers(days, size=cases), np.arange(cases))
    more[day] = np.minimum(more[day] + rng.choice([1 / 18_000, 0.1, 1], cases), 1)
    for bound in (rate_upper_bound, rate_lower_bound):
        assert (bound(more) >= bound(shares) - 1e-12).all()
    assert (rate_lower_bound(shares) <= shares.mean(axis=0)).all()
    assert (rate_upper_bound(shares) >= shares.mean(axis=0)).all()


@pytest.mark.parametrize("days", [3, 21, 60])
def test_the_bound_holds_for_partly_bad_days_by_exact_enumeration(days):
    counts = np.array([(a, b, days - a - b) for a in range(days + 1) for b in range(days + 1 - a)])
    for part in (0.02, 0.5, 0.9):
        bounds = upper_bound_of_rate((counts[:, 0] + part * counts[:, 1]) / days, days)
        for whole, partly in product((0, 0.02, 0.051, 0.134, 0.3, 0.64), (0.001, 0.05, 0.3)):
            chances = multinomial.pmf(counts, days, [whole, partly, 1 - whole - partly])
            assert chances[bounds < whole + part * partly].sum() <= 0.05


@pytest.mark.parametrize("weather", ["all or nothing", "normal", "skewed"])
@pytest.mark.parametrize(("days", "rate"), [(21, 0.14), (59, 0.051), (200, 0.1)])
def test_each_bound_fails_as_rarely_as_its_confidence_allows(weather, days, rate):
    records = 2000
    found = failures(weather, rate, days, records, np.random.default_rng(days))
    for bound in ("upper", "lower", "of moments"):
        assert binomtest(round(found[bound] * records), records, 0.05, "greater").pvalue > 0.01


def test_the_bound_allows_for_the_spells_that_a_year_shows():
    found = failures("spells of 2 days", 0.1, 365, 2000, np.random.default_rng(0))
    assert found["upper"] <= 0.05
    assert found["no allowance"] > 0.12


@pytest.mark.parametrize(("days", "rate"), [(21, 0.3), (59, 0.051), (365, 0.051)])
def test_the_bound_in_spells_holds_where_the_days_miss_them(days, rate):
    found = failures("spells of 5 days", rate, days, 2000, np.random.default_rng(0))
    assert found["in spells"] <= 0.05 < found["upper"]
