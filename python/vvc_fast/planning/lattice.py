"""The settings that a planning study chooses from: those within a grid code's ranges that a person would enter.

Voltages are whole volts under a code that is written in volts, and otherwise multiples of 0.005 pu. Powers are
multiples of 5 %, or the most whole per cent that the inverters have. A point of the lattice is a position on each axis.
Inside this module voltages are in the code's per unit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import VoltVarCurve, VoltWatt, default_setting
from vvc_fast.exceptions import InputError
from vvc_fast.network.grid import Grid
from vvc_fast.network.grid_codes.record import GridCode

Point: TypeAlias = tuple[int, ...]

_STEP_PU, _POWER_STEP_PU = 0.005, 0.05
_LONGEST_RAMP_PU = 0.1
_SLOWDOWN = 1.5
# The stability margin has no bound on the gain as Q nears the whole rating.
_MAX_Q_PU = 0.95
_SLACK = 1e-9


def _multiples(step: float, low: float, high: float) -> Floats:
    """The lower end alone if there is none."""
    values = np.arange(math.ceil(low / step - _SLACK), math.floor(high / step + _SLACK) + 1) * step
    return np.asarray(values if len(values) else [low], dtype=float)


def _reactive_powers(low_pu: float, high_pu: float) -> Floats:
    most_pu = _multiples(0.01, low_pu, high_pu)[-1:]
    return np.union1d(_multiples(_POWER_STEP_PU, low_pu, high_pu).round(6), most_pu.round(6))


def require_grid_code(grid: Grid) -> GridCode:
    if grid.grid_code is None:
        raise InputError(
            "a setting is chosen within a grid code's ranges, and the feeder has none; give it one, such as "
            'grid_code = "ieee1547_b" or "as_nzs_4777_a"'
        )
    return grid.grid_code


class Lattice:
    """`is_stable` judges a setting; one that is not is slowed as far as the code allows, or else left out.

    The injecting side stays the code's unless `tunes_injection`. Volt/Watt is always there if the code has it on and
    `volt_watt` allows it, and may be left out if the code has it off. Q begins by `vm_max_pu` at the latest.
    """

    def __init__(
        self,
        grid: Grid,
        vm_max_pu: float,
        is_stable: Callable[[Control], bool],
        *,
        volt_watt: bool = True,
        tunes_injection: bool = False,
    ) -> None:
        self._code, self._scale, self._is_stable = require_grid_code(grid), grid.code_scale, is_stable
        code, inverters = self._code, grid.inverters
        self.default = default_setting(code, self._scale)
        step_pu = 1 / code.nominal_volts if code.nominal_volts else _STEP_PU
        ramps_pu = _multiples(step_pu, max(code.min_ramp_pu, step_pu), _LONGEST_RAMP_PU)
        absorbing_pu, injecting_pu = (
            min(float((q_mvar / inverters.rating_mva).max()), _MAX_Q_PU)
            for q_mvar in (-inverters.q_min_mvar, inverters.q_max_mvar)
        )
        self._reference_room_pu = max(code.vref_range_pu[1] - 1, 0)
        last_v3_pu = min(code.v3_range_pu[1], code.v4_range_pu[1] - ramps_pu[0]) + self._reference_room_pu
        self.axes: dict[str, Floats] = {
            "v3": _multiples(step_pu, code.v3_range_pu[0], min(last_v3_pu, vm_max_pu / self._scale)),
            "ramp": ramps_pu,
            "q4": _reactive_powers(-code.q4_range_pu[1], min(-code.q4_range_pu[0], absorbing_pu)),
        }
        defaults = {"v3": code.volt_var_v_pu[2], "ramp": code.volt_var_v_pu[3] - code.volt_var_v_pu[2]}
        defaults |= {"q4": -code.volt_var_q_pu[3], "v2": code.volt_var_v_pu[1], "q1": code.volt_var_q_pu[0]}
        defaults |= {"inject_ramp": code.volt_var_v_pu[1] - code.volt_var_v_pu[0], "p2": code.volt_watt_p_pu[1]}
        defaults |= {
            "volt_watt_v1": code.volt_watt_v_pu[0],
            "volt_watt_on": float(code.volt_watt_enabled and volt_watt),
        }
        defaults |= {"volt_watt_ramp": code.volt_watt_v_pu[1] - code.volt_watt_v_pu[0]}
        if volt_watt:
            self.axes["volt_watt_v1"] = _multiples(step_pu, *code.volt_watt_v1_range_pu)
            shortest_pu = max(code.volt_watt_min_ramp_pu, step_pu)
            self.axes["volt_watt_ramp"] = _multiples(step_pu, shortest_pu, _LONGEST_RAMP_PU)
            self.axes["p2"] = _multiples(_POWER_STEP_PU, *code.volt_watt_p2_range_pu)
            self.axes |= {} if code.volt_watt_enabled else {"volt_watt_on": np.array([0.0, 1.0])}
        if tunes_injection:
            self.axes["v2"] = _multiples(step_pu, code.v2_range_pu[0], code.v2_range_pu[1] + self._reference_room_pu)
            self.axes["inject_ramp"] = ramps_pu
            self.axes["q1"] = _reactive_powers(code.q1_range_pu[0], min(code.q1_range_pu[1], injecting_pu))
        self._defaults, self._step_pu = defaults, step_pu
        self.sizes = np.array([len(values) for values in self.axes.values()])
        self.home: Point = self.nearest()
        """The point nearest to the code's default."""
        self._settings: dict[Point, VoltVarCurve | None] = {}

    def nearest(self, **values: float) -> Point:
        """To these values, and on the other axes to the code's default."""
        wanted = self._defaults | values
        return tuple(int(np.abs(axis - wanted[name]).argmin()) for name, axis in self.axes.items())

    def ladder(self) -> list[Point]:
        """Steep and gentle settings with all Q, from the first voltage to the last, with Volt/Watt behind them."""
        strongest = {"q4": 1.0, "q1": 1.0, "v2": 1.0, "inject_ramp": 0.0, "volt_watt_on": 1.0}
        points = [
            self.nearest(
                v3=v3_pu, ramp=ramp_pu, volt_watt_v1=v3_pu + gap_pu, volt_watt_ramp=ramp_pu, **strongest, **more
            )
            for v3_pu in np.linspace(self.axes["v3"][0], self.axes["v3"][-1], 6).tolist()
            for ramp_pu in (0.0, 0.04)
            for gap_pu, more in ((0.0, {"p2": 0.0}), (ramp_pu + 0.02, {}), (1.0, {"p2": 1.0}))
        ]
        return list(dict.fromkeys(points))

    def distance(self, point: Point) -> float:
        """From the default: about the number of its values that differ."""
        moves = np.abs(np.subtract(point, self.home))
        return float(np.count_nonzero(moves) + (moves / self.sizes).sum())

    def setting(self, point: Point) -> VoltVarCurve | None:
        """In the feeder's per unit. None if the code does not allow it, or it cannot be made stable."""
        if point not in self._settings:
            chosen = {name: float(axis[index]) for (name, axis), index in zip(self.axes.items(), point, strict=True)}
            self._settings[point] = self._slowed(self._curve(self._defaults | chosen))
        return self._settings[point]

    def _curve(self, values: dict[str, float]) -> VoltVarCurve | None:
        code, v3_pu = self._code, values["v3"]
        # The reference voltage moves all four points, and only as far as V3 or V2 needs it to.
        shift_pu = max(v3_pu - code.v3_range_pu[1], values["v2"] - code.v2_range_pu[1], 0.0)
        shift_pu = shift_pu * (shift_pu > _SLACK)
        v2_pu, q1_pu = max(values["v2"], code.v2_range_pu[0] + shift_pu), values["q1"]
        if shift_pu and "v2" not in self.axes:
            # An even deadband keeps the reference a round number. A side that it moves inwards would act without need.
            v2_pu = max(2 * (1 + shift_pu) - v3_pu, code.v2_range_pu[0] + shift_pu)
            q1_pu = code.q1_range_pu[0] if v2_pu > values["v2"] + _SLACK else q1_pu
        v1_pu = self._within(v2_pu - values["inject_ramp"], np.add(code.v1_range_pu, shift_pu))
        v4_pu = self._within(v3_pu + values["ramp"], np.add(code.v4_range_pu, shift_pu))
        if (
            v3_pu < max(v2_pu, code.v3_range_pu[0] + shift_pu) - _SLACK
            or min(v2_pu - v1_pu, v4_pu - v3_pu) < max(code.min_ramp_pu, self._step_pu) - _SLACK
        ):
            return None
        volt_watt = None
        if values["volt_watt_on"]:
            start_pu = values["volt_watt_v1"]
            end_pu = self._within(start_pu + values["volt_watt_ramp"], code.volt_watt_v2_range_pu)
            if end_pu - start_pu < max(code.volt_watt_min_ramp_pu, self._step_pu) - _SLACK:
                return None
            volt_watt = VoltWatt(
                v_pu=self._converted([start_pu, end_pu]),
                p_pu=[code.volt_watt_base_pu * round(p_pu, 6) for p_pu in (code.volt_watt_p_pu[0], values["p2"])],
                response_time_s=code.volt_watt_response_time_s,
            )
        v_pu, q_pu = self._converted([v1_pu, min(v2_pu, v3_pu), v3_pu, v4_pu]), [q1_pu, 0, 0, 0.0 - values["q4"]]
        return replace(self.default, v_pu=v_pu, q_pu=np.round(q_pu, 6).tolist(), volt_watt=volt_watt)

    def _within(self, v_pu: float, allowed_pu: Sequence[float] | Floats) -> float:
        """The voltage itself, or else the nearest round one in the range."""
        if allowed_pu[0] - _SLACK <= v_pu <= allowed_pu[1] + _SLACK:
            return v_pu
        return float(_multiples(self._step_pu, *allowed_pu)[0 if v_pu < allowed_pu[0] else -1])

    def _converted(self, v_pu: Sequence[float]) -> list[float]:
        volts = self._code.nominal_volts or 1.0
        return [round(one_pu * volts, 9) / volts * self._scale for one_pu in v_pu]

    def _slowed(self, curve: VoltVarCurve | None) -> VoltVarCurve | None:
        def slower_s(response_s: float, allowed_s: tuple[float, float]) -> float:
            return max(response_s, min(math.ceil(max(response_s, 1) * _SLOWDOWN), allowed_s[1]))

        while curve is not None and not self._is_stable(curve):
            limit, slower = curve.volt_watt, curve
            if limit is None or self._is_stable(limit):
                slower = replace(
                    curve, response_time_s=slower_s(curve.response_time_s, self._code.response_time_range_s)
                )
            if limit is not None and (slower == curve or self._is_stable(replace(curve, volt_watt=None))):
                response_s = slower_s(limit.response_time_s, self._code.volt_watt_response_time_range_s)
                slower = replace(slower, volt_watt=replace(limit, response_time_s=response_s))
            curve = None if slower == curve else slower
        return curve
