"""Numbers, times and voltages as a planner would write them, and the templates that take them."""

from collections.abc import Callable, Mapping, Sequence
from string import Formatter
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.network.grid import Grid
from vvc_fast.simulation.criteria import Criterion

CONTROL_LABELS = {"none": "no control", "grid_code": "the code's default"}


def fill(template: str, facts: Mapping[str, Any], forms: Mapping[str, Callable[[Any], str]]) -> str:
    """`forms` are more formats. ``{fact:?text}`` gives the text only if the fact is neither missing nor False."""

    class Forms(Formatter):
        def format_field(self, value: Any, spec: str) -> str:
            missing = pd.isna(value) is True
            if spec.startswith("?"):
                return "" if missing or value is False or value is np.False_ else spec[1:]
            return "-" if missing else forms[spec](value) if spec in forms else format(value, spec)

    return Forms().vformat(template, (), facts)


def amount(value: float) -> str:
    """Three digits, and never an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(float(f'{value:.3g}'), 4) + 0.0:g}"


def share(value: float) -> str:
    """To a tenth of a per cent, or finer where that would show nothing."""
    return f"{round(100 * value, 1 if abs(value) >= 0.001 else 2) + 0.0:g} %"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def day(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%B %Y}"


class Voltages:
    """In volts where the standard is written in volts, and otherwise in per unit."""

    def __init__(self, grid: Grid, criterion: Criterion | None) -> None:
        self._volts = pd.Series(criterion.base_volts(grid) if criterion else np.nan, grid.watched)
        shared = self._volts.notna().all() and np.ptp(self._volts) < 1e-6
        self.scale, self.unit = (float(self._volts.iloc[0]), "V") if shared else (1.0, "pu")
        """For a voltage that may be at any watched bus."""

    def __call__(self, vm_pu: float, bus: object = None) -> str:
        volts = self._volts[bus] if bus is not None else self.scale if self.unit == "V" else np.nan
        return f"{vm_pu:.4f} pu" if np.isnan(volts) else f"{vm_pu * volts:.1f} V"
