"""The capability of IEEE 1547's categories, against OpenDER's default inverter."""

import copy
from functools import cache

import numpy as np
import opender
import pandapower as pp
import peers
import pytest
from pandapower.control import run_control
from peers import by_rating, droop
from scenes import ERRORS, levels, street_net

import vvc_fast as vvc

SUNS = [0, 0.025, 0.049, 0.0501, 0.1, 0.19, 0.2, 0.6, 1.0]


@cache
def opender_limits_pu(category, sun):
    """The least and the most Q that OpenDER gives when it is asked for all that its category promises."""
    found = []
    for vm_pu in (1.095, 0.905):
        settings = opender.DERCommonFileFormat(NP_Q_MAX_ABS=25e3) if category == "A" else opender.DERCommonFileFormat()
        settings.QV_MODE_ENABLE = True
        model = opender.DER_PV(settings)
        model.update_der_input(v_pu=vm_pu, f=60, p_dc_pu=sun)
        found.append(model.run()[1] / settings.NP_VA_MAX)
    return found


@pytest.mark.parametrize("category", ["A", "B"])
@pytest.mark.parametrize(("side", "q_pu"), [(0, -1), (1, 1)])
def test_the_loop_gives_what_opender_gives_at_each_power(category, side, q_pu):
    feeder = vvc.Feeder.from_pandapower(street_net(), category=category)
    everything = vvc.VoltVarCurve(v_pu=(0.5, 1.5), q_pu=(q_pu, q_pu), response_time_s=0, priority="reactive")
    result = vvc.simulate(feeder, levels(SUNS, step="1s"), everything, protection=None, trace=vvc.Trace())
    expected = np.outer([opender_limits_pu(category, sun)[side] for sun in SUNS], feeder.inverters.rating_mva)
    np.testing.assert_allclose(result.q_mvar, expected, atol=1e-9)


@pytest.mark.parametrize("sun", [0.025, 0.07, 0.15])
@pytest.mark.parametrize("options", [{"category": "A"}, {"category": "B"}, {"category": "B", "q_max_mvar": 0.009}])
def test_opender_and_the_controller_close_the_same_loop_in_weak_sun(options, sun):
    net = peers.street(0.96, sun)
    feeder, schedule = vvc.Feeder.from_pandapower(net, **options), by_rating(10)
    assert peers.opender_gap(net, feeder, schedule, 0.955, seconds=3, low_p="REDUCED") < 2e-3
    assert np.max(peers.controller_gap(net, feeder, schedule)) < 2e-6


def test_a_saved_controller_keeps_the_capability():
    net = peers.street(0.94, 0.1)
    droop(3000).to_pandapower(net, vvc.Feeder.from_pandapower(net, category="B"))
    net = pp.from_json_string(pp.to_json(net))
    run_control(net, numba=False)
    np.testing.assert_allclose(net.res_sgen.q_mvar / net.sgen.sn_mva, opender_limits_pu("B", 0.1)[1], atol=1e-6)


def evening(sun, **options):
    """The far end is a little below 0.95 pu without Q."""
    net = street_net()
    net.ext_grid["vm_pu"] = 0.996 - 0.065 * sun
    return net, vvc.Feeder.from_pandapower(net, **options), levels([sun] * 2, 1.0, step="2min")


def far_end_with_opender(net, feeder, schedule, sun):
    """The lowest voltage at which OpenDER's inverters come to rest in pandapower."""
    net, table = copy.deepcopy(net), schedule.to_ieee1547(feeder).set_index("sgen")
    net.sgen["p_mw"] *= sun
    vm_pu, network = np.ones(6), vvc.Feeder.from_pandapower(net)
    files = [peers.opender_inverter(table.loc[k], feeder.inverters.loc[k], "REDUCED").der_file for k in table.index]
    q_mvar = np.zeros(6)
    for _ in range(60):
        vm_pu = network.power_flow(sgen_q_mvar=[q_mvar]).vm_pu.to_numpy()[0, 1:]
        for k, settings in enumerate(files):
            model = opender.DER_PV(settings)
            model.update_der_input(v_pu=vm_pu[k], f=60, p_dc_pu=sun)
            q_mvar[k] += 0.3 * (model.run()[1] / 1e6 - q_mvar[k])
    net.sgen["q_mvar"] = q_mvar
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.min()


