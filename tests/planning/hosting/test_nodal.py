"""`nodal_hosting_capacity`, against plain loops over pandapower and OpenDSS."""

import circuits
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scenes
from hosting_scenes import NONE, QUIET, bare_net, bare_street
from plain_hosting import pandapower_limit

import vvc_fast as vvc

LEVELS = [(0.5, 0.4), (1.0, 0.15)]
SUN = scenes.levels(*zip(*LEVELS, strict=True), step="10min")


def assert_within_1_percent(table, limit_at):
    for row in table.itertuples():
        assert (limit_at(row.bus, 0.999 * row.kw), row.limited_by in limit_at(row.bus, 1.01 * row.kw)) == (set(), True)


def test_the_capacities_agree_with_a_plain_loop_over_pandapower():
    net = scenes.village_net()
    net.sgen["p_mw"] *= 0.1
    net.trafo["sn_mva"], net.line.loc[5, "max_i_ka"] = 0.16, 0.05
    table = vvc.nodal_hosting_capacity(vvc.Feeder.from_pandapower(net), SUN, NONE, vm_max_pu=1.08, **QUIET).table
    assert table["bus"].tolist() == list(range(7))
    assert set(table["limited_by"]) == {"overvoltage", "line_loading", "transformer_loading"}
    assert_within_1_percent(table, lambda bus, kw: pandapower_limit(net, bus, kw, LEVELS, vm_max_pu=1.08))


@pytest.mark.parametrize(("max_curtailment", "limited_by"), [(0.05, "overvoltage"), (0.005, "curtailment")])
def test_so_do_those_with_volt_var(max_curtailment, limited_by):
    curve, limits = vvc.VoltVarCurve(v_pu=[1.01, 1.05], q_pu=[0, -0.5]), {"max_curtailment": max_curtailment}
    table = vvc.nodal_hosting_capacity(bare_street(), SUN, {"curve": curve}, buses=[5], **limits, **QUIET).table
    assert table["limited_by"][0] == limited_by
    assert_within_1_percent(
        table, lambda bus, kw: pandapower_limit(bare_net(), bus, kw, LEVELS, curve, vm_max_pu=1.05, **limits)
    )


def test_a_plant_is_on_the_terminal_or_on_all_phases(tmp_path):
    path = circuits.write(tmp_path, "batchedit pvsystem..* enabled=no")
    feeder, connections = circuits.quietly(path), {"b9": "b9.1.2.3.4 kv=0.4", "b9.2.4": "b9.2.4 phases=1 kv=0.231"}
    options = QUIET | {"vm_max_pu": 1.08, "vm_min_pu": 0.8, "snapshot_load_pu": 1.0}
    table = vvc.nodal_hosting_capacity(feeder, None, NONE, buses=list(connections), **options).table

    def limit_at(bus, kw):
        plant = f"new pvsystem.new bus1={connections[bus]} pmpp={kw} kva={kw} vminpu=0.5 vmaxpu=1.5"
        own = [bus] if "." in bus else [f"b9.{phase}.4" for phase in (1, 2, 3)]
        volts = circuits.volts_across(circuits.solved(path, plant), [*feeder.watched_buses, *own])
        return {"overvoltage"} if volts.max() > 1.08 * 400 / np.sqrt(3) else set()

    assert_within_1_percent(table, limit_at)
    assert table["kw"][0] > 3 * table["kw"][1]


def test_a_bus_does_not_depend_on_the_others_that_are_asked_for(tmp_path):
    """A capacitor lifts the empty end of the street, whose voltage counts only with a plant there."""
    path = circuits.write(tmp_path, "new line.far bus1=b9 bus2=far length=0.5 units=km r1=0.3 x1=0.8 normamps=200\n"
                          "new capacitor.c bus1=far kv=0.4 kvar=12\nbatchedit pvsystem..* enabled=no")  # fmt: skip
    feeder, options = circuits.quietly(path), QUIET | {"vm_max_pu": 1.06}
    alone = vvc.nodal_hosting_capacity(feeder, None, NONE, buses=["b2"], **options)
    with pytest.warns(vvc.VvcWarning, match="overvoltage at bus far"):
        both = vvc.nodal_hosting_capacity(feeder, None, NONE, buses=["b2", "far"], **options)
    pd.testing.assert_frame_equal(both.table[:1], alone.table)
    assert both.table["kw"][1] < 1 < both.table["kw"][0]


def test_a_failure_that_a_tap_undoes_is_the_capacity():
    net = bare_net(village=True)
    net.trafo["vkr_percent"] = 3.9
    regulator = vvc.Regulator(trafo=0, vm_pu=1.03, band_pu=0.026)
    feeder = vvc.Feeder.from_pandapower(net, regulators=[regulator])
    kw = vvc.nodal_hosting_capacity(feeder, None, NONE, buses=[1], **QUIET).table["kw"][0]
    pp.create_sgen(net, 1, 0.0, sn_mva=1)
    sizes_kw = np.arange(1, 200, 0.25)
    light = {f"load_{name}": np.tile(0.2 * net.load[name], (len(sizes_kw), 1)) for name in ("p_mw", "q_mvar")}
    flows = vvc.Feeder.from_pandapower(net, regulators=[regulator]).power_flow(
        sgen_p_mw=sizes_kw[:, None] / 1000, **light
    )
    fails = flows.vm_pu.max(axis=1).to_numpy() > 1.05
    assert kw == pytest.approx(sizes_kw[fails.argmax()], rel=0.015)
    assert not fails[fails.argmax() :].all()


def test_a_plant_at_a_bus_that_is_not_watched_gets_a_warning():
    feeder = vvc.Feeder.from_pandapower(bare_net(), watched_buses=[1])
    with pytest.warns(vvc.VvcWarning, match="does not name bus 5,"):
        vvc.nodal_hosting_capacity(feeder, None, NONE, buses=[1, 5], **QUIET)


def test_buses_are_named_by_id_name_or_level():
    net = bare_net(village=True)
    net.bus.loc[3, "name"] = "c"
    feeder = vvc.Feeder.from_pandapower(net)
    study = vvc.nodal_hosting_capacity(feeder, None, NONE, buses=["c", 7, "400 V"], max_kw=500, protection=None)
    assert study.table["bus"].tolist() == [3, 7, 0, 1, 2, 4, 5, 6]
    assert study.table.loc[1, ["kw", "limited_by"]].tolist() == [500, "max_kw"]
    assert (study.confirmation["vm_max_pu"] <= 1.05).all()
    assert study.confirmation["vm_max_pu"].max() > 1.0495
    lv = vvc.nodal_hosting_capacity(circuits.street(), None, NONE, buses=["0.4 kV"], vm_max_pu=1.2, **QUIET)
    assert lv.table["bus"].tolist() == [f"b{k}" for k in range(10)]


@pytest.mark.parametrize(
    ("feeder", "changed", "message"),
    [
        (bare_street, {"buses": [99]}, "no bus has the id or name '99'"),
        (bare_street, {"buses": "3"}, "must be a list"),
        (bare_street, {"buses": []}, "no bus to put a plant at"),
        (bare_street, {"buses": ["11 kV"]}, "the levels are 0.4 kV"),
        (bare_street, {"controls": {"a": "tuned"}}, "cannot be tuned by bus"),
        (circuits.street, {"buses": ["b3.4", "b3.1.1", "b3.1.7", "x"]}, "named 'b3.4', 'b3.1.1', 'b3.1.7', 'x'"),
    ],
)
def test_bad_input_is_refused(feeder, changed, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.nodal_hosting_capacity(feeder(), SUN, **{"controls": NONE, **QUIET} | changed)
