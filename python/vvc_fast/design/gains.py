"""`design_gains`: a schedule for a feeder and a forecast."""

import math
from dataclasses import asdict
from itertools import pairwise
from typing import Literal

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.clock import Duration, duration_ms
from vvc_fast.common.progress import progress_bar
from vvc_fast.common.storage import plain
from vvc_fast.control.base import STEP_S
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.control.schedule_file import typed
from vvc_fast.design.horizon import Designer
from vvc_fast.design.options import Options
from vvc_fast.design.risk import allowed_violations
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.timeline import edges_ms
from vvc_fast.uncertainty.model import Uncertainty, checked_model

# Samples times (buses + channels) of one window: 8 bytes each, in a few copies.
MOST_SAMPLE_VALUES = 500_000_000


def design_gains(
    feeder: Feeder,
    profiles: Profiles,
    uncertainty: Uncertainty,
    *,
    epsilon: float = 0.05,
    n_samples: int = 1000,
    seed: int = 0,
    window: Duration = "1h",
    interval: Duration | None = None,
    vm_min_pu: float = 0.95,
    vm_max_pu: float = 1.05,
    epsilon_q: float | None = None,
    response_time_s: float = 5.0,
    step_s: float = STEP_S,
    scale_by_rating: bool = False,
    physics: Literal["linear", "ac"] = "linear",
    risk: Literal["cvar", "quantile"] = "cvar",
    confidence: float = 0.95,
    joint: bool = False,
    deadband: float | Literal["auto"] = 0.0,
    max_deadband: float = 0.04,
    method: Literal["sca", "search"] = "sca",
    sampler: Literal["native", "pandapower"] = "native",
    xi: float = 1e-5,
    gamma: float = 1.0,
    d: float = 1e-6,
    e: float = 1e-6,
    max_iterations: int = 100,
    m_bound: Literal["valid", "paper"] = "valid",
    cap_h5: bool = False,
    base_mva: float | None = None,
    progress: bool = False,
) -> Schedule:
    """The gains of each window that keep the limits with the least reactive power (problem P4).

    An infeasible window is a result, with a warning: see ``status`` in the schedule's table.

    Parameters
    ----------
    profiles
        The forecast.
    uncertainty
        `Gaussian`, `Historical` or `Hindsight`.
    epsilon, epsilon_q
        The tolerated probability of violating one voltage limit at one bus in one interval, and
        the same for reactive limits (`epsilon` by default).
    n_samples, seed
        Samples for each interval. As many fresh ones check the result under the AC power flow.
    window, interval
        How long gains hold, and the forecast's resolution: "30min", or the window if that is not
        a multiple of it.
    response_time_s, step_s
        The controller's open-loop time to 90 % of a step, and its period.
    scale_by_rating
        Gives each inverter a gain in proportion to its rating.
    physics
        "ac" holds the limits at the real controller's AC equilibrium, not on the linear model.
    risk, confidence
        "quantile" is the chance constraint itself, with a margin so that it holds out of sample at
        this confidence. "cvar" is the paper's conservative bound.
    joint
        Makes `epsilon` the probability that any bus violates.
    deadband, max_deadband
        The half-width in pu of a band around 1 pu without response, or "auto" for the best of each window.
    method
        "sca" is Algorithm 1 and "search" a scan and root search. `physics`, `risk`, `joint` and
        `deadband` other than the default always use the search.
    sampler
        The power flow for the samples of the linear model.
    xi
        The smoothing in equation 13.
    gamma, d, e, max_iterations, m_bound
        Algorithm 1: the step size, the proximal weight, the stopping step (`d` and `e` are relative
        to the objective and to sigma), and the valid M or the "paper"'s.
    cap_h5, base_mva
        Adds the paper's ``sigma + lambda_max <= 2``, which depends on the power base. The base is by
        default the first power of ten at or above twice the mean rating.
    """
    options = Options.pick(locals())
    grid, model = grid_of(feeder), checked_model(uncertainty)
    n_samples = checks.whole_number("n_samples", n_samples, at_least=1)
    seed = checks.whole_number("seed", seed, at_least=0)
    window_ms = duration_ms("window", window)
    interval_ms = default_interval_ms(window_ms) if interval is None else duration_ms("interval", interval)
    if window_ms % interval_ms:
        raise InputError(f"window ({window}) must be a whole number of intervals ({interval})")
    if checks.choice("sampler", sampler, ("native", "pandapower")) == "pandapower" and physics == "ac":
        raise InputError('physics="ac" solves its samples with the native power flow; leave sampler out')
    ratings_mva = grid.inverters.rating_mva
    reference_mva = float(ratings_mva.mean()) if checks.flag("scale_by_rating", scale_by_rating) else None
    if base_mva is None:
        base_mva = 10.0 ** math.ceil(math.log10(2 * ratings_mva.mean()) - 1e-9)
    base_mva = checks.number("base_mva", base_mva, above=0)
    signals = match(grid, profiles)
    size = (
        n_samples
        * -(-min(window_ms, signals.duration_ms) // interval_ms)
        * (len(grid.buses) + len(signals.constants))
    )
    if size > MOST_SAMPLE_VALUES:
        raise InputError(
            f"a window would hold {size:,} sample values, and the limit is {MOST_SAMPLE_VALUES:,}; "
            "lower n_samples or the number of intervals in a window"
        )
    source = model._sampler(grid, signals, edges_ms(signals, interval_ms))
    if risk == "quantile" and not source.exhaustive:
        allowed_violations(
            n_samples, epsilon if physics == "ac" else min(epsilon, options.reactive_epsilon), confidence
        )
    weights = ratings_mva / reference_mva if reference_mva else np.ones(len(ratings_mva))
    designer = Designer(source, options, n_samples, seed, weights, base_mva, sampler == "pandapower")
    with progress_bar(f"design, epsilon {epsilon:g}", signals.duration_ms, progress) as report:
        for start_ms, end_ms in pairwise(edges_ms(signals, window_ms).tolist()):
            designer.add_window(start_ms, end_ms)
            report(end_ms)
    settings = asdict(options) | {
        "method": method if options.is_the_papers_problem else "search",
        "uncertainty": model._settings(),
        "in_sample": source.in_sample,
        "n_samples": n_samples,
        "seed": seed,
        "window_s": window_ms / 1000,
        "interval_s": interval_ms / 1000,
        "sampler": sampler,
    }
    schedule = Schedule(
        table=typed(designer.windows, signals.start.tz),
        base_mva=base_mva,
        step_s=float(step_s),
        reference_rating_mva=reference_mva,
        settings=plain(settings),
        history=typed(designer.history, signals.start.tz),
        intervals=typed(designer.intervals, signals.start.tz),
    )
    if found := findings(schedule):
        warn(f"with epsilon = {epsilon:g}: {name_some(found, most=4, separator='; ')}")
    return schedule


def default_interval_ms(window_ms: int) -> int:
    half_an_hour_ms = 1_800_000
    return window_ms if window_ms % half_an_hour_ms else half_an_hour_ms
