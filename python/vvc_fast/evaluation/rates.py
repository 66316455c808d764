"""Violation rates of a single run and of a Monte Carlo study in one shape."""

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.simulation.result import SimulationResult


def interval_rates(result: SimulationResult | MonteCarloResult, control: str | None = None) -> pd.DataFrame:
    """Intervals by watched buses: the rate of the limit that is violated more."""
    if isinstance(result, SimulationResult):
        return np.maximum(result.overvoltage_share, result.undervoltage_share)
    names = result.summary.index
    name = names[0] if control is None and len(names) == 1 else checks.choice("control", control, names)
    rates = result.violation_rates[result.violation_rates["control"] == name]
    return rates.groupby(["start", "bus"])["rate"].max().unstack()
