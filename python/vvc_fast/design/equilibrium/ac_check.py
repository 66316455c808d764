"""Validates a window's gains: how often samples violate a voltage limit in steady state, under the AC power flow."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vvc_fast.common.statistics import rate_lower_bound, rate_upper_bound
from vvc_fast.design.equilibrium.risk import rate_bound
from vvc_fast.design.shared.best_sigma import Optimum
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.design.shared.samples import Segment

# Each end of a two-sided 95 % interval.
_ONE_SIDED = 0.975


@dataclass(frozen=True)
class Validation:
    """A violation rate with its 95 % interval, and the position of the worst bus among the watched ones."""

    rate: float
    low: float
    high: float
    worst_watched: int | None
    curtailed_kw: float = 0.0


def validate(segments: Iterable[Segment], optimum: Optimum, options: DesignOptions, exhaustive: bool) -> Validation:
    """The highest violation rate of one bus, limit and interval; of any bus at all if the risk is joint."""
    found, curtailed_kw = [], []
    # Exhaustive samples are those of the design, which puts some right on a limit, so they need the finer tolerance.
    tolerance_pu = 5e-8 if exhaustive else 2e-6
    for segment in segments:
        vm_pu, q = segment.ac_equilibrium(optimum.sigma, optimum.deadband, tolerance_pu)
        curtailed_kw.append(segment.curtailed_kw(q))
        # A sample without an equilibrium is NaN, and violates both limits. Buses that never violate are left out
        # to save time, but for one, so that the arrays are not empty.
        min_pu, max_pu = segment.model.limits_pu.T
        violating = ~((vm_pu.min(axis=1) >= min_pu) & (vm_pu.max(axis=1) <= max_pu))
        violating[segment.model.supplied.argmax()] = True
        supplied = np.flatnonzero(segment.model.supplied & violating)
        vm_pu, limits_pu = vm_pu[supplied], segment.model.limits_pu[supplied]
        outside = ~np.stack([vm_pu <= limits_pu[:, 1:], vm_pu >= limits_pu[:, :1]])
        counts = outside.sum(axis=2).max(axis=0)
        count = int(outside.any(axis=(0, 1)).sum() if options.joint else counts.max(initial=0))
        samples = vm_pu.shape[1]
        low, high = (
            1 - rate_bound(samples - count, samples, _ONE_SIDED),
            rate_bound(count, samples, _ONE_SIDED),
        )
        rate = count / samples
        if segment.past_days is not None and counts.size:
            side, bus = np.unravel_index(outside.sum(axis=2).argmax(), outside.shape[:2])
            shares = segment.by_day(np.asarray(outside.any(axis=(0, 1)) if options.joint else outside[side, bus]))
            # Weather lasts for days, so the interval is the wider of those over samples and over days.
            low = np.minimum(low, rate_lower_bound(shares, _ONE_SIDED))
            high = np.maximum(high, rate_upper_bound(shares, _ONE_SIDED))
        low, high = (rate, rate) if exhaustive else (float(low), float(high))
        found.append(Validation(rate, low, high, int(supplied[counts.argmax()]) if count else None))
    return replace(max(found, key=lambda validation: validation.rate), curtailed_kw=float(np.mean(curtailed_kw)))
