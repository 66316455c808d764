"""The report's plots. Each draws on `ax`, or on a new figure, and returns the axes.

Where one takes `results` or `schedules`, it takes a single one or a mapping from names.
"""

from vvc_fast.report.plots.burden import inverters
from vvc_fast.report.plots.distributions import spread, violation_durations, voltage_distribution
from vvc_fast.report.plots.over_time import energy, gains, power, reactive_power, tap_position, voltage
from vvc_fast.report.plots.violations import feeder_map, rate_map, worst_rates

__all__ = [
    "energy",
    "feeder_map",
    "gains",
    "inverters",
    "power",
    "rate_map",
    "reactive_power",
    "spread",
    "tap_position",
    "violation_durations",
    "voltage",
    "voltage_distribution",
    "worst_rates",
]
