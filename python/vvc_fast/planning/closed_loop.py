"""What a steady state cannot show: trips at cloud edges, and oscillation. Both are tried in the closed loop."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vvc_fast import _core
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import first_step_from
from vvc_fast.control.base import Control
from vvc_fast.control.laws import law_of
from vvc_fast.control.protection import Imperfections
from vvc_fast.control.schedule import windows_of
from vvc_fast.control.settings import volt_watt_of
from vvc_fast.exceptions import collected_warnings
from vvc_fast.planning.steady import TOLERANCE_PU, SteadyModel
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.bare_run import run_bare
from vvc_fast.simulation.quasi_static import DYNAMIC
from vvc_fast.simulation.setup import LoopOptions, Setup, prepare
from vvc_fast.simulation.traces import Trace, TracePlan
from vvc_fast.simulation.weeks import FIELDS

MAX_SWING_PU = 0.002
"""The share of its rating by which an output may go to and fro while the inputs stand still."""
_SETTLING_RESPONSES, _MIN_SETTLING_S, _WATCHED_S = 8, 100, 20


class Day(NamedTuple):
    """One span in the closed loop. If it `diverged`, or had no steady state to start from, the rest means little."""

    trips: int
    disconnected_s: float
    """Summed over the inverters, with momentary cessation."""
    vm_max_pu: float
    vm_max_10min_pu: float
    excess_pu: float
    """Of the highest ten-minute mean over its limit."""
    curtailed_kwh: float
    hunting_operations: int
    diverged: bool


class ClosedLoop:
    """Runs parts of a model's span with the study's protection, noise, delay and ramp limit.

    The measurement errors that stay are given to each run, so those of `options` are not drawn again.
    """

    def __init__(self, model: SteadyModel, options: LoopOptions) -> None:
        imperfections = replace(
            options.imperfections or Imperfections(), bias_pu=0.0, common_bias_pu=0.0, offset_pu=0.0
        )
        self._model = model
        self._options = replace(
            options,
            mode=DYNAMIC,
            interval="1D",
            imperfections=imperfections,
            tolerance_pu=options.tolerance_pu or TOLERANCE_PU,
        )

    def _setup(self, signals: Signals, start_ms: int, errors_pu: Floats, options: LoopOptions) -> Setup:
        # The whole span has had its warnings, and knows when the network changes.
        with collected_warnings():
            setup = prepare(self._model.grid, signals, [], options)
        topologies = [
            (max(from_ms - start_ms, 0), min(to_ms - start_ms, signals.duration_ms), topology)
            for from_ms, to_ms, topology in self._model.setup.run.topologies
            if from_ms < start_ms + signals.duration_ms and to_ms > start_ms
        ]
        settings: _core.Settings = {
            **setup.settings,
            "topology_starts": [first_step_from(from_ms, setup.run.step_ms) for from_ms, _, _ in topologies],
            "given_errors_pu": errors_pu.tolist(),
        }
        return replace(setup, run=replace(setup.run, topologies=topologies), settings=settings)

    def run(self, control: Control, errors_pu: Floats, start_ms: int, end_ms: int) -> Day:
        """From the steady state at the start."""
        signals = self._model.signals.between(start_ms, end_ms)
        setup = self._setup(signals, start_ms, errors_pu, self._options)
        native = run_bare(setup, signals, law_of(control, setup.run), setup.steps, settled=True)
        totals, highest_pu = native["totals"], native["means"].reshape(-1, len(setup.limits_pu), len(FIELDS))[..., 3]
        return Day(
            trips=totals["trips"],
            disconnected_s=float(setup.units.inverter_metrics(native["inverters"])[:, 2].sum()),
            vm_max_pu=totals["vm_max"],
            vm_max_10min_pu=float(highest_pu.max()),
            excess_pu=float((highest_pu - setup.limits_pu[:, 1]).max()),
            curtailed_kwh=totals["curtailed"] * setup.units.kwh,
            hunting_operations=totals["operations"][2],
            diverged=totals["diverged_step"] is not None or bool(totals["unsettled"]),
        )

    def swing_pu(self, control: Control, errors_pu: Floats, times_ms: Ints) -> float:
        """How far any P or Q keeps going to and fro, as a share of the rating, with the inputs held at each time."""
        setting, grid = windows_of(control).settings[0], self._model.grid
        response_s = max(getattr(part, "response_time_s", 0.0) for part in (setting, volt_watt_of(setting)))
        duration_ms = 1000 * int(max(_SETTLING_RESPONSES * min(response_s, 100), _MIN_SETTLING_S) + _WATCHED_S)
        assert self._options.imperfections is not None
        options = replace(
            self._options, protection=None, imperfections=replace(self._options.imperfections, noise_pu=0.0)
        )
        swings_pu = [0.0]
        for time_ms in times_ms.tolist():
            channels = self._model.signals.at(np.array([time_ms]))[0]
            signals = Signals(self._model.time_of(time_ms), duration_ms, channels, [])
            setup = self._setup(signals, time_ms, errors_pu, options)
            trace = Trace(
                buses=grid.buses.ids[np.unique(grid.inverters.bus_rows)],
                start=signals.end - np.timedelta64(_WATCHED_S, "s"),
                step=setup.run.step_ms / 1000,
            )
            plan = TracePlan(trace, setup)
            native = run_bare(setup, signals, law_of(control, setup.run), setup.steps, settled=False, plan=plan)
            if native["totals"]["diverged_step"] is not None:
                return np.inf
            frames = plan.frames(native["traces"])
            powers_pu = np.array([frames["p_mw"], frames["q_mvar"]]) / grid.inverters.rating_mva
            # What is left after a move there and back, as a tap may cause, goes to and fro.
            range_pu, path_pu = np.ptp(powers_pu, axis=1), np.abs(np.diff(powers_pu, axis=1)).sum(axis=1)
            swings_pu.append(float(np.minimum(range_pu, path_pu - 2 * range_pu).max()))
        return max(swings_pu)
