"""The tables of a Monte Carlo study. Confidence intervals are at 95 %."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.statistics import statistics_of
from vvc_fast.common.storage import PathLike, write_csv, write_json, write_parquet, written_together
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.bounds import bounds_of, days_of
from vvc_fast.evaluation.days import COLUMNS, MILLIONTHS, SHOWN_COLUMNS, Sums
from vvc_fast.exceptions import counted, warn
from vvc_fast.simulation.loading import KINDS, loading_table, peak_row
from vvc_fast.simulation.metrics import (
    FIRST_METRICS,
    INVERTER_METRICS,
    LOADING_METRICS,
    METRICS,
    OPERATION_METRICS,
    inverter_table,
    regulator_table,
)
from vvc_fast.simulation.quasi_static import QUASI_STATIC, warn_of_counted_trips
from vvc_fast.simulation.setup import Setup
from vvc_fast.simulation.weeks import EXTREMES, failed_weeks


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MonteCarloResult:
    """The result of `monte_carlo`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each day and control: ``day``, ``control``, ``diverged``, the metrics (NaN if it
        diverged) and ``diverged_after_s``.
    statistics : pandas.DataFrame
        A row for each ``control``, ``metric`` and ``statistic`` ("mean", "q05", "median", "q95"):
        its ``value``, and the 95 % confidence interval from ``low`` to ``high`` (NaN where there
        are too few days).
    violation_rates : pandas.DataFrame
        A row for each ``control``, interval ``start``, ``bus`` and ``limit``: the ``rate`` over all
        days with ``low`` and ``high``, and the ``epsilon`` that the control was designed for.
    summary : pandas.DataFrame
        By control: the mean of each metric, ``worst_violation_rate``, ``epsilon``, ``diverged_days``,
        ``worst_breach_rate`` and ``overloaded_days``. The loadings and the ten-minute means are the extremes
        of any day. A standard's criterion adds ``failed_weeks``.
    settings : mapping
        The number of days, the seed, the uncertainty model and the criterion.
    breach_rates : pandas.DataFrame
        As `violation_rates`, but time with an inverter at the bus tripped counts too. The verdict judges these.
    inverters : pandas.DataFrame
        By control and sgen: the means of `SimulationResult.inverters`.
    loading : pandas.DataFrame
        For each ``control``: the rows of `SimulationResult.loading` from the ``day`` of the highest.
    regulators : pandas.DataFrame
        By control and regulator: the means of `SimulationResult.regulators`.
    weeks : pandas.DataFrame
        A row for each ``control`` and ``week`` of seven days from ``first_day``: as `SimulationResult.weeks`.
    bounds : pandas.DataFrame
        By control, what the verdict rests on: the ``distinct_days``; the worst ``rate`` of `breach_rates`; the
        one-sided 95 % bounds ``rate_low`` and ``rate_high`` on the worst true rate; ``rate_high_in_spells``, which
        takes each recorded week as one draw; the ``days_needed`` like these to confirm epsilon; the ``trips`` of a day
        and their lower bound ``trips_low``. A backtest of over 30 days adds
        its worst 30, as ``span_first_day``, ``span_last_day``, ``span_bus``, ``span_start``, ``span_rate``, and the
        lower bounds ``span_doubt`` (allowing for the number of spans) and ``span_low`` (for buses and spells too).
    installations : pandas.DataFrame
        Empty without that option. A row for each ``control`` and ``installation``: its rates and trips as in `bounds`;
        whether it ``kept`` the limits on these days; the ``state`` that they show; and the ``sgen`` that loses most,
        with its ``curtailed_kwh`` a day. `summary` then has ``installations_kept_share``, its 95 % bound
        ``installations_kept_share_low``, ``customer_loss_median_kwh`` and ``customer_loss_max_kwh``.
    """

    table: pd.DataFrame
    statistics: pd.DataFrame
    violation_rates: pd.DataFrame
    summary: pd.DataFrame
    settings: Mapping[str, Any]
    breach_rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    inverters: pd.DataFrame = field(default_factory=pd.DataFrame)
    loading: pd.DataFrame = field(default_factory=pd.DataFrame)
    regulators: pd.DataFrame = field(default_factory=pd.DataFrame)
    weeks: pd.DataFrame = field(default_factory=pd.DataFrame)
    bounds: pd.DataFrame = field(default_factory=pd.DataFrame)
    installations: pd.DataFrame = field(default_factory=pd.DataFrame)

    @written_together()
    def save(self, folder: PathLike) -> None:
        """Write days.parquet, days.csv, summary.json, and a CSV file for each other table.

        Parameters
        ----------
        folder : path
            It is created if need be, and files of the same names are replaced.
        """
        folder = Path(folder)
        write_parquet(folder / "days.parquet", self.table)
        write_csv(folder / "days.csv", self.table)
        for name in ("statistics", "violation_rates", "breach_rates", "weeks"):
            write_csv(folder / f"{name}.csv", getattr(self, name))
        write_csv(folder / "inverters.csv", self.inverters.reset_index())
        if len(self.regulators):
            write_csv(folder / "regulators.csv", self.regulators.reset_index())
        if len(self.installations):
            write_csv(folder / "installations.csv", self.installations)
        write_json(folder / "summary.json", summary_document(self))

    def __repr__(self) -> str:
        return f"{headline(self)}\n{self.summary.T.to_string(float_format='{:.5g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(headline(self))}</p>{self.summary.T.to_html(float_format='{:.5g}'.format)}"


def summary_document(result: MonteCarloResult) -> dict[str, Any]:
    return {**result.settings, "strategies": result.summary.to_dict("index"), "loading": result.loading}


def headline(result: MonteCarloResult) -> str:
    kind = "Backtest" if "history" in result.settings else "Monte Carlo"
    blind = "; quasi-static, so it sees neither oscillation nor trips at cloud edges" * ("mode" in result.settings)
    return f"{kind} over {counted('day', result.settings['days'])}, means of a day{blind}"


def _peaks(setup: Setup, name: str, rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for kind in KINDS:
        if (loading := rows[f"max_{kind}_loading_percent"]).max() > 0:
            day = int(loading.idxmax())
            branch, step = (int(rows.at[day, f"{kind}_{what}"]) for what in ("branch", "step"))
            yield {"control": name, "day": day, **peak_row(setup.run, loading[day], branch, step)}


def summarise(
    setup: Setup, controls: Mapping[str, object], sums: Sums, settings: Mapping[str, Any]
) -> MonteCarloResult:
    """`controls` are the first of those in `sums`."""
    grid, days, past_days = setup.run.grid, len(sums.rows), settings.get("past_days", np.inf)
    settings = {**settings, "mode": QUASI_STATIC} if setup.is_quasi_static else settings
    table = pd.DataFrame(sums.rows[:, : len(controls)].reshape(-1, len(COLUMNS)), columns=COLUMNS)[[*SHOWN_COLUMNS]]
    table.insert(0, "day", np.repeat(np.arange(days), len(controls)))
    table.insert(1, "control", np.tile(np.array(list(controls), dtype=object), days))
    table.insert(2, "diverged", table["diverged_after_s"].notna())

    def rates_at(buses: pd.Index, control: int, *, with_trips: bool) -> pd.DataFrame:
        columns = days_of(setup, sums, control, past_days, with_trips=with_trips).intervals()
        starts = setup.run.start + pd.to_timedelta(setup.edges_ms[:-1], unit="ms")
        index = pd.MultiIndex.from_product([starts, buses, ["vm_max", "vm_min"]], names=["start", "bus", "limit"])
        return pd.DataFrame(columns, index).reset_index()

    statistics, rates, breaches, inverters, regulators, summary, bounds = [], {}, {}, {}, {}, {}, {}
    peaks: list[dict[str, Any]] = []
    weeks = {name: sums.weeks.table(index) for index, name in enumerate(controls)} if sums.weeks else {}
    without_means = 0
    for index, (name, control) in enumerate(controls.items()):
        rows = pd.DataFrame(sums.rows[:, index], columns=COLUMNS)
        # Days from a checkpoint of the first release are solved but not complete.
        solved, complete = int(rows[METRICS[0]].count()), int(rows[LOADING_METRICS[0]].count())
        without_means = max(without_means, solved - int(rows[EXTREMES[0]].count()))
        by_metric = {metric: statistics_of(rows[metric].dropna().to_numpy()) for metric in METRICS}
        statistics += [
            (name, metric, statistic, *numbers)
            for metric, found in by_metric.items()
            for statistic, numbers in found.items()
        ]
        epsilon = control.settings.get("epsilon", np.nan) if isinstance(control, Schedule) else np.nan
        rates[name] = rates_at(grid.watched, index, with_trips=False).assign(epsilon=epsilon)
        breaches[name] = rates_at(setup.places, index, with_trips=True).assign(epsilon=epsilon)
        bounds[name] = bounds_of(setup, sums, index, past_days, epsilon)
        borne = sums.total("inverters", index, len(grid.inverters), len(INVERTER_METRICS))
        inverters[name] = inverter_table(grid, borne / MILLIONTHS / (complete or np.nan))
        if setup.is_quasi_static and inverters[name]["disconnected_s"].sum() > 0:
            warn_of_counted_trips(f"control {name!r}")
        operations = sums.total("regulators", index, len(grid.regulators), 2)
        regulators[name] = regulator_table(grid, operations / (solved or np.nan))
        peaks += _peaks(setup, name, rows)
        summary[name] = {metric: by_metric[metric]["mean"][0] for metric in FIRST_METRICS} | {
            "worst_violation_rate": rates[name]["rate"].max(),
            "epsilon": epsilon,
            "diverged_days": days - solved,
            "worst_interval_breach_share": by_metric["worst_interval_breach_share"]["mean"][0],
            "worst_breach_rate": breaches[name]["rate"].max(),
            **{metric: rows[metric].max() for metric in LOADING_METRICS},
            "overloaded_days": int((rows[list(LOADING_METRICS)] > 100).any(axis=1).sum()),
            **{metric: by_metric[metric]["mean"][0] for metric in OPERATION_METRICS},
            "vm_max_10min_pu": rows["vm_max_10min_pu"].max(),
            "vm_min_10min_pu": rows["vm_min_10min_pu"].min(),
            **failed_weeks(weeks[name]),
        }
    if setup.criterion and without_means:
        warn(
            f"{counted('day', without_means)} came from an earlier release's checkpoint, with no ten-minute means, "
            f"so {setup.criterion.title} is judged without them; delete the checkpoint to simulate them again"
        )
    return MonteCarloResult(
        table=table,
        statistics=pd.DataFrame(statistics, columns=["control", "metric", "statistic", "value", "low", "high"]),
        violation_rates=_by_control(rates),
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("control"),
        settings={"days": days, **settings, "criterion": setup.criterion_name},
        breach_rates=_by_control(breaches),
        inverters=pd.concat(inverters, names=["control"]),
        loading=loading_table(peaks, before=("control", "day")),
        regulators=pd.concat(regulators, names=["control"]),
        weeks=_by_control(weeks),
        bounds=_bounds_table(bounds),
    )


def _bounds_table(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="control"))
    if "span_bus" in table:
        # A control without a worst span would turn the others' ids into floats.
        table["span_bus"] = np.array([row.get("span_bus") for row in rows.values()], dtype=object)
    return table


def _by_control(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["control"]).reset_index("control").reset_index(drop=True)
