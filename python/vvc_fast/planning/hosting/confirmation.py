"""Runs some series at their capacity in the closed loop, on the day of their highest voltage."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import Control
from vvc_fast.exceptions import collected_warnings
from vvc_fast.planning.closed_loop import MAX_SWING_PU, ClosedLoop
from vvc_fast.planning.hosting.capacities import Job, inputs_of
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.planning.hosting.plants import Buses
from vvc_fast.planning.memo import Arrays, Memo
from vvc_fast.planning.steady import SteadyModel

COLUMNS = ("day", "trips", "disconnected_s", "oscillates", "too_steep", "diverged", "vm_max_pu", "vm_max_10min_pu")
# A curve is flat again at the highest voltage, so oscillation is also looked for at these quantiles of the day.
_SWING_QUANTILES = (1.0, 0.95, 0.85, 0.7)


def confirmations(
    job: Job, found: pd.DataFrame, count: int, model: SteadyModel, memo: Memo, progress: bool
) -> pd.DataFrame:
    """Of each control, `count` series from the largest capacity to the smallest. `found` is from `capacities`."""
    chosen: list[dict[str, Any]] = []
    for _, own in found[found["amount"] > 0].groupby("control", sort=False):
        ranks = np.unique(np.linspace(0, len(own) - 1, min(count, len(own))).round().astype(int))
        chosen += own.sort_values("kw", ascending=False, kind="stable").iloc[ranks].to_dict("records")
    options, rows = job.sites.scene.options, []
    inputs = ["confirmation", *inputs_of(job.sites, job.thresholds), repr(model.setup.protection), options.step_s]
    with progress_bar("confirm in the closed loop", len(chosen), progress and bool(chosen)) as report:
        for one in chosen:
            case = (job.controls[one["control"]], one["series"], one["amount"])
            arrays = memo.recall(model, [*inputs, repr(case)], partial(_run, job.sites, *case))
            rows.append(
                [one["control"], one["series"], one["kw"], *(np.asarray(arrays[key]).item() for key in COLUMNS)]
            )
            report(len(rows))
    table = pd.DataFrame(rows, columns=["control", "series", "kw", *COLUMNS])
    return table.assign(day=[model.time_of(start_ms) for start_ms in table["day"]])


def _run(sites: Homes | Buses, control: Control, series: int, amount: float) -> Arrays:
    scene, own = sites.scene, range(series, series + 1)
    with collected_warnings():
        candidates, growth = sites.part(own)
        kw = growth.kw(np.array([0]), np.array([amount]))[0]
        # The closed loop scales no inverter, so it gets a network with just these.
        model = scene.model_of(scene.grid_with(sites.add, sites.site_numbers(own)[kw > 0], kw[kw > 0]))
    there = np.append(np.ones(candidates.existing, dtype=bool), kw > 0)
    errors_pu = np.zeros(there.sum()) if growth.errors_pu is None else growth.errors_pu[0, there]
    timeline, loop = model.timeline, ClosedLoop(model, scene.options)
    rows = timeline.whole()
    over_pu = model.solve(rows, [control], errors_pu=errors_pu[None], by_row=True).by_row[0, :, 0]
    days = timeline.days_of(rows.starts_ms)
    of_day = np.flatnonzero(days == days[over_pu.argmax()])
    ranked = of_day[np.argsort(over_pu[of_day])]
    times_ms = np.unique(rows.inputs_ms[ranked[(np.array(_SWING_QUANTILES) * (len(ranked) - 1)).astype(int)]])
    start_ms, end_ms = timeline.day_span_ms(int(days[of_day[0]]))
    day = loop.run(control, errors_pu, start_ms, end_ms)
    swings = loop.swing_pu(control, errors_pu, times_ms) > MAX_SWING_PU
    return day._asdict() | {"day": start_ms, "oscillates": swings, "too_steep": model.setup.oscillates(control)}
