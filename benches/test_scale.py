"""How time and memory grow with buses and days."""

import pytest
import workloads
from memory import in_fresh_process

import vvc_fast as vvc

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("nodes", [42, 420, 4200])
def test_a_step_is_linear_in_the_buses(timed, note, seconds, nodes):
    feeder, profiles = workloads.one_island(nodes), workloads.synthetic_profiles().between("11:00", "14:00")
    options = {"tolerance_pu": 1e-5, "settled": True}
    timed("step", lambda: vvc.simulate(feeder, profiles, workloads.FIXED, **options), scale=1 / 108_000, warm=False)
    note(f"a step at {nodes:,} buses: {1e6 * seconds['step']:.2f} us, {1e9 * seconds['step'] / nodes:.1f} ns a bus")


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
