"""Warnings for tuned curves that real inverters may not run as predicted."""

from collections.abc import Sequence

import numpy as np

from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.design.tuning.candidates import MAX_REFERENCE_SHIFT_PU, CurveFamily
from vvc_fast.design.tuning.margin import MIN_DAYS
from vvc_fast.design.tuning.search import Choice
from vvc_fast.exceptions import warn
from vvc_fast.network.grid_codes.presets import IEEE_CATEGORIES, PRESETS
from vvc_fast.network.inverters import Inverters

_WELL_INSIDE_PU = 0.02
_ROUNDING = 1e-6
_CODES = ", ".join(f'"{name}"' for name in PRESETS)


def warn_of_much_q(curves: Sequence[VoltVarCurve], inverters: Inverters) -> None:
    """Warns if a curve asks for more Q than IEEE 1547-2018 guarantees in any category."""
    guaranteed_pu = max(max(code.q_inject_pu, code.q_absorb_pu) for code in IEEE_CATEGORIES.values())
    limits_pu = (np.array([inverters.q_max_mvar, -inverters.q_min_mvar]) / inverters.rating_mva).max(axis=1)
    asked_pu = max(np.minimum([curve.q_pu[0], -curve.q_pu[-1]], limits_pu).max() for curve in curves)
    if asked_pu > guaranteed_pu + _ROUNDING:
        warn(
            f"the tuned curve asks for more reactive power than the {guaranteed_pu:g} of the rating that IEEE "
            "1547-2018 guarantees, and inverters that lack it will hold the voltage less well than predicted; give the "
            f"feeder a grid_code, one of {_CODES}"
        )


def forced_limit_pu(family: CurveFamily, choice: Choice) -> float | None:
    """The voltage limit, if any, that IEEE 1547's ranges make this curve act well inside of."""
    if not family.standard or not choice.found.costs.reactive_kvarh:
        return None
    for side, sign in enumerate((1, -1)):
        edge_pu, limit_pu, level_pu = (
            sign * (pair[side] - 1)
            for pair in (choice.found.curve.v_pu[2:0:-1], family.limits_pu, family.relay_levels_pu)
        )
        # Up to the highest reference voltage, the ranges allow any curve on one side.
        wanted_pu, free_pu = min(limit_pu, level_pu), MAX_REFERENCE_SHIFT_PU + _ROUNDING
        # A curve that the search moved inwards from there is where the limit needs it.
        forced = family.edges_tied or choice.depth_pu == 0 or edge_pu > free_pu
        if family.needed[side] and forced and wanted_pu > max(free_pu, edge_pu + _WELL_INSIDE_PU - _ROUNDING):
            return family.limits_pu[side]
    return None


def warn_of_forced_curves(limits_pu: Sequence[float | None]) -> None:
    if limit_pu := next(filter(None, limits_pu), None):
        warn(
            f"the ranges of IEEE 1547-2018 force the tuned curve to act {_WELL_INSIDE_PU:g} pu or more inside the "
            f"limit of {limit_pu:g} pu, which wastes energy; where other rules apply, give the feeder a grid_code, "
            f"one of {_CODES}"
        )


def warn_of_common_error(offset_pu: float) -> None:
    warn(
        f"the tuned setting would break the limits if all inverters read {100 * abs(offset_pu):.2g} % "
        f"{'low' if offset_pu < 0 else 'high'}, as their grid code allows one make to; to tune for that, give "
        f"Imperfections(offset_pu={offset_pu:.2g}), or offset_pu under [imperfections] in a study file"
    )


def warn_of_lower_confidence(asked: float, past_days: int) -> None:
    """The figure is left to the table, so that a backtest does not say this anew for each design."""
    cause = "no curve keeps the whole margin for weather worse than the samples"
    if 0 < past_days < MIN_DAYS:
        cause = f"fewer than {MIN_DAYS} past days say little of worse weather, so give it more"
    warn(f"the tuned curve falls short of a confidence of {asked:g}, as its table's column confidence shows: {cause}")
