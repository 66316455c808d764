"""Branch loading and a source's moving voltage, against runpp."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from scenes import NOON, levels, series, steady, street, street_net

import vvc_fast as vvc

pytestmark = pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")


def rated(net):
    net.sgen["sn_mva"], net.sgen["q_mvar"] = 2 * net.sgen["p_mw"].abs() + 0.1, 0.0
    return net


def derated_ring():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"], net.line["df"], net.line["parallel"] = True, 0.8, 2
    net.trafo["df"], net.trafo["vn_lv_kv"], net.trafo["parallel"] = 0.9, 20.5, 2
    net.line.loc[0, "in_service"] = False
    return net


def only_trafo3w_counts():
    net = pn.example_multivoltage()
    net.trafo["df"] = 100.0
    return net


def own_values(**more):
    return vvc.Profiles(load_p_pu=series([1, 1], "1s"), **more)


@pytest.mark.parametrize("make", [derated_ring, only_trafo3w_counts, pn.example_multivoltage, pn.mv_oberrhein])
def test_loading_is_pandapowers(make):
    net = rated(make())
    result = vvc.simulate(vvc.Feeder.from_pandapower(net), own_values(), vvc.NoControl(), protection=None)
    pp.runpp(net, numba=False)
    for kind, tables in (("line", ["line"]), ("trafo", ["trafo", "trafo3w"])):
        theirs = pd.concat({name: net[f"res_{name}"]["loading_percent"] for name in tables if len(net[name])})
        assert result.summary[f"max_{kind}_loading_percent"] == pytest.approx(theirs.max(), rel=1e-5)
        assert theirs[tuple(result.loading.loc[kind, ["element", "index"]])] == pytest.approx(theirs.max())


def test_an_overload_is_named_with_its_place_and_time():
    net = street_net()
    net.line.loc[3, ["max_i_ka", "name"]] = 0.05, "thin"
    with pytest.warns(
        vvc.VvcWarning, match=r"line 3 \(thin\) is overloaded, at up to 1\d\d\.\d % on 2025-06-21 12:00:20"
    ):
        vvc.simulate(vvc.Feeder.from_pandapower(net), levels([0.2, 0.3, 0.8, 0.5], step="10s"), vvc.NoControl())


def test_a_line_without_a_rating_is_named():
    net = street_net()
    net.line.loc[0, "max_i_ka"] = np.nan
    with pytest.warns(vvc.VvcWarning, match="line 0 has no max_i_ka"):
        feeder = vvc.Feeder.from_pandapower(net)
    assert vvc.simulate(feeder, steady(), vvc.NoControl()).loading.at["line", "index"] == 1


@pytest.mark.parametrize("make", [derated_ring, pn.example_multivoltage, pn.mv_oberrhein])
def test_the_sources_voltage_follows_its_profile(make):
    net = rated(make())
    vm_pu = np.array([[1.02, 0.99], [0.985, 1.01]])[:, : len(net.ext_grid)]
    profiles = own_values(source_vm_pu=series(vm_pu, "1s"))
    result = vvc.simulate(
        vvc.Feeder.from_pandapower(net), profiles, vvc.NoControl(), protection=None, trace=vvc.Trace()
    )
    losses_kwh = 0
    for row, set_points in enumerate(vm_pu):
        net.ext_grid["vm_pu"] = set_points
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(result.vm_pu.iloc[row], net.res_bus["vm_pu"], atol=3e-7)
        losses_kwh += sum(net[f"res_{name}"]["pl_mw"].sum() for name in ("line", "trafo", "trafo3w")) / 3.6
    assert result.summary["losses_kwh"] == pytest.approx(losses_kwh, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"physics": "ac"}, {"sampler": "pandapower", "n_samples": 3}])
def test_a_design_on_a_profile_of_the_source_is_that_for_its_set_point(options):
    net, sun = street_net(), {"sgen_p_pu": series([0.7] * 2), "load_p_pu": series([0.1] * 2)}
    net.ext_grid["vm_pu"] = 1.01
    expected = vvc.design_gains(vvc.Feeder.from_pandapower(net), vvc.Profiles(**sun), vvc.Hindsight(), **options)
    found = vvc.design_gains(street(), vvc.Profiles(**sun, source_vm_pu=series([1.01] * 2)), vvc.Hindsight(), **options)
    assert found.table["sigma"][0] == pytest.approx(expected.table["sigma"][0], rel=1e-4)
    assert found.table["status"][0] == "optimal"


def test_a_change_of_the_set_point_adds_its_step_to_the_profile():
    step = vvc.Change(time=NOON + pd.Timedelta("1s"), element="ext_grid", index=0, column="vm_pu", value=0.99)
    profiles = own_values(source_vm_pu=series([1.02, 1.03], "1s"))
    result = vvc.simulate(street().with_changes([step]), profiles, vvc.NoControl(), trace=vvc.Trace())
    assert result.vm_pu[0].tolist() == pytest.approx([1.02, 1.02])


def test_volts_are_refused():
    with pytest.raises(vvc.InputError, match="it is in per unit"):
        vvc.simulate(street(), own_values(source_vm_pu=series([231, 233], "1s")), vvc.NoControl())
