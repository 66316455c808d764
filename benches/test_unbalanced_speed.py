"""A closed-loop step and a day's design on public unbalanced feeders."""

import circuits
import numpy as np
import pandas as pd
import pytest
from agreement_opendss import FEEDERS
from memory import in_fresh_process
from workloads import CURVE, ERRORS, opendss_design, synthetic_profiles

import vvc_fast as vvc
from vvc_fast.export.opendss import added_pv
from vvc_fast.export.opendss_phases import phased
from vvc_fast.network.feeder import grid_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.shared,
    pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning"),
]
# The PV at each load in kW, then our seconds and OpenDSS's.
CASES = {"European LV": (3, 14_400, 120), "IEEE 123": (15, 14_400, 240), "EPRI ckt5": (3, 3600, 10)}


@pytest.fixture
def path(shared, name):
    return shared / "data/feeders" / FEEDERS[name]


def sun_pu(seconds):
    return 0.6 + 0.3 * np.sin(np.arange(seconds) / 20)


def peer(path, feeder, seconds):
    """The same inverters, curve and lag, with one control iteration a step and the default tolerance."""
    commands = [
        "batchedit monitor..* enabled=no",
        "batchedit energymeter..* enabled=no",
        "batchedit regcontrol..* enabled=no",
        "batchedit capcontrol..* enabled=no",
        "new loadshape.flat npts=1 interval=1 mult=[1]",
        "batchedit load..* duty=flat",
        f"new loadshape.sun npts={10 * seconds} sinterval=0.1 mult={sun_pu(seconds).repeat(10).tolist()}",
    ]
    grid = grid_of(feeder)
    options = (
        "mode=voltvar vvc_curve1=droop refreactivepower=varmax voltage_curvex_ref=rated eventlog=no "
        f"rateofchangemode=lpf lpftau={5 / np.log(10)} deltaq_factor=1 voltagechangetolerance=1 varchangetolerance=1"
    )
    commands += [
        *added_pv(grid),
        "batchedit pvsystem..* duty=sun",
        "new xycurve.droop npts=2 xarray=[0.8 1.2] yarray=[0.6 -0.6]",
    ]
    # One control for each inverter is quicker than one for all.
    phases = phased(grid)
    commands += [
        f"new invcontrol.{sgen} derlist=[pvsystem.{sgen}] {options}{phases.monitored_voltages(k)}"
        for k, sgen in enumerate(feeder.inverters.index)
    ]
    engine = circuits.solved(path, *commands)
    engine.Text.Commands(
        [f"set mode=duty stepsize=0.1 number={10 * seconds}", "set controlmode=static tolerance=1e-4 miniterations=1"]
    )
    return engine


@pytest.mark.parametrize("side", ["ours", "OpenDSS"])
@pytest.mark.parametrize("name", CASES)
def test_a_step(timed, note, seconds, path, name, side):
    kw, own_s, peer_s = CASES[name]
    feeder = circuits.quietly(path).with_pv(kw=kw)

    def ours(length_s, **options):
        sun = pd.Series(sun_pu(length_s), pd.date_range("2025-06-21", periods=length_s, freq="s"))
        return vvc.simulate(feeder, vvc.Profiles(sgen_p_pu=sun), CURVE, protection=None, tolerance_pu=1e-5, **options)

    if side == "ours":
        timed(name, lambda: ours(own_s), scale=0.1 / own_s, warm=False)
        return
    engine = peer(path, feeder, peer_s)
    timed(f"OpenDSS {name}", engine.Solution.Solve, rounds=1, warm=False, scale=0.1 / peer_s)
    gap_pu = circuits.gap_pu(feeder, engine, ours(peer_s, trace=vvc.Trace(step=peer_s - 0.1)).vm_pu.iloc[-1])
    own_us, peer_us = 1e6 * seconds[name], 1e6 * seconds[f"OpenDSS {name}"]
    note(
        f"a step on {name}: {own_us:.1f} us, OpenDSS {peer_us:,.0f}, {peer_us / own_us:.0f} times, gap {gap_pu:.0e} pu"
    )
    assert gap_pu < 1e-3


@pytest.mark.parametrize("tolerance_pu", [1e-5, None])
@pytest.mark.parametrize(("name", "minutes"), [("balanced", 180), ("European LV", 120), ("EPRI ckt5", 10)])
def test_a_monte_carlo_step(shared, demo, timed, note, seconds, name, minutes, tolerance_pu):
    """The target for the European LV feeder is 4 times the balanced one's time."""
    if name == "balanced":
        feeder = demo.planned
    else:
        feeder = circuits.quietly(shared / "data/feeders" / FEEDERS[name]).with_pv(kw=3)
    day, options = synthetic_profiles(60), {"protection": None, "settled": True, "tolerance_pu": tolerance_pu}
    forecast = day.between("11:00", day.start + pd.Timedelta(hours=11, minutes=minutes))
    timed(
        key := f"a Monte Carlo step at {tolerance_pu or 'the default'}, {name}",
        lambda: vvc.monte_carlo(feeder, forecast, ERRORS, {"": CURVE}, days=16, threads=1, **options),
        scale=1 / (16 * 600 * minutes * len(feeder.inverters)),
    )
    balanced_s = seconds.get(key.replace(name, "balanced"), np.nan)
    note(f"{key}: {1e9 * seconds[key]:.1f} ns an inverter, {seconds[key] / balanced_s:.1f} times the balanced")


@pytest.mark.parametrize(("name", "kw"), [("European LV", 1.5), ("EPRI ckt5", 4)])
def test_a_days_design(timed, note, path, name, kw):
    elapsed_s, peak_mb, statuses = timed(
        name + " design", lambda: in_fresh_process(opendss_design, path, kw), rounds=1, warm=False
    )
    note(f"a day's design on {name}: {elapsed_s:.1f} s, peak {peak_mb:,.0f} MB, windows {statuses}")
