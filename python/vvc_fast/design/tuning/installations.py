"""The installation that a curve is tuned for: the hardest of many draws of the inverters' measurement errors.

If a curve holds in each of 59 installations, it holds in 95 % of all, with 95 % confidence. They are ranked at steady
state, in weather like that which decides the violation rate, and only the hardest is simulated.
"""

from dataclasses import replace

import numpy as np

from vvc_fast import _core
from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import HOUR_MS, clock_ms
from vvc_fast.common.statistics import clean_days_needed
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.laws import law_of
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.design.tuning.segments import SIGNS, Segments
from vvc_fast.network.solver.topology import Cases
from vvc_fast.simulation.setup import Setup
from vvc_fast.uncertainty.model import Sampler

_SAMPLES = 100
# The installations are ranked in the weather that is passed for these multiples of epsilon.
_EPSILONS = np.array([0.25, 3.0])
_TOLERANCE_PU = 5e-5
_STREAM = 1 << 40


class Installations:
    """The same in all windows, so that the share holds for the whole schedule."""

    def __init__(self, setup: Setup, sampler: Sampler, options: TuningOptions) -> None:
        self._setup, self._sampler, self._options = setup, sampler, options
        count, own_pu, common_pu = 0, setup.settings["bias_pu"], setup.settings["common_bias_pu"]
        if own_pu or common_pu:
            count = clean_days_needed(1 - options.installation_share, options.confidence)
        normals = np.random.default_rng([options.seed, _STREAM]).standard_normal(
            (count, len(setup.run.grid.inverters) + 1)
        )
        self._errors_pu = own_pu * normals[:, 1:] + common_pu * normals[:, :1]

    def hardest(self, segments: Segments, curve: VoltVarCurve, side: int, shift_pu: float) -> tuple[float, ...]:
        """Its measurement errors; empty if installations do not differ."""
        if not (count := len(self._errors_pu)):
            return ()
        weather, setup = self._deciding_weather(segments, side), self._setup
        errors_pu = np.tile(self._errors_pu + setup.settings["offset_pu"] + shift_pu, (len(weather), 1))
        cases, laws = _cases(segments, weather.repeat(count, axis=0)), [law_of(curve, setup.run)[0]["law"]]
        solved = _core.ac_equilibrium(segments.span.topology.native, cases, laws, _TOLERANCE_PU, errors_pu)
        excess_pu = self._excess_pu(solved[: len(setup.limits_pu)], side).reshape(len(weather), count)
        # One without a steady state counts as the worst of the others in that weather.
        worst_pu = np.fmax.reduce(excess_pu, axis=1, keepdims=True, initial=-1)
        hardest = np.where(np.isnan(excess_pu), worst_pu, excess_pu).sum(axis=0).argmax()
        return tuple(self._errors_pu[hardest].tolist())

    def _excess_pu(self, watched_vm_pu: Floats, side: int) -> Floats:
        """Of each case's worst bus. A side without a limit has only the protection, so any level serves."""
        limits_pu = self._setup.limits_pu[:, 1 - side, None].clip(0, 2)
        return np.asarray(np.fmax.reduce(SIGNS[side] * (watched_vm_pu - limits_pu), axis=0))

    def _deciding_weather(self, segments: Segments, side: int) -> Floats:
        span, generator = segments.span, np.random.default_rng([self._options.seed, segments.span.edges_ms[0]])
        samples = self._sampler.draw(span.interval, span.edges_ms, _SAMPLES, generator)
        vm_pu = span.topology.solve(_cases(segments, samples)).vm_pu[self._setup.run.grid.watched_rows]
        ranks = (_EPSILONS * self._options.epsilon * _SAMPLES).astype(np.int64).clip(max=_SAMPLES // 2)
        return np.asarray(samples[np.argsort(-self._excess_pu(vm_pu, side))[ranks]])


def _cases(segments: Segments, channels: Floats) -> Cases:
    hours = np.full(len(channels), clock_ms(segments.start) / HOUR_MS)
    return replace(Cases.of(channels, hours=hours), band_edge=segments.span.band_edge)
