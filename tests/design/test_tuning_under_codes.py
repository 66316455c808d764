"""Tuning under a grid code, and the warnings without one."""

import warnings
from functools import cache

import circuits
import numpy as np
import pytest
from scenes import ERRORS, STUDY, levels, street, street_net, write_study

import vvc_fast as vvc
from vvc_fast.control.schedule import windows_of
from vvc_fast.study.study_file import load_study

BIAS = vvc.Imperfections(bias_pu=0.003)
SUN = levels([0.9, 0.9], step="2min")
CODES = ["ieee1547_a", "ieee1547_b", "as_nzs_4777_a", "as_nzs_4777_b", "as_nzs_4777_c", "vde_4105"]
BASE_VOLTS = 400 / np.sqrt(3)


def coded(grid_code, source_pu):
    net = street_net()
    net.ext_grid["vm_pu"] = source_pu
    return vvc.Feeder.from_pandapower(net, grid_code=grid_code)


@cache
def tuned(grid_code, source_pu, **options):
    return vvc.tune_gains(coded(grid_code, source_pu), SUN, ERRORS, n_samples=64, window="all", **options)


def setting_of(schedule):
    return windows_of(schedule).settings[0]


def assert_within_ranges(setting, code):
    to_code = BASE_VOLTS / code.nominal_volts if code.nominal_volts else 1.0
    v_pu = to_code * np.array(setting.v_pu)
    reference_pu = v_pu[1:3].mean() if np.ptp(code.vref_range_pu) else 1.0
    values = dict(zip(("v1", "v2", "v3", "v4"), v_pu - (reference_pu - 1), strict=True))
    values |= {"vref": reference_pu, "q1": setting.q_pu[0], "q4": setting.q_pu[3]}
    checked = [(value, getattr(code, f"{name}_range_pu")) for name, value in values.items()]
    checked += [(ramp_pu, (code.min_ramp_pu, 1)) for ramp_pu in np.diff(v_pu)[::2]]
    checked.append((setting.response_time_s, code.response_time_range_s))
    if limit := setting.volt_watt:
        v1_pu, v2_pu = to_code * np.array(limit.v_pu)
        checked += [(v1_pu, code.volt_watt_v1_range_pu), (v2_pu, code.volt_watt_v2_range_pu)]
        checked += [(v2_pu - v1_pu, (code.volt_watt_min_ramp_pu, 1)), (limit.p_pu[1], code.volt_watt_p2_range_pu)]
        checked.append((limit.response_time_s, code.volt_watt_response_time_range_s))
    assert [(value, low, high) for value, (low, high) in checked if not low - 1e-6 <= value <= high + 1e-6] == []


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:.*is infeasible")
def test_every_result_is_within_the_code_stable_and_no_worse_than_its_default(seed):
    generator, code = np.random.default_rng(seed), vvc.GridCode.preset(CODES[seed % 6])
    feeder = coded(code, code.vm_max_pu - generator.uniform(0.03, 0.06))
    objective, cost = [("reactive", "reactive_energy_kvarh"), ("energy", "lost_energy_kwh")][seed // 6]
    swings = levels([0.9, 0.25], [0.1, generator.uniform(0.5, 3)], step="1min")
    options = {"n_samples": 64, "window": "all", "interval": "1min", "objective": objective}
    schedule = vvc.tune_gains(feeder, swings, ERRORS, **options)
    setting, row = setting_of(schedule), schedule.table.iloc[0]
    assert_within_ranges(setting, code)
    assert -setting.q_pu[-1] <= (feeder.inverters["q_max_mvar"] / feeder.inverters["rating_mva"]).max() + 1e-9
    assert row.stability_margin >= 2
    if row.default_violation_rate == 0 and row.default_trips < 0.1:
        assert row.status != "infeasible"
        assert row[cost] <= row[f"default_{cost}"]


def test_it_holds_on_fresh_days_and_loses_less_energy_than_the_default():
    feeder, schedule = coded("as_nzs_4777_a", 1.045), tuned("as_nzs_4777_a", 1.045, objective="energy")
    controls = {"tuned": schedule, "default": vvc.VoltVarCurve.from_grid_code(feeder), "none": vvc.NoControl()}
    days = vvc.monte_carlo(feeder, SUN, ERRORS, controls, days=128, seed=9, settled=True, imperfections=BIAS).summary
    assert days.loc["tuned", "worst_breach_rate"] <= 0.05 < days.loc["none", "worst_breach_rate"]
    lost_kwh = days["losses_kwh"] + days["curtailed_kwh"] - days.loc["none", "losses_kwh"]
    assert lost_kwh["tuned"] < 0.8 * lost_kwh["default"]
    assert schedule.table["default_lost_energy_kwh"].item() == pytest.approx(lost_kwh["default"], rel=0.2)


def test_volt_watt_holds_a_limit_that_q_cannot_and_can_be_forbidden():
    schedule = tuned("as_nzs_4777_a", 1.075)
    setting = setting_of(schedule)
    assert schedule.table["status"].item() == "optimal"
    assert 235 <= setting.volt_watt.v_pu[0] * BASE_VOLTS < 253
    assert setting.q_pu[-1] == -0.6
    assert setting.v_pu[-1] <= setting.volt_watt.v_pu[0] + 1e-6, "Q must be spent before P is curtailed"
    with pytest.warns(vvc.VvcWarning, match="infeasible"):
        forbidden = tuned("as_nzs_4777_a", 1.075, volt_watt=False)
    assert setting_of(forbidden).volt_watt is None
    assert forbidden.settings["volt_watt"] is False


def test_least_kvarh_does_not_curtail_where_q_is_enough():
    assert setting_of(tuned("vde_4105", 1.04)).volt_watt is None


def test_the_default_is_kept_where_no_candidate_beats_it(tmp_path):
    # The ranges of this code allow only settings that absorb more than its default.
    code = vvc.GridCode.preset("as_nzs_4777_a").with_changes(v3_range_pu=(1, 1.01), v4_range_pu=(1.02, 1.06))
    schedule, default = tuned(code, 1.0), vvc.VoltVarCurve.from_grid_code(coded(code, 1.0))
    schedule.save(tmp_path / "kept.json")
    kept = setting_of(vvc.Schedule.load(tmp_path / "kept.json"))
    assert kept.v_pu == pytest.approx(default.v_pu, abs=1e-6)
    assert (kept.q_pu, kept.volt_watt, kept.scale_to_limits) == (default.q_pu, default.volt_watt, False)


def test_an_unbalanced_feeder_is_tuned_under_a_code(tmp_path):
    feeder = circuits.quietly(circuits.write(tmp_path), grid_code="as_nzs_4777_a")
    options = {"n_samples": 64, "window": "all", "vm_max_pu": 1.045}
    schedule = vvc.tune_gains(feeder, SUN, ERRORS, **options)
    assert_within_ranges(setting_of(schedule), feeder.grid_code)
    controls = {"tuned": schedule, "none": vvc.NoControl()}
    fresh = {"days": 64, "settled": True, "imperfections": BIAS, "vm_max_pu": 1.045}
    rates = vvc.monte_carlo(feeder, SUN, ERRORS, controls, **fresh).summary
    assert rates.loc["tuned", "worst_breach_rate"] <= 0.05 < rates.loc["none", "worst_breach_rate"]


def test_a_study_file_can_forbid_volt_watt(tmp_path):
    study = load_study(write_study(tmp_path, STUDY + '[designs.ours]\nkind = "tuned"\nvolt_watt = false\n'))
    assert study.designs["ours"].volt_watt is False


@pytest.mark.filterwarnings("error:.*asks for more reactive power")
def test_without_a_code_it_warns_of_more_q_than_is_guaranteed():
    with pytest.warns(vvc.VvcWarning, match=r"more reactive power than the 0\.44 .* grid_code"):
        vvc.tune_gains(street(), SUN, ERRORS, n_samples=64)
    vvc.tune_gains(vvc.Feeder.from_pandapower(street_net(), category="B"), levels([0.85] * 2), ERRORS, n_samples=64)


def test_without_a_code_it_warns_where_the_ieee_ranges_force_it_inside_the_limits():
    european = {"n_samples": 64, "vm_min_pu": 0.9, "vm_max_pu": 1.1, "protection": vvc.Protection.european()}
    with pytest.warns(vvc.VvcWarning, match=r"inside the limit of 1\.1 pu.* grid_code"):
        forced = vvc.tune_gains(coded(None, 1.04), SUN, ERRORS, **european)
    free = vvc.tune_gains(coded(None, 1.04), SUN, ERRORS, standard=None, **european)
    assert free.table["reactive_energy_kvarh"].item() < 0.7 * forced.table["reactive_energy_kvarh"].item()


def test_a_common_error_that_the_code_allows_is_named_and_can_be_tuned_for():
    feeder, low = coded("ieee1547_b", 1.002), vvc.Imperfections(offset_pu=-0.01)
    with pytest.warns(vvc.VvcWarning, match=r"all inverters read 1 % low.*offset_pu=-0.01"):
        usual = vvc.tune_gains(feeder, SUN, ERRORS, n_samples=64, window="all")
    with warnings.catch_warnings(action="error"):
        prepared = vvc.tune_gains(feeder, SUN, ERRORS, n_samples=64, window="all", imperfections=low)
    study = vvc.monte_carlo(feeder, SUN, ERRORS, {"usual": usual, "prepared": prepared}, days=64, imperfections=low)
    rates = study.summary["worst_violation_rate"]
    assert rates["prepared"] < 0.05 < rates["usual"]


def test_where_no_setting_keeps_the_limit_the_result_comes_nearest_and_is_not_the_cheapest():
    feeder = coded("ieee1547_b", 1.05)
    with pytest.warns(vvc.VvcWarning, match="is infeasible"):
        schedule = vvc.tune_gains(feeder, SUN, ERRORS, n_samples=64, window="all", volt_watt=False, protection=None)
    all_q = vvc.VoltVarCurve(v_pu=[0.9, 0.92], q_pu=[0, -0.44], response_time_s=20)
    nearest_pu, reachable_pu = (
        vvc.simulate(feeder, SUN, control, protection=None, settled=True).summary["vm_max_pu"]
        for control in (schedule, all_q)
    )
    assert 1.05 < reachable_pu <= nearest_pu + 1e-6 < reachable_pu + 1e-3
