"""The recommended setting, judged by `simulate` and by a plain loop over all settings of a small lattice."""

import itertools
import warnings
from dataclasses import replace
from functools import cache

import circuits
import numpy as np
import pandas as pd
import pytest
import scenes
from settings_readers import opender_file

import vvc_fast as vvc
from vvc_fast.planning.closed_loop import ClosedLoop
from vvc_fast.planning.recommend.margin import MARGINS_PU, unseen_year_margin_pu
from vvc_fast.planning.recommend.options import Installations, RecommendOptions
from vvc_fast.planning.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
VOLTS = 400 / np.sqrt(3)
LIMIT_PU = 253 / VOLTS
EN = {"criterion": "en50160"}
QUASI_STATIC = {"mode": "quasi_static", "interval": "1D", **EN}


@pytest.fixture(autouse=True)
def long_steps(monkeypatch, short_search):
    """A day in steps of a second confirms as much here, in a tenth of the time."""
    monkeypatch.setattr("vvc_fast.simulation.setup.STEP_S", 1.0)


def street(source_pu=1.055, grid_code="as_nzs_4777_a", **options):
    net = scenes.street_net()
    net.ext_grid["vm_pu"] = source_pu
    return vvc.Feeder.from_pandapower(net, grid_code=grid_code, **options)


def summer(weeks=3, **options):
    return scenes.seasons(weeks, "1h", start="2025-06-02", interpolate=["sgen_p"], **options)


def tables(profiles):
    series = vvc.profiles.profiles.tables_of(profiles).series
    return series["sgen", "p"].frame.copy(), series["load", "p"].frame.copy()


def of_tables(sun, load):
    return vvc.Profiles(sgen_p_pu=sun, load_p_pu=load, interpolate=["sgen_p"])


def found(advice, kind):
    return next(finding for finding in advice.findings if finding["kind"] == kind)


def kinds(advice):
    return [finding["kind"] for finding in advice.findings]


def lost_kwh(feeder, profiles, control, **options):
    with_it, without = (
        vvc.simulate(feeder, profiles, one, protection=None, **QUASI_STATIC, **options).summary
        for one in (control, vvc.NoControl())
    )
    return with_it["curtailed_kwh"] + with_it["losses_kwh"] - without["losses_kwh"]


def highest_pu(feeder, profiles, control, seeds=range(40)):
    errors = vvc.Imperfections(bias_pu=0.003)
    runs = (vvc.simulate(feeder, profiles, control, imperfections=errors, seed=seed, **QUASI_STATIC) for seed in seeds)
    return np.array([run.summary["vm_max_10min_pu"] for run in runs])


@cache
def for_the_year():
    with warnings.catch_warnings(action="error"):
        return vvc.recommend(street(), scenes.seasons(52.5, "2h", interpolate=["sgen_p"]), **EN)


@cache
def for_the_summer():
    return vvc.recommend(street(), summer(), **EN)


def test_a_years_setting_holds_in_another_year_and_in_other_installations():
    advice, other_year = for_the_year(), scenes.seasons(52, "2h", seed=1, interpolate=["sgen_p"])
    assert (advice.decision, advice.state) == ("new_setting", "held")
    highest = highest_pu(street(), other_year, advice.setting, range(20))
    assert (highest > LIMIT_PU).sum() <= 1
    assert highest.max() > LIMIT_PU - 0.004, "and it gives no more away than it must"
    assert advice.weeks.query("control == 'none'")["held_out"].sum() == 13
    assert not advice.closed_loop["trips"].any() and advice.closed_loop["held_out"].sum() == 3


