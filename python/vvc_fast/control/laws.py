"""Each control in the core's terms: a law for each window."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

from vvc_fast import _core
from vvc_fast.common.clock import first_step_from, warn_of_mixed_zones
from vvc_fast.common.curves import native_curve
from vvc_fast.control.base import Control, Run
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl, VoltVarCurve, VoltWatt
from vvc_fast.control.schedule import windows_of
from vvc_fast.control.settings import IncrementalLaw, filter_coefficient_of, volt_watt_of
from vvc_fast.control.stability import Stability
from vvc_fast.exceptions import InputError

NativeLaw: TypeAlias = "list[_core.Window]"
NO_CONTROL: NativeLaw = [{"first_step": 0, "law": {"reactive": "none", "volt_watt": None}}]


def law_of(control: Control, run: Run) -> NativeLaw:
    windows = windows_of(control)
    first_steps = first_step_from(windows.edges_ms(run)[:-1].clip(min=0), run.step_ms).tolist()
    if not windows.timeless:
        warn_of_mixed_zones({"the schedule": windows.starts[0], "the profiles": run.start})
    laws: list[_core.Law] = [
        {"reactive": _reactive(setting, run), "volt_watt": _volt_watt(setting, run)} for setting in windows.settings
    ]
    make_alike(laws)
    return [{"first_step": step, "law": law} for step, law in zip(first_steps, laws, strict=True)]


def make_alike(laws: list[_core.Law]) -> None:
    """The core needs the same parts in all windows or cases, so those that lack one get a part that does nothing."""
    if any(law["volt_watt"] for law in laws):
        for law in laws:
            law["volt_watt"] = law["volt_watt"] or {"curve": native_curve([1.0], [1.0]), "filter_coefficient": 1.0}
    parts: list[Any] = [law["reactive"] for law in laws]
    for curves in (
        [part["volt_var"]["curve"] for part in parts if "volt_var" in part],
        [law["volt_watt"]["curve"] for law in laws if law["volt_watt"]],
    ):
        count = max((len(curve["ramps"]) for curve in curves), default=0)
        for curve in curves:
            _pad(curve, count)


def _pad(curve: _core.Curve, count: int) -> None:
    """The flat ramps come first, where the core skips them."""
    curve["ramps"][:0] = [{"start": 0.0, "length": 0.0, "slope": 0.0} for _ in range(count - len(curve["ramps"]))]


def stability_margin(control: Control, run: Run, delay_steps: int) -> float:
    """The least over the windows, each in the switching states that it meets."""
    windows, stability = windows_of(control), Stability(run.grid.inverters, run.step_ms / 1000, delay_steps)
    edges_ms = windows.edges_ms(run)
    pairs = {
        (setting, topology)
        for from_ms, to_ms, topology in run.topologies
        for setting, during in zip(windows.settings, (edges_ms[:-1] < to_ms) & (edges_ms[1:] > from_ms), strict=True)
        if during
    }
    return min(stability.margin(setting, [topology]) for setting, topology in pairs)


def _reactive(setting: Control, run: Run) -> _core.ReactiveLaw | Literal["none"]:
    match setting:
        case NoControl() | VoltWatt():
            return "none"
        case VoltVarCurve():
            return {"volt_var": _volt_var(setting, run.step_ms / 1000)}
        case IncrementalLaw(gain, coefficient, deadband_pu, _, rating_mva):
            incremental: _core.Incremental = {
                "eta": 0.0 if rating_mva else gain / run.grid.topologies[0].base_mva,
                "eta_per_rating": gain / rating_mva if rating_mva else 0.0,
                "vm_low": 1 - deadband_pu,
                "vm_high": 1 + deadband_pu,
                "filter_coefficient": coefficient,
            }
            return {"incremental": incremental}
        case FixedPowerFactor():
            curve = native_curve([0.0], [setting.power_factor])
        case CosPhiP():
            curve = native_curve(setting.p_pu, setting.power_factor)
        case _:
            raise InputError(f"{type(setting).__name__} is not a control that the closed loop knows")
    return {"power_factor": {"curve": curve, "sign": -1.0 if setting.absorbing else 1.0}}


def _volt_var(setting: VoltVarCurve, step_s: float) -> _core.VoltVar:
    curve, highest, lowest = native_curve(setting.v_pu, setting.q_pu), max(setting.q_pu), min(setting.q_pu)
    scaling: _core.Scaling | None = None
    if setting.scale_to_limits:
        scaling = {"per_highest": 1 / highest if highest > 0 else 0.0, "per_lowest": 1 / lowest if lowest < 0 else 0.0}
        # The core has a quicker loop for two ramps, and a tuned curve may leave a side flat.
        _pad(curve, 2)
    return {
        "curve": curve,
        "filter_coefficient": filter_coefficient_of(setting.response_time_s, step_s),
        "scaling": scaling,
        "active_priority": setting.priority == "active",
    }


def _volt_watt(setting: Control, run: Run) -> _core.VoltWatt | None:
    if (limit := volt_watt_of(setting)) is None:
        return None
    coefficient = filter_coefficient_of(limit.response_time_s, run.step_ms / 1000)
    return {"curve": native_curve(limit.v_pu, limit.p_pu), "filter_coefficient": coefficient}
