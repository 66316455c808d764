"""A schedule: what the inverters are set to, window by window, with what its design found."""

import copy
import html
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arrays import Bools
from vvc_fast.common.clock import Moment, duration_ms, on_clock_of, parse_moment
from vvc_fast.common.storage import PathLike
from vvc_fast.control import schedule_file
from vvc_fast.control.base import STEP_S, Control
from vvc_fast.control.edits import mark_edits
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.schedule_table import CURVE_COLUMNS, VOLT_WATT_COLUMNS, TableReader, droop_columns
from vvc_fast.control.windows import Windows
from vvc_fast.exceptions import InputError, counted

_SHOWN_OF_GAINS = ("eta", "alpha", "deadband_pu", "droop_kvar_per_pu", "violation_rate", "curtailed_kw")
_SHOWN_OF_CURVES = (*CURVE_COLUMNS, "inject_ramp_pu", *VOLT_WATT_COLUMNS, "violation_rate", "trips")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schedule(Exportable):
    """A Volt/Var curve, or gains for the paper's equation 19, for each window of time.

    It comes from `tune_gains`, `design_gains`, `Schedule.constant` or `Schedule.load`.

    Parameters
    ----------
    table
        A row a window: ``start``, ``end``, ``status``, the setting, and what the design found. The paper's law is set
        by ``eta``, ``alpha`` and ``deadband_pu``. A tuned curve is set by ``reference_pu``, ``deadband_pu``,
        ``ramp_pu``, ``q_inject_pu``, ``q_absorb_pu`` and ``response_time_s``, and its Volt/Watt by ``volt_watt_v1_pu``,
        ``volt_watt_v2_pu``, ``volt_watt_p1_pu``, ``volt_watt_p2_pu`` and ``volt_watt_response_time_s``. An edit of
        these changes what is simulated and exported; the window's status becomes "edited", and it loses its rate.
        Columns that follow from them, such as ``droop_kvar_per_pu``, catch up at the next use.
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

    Examples
    --------
    >>> import vvc_fast as vvc
    >>> schedule = vvc.Schedule.constant(eta=0.2, alpha=0.05, base_mva=0.1)
    >>> schedule.table["droop_kvar_per_pu"].round().item()
    500.0
    """

    table: pd.DataFrame
    base_mva: float
    step_s: float = STEP_S
    reference_rating_mva: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __post_init__(self) -> None:
        # `dataclasses.replace` hands on the same table, and the other schedule's must not change with this one's.
        table = checks.instance("table", self.table, pd.DataFrame, "a DataFrame")
        object.__setattr__(self, "table", table.copy())
        windows_of(self)
        if self.table.equals(table):
            table.attrs = self.table.attrs
            object.__setattr__(self, "table", table)

    @classmethod
    def constant(
        cls, *, eta: float, alpha: float, base_mva: float, deadband: float = 0.0, step_s: float = STEP_S
    ) -> "Schedule":
        """The same gains at all times.

        Parameters
        ----------
        eta, alpha, base_mva
            The gains of the paper's equation 19; `eta` is per unit on `base_mva`.
        deadband
            There is no response this close to 1 pu.
        step_s
            The controller's step, which the gains are for.

        Returns
        -------
        Schedule
        """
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
        """Writes the schedule as JSON.

        Parameters
        ----------
        path
            A file that is there is replaced, whole or not at all.
        """
        schedule_file.write(path, vars(self), has_curves=windows_of(self).has_curves)

    @classmethod
    def load(cls, path: PathLike) -> "Schedule":
        """Reads what `save` wrote, in this or any earlier release.

        Parameters
        ----------
        path
            The JSON file.

        Returns
        -------
        Schedule
        """
        fields = schedule_file.read(path)
        try:
            return cls(**fields)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def starting_at(self, start: Moment) -> "Schedule":
        """The same windows moved in time, to try them on another day.

        Parameters
        ----------
        start
            When the first window begins.

        Returns
        -------
        Schedule
            A new one, or this one if it holds at all times.
        """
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

    def _shown(self) -> pd.DataFrame:
        setting = _SHOWN_OF_CURVES if windows_of(self).has_curves else _SHOWN_OF_GAINS
        return self.table.filter(["start", "status", *setting])

    def __repr__(self) -> str:
        shown = self._shown().to_string(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"{headline(self)}\n{shown}"

    def _repr_html_(self) -> str:
        shown = self._shown().to_html(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"<p>{html.escape(headline(self))}</p>{shown}"


def windows_of(control: Control) -> Windows:
    """A schedule's table is read anew each time, since users may edit it."""
    if not isinstance(control, Schedule):
        return Windows([control], pd.DatetimeIndex([pd.NaT]))
    checks.number("base_mva", control.base_mva, above=0)
    duration_ms("step_s", control.step_s)
    if control.reference_rating_mva is not None:
        checks.number("reference_rating_mva", control.reference_rating_mva, above=0)
    table = control.table
    settings = TableReader(table, control.base_mva, control.step_s, control.reference_rating_mva).settings()
    mark_edits(table, settings)
    windows = Windows(settings, pd.DatetimeIndex(table["start"]), table["end"].iloc[-1], control.step_s)
    follows_on = (table["start"].to_numpy()[1:] == table["end"].to_numpy()[:-1]).all()
    if not windows.timeless and not (follows_on and (table["start"] < table["end"]).all()):
        raise InputError("the windows of a schedule must follow one another without gaps")
    return windows


def has_failed(schedule: Schedule) -> Bools:
    return np.asarray(schedule.table["status"].isin(["infeasible", "not_converged"]))


def failed_windows(schedule: Schedule) -> int:
    return int(has_failed(schedule).sum())


def headline(schedule: Schedule) -> str:
    windows_of(schedule)  # An edit shows in the status.
    table, settings = schedule.table, schedule.settings
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    epsilon = f", epsilon {settings['epsilon']:g}" if "epsilon" in settings else ""
    sample = ", in-sample" if settings.get("in_sample") else ""
    return f"Schedule of {counted('window', len(table))} on {schedule.base_mva:g} MVA{epsilon}{sample}: {counts}"
