"""Tuned curves, judged by fresh closed-loop days and by other tools."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import peers
import pytest
from scenes import ERRORS, NOON, levels, street, street_net

import vvc_fast as vvc

FORECAST = levels([0.9, 0.9], step="5min")
BIAS = vvc.Imperfections(bias_pu=0.003)


@cache
def tuned(**options):
    return vvc.tune_gains(street(), FORECAST, ERRORS, n_samples=256, **options)


def on_fresh_days(imperfections=BIAS, **controls):
    days = vvc.monte_carlo(
        street(), FORECAST, ERRORS, controls, days=128, seed=9, settled=True, imperfections=imperfections
    )
    return days.summary


@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_the_promise_holds_on_fresh_days_for_less_than_the_papers_design_costs():
    summary = on_fresh_days(tuned=tuned(), paper=vvc.design_gains(street(), FORECAST, ERRORS), none=vvc.NoControl())
    assert summary.loc["tuned", "worst_breach_rate"] <= 0.05 < summary.loc["none", "worst_breach_rate"]
    assert summary.loc["tuned", "trips"] <= 0.1
    kvarh = summary["reactive_energy_kvarh"]
    assert kvarh["tuned"] < 0.8 * kvarh["paper"]
    assert tuned().table["reactive_energy_kvarh"].sum() == pytest.approx(kvarh["tuned"], rel=0.15)
    assert (tuned().table["stability_margin"] >= 2).all()


def test_a_curve_for_exact_readings_breaks_its_promise_with_errors_and_one_tuned_for_them_does_not():
    errors = vvc.Imperfections(bias_pu=0.008)
    rates = on_fresh_days(errors, exact=tuned(imperfections=None), wary=tuned(imperfections=errors))[
        "worst_breach_rate"
    ]
    assert rates["wary"] <= 0.05 < rates["exact"]


def test_each_objective_wins_on_its_own_measure():
    summary = on_fresh_days(reactive=tuned(), energy=tuned(objective="energy"))
    assert summary["reactive_energy_kvarh"].idxmin() == "reactive"
    assert (summary["losses_kwh"] + summary["curtailed_kwh"]).idxmin() == "energy"
    assert summary["worst_breach_rate"].max() <= 0.05


def test_tripped_time_counts_against_a_curve_though_it_lowers_the_voltage():
    touchy = vvc.Protection(trip_pu=1.045, reconnect_pu=1.04, sustained_pu=1.045)
    with pytest.warns(vvc.VvcWarning, match="below the upper voltage limit"):
        schedule = vvc.tune_gains(street(), FORECAST, ERRORS, n_samples=256, protection=touchy, max_trips=np.inf)
    edges_pu = [(one.table["reference_pu"] + one.table["deadband_pu"]).max() for one in (schedule, tuned())]
    assert edges_pu[0] < min(1.045, edges_pu[1])


def test_a_window_that_no_curve_saves_is_a_result_with_a_warning():
    weak = vvc.Feeder.from_pandapower(street_net(), q_max_mvar=0.0002, q_min_mvar=-0.0002)
    with pytest.warns(vvc.VvcWarning, match="infeasible"):
        schedule = vvc.tune_gains(weak, FORECAST, ERRORS, n_samples=64)
    assert schedule.table["status"].tolist() == ["infeasible"]
    assert len(schedule.to_ieee1547(weak)) == 6


def test_one_window_over_the_horizon_serves_on_any_day():
    fixed = tuned(window="all")
    assert fixed.table["start"].isna().tolist() == [True]
    later = levels([0.9, 0.9], step="1min", start=NOON + pd.Timedelta(days=40, hours=3))
    assert vvc.simulate(street(), later, fixed, settled=True).summary["reactive_energy_kvarh"] > 0


def test_the_same_seed_gives_the_same_schedule_and_a_file_keeps_it(tmp_path):
    vvc.tune_gains(street(), FORECAST, ERRORS, n_samples=256).save(tmp_path / "again.json")
    pd.testing.assert_frame_equal(vvc.Schedule.load(tmp_path / "again.json").table, tuned().table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "cost"}, "objective"),
        ({"standard": "en50549"}, "standard"),
        ({"max_trips": 0}, "max_trips"),
        ({"installation_share": 1}, "installation_share"),
        ({"n_samples": 5}, "n_samples"),
        ({"epsilon": 2}, "epsilon"),
        ({"imperfections": 0.003}, "imperfections"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.tune_gains(street(), FORECAST, ERRORS, **options)


def peer_case(source_pu, sun, load_pu, **options):
    net = peers.street(source_pu, sun)
    net.load[["p_mw", "q_mvar"]] *= load_pu
    feeder, steady = vvc.Feeder.from_pandapower(net), levels([1.0, 1.0], 1.0, step="2min")
    errors = vvc.Gaussian(pv_common=0.03, load_common=0.03)
    return net, feeder, vvc.tune_gains(feeder, steady, errors, window="all", n_samples=64, **options)


@pytest.mark.parametrize(("source_pu", "sun", "load_pu"), [(1.025, 0.8, 1), (0.975, 0.01, 3.5)], ids=["over", "under"])
def test_other_tools_run_the_exported_curve_as_we_do(source_pu, sun, load_pu):
    net, feeder, schedule = peer_case(source_pu, sun, load_pu)
    assert peers.trace(feeder, schedule, 60).q_mvar.iloc[-1].abs().max() > 0.001
    assert peers.opendss_snapshot_gap(net, feeder, schedule).q_pu < 3e-5 / schedule.table["ramp_pu"].item()
    assert peers.controller_gap(net, feeder, schedule).vm_pu < 1e-6
    assert peers.opender_gap(net, feeder, schedule, source_pu + 0.0005) < 0.02


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_every_result_lies_in_the_standards_ranges_and_opender_settles_on_it(seed):
    generator = np.random.default_rng(seed)
    limits = {"vm_max_pu": generator.uniform(1.02, 1.1), "vm_min_pu": generator.uniform(0.9, 0.99)}
    feeder = vvc.Feeder.from_pandapower(peers.street(generator.uniform(0.98, 1.03)))
    swings = levels([1.1, 0.0], [0.5, generator.uniform(1, 5)], step="2min")
    schedule = vvc.tune_gains(feeder, swings, ERRORS, n_samples=64, interval="2min", **limits)
    curve, settings = schedule.table.iloc[0], schedule.to_ieee1547(feeder).iloc[0]
    assert 0.95 <= settings.vref_pu <= 1.05
    assert 1 <= settings.response_time_s <= 90
    assert 0.97 - 1e-9 <= settings.v2_pu <= 1 <= settings.v3_pu <= 1.03 + 1e-9
    assert min(settings.v2_pu - settings.v1_pu, settings.v4_pu - settings.v3_pu) >= 0.02 - 1e-9
    for side, share in ((1, -curve.q_absorb_pu), (-1, curve.q_inject_pu)):
        for along in (-0.5, 0.3, 1.2):
            vm_pu = curve.reference_pu + side * max(curve.deadband_pu + along * curve.ramp_pu, 0)
            if 0.9 < vm_pu < 1.1:
                model = peers.opender_inverter(settings, feeder.inverters.iloc[0])
                model.update_der_input(v_pu=vm_pu, f=60, p_dc_w=1000)
                q_pu = model.run()[1] / 1e6 / feeder.inverters["rating_mva"].iloc[0]
                assert q_pu == pytest.approx(share * np.clip(along, 0, 1), abs=1e-3)


def test_a_curve_outside_the_standard_says_how_to_get_one_inside():
    free = tuned(standard=None)
    wide = replace(free, table=free.table.assign(deadband_pu=0.045))
    with pytest.raises(vvc.InputError, match='standard="ieee1547"'):
        wide.to_ieee1547(street())
