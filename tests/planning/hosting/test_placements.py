"""`hosting_capacity`, against a plain loop over OpenDSS, against `simulate`, and on its own promises."""

import circuits
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scenes
from hosting_scenes import BASE_KV, BOTH, HOMES, NONE, QUIET, VOLT_VAR, bare_net, bare_street, lane_day, write_lane
from plain_hosting import OpenDssStudy, order_of

import vvc_fast as vvc
from vvc_fast.planning.hosting.result import reached_by_95_percent

SUN = scenes.levels([0.3, 1.0, 0.6], step="10min")
STREET = {"kw": 35, "placements": 6, **QUIET}
EN = {"criterion": "en50160", "vm_min_pu": 0.9, "vm_max_pu": 1.1}


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    path = write_lane(tmp_path_factory.mktemp("lane"))
    return path, vvc.Feeder.from_opendss(path)


def homes_by_simulate(feeder, profiles, control, seed, kw, vm_max_pu=1.05, homes=6, **options):
    for count in range(1, homes + 1):
        grown = feeder.with_pv(kw=kw, share=count / homes, seed=seed)
        run = vvc.simulate(grown, profiles, control, mode="quasi_static", protection=None, **options)
        if run.summary["vm_max_10min_pu"] > vm_max_pu:
            return count - 1
    return homes


def test_a_study_agrees_with_a_plain_loop_over_opendss(lane):
    (path, feeder), (sun, load_kw, profiles) = lane, lane_day()
    curves = {"none": None, "volt_var": VOLT_VAR, "both": BOTH}
    controls = {name: curve or vvc.NoControl() for name, curve in curves.items()}
    study = vvc.hosting_capacity(feeder, profiles, controls, kw=8, placements=4, seed=5, **EN, **QUIET)
    orders = [order_of(feeder, 5 + placement, len(HOMES)) for placement in range(4)]
    expected = [
        (name, placement, *OpenDssStudy(path, sun, load_kw, curve, 8, base_kv=BASE_KV).capacity(order, 1.1, 0.05))
        for name, curve in curves.items()
        for placement, order in enumerate(orders)
    ]
    ours = study.table[["control", "placement", "homes", "limited_by", "where"]]
    assert list(ours.itertuples(index=False, name=None)) == expected
    assert {"overvoltage", "curtailment"} <= set(ours["limited_by"])
    assert (study.table["kw"] == 8 * study.table["homes"]).all()


def test_the_first_failure_counts_though_more_homes_pass_again(lane):
    feeder, profiles = lane[1], lane_day()[2]
    full = vvc.simulate(feeder.with_pv(kw=5), profiles, vvc.NoControl(), mode="quasi_static", protection=None)
    limit_pu = full.summary["vm_max_10min_pu"] + 1e-3
    table = vvc.hosting_capacity(feeder, profiles, NONE, kw=5, placements=12, vm_max_pu=limit_pu, **QUIET).table
    assert (table["homes"] < len(HOMES)).sum() > 6
    assert table["homes"][0] == homes_by_simulate(feeder, profiles, vvc.NoControl(), 0, 5, limit_pu, len(HOMES))


@pytest.mark.filterwarnings("ignore:.*overloaded")
@pytest.mark.parametrize("kind", ["own PV", "regulated", "switched", "offset"])
def test_the_capacity_is_that_of_simulate(kind):
    options, control = {}, vvc.VoltVarCurve(v_pu=[1.02, 1.06], q_pu=[0, -0.3], response_time_s=10)
    feeder, kw = bare_street(), 35
    if kind == "own PV":
        net = scenes.street_net()
        net.sgen["p_mw"] *= 0.5
        feeder, kw = vvc.Feeder.from_pandapower(net), 20
    elif kind == "regulated":
        feeder = vvc.Feeder.from_pandapower(bare_net(village=True), regulators=[vvc.Regulator(trafo=0, vm_pu=1.01)])
    elif kind == "switched":
        change = vvc.Change(time="12:20", element="ext_grid", index=0, column="vm_pu", value=1.035)
        feeder = feeder.with_changes([change])
    else:
        options = {"imperfections": vvc.Imperfections(offset_pu=-0.03)}
    given = STREET | {"kw": kw, "placements": 2, "max_loading_percent": np.inf} | options
    homes = vvc.hosting_capacity(feeder, SUN, {"curve": control}, **given).table["homes"].tolist()
    assert homes == [homes_by_simulate(feeder, SUN, control, seed, kw, settled=True, **options) for seed in range(2)]
    assert 0 < min(homes) < 6


