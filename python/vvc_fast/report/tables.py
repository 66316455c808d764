"""Tables as text, for the terminal and the report."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from vvc_fast.common.clock import show
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.control.schedule_table import VOLT_WATT_COLUMNS
from vvc_fast.network.grid import Grid
from vvc_fast.report.sentences import count, percent
from vvc_fast.simulation.loading import label_of
from vvc_fast.simulation.metrics import LOADING_METRICS, OPERATION_METRICS
from vvc_fast.simulation.weeks import EXTREMES

IDLE_STATUSES = ("no_control", "standby")
_METRICS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "reactive_energy_kvarh": ("reactive kvarh", "{:,.1f}".format),
    "losses_kwh": ("losses kWh", "{:,.1f}".format),
    "curtailed_kwh": ("curtailed kWh", "{:,.1f}".format),
    "extra_lost_kwh": ("lost kWh", "{:,.1f}".format),
    "worst_violation_rate": ("worst rate", percent),
    "worst_interval_violation_share": ("worst interval", percent),
    "worst_breach_rate": ("with trips", percent),
    "worst_interval_breach_share": ("with trips", percent),
    "longest_violation_s": ("longest s", "{:,.0f}".format),
    "trips": ("trips", lambda trips: f"{round(trips, 2):g}"),
    "tap_operations": ("tap moves", count),
    "capacitor_switchings": ("capacitor moves", count),
    "vm_min_pu": ("lowest pu", "{:.4f}".format),
    "vm_max_pu": ("highest pu", "{:.4f}".format),
    "vm_min_10min_pu": ("lowest 10 min", "{:.4f}".format),
    "vm_max_10min_pu": ("highest 10 min", "{:.4f}".format),
    "failed_weeks": ("failed weeks", "{:,.0f}".format),
    "max_line_loading_percent": ("line %", "{:.1f}".format),
    "max_trafo_loading_percent": ("trafo %", "{:.1f}".format),
}


def _cells(values: pd.Series, form: Callable[[Any], str]) -> list[str]:
    return ["-" if pd.isna(value) else form(value) for value in values]


def metrics_table(summary: pd.DataFrame, heading: str) -> pd.DataFrame:
    """A row for each of the summary's. Over many days it shows the worst rate, since epsilon limits that."""
    if "worst_violation_rate" in summary:
        summary = summary.drop(columns=["worst_interval_violation_share", "worst_interval_breach_share"])
    # These would only repeat another column, or stand for elements that the network does not have.
    idle = [name for name in (*LOADING_METRICS, *OPERATION_METRICS) if not summary[name].any()]
    summary = summary.drop(columns=idle + ([] if summary["trips"].any() else list(summary.filter(like="_breach_"))))
    # A standard's figures take the place of the chance constraint's.
    unjudged = summary.filter(regex="^worst_|^longest_") if "failed_weeks" in summary else EXTREMES
    summary = summary.drop(columns=list(unjudged))
    columns = {title: _cells(summary[name], form) for name, (title, form) in _METRICS.items() if name in summary}
    return pd.DataFrame({heading: summary.index.astype(str), **columns})


def installation_cells(summary: pd.DataFrame) -> pd.DataFrame:
    shown = summary.dropna(subset="customer_loss_max_kwh")
    return pd.DataFrame(
        {
            "strategy": shown.index.astype(str),
            "keep the limit": _cells(shown["installations_kept_share"], percent),
            "at least, with 95 % confidence": _cells(shown["installations_kept_share_low"], percent),
            "worst customer, median": _cells(shown["customer_loss_median_kwh"], "{:,.2f}".format),
            "worst customer, worst": _cells(shown["customer_loss_max_kwh"], "{:,.2f}".format),
        }
    )


def _gain_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "eta": _cells(table["eta"], "{:.4g}".format),
        "alpha": _cells(table["alpha"], "{:.4g}".format),
        "band pu": _cells(table["deadband_pu"], "{:g}".format),
        "droop kvar/pu": _cells(table["droop_kvar_per_pu"], "{:,.1f}".format),
    }


