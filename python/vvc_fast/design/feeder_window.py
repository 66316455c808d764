"""One window of a feeder: from its samples to its sigma and deadband."""

import math
from dataclasses import replace

import numpy as np

from vvc_fast.design.extended import ExtendedProblem, voltage_measures
from vvc_fast.design.model import LIMIT_NAMES, Limit
from vvc_fast.design.optimum import Optimum, optimise, rounded_up, with_smallest_epsilon
from vvc_fast.design.options import Options
from vvc_fast.design.problem import LinearProblem
from vvc_fast.design.samples import Segment

_DEADBAND_STEP_PU = 0.005


def design_window(segments: list[Segment], options: Options, exhaustive: bool) -> Optimum:
    controllable = any(len(segment.model.reached) for segment in segments)
    if not controllable or (not options.cap_h5 and _plainly_safe(segments, options)):
        optimum = Optimum("no_control")
    elif options.is_the_papers_problem:
        parts = [part for interval, segment in enumerate(segments) for part in segment.parts(interval)]
        problem = LinearProblem(parts, options.xi)
        optimum = with_smallest_epsilon(optimise(problem, options), problem, options)
    else:
        optimum = _best_deadband(segments, options, exhaustive)
    return _with_unreached_buses(optimum, segments, options, exhaustive)


def _plainly_safe(segments: list[Segment], options: Options) -> bool:
    """Whether every sample is within limits by more than the smoothing takes. Spares most windows the projection."""
    room_pu = options.xi / math.sqrt(options.epsilon)
    return all(
        rho.min() >= options.vm_min_pu + room_pu and rho.max() <= options.vm_max_pu - room_pu
        for rho in (segment.rho_watched[segment.model.reached] for segment in segments)
        if rho.size
    )


def _deadbands(options: Options) -> list[float]:
    if not isinstance(options.deadband, str):
        return [float(options.deadband)]
    steps = np.arange(0, options.max_deadband - 1e-9, _DEADBAND_STEP_PU).round(6).tolist()
    return [*steps, float(options.max_deadband)]


def _best_deadband(segments: list[Segment], options: Options, exhaustive: bool) -> Optimum:
    """The feasible band with the least mean |q|, or else the one that violates least."""
    ranked = []
    for deadband in _deadbands(options):
        problem = ExtendedProblem(segments, deadband, options, exhaustive)
        optimum = optimise(problem, options)
        if optimum.status == "no_control":
            return optimum
        infeasible = optimum.status == "infeasible"
        cost = round(optimum.margin, 6) if infeasible else problem.reactive_power[optimum.sigma]
        ranked.append(((infeasible, cost), replace(optimum, deadband=deadband), problem))
        # A wider band only takes reach away, so once one fails so will the rest.
        if infeasible and (len(ranked) > 1 or options.physics == "ac"):
            break
    _, optimum, problem = min(ranked, key=lambda entry: entry[0])
    return with_smallest_epsilon(optimum, problem, options)


def _with_unreached_buses(optimum: Optimum, segments: list[Segment], options: Options, exhaustive: bool) -> Optimum:
    """A violation that no inverter affects makes the window infeasible, but leaves the gains as they are."""
    for interval, segment in enumerate(segments):
        buses = segment.violating_unreached(options)
        if not len(buses):
            continue
        margins = voltage_measures(segment.rho_watched[buses], "margin", options, exhaustive)
        if margins.max() <= 0:
            continue
        needed = rounded_up(voltage_measures(segment.rho_watched[buses], "smallest_epsilon", options, exhaustive).max())
        so_far = optimum.smallest_epsilon if optimum.status == "infeasible" else 0.0
        smallest = None if needed is None or so_far is None else max(needed, so_far)
        if optimum.status != "infeasible" or margins.max() > optimum.margin:
            row, side = divmod(int(margins.argmax()), 2)
            binding = Limit(LIMIT_NAMES[1][side], int(buses[row]), interval)
            optimum = replace(optimum, status="infeasible", binding=binding, margin=float(margins.max()))
        optimum = replace(optimum, smallest_epsilon=smallest)
    return optimum