def test_pv_that_is_there_can_be_left_without_the_control():
    net = scenes.street_net()
    net.sgen["p_mw"] *= 0.5
    curve, options = {"curve": vvc.VoltVarCurve(v_pu=[1.0, 1.04], q_pu=[0, -0.4])}, STREET | {"kw": 20}
    feeders = (vvc.Feeder.from_pandapower(net, inverters=own) for own in (None, []))
    all_follow, only_new = (vvc.hosting_capacity(feeder, SUN, curve, **options) for feeder in feeders)
    assert only_new.table["homes"].sum() < all_follow.table["homes"].sum()
    assert (len(only_new.feeder.inverters), len(all_follow.feeder.inverters)) == (6, 12)


def test_steps_are_bisected_to_the_home():
    one_by_one, in_steps = (vvc.hosting_capacity(bare_street(), SUN, NONE, step_homes=k, **STREET) for k in (1, 4))
    pd.testing.assert_frame_equal(one_by_one.table, in_steps.table)
    assert one_by_one.table["homes"].nunique() > 1


def test_a_placement_does_not_depend_on_the_others():
    controls, options = (
        NONE | {"both": BOTH},
        QUIET | {"kw": [25, 45], "imperfections": vvc.Imperfections(bias_pu=0.01)},
    )
    many = vvc.hosting_capacity(bare_street(), SUN, controls, placements=9, **options).table
    one = vvc.hosting_capacity(bare_street(), SUN, {"both": BOTH}, placements=1, seed=7, **options).table
    assert many.iloc[9 + 7, 2:].tolist() == one.iloc[0, 2:].tolist()
    assert ((many["kw"] - 25 * many["homes"]) % 20 == 0).all()
    assert (many["kw"] / many["homes"]).nunique() > 3


def test_each_size_has_the_capability_that_the_code_gives_it():
    """Under VDE-AR-N 4105 an inverter of up to 4.6 kVA has less Q."""
    feeder, control = bare_street("vde_4105"), {"q": vvc.VoltVarCurve(v_pu=[0.5, 0.6], q_pu=[-1, -1])}
    options = QUIET | {"placements": 1, "rating_factor": 1.0, "max_curtailment": 1, "vm_min_pu": 0.5}
    study = vvc.hosting_capacity(feeder, SUN, control, kw=[4, 4, 9], **options)
    run = vvc.simulate(study.feeder, SUN, control["q"], mode="quasi_static", protection=None)
    assert set(study.feeder.inverters["rating_mva"]) == {0.004, 0.009}
    available_kwh = study.table["kw"][0] * (0.3 + 1.0 + 0.6) / 6
    assert study.table["curtailed_share"][0] == pytest.approx(run.summary["curtailed_kwh"] / available_kwh, rel=1e-3)


def test_loading_limits_name_their_branch():
    net = bare_net(village=True)
    net.trafo["sn_mva"], net.line.loc[0, "name"] = 0.11, "Mill Lane"
    feeder, options = vvc.Feeder.from_pandapower(net), STREET | {"vm_max_pu": 1.3, "vm_min_pu": 0.8}
    table = vvc.hosting_capacity(feeder, SUN, NONE, **options).table
    assert set(map(tuple, table[["homes", "limited_by", "where"]].values)) == {
        (3, "transformer_loading", "trafo 0 (Kiosk)")
    }
    net.trafo["sn_mva"], net.line["max_i_ka"] = 0.6, [0.27] + [0.4] * 5
    table = vvc.hosting_capacity(vvc.Feeder.from_pandapower(net), SUN, NONE, max_loading_percent=40, **options).table
    assert set(map(tuple, table[["homes", "limited_by", "where"]].values)) == {
        (2, "line_loading", "line 0 (Mill Lane)")
    }


