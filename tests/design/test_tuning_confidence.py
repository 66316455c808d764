"""Tuned curves against their true rates. `benches/coverage_of_tuning.py` is the long form."""

import numpy as np
import pytest
from known_rates import BIAS, WEATHERS, outcomes, rates_by_installation, tuned_on
from scenes import street, street_net
from scipy import stats

import vvc_fast as vvc
from vvc_fast.design.tuning.margin import Margin
from vvc_fast.design.tuning.scoring import Sample

LOOP = {"imperfections": None, "protection": None, "step_s": 1, "window": "all", "interval": "10min", "n_samples": 64}


def missed(shape, days, confidence, records=4000):
    """How often more than 5 % of all days are beyond the worst day and its margin, and the confidence claimed."""
    margins = [(one, Margin(one, 0.05, confidence)) for one in shape.rvs((records, days), random_state=days)]
    limits = [one.max() + margin.wanted_pu for one, margin in margins]
    claimed = [margin.confidence_with(margin.wanted_pu) for _, margin in margins[:20]]
    return int((shape.sf(limits) > 0.05).sum()), records, np.median(claimed)


@pytest.mark.parametrize(("days", "confidence"), [(14, 0.95), (21, 0.95), (21, 0.99), (5, 0.95)])
def test_the_margin_is_exact_for_an_exponential_tail_and_cautious_for_a_normal_one(days, confidence):
    misses, records, claimed = missed(stats.expon(), days, confidence)
    assert (claimed == confidence) == (days >= 14)
    assert stats.binomtest(misses, records, 1 - claimed).pvalue > 0.01
    assert missed(stats.norm(10), days, confidence)[0] < misses


def test_without_a_margin_the_confidence_is_at_least_that_of_the_worst_day():
    margin = Margin(np.append(np.zeros(14), np.linspace(0.9, 1, 7)), 0.05, 0.95)
    assert margin.confidence_with(0.0) == pytest.approx(1 - 0.95**21)
    assert 1 - 0.95**21 < margin.confidence_with(0.8 * margin.wanted_pu) < 0.95


def test_the_margin_ends_where_the_sun_can_do_no_more():
    days = np.linspace(0, 0.02, 21)
    assert Margin(days, 0.05, 0.95).wanted_pu > 0.009
    capped = Margin(days, 0.05, 0.95, at_extreme_pu=np.full(21, 0.021))
    assert capped.wanted_pu == pytest.approx(0.001)
    assert capped.confidence_with(capped.wanted_pu) == 0.95


@pytest.mark.parametrize("weather", ["normal", "skewed"])
def test_curves_from_three_weeks_fail_as_rarely_as_their_confidence_allows(weather):
    found = outcomes(weather, 21, pasts=16)
    assert (found["confidence"] == 0.95).all()
    assert stats.binomtest((found["true_rate"] > 0.05).sum(), 16, 0.05, "greater").pvalue > 0.02
    assert (found["true_rate"] > 0).any(), "the margin must not be so wide that any curve would pass"
    assert (found["violation_rate_high"] >= 1 - 0.05 ** (1 / 21) - 1e-9).all()


def test_enough_days_need_no_margin_and_the_bound_shows_the_limit():
    few, enough = (tuned_on("normal", days, np.random.default_rng(1)).table.iloc[0] for days in (21, 130))
    assert few.margin_pu > 0 == enough.margin_pu
    assert enough.violation_rate_high <= 0.05 < few.violation_rate_high
    # Fewer segments were asked for than there are days, and the rate still counts each day once.
    assert 130 * enough.violation_rate == pytest.approx(1)


def test_the_curve_holds_in_the_stated_share_of_installations_and_not_only_on_average():
    def rates(**options):
        schedule = tuned_on("normal", 1000, np.random.default_rng(0), BIAS, **options)
        return rates_by_installation("normal", schedule, 20), schedule

    (most, schedule), (half, _) = rates(), rates(installation_share=0.5, confidence=0.5)
    assert schedule.settings["installation_share"] == 0.95
    assert (most > 0.05).sum() <= 2
    assert (half > 0.05).sum() >= 5


def test_the_table_has_the_rate_and_the_cost_that_its_own_past_gives():
    forecast, past = WEATHERS["broken cloud"].past(100, np.random.default_rng(2))
    schedule = vvc.tune_gains(street(), forecast, past, epsilon=0.1, **LOOP | {"n_samples": 500})
    loop = {"protection": None, "settled": True, "tolerance_pu": 1e-5}
    days = vvc.monte_carlo(street(), forecast, past, {"": schedule}, days=2000, **loop).summary.iloc[0]
    assert days["worst_violation_rate"] > 0.01
    assert schedule.table["violation_rate"].item() == pytest.approx(days["worst_violation_rate"], rel=0.25)
    assert schedule.table["reactive_energy_kvarh"].item() == pytest.approx(days["reactive_energy_kvarh"], rel=0.1)


def test_few_days_get_a_warning_and_the_confidence_that_they_have():
    with pytest.warns(vvc.VvcWarning, match=r"falls short of a confidence of 0\.95.*fewer than 14 past days"):
        schedule = vvc.tune_gains(street(), *WEATHERS["normal"].past(4, np.random.default_rng(0)), **LOOP)
    assert 1 - 0.95**4 < schedule.table["confidence"].item() < 0.95


def test_inverters_too_weak_for_the_margin_keep_a_part_of_it_and_say_so():
    past = WEATHERS["exponential"].past(21, np.random.default_rng(0))
    whole = vvc.tune_gains(street(), *past, **LOOP).table.iloc[0]
    weak = vvc.Feeder.from_pandapower(street_net(), q_max_mvar=0.006, q_min_mvar=-0.006)
    with pytest.warns(vvc.VvcWarning, match="no curve keeps the whole margin"):
        row = vvc.tune_gains(weak, *past, **LOOP).table.iloc[0]
    assert row.status == "optimal"
    assert row.margin_pu < whole.margin_pu
    assert 1 - 0.95**21 <= row.confidence < whole.confidence


@pytest.mark.parametrize(("size", "count"), [(1000, 48), (50, 48), (5, 48), (300, 1)])
def test_a_graded_sample_stands_for_every_segment_once(size, count):
    hardness = np.random.default_rng(size).exponential(size=size)
    sample = Sample.graded(hardness, count, certain=np.array([1, 3]))
    assert len(set(sample.rows)) == len(sample.rows) == min(count + 2, size)
    assert sample.weights.sum() == size
    if count > 1:
        assert hardness[sample.rows] @ sample.weights == pytest.approx(hardness.sum(), rel=0.02)
