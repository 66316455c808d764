"""Runs all of a study's days again for each installation: one draw of the measurement errors that inverters keep.

The study's own days draw those errors anew each day, which gives the mean over installations. A utility has one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.statistics import lower_bound_of_rate
from vvc_fast.control.protection import Imperfections
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation import states
from vvc_fast.evaluation.batches import Batching, run_batches
from vvc_fast.evaluation.bounds import bounds_of
from vvc_fast.evaluation.checkpoint import Checkpoint, Chunk
from vvc_fast.evaluation.days import COLUMNS, MILLIONTHS, Sums
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.weeks_of_days import WeeksOfDays
from vvc_fast.exceptions import InputError
from vvc_fast.simulation.metrics import INVERTER_METRICS
from vvc_fast.simulation.setup import Setup
from vvc_fast.simulation.weeks import failed_weeks

Result = TypeVar("Result", bound=MonteCarloResult)

MAX_INSTALLATIONS = 100_000
# Beyond the random streams of any day or of the tuner, so that no design has seen these errors.
_FIRST_STREAM = 1 << 60
_COLUMNS = (
    "rate", "rate_low", "rate_high", "span_rate", "span_doubt", "span_low", "trips", "trips_low", "failed_weeks",
    "diverged_days", "sgen", "curtailed_kwh",
)  # fmt: skip


def checked_installations(installations: int | None, imperfections: Imperfections | None) -> int | None:
    if installations is None:
        return None
    count = checks.whole_number("installations", installations, at_least=1, at_most=MAX_INSTALLATIONS)
    if not (isinstance(imperfections, Imperfections) and (imperfections.bias_pu or imperfections.common_bias_pu)):
        raise InputError(
            "installations differ only in their measurement errors, and there are none; "
            "give the imperfections a bias_pu or a common_bias_pu, or leave installations out"
        )
    return count


def draws_errors(setup: Setup) -> bool:
    """Whether one installation differs from another."""
    return bool(setup.settings["bias_pu"] or setup.settings["common_bias_pu"])


def in_installation(settings: _core.Settings, installation: int) -> _core.Settings:
    return {**settings, "installation": _FIRST_STREAM + installation}


@dataclass(frozen=True)
class InstallationsJob:
    setup: Setup
    controls: int
    simulate: Callable[[int, range], Chunk]
    """Gives an installation's chunk of days."""
    edges: Sequence[int]
    """The first day of each chunk, and lastly the number of days."""
    past_days: float = np.inf
    recorded: bool = False

    def run(self, installations: range, report: Callable[[float], None]) -> Chunk:
        days, rows = self.edges[-1], []
        for done, installation in enumerate(installations):
            sums = Sums(days, self.controls, WeeksOfDays(self.setup, days, self.controls), recorded=self.recorded)
            for first, last in pairwise(self.edges):
                sums.take(range(first, last), self.simulate(installation, range(first, last)))
                report(done + last / days)
            rows.append([self._row(sums, control) for control in range(self.controls)])
        return {"columns": np.array(_COLUMNS), "rows": np.array(rows, dtype=float)}

    def _row(self, sums: Sums, control: int) -> list[float]:
        found = bounds_of(self.setup, sums, control, self.past_days, epsilon=np.nan)
        if self.setup.criterion and sums.weeks:
            found |= failed_weeks(sums.weeks.table(control))
        solved = np.count_nonzero(np.isnan(sums.rows[:, control, COLUMNS.index("diverged_after_s")]))
        borne = sums.total("inverters", control, len(self.setup.run.grid.inverters), len(INVERTER_METRICS))
        kwh = borne[:, INVERTER_METRICS.index("curtailed_kwh")] / MILLIONTHS / (solved or np.nan)
        found |= {"diverged_days": len(sums.rows) - solved, "sgen": kwh.argmax(), "curtailed_kwh": kwh.max()}
        return [found.get(column, np.nan) for column in _COLUMNS]


def _judged(row: Any, setup: Setup, settings: Mapping[str, Any]) -> tuple[bool | None, states.State | None]:
    """Whether an installation kept the limits on these days, and what they show of it. None if it has no limit."""
    found = [states.of_trips(row["trips"], row["trips_low"], setup, settings)]
    found.append("unclear" if row["diverged_days"] else "held")
    if setup.criterion:
        found.append("held" if row["failed_weeks"] == 0 else "broken" if row["failed_weeks"] > 0 else "unclear")
        return states.worst_of(found) == "held", states.worst_of(found)
    if "epsilon" not in settings:
        return None, None
    found.append(states.of_worst_span(row, settings["epsilon"])[0])
    state, cause = states.of_rate(row, settings["epsilon"])
    kept = states.worst_of(found) == "held" and cause in (None, "too_few_days")
    return kept, states.worst_of([*found, state])


def _table(rows: pd.DataFrame, setup: Setup, control: object) -> pd.DataFrame:
    settings = control.settings if isinstance(control, Schedule) else {}
    kept, state = zip(*(_judged(row, setup, settings) for row in rows.to_dict("records")), strict=True)
    sgens = setup.run.grid.inverters.ids[rows["sgen"].to_numpy(np.int64)]
    rows = rows.assign(kept=pd.array(kept, "boolean"), state=state, sgen=sgens).astype({"diverged_days": int})
    return rows.drop(columns=[] if setup.criterion else ["failed_weeks"]).rename_axis("installation")


def _summary(table: pd.DataFrame) -> dict[str, float]:
    share = float(table["kept"].astype(float).mean())
    return {
        "installations_kept_share": share,
        "installations_kept_share_low": float(lower_bound_of_rate(share, len(table))),
        "customer_loss_median_kwh": table["curtailed_kwh"].median(),
        "customer_loss_max_kwh": table["curtailed_kwh"].max(),
    }


def with_installations(
    result: Result,
    controls: Mapping[str, object],
    job: InstallationsJob,
    count: int,
    of_days: Checkpoint | None,
    batching: Batching,
) -> Result:
    """`of_days` is the checkpoint of the study's own days, inside which the installations get theirs."""
    rows = np.empty((count, len(controls), len(_COLUMNS)))

    def take(installations: range, chunk: Chunk) -> None:
        rows[installations] = chunk["rows"][:, :, pd.Index(chunk["columns"]).get_indexer(_COLUMNS)]

    # Each is stored as one row, which is no use for other days or another criterion.
    folder = f"installations_{job.edges[-1]}_days_{job.setup.criterion_name}"
    store = of_days.inside(folder, item="installation", required={"columns"}) if of_days else None
    run_batches(job, range(count + 1), store, take, batching, f"installations, {count:,}")
    tables = {
        name: _table(pd.DataFrame(rows[:, index], columns=_COLUMNS), job.setup, control)
        for index, (name, control) in enumerate(controls.items())
    }
    summary = pd.DataFrame.from_dict({name: _summary(table) for name, table in tables.items()}, orient="index")
    return replace(
        result,
        summary=result.summary.join(summary),
        settings={**result.settings, "installations": count},
        installations=pd.concat(tables, names=["control"]).reset_index(),
    )