def design(kind, feeder, profiles):
    if kind == "ac":
        return vvc.design_gains(feeder, profiles, vvc.Hindsight(), physics="ac", risk="quantile")
    return vvc.tune_gains(feeder, profiles, vvc.Hindsight(), imperfections=None, n_samples=64)


@pytest.mark.parametrize("kind", ["ac", "tuned"])
def test_a_design_in_weak_sun_keeps_the_limit_with_openders_inverters(kind):
    net, feeder, profiles = evening(0.06, category="B")
    schedule = design(kind, feeder, profiles)
    assert schedule.table["status"].tolist() == ["optimal"]
    assert 0.95 - 1e-6 <= far_end_with_opender(net, feeder, schedule, 0.06) < 0.9505
    unaware = design(kind, evening(0.06, q_max_mvar=0.44 * net.sgen.sn_mva)[1], profiles)
    assert far_end_with_opender(net, feeder, unaware, 0.06) < 0.95 - 1e-5


@pytest.mark.parametrize("kind", ["ac", "tuned"])
def test_a_design_in_the_dark_is_infeasible(kind):
    assert design(kind, *evening(0.025)[1:]).table["status"].tolist() == ["optimal"]
    with pytest.warns(vvc.VvcWarning, match="is infeasible .vm_min.*inverters that give Q in weak sun"):
        design(kind, *evening(0.025, category="B")[1:])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_curves_tuned_for_category_a_have_no_middle_segment(seed):
    generator = np.random.default_rng(seed)
    limits = {"vm_max_pu": generator.uniform(1.02, 1.1), "vm_min_pu": generator.uniform(0.9, 0.99)}
    feeder = vvc.Feeder.from_pandapower(peers.street(generator.uniform(0.98, 1.03)), category="A")
    swings = levels([1.1, 0.3], [0.5, generator.uniform(1, 5)], step="2min")
    for window in ("2min", "4min"):
        schedule = vvc.tune_gains(feeder, swings, ERRORS, n_samples=64, interval="2min", window=window, **limits)
        table = schedule.to_ieee1547(feeder)
        assert (table[["v2_pu", "v3_pu"]] == 1).all(axis=None)
        assert (table.v1_pu <= 0.98 + 1e-9).all() and (table.v4_pu >= 1.02 - 1e-9).all()
        assert table.vref_pu.between(0.95, 1.05).all() and (table.q4_pu >= -0.25 - 1e-12).all()


@pytest.mark.parametrize(
    ("schedule", "message"), [(droop(50, 0.01), "no deadband"), (droop(500), "no ramp shorter than 0.02")]
)
def test_category_a_refuses_what_b_can_hold(schedule, message):
    assert len(schedule.to_ieee1547(vvc.Feeder.from_pandapower(peers.street(), category="B"))) == 4
    with pytest.raises(vvc.InputError, match=f"category A allows {message}"):
        schedule.to_ieee1547(vvc.Feeder.from_pandapower(peers.street(), category="A"))


def test_given_limits_come_first_and_added_pv_has_the_category():
    feeder = vvc.Feeder.from_pandapower(street_net(), category="a", q_max_mvar={0: 0.02}).with_pv(share=0.2)
    shares = feeder.inverters[["q_min_mvar", "q_max_mvar"]].div(feeder.inverters.rating_mva, axis=0)
    np.testing.assert_allclose(shares, [[-20 / 31, 20 / 31], *[[-0.25, 0.44]] * 6])
    with pytest.raises(vvc.InputError, match="category must be one of 'A', 'B', not 'III'"):
        vvc.Feeder.from_pandapower(street_net(), category="III")
