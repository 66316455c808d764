"""Unbalanced feeders against the engine that they came from."""

import circuits
import numpy as np
import pandas as pd
import pytest
from agreement_opendss import FEEDERS, gaps
from scenes import NOON, levels

import vvc_fast as vvc

WIRINGS = """
new load.delta bus1=b3 conn=delta kv=0.4 kw=9 kvar=4
new load.across phases=1 bus1=b4.2.3 conn=delta kv=0.4 kw=3
new load.open phases=2 bus1=b7.1.2.3 conn=delta kv=0.4 kw=3 model=2
new load.two phases=2 bus1=b7.1.3.4 kv=0.4 kw=3 model=5
new load.earthed phases=1 bus1=b1.2 kv=0.231 kw=1
new capacitor.c bus1=b3 kv=0.4 kvar=5
new generator.g phases=1 bus1=b7.3.4 kv=0.231 kw=2 pf=0.9
new storage.s phases=1 bus1=b2.2.4 kv=0.231 kwrated=3 kwhrated=10 %stored=50 state=charging
new pvsystem.mesh bus1=b8 conn=delta kv=0.4 kva=6 pmpp=4 kvar=1
new line.ring bus1=b6.1.2.3.4 bus2=b9.1.2.3.4 phases=4 linecode=cable length=200 units=m
new transformer.pole phases=1 windings=3 buses=[grid.1 house.1.0 house.0.2] kvs=[6.35 0.12 0.12] kvas=[25 25 25]
new load.half phases=1 bus1=house.1 kv=0.12 kw=2
new load.whole phases=1 bus1=house.1.2 kv=0.24 kw=5
new transformer.afloat buses=[grid plant] conns=[delta delta] kvs=[11 0.4] kvas=[100 100]
new load.motor bus1=plant conn=delta kv=0.4 kw=40
new load.star phases=1 bus1=b9.1.5 kv=0.231 kw=1 model=2
new load.star2 phases=1 bus1=b9.2.5 kv=0.231 kw=1.1 model=2
new load.star3 phases=1 bus1=b9.3.5 kv=0.231 kw=1.2 model=2
"""


def test_every_wiring_matches_with_its_own_base(tmp_path):
    feeder = circuits.quietly(path := circuits.write(tmp_path, WIRINGS))
    engine = circuits.solved(path)
    assert circuits.gap_pu(feeder, engine) < 1e-7
    engine.Circuit.SetActiveElement("reactor.earth")
    losses_w = engine.Circuit.Losses()[0] + engine.CktElement.Losses()[0]
    assert feeder.power_flow().losses_mw[0] == pytest.approx(losses_w / 1e6, rel=1e-4)
    bases = feeder.base_volts[["b2.1.4", "b1.2", "b4.2.3", "house.1", "house.1.2", "plant.1.2"]]
    assert bases.tolist() == pytest.approx([230.94, 230.94, 400, 120.09, 240.18, 400], abs=0.01)
    assert feeder.inverters.loc[["pv0", "farm"], "bus"].tolist() == ["b2.1.4", "b5.1.4+2.4+3.4"]


@pytest.mark.parametrize(("multiplier", "voltages_pu"), [(1, [0.4, 0.55, 0.8, 0.97, 1.2]), (0.7, [0.8, 0.97, 1.2])])
def test_all_load_models_match_in_all_four_ranges(tmp_path, multiplier, voltages_pu):
    loads = "".join(
        f"new load.m{model}_{k} phases=1 bus1=b{model}.{k % 3 + 1}.4 kw=1 kvar=0.5 model={model} kv={0.231 / vm_pu} "
        "cvrwatts=0.8 cvrvars=3.3 zipv=[0.2 0.3 0.5 0.6 -0.1 0.5 0.6]\n"
        for model in range(1, 9)
        for k, vm_pu in enumerate(voltages_pu)
    )
    path = circuits.write(tmp_path, loads + f"set loadmult={multiplier}")
    assert circuits.gap_pu(circuits.quietly(path), circuits.solved(path)) < 1e-7


