"""A day of the 42-node feeder, against OpenDSS and pandapower. The peers run slices, scaled to a day.

The gains are fixed and act at every step, so none is skipped. OpenDSS runs its duty mode on the single-phase
equivalent, with a lagged `InvControl` and no protection. pandapower has numba and `recycle`. With AVX-512, on a 2.6 GHz
Xeon, an earlier core took a Monte Carlo day 600 to 880 times as quickly as OpenDSS. `against_commit.py` times that day
against an earlier commit.
"""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import peers
import pytest
import twins
from workloads import ERRORS, FIXED

import vvc_fast as vvc
from vvc_fast.export.opendss import pvsystem_names
from vvc_fast.profiles.matching import match
from vvc_fast.study.example import synthetic

DAY_STEPS = 864_000
SLICE_S, SLICE_HOURS = 120, range(1, 24, 3)


# Fixed gains act at every step, so none can be skipped.
TOLERANCES_PU = {"1e-5": 1e-5, "exact": None}


@pytest.mark.parametrize("name", TOLERANCES_PU)
def test_day(timed, demo, name):
    timed(
        f"day {name}",
        lambda: vvc.simulate(demo.actual, demo.profiles, FIXED, tolerance_pu=TOLERANCES_PU[name]),
        rounds=9,
    )


@pytest.mark.parametrize("name", TOLERANCES_PU)
def test_monte_carlo_day(timed, demo, name):
    options = {"days": 16, "threads": 1, "tolerance_pu": TOLERANCES_PU[name]}
    timed(
        f"mc {name}", lambda: vvc.monte_carlo(demo.actual, demo.forecast, ERRORS, {"": FIXED}, **options), scale=1 / 16
    )


FOUR_POINTS = vvc.VoltVarCurve(v_pu=[0.92, 0.98, 1.02, 1.05], q_pu=[0.44, 0, 0, -0.44], response_time_s=5)
VOLT_WATT = {"without": None, "with": vvc.VoltWatt(v_pu=[1.04, 1.07], p_pu=[1, 0.2], response_time_s=5)}


@pytest.mark.parametrize("name", VOLT_WATT)
def test_day_of_a_curve(timed, demo, name):
    curve = replace(FOUR_POINTS, volt_watt=VOLT_WATT[name])
    timed(
        f"day {name} Volt/Watt",
        lambda: vvc.simulate(demo.actual, demo.profiles, curve, protection=None, tolerance_pu=1e-5),
        rounds=9,
    )


def slice_of(demo, hour, seconds):
    start = demo.profiles.start + pd.Timedelta(hours=hour)
    profiles = demo.profiles.between(start, start + pd.Timedelta(seconds=seconds))
    rows_mw = match(demo.grid, profiles).at(np.arange(seconds) * 1000)
    ours = vvc.simulate(demo.actual, profiles, FIXED, protection=None, trace=vvc.Trace(step=0.1))
    return rows_mw[:, :42], rows_mw[:, 42:84], ours


def opendss_slice(demo, pv_mw, load_mw):
    net, names = synthetic.feeder_net(), pvsystem_names(demo.grid.inverters)

    def shape(name, values):
        return f"New Loadshape.{name} npts={len(values)} sinterval=1 mult=[{' '.join(map(str, values))}]"

    commands = [shape("pv", pv_mw[:, 0] / net.sgen.sn_mva[0]), "BatchEdit PVSystem..* duty=pv"]
    for load in net.load.index:
        commands += [shape(f"l{load}", load_mw[:, load] / net.load.p_mw[load]), f"Edit Load.load_{load} duty=l{load}"]
    commands.append("Set MinIterations=1 Tolerance=1e-5 Mode=duty StepSize=0.1s Number=1")
    gains = next(iter(FIXED.to_opendss(demo.actual, lag=True).values()))
    # With a lag no damping is needed, and OpenDSS's default tolerances spare it most control iterations.
    quick = "BatchEdit InvControl..* deltaQ_factor=1 VarChangeTolerance=0.025 VoltageChangeTolerance=0.0001"
    return peers.opendss_engine(peers.opendss_circuit(net, names), gains, quick, "\n".join(commands))


def test_opendss(timed, demo, note):
    slices = [slice_of(demo, hour, SLICE_S) for hour in SLICE_HOURS]
    fresh = [[opendss_slice(demo, pv_mw, load_mw) for pv_mw, load_mw, _ in slices] for _ in range(5)]

    def run():
        engines = fresh.pop()
        for engine in engines:
            engine.Text.Command(f"Solve Number={10 * SLICE_S}")
        return engines

    engines = timed("OpenDSS day", run, scale=DAY_STEPS / (10 * SLICE_S * len(slices)), rounds=5, warm=False)
    net, names = synthetic.feeder_net(), pvsystem_names(demo.grid.inverters)
    gap_pu = max(
        (peers.opendss_state(engine, net, names)[2] - ours.vm_pu.iloc[-1]).abs().max()
        for engine, (_, _, ours) in zip(engines, slices, strict=True)
    )
    note(f"OpenDSS ends its slices within {gap_pu:.1e} pu of ours")
    assert gap_pu < 5e-5


@pytest.mark.slow
def test_pandapower(timed, demo):
    pv_mw, load_mw, ours = slice_of(demo, 13, 10)
    net, law = copy.deepcopy(synthetic.feeder_net()), twins.incremental_law(0.05, 0.04738, 0.1)
    rating, q_of_p = net.sgen.sn_mva.to_numpy(), net.load.q_mvar / net.load.p_mw
    pytest.importorskip("numba")
    pp.runpp(net)

    def solve(p, q, load):
        net.sgen["p_mw"], net.sgen["q_mvar"], net.load["p_mw"], net.load["q_mvar"] = p, q, load, load * q_of_p
        pp.runpp(net, tolerance_mva=1e-6, recycle={"bus_pq": True, "trafo": False, "gen": False})
        return net.res_bus.vm_pu.to_numpy()[1:]

    def run():
        v, q = solve(pv_mw[0], 0, load_mw[0]), 0
        for step in range(100):
            p, q = law(v, q, pv_mw[step // 10], rating)
            v = solve(p, q, load_mw[step // 10])
        return v

    np.testing.assert_allclose(
        timed("pandapower day", run, scale=DAY_STEPS / 101), ours.vm_pu.iloc[-1, 1:], atol=1e-6, rtol=0
    )
