"""The report's plots. Each draws on `ax`, or on a new figure, and returns the axes.

Where one takes `results` or `schedules`, it takes a single one or a mapping from names.
"""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from vvc_fast.common import checks
from vvc_fast.common.clock import Moment, on_clock_of, parse_moment
from vvc_fast.control.schedule import Schedule
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.timeline import moments
from vvc_fast.report import style
from vvc_fast.report.layout import layout
from vvc_fast.report.rates import interval_rates
from vvc_fast.simulation.metrics import METRICS
from vvc_fast.simulation.result import SimulationResult
from vvc_fast.studies.monte_carlo_result import MonteCarloResult

__all__ = [
    "energy",
    "feeder_map",
    "gains",
    "power",
    "rate_map",
    "reactive_power",
    "spread",
    "violation_durations",
    "voltage",
    "voltage_distribution",
    "worst_rates",
]

_Results: TypeAlias = SimulationResult | Mapping[str, SimulationResult]
_HEAT = LinearSegmentedColormap.from_list("rate", ["#DCE7F0", "#FDD49E", "#F07C4A", "#B3261E", "#5C0B0B"])
_LABELS = {
    "reactive_energy_kvarh": "reactive energy (kvarh)",
    "losses_kwh": "losses (kWh)",
    "curtailed_kwh": "curtailed energy (kWh)",
    "longest_violation_s": "longest violation (s)",
    "vm_max_pu": "highest voltage (pu)",
    "vm_min_pu": "lowest voltage (pu)",
}
# More rows than this would be thinner than a pixel, and the worst could vanish.
_MOST_BUS_ROWS = 150
_RATE_LABEL = "violation rate (%)"


