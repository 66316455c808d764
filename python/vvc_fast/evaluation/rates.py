"""Violation rates of a single run and of a Monte Carlo study in one shape."""

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.simulation.result import SimulationResult


def rates_table(result: MonteCarloResult, with_trips: bool) -> pd.DataFrame:
    """The days of an old checkpoint have only the rates without trips."""
    return result.breach_rates if with_trips and result.breach_rates["rate"].notna().any() else result.violation_rates


def interval_rates(
    result: SimulationResult | MonteCarloResult, control: str | None = None, *, with_trips: bool = False
) -> pd.DataFrame:
    """Intervals by watched buses: the rate of the limit that is violated more."""
    if isinstance(result, SimulationResult):
        return result.breach_share if with_trips else np.maximum(result.overvoltage_share, result.undervoltage_share)
    names = result.summary.index
    name = names[0] if control is None and len(names) == 1 else checks.choice("control", control, names)
    rates = rates_table(result, with_trips)
    rates = rates[rates["control"] == name]
    return rates.groupby(["start", "bus"])["rate"].max().unstack()
