"""Curves as Volt/Var settings of IEEE 1547-2018."""

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats
from vvc_fast.common.clock import show
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.export.curves import Curves
from vvc_fast.network.inverters import Inverters

# The adjustable ranges of clause 5.3.3. Voltages are distances from 1 pu.
WIDEST_DEADBAND_PU = 0.03
SHORTEST_RAMP_PU = 0.02
_FARTHEST_POINT_PU = 0.18
FARTHEST_REFERENCE_PU = 0.05
FASTEST_S, SLOWEST_S = 1.0, 90.0
_ROUNDING_PU = 1e-12


def allows_deadband(inverters: Inverters) -> bool:
    """Category A has V2 = V3 = Vref, and otherwise the ranges of category B."""
    return inverters.category != "A"


def settings_table(curves: Curves, inverters: Inverters) -> pd.DataFrame:
    """A row for each window and inverter."""
    _require_in_range(curves, inverters)
    slopes_pu, limits_pu = (
        values / inverters.rating_mva[:, None] for values in (curves.slopes_mvar_per_pu, curves.limits_mvar)
    )
    deadband_pu = curves.deadband_pu.clip(max=WIDEST_DEADBAND_PU)[:, None]
    v2, v1, q2, q1 = _side(-1, slopes_pu[..., 0], deadband_pu, limits_pu[..., 0])
    v3, v4, q3, q4 = _side(1, slopes_pu[..., 1], deadband_pu, limits_pu[..., 1])
    points = {"v1": v1, "v2": v2, "v3": v3, "v4": v4, "q1": q1, "q2": q2, "q3": q3, "q4": q4}
    windows = len(curves.starts)
    reference = {} if curves.reference_pu is None else {"vref_pu": curves.reference_pu.repeat(len(inverters))}
    return pd.DataFrame(
        {
            "start": curves.starts.repeat(len(inverters)),
            "sgen": np.tile(inverters.ids, windows),
            "name": np.tile(inverters.names, windows),
            **reference,
            **{f"{name}_pu": values.ravel() for name, values in points.items()},
            "response_time_s": curves.response_time_s.clip(FASTEST_S, SLOWEST_S).repeat(len(inverters)),
        }
    )


def _side(
    sign: int, slopes_pu: Floats, deadband_pu: Floats, limits_pu: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The inner and outer voltage, then the inner and outer Q, below (`sign` -1) or above (1) 1 pu."""
    ramp_pu = np.divide(limits_pu, slopes_pu, out=np.full(slopes_pu.shape, np.inf), where=slopes_pu > 0)
    # A ramp too short for the outer segment goes on the middle one, whose length has no minimum.
    steep = ramp_pu < SHORTEST_RAMP_PU - _ROUNDING_PU
    v_inner = 1 + sign * np.where(steep, ramp_pu, deadband_pu)
    # A shallow ramp ends at the edge of the range, short of the reactive limit.
    v_outer = 1 + sign * np.minimum(deadband_pu + ramp_pu, _FARTHEST_POINT_PU)
    v_outer = sign * np.maximum(sign * v_outer, sign * v_inner + SHORTEST_RAMP_PU)
    q_outer = np.minimum(limits_pu, slopes_pu * (_FARTHEST_POINT_PU - deadband_pu))
    return v_inner, v_outer, np.where(steep, -sign * limits_pu, 0.0), 0.0 - sign * q_outer


def _require_in_range(curves: Curves, inverters: Inverters) -> None:
    slopes = curves.slopes_mvar_per_pu
    acting, response_s = slopes.any(axis=(1, 2)), curves.response_time_s

    def where(wrong: Bools) -> str:
        if curves.timeless:
            return "the constant schedule"
        return f"the window(s) from {name_some(map(show, curves.starts[wrong]))}"

    problems, banded = [], allows_deadband(inverters)
    wide = curves.deadband_pu > WIDEST_DEADBAND_PU * banded + _ROUNDING_PU
    if wide.any() and not banded:
        problems.append(f"{where(wide)}: category A allows no deadband; design with deadband=0")
    elif wide.any():
        problems.append(
            f"{where(wide)}: the deadband is up to {curves.deadband_pu.max():g} pu, and the limit is 0.03; "
            'design with max_deadband=0.03 if deadband is "auto", or else with deadband=0.03'
        )
    short = slopes * (SHORTEST_RAMP_PU - _ROUNDING_PU) > curves.limits_mvar
    # A short ramp needs the middle segment, which a deadband takes up and category A lacks.
    steep = short.any(axis=2) & ((curves.deadband_pu > 0) | (not banded))[:, None]
    if steep.any() and not banded:
        problems.append(
            f"{where(np.asarray(steep.any(axis=1)))}: the curve is too steep for sgen "
            f"{name_some(inverters.ids[steep.any(axis=0)])}, since category A allows no ramp shorter than 0.02 pu; "
            "design with a larger epsilon, or use tune_gains"
        )
    elif steep.any():
        uneven = np.ptp(curves.weights) == 0 and np.ptp(inverters.rating_mva) > 0
        problems.append(
            f"{where(np.asarray(steep.any(axis=1)))}: the curve is too steep for sgen "
            f"{name_some(inverters.ids[steep.any(axis=0)])}, which would reach its reactive limit less than "
            "0.02 pu beyond the deadband; design with deadband=0, which allows any slope, or flatten it with "
            f"a smaller deadband or max_deadband{' or with scale_by_rating=True' if uneven else ''}"
        )
    if (fast := acting & (response_s < FASTEST_S)).any():
        problems.append(
            f"{where(fast)}: the response time is as short as {response_s[fast].min():.4g} s, and the range "
            "is 1 to 90 s; design with response_time_s=1 or more"
        )
    if (slow := acting & (response_s > SLOWEST_S)).any():
        # The design slows a steep window down to keep it stable, whatever response_time_s asks for.
        slowed = curves.wanted_response_time_s <= SLOWEST_S
        remedy = (
            "the design slowed it to keep a steep slope stable, so design with a larger epsilon, a smaller "
            "deadband or a shorter step_s"
            if slowed
            else "design with response_time_s=90 or less, or raise alpha"
        )
        problems.append(
            f"{where(slow)}: the response time is as long as {response_s[slow].max():.4g} s, and the range "
            f"is 1 to 90 s; {remedy}"
        )
    if curves.reference_pu is not None:
        # Both sides of a ramp in the middle segment are one straight line.
        bent = (short.all(axis=2) & ~np.isclose(slopes[..., 0], slopes[..., 1])).any(axis=1)
        far = np.abs(curves.reference_pu - 1) > FARTHEST_REFERENCE_PU + _ROUNDING_PU
        wrong = wide | steep.any(axis=1) | fast | slow | bent | far
        remedy = 'the curve does not fit them; tune on this feeder with standard="ieee1547"'
        problems = [f"{where(wrong)}: {remedy}"] if wrong.any() else []
    if problems:
        opening = f"the schedule is outside the ranges of IEEE 1547-2018 for category {inverters.category or 'B'}:"
        raise InputError("\n".join([opening, *problems]))
