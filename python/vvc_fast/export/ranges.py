"""A control as the four Volt/Var and two Volt/Watt points of an inverter, and whether a code's ranges allow them.

Voltages here are in per unit of the code's nominal voltage. A feeder without a code has the ranges of IEEE 1547-2018.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vvc_fast.common.arrays import Bools, Floats
from vvc_fast.common.clock import show
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.schedule import Schedule
from vvc_fast.control.settings import IncrementalLaw, Setting
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.export.points import Curve, exported_windows, points_of, volt_watt_points, without_straight_points
from vvc_fast.network.grid import Grid
from vvc_fast.network.grid_codes.presets import IEEE_CATEGORIES
from vvc_fast.network.grid_codes.record import GridCode, Range

_ROUNDING_PU = 1e-12
# Points in the feeder's per unit are given to six places, and so can miss the code's volts by this much.
_CONVERSION_PU = 1e-6
# Pairs are [below, above] the reference voltage.
_SIDES = np.array([-1, 1])


def ranges_of(grid: Grid) -> GridCode:
    """The code whose ranges apply to the feeder's inverters."""
    return grid.inverters.code or IEEE_CATEGORIES["B"]


def title_of(grid: Grid) -> str:
    if grid.grid_code:
        return f"the grid code {grid.grid_code.name!r}"
    return f"IEEE 1547-2018 for category {ranges_of(grid).category}"


def range_problems(control: Exportable, grid: Grid) -> list[str]:
    """Why the inverters cannot be set to this control; empty if they can."""
    try:
        fit = Fit(control, grid)
    except InputError as error:
        return [str(error)]
    return list(fit.problems())


def _distances_pu(below: Range, above: Range) -> Floats:
    """([least, most], [below, above]): two points' ranges as distances from the reference voltage."""
    return np.array([[1 - below[1], above[0] - 1], [1 - below[0], above[1] - 1]]).round(12)


def _four_points(points: Floats) -> Floats:
    """The same curves, without points that lie on a straight line or with a point repeated."""
    if points.shape[2] == 4:
        return points
    curves = []
    for v_pu, q_mvar in points.swapaxes(0, 1):
        if len(kept := without_straight_points(v_pu, q_mvar, 4)) > 4:
            raise InputError(f"an inverter's Volt/Var curve has four points, and this one has {len(kept)} corners")
        kept = sorted(kept + [int(np.abs(q_mvar).argmin())] * (4 - len(kept)))
        curves.append([v_pu[kept], q_mvar[kept]])
    return np.array(curves).swapaxes(0, 1)