def test_the_energies_are_those_of_simulate():
    profiles, baseline = summer(), vvc.FixedPowerFactor(power_factor=0.9)
    advice = vvc.recommend(street(), profiles, imperfections=None, baselines={"fixed": baseline}, **EN)
    controls = {
        "grid_code": vvc.VoltVarCurve.from_grid_code(street()),
        "recommended": advice.setting,
        "fixed": baseline,
    }
    lost = {name: lost_kwh(street(), profiles, control) / 21 for name, control in controls.items()}
    assert advice.summary["extra_lost_kwh"].to_dict() == pytest.approx(lost | {"none": 0}, rel=2e-3)
    assert advice.saved_mwh_per_year == pytest.approx(0.365 * (lost["grid_code"] - lost["recommended"]), abs=2e-3)
    run = vvc.simulate(street(), profiles, advice.setting, **QUASI_STATIC)
    own = advice.weeks.query("control == 'recommended'")
    np.testing.assert_allclose(own["vm_max_10min_pu"], run.weeks["vm_max_10min_pu"], atol=2e-5)
    curtailed_kwh = advice.inverters.query("control == 'recommended'")["curtailed_kwh"]
    np.testing.assert_allclose(curtailed_kwh, run.inverters["curtailed_kwh"], rtol=0.01, atol=0.01)
    held = own[own["held_out"]]
    assert advice.held_out.loc["recommended", "extra_lost_kwh"] == pytest.approx(held["extra_lost_kwh"].sum() / 7)


def test_no_setting_of_a_small_lattice_is_better():
    ranges = {"v3_range_pu": (240 / 230, 247 / 230), "v4_range_pu": (250 / 230, 253 / 230), "q4_range_pu": (-0.6, -0.5)}
    feeder = street(1.063, vvc.GridCode.preset("as_nzs_4777_a").with_changes(volt_watt_enabled=False, **ranges))
    profiles, default = summer(1), vvc.VoltVarCurve.from_grid_code(feeder)
    advice = vvc.recommend(feeder, profiles, imperfections=None, margin_pu=0, volt_watt=False, **EN)
    losses_kwh = []
    for v3, v4, q4 in itertools.product(range(240, 248), range(250, 254), (0.5, 0.55, 0.6)):
        curve = replace(default, v_pu=np.array([207, 220, v3, v4]) / VOLTS, q_pu=[0.44, 0, 0, -q4])
        run = vvc.simulate(feeder, profiles, curve, **QUASI_STATIC).summary
        if v4 - v3 >= 5 and run["vm_max_10min_pu"] <= LIMIT_PU:
            losses_kwh.append(run["curtailed_kwh"] + run["losses_kwh"])
    assert 3 < len(losses_kwh) < 75, "the limit must bind"
    ours = vvc.simulate(feeder, profiles, advice.setting, **QUASI_STATIC).summary
    assert ours["vm_max_10min_pu"] <= LIMIT_PU
    assert ours["curtailed_kwh"] + ours["losses_kwh"] <= min(losses_kwh) * 1.001


def test_the_held_out_weeks_cannot_reach_the_setting():
    advice, (sun, load) = for_the_summer(), tables(summer())
    starts = advice.weeks.query("control == 'none'").set_index("start")["held_out"]
    assert starts.tolist() == [False, True, False]

    def harder(week):
        inside = (sun.index >= starts.index[week]) & (sun.index < starts.index[week] + pd.Timedelta("7D"))
        source = pd.Series(np.where(inside, 1.085, 1.055), sun.index)
        profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load, source_vm_pu=source, interpolate=["sgen_p"])
        return vvc.recommend(street(), profiles, **EN)

    unseen = harder(1)
    assert unseen.setting == advice.setting and unseen.margin_pu == advice.margin_pu
    assert unseen.state == "broken" and found(unseen, "failed_test")["cause"] == "held_out"
    assert not unseen.held_out.loc["recommended", "met"]
    assert harder(0).setting != advice.setting, "the same change in another week does reach it"


def test_the_margin_is_kept_and_costs_energy():
    without = vvc.recommend(street(), summer(), margin_pu=0, **EN)
    advice = vvc.recommend(street(), summer(), margin_pu=0.008, **EN)
    assert advice.summary.loc["recommended", "extra_lost_kwh"] > without.summary.loc["recommended", "extra_lost_kwh"]
    fails = [(highest_pu(street(1.063), summer(), one.setting) > LIMIT_PU).sum() for one in (advice, without)]
    assert fails[0] <= 3 < 10 < fails[1]


