"""The verdict on one run. Epsilon is a probability over many days, so one day above it may be chance.

An interval counts as one independent sample of the weather for each `correlation_time_s` of the design's model.
Chernoff's bound then gives the chance of the worst sequence of intervals at any bus, if its true rate were epsilon.
"""

import numpy as np
from scipy.special import rel_entr

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.control.laws import law_of
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.states import DAY_MS
from vvc_fast.evaluation.verdict.by_week import weekly_voltage
from vvc_fast.evaluation.verdict.judge import judge
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Judgement
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.artefacts import trips_from_cold
from vvc_fast.simulation.forecast_mismatch import has_seen
from vvc_fast.simulation.result import SimulationResult
from vvc_fast.uncertainty.model import CORRELATION_TIME_S

_MIN_CHANCE = 0.05
_MAX_INTERVALS_IN_A_ROW = 48
# A design that saw the very rows cannot have had bad luck. Only the controller's lag excuses a share up to this factor.
_IN_SAMPLE_FACTOR = 2.0


def chance_of(shares: Floats, samples: Floats, epsilon: float) -> float:
    """An upper bound on the chance of violations as long as the worst in `shares`, if their true rate were epsilon.

    `shares` is (intervals, buses), and each interval holds `samples` independent samples of the weather. The result is
    Chernoff's bound for the worst sequence of intervals, times the number of intervals at which one could begin.
    """
    shares = shares[:, shares.max(axis=0) > epsilon]
    bad = np.cumsum(np.vstack([np.zeros(shares.shape[1]), shares * samples[:, None]]), axis=0)
    seen, exponent = np.cumsum(np.append(0, samples))[:, None], 0.0
    for length in range(1, min(len(shares), _MAX_INTERVALS_IN_A_ROW) + 1):
        count = seen[length:] - seen[:-length]
        mean = ((bad[length:] - bad[:-length]) / count).clip(epsilon, 1)
        divergence = rel_entr(mean, epsilon) + rel_entr(1 - mean, 1 - epsilon)
        exponent = max(exponent, float((count * divergence).max(initial=0)))
    return min(len(shares) * float(np.exp(-exponent)), 1.0)


def _voltage(evidence: Evidence, name: str, result: SimulationResult, in_sample: bool) -> Finding:
    epsilon, shares = evidence.epsilons[name], result.breach_share
    by_interval = shares.max(axis=1)
    if not by_interval.max() > 0:
        return Finding(
            "no_violation",
            "held",
            days=None,
            rate_high=None,
            epsilon=epsilon,
            rate_high_in_spells=None,
            days_needed=None,
        )
    start, over = by_interval.idxmax(), int((by_interval > epsilon + 1e-12).sum())
    facts = {"share": by_interval.max(), "element": "bus", "index": shares.loc[start].idxmax(), "start": start}
    facts |= {"tripped": result.summary["trips"] > 0, "intervals_over": over, "intervals": len(shares)}
    if not over:
        return Finding("violation_share", "held", **facts)
    model = evidence.schedules[name].settings.get("uncertainty", {})
    lengths_s = np.diff(evidence.setup.edges_ms) / 1000
    samples = np.maximum(lengths_s / (model.get("correlation_time_s") or CORRELATION_TIME_S), 1)
    too_long = in_sample and by_interval.max() > _IN_SAMPLE_FACTOR * epsilon
    if too_long or chance_of(shares.to_numpy(), samples, epsilon) < _MIN_CHANCE:
        return Finding("violation_share", "broken", "beyond_chance", **facts)
    return Finding("violation_share", "unclear", "within_chance", **facts)


def judge_run(evidence: Evidence, name: str, signals: Signals, control: Control, result: SimulationResult) -> Judgement:
    setup = evidence.setup
    if setup.criterion:
        voltage = list(weekly_voltage(evidence, setup.criterion, name, setup.run.duration_ms / DAY_MS))
    else:
        in_sample = isinstance(control, Schedule) and has_seen(control, evidence.grid, signals)
        voltage = [_voltage(evidence, name, result, in_sample)]
    cold = result.summary["trips"] > 0 and trips_from_cold(setup, signals, law_of(control, setup.run))
    return judge(evidence, name, voltage, result.breach_share.max(axis=1), cold_start=cold)