class Fit:
    """A control in a code's terms. Arrays are (windows, inverters), and pairs have a last axis of two."""

    def __init__(self, control: Exportable, grid: Grid, code: GridCode | None = None) -> None:
        self._control, self._grid, self.windows = control, grid, exported_windows(control)
        self.code = code = code or ranges_of(grid)
        self._slack_pu = _ROUNDING_PU if grid.code_scale == 1 else _CONVERSION_PU
        self._inner_pu = _distances_pu(code.v2_range_pu, code.v3_range_pu)
        self._outer_pu = _distances_pu(code.v1_range_pu, code.v4_range_pu)
        settings, inverters = self.windows.volt_var_settings, grid.inverters
        v_pu, q_mvar = np.stack([self._settable_points(one) for one in settings], axis=1)
        v_pu = v_pu / grid.code_scale
        self.volt_watt: list[Curve | None] = [volt_watt_points(one, grid) for one in settings]
        self._response_s = np.array([one.response_time_s for one in settings], dtype=float)
        self._q_pu = q_mvar / inverters.rating_mva[:, None]
        self._rise_pu = self._q_pu[..., [0, 3]] - self._q_pu[..., 1:3]
        self._ramp_pu = np.where(self._rise_pu != 0, np.abs(v_pu[..., [0, 3]] - v_pu[..., 1:3]), np.inf)
        self._steep = self._ramp_pu < code.min_ramp_pu - self._slack_pu
        self._has_reference = code.vref_range_pu[0] < code.vref_range_pu[1]
        self.reference_pu = self._reference_pu(v_pu[..., 1:3])
        self._deadband_pu = (_SIDES * (v_pu[..., 1:3] - self.reference_pu[..., None])).round(12) + 0.0
        # Where the curve is flat on both sides of an inner point, the point can go wherever the range wants it.
        free = (self._rise_pu == 0) & (self._q_pu[..., [1]] == self._q_pu[..., [2]])
        if grid.grid_code or not self._has_reference:
            # A curve whose middle is beyond the reference's range may still be reached from the end of that range.
            nearest_pu = self.reference_pu.clip(*code.vref_range_pu)
            from_nearest_pu = (_SIDES * (v_pu[..., 1:3] - nearest_pu[..., None])).round(12) + 0.0
            within_pu = from_nearest_pu.clip(*self._inner_pu)
            from_nearest_pu = np.where(free, within_pu, from_nearest_pu)
            reached = (np.abs(from_nearest_pu - within_pu) <= self._slack_pu).all(axis=2) | (not self._has_reference)
            self.reference_pu[reached], self._deadband_pu[reached] = nearest_pu[reached], from_nearest_pu[reached]

    def _settable_points(self, setting: Setting) -> Floats:
        """([voltage in pu, Q in Mvar], inverters, 4)"""
        grid, inverters = self._grid, self._grid.inverters
        points = _four_points(points_of(setting, inverters))
        if grid.grid_code and isinstance(setting, VoltVarCurve) and not setting.scale_to_limits:
            # If the ramp up to an inverter's limit is too short to be set, it gets the whole ramp and stops by itself.
            unlimited = replace(inverters, q_min_mvar=-inverters.rating_mva, q_max_mvar=inverters.rating_mva)
            both = np.array([points, _four_points(points_of(setting, unlimited))])
            ramps_pu, rises_mvar = np.abs(both[..., [0, 3]] - both[..., 1:3]).swapaxes(0, 1)
            short = ramps_pu / grid.code_scale < self.code.min_ramp_pu - self._slack_pu
            own, whole = (short & (rises_mvar > 0)).any(axis=2)
            points = np.where((own & ~whole)[:, None], both[1], points)
        return points

    def _reference_pu(self, inner_pu: Floats) -> Floats:
        if not self._has_reference:
            return np.full(inner_pu.shape[:2], self.code.vref_range_pu[0])
        reference_pu: Floats = inner_pu.mean(axis=2).round(12)
        if not isinstance(self._control, Schedule):
            # A user's own points stay as they were given wherever the ranges allow it.
            from_one_pu = _SIDES * (inner_pu - 1)
            within = (from_one_pu >= self._inner_pu[0]) & (from_one_pu <= self._inner_pu[1] + self._slack_pu)
            reference_pu[within.all(axis=2)] = 1.0
        return reference_pu

    @property
    def response_s(self) -> Floats:
        """For each window. That of a window without Q means nothing, and is brought into the range."""
        return self._response_s.clip(*self.code.response_time_range_s)

    def points(self) -> tuple[Floats, Floats]:
        """The voltages for a reference of 1 pu, and Q as a share of the rating: (windows, inverters, 4) each."""
        deadband_pu, ramp_pu, farthest_pu = self._deadband_pu.clip(*self._inner_pu), self._ramp_pu, self._outer_pu[1]
        # A ramp too short for the outer segment goes on the middle one, whose length has no minimum.
        v_inner = 1 + _SIDES * np.where(self._steep, ramp_pu, deadband_pu)
        q_inner = np.where(self._steep, self._q_pu[..., [0, 3]], self._q_pu[..., 1:3])
        # A shallow ramp ends at the edge of the range, short of the reactive limit.
        v_outer = 1 + _SIDES * np.minimum(deadband_pu + ramp_pu, farthest_pu)
        v_outer = _SIDES * np.maximum(_SIDES * v_outer, _SIDES * v_inner + self.code.min_ramp_pu)
        reached = np.minimum((farthest_pu - deadband_pu) / ramp_pu.clip(min=_ROUNDING_PU), 1)
        q_outer = self._q_pu[..., 1:3] + self._rise_pu * reached
        v_pu, q_pu = (
            np.concatenate([outer[..., :1], inner, outer[..., 1:]], axis=2)
            for inner, outer in ((v_inner, v_outer), (q_inner, q_outer))
        )
        return v_pu, q_pu

    def _cut(self) -> Bools:
        """The ramps that would end beyond the range of V1 or V4."""
        return np.asarray(
            (self._rise_pu != 0) & (self._deadband_pu + self._ramp_pu > self._outer_pu[1] + self._slack_pu)
        )

    def caveats(self) -> Iterator[str]:
        """Where the points are within the ranges, but are not quite the simulated curve."""
        # The paper's law has no end of its own, and IEEE 1547's points lie far beyond any voltage that is run at.
        if (self.windows.has_curves or self._grid.grid_code) and (cut := self._cut()).any():
            yield (
                f"{self._where(cut)}a ramp would end outside {self.code.v1_range_pu[0]:.5g} to "
                f"{self.code.v4_range_pu[1]:.5g} pu, so it is cut off there and gives less Q beyond"
            )
        inverters = self._grid.inverters
        limits_pu = np.array([inverters.q_min_mvar, inverters.q_max_mvar])[..., None] / inverters.rating_mva[:, None]
        if (beyond := np.abs(self._q_pu - self._q_pu.clip(*limits_pu)) > 1e-9).any():
            yield (
                f"{self._where(beyond)}sgen {name_some(inverters.ids[beyond.any(axis=(0, 2))])} is set to more Q than "
                "it has, since the ramp up to its own limit is shorter than the code allows; it must stop at that limit"
            )

    def exact(self) -> Bools:
        """For each window, whether the points are within the ranges and give the whole curve."""
        wrong = [self._cut(), *(one for one, _, _ in self._checks())]
        return np.asarray(~np.any([_by_window(one) for one in wrong], axis=0))

    def problems(self) -> Iterator[str]:
        """Each range that is broken, with the windows and the remedy."""
        tuning = 'tune on this feeder with standard="ieee1547"'
        if self._grid.grid_code:
            tuning = "tune on this feeder within the code's ranges"
        for wrong, problem, remedy in self._checks():
            if wrong.any():
                remedy = tuning if self.windows.has_curves or not remedy else remedy
                yield f"{self._where(wrong)}{problem}; {remedy}" if isinstance(self._control, Schedule) else problem

    def _where(self, wrong: Bools) -> str:
        if not isinstance(self._control, Schedule):
            return ""
        if self.windows.timeless:
            return "the constant schedule: "
        starts = self.windows.starts[_by_window(wrong)]
        return f"the window{'s' * (len(starts) > 1)} from {name_some(map(show, starts))}: "

    def _checks(self) -> Iterator[tuple[Bools, str, str]]:
        """For each range: where it is broken, how, and the option of `design_gains` that helps."""
        yield from self._middle_checks()
        yield from self._response_checks()
        yield from self._point_checks()
        yield from self._volt_watt_checks()

    def _outside(self, name: str, values: Floats, allowed: Range, unit: str = "pu") -> tuple[Bools, str, str]:
        """A value that is NaN is not set, and so breaks no range."""
        low, high = allowed
        wrong = (values < low - self._slack_pu) | (values > high + self._slack_pu)
        found = name_some((f"{one:.6g}" for one in np.unique(values[wrong].round(9))), most=3)
        return wrong, f"{name} is {found} {unit}, and the range is {low:.6g} to {high:.6g} {unit}", ""

    def _middle_checks(self) -> Iterator[tuple[Bools, str, str]]:
        inverters, first, code = self._grid.inverters, self.windows.volt_var_settings[0], self.code
        deadband_pu, widest_pu = self._deadband_pu, self._inner_pu[1]
        # A short ramp needs the middle segment, which a deadband takes up and category A lacks.
        taken = (np.abs(deadband_pu) >= self._slack_pu).any(axis=2, keepdims=True)
        steep = (self._steep & (taken | (self._ramp_pu > widest_pu))).any(axis=2)
        too_steep = f"the curve is too steep for sgen {name_some(inverters.ids[steep.any(axis=0)])}"
        too_wide = deadband_pu > widest_pu + self._slack_pu
        if not self._has_reference:
            yield self._outside("V2", 1 - deadband_pu[..., 0], code.v2_range_pu)
            yield self._outside("V3", 1 + deadband_pu[..., 1], code.v3_range_pu)
        elif widest_pu.any():
            limit = f"{widest_pu.min():g}"
            yield (
                too_wide,
                f"the deadband is up to {deadband_pu.max():g} pu, and the limit is {limit}",
                f'design with max_deadband={limit} if deadband is "auto", or else with deadband={limit}',
            )
            too_narrow = deadband_pu < self._inner_pu[0] - self._slack_pu
            yield too_narrow, f"the deadband must be at least {self._inner_pu[0].max():g} pu", "widen deadband"
        if widest_pu.any():
            uneven = (
                isinstance(first, IncrementalLaw) and not first.reference_rating_mva and np.ptp(inverters.rating_mva)
            )
            yield (
                steep,
                f"{too_steep}, which would reach its reactive limit less than {code.min_ramp_pu:g} pu beyond the "
                "deadband",
                "design with deadband=0, which allows any slope, or flatten it with a smaller deadband or "
                f"max_deadband{' or with scale_by_rating=True' if uneven else ''}",
            )
        else:
            who = f"category {code.category}" if code.category else "the code"
            yield too_wide, f"{who} allows no deadband", "design with deadband=0"
            yield (
                steep,
                f"{too_steep}, since {who} allows no ramp shorter than {code.min_ramp_pu:g} pu",
                "design with a larger epsilon, or use tune_gains",
            )
        if isinstance(first, VoltVarCurve):
            slopes = np.abs(self._rise_pu) / self._ramp_pu
            bent = self._steep.all(axis=2) & ~np.isclose(slopes[..., 0], slopes[..., 1]) & ~steep
            yield bent, f"two ramps shorter than {code.min_ramp_pu:g} pu must have the same slope", ""

    def _response_checks(self) -> Iterator[tuple[Bools, str, str]]:
        control, response_s, acting = self._control, self._response_s, self._q_pu.any(axis=(1, 2))
        least_s, most_s = self.code.response_time_range_s
        allowed = f"the range is {least_s:g} to {most_s:g} s"
        yield (
            acting & (response_s < least_s),
            f"the response time is as short as {min(response_s[acting], default=0):.4g} s, and {allowed}",
            f"design with response_time_s={least_s:g} or more",
        )
        # The design slows a steep window down to keep it stable, whatever response_time_s asks for.
        slowed = isinstance(control, Schedule) and control.settings.get("response_time_s", math.inf) <= most_s
        yield (
            acting & (response_s > most_s),
            f"the response time is as long as {max(response_s[acting], default=0):.4g} s, and {allowed}",
            "the design slowed it to keep a steep slope stable, so design with a larger epsilon, a smaller deadband or "
            "a shorter step_s"
            if slowed
            else f"design with response_time_s={most_s:g} or less, or raise alpha",
        )

    def _point_checks(self) -> Iterator[tuple[Bools, str, str]]:
        code, inverters, (v_pu, q_pu) = self.code, self._grid.inverters, self.points()
        low, high = code.vref_range_pu
        far = self._outside("VRef", self.reference_pu, code.vref_range_pu)[0]
        yield far, f"the middle of the curve must lie within {low:g} and {high:g} pu", ""
        reversed_sign = self._q_pu[..., [0, 3]] * _SIDES > 0
        yield reversed_sign, "Q1 must not be negative, nor Q4 positive", ""
        yield self._outside("V1", v_pu[..., 0], code.v1_range_pu)
        yield self._outside("V4", v_pu[..., 3], code.v4_range_pu)
        sides = (("Q1", 0, code.q1_range_pu, inverters.q_max_mvar), ("Q4", -1, code.q4_range_pu, inverters.q_min_mvar))
        for name, end, allowed, limit_mvar in sides:
            # An inverter that has less than the range asks for gives all that it has.
            limit_pu = limit_mvar / inverters.rating_mva
            gives_all = np.isclose(q_pu[..., end], limit_pu) & (np.abs(limit_pu) < np.abs(allowed).min())
            yield self._outside(name, np.where(gives_all | reversed_sign[..., end], np.nan, q_pu[..., end]), allowed)
        settings = self.windows.volt_var_settings
        priorities = np.array([one.priority if isinstance(one, VoltVarCurve) else "reactive" for one in settings])
        wrong = (priorities != code.priority) & self._q_pu.any(axis=(1, 2))
        yield wrong, f"the standard gives {code.priority} power priority", ""

    def _volt_watt_checks(self) -> Iterator[tuple[Bools, str, str]]:
        code = self.code
        bent = np.array(
            [one is not None and (len(one.v_pu) > 2 or one.y_pu[1] > one.y_pu[0]) for one in self.volt_watt]
        )
        yield bent, "Volt/Watt must be one straight line that falls with the voltage", ""
        v1_pu, v2_pu, p2_pu, response_s = np.transpose(
            [
                [np.nan] * 4 if one is None or wrong else [*one.v_pu, one.y_pu[1], one.response_time_s]
                for one, wrong in zip(self.volt_watt, bent, strict=True)
            ]
        )
        yield self._outside("Volt/Watt's V1", v1_pu, code.volt_watt_v1_range_pu)
        yield self._outside("Volt/Watt's V2", v2_pu, code.volt_watt_v2_range_pu)
        short = v2_pu - v1_pu < code.volt_watt_min_ramp_pu - self._slack_pu
        yield short, f"Volt/Watt's points must be at least {code.volt_watt_min_ramp_pu:g} pu apart", ""
        yield self._outside("Volt/Watt's P2", p2_pu, code.volt_watt_p2_range_pu)
        yield self._outside("Volt/Watt's response time", response_s, code.volt_watt_response_time_range_s, "s")


def _by_window(wrong: Bools) -> Bools:
    return np.asarray(wrong.reshape(len(wrong), -1).any(axis=1))