def test_the_exported_file_has_round_numbers_that_are_the_setting():
    setting = for_the_summer().setting
    stored = opender_file(setting.to_epri(street())["text"].iloc[0])
    volts = 230 * np.array([getattr(stored, f"QV_CURVE_V{point}") for point in (1, 2, 3, 4)])
    np.testing.assert_allclose(volts, volts.round(), atol=0.01)
    np.testing.assert_allclose(volts, VOLTS * np.array(setting.v_pu), atol=0.01)
    percent = 100 * np.array([stored.QV_CURVE_Q4, stored.PV_CURVE_P2])
    np.testing.assert_allclose(percent, 100 * np.array([setting.q_pu[3], setting.volt_watt.p_pu[1]]))
    np.testing.assert_allclose(percent / 5, (percent / 5).round(), atol=1e-9)


def test_a_bound_on_each_customers_loss_is_kept():
    free = for_the_summer()
    bound = 0.6 * free.summary.loc["recommended", "worst_customer_share"]
    advice, errors = vvc.recommend(street(), summer(), max_curtailment=bound, **EN), vvc.Imperfections(bias_pu=0.003)
    assert advice.setting not in (None, free.setting)
    available_kwh = advice.inverters.query("control == 'none'")["available_kwh"].to_numpy()
    runs = (
        vvc.simulate(street(), summer(), advice.setting, imperfections=errors, seed=k, **QUASI_STATIC)
        for k in range(40)
    )
    shares = np.array([(run.inverters["curtailed_kwh"] / available_kwh).max() for run in runs])
    assert (shares > bound).sum() <= 3


def test_volt_watt_can_be_forbidden_even_where_the_default_has_it():
    advice = vvc.recommend(street(1.03), summer(), volt_watt=False, **EN)
    assert advice.decision == "new_setting" and advice.setting.volt_watt is None


def test_a_default_that_is_as_good_is_kept():
    advice = vvc.recommend(street(0.985), summer(), **EN)
    assert advice.decision == "keep_default" and advice.setting == vvc.VoltVarCurve.from_grid_code(street())
    assert advice.saved_mwh_per_year == 0 and advice.summary.index.tolist() == ["none", "grid_code"]
    assert "no_control_suffices" in kinds(advice)


@pytest.mark.parametrize(
    ("source_pu", "options", "kind"),
    [
        (1.11, {}, "no_setting"),
        (1.08, {"volt_watt": False}, "no_setting"),
        (1.08, {"max_curtailment": 0.01}, "no_setting_within_curtailment"),
    ],
)
def test_where_nothing_meets_the_criterion_the_change_that_it_names_would_do(source_pu, options, kind):
    with pytest.warns(vvc.VvcWarning, match="does not meet the criterion"):
        advice = vvc.recommend(street(source_pu), summer(), **options, **EN)
    assert (advice.setting, advice.decision, advice.state) == (None, "no_setting", "broken")
    assert kinds(advice)[:2] == [kind, "source_change"]
    change = found(advice, "source_change")
    assert change["cause"] == "would_do" and change["taps"] == np.ceil(-change["shift_pu"] / 0.025 - 1e-9)
    options = {"max_curtailment": 0.055} | options
    assert vvc.recommend(street(source_pu + change["shift_pu"]), summer(), **options, **EN).state == "unclear"
    less = vvc.recommend(street(source_pu + change["shift_pu"] + 0.015), summer(), **options, **EN)
    assert less.setting is None or "narrow_margin" in kinds(less)


def test_low_voltage_after_dark_is_named_and_the_upper_limit_is_still_kept():
    sun, load = tables(summer())
    load[load.index.hour.isin([21, 22])] = 1.0
    limits = {"vm_min_pu": 1.035, **EN}
    advice = vvc.recommend(street(), of_tables(sun, load), **limits)
    low = found(advice, "low_voltage")
    assert advice.state == "broken" and low["time"].hour > 20 and low["vm_pu"] == pytest.approx(low["no_control_pu"])
    assert found(advice, "source_change")["shift_pu"] > 0
    assert (highest_pu(street(), of_tables(sun, load), advice.setting) > LIMIT_PU).sum() <= 2


def test_inverters_with_q_at_night_lift_a_low_voltage():
    sun, load = tables(summer())
    load[load.index.hour == 21] = 1.12
    code = vvc.GridCode.preset("ieee1547_b").with_changes(no_q_below_pu=0, full_q_from_pu=0)
    feeder, profiles = street(0.995, code), of_tables(sun, load)
    advice = vvc.recommend(feeder, profiles)
    assert advice.summary["vm_min_10min_pu"]["none"] < advice.summary["vm_min_10min_pu"]["grid_code"] < 0.95
    assert vvc.simulate(feeder, profiles, advice.setting, mode="quasi_static").summary["failed_weeks"] == 0


