"""`design_gains`: a schedule for a feeder and a forecast."""

from itertools import pairwise
from typing import Literal

from vvc_fast.common.clock import Duration
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import STEP_S
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.horizon import Designer
from vvc_fast.design.options import Options
from vvc_fast.exceptions import name_some, warn
from vvc_fast.network.feeder import Feeder
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.uncertainty.model import Uncertainty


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
    designer = Designer(feeder, profiles, uncertainty, Options.pick(locals()))
    with progress_bar(f"design, epsilon {epsilon:g}", designer.window_edges_ms[-1], progress) as report:
        for start_ms, end_ms in pairwise(designer.window_edges_ms):
            designer.add_window(start_ms, end_ms)
            report(end_ms)
    schedule = designer.schedule()
    if found := findings(schedule):
        warn(f"with epsilon = {epsilon:g}: {name_some(found, most=4, separator='; ')}")
    return schedule