def _curve_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    def side(sign: int, limits_pu: pd.Series, ramps_pu: pd.Series) -> list[str]:
        edges_pu = table["reference_pu"] + sign * table["deadband_pu"]
        return [
            f"{100 * limit_pu:.0f} % over {edge_pu:.4f}-{edge_pu + sign * ramp_pu:.4f}" if limit_pu else "-"
            for edge_pu, ramp_pu, limit_pu in zip(edges_pu, ramps_pu, limits_pu, strict=True)
        ]

    ramps_pu = table["ramp_pu"]
    cells = {
        "injects": side(-1, table["q_inject_pu"], table.get("inject_ramp_pu", ramps_pu).fillna(ramps_pu)),
        "absorbs": side(1, table["q_absorb_pu"], ramps_pu),
        "response s": _cells(table["response_time_s"], "{:.1f}".format),
    }
    if table.filter(VOLT_WATT_COLUMNS).notna().any(axis=None):
        cells["Volt/Watt"] = [
            "-" if pd.isna(v1_pu) else f"to {100 * p2_pu:.0f} % over {v1_pu:.4f}-{v2_pu:.4f}, {response_s:g} s"
            for v1_pu, v2_pu, _, p2_pu, response_s in table[list(VOLT_WATT_COLUMNS)].to_numpy(float)
        ]
    return cells


def schedule_table(schedule: Schedule) -> pd.DataFrame:
    """The designed windows that need control or attention."""
    table, has_curves = schedule.table, windows_of(schedule).has_curves
    if "violation_rate" not in table:
        return pd.DataFrame()
    idle = table["status"].isin(IDLE_STATUSES) & table["start"].notna()
    table = table[~idle | (table["violation_rate"] > schedule.settings["epsilon"])]
    return pd.DataFrame(
        {
            "window": ["any time" if pd.isna(start) else show(start) for start in table["start"]],
            "status": table["status"].tolist(),
            **(_curve_cells(table) if has_curves else _gain_cells(table)),
            "stability margin": _cells(table["stability_margin"], "{:.1f}".format),
            "curtailed kW": _cells(table["curtailed_kw"], "{:,.1f}".format),
            "binding": [
                "-"
                if pd.isna(row.binding_limit)
                else row.binding_limit + f", bus {row.binding_bus}" * pd.notna(row.binding_bus)
                for row in table.itertuples()
            ],
            "AC rate, %": [
                ("-" if pd.isna(row.violation_rate) else f"{100 * row.violation_rate:.1f}")
                + (f" ({100 * row.violation_rate_low:.1f}-{100 * row.violation_rate_high:.1f})")
                * (row.violation_rate_low < row.violation_rate_high)
                for row in table.itertuples()
            ],
        }
    )


def loading_cells(grid: Grid, loading: pd.DataFrame) -> pd.DataFrame:
    """`loading` has a column "control"."""
    rows = [
        {
            "strategy": str(row["control"]),
            "highest loading": f"{row['loading_percent']:.1f} %",
            "where": label_of(grid, row["element"], row["index"]),
            "when": (f"day {row['day']}, " if "day" in row else "") + show(row["time"]),
        }
        for row in loading.to_dict("records")
    ]
    return pd.DataFrame(rows)


def regulator_cells(regulators: pd.DataFrame, most: int = 20) -> pd.DataFrame:
    """`regulators` is by strategy and regulator. The busiest come first."""
    operations, hunting = (regulators[column].unstack(level=0, sort=False) for column in regulators)
    shown = operations.max(axis=1).sort_values(ascending=False, kind="stable").index[:most]
    cells = pd.DataFrame(
        {
            name: [
                count(moves) + f" ({count(undone)})" * (undone >= 0.05)
                for moves, undone in zip(operations.loc[shown, name], hunting.loc[shown, name], strict=True)
            ]
            for name in operations
        }
    )
    cells.insert(0, "regulator", shown.tolist(), allow_duplicates=True)
    return cells


def worst_buses_table(grid: Grid, rates: pd.DataFrame, most: int = 8) -> pd.DataFrame:
    """`rates` is buses by strategies."""
    order = rates.max(axis=1).add(rates.sum(axis=1)).sort_values(ascending=False, kind="stable")
    # Each strategy's own worst bus comes first.
    buses = dict.fromkeys([*rates.loc[:, rates.max() > 0].idxmax(), *order.index[order > 0]])
    shown = rates.loc[list(buses)[:most]]
    cells = pd.DataFrame({name: _cells(shown[name], percent) for name in shown})
    cells.insert(0, "bus", [grid.buses.label(bus) for bus in shown.index], allow_duplicates=True)
    return cells
