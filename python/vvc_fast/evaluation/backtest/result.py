"""The tables of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from vvc_fast.common.storage import PathLike, write_csv, written_together
from vvc_fast.control.baselines import NoControl
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.record import Day
from vvc_fast.evaluation.days import COLUMNS, Sums
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult, summarise
from vvc_fast.simulation.loading import warn_of_overloads
from vvc_fast.simulation.setup import Setup

REFERENCE = "unprotected"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BacktestResult(MonteCarloResult):
    """The result of `backtest`: the tables of `MonteCarloResult`, over recorded days.

    `table` also has each day's ``date`` and ``extra_lost_kwh``: its losses and curtailment, less its losses with
    no control and no protection. `summary` has the mean of that, ``worst_bus_rate`` (the largest rate of one bus
    and limit over the whole day) and ``infeasible_windows``. The rates are by time of day, on the first date.
    `weeks` also has the ``date`` of each one's first day.

    Attributes
    ----------
    schedules : mapping
        Each `Schedule`, by control and then by the date that each was designed for.
    """

    schedules: Mapping[str, Mapping[str, Schedule]] = field(default_factory=dict)

    @written_together()
    def save(self, folder: PathLike) -> None:
        """Write the files of `MonteCarloResult.save`, and all designed windows as windows.csv.

        Parameters
        ----------
        folder : path
            It is created if need be, and files of the same names are replaced.
        """
        super().save(folder)
        if self.schedules:
            windows = {name: all_windows(by_date) for name, by_date in self.schedules.items()}
            write_csv(Path(folder) / "windows.csv", pd.concat(windows, names=["control"]).reset_index("control"))


def all_windows(by_date: Mapping[str, Schedule]) -> pd.DataFrame:
    return pd.concat([schedule.table for schedule in by_date.values()], ignore_index=True)


def summarise_backtest(
    setup: Setup,
    days: list[Day],
    controls: Mapping[str, object],
    schedules: Mapping[str, Mapping[str, Schedule]],
    sums: Sums,
    settings: Mapping[str, Any],
    with_reference: bool,
) -> BacktestResult:
    """`setup` is that of a day of 24 hours, and `controls` holds one of each design."""
    reference = REFERENCE
    while reference in controls:
        reference += "_"
    found = summarise(setup, {**controls, reference: NoControl()} if with_reference else controls, sums, settings)
    table, summary, loading = found.table, found.summary, found.loading
    table["date"] = [days[day].date for day in table["day"]]
    found.weeks.insert(3, "date", [days[day].date for day in found.weeks["first_day"]])
    bare_kwh = sums.rows[table["day"], -1, COLUMNS.index("losses_kwh")]
    table["extra_lost_kwh"] = table["losses_kwh"] + table["curtailed_kwh"] - bare_kwh
    summary["extra_lost_kwh"] = table.groupby("control")["extra_lost_kwh"].mean()
    by_bus = found.violation_rates.groupby(["control", "bus", "limit"])["rate"].mean()
    summary["worst_bus_rate"] = by_bus.groupby("control").max()
    summary["infeasible_windows"] = 0
    for name, by_date in schedules.items():
        summary.loc[name, "infeasible_windows"] = (all_windows(by_date)["status"] == "infeasible").sum()
    loading["time"] = [
        days[day].start + (time - setup.run.start) for day, time in zip(loading["day"], loading["time"], strict=True)
    ]
    for name in controls:
        warn_of_overloads(f"control {name!r}", setup.run.grid, loading[loading["control"] == name])
    return BacktestResult(**vars(found), schedules=schedules)
