"""The capacity of every series under every control, in chunks that are saved and that a cluster can share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.control.base import Control
from vvc_fast.evaluation.batches import Batching, run_batches
from vvc_fast.exceptions import DivergenceError, collected_warnings
from vvc_fast.planning.hosting.criteria import COSTS, CRITERIA, Judge, Thresholds, Violation
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.planning.hosting.plants import Buses
from vvc_fast.planning.hosting.screening import deciding_rows, screened_failures
from vvc_fast.planning.memo import Arrays, Memo
from vvc_fast.planning.steady import SteadyModel

# With few rows a chunk is larger, so that setting it up does not take longer than solving it.
_MIN_CHUNK, _MAX_CHUNK, _ROWS_A_CHUNK = 20, 256, 16_000
_COLUMNS = ("amount", "kw", "limited_by", "where", *COSTS)


@dataclass(frozen=True)
class Job:
    """Its items are the series of the first control, then those of the next."""

    sites: Homes | Buses
    controls: Mapping[str, Control]
    thresholds: Thresholds

    def split(self, items: range) -> tuple[str, range]:
        index, first = divmod(items.start, self.sites.count)
        return list(self.controls)[index], range(first, first + len(items))

    def run(self, items: range, report: Callable[[float], None], /) -> Arrays:
        name, series = self.split(items)
        # The study's first network has had the same warnings.
        with collected_warnings():
            candidates, growth = self.sites.part(series)
        control = self.controls[name]
        judge = Judge(candidates, self.thresholds, deciding_rows(candidates, control, self.thresholds))
        before, failure = judge.without_new_pv(control, growth.errors_pu)
        if failure:
            raise DivergenceError(
                f"with {name}, the feeder has no steady state at {failure} even without new PV; check the profiles at "
                "that time and their unit, or make the curves less steep"
            )
        bracket, each = screened_failures(judge, growth, control, before, report), np.arange(len(series))
        criteria, limited = (bracket.at_failed.margins > 0).argmax(axis=1), np.isfinite(bracket.failed)
        places = zip(criteria.tolist(), bracket.at_failed.places[each, criteria].tolist(), limited, strict=True)
        violations = judge.violations(before, growth.kw(each, growth.steps[:, -1]))
        return {
            "amount": bracket.passed,
            "kw": growth.kw(each, bracket.passed).sum(axis=1),
            "limited_by": np.where(limited, np.array(CRITERIA)[criteria], ""),
            "where": np.array([judge.label(criterion, place) if some else "" for criterion, place, some in places]),
            **dict(zip(COSTS, bracket.at_passed.costs.T, strict=True)),
        } | {field: np.array([one[k] for one in violations]) for k, field in enumerate(_violation_fields())}


def _violation_fields() -> list[str]:
    return [f"violation_{field}" for field in Violation._fields]


@dataclass(frozen=True)
class _Store:
    job: Job
    model: SteadyModel
    memo: Memo
    chunks: list[range]

    def _inputs(self, items: range) -> list[Any]:
        name, series = self.job.split(items)
        law = self.model.law(self.job.controls[name])
        return ["capacities", *inputs_of(self.job.sites, self.job.thresholds), law, series.start, series.stop]

    def saved(self, count: int) -> Iterator[tuple[range, Arrays]]:
        found = ((items, self.memo.find(self.model, self._inputs(items))) for items in self.chunks)
        return ((items, arrays) for items, arrays in found if arrays is not None)

    def save(self, items: range, result: Arrays) -> None:
        self.memo.save(self.model, self._inputs(items), result)


def inputs_of(sites: Homes | Buses, thresholds: Thresholds) -> list[Any]:
    """What decides a result, besides the model and the control."""
    scene = sites.scene
    return [
        sites.identity,
        scene.rating_factor,
        repr(scene.options.imperfections),
        np.array(astuple(thresholds), float),
    ]


def capacities(job: Job, model: SteadyModel, memo: Memo, batching: Batching) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each control and series, and one for each control and violation that exists without new PV."""
    count, rows = job.sites.count, len(model.timeline.starts_ms)
    size = int(np.clip(_ROWS_A_CHUNK // rows // _MIN_CHUNK * _MIN_CHUNK, _MIN_CHUNK, _MAX_CHUNK))
    edges = [index * count + first for index in range(len(job.controls)) for first in range(0, count, size)]
    edges.append(count * len(job.controls))
    chunks, results = [range(*ends) for ends in pairwise(edges)], dict[range, Arrays]()
    run_batches(job, edges, _Store(job, model, memo, chunks), results.__setitem__, batching, "hosting capacity")
    tables, violations = [], []
    for items in chunks:
        (name, series), arrays = job.split(items), results[items]
        tables.append(pd.DataFrame({"control": name, "series": series} | {key: arrays[key] for key in _COLUMNS}))
        violations += [(name, *one) for one in zip(*(arrays[key].tolist() for key in _violation_fields()), strict=True)]
    existing = pd.DataFrame(violations, columns=["control", *Violation._fields]).astype(
        {"value": float, "limit": float}
    )
    # Chunks name the same places, and the worst of each comes first.
    worst_first = existing.iloc[
        np.argsort(-np.abs(existing["value"] / existing["limit"].clip(lower=1e-9) - 1), kind="stable")
    ]
    existing = worst_first.drop_duplicates(["control", "criterion", "where"])
    order = existing["control"].map(list(job.controls).index)
    return pd.concat(tables, ignore_index=True), existing.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)
