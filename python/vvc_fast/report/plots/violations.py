"""Where and when the limits are violated."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.rates import interval_rates, rates_table
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.report.plots import style
from vvc_fast.report.plots.network import network_map
from vvc_fast.simulation.result import SimulationResult

# More rows than this would be thinner than a pixel, and the worst could vanish.
_MAX_BUS_ROWS = 150


def feeder_map(
    feeder: Feeder,
    result: SimulationResult | MonteCarloResult,
    *,
    control: str | None = None,
    top: float | None = None,
    with_trips: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the network, with each watched bus coloured by the violation rate of its worst interval.

    Parameters
    ----------
    feeder : Feeder
        The network and its inverters.
    result : SimulationResult or MonteCarloResult
        One run, or many days.
    control : str, optional
        Which control of a `MonteCarloResult`; needed if it has several.
    top : float, optional
        The rate, from 0 to 1, at the top of the colour scale. By default the highest, and at least 0.01.
    with_trips : bool
        Also counts the time that an inverter at the bus was tripped.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    rates = interval_rates(result, control, with_trips=with_trips).max().sort_values()
    top_percent = 100 * (top or max(rates.max(), 0.01))
    return network_map(grid_of(feeder).network, 100 * rates, style.RATE_LABEL, top_percent, ax=ax)


def worst_rates(study: MonteCarloResult, *, with_trips: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the worst bus's violation rate in each interval, with its confidence interval. Dashes mark epsilon.

    Parameters
    ----------
    study : MonteCarloResult
        The result of `monte_carlo` or `backtest`.
    with_trips : bool
        Also counts the time that an inverter at the bus was tripped.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = style.axes(ax, style.RATE_LABEL)
    by_control = dict(list(rates_table(study, with_trips).groupby("control", sort=False)))
    for rates, look in style.each(by_control):
        worst = rates.sort_values("rate").groupby("start").tail(1).sort_values("start")
        times, seen = style.clock(worst["start"]), worst["rate"] > 0
        ax.plot(times, 100 * worst["rate"], marker=".", markersize=3, linewidth=1, **look)
        ax.fill_between(
            times, 100 * worst["low"] * seen, 100 * worst["high"] * seen, color=look["color"], alpha=0.25, linewidth=0
        )
        if pd.notna(epsilon := worst["epsilon"].iloc[0]):
            ax.axhline(100 * epsilon, color=look["color"], linestyle="--", linewidth=0.9)
    ax.set_yscale("function", functions=(lambda rate: np.sqrt(np.maximum(rate, 0)), np.square))
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ax.set_yticks([tick for tick in (0, 1, 5, 10, 20, 50, 100) if tick <= ax.get_ylim()[1]])
    return style.over_time(ax)


def rate_map(
    result: SimulationResult | MonteCarloResult,
    *,
    control: str | None = None,
    with_trips: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the violation rate of each interval for up to 150 of the worst buses. A line on the scale marks epsilon.

    Parameters
    ----------
    result : SimulationResult or MonteCarloResult
        One run, or many days.
    control : str, optional
        Which control of a `MonteCarloResult`; needed if it has several.
    with_trips : bool
        Also counts the time that an inverter at the bus was tripped.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    rates = interval_rates(result, control, with_trips=with_trips)
    rates = rates[rates.max().sort_values(kind="stable").index[-_MAX_BUS_ROWS:]]
    epsilon = result.summary.loc[control, "epsilon"] if isinstance(result, MonteCarloResult) and control else np.nan
    ax = style.axes(ax, "bus")
    starts = dates.date2num(style.clock(rates.index))  # type: ignore[no-untyped-call]
    end = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1 / 48)
    top = 100 * np.nanmax([rates.max().max(), 1.25 * epsilon, 0.01])
    extent = (starts[0], end, -0.5, rates.shape[1] - 0.5)
    image = ax.imshow(
        100 * rates.T,
        cmap=style.HEAT,
        vmin=0,
        vmax=top,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=extent,
    )
    rows = np.unique(np.linspace(0, rates.shape[1] - 1, 8).round().astype(int))
    ax.set_yticks(rows, [str(bus) for bus in rates.columns[rows]])
    scale = ax.figure.colorbar(image, ax=ax, label=style.RATE_LABEL)
    if pd.notna(epsilon):
        scale.ax.axhline(100 * epsilon, color="#202830", linewidth=2)
    ax.grid(False)
    style.time_axis(ax)
    return ax