def test_a_setting_that_trips_at_cloud_edges_is_not_recommended():
    sun, load = tables(summer(1))
    sun[sun.index.hour == 11] *= 0.4
    profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load)
    protection = vvc.Protection(trip_pu=1.104, sustained_pu=1.104, reconnect_pu=1.1)
    options = {"imperfections": None, "margin_pu": 0, **EN}
    code = vvc.GridCode.preset("as_nzs_4777_a").with_changes(no_q_below_pu=0, full_q_from_pu=0)

    def trips(setting):
        run = vvc.simulate(street(1.05, code), profiles, setting, protection=protection, settled=True, step_s=1, **EN)
        return run.summary["trips"]

    assert trips(vvc.recommend(street(1.05, code), profiles, protection=None, **options).setting) > 0
    advice = vvc.recommend(street(1.05, code), profiles, protection=protection, **options)
    assert advice.setting and trips(advice.setting) == 0


def test_a_setting_that_swings_in_the_closed_loop_is_not_recommended(monkeypatch):
    steep, swing_pu = for_the_summer().setting, ClosedLoop.swing_pu
    monkeypatch.setattr(ClosedLoop, "swing_pu", lambda *given: 1.0 if given[1] == steep else swing_pu(*given))
    assert vvc.recommend(street(), summer(), **EN).setting not in (None, steep)
    monkeypatch.setattr(ClosedLoop, "swing_pu", lambda *_: 1.0)
    advice = vvc.recommend(street(), summer(1), imperfections=None, **EN)
    assert advice.setting is None and found(advice, "no_setting_in_closed_loop")["cause"] == "oscillation"


@pytest.mark.parametrize("kind", ["unbalanced", "regulated", "with_pv"])
def test_other_feeders_keep_their_criterion_in_the_closed_loop(kind, tmp_path):
    if kind == "unbalanced":
        path = circuits.write(tmp_path, "edit vsource.source pu=1.062")
        feeder = circuits.quietly(path, grid_code="vde_4105")
    elif kind == "regulated":
        regulators = [vvc.Regulator(trafo=0, vm_pu=1.045)]
        feeder = vvc.Feeder.from_pandapower(scenes.village_net(), grid_code="as_nzs_4777_a", regulators=regulators)
    else:
        net = scenes.street_net()
        net.sgen, net.ext_grid["vm_pu"] = net.sgen.iloc[:0], 1.01
        feeder = vvc.Feeder.from_pandapower(net, grid_code="ieee1547_b").with_pv(kw=20)
    profiles = summer(2)
    advice = vvc.recommend(feeder, profiles)
    assert advice.decision == "new_setting" and not advice.summary.loc["none", "met"]
    errors = vvc.Imperfections(bias_pu=0.003)
    run = vvc.simulate(feeder, profiles, advice.setting, imperfections=errors, settled=True, tolerance_pu=1e-5)
    assert run.summary["failed_weeks"] == run.summary["trips"] == 0
    assert advice.setting.to_files(tmp_path / "settings", feeder)


def test_what_the_data_lacks_and_an_overload_are_named():
    net = scenes.street_net()
    net.line.loc[0, "max_i_ka"] = 0.1
    with pytest.warns(vvc.VvcWarning, match="in doubt.*missing seasons, no held out weeks, overload"):
        advice = vvc.recommend(vvc.Feeder.from_pandapower(net, grid_code="as_nzs_4777_a"), summer(1), **EN)
    assert found(advice, "overload")["index"] == 0 and found(advice, "overload")["cause"] == "without_control_too"
    assert found(advice, "coarse_rows")["row_s"] == 3600
    lacking = found(vvc.recommend(street(0.985), scenes.seasons(14, "2h"), **EN), "missing_seasons")["seasons"]
    assert lacking == ["June to August", "September to November"]


@pytest.mark.parametrize(("share", "said"), [(0.5, True), (1, False)])
def test_pv_at_randomly_drawn_homes_leaves_a_doubt(share, said):
    net = scenes.street_net()
    net.sgen = net.sgen.iloc[:0]
    feeder = vvc.Feeder.from_pandapower(net, grid_code="as_nzs_4777_a").with_pv(kw=5, share=share)
    assert ("one_placement" in kinds(vvc.recommend(feeder, summer(1), imperfections=None))) == said