def test_any_phase_of_any_bus_can_be_watched(tmp_path):
    feeder = vvc.Feeder.from_file(path := circuits.write(tmp_path), watched_buses=["B3", "b2", "b9.3.1", "grid.2"])
    assert set(feeder.watched_buses) == {"b3.1", "b3.2", "b3.3", "b2.1.4", "b9.3.1", "grid.2"}
    assert circuits.gap_pu(feeder, circuits.solved(path)) < 1e-7
    for label, message in (("b3.4", "is a neutral"), ("b77", "no bus or terminal is named 'b77'")):
        with pytest.raises(vvc.InputError, match=message):
            vvc.Feeder.from_file(path, watched_buses=[label])


def test_without_voltage_bases_those_of_the_windings_serve(tmp_path):
    with pytest.warns(vvc.VvcWarning, match="sets no voltage bases"):
        feeder = vvc.Feeder.from_opendss(circuits.write(tmp_path, bases=""))
    pd.testing.assert_series_equal(feeder.base_volts, circuits.street().base_volts)


def test_what_lies_behind_an_open_switch_is_left_out(tmp_path):
    with pytest.warns(vvc.VvcWarning, match="unsupplied: bus b8.2.4, b8.3.4; sgen pv5, pv6"):
        feeder = vvc.Feeder.from_opendss(path := circuits.write(tmp_path, bases=circuits.BASES + "open line.l7 1"))
    assert circuits.gap_pu(feeder, circuits.solved(path)) < 1e-7


def test_changes_profiles_and_loading_match(tmp_path):
    path = circuits.write(tmp_path, WIRINGS[: WIRINGS.index("new transformer.pole")].replace(" kvar=1", ""))
    changes = [
        vvc.Change(time="12:00:10", element="line", index="ring", column="in_service", value=False),
        vvc.Change(time="12:00:10", element="ext_grid", index="source", column="vm_pu", value=0.99),
    ]
    feeder = circuits.quietly(path).with_changes(changes)
    run = vvc.simulate(
        feeder, levels([1.0] * 2, 4.0, "10s").between("12:00:10"), vvc.NoControl(), protection=None, trace=vvc.Trace()
    )
    later = ["disable line.ring", "vsource.source.pu=0.99", "set loadmult=4"]
    engine = circuits.solved(
        path,
        "batchedit generator..* vminpu=0.1",
        "batchedit storage..* vminpu=0.1",
        "batchedit pvsystem..* vminpu=0.1",
        *later,
    )
    assert circuits.gap_pu(feeder, engine, run.vm_pu.iloc[-1]) < 1e-6
    amps = []
    for _ in engine.Lines:
        amps.append(max(engine.CktElement.CurrentsMagAng()[::2]))
    assert run.summary["max_line_loading_percent"] == pytest.approx(max(amps) / 1.8, rel=1e-3)


def test_added_pv_sits_on_its_loads_conductors(tmp_path):
    path = circuits.write(tmp_path, "new load.shop bus1=b3 conn=delta kv=0.4 kw=9")
    feeder = vvc.Feeder.from_opendss(path).with_pv(kw=2)
    assert feeder.inverters.loc[["pv_h1", "pv_shop"], "bus"].tolist() == ["b4.2.4", "b3.1.2+2.3+3.1"]
    added = [
        f"new generator.{name} phases=1 bus1={bus} kv=0.231 kw=2 pf=1 vmaxpu=2"
        for name, bus in feeder.inverters["bus"].filter(like="pv_h").items()
    ]
    assert (
        circuits.gap_pu(
            feeder, circuits.solved(path, *added, "new generator.shop bus1=b3 conn=delta kv=0.4 kw=2 pf=1 vmaxpu=2")
        )
        < 1e-7
    )


def test_the_files_shapes_give_the_engines_day(tmp_path):
    shapes = """
    new loadshape.home npts=4 interval=1 mult=[0.5 2 3 1] qmult=[1 0.5 0.2 1]
    new loadshape.meter npts=2 interval=2 mult=[4 0.5] useactual=yes
    new loadshape.sun npts=4 interval=1 mult=[0.3 0.6 0.9 0.4]
    batchedit load..* daily=home
    load.h3.daily=meter
    batchedit pvsystem..* daily=sun
    """
    path = circuits.write(tmp_path, shapes)
    feeder, profiles = vvc.Feeder.from_opendss(path), vvc.Profiles.from_opendss(path, start=NOON)
    assert profiles.end == NOON + pd.Timedelta("4h")
    run = vvc.simulate(feeder, profiles, vvc.NoControl(), protection=None, step_s=60, trace=vvc.Trace(step="1h"))
    for hour in (2, 4):
        engine = circuits.solved(path, "set mode=daily number=1 stepsize=1h", f"set hour={hour - 1}")
        assert circuits.gap_pu(feeder, engine, run.vm_pu.iloc[hour - 1]) < 1e-6


