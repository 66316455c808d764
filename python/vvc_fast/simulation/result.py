"""The outcome of one closed-loop run."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import show


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SimulationResult:
    """The result of `simulate`.

    Attributes
    ----------
    summary
        The metrics of the whole run, by name.
    intervals
        By interval start: ``reactive_energy_kvarh``, ``losses_kwh`` and ``curtailed_kwh`` within it.
    overvoltage_share, undervoltage_share
        Intervals by watched buses: the share of steps beyond the limit.
    violation_durations_s
        The length of each unbroken run of steps with some watched bus out of limits.
    vm_max_histogram, vm_min_histogram
        Hours by voltage bins (their lower edge): the seconds that the network's highest and lowest
        voltage spent there.
    vm_pu, p_mw, q_mvar
        The traces by bus and by sgen, if a `Trace` asked for them.
    start, end, limits_pu
        The span and the voltage limits of the run.
    bus_limits_pu
        By watched bus: ``vm_min_pu`` and ``vm_max_pu``, which are its own if it has any.
    breach_share
        Intervals by buses: the share of steps beyond a limit or with an inverter there tripped, for the worse limit.
    inverters
        By sgen: ``reactive_energy_kvarh``, ``curtailed_kwh``, ``disconnected_s`` and ``trips``.
    loading
        A row for lines and one for transformers: the highest ``loading_percent``, its ``element``, ``index``,
        ``name`` and ``time``.
    regulators
        By regulator: its ``operations``, and the ``hunting_operations`` among them.
    tap_positions
        The trace of each regulator's position, if there is a `Trace`.
    """

    summary: dict[str, Any]
    intervals: pd.DataFrame
    overvoltage_share: pd.DataFrame
    undervoltage_share: pd.DataFrame
    violation_durations_s: Floats
    vm_max_histogram: pd.DataFrame
    vm_min_histogram: pd.DataFrame
    vm_pu: pd.DataFrame | None
    p_mw: pd.DataFrame | None
    q_mvar: pd.DataFrame | None
    start: pd.Timestamp
    end: pd.Timestamp
    limits_pu: tuple[float, float]
    bus_limits_pu: pd.DataFrame = field(default_factory=pd.DataFrame)
    breach_share: pd.DataFrame = field(default_factory=pd.DataFrame)
    inverters: pd.DataFrame = field(default_factory=pd.DataFrame)
    loading: pd.DataFrame = field(default_factory=pd.DataFrame)
    regulators: pd.DataFrame = field(default_factory=pd.DataFrame)
    tap_positions: pd.DataFrame | None = None

    def _shown(self) -> pd.Series:
        return pd.Series({name: f"{value:.6g}" for name, value in self.summary.items()}, name="value")

    def __repr__(self) -> str:
        return f"Simulation from {show(self.start)} to {show(self.end)}\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>Simulation from {show(self.start)} to {show(self.end)}</p>{self._shown().to_frame().to_html()}"