def test_a_feeder_beyond_both_limits_has_both_named():
    advice = vvc.recommend(street(1.11), summer(1), vm_min_pu=1.105, vm_max_pu=1.108, imperfections=None, **EN)
    assert kinds(advice)[:3] == ["no_setting", "source_change", "low_without_control"]
    assert found(advice, "source_change")["cause"] == "other_limit"


def test_an_interrupted_search_resumes_to_the_same_answer_and_other_inputs_start_anew(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ClosedLoop, "run", interrupt)
        vvc.recommend(street(), summer(), checkpoint=tmp_path, **EN)
    with monkeypatch.context() as patch:
        patch.setattr(Search, "cost_of", lambda *_: pytest.fail("the search was done again"))
        advice = vvc.recommend(street(), summer(), checkpoint=tmp_path, **EN)
    assert advice.setting == for_the_summer().setting
    pd.testing.assert_frame_equal(advice.weeks, for_the_summer().weeks)
    assert vvc.recommend(street(0.985), summer(), checkpoint=tmp_path, **EN).decision == "keep_default"


def test_two_baselines_that_print_alike_do_not_share_a_checkpoint(tmp_path):
    gains = {
        f"{eta}": vvc.Schedule.constant(eta=eta, alpha=0.5, base_mva=0.1, step_s=1) for eta in (0.1, 0.1000004, 0.3)
    }
    advice = vvc.recommend(street(0.985), summer(1), baselines=gains, imperfections=None, checkpoint=tmp_path, **EN)
    assert advice.summary.loc[list(gains), "reactive_energy_kvarh"].is_unique


@pytest.mark.parametrize("rows", [2, 30])
def test_a_record_of_less_than_a_day_gets_an_answer_in_doubt(rows):
    advice = vvc.recommend(street(1.045), scenes.levels(np.linspace(0.3, 0.9, rows), step="1min"), **EN)
    assert advice.setting and advice.state == "unclear" and advice.held_out.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feeder": scenes.street()}, "the feeder has none"),
        ({"criterion": "chance_constraint"}, "ten-minute means"),
        ({"max_curtailment": 5}, "a share, such as 0.02"),
        ({"installation_share": 1}, "installation_share must be"),
        ({"baselines": [vvc.NoControl()]}, "mapping from names"),
        ({"baselines": {"recommended": vvc.NoControl()}}, "is kept for"),
        ({"baselines": {"mine": "flat"}}, "the baseline 'mine'"),
        ({"imperfections": 0.003}, "imperfections must be"),
        ({"profiles": scenes.levels([0.0] * 4)}, "no power"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.recommend(**{"feeder": street(), "profiles": summer(1)} | options)


def test_a_feeder_that_collapses_without_control_says_when():
    with pytest.raises(vvc.DivergenceError, match="2025-06-21 12:30"):
        vvc.recommend(street(), scenes.levels(0.5, [0.1, 500, 0.1]))


@pytest.mark.parametrize("share", [0.5, 0.95, 0.99])
def test_so_few_installations_may_fail_that_a_worse_share_rarely_passes(share):
    from scipy.stats import binom

    drawn = Installations.draw(vvc.Imperfections(bias_pu=0.003), 3, RecommendOptions(installation_share=share), 0)
    passes = binom.cdf([drawn.allowed_failures, drawn.allowed_failures + 1], len(drawn), 1 - share)
    assert passes[0] <= 0.05 < passes[1]


def test_the_margin_covers_about_nine_years_in_ten_of_a_bounded_voltage():
    years_pu = 0.05 * np.random.default_rng(0).beta(2, 4, (2, 400, 365))
    margins_pu = np.array([unseen_year_margin_pu(days_pu[:274]) for days_pu in years_pu[0]])
    assert 0.8 < (years_pu[0, :, :274].max(axis=1) + margins_pu >= years_pu[1].max(axis=1)).mean() < 0.97
    assert (unseen_year_margin_pu(np.zeros(365)), unseen_year_margin_pu(np.zeros(1))) == MARGINS_PU
