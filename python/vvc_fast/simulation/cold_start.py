"""Finds trips that come only from starting at q = 0."""

from __future__ import annotations

from vvc_fast import _core
from vvc_fast.common.clock import steps_covering
from vvc_fast.control.laws import NativeLaw
from vvc_fast.exceptions import warn
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.setup import NativeSetup, Setup

_FIRST_SECONDS = 60


def trips_from_cold(setup: Setup, signals: Signals, law: NativeLaw) -> bool:
    """Whether the first minute has trips that it would not have had from the resting point."""
    if setup.settings["settled"] or setup.protection is None or law == "none":
        return False
    steps = min(steps_covering(_FIRST_SECONDS, setup.run.step_ms), setup.steps)
    request: _core.Request = {
        "first_step": 0,
        "every": 1,
        "samples": 0,
        "buses": [],
        "inverters": [],
        "hour_ends": [steps],
        "bins": 1,
        "first_edge_pu": 0.0,
        "bin_width_pu": 2.0,
    }

    def trips(settled: bool) -> int:
        first = NativeSetup({**setup.settings, "interval_ends": [steps], "settled": settled}, setup.native().networks)
        return _core.simulate(first, signals, law, request, None)["totals"]["trips"]

    return trips(settled=False) > 0 and trips(settled=True) == 0


def warn_of_cold_start(name: str, setup: Setup, signals: Signals, law: NativeLaw) -> None:
    if trips_from_cold(setup, signals, law):
        warn(
            f"with {name}, inverters trip at the start only because they begin from q = 0, and may then be "
            "locked in a loop of trips; settled=True (in a study file, under [simulation]) starts at the resting point"
        )