def test_x_is_the_slope_of_the_power_flow_at_no_load_and_not_symmetric():
    feeder, nothing = (
        circuits.street(),
        {"load_p_mw": np.zeros((9, 7)), "load_q_mvar": np.zeros((9, 7)), "sgen_p_mw": np.zeros((9, 8))},
    )
    vm_pu = feeder.power_flow(sgen_q_mvar=np.eye(9, 8, -1) * 1e-5, **nothing).vm_pu.to_numpy()
    x = feeder.reactance_pu_per_mvar()
    np.testing.assert_allclose(x, (vm_pu[1:] - vm_pu[0]).T / 1e-5, atol=2e-3)
    assert x.loc["b2.1.4", "pv1"] * x.loc["b4.2.4", "pv0"] < 0


@pytest.mark.shared
@pytest.mark.parametrize("name", FEEDERS)
def test_public_feeders_match(shared, name):
    _, own_pu, light_pu, _, _ = gaps(shared / "data/feeders" / FEEDERS[name])
    assert max(own_pu, light_pu) < 1e-8


def test_a_circuit_that_the_engine_solves_only_roughly_opens_and_says_how_well_it_agrees(tmp_path):
    floating = """
    new transformer.afloat buses=[grid plant] conns=[delta delta] kvs=[11 0.4] kvas=[100 100]
    new line.switch bus1=plant bus2=hall r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0 length=0.001 normamps=200
    new load.furnace bus1=hall.1.2 phases=1 conn=delta kv=0.4 kw=40
    """
    with pytest.warns(vvc.VvcWarning, match=r"converges only to 1e-0\d pu; it agrees with its tool's to \d.\de-"):
        feeder = vvc.Feeder.from_opendss(circuits.write(tmp_path, floating))
    # Earthing the delta through more leakage changes no voltage between phases.
    engine = circuits.solved(circuits.write(tmp_path, floating + "transformer.afloat.ppm=1e3"))
    assert circuits.gap_pu(feeder, engine) < 1e-4


def test_a_small_difference_is_reported_and_a_large_one_refused(tmp_path):
    def with_switch(ohms):
        impedances = f"r1={ohms} x1=0 r0={ohms} x0=0 c1=0 c0=0 length=1 normamps=200"
        more = f"new line.switch bus1=b9.1.2.3.4 bus2=x.1.2.3.4 phases=4 {impedances}\n"
        more += "".join(f"new load.{bus} bus1={bus}.1.4 phases=1 kv=0.23 kw=9\n" for bus in ("x", "b9"))
        return circuits.write(tmp_path, more)

    with pytest.warns(vvc.VvcWarning, match=r"only to \d.\de-0[456] pu"):
        feeder = vvc.Feeder.from_opendss(with_switch(5e-13))
    assert circuits.gap_pu(feeder, circuits.solved(with_switch(1e-8))) < 3e-4
    with pytest.raises(vvc.InputError, match=r"differs from its own tool's solution by .* next to zero"):
        vvc.Feeder.from_opendss(with_switch(2e-15))


def test_a_winding_that_barely_touches_earth_costs_no_digits(tmp_path):
    afloat = """
    new transformer.afloat buses=[grid f0] conns=[delta delta] kvs=[11 0.4] kvas=[250 250] xhl=4 ppm=0.01
    new line.f1 bus1=f0 bus2=f1 length=0.1 units=km r1=0.2 x1=0.1 c1=0 c0=0
    new load.f bus1=f1.1.2 phases=1 conn=delta kv=0.4 kw=40
    new load.g bus1=f1.2.3 phases=1 conn=delta kv=0.4 kw=10
    """
    feeder = circuits.quietly(path := circuits.write(tmp_path, afloat))
    assert circuits.gap_pu(feeder, circuits.solved(path)) < 1e-10
