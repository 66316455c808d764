"""What a hosting study found."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.network.feeder import Feeder
from vvc_fast.planning.hosting.criteria import COSTS

ALL_HOMES, MAX_KW = "all_homes", "max_kw"
"""In `limited_by`, where no criterion failed."""


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What a capacity rests on, for the report."""

    start: pd.Timestamp
    end: pd.Timestamp
    snapshot_load_pu: float | None
    """None if there were profiles."""
    row_s: float
    peak_sun_pu: float
    limits_pu: tuple[float, float]
    max_curtailment: float
    max_loading_percent: float
    judged_branches: list[str]
    unrated_branches: list[str]
    """Of "line" and "transformer": the kinds whose loading counts, and those of which none has a rating."""
    has_regulators: bool
    limits_differ: bool
    has_protection: bool
    has_errors: bool
    existing_inverters: int
    homes: int
    sizes_kw: Floats
    step_homes: int
    tuned: list[str]
    missing_seasons: list[str]
    holds_rows: bool
    """Whether the sun moves in steps, which is harsher than a cloud."""

    @property
    def days(self) -> float:
        return float((self.end - self.start) / pd.Timedelta(days=1))


@dataclass(frozen=True, kw_only=True)
class HostingResult:
    """The result of `hosting_capacity` or `nodal_hosting_capacity`.

    Attributes
    ----------
    table
        A row for each control and placement, with the ``homes`` and ``kw`` of new PV before the first criterion fails;
        or for each control and ``bus``, with its ``kw``. ``limited_by`` is "overvoltage", "undervoltage",
        "line_loading", "transformer_loading" or "curtailment", and ``where`` names the place. It is "all_homes" or
        "max_kw" if nothing failed, and "no_steady_state", with the time, if more PV had no solution.
        ``curtailed_share`` and ``kvarh_per_kwh`` are the curtailed and the reactive energy of all inverters at the
        capacity, over their available energy.
    summary
        A row for each control: the kW that 95 % of the placements or buses reach (``kw_95``), the least, the median
        and the most, the same in homes, the most frequent ``limited_by``, and the medians of the two energies.
    existing_violations
        Those without new PV, which only must not get worse: ``control``, ``criterion``, ``where``, and the ``value``
        and its ``limit`` in pu or per cent.
    confirmation
        The placements or buses that ran at their capacity in the closed loop: the ``day``, ``trips``,
        ``disconnected_s``, whether the control ``oscillates`` or the run ``diverged``, and the highest voltages.
        ``too_steep`` says that the stability margin allows oscillation, if only in other weather.
    controls
        By name, with the setting that was found in place of "tuned".
    feeder
        The feeder with new PV at every home, to export a setting for. By bus it is the feeder as it was given.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    existing_violations: pd.DataFrame
    confirmation: pd.DataFrame
    controls: dict[str, Control]
    feeder: Feeder
    _basis: Basis = field(repr=False)

    def __repr__(self) -> str:
        shown = [name for name in self.summary if name.endswith(("_95", "_median", "_by"))]
        return f"HostingResult:\n{self.summary[shown].round(1).to_string()}"


def basis_of(result: HostingResult) -> Basis:
    return result._basis  # noqa: SLF001


def reached_by_95_percent(capacities: pd.Series) -> float:
    return float(np.sort(capacities)[len(capacities) // 20])


def summary_of(table: pd.DataFrame) -> pd.DataFrame:
    groups, columns = table.groupby("control", sort=False), {}
    for name in (name for name in ("homes", "kw") if name in table):
        columns[f"{name}_95"] = groups[name].agg(reached_by_95_percent).astype(table[name].dtype)
        columns |= {f"{name}_{statistic}": groups[name].agg(statistic) for statistic in ("min", "median", "max")}
    columns["limited_by"] = groups["limited_by"].agg(lambda limits: limits.mode()[0])
    return pd.DataFrame(columns | {name: groups[name].median() for name in COSTS})
