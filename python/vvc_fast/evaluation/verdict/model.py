"""The verdict, and what it is drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import pandas as pd

from vvc_fast.control.base import Control
from vvc_fast.control.findings import Designed
from vvc_fast.network.grid import Grid
from vvc_fast.simulation.setup import Setup

State: TypeAlias = Literal["held", "unclear", "broken"]


@dataclass(frozen=True)
class Finding:
    state: State
    clause: str
    """For the headline, or empty if it does not belong there."""
    text: str


@dataclass(frozen=True)
class Promise:
    name: str
    state: State
    headline: str
    reasons: list[str]
    cost: str


@dataclass(frozen=True)
class Verdict:
    promises: list[Promise]
    attention: list[str]
    scope: list[str]
    """What the evaluation does and does not show."""
    central_kvarh: float | None

    def document(self) -> dict[str, Any]:
        """As it stands in summary.json."""
        return {
            one.name: {"state": one.state, "headline": one.headline, "reasons": one.reasons, "cost": one.cost}
            for one in self.promises
        }


@dataclass(frozen=True, kw_only=True)
class Trial:
    """What came of the strategies, be it one run or the means of many days."""

    setup: Setup
    baselines: Mapping[str, Control]
    schedules: Mapping[str, Designed]
    summary: pd.DataFrame
    inverters: Mapping[str, pd.DataFrame]
    loading: Mapping[str, pd.DataFrame]
    regulators: Mapping[str, pd.DataFrame]
    central_kvarh: float | None
    days: int | None
    """None for a single run."""
    dark_rates: pd.DataFrame
    """Intervals by watched buses: see `darkness.py`."""

    @property
    def grid(self) -> Grid:
        return self.setup.run.grid

    @property
    def per(self) -> str:
        return "" if self.days is None else " a day"

    @property
    def epsilons(self) -> dict[str, float]:
        return {name: one.settings["epsilon"] for name, one in self.schedules.items() if "epsilon" in one.settings}


def percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
