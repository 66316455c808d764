"""The notice that a schedule was designed for other inverters than are simulated."""

import warnings
from dataclasses import replace
from functools import cache, partial

import pytest
from scenes import ERRORS, STUDY, of_record, recorded, steady, street, street_net

import vvc_fast as vvc

BIAS = vvc.Imperfections(bias_pu=0.003)
PROFILES = steady(0.8)


@cache
def tuned():
    return vvc.tune_gains(street(), PROFILES, ERRORS, n_samples=64, step_s=1, window="all")


def notices(run, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(*arguments, **options)
    return [str(one.message) for one in caught if "other inverters" in str(one.message)]


def test_the_same_inverters_get_none_also_after_saving(tmp_path):
    tuned().save(tmp_path / "tuned.json")
    for schedule in (tuned(), vvc.Schedule.load(tmp_path / "tuned.json")):
        assert not notices(vvc.simulate, street(), PROFILES, schedule, imperfections=BIAS)


@pytest.mark.parametrize(
    ("feeder", "options", "words"),
    [
        ({}, {"imperfections": None}, "for imperfections with bias_pu 0.003 (here 0.0)."),
        ({}, {"imperfections": replace(BIAS, delay_s=2.0)}, "for imperfections with delay_s 0.0 (here 2.0)."),
        ({}, {"protection": None}, "for a protection, which is off here."),
        ({}, {"protection": vvc.Protection(trip_pu=1.1)}, "for a protection with trip_pu 1.06 (here 1.1)"),
        ({"ratings_mva": 0.04}, {}, "for other ratings."),
        ({"q_max_mvar": 0.005}, {}, "for another reactive capability."),
        ({"grid_code": "ieee1547_b"}, {}, "for the grid code none (here ieee1547_b); and for another reactive"),
    ],
)
def test_each_difference_is_named(feeder, options, words):
    feeder, options = vvc.Feeder.from_pandapower(street_net(), **feeder), {"imperfections": BIAS} | options
    (single,) = notices(vvc.simulate, feeder, PROFILES, tuned(), **options)
    (many,) = notices(vvc.monte_carlo, feeder, PROFILES, ERRORS, {"own": tuned()}, days=1, **options)
    assert words in single
    assert words in many


def test_a_schedule_of_an_earlier_release_is_compared_by_what_it_stored():
    settings = {key: value for key, value in tuned().settings.items() if key != "inverters"}
    old = replace(tuned(), settings=settings | {"imperfections": {"bias_pu": 0.003}})
    assert not notices(vvc.simulate, street(), PROFILES, old, imperfections=BIAS)
    assert notices(vvc.simulate, street(), PROFILES, old, imperfections=replace(BIAS, offset_pu=0.01))


def test_a_backtest_says_once_that_its_tuning_is_for_other_inverters():
    options = {"step_s": 1, "interval": "6h"}
    designer, profiles = partial(vvc.tune_gains, n_samples=64, window="all", **options), of_record(0.5 * recorded(4))
    run = partial(vvc.backtest, street(), profiles, history="2D", renew="2D", mode="quasi_static", **options)
    (notice,) = notices(run, {"tuned": designer}, protection=vvc.Protection.ieee1547())
    assert "trip_pu 1.06 (here 1.2)" in notice
    assert "bias_pu 0.003 (here 0.0)" in notice


def test_a_study_tunes_for_its_own_inverters_and_tells_a_saved_schedule_from_them(command, tmp_path):
    text = (
        STUDY.partition("[design]")[0] + '[designs.own]\nkind = "tuned"\nn_samples = 64\nstep_s = 1\nwindow = "all"\n'
    )
    assert "other inverters" not in command("run", text=text)[2]
    assert "tuned for other inverters" in command("simulate", text=text + "[imperfections]\nnoise_pu = 0.001")[2]
