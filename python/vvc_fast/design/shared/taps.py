"""Where the regulators stand in each sample, under given gains."""

from dataclasses import replace

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import HOUR_MS, clock_ms
from vvc_fast.design.shared.best_sigma import Optimum
from vvc_fast.design.shared.samples import Segment
from vvc_fast.network.stage import Cases

# A small part of any band.
_TOLERANCE_PU = 5e-5


def with_taps_at_rest(segment: Segment, optimum: Optimum, seed: int) -> Segment:
    """Where in its band a regulator stands depends on the hours before.

    So each sample sets out from around the positions for the mean of all, by up to the width of the band.
    """
    model, gear = segment.model, segment.model.stage.circuit.gear
    if gear is None:
        return segment

    def rested(channels: Floats, starts: Floats) -> Floats:
        cases = Cases.of(channels, starts, hours=np.full(len(channels), clock_ms(segment.start) / HOUR_MS))
        found = model.ac_equilibrium(cases, optimum.sigma, optimum.deadband, _TOLERANCE_PU)[2].T
        # A sample without a resting point is reported by what comes next.
        return np.where(np.isnan(found), starts, found)

    middle = rested(
        segment.channels.mean(axis=0, keepdims=True), np.array([[one.start for one in gear.elements]], dtype=float)
    )
    spreads, generator = (
        np.array([one.spread for one in gear.elements]),
        np.random.default_rng([seed, clock_ms(segment.start)]),
    )
    offsets = generator.integers(-spreads, spreads, (len(segment.channels), len(spreads)), endpoint=True)
    return replace(segment, positions=rested(segment.channels, middle + offsets))
