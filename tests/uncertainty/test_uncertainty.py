"""The design's samples, and Monte Carlo days with the same marginals."""

import numpy as np
import pandas as pd
import pytest
from scenes import ERRORS, NOON, levels, series, street, street_net
from scipy.stats import ks_2samp, kstest

import vvc_fast as vvc
from vvc_fast.evaluation.monte_carlo.drawn_days import draw_day
from vvc_fast.profiles.matching import match
from vvc_fast.simulation.setup import LoopOptions, prepare
from vvc_fast.uncertainty.gaussian import stratified_normal_pairs
from vvc_fast.uncertainty.model import error_model

RATINGS = street_net().sgen.sn_mva.to_numpy()
PV, LOAD_P, LOAD_Q = slice(0, 6), slice(6, 12), slice(18, 24)


class Draws:
    def __init__(self, model, profiles):
        grid = street()._grid
        signals = match(grid, profiles)
        self.setup = prepare(grid, signals, [], LoopOptions())
        self.sampler = error_model(model, grid).sampler(signals, self.setup.edges_ms)

    def samples(self, count=20_000, interval=0):
        span = tuple(self.setup.edges_ms[interval : interval + 2].tolist())
        return self.sampler.draw(interval, span, count, np.random.default_rng(0))

    def days(self, count):
        return np.array([draw_day(self.setup, self.sampler.day_model(), day).tables[0].values for day in range(count)])


def test_gaussian_errors_have_their_spread_and_correlation():
    samples = Draws(ERRORS, levels([0.4, 0.6], step="15min")).samples()
    for errors, common, local in (
        (samples[:, PV] / RATINGS / 0.5, 0.06, 0.03),
        (samples[:, LOAD_P] / 0.0015, 0.04, 0.2),
    ):
        np.testing.assert_allclose(errors.mean(axis=0), 1, atol=0.005)
        np.testing.assert_allclose(
            np.cov(errors.T), common**2 + local**2 * np.eye(6), atol=0.03 * (common**2 + local**2)
        )


def test_gaussian_samples_stay_physical():
    samples = Draws(vvc.Gaussian(pv_local=1, load_local=1), levels([0.9, 0.9])).samples()
    np.testing.assert_allclose([samples[:, PV].min(axis=0), samples[:, PV].max(axis=0)], [0 * RATINGS, RATINGS])
    assert samples[:, LOAD_P].min() == 0
    np.testing.assert_allclose(samples[:, LOAD_Q], samples[:, LOAD_P] / 3)


@pytest.mark.parametrize("count", [1, 7, 50])
def test_stratified_draws_are_standard_normal_and_uncorrelated(count):
    generator = np.random.default_rng(count)
    pairs = np.concatenate([stratified_normal_pairs(count, generator) for _ in range(5000 // count)])
    assert min(kstest(column, "norm").pvalue for column in pairs.T) > 0.01
    assert abs(np.corrcoef(pairs.T)[0, 1]) < 0.04


def test_gaussian_days_forget_over_the_correlation_time():
    pv = Draws(ERRORS, levels([0.5, 0.5])).days(30)[:, :, 0]
    assert np.corrcoef(pv[:, :-20].ravel(), pv[:, 20:].ravel())[0, 1] == pytest.approx(np.exp(-1), abs=0.04)
    assert abs(np.corrcoef(pv[:-1].ravel(), pv[1:].ravel())[0, 1]) < 0.05


def cloudy_past(days=4):
    generator = np.random.default_rng(1)
    pv = np.where(generator.random(days * 1440) < 0.5, 0.9, 0.3) + generator.normal(0, 0.01, days * 1440)
    start = NOON.normalize() - pd.Timedelta(days=days)
    return levels(pv, generator.uniform(0.05, 0.15, days * 1440), "1min", start)


@pytest.mark.parametrize("model", [ERRORS, vvc.Historical(cloudy_past(), correlation_time_s=20), vvc.Hindsight()])
def test_days_have_the_marginals_of_the_samples(model):
    forecast = levels(np.linspace(0.5, 0.7, 60), np.linspace(0.2, 0.1, 60), "1min")
    draws = Draws(model, forecast)
    days = draws.days(100)
    for interval in (0, 1):
        of_days = days[:, 1800 * interval : 1800 * (interval + 1) : 45].reshape(-1, 25).round(10)
        samples = draws.samples(interval=interval).round(10)
        assert max(ks_2samp(of_days[:, channel], samples[:, channel]).statistic for channel in (0, 5, 6, 23)) < 0.06


def test_historical_keeps_two_humps_and_the_correlation_between_devices():
    pv = Draws(vvc.Historical(cloudy_past()), levels([0.5, 0.5])).samples()[:, PV] / RATINGS
    assert pv.mean() == pytest.approx(0.5, abs=0.002)
    assert not (np.abs(pv - 0.5) < 0.1).any()
    assert np.corrcoef(pv.T).min() > 0.999


def test_past_forecasts_take_out_what_was_foreseen():
    start, actual = NOON - pd.Timedelta(days=2), np.repeat([0.22, 0.88], 48)
    past, foreseen = levels(actual, start=start), levels(actual / 1.1, start=start)

    def values(model):
        return np.unique((Draws(model, levels([0.4, 0.4])).samples(100)[:, 0] / RATINGS[0]).round(9))

    np.testing.assert_allclose(values(vvc.Historical(past)), [0.16, 0.64])
    np.testing.assert_allclose(values(vvc.Historical(past, past_forecasts=foreseen)), [0.44])


def test_a_past_that_holds_the_day_itself_is_labelled_in_sample():
    past = cloudy_past()
    for profiles, in_sample in ((past.between("12:00", "13:00"), True), (levels([0.3, 0.3]), False)):
        assert (
            vvc.design_gains(street(), profiles, vvc.Historical(past), physics="ac").settings["in_sample"] is in_sample
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vvc.Gaussian(), "no default error"),
        (lambda: vvc.Gaussian(pv_common=6), "0.05 is 5 %"),
        (lambda: vvc.Historical(series([1, 2])), "must be a Profiles"),
        (
            lambda: Draws(vvc.Historical(cloudy_past().between(end="12:30")), levels([0.5] * 2)),
            "interval from 12:30",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(vvc.InputError, match=message):
        call()


def with_source(vm_pu, step="30min", start=NOON):
    ones = series(np.ones(len(vm_pu)), step, start)
    return vvc.Profiles(sgen_p_pu=0.5 * ones, load_p_pu=0.1 * ones, source_vm_pu=series(vm_pu, step, start))


def test_gaussian_errs_in_the_sources_voltage_around_its_forecast():
    draws = Draws(vvc.Gaussian(source_pu=0.004, correlation_time_s=5), with_source([1.02, 1.02]))
    for shifts_pu in (draws.samples()[:, -1], draws.days(10)[:, :, -1]):
        assert (shifts_pu.mean(), shifts_pu.std()) == pytest.approx((0.02, 0.004), rel=0.05)


@pytest.mark.parametrize(
    ("forecast", "expected"), [(with_source([1.0, 1.0]), [-0.01, 0.01]), (levels([0.5] * 2), [0.01, 0.03])]
)
def test_historical_learns_the_sources_voltage(forecast, expected):
    draws = Draws(vvc.Historical(with_source(np.repeat([1.01, 1.03], 48), start=NOON - pd.Timedelta(days=2))), forecast)
    for shifts_pu in (draws.samples(100)[:, -1], draws.days(4)[:, :, -1]):
        np.testing.assert_allclose(np.unique(shifts_pu.round(9)), expected)