def test_an_existing_violation_is_named_and_only_must_not_get_worse():
    evening = scenes.levels([1.0, 0.0], [0.1, 1.6], step="10min")
    with pytest.warns(vvc.VvcWarning, match="without new PV.*undervoltage at bus 5"):
        study = vvc.hosting_capacity(bare_street(), evening, NONE, **STREET)
    net = bare_net()
    net.load["scaling"] = 1.6
    pp.runpp(net, numba=False)
    worst = study.existing_violations.iloc[0]
    assert (worst["value"], worst["limit"]) == pytest.approx((net.res_bus["vm_pu"].min(), 0.95), abs=1e-5)
    assert len(study.existing_violations) == (net.res_bus["vm_pu"] < 0.95).sum()
    assert (
        study.table["homes"].tolist()
        == vvc.hosting_capacity(bare_street(), SUN, NONE, **STREET).table["homes"].tolist()
    )
    with pytest.warns(vvc.VvcWarning, match="overvoltage at bus 5"):
        study = vvc.hosting_capacity(scenes.street(), SUN, NONE, **STREET)
    assert (study.table["homes"] == 0).all()


def test_a_standard_tolerates_its_share_of_the_means():
    def homes(criterion, high_rows):
        sun = scenes.levels([1.0] * high_rows + [0.2] * (1008 - high_rows), step="10min")
        limits = {"criterion": criterion, "vm_min_pu": 0.9, "vm_max_pu": 1.05}
        return vvc.hosting_capacity(bare_street(), sun, NONE, max_loading_percent=200, **limits, **STREET).table[
            "homes"
        ]

    assert homes("as_61000_3_100", 10).min() == 6
    assert homes("as_61000_3_100", 11).max() < 6
    assert homes("en50160", 1).max() < 6


def test_a_snapshot_is_full_sun_and_light_load():
    for load_pu, given in ((0.2, {}), (0.6, {"snapshot_load_pu": 0.6})):
        snapshot = vvc.hosting_capacity(bare_street(), None, NONE | {"both": BOTH}, **STREET, **given)
        rows = vvc.hosting_capacity(bare_street(), scenes.levels([1, 1], load_pu), NONE | {"both": BOTH}, **STREET)
        pd.testing.assert_frame_equal(snapshot.table, rows.table)


def test_new_pv_gets_its_own_size_where_the_profiles_are_in_megawatts():
    net = scenes.street_net()
    net.sgen["p_mw"] *= 0.3
    feeder, sun, load = vvc.Feeder.from_pandapower(net), scenes.series([0.3, 1.0]), scenes.series([0.1, 0.1])
    in_mw = pd.DataFrame(sun.to_numpy() * net.sgen["p_mw"].to_numpy(), sun.index, net.sgen["name"])
    expected = vvc.hosting_capacity(feeder, vvc.Profiles(sgen_p_pu=sun, load_p_pu=load), NONE, **STREET).table
    with pytest.warns(vvc.VvcWarning, match="with its peak as full sun"):
        found = vvc.hosting_capacity(feeder, vvc.Profiles(sgen_p_mw=in_mw, load_p_pu=load), NONE, **STREET).table
    pd.testing.assert_frame_equal(found, expected)
    expected = vvc.hosting_capacity(bare_street(), SUN, NONE, **STREET).table
    with pytest.warns(vvc.VvcWarning, match="with its peak as full sun"):
        found = vvc.hosting_capacity(bare_street(), vvc.Profiles(sgen_p_mw=0.004 * sun, load_p_pu=load), NONE, **STREET)
    pd.testing.assert_frame_equal(found.table, expected)


def test_a_case_without_a_steady_state_ends_the_placement_and_is_reported():
    options = STREET | {"kw": 250_000, "vm_max_pu": np.inf, "vm_min_pu": 0, "max_loading_percent": np.inf}
    with pytest.warns(vvc.VvcWarning, match="no steady state was found"):
        table = vvc.hosting_capacity(bare_street(), SUN, NONE, **options).table
    assert set(table["limited_by"]) == {"no_steady_state"}
    assert set(table["where"]) <= {"2025-06-21 12:00", "2025-06-21 12:10"}
    with pytest.raises(vvc.DivergenceError, match="at 2025-06-21 12:30 even without new PV"):
        vvc.hosting_capacity(bare_street(), scenes.levels([1, 1, 1], [0.1, 25, 0.1]), NONE, **STREET)


