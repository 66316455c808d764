"""The tables of a Monte Carlo study. Confidence intervals are at 95 %, over independent days."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, stdtrit

from vvc_fast.common.arrays import Floats
from vvc_fast.common.storage import PathLike, write_csv, write_json, write_parquet
from vvc_fast.control.base import Control
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.monte_carlo.job import COLUMNS
from vvc_fast.simulation.metrics import METRICS
from vvc_fast.simulation.setup import Setup

_TAIL = 0.025
_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MonteCarloResult:
    """The result of `monte_carlo`.

    Attributes
    ----------
    table
        A row for each day and control: ``day``, ``control``, ``diverged``, the metrics (NaN if it
        diverged) and ``diverged_after_s``.
    statistics
        A row for each ``control``, ``metric`` and ``statistic`` ("mean", "q05", "median", "q95"):
        its ``value``, and the 95 % confidence interval from ``low`` to ``high`` (NaN where there
        are too few days).
    violation_rates
        A row for each ``control``, interval ``start``, ``bus`` and ``limit``: the ``rate`` over all
        days with ``low`` and ``high``, and the ``epsilon`` that the control was designed for.
    summary
        By control: the mean of each metric, ``worst_violation_rate``, ``epsilon`` and ``diverged_days``.
    settings
        The number of days, the seed and the uncertainty model.
    """

    table: pd.DataFrame
    statistics: pd.DataFrame
    violation_rates: pd.DataFrame
    summary: pd.DataFrame
    settings: Mapping[str, Any]

    def save(self, folder: PathLike) -> None:
        """Writes days.parquet, days.csv, statistics.csv, violation_rates.csv and summary.json."""
        folder = Path(folder)
        write_parquet(folder / "days.parquet", self.table)
        write_csv(folder / "days.csv", self.table)
        write_csv(folder / "statistics.csv", self.statistics)
        write_csv(folder / "violation_rates.csv", self.violation_rates)
        write_json(folder / "summary.json", {**self.settings, "strategies": self.summary.to_dict("index")})

    def __repr__(self) -> str:
        return f"{headline(self)}\n{self.summary.T.to_string(float_format='{:.5g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(headline(self))}</p>{self.summary.T.to_html(float_format='{:.5g}'.format)}"


def headline(result: MonteCarloResult) -> str:
    return f"Monte Carlo over {result.settings['days']:,} day(s), means of a day"


def _half_width(variance: Any, count: int) -> Any:
    return stdtrit(count - 1, 1 - _TAIL) * np.sqrt(variance / count) if count > 1 else np.nan * variance


def _statistics(values: Floats) -> dict[str, tuple[float, float, float]]:
    count = len(values)
    if not count:
        return dict.fromkeys(("mean", *_QUANTILES), (np.nan,) * 3)
    mean, reach = values.mean(), _half_width(values.var(ddof=min(1, count - 1)), count)
    found = {"mean": (mean, mean - reach, mean + reach)}
    # The number of days below a quantile is binomial, whatever their distribution.
    padded = np.concatenate([[np.nan], np.sort(values), [np.nan]])
    for name, share in _QUANTILES.items():
        low, high = np.searchsorted(bdtr(np.arange(count + 1), count, share), [_TAIL, 1 - _TAIL])
        found[name] = (np.quantile(values, share), padded[low], padded[high + 1])
    return found


def _rates(setup: Setup, moments: NDArray[np.uint64], days: int) -> pd.DataFrame:
    steps = setup.interval_steps[:, None, None].astype(float)
    count = days or np.nan
    rate = moments[..., 0] / steps / count
    variance = (moments[..., 1] / steps**2 / count - rate**2).clip(min=0) * days / max(days - 1, 1)
    reach = _half_width(variance, days)
    # With no violation seen, the variance says nothing; the chance of a day with any is still bounded.
    high = np.where(rate == 0, 1 - _TAIL ** (1 / count), rate + reach)
    starts = setup.run.start + pd.to_timedelta(setup.edges_ms[:-1], unit="ms")
    labels = [starts, setup.run.grid.watched, ["vm_max", "vm_min"]]
    index = pd.MultiIndex.from_product(labels, names=["start", "bus", "limit"])
    columns = {"rate": rate, "low": rate - reach, "high": high}
    return pd.DataFrame({name: values.clip(0, 1).ravel() for name, values in columns.items()}, index).reset_index()


def summarise(
    setup: Setup,
    controls: Mapping[str, Control],
    rows: Floats,
    moments: NDArray[np.uint64],
    settings: Mapping[str, Any],
) -> MonteCarloResult:
    days = len(rows)
    table = pd.DataFrame(rows.reshape(-1, len(COLUMNS)), columns=list(COLUMNS))
    table.insert(0, "day", np.repeat(np.arange(days), len(controls)))
    table.insert(1, "control", np.tile(np.array(list(controls), dtype=object), days))
    table.insert(2, "diverged", table["diverged_after_s"].notna())
    moments = moments.reshape(len(controls), len(setup.interval_steps), -1, 2, 2)
    statistics, rates, summary = [], [], {}
    for index, (name, control) in enumerate(controls.items()):
        solved = rows[np.isnan(rows[:, index, -1]), index]
        by_metric = {metric: _statistics(solved[:, column]) for column, metric in enumerate(METRICS)}
        statistics += [
            (name, metric, statistic, *numbers)
            for metric, found in by_metric.items()
            for statistic, numbers in found.items()
        ]
        epsilon = control.settings.get("epsilon", np.nan) if isinstance(control, Schedule) else np.nan
        rates.append(_rates(setup, moments[index], len(solved)).assign(epsilon=epsilon))
        rates[-1].insert(0, "control", name)
        summary[name] = {metric: found["mean"][0] for metric, found in by_metric.items()} | {
            "worst_violation_rate": rates[-1]["rate"].max(),
            "epsilon": epsilon,
            "diverged_days": days - len(solved),
        }
    return MonteCarloResult(
        table=table,
        statistics=pd.DataFrame(statistics, columns=["control", "metric", "statistic", "value", "low", "high"]),
        violation_rates=pd.concat(rates, ignore_index=True),
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("control"),
        settings={"days": days, **settings},
    )
