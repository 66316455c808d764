"""The verdict as data, and the evidence that it is drawn from."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, get_args

import pandas as pd

from vvc_fast.control.base import Control
from vvc_fast.control.findings import Designed
from vvc_fast.evaluation.states import State, worst_of
from vvc_fast.network.grid import Grid
from vvc_fast.simulation.setup import Setup


class Finding:
    """One thing that a study found. All of it goes into summary.json, so its names stay once released.

    Parameters
    ----------
    kind
        What was found, such as "overload". `report/sentences.py` has a sentence for each kind.
    state
        What it means for the criterion. None if it only informs.
    cause
        Why it came about, which selects the remedy.
    facts
        Numbers, times and ids; None where there is none. A place in the network is an `element` and its `index`.
    """

    def __init__(self, kind: str, state: State | None = None, cause: str | None = None, **facts: Any) -> None:
        self.kind, self.state, self.cause, self.facts = kind, state, cause, facts

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, "state": self.state, "cause": self.cause, **self.facts}


def worst_state(findings: Iterable[Finding]) -> State:
    return worst_of(finding.state for finding in findings)


@dataclass(frozen=True)
class Judgement:
    """The findings on one control."""

    criterion: Finding
    voltage: list[Finding]
    """How the voltages fare under the criterion."""
    operation: list[Finding]
    """Trips, overloads and whatever else came of the control."""
    cost: list[Finding]

    @property
    def state(self) -> State:
        return worst_state(self.voltage + self.operation)


class Comparison(Protocol):
    """The results of several controls, in the tables of `MonteCarloResult`: those of one run, or means of a day."""

    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def inverters(self) -> pd.DataFrame: ...
    @property
    def loading(self) -> pd.DataFrame: ...
    @property
    def regulators(self) -> pd.DataFrame: ...
    @property
    def weeks(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Evidence:
    setup: Setup
    baselines: Mapping[str, Control]
    schedules: Mapping[str, Designed]
    results: Comparison
    night_time_rates: pd.DataFrame
    """Intervals by watched buses: see `night_time.py`."""
    days: int | None = None
    """None for a single run."""
    central_kvarh: float | None = None

    @property
    def grid(self) -> Grid:
        return self.setup.run.grid

    def settings_of(self, name: str) -> Mapping[str, Any]:
        """What a design was made for. A baseline has nothing."""
        return self.schedules[name].settings if name in self.schedules else {}

    @property
    def epsilons(self) -> dict[str, float]:
        return {name: one.settings["epsilon"] for name, one in self.schedules.items() if "epsilon" in one.settings}

    @property
    def judged(self) -> list[str]:
        """A standard applies to every control. The chance constraint applies to the designs that have an epsilon."""
        return [*self.schedules, *self.baselines] if self.setup.criterion else list(self.epsilons)


@dataclass(frozen=True)
class Verdict:
    evidence: Evidence
    judgements: dict[str, Judgement]
    baselines: dict[str, list[Finding]]
    """What needs attention with the controls that serve only for comparison."""
    scope: list[Finding]
    """What the evaluation does and does not show."""

    @property
    def lost_kwh(self) -> pd.Series:
        """Losses and curtailment of each control, unless all its days diverged."""
        summary = self.evidence.results.summary
        return (summary["losses_kwh"] + summary["curtailed_kwh"]).dropna()

    @property
    def best(self) -> str | None:
        """Of the controls that were judged and have the best state, the one that loses least."""

        def rank(name: str) -> tuple[int, float]:
            return get_args(State).index(self.judgements[name].state), self.lost_kwh.get(name, math.inf)

        return min(self.judgements, key=rank, default=None)

    @property
    def recommendation(self) -> str | None:
        return self.best if self.best is not None and self.judgements[self.best].state == "held" else None
