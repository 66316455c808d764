"""Each control in the core's terms, and the feedback loops that it closes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Literal, TypeAlias

import numpy as np

from vvc_fast import _core
from vvc_fast.common.arrays import Ints
from vvc_fast.common.clock import first_step_from, warn_of_mixed_zones
from vvc_fast.common.curves import native_curve
from vvc_fast.common.spectrum import Eigenvalues
from vvc_fast.control.base import Control, Run
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl, VoltVarCurve, VoltWatt
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.control.stability import leak_of, margin_of
from vvc_fast.control.windows import Windows
from vvc_fast.exceptions import InputError
from vvc_fast.network.grid import Grid
from vvc_fast.network.stage import Stage

NativeLaw: TypeAlias = "_core.Control | Literal['none']"


@dataclass(frozen=True)
class Law:
    native: NativeLaw
    loops: set[tuple[float, complex]] = field(default_factory=set)
    """The leak and the feedback, eta lambda, of each mode that may be the least stable."""

    def margin(self, delay_steps: int) -> float:
        return min((margin_of(leak, feedback, delay_steps) for leak, feedback in self.loops), default=math.inf)


def law_of(control: Control, run: Run) -> Law:
    match control:
        case NoControl():
            return Law("none")
        case Schedule():
            return _of_windows(windows_of(control), run)
        case VoltVarCurve():
            return _volt_var(control, run)
        case FixedPowerFactor():
            return _power_factor([0.0], [control.power_factor], control.absorbing)
        case CosPhiP():
            return _power_factor(control.p_pu, control.power_factor, control.absorbing)
        case VoltWatt():
            leak = leak_of(control.response_time_s, run.step_ms / 1000)
            return Law({"volt_watt": {"curve": native_curve(control.v_pu, control.p_pu), "leak": leak}})
    raise InputError(f"{type(control).__name__} is not a control that the closed loop knows")


def _volt_var(control: VoltVarCurve, run: Run) -> Law:
    leak, curve = leak_of(control.response_time_s, run.step_ms / 1000), native_curve(control.v_pu, control.q_pu)
    steepest = max([0.0, *(-ramp["slope"] for ramp in curve["ramps"])])
    modes = np.concatenate([stage.reactance.eigenvalues(run.grid.inverters.rating_mva) for _, _, stage in run.stages])
    native: _core.VoltVar = {"curve": curve, "leak": leak, "active_priority": control.priority == "active"}
    return Law({"volt_var": native}, {(leak, leak * steepest * mode) for mode in modes.tolist()})


def _power_factor(p_pu: Sequence[float], power_factor: Sequence[float], absorbing: bool) -> Law:
    return Law({"power_factor": {"curve": native_curve(p_pu, power_factor), "sign": -1.0 if absorbing else 1.0}})


def _of_windows(windows: Windows, run: Run) -> Law:
    edges_ms = windows.edges_ms(run)
    if not windows.timeless:
        warn_of_mixed_zones({"the schedule": windows.table["start"].iloc[0], "the profiles": run.start})
    return (_bands if windows.banded else _incremental)(windows, edges_ms, run)


def band_sensitivity(grid: Grid, stage: Stage, inject_pu: float, absorb_pu: float) -> Eigenvalues:
    """The loop gains of a band whose ramp is 1 pu long."""
    inverters = grid.inverters
    inject, absorb = (share * inverters.rating_mva for share in (inject_pu, absorb_pu))
    most_mvar = np.maximum(np.minimum(inject, inverters.q_max_mvar), np.minimum(absorb, -inverters.q_min_mvar))
    return stage.reactance.eigenvalues(most_mvar)


def _bands(windows: Windows, edges_ms: Ints, run: Run) -> Law:
    bands: list[_core.Band] = [
        {
            "first_step": first_step_from(max(start_ms, 0), run.step_ms),
            "low": window.reference_pu - window.deadband_pu,
            "high": window.reference_pu + window.deadband_pu,
            "steepness": steepness,
            "inject": window.q_inject_pu,
            "absorb": window.q_absorb_pu,
            "leak": leak,
        }
        for window, start_ms, steepness, leak in zip(
            windows.table.itertuples(),
            edges_ms[:-1].tolist(),
            windows.steepness.tolist(),
            windows.leaks.tolist(),
            strict=True,
        )
    ]
    sensitivity = cache(partial(band_sensitivity, run.grid))
    loops = {
        (band["leak"], band["leak"] * band["steepness"] * mode)
        for start_ms, end_ms, stage in run.stages
        for band, during in zip(bands, (edges_ms[:-1] < end_ms) & (edges_ms[1:] > start_ms), strict=True)
        if during
        for mode in sensitivity(stage, band["inject"], band["absorb"]).tolist()
    }
    return Law({"bands": bands}, loops)


def _incremental(windows: Windows, edges_ms: Ints, run: Run) -> Law:
    rating_mva = windows.reference_rating_mva
    gains: list[_core.Gains] = [
        {
            "first_step": first_step_from(start_ms, run.step_ms),
            "eta": 0.0 if rating_mva else gain / run.grid.stages[0].base_mva,
            "eta_per_rating": gain / rating_mva if rating_mva else 0.0,
            "leak": leak,
            "deadband": float(deadband),
        }
        for start_ms, gain, leak, deadband in zip(
            edges_ms[:-1].clip(min=0).tolist(),
            windows.gains_mvar.tolist(),
            windows.leaks.tolist(),
            windows.table["deadband_pu"],
            strict=True,
        )
    ]
    weights, loops = windows.weights(run.grid.inverters.rating_mva), set[tuple[float, complex]]()
    for start_ms, end_ms, stage in run.stages:
        during = (edges_ms[:-1] < end_ms) & (edges_ms[1:] > start_ms)
        for mode in stage.reactance.eigenvalues(weights):
            loops.update(zip(windows.leaks[during], (windows.gains_mvar * mode)[during], strict=True))
    return Law({"incremental": gains}, loops)
