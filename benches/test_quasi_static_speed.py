"""The quasi-static mode: a day on ckt5 against OpenDSS, and a year."""

import time

import circuits
import pytest
import workloads
from agreement_opendss import FEEDERS
from memory import in_fresh_process
from workloads import CATEGORY_B, QUASI_STATIC

import vvc_fast as vvc
from vvc_fast.export.opendss import added_pv
from vvc_fast.export.opendss_phases import phased
from vvc_fast.network.feeder import grid_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")]
ROWS = 1440
# OpenDSS is timed on so many minutes every two hours, each time after two that bring it there.
SLICE_ROWS, WARM_UP_ROWS = 4, 2
# The share of the way to the curve that its control goes in an iteration, where -1 is its own choice, and the change
# of Q at which that stops. The quickest of these that keeps near our voltages counts.
PEER_SETTINGS = [(-1, 0.025), (0.7, 0.025), (0.5, 0.025), (0.7, 0.002)]
MAX_GAP_PU = 3e-4


@pytest.fixture
def ckt5(shared):
    return shared / "data/feeders" / FEEDERS["EPRI ckt5"]


def peer(path, feeder, sun, load, delta_q_factor, var_tolerance):
    """One control for each inverter, which is quicker than one for all, and no monitors, meters or log."""
    grid, (v_pu, q_pu) = grid_of(feeder), (CATEGORY_B.v_pu, CATEGORY_B.q_pu)
    options = (
        f"mode=voltvar vvc_curve1=b refreactivepower=varmax voltage_curvex_ref=rated eventlog=no "
        f"deltaq_factor={delta_q_factor} voltagechangetolerance=1e-4 varchangetolerance={var_tolerance}"
    )
    phases, kva = phased(grid), 1000 * grid.inverters.rating_mva[0]
    engine = circuits.solved(
        path,
        *(f"batchedit {kind}..* enabled=no" for kind in ("monitor", "energymeter", "regcontrol", "capcontrol")),
        *(f"new loadshape.{k} npts={ROWS} minterval=1 mult={v.tolist()}" for k, v in (("use", load), ("sun", sun))),
        *added_pv(grid),
        "batchedit load..* daily=use",
        f"batchedit pvsystem..* daily=sun kvarmax={kva} kvarmaxabs={kva} %cutin=0 %cutout=0 wattpriority=no",
        f"new xycurve.b npts=6 xarray={[0, *v_pu, 2]} yarray={[q_pu[0], *q_pu, q_pu[-1]]}",
        *(
            f"new invcontrol.{sgen} derlist=[pvsystem.{sgen}] {options}{phases.monitored_voltages(k)}"
            for k, sgen in enumerate(feeder.inverters.index)
        ),
    )
    engine.Text.Commands(["set mode=daily stepsize=1m", "set controlmode=static tolerance=1e-4 miniterations=1"])
    return engine


def time_slices(engine, feeder, vm_pu):
    """OpenDSS's processor time for a day, and its largest gap to our voltages."""
    seconds, gaps_pu, firsts = 0.0, [], range(60, ROWS, 120)
    for first in firsts:
        # Its first step ends on the first row.
        engine.Text.Commands(
            [f"set hour={first // 60} sec=0 number={WARM_UP_ROWS}", "solve", f"set number={SLICE_ROWS}"]
        )
        start = time.process_time()
        engine.Solution.Solve()
        seconds += time.process_time() - start
        gaps_pu.append(circuits.gap_pu(feeder, engine, vm_pu.iloc[first + WARM_UP_ROWS + SLICE_ROWS - 1]))
    return seconds * ROWS / (SLICE_ROWS * len(firsts)), max(gaps_pu)


@pytest.mark.shared
def test_a_day_of_minutes_on_ckt5(timed, note, seconds, ckt5):
    feeder, (sun, load) = circuits.quietly(ckt5).with_pv(kw=3), workloads.sun_and_load(1, 60)
    profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load)
    start = time.perf_counter()
    vvc.simulate(feeder, profiles, CATEGORY_B, **QUASI_STATIC)
    first_s = time.perf_counter() - start
    timed("quasi-static day", lambda: vvc.simulate(feeder, profiles, CATEGORY_B, **QUASI_STATIC), rounds=7)
    vm_pu = vvc.simulate(feeder, profiles, CATEGORY_B, trace=vvc.Trace(), **QUASI_STATIC).vm_pu
    tried = {one: time_slices(peer(ckt5, feeder, sun, load, *one), feeder, vm_pu) for one in PEER_SETTINGS}
    seconds["OpenDSS quasi-static day"] = min(day_s for day_s, gap_pu in tried.values() if gap_pu < MAX_GAP_PU)
    note(f"the first quasi-static day on ckt5, which also prepares the network and its margin: {first_s:.2f} s")
    for settings, (day_s, gap_pu) in tried.items():
        note(f"OpenDSS with deltaQ_factor and VarChangeTolerance {settings}: {day_s:.0f} s a day, gap {gap_pu:.0e} pu")


@pytest.mark.shared
@pytest.mark.parametrize("days", [37, 365])
def test_quarter_hours_on_ckt5(timed, note, ckt5, days):
    """The target for a year is 30 s within 1,500 MB."""
    elapsed_s, peak_mb, kvarh = timed(
        "ckt5", lambda: in_fresh_process(workloads.quarter_hours, ckt5, days), rounds=1, warm=False
    )
    note(f"{days} days of quarter hours on ckt5: {elapsed_s:.1f} s, peak {peak_mb:,.0f} MB")
    assert kvarh > 0