def test_the_closed_loop_tells_of_trips_and_oscillation():
    steep = vvc.VoltVarCurve(v_pu=[1.03, 1.035], q_pu=[0, -0.6])
    controls = {"steep": steep, "slow": vvc.VoltVarCurve(v_pu=steep.v_pu, q_pu=steep.q_pu, response_time_s=10)}
    options = STREET | {"confirm": 2, "max_loading_percent": np.inf, "max_curtailment": 1}
    with pytest.warns(vvc.VvcWarning, match="with steep, the inverters oscillate"):
        found = vvc.hosting_capacity(bare_street(), SUN, controls, **options).confirmation
    for column in ("oscillates", "too_steep"):
        assert found.groupby("control")[column].any().to_dict() == {"slow": False, "steep": True}
    with pytest.warns(vvc.VvcWarning) as caught:
        study = vvc.hosting_capacity(
            bare_street(), SUN, NONE, **options | {"protection": vvc.Protection(trip_pu=1.03, reconnect_pu=1.02)}
        )
    assert any("the inverters trip in 2 of 2 runs" in str(one.message) for one in caught)
    assert study.confirmation["kw"].tolist() == [study.table["kw"].max(), study.table["kw"].min()]


def test_the_closed_loop_runs_the_placement_at_its_capacity(lane):
    feeder, profiles = lane[1], lane_day()[2]
    study = vvc.hosting_capacity(feeder, profiles, {"both": BOTH}, kw=8, placements=1, seed=2, protection=None, **EN)
    grown = feeder.with_pv(kw=8, share=study.table["homes"][0] / len(HOMES), seed=2)
    run = vvc.simulate(grown, profiles, BOTH, protection=None, settled=True)
    assert study.confirmation["vm_max_10min_pu"][0] == pytest.approx(run.summary["vm_max_10min_pu"], abs=2e-5)


def test_a_split_phase_home_gets_one_system_across_its_legs(tmp_path):
    service = (
        "new transformer.pole phases=1 windings=3 buses=[b8.1 s.1.0 s.0.2] kvs=[0.231 0.12 0.12] kvas=[25 25 25]\n"
        "new load.a phases=1 bus1=s.1 kv=0.12 kw=1\nnew load.b phases=1 bus1=s.2 kv=0.12 kw=1\n"
    )
    feeder = vvc.Feeder.from_opendss(circuits.write(tmp_path, service, circuits.STREET.split("new load")[0]))
    study = vvc.hosting_capacity(feeder, None, NONE, kw=1, placements=1, vm_max_pu=1.1, **QUIET)
    assert study.table.loc[0, ["homes", "limited_by"]].tolist() == [1, "all_homes"]
    assert study.feeder.inverters["bus"].tolist() == ["s.1.2"]


@pytest.mark.parametrize(("count", "expected"), [(1, 0), (19, 0), (20, 1), (100, 5), (119, 5)])
def test_95_percent_of_the_placements_reach_the_figure(count, expected):
    capacities = pd.Series(np.random.default_rng(0).permutation(count))
    assert reached_by_95_percent(capacities) == expected
    assert (capacities >= expected).mean() >= 0.95 > (capacities >= expected + 1).mean()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"kw": []}, "at least one"),
        ({"kw": [5, -1]}, "kw must be at least"),
        ({"kw": "5"}, "kw must be a number"),
        ({"placements": 0}, "placements must be"),
        ({"max_curtailment": 5}, "a share such as 0.05"),
        ({"max_loading_percent": 0}, "above 0"),
        ({"snapshot_load_pu": 0.3}, "for a study without profiles"),
        ({"criterion": "chance_constraint"}, "ten-minute means"),
        ({"controls": vvc.NoControl()}, "must map names"),
        ({"controls": {"a": "none"}}, "control 'a' must be"),
        ({"controls": {"a": "tuned"}}, "the feeder has none"),
        ({"profiles": scenes.levels([0.0, 0.0])}, "no sun"),
        ({"profiles": vvc.Profiles(load_p_pu=scenes.series([1, 1]))}, "no table of PV power"),
        ({"feeder": vvc.Feeder.from_pandapower(scenes.street_net(), q_max_mvar=0.01), "kw": [3, 5]}, "by sgen"),
    ],
)
def test_bad_input_is_refused(changed, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.hosting_capacity(**{"feeder": bare_street(), "profiles": SUN, "controls": NONE, **STREET} | changed)
