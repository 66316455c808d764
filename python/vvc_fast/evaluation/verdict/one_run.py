"""The verdict on one run. The promise is over many days, so one day over epsilon may be chance."""

from collections.abc import Mapping

import numpy as np
from scipy.special import rel_entr

from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import show
from vvc_fast.control.laws import law_of
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.verdict.model import Finding, Promise, Trial, percent
from vvc_fast.evaluation.verdict.promise import judge
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.artefacts import trips_from_cold
from vvc_fast.simulation.result import SimulationResult
from vvc_fast.simulation.surprise import has_seen
from vvc_fast.uncertainty.model import CORRELATION_TIME_S

_LEAST_CHANCE = 0.05
_MOST_INTERVALS_IN_A_ROW = 48
# A design that saw the very rows has no chance to plead, only the controller's lag.
_IN_SAMPLE_FACTOR = 2.0


def chance_of(shares: Floats, looks: Floats, epsilon: float) -> float:
    """A bound on the chance of a stretch as bad as the worst in (intervals, buses), were the promise true.

    Each interval holds `looks` independent draws of the weather. It is Chernoff's bound for each run of
    intervals, times the number of places at which such a run could begin.
    """
    shares = shares[:, shares.max(axis=0) > epsilon]
    bad = np.cumsum(np.vstack([np.zeros(shares.shape[1]), shares * looks[:, None]]), axis=0)
    seen, exponent = np.cumsum(np.append(0, looks))[:, None], 0.0
    for length in range(1, min(len(shares), _MOST_INTERVALS_IN_A_ROW) + 1):
        count = seen[length:] - seen[:-length]
        mean = ((bad[length:] - bad[:-length]) / count).clip(epsilon, 1)
        divergence = rel_entr(mean, epsilon) + rel_entr(1 - mean, 1 - epsilon)
        exponent = max(exponent, float((count * divergence).max(initial=0)))
    return min(len(shares) * float(np.exp(-exponent)), 1.0)


def _voltage(trial: Trial, name: str, result: SimulationResult, in_sample: bool) -> Finding:
    epsilon, shares = trial.epsilons[name], result.breach_share
    by_interval = shares.max(axis=1)
    if not by_interval.max() > 0:
        return Finding("held", "", "No watched bus left the limits.")
    start, above = by_interval.idxmax(), int((by_interval > epsilon + 1e-12).sum())
    what = "out of limits or had an inverter tripped" if result.summary["trips"] else "out of limits"
    text = (
        f"At worst, {trial.grid.buses.label(shares.loc[start].idxmax())} was {what} for "
        f"{percent(by_interval.max())} of the interval from {show(start)}."
    )
    if not above:
        return Finding("held", "", text)
    text += f" {above} of {len(shares)} intervals exceeded epsilon"
    model = trial.schedules[name].settings.get("uncertainty", {})
    lengths_s = np.diff(trial.setup.edges_ms) / 1000
    looks = np.maximum(lengths_s / (model.get("correlation_time_s") or CORRELATION_TIME_S), 1)
    too_bad = in_sample and by_interval.max() > _IN_SAMPLE_FACTOR * epsilon
    if too_bad or chance_of(shares.to_numpy(), looks, epsilon) < _LEAST_CHANCE:
        return Finding("broken", "more time in breach than chance explains", f"{text}.")
    return Finding("unclear", "over epsilon on this day", f"{text}, which one day may do by chance.")


def promises_of_run(
    trial: Trial, signals: Signals, schedules: Mapping[str, Schedule], results: Mapping[str, SimulationResult]
) -> list[Promise]:
    promises = []
    for name in trial.epsilons:
        schedule, result = schedules[name], results[name]
        voltage = _voltage(trial, name, result, has_seen(schedule, trial.grid, signals))
        cold = bool(result.summary["trips"]) and trips_from_cold(
            trial.setup, signals, law_of(schedule, trial.setup.run).native
        )
        promises.append(judge(trial, name, [voltage], result.breach_share.max(axis=1), cold_start=cold))
    return promises