def feeder_map(
    feeder: Feeder,
    result: SimulationResult | MonteCarloResult,
    *,
    control: str | None = None,
    top: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The network, with each watched bus coloured by the violation rate of its worst interval.

    `control` picks one of a Monte Carlo study, and `top` is the rate at the top of the colour scale.
    """
    net, rates = grid_of(feeder).net, interval_rates(result, control).max().sort_values()
    positions, branches, is_map = layout(net)
    ax = style.axes(ax)
    ends = positions[branches]
    if not is_map:
        # Down from the bus nearer the source, then across.
        ends = np.take_along_axis(ends, np.argsort(ends[:, :, :1], axis=1), axis=1)
        ends = np.stack([ends[:, 0], np.column_stack([ends[:, 0, 0], ends[:, 1, 1]]), ends[:, 1]], axis=1)
    ax.add_collection(
        LineCollection(list(ends), colors="#8A9199", linewidths=0.9 if len(ends) < 300 else 0.3, zorder=1)
    )
    size = float(np.clip(3000 / len(net.bus), 3, 50))
    watched, sources = (positions[net.bus.index.get_indexer(ids)] for ids in (rates.index, net.ext_grid["bus"]))
    dots = ax.scatter(
        watched[:, 0],
        watched[:, 1],
        c=100 * rates,
        s=size,
        cmap=_HEAT,
        vmin=0,
        vmax=100 * (top or max(rates.max(), 0.01)),
        edgecolors="#5F6B76",
        linewidths=0.4 if size > 10 else 0,
    )
    ax.scatter(sources[:, 0], sources[:, 1], marker="s", s=size + 15, color="#202830")
    ax.figure.colorbar(dots, ax=ax, label=_RATE_LABEL, shrink=0.85)
    ax.set_axis_off()
    return ax


def power(feeder: Feeder, profiles: Profiles, *, ax: Axes | None = None) -> Axes:
    """The total load and available PV over time."""
    grid, ax = grid_of(feeder), style.axes(ax, "power (kW)")
    signals = match(grid, profiles)
    times_ms = signals.own_times(0, signals.duration_ms, 5000)
    times = style.clock(moments(signals, np.append(times_ms, signals.duration_ms)))
    for label, kind, colour in (("available PV", "sgen", "#E0A100"), ("load", "load", "#33475B")):
        total_kw = 1000 * signals.weighted_sum(grid.power_weights(kind), times_ms)
        ax.step(times, np.append(total_kw, total_kw[-1]), where="post", label=label, color=colour, linewidth=0.8)
    return _over_time(ax)


def gains(schedules: Schedule | Mapping[str, Schedule], *, ax: Axes | None = None) -> Axes:
    """The droop of each window. A cross marks one that is infeasible or did not converge."""
    ax = style.axes(ax, "droop (kvar per pu)")
    for schedule, look in style.each(schedules):
        table = schedule.table
        if schedule._timeless:
            ax.axhline(table["droop_kvar_per_pu"].iloc[0], **look)
            continue
        edges, droop = (
            style.clock([*table["start"], table["end"].iloc[-1]]),
            table["droop_kvar_per_pu"].to_numpy(),
        )
        ax.step(edges, np.append(droop, droop[-1]), where="post", **look)
        failed = table["status"].isin(["infeasible", "not_converged"]).to_numpy()
        ax.plot((edges[:-1] + np.diff(edges) / 2)[failed], droop[failed], "x", color=style.LIMIT_LINE["color"])
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
    return _over_time(ax)


def _over_time(ax: Axes) -> Axes:
    style.time_axis(ax)
    style.legend(ax)
    return ax


def _traced(frame: pd.DataFrame | None, kind: str, index: int) -> pd.Series:
    if frame is None or index not in frame:
        raise InputError(f"{kind} {index} was not traced; give simulate a Trace that includes its bus")
    return frame[index]


def voltage(results: _Results, bus: int, *, ax: Axes | None = None) -> Axes:
    """The voltage of a traced bus, with the limits that it comes near."""
    ax = style.axes(ax, "voltage (pu)")
    for result, look in style.each(results):
        trace = _traced(result.vm_pu, "bus", bus)
        ax.plot(style.clock(trace.index), trace.to_numpy(), linewidth=0.7 if len(trace) > 1000 else 1.4, **look)
    low, high = ax.get_ylim()
    for limit_pu in result.limits_pu:
        if low - 0.01 < limit_pu < high + 0.01:
            ax.axhline(limit_pu, **style.LIMIT_LINE)
    return _over_time(ax)


def reactive_power(results: _Results, sgen: int, *, ax: Axes | None = None) -> Axes:
    """The reactive power of an inverter on a traced bus."""
    ax = style.axes(ax, "reactive power (kvar)")
    for result, look in style.each(results):
        trace = 1000 * _traced(result.q_mvar, "sgen", sgen)
        ax.plot(style.clock(trace.index), trace.to_numpy(), linewidth=0.7 if len(trace) > 1000 else 1.4, **look)
    return _over_time(ax)


def voltage_distribution(
    results: _Results,
    extreme: Literal["highest", "lowest"] = "highest",
    *,
    hour: Moment | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How often the network's highest or lowest voltage lies below each value, overall or in one hour."""
    highest = checks.choice("extreme", extreme, ("highest", "lowest")) == "highest"
    ax = style.axes(ax, "share of time below (%)", f"{extreme} voltage (pu)")
    for result, look in style.each(results):
        seconds = result.vm_max_histogram if highest else result.vm_min_histogram
        if hour is not None:
            moment = on_clock_of(result.start, parse_moment("hour", hour))
            if not result.start <= moment < result.end:
                raise InputError(f"hour {hour} lies outside the run")
            seconds = seconds[seconds.index <= moment].tail(1)
        counts, edges = seconds.sum().to_numpy(), seconds.columns.to_numpy()
        used = np.flatnonzero(counts)
        kept = slice(max(used[0] - 1, 0), used[-1] + 1)
        ax.plot((edges + edges[1] - edges[0])[kept], (100 * counts.cumsum() / counts.sum())[kept], **look)
    if np.isfinite(limit_pu := result.limits_pu[highest]):
        ax.axvline(limit_pu, **style.LIMIT_LINE)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    style.legend(ax)
    return ax


def energy(results: _Results, metric: str = "reactive_energy_kvarh", *, ax: Axes | None = None) -> Axes:
    """An energy added up over time: "reactive_energy_kvarh", "losses_kwh" or "curtailed_kwh"."""
    ax = style.axes(ax, _LABELS[checks.choice("metric", metric, METRICS[:3])])
    for result, look in style.each(results):
        times = style.clock([*result.intervals.index, result.end])
        ax.plot(times, np.append(0, result.intervals[metric].cumsum()), **look)
    ax.set_ylim(top=max(ax.get_ylim()[1], 0.1))
    return _over_time(ax)


def violation_durations(results: _Results, *, ax: Axes | None = None) -> Axes:
    """How many violations lasted at least a given time."""
    ax = style.axes(ax, "violations this long or longer", "duration (s)")
    for result, look in style.each(results):
        durations_s, counts = np.unique(result.violation_durations_s, return_counts=True)
        at_least = counts[::-1].cumsum()[::-1]
        ax.step(
            np.append(durations_s, durations_s[-1:]),
            np.append(at_least, at_least[-1:] * 0),
            where="pre",
            **look,
        )
    if any(np.size(line.get_xdata()) for line in ax.lines):
        ax.set_xscale("log")
    else:
        ax.text(0.5, 0.5, "no violations", ha="center", transform=ax.transAxes)
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.legend(ax)
    return ax


def spread(study: MonteCarloResult, metric: str = "reactive_energy_kvarh", *, ax: Axes | None = None) -> Axes:
    """A metric over the days: the median, the middle half, and whiskers from 5 to 95 %."""
    ax = style.axes(ax, xlabel=_LABELS.get(checks.choice("metric", metric, METRICS), metric.replace("_", " ")))
    by_control = dict(list(study.table.groupby("control", sort=False)[metric]))
    labels = []
    for row, (values, look) in enumerate(style.each(by_control)):
        low, lower, median, upper, high = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        ax.hlines([row, row], [low, lower], [high, upper], colors=look["color"], linewidths=[1.2, 9])
        ax.plot(median, row, "|", color="#202830", markersize=14)
        labels.append(look["label"])
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    return ax


def worst_rates(study: MonteCarloResult, *, ax: Axes | None = None) -> Axes:
    """The worst bus's violation rate in each interval, with its confidence interval. Dashes mark epsilon."""
    ax = style.axes(ax, _RATE_LABEL)
    by_control = dict(list(study.violation_rates.groupby("control", sort=False)))
    for rates, look in style.each(by_control):
        worst = rates.sort_values("rate").groupby("start").tail(1).sort_values("start")
        times, seen = style.clock(worst["start"]), worst["rate"] > 0
        ax.plot(times, 100 * worst["rate"], marker=".", markersize=3, linewidth=1, **look)
        ax.fill_between(
            times,
            100 * worst["low"] * seen,
            100 * worst["high"] * seen,
            color=look["color"],
            alpha=0.25,
            linewidth=0,
        )
        if pd.notna(epsilon := worst["epsilon"].iloc[0]):
            ax.axhline(100 * epsilon, color=look["color"], linestyle="--", linewidth=0.9)
    ax.set_yscale("function", functions=(lambda rate: np.sqrt(np.maximum(rate, 0)), np.square))
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ax.set_yticks([tick for tick in (0, 1, 5, 10, 20, 50, 100) if tick <= ax.get_ylim()[1]])
    return _over_time(ax)


def rate_map(
    result: SimulationResult | MonteCarloResult, *, control: str | None = None, ax: Axes | None = None
) -> Axes:
    """The violation rate of each interval and bus, for up to the 150 worst. A line on the scale marks epsilon."""
    rates = interval_rates(result, control)
    rates = rates[rates.max().sort_values(kind="stable").index[-_MOST_BUS_ROWS:]]
    epsilon = result.summary.loc[control, "epsilon"] if isinstance(result, MonteCarloResult) and control else np.nan
    ax = style.axes(ax, "bus")
    starts = dates.date2num(style.clock(rates.index))  # type: ignore[no-untyped-call]
    end = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1 / 48)
    top = 100 * np.nanmax([rates.max().max(), 1.25 * epsilon, 0.01])
    extent = (starts[0], end, -0.5, rates.shape[1] - 0.5)
    image = ax.imshow(
        100 * rates.T,
        cmap=_HEAT,
        vmin=0,
        vmax=top,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=extent,
    )
    rows = np.unique(np.linspace(0, rates.shape[1] - 1, 8).round().astype(int))
    ax.set_yticks(rows, [str(bus) for bus in rates.columns[rows]])
    scale = ax.figure.colorbar(image, ax=ax, label=_RATE_LABEL)
    if pd.notna(epsilon):
        scale.ax.axhline(100 * epsilon, color="#202830", linewidth=2)
    ax.grid(False)
    style.time_axis(ax)
    return ax
