"""The broadcast numbers of the incremental controller, window by window."""

import copy
import html
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import Moment, on_clock_of, parse_moment
from vvc_fast.common.storage import PathLike
from vvc_fast.control import schedule_file
from vvc_fast.control.base import STEP_S, Control
from vvc_fast.control.windows import Windows
from vvc_fast.exceptions import InputError
from vvc_fast.export.curves import Curves
from vvc_fast.export.ieee1547 import settings_table
from vvc_fast.export.opendss import window_scripts
from vvc_fast.network.feeder import Feeder, grid_of

_SHOWN = ["start", "status", "eta", "alpha", "deadband_pu", "droop_kvar_per_pu", "violation_rate", "curtailed_kw"]
_SHOWN_IF_TUNED = [
    "start", "status", "reference_pu", "deadband_pu", "ramp_pu", "q_inject_pu", "q_absorb_pu", "response_time_s",
    "violation_rate", "trips",
]  # fmt: skip


def droop_columns(eta: Floats, alpha: Floats, base_mva: float) -> dict[str, Floats]:
    """sigma, and the slope of the curve that the controller settles on."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.where(eta > 0, alpha * (1 - eta) / eta, np.inf)
        return {"sigma": sigma, "droop_kvar_per_pu": 1000 * base_mva / sigma}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schedule(Control):
    """Gains for equation 19, from `design_gains`, `tune_gains`, `Schedule.constant` or `Schedule.load`.

    Attributes
    ----------
    table
        A row a window: ``start``, ``end``, ``eta``, ``alpha``, ``deadband_pu``,
        ``droop_kvar_per_pu``, ``status`` and what the design found. A tuned one also has ``reference_pu``, the
        middle of the deadband, and the limits ``q_inject_pu`` and ``q_absorb_pu`` as shares of the rating.
    base_mva
        The power base of ``eta``.
    step_s
        The controller's step, which ``eta`` and ``alpha`` are for.
    reference_rating_mva
        If gains are scaled by rating, an inverter uses ``eta * rating / reference_rating_mva``.
    settings
        The options that it was designed with.
    history
        A row for each iterate of the successive convex approximation.
    intervals
        A row for each interval: the total PV and load that the design expected, and their spread.
    """

    table: pd.DataFrame
    base_mva: float
    step_s: float = STEP_S
    reference_rating_mva: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __post_init__(self) -> None:
        windows_of(self)

    @classmethod
    def constant(
        cls, *, eta: float, alpha: float, base_mva: float, deadband: float = 0.0, step_s: float = STEP_S
    ) -> "Schedule":
        """The same gains at all times. `eta` is per unit on `base_mva`, and `deadband` is in pu."""
        gains = {"eta": eta, "alpha": alpha, "deadband": deadband, "base_mva": base_mva}
        eta, alpha, deadband, base_mva = (checks.number(name, value) for name, value in gains.items())
        columns = {"start": pd.NaT, "end": pd.NaT, "status": "constant", "eta": eta, "alpha": alpha}
        droop = droop_columns(np.array([eta]), np.array([alpha]), base_mva)
        return cls(
            table=pd.DataFrame({**columns, "deadband_pu": deadband, **droop}),
            base_mva=base_mva,
            step_s=step_s,
        )

    def save(self, path: PathLike) -> None:
        """Writes the schedule as JSON."""
        schedule_file.write(path, vars(self))

    @classmethod
    def load(cls, path: PathLike) -> "Schedule":
        """Reads what `save` wrote, in this or any earlier release."""
        fields = schedule_file.read(path)
        try:
            schedule = cls(**fields)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        table = schedule.table
        for name, values in droop_columns(
            table["eta"].to_numpy(), table["alpha"].to_numpy(), schedule.base_mva
        ).items():
            table[name] = values
        return schedule

    def starting_at(self, start: Moment) -> "Schedule":
        """The same windows moved in time, to try them on another day."""
        if windows_of(self).timeless:
            return self
        first, moment = self.table["start"].iloc[0], parse_moment("start", start)
        target = moment if isinstance(moment, pd.Timestamp) and moment.tz else on_clock_of(first, moment)
        moved = {}
        for name in ("table", "history", "intervals"):
            moved[name] = frame = getattr(self, name).copy()
            for column in frame.columns.intersection(schedule_file.TIME_COLUMNS):
                frame[column] = target + (frame[column] - first)
        return replace(self, settings=copy.deepcopy({**self.settings, "in_sample": False}), **moved)

    def to_ieee1547(self, feeder: Feeder) -> pd.DataFrame:
        """IEEE 1547-2018 Volt/Var settings with this schedule's slope, deadband and response time.

        A row for each window and inverter: ``start``, ``sgen``, ``name``, ``v1_pu`` to ``v4_pu``,
        ``q1_pu`` to ``q4_pu`` (shares of the rating, positive when injected) and ``response_time_s``. A tuned
        schedule adds ``vref_pu``, which shifts all four voltages by its distance from 1.

        Raises
        ------
        InputError
            If a window does not fit the standard's ranges. It names the design option that helps.
        """
        return settings_table(self._curves(feeder), grid_of(feeder).inverters)

    def to_opendss(self, feeder: Feeder, *, lag: bool = False) -> dict[pd.Timestamp, str]:
        """OpenDSS commands that set up each window, by its start (NaT for a constant schedule).

        The circuit needs a PVSystem for each inverter, named as its sgen. Where that name is missing,
        shared or has more than ASCII letters, digits, ``_`` and ``-``, it is ``sgen_<id>``.

        Parameters
        ----------
        lag
            Adds the response time, for a time series with steps of seconds. Leave it off for a
            snapshot, in which OpenDSS would hold Q near zero.
        """
        return window_scripts(self._curves(feeder), grid_of(feeder), lag=checks.flag("lag", lag))

    def to_pandapower(self, net: Any, feeder: Feeder, *, times: Iterable[Moment] | None = None) -> Any:
        """Adds a controller to `net` that takes the inverters to this schedule's equilibrium, and returns it.

        It replaces an earlier one for any of the same sgens. ``sgen.p_mw`` stays the available power,
        and ``res_sgen`` holds what is delivered.

        Parameters
        ----------
        times
            Needed if there are several windows. Step k of `run_timeseries` is at ``times[k]``, and
            `run_control` is at the first, or at the last step that ran.
        """
        from vvc_fast.export.pandapower.attach import attach

        return attach(self._curves(feeder), net, feeder.inverters, grid_of(feeder), times)

    def _curves(self, feeder: Feeder) -> Curves:
        return windows_of(self).curves(grid_of(feeder).inverters, self.settings.get("response_time_s", math.inf))

    def _shown(self) -> pd.DataFrame:
        return self.table.filter(_SHOWN_IF_TUNED if "reference_pu" in self.table else _SHOWN)

    def __repr__(self) -> str:
        shown = self._shown().to_string(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"{headline(self)}\n{shown}"

    def _repr_html_(self) -> str:
        shown = self._shown().to_html(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"<p>{html.escape(headline(self))}</p>{shown}"


def windows_of(schedule: Schedule) -> Windows:
    """Checks the table anew, since users may edit it."""
    return Windows(schedule.table, schedule.base_mva, schedule.step_s, schedule.reference_rating_mva)


def failed_windows(schedule: Schedule) -> int:
    return int(windows_of(schedule).failed.sum())


def headline(schedule: Schedule) -> str:
    table, settings = schedule.table, schedule.settings
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    epsilon = f", epsilon {settings['epsilon']:g}" if "epsilon" in settings else ""
    sample = ", in-sample" if settings.get("in_sample") else ""
    return f"Schedule of {len(table)} window(s) on {schedule.base_mva:g} MVA{epsilon}{sample}: {counts}"
