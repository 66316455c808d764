"""Whether a schedule keeps the limits only by reactive power that IEEE 1547 does not ask for in weak sun.

A dark rate is the share of an interval in which a bus would be beyond a limit even if each inverter gave all the Q that
is due at its power. It needs no second simulation, and no curve on such inverters can do better.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import show
from vvc_fast.design.central.outputs import OutputFlow
from vvc_fast.evaluation.verdict.model import Finding, Trial, percent
from vvc_fast.network.categories import DARK_SHARE, DIM_SHARE, share_due
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import moments
from vvc_fast.simulation.setup import Setup
from vvc_fast.uncertainty.model import Sampler

_SAMPLES = 400
_SAMPLES_OF_A_RECORDED_DAY = 30
# The two rates come from different samples, so a small difference between them says nothing.
_LEAST_RATIO = 1.5


def _dark_rates(setup: Setup, signals: Signals, draw: Callable[[int, tuple[int, int]], Floats]) -> pd.DataFrame:
    """`draw` gives (samples, channels) for a part of an interval."""
    grid, edges_ms = setup.run.grid, setup.edges_ms
    inverters, limits_pu = grid.inverters, setup.limits_pu
    rates = np.zeros((len(edges_ms) - 1, len(grid.watched), 2))
    flow_of = cache(partial(OutputFlow, grid))
    # Inverters that are modelled without Q in the dark leave nothing to rely on.
    stages = setup.run.stages if inverters.q_range_mvar(np.zeros((1, len(inverters)))).any() else []
    for start_ms, end_ms, stage in stages:
        for interval, (first_ms, last_ms) in enumerate(pairwise(edges_ms.tolist())):
            span_ms = max(first_ms, start_ms), min(last_ms, end_ms)
            if span_ms[0] >= span_ms[1]:
                continue
            flow, channels = flow_of(stage), draw(interval, span_ms)
            weight = (span_ms[1] - span_ms[0]) / (last_ms - first_ms) / len(channels)
            channels = channels[(flow.available_mw(channels) < DIM_SHARE * inverters.rating_mva).any(axis=1)]
            for side, sign in enumerate((-1, 1)):
                rates[interval, :, side] += weight * _beyond(setup, flow, channels, sign, limits_pu[:, side])
    return pd.DataFrame(rates.max(axis=2), moments(signals, edges_ms[:-1]), grid.watched)


def _beyond(setup: Setup, flow: OutputFlow, channels: Floats, sign: int, limit_pu: Floats) -> Ints:
    """For each watched bus, the samples beyond its lower (`sign` -1) or upper limit both without Q and with all due."""
    grid = setup.run.grid
    inverters, beyond = grid.inverters, np.ones((len(grid.watched), len(channels)), dtype=bool)
    for effort in (0, 1):
        if not len(channels):
            break
        available_mw = flow.available_mw(channels)
        limit_mvar = inverters.q_max_mvar if sign < 0 else inverters.q_min_mvar
        due_mvar = effort * share_due(available_mw / inverters.rating_mva) * limit_mvar
        q_mvar = due_mvar.clip(*inverters.q_range_mvar(available_mw))
        vm_pu = flow.solve(channels, np.minimum(available_mw, inverters.room_mw(q_mvar)), q_mvar)[grid.watched_rows]
        beyond &= sign * (vm_pu - limit_pu[:, None]) > 0
        channels, beyond = channels[beyond.any(axis=0)], beyond[:, beyond.any(axis=0)]
    return np.asarray(beyond.sum(axis=1))


def dark_rates_of_run(setup: Setup, signals: Signals, samples: int = _SAMPLES) -> pd.DataFrame:
    return _dark_rates(setup, signals, lambda _, span_ms: signals.at(signals.own_times(*span_ms, samples)))


def dark_rates_of_model(setup: Setup, sampler: Sampler) -> pd.DataFrame:
    generator = np.random.default_rng(setup.settings["seed"])
    return _dark_rates(setup, sampler.signals, partial(sampler.draw, count=_SAMPLES, generator=generator))


def dark_rates_of_record(days: Iterable[tuple[Setup, Signals]]) -> pd.DataFrame:
    """The mean over the days, by time of day."""
    total, count = pd.DataFrame(), 0
    for setup, signals in days:
        rates = dark_rates_of_run(setup, signals, _SAMPLES_OF_A_RECORDED_DAY)
        total, count = total.add(rates.groupby(rates.index.time).max(), fill_value=0), count + 1
    return total / count


def reliance_on_the_dark(trial: Trial, name: str, rates: pd.Series) -> Iterator[Finding]:
    """`rates` has the worst share of time in breach of each interval, as simulated."""
    dark, dated = trial.dark_rates, isinstance(trial.dark_rates.index, pd.DatetimeIndex)
    own = (rates if dated else rates.groupby(rates.index.time).max()).reindex(dark.index)
    worst = dark.max(axis=1)
    relying = worst[(worst > trial.epsilons[name]) & (worst > _LEAST_RATIO * own)]
    if relying.empty or not trial.summary.at[name, "reactive_energy_kvarh"] > 0:
        return
    start = relying.idxmax()
    text = (
        f"It relies on reactive power in the dark or in weak sun, in {len(relying)} interval(s). IEEE 1547 asks for "
        f"none below {100 * DARK_SHARE:g} % of the rated power and for less up to {100 * DIM_SHARE:g} %. With such "
        f"inverters {trial.grid.buses.label(dark.loc[start].idxmax())} would be out of limits for about "
        f"{percent(relying.max())} of the interval from {show(start) if dated else f'{start:%H:%M}'}, or more. Check "
        'that yours give Q without sun, or set category = "B" under [network].'
    )
    yield Finding("held", "a reliance on Q in the dark", text)
