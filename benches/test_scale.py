"""How time and memory grow with buses and days."""

import time
import timeit

import numpy as np
import pandas as pd
import pytest
import workloads
from memory import in_fresh_process

import vvc_fast as vvc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")]
# What ten times the size may add to the cost of each unit of it. Caches take some; a quadratic cost would take 10.
MAX_GROWTH = {"time": 2.0, "memory": 1.1}
FEEDERS = {"balanced": workloads.one_island, "unbalanced": workloads.unbalanced_town}
# The usual rows: seconds in the closed loop, and minutes in the quasi-static mode.
ROWS = {"dynamic": 10_800, "quasi_static": 7200}


def growth(kind, usual, tenfold):
    verdict = " MISSED" if tenfold > MAX_GROWTH[kind] * usual else ""
    return f"{tenfold / usual:.2f} times, at most {MAX_GROWTH[kind]:g}{verdict}"


def ns_a_bus_and_row(feeder, mode, rows):
    if mode == "dynamic":
        sun = pd.Series(0.6 + 0.3 * np.sin(np.arange(rows) / 20), pd.date_range("2025-06-21", periods=rows, freq="s"))
        profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=0.3 + 0 * sun)
    else:
        sun, load = workloads.sun_and_load(rows // 1440, 60)
        profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load)
    options = {"mode": mode, "protection": None, "tolerance_pu": 1e-5, "settled": True}
    # Processor time, since a longer run keeps the second core busier. The first also prepares the feeder.
    seconds = timeit.repeat(
        lambda: vvc.simulate(feeder, profiles, workloads.CURVE, **options), timer=time.process_time, repeat=2, number=1
    )
    return 1e9 * seconds[-1] / (rows * len(feeder.watched_buses))


@pytest.mark.parametrize("mode", ROWS)
@pytest.mark.parametrize("kind", FEEDERS)
def test_time_is_linear_in_buses_and_rows(timed, note, kind, mode):
    usual, large, rows = FEEDERS[kind](420), FEEDERS[kind](4200), ROWS[mode]
    sizes = [(usual, rows), (large, rows), (usual, 10 * rows)]
    first_ns, *tenfold_ns = timed(
        "growth", lambda: [ns_a_bus_and_row(feeder, mode, rows) for feeder, rows in sizes], rounds=1, warm=False
    )
    note(f"{mode}, 420 {kind} buses and {rows:,} rows: {first_ns:.0f} ns a bus and row")
    for what, own_ns in zip(("buses", "rows"), tenfold_ns, strict=True):
        note(f"    with ten times the {what}: {own_ns:.0f} ns, {growth('time', first_ns, own_ns)}")


@pytest.mark.parametrize("mode", ROWS)
def test_memory_is_flat_in_the_random_days(timed, note, mode):
    (few_s, few_mb, few), (many_s, many_mb, many) = timed(
        "days", lambda: [in_fresh_process(workloads.random_days, mode, n) for n in (100, 1000)], rounds=1, warm=False
    )
    assert (few, many) == (100, 1000)
    note(f"{mode}, 100 and 1,000 Monte Carlo days on 420 buses: {few_s:.1f} s, {many_s:.1f} s")
    note(f"    peak {few_mb:,.0f} MB, {many_mb:,.0f} MB, {growth('memory', few_mb, many_mb)}")


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("a simulated day", (workloads.demo_day,)),
        *((f"{days} days on 420 buses", (workloads.long_run, days)) for days in (10, 37, 365)),
        ("100 Monte Carlo days", (workloads.demo_days, 100)),
        ("1,000 Monte Carlo days", (workloads.demo_days, 1000)),
        ("a day's tuning of the demo", (workloads.demo_tuning,)),
        ("noon's tuning, 42 buses", (workloads.noon_tuning, 42)),
        ("noon's tuning, 420 buses", (workloads.noon_tuning, 420)),
        ("a day's design of lv_schutterwald, sources at 1 pu", (workloads.schutterwald_design, 1.0)),
        ("a day's design of lv_schutterwald, sources at 0.965 pu", (workloads.schutterwald_design, 0.965)),
    ],
)
def test_time_and_memory(timed, note, name, job):
    elapsed_s, peak_mb, result = timed(name, lambda: in_fresh_process(*job), rounds=1, warm=False)
    note(f"{name}: {elapsed_s:.1f} s, peak {peak_mb:,.0f} MB" + (f", windows {result}" if "design" in name else ""))
