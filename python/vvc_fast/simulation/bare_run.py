"""A run that keeps only its sums and counts."""

from __future__ import annotations

from vvc_fast import _core
from vvc_fast.control.laws import NativeLaw
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.setup import NativeSetup, Setup
from vvc_fast.simulation.traces import TracePlan


def run_bare(
    setup: Setup,
    signals: Signals,
    law: NativeLaw,
    steps: int,
    settled: bool,
    day: int = 0,
    plan: TracePlan | None = None,
) -> _core.Details:
    """The first `steps` of a run, with the measurement errors of that `day`, and any traces of `plan`."""
    request: _core.Request = {
        **(plan or TracePlan(None, setup)).request(),
        "hour_ends": [steps],
        "day": day,
        "bins": 1,
        "first_edge_pu": 0.0,
        "bin_width_pu": 2.0,
    }
    ends = [*(end for end in setup.settings["interval_ends"] if end < steps), steps]
    settings: _core.Settings = {**setup.settings, "interval_ends": ends, "settled": settled}
    return _core.simulate(NativeSetup(settings, setup.native().networks), signals, law, request, None)
