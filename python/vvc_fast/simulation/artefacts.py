"""Finds trips that real inverters would not have: from the start at q = 0, and from steps between profile rows."""

from __future__ import annotations

from dataclasses import replace

from vvc_fast import _core
from vvc_fast.common.clock import steps_covering
from vvc_fast.control.laws import NO_CONTROL, NativeLaw
from vvc_fast.exceptions import warn
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.bare_run import run_bare
from vvc_fast.simulation.setup import Setup

_FIRST_SECONDS = 60
_MAX_SECONDS_AGAIN = 3 * 86_400
HELD_ROWS_REMEDY = (
    'a real cloud edge is no step, so set interpolate for measured profiles, such as interpolate=["sgen_p"]'
)


def _trips(setup: Setup, signals: Signals, law: NativeLaw, steps: int, settled: bool, day: int) -> int:
    return run_bare(setup, signals, law, steps, settled, day)["totals"]["trips"]


def trips_from_cold(setup: Setup, signals: Signals, law: NativeLaw, day: int = 0) -> bool:
    """Whether the first minute has trips that it would not have had from the steady state."""
    if setup.settings["settled"] or setup.is_quasi_static or setup.protection is None or law == NO_CONTROL:
        return False
    steps = min(steps_covering(_FIRST_SECONDS, setup.run.step_ms), setup.steps)
    return _trips(setup, signals, law, steps, False, day) > 0 and _trips(setup, signals, law, steps, True, day) == 0


def warn_of_held_rows(
    name: str, setup: Setup, signals: Signals, law: NativeLaw, totals: _core.Totals, day: int
) -> None:
    """Warns if interpolating the profiles removes over half of the trips. It simulates up to three days again."""
    if setup.is_quasi_static:
        return
    protection, held = setup.protection, [table.held_long for table in signals.tables]
    if protection is None or law == NO_CONTROL or not any(held) or totals["vm_max"] <= protection.trip_pu:
        return
    steps, settled = min(steps_covering(_MAX_SECONDS_AGAIN, setup.run.step_ms), setup.steps), setup.settings["settled"]
    trips = totals["trips"] if steps == setup.steps else _trips(setup, signals, law, steps, settled, day)
    tables = [
        replace(table, interpolate=table.interpolate or long) for table, long in zip(signals.tables, held, strict=True)
    ]
    if 2 * (fewer := _trips(setup, replace(signals, tables=tables), law, steps, settled, day)) < trips:
        warn(
            f"with {name}, rows that hold for a minute or more cause trips ({trips:,}, against {fewer:,} with "
            f"straight lines between them): {HELD_ROWS_REMEDY}"
        )


def warn_of_unsettled_start(runs: str) -> None:
    warn(
        f"no steady state was found at the start of {runs}, so the inverters began from q = 0 although settled=True; "
        "trips and peaks in the first minute may come from that. Make the curves less steep, or lower their Q"
    )


def warn_of_cold_start(name: str, setup: Setup, signals: Signals, law: NativeLaw, day: int = 0) -> None:
    if trips_from_cold(setup, signals, law, day):
        warn(
            f"with {name}, inverters trip at the start only because they begin from q = 0, and may then be "
            "locked in a loop of trips; settled=True (in a study file, under [simulation]) starts in the steady state"
        )
