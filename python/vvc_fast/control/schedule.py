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
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import Moment, duration_ms, offset_ms, on_clock_of, parse_moment, show, warn_of_mixed_zones
from vvc_fast.common.storage import PathLike
from vvc_fast.control import schedule_file
from vvc_fast.control.base import STEP_S, Control, Run
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder

_SHOWN = ["start", "status", "eta", "alpha", "deadband_pu", "droop_kvar_per_pu", "violation_rate", "curtailed_kw"]


def droop_columns(eta: Floats, alpha: Floats, base_mva: float) -> dict[str, Floats]:
    """sigma, and the slope of the curve that the controller settles on."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.where(eta > 0, alpha * (1 - eta) / eta, np.inf)
        return {"sigma": sigma, "droop_kvar_per_pu": 1000 * base_mva / sigma}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schedule(Control):
    """Gains for equation 19, from `design_gains`, `Schedule.constant` or `Schedule.load`.

    Attributes
    ----------
    table
        A row a window: ``start``, ``end``, ``eta``, ``alpha``, ``deadband_pu``,
        ``droop_kvar_per_pu``, ``status`` and what the design found.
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
        self._check()

    def _check(self) -> None:
        checks.number("base_mva", self.base_mva, above=0)
        duration_ms("step_s", self.step_s)
        if self.reference_rating_mva is not None:
            checks.number("reference_rating_mva", self.reference_rating_mva, above=0)
        table = checks.instance("table", self.table, pd.DataFrame, "a DataFrame")
        if table.empty or not {"start", "end", "eta", "alpha", "deadband_pu", "status"} <= set(table):
            raise InputError("a schedule needs a window with start, end, eta, alpha, deadband_pu and status")
        for window in table.itertuples():
            checks.number("eta", window.eta, at_least=0, at_most=1)
            checks.number("alpha", window.alpha, at_least=0)
            checks.number("deadband_pu", window.deadband_pu, at_least=0, at_most=0.5)
        follows_on = (table["start"].to_numpy()[1:] == table["end"].to_numpy()[:-1]).all()
        if not self._timeless and not (follows_on and (table["start"] < table["end"]).all()):
            raise InputError("the windows of a schedule must follow one another without gaps")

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
        if self._timeless:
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
        ``q1_pu`` to ``q4_pu`` (shares of the rating, positive when injected) and ``response_time_s``.

        Raises
        ------
        InputError
            If a window does not fit the standard's ranges. It names the design option that helps.
        """
        from vvc_fast.control.ieee1547 import settings_table

        return settings_table(self, feeder)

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
        from vvc_fast.control.opendss import window_scripts

        return window_scripts(self, feeder, lag=lag)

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
        from vvc_fast.control.pandapower_controller import attach

        return attach(self, net, feeder, times)

    @property
    def _timeless(self) -> bool:
        return len(self.table) == 1 and bool(pd.isna(self.table["start"].iloc[0]))

    @property
    def _failed_windows(self) -> int:
        return int(self.table["status"].isin(["infeasible", "not_converged"]).sum())

    @property
    def _leaks(self) -> Floats:
        return np.asarray((1 - self.table["eta"]) * self.table["alpha"], dtype=float)

    def _weights(self, ratings_mva: Floats) -> Floats:
        """Each inverter's multiple of `eta`."""
        if self.reference_rating_mva is None:
            return np.ones(len(ratings_mva))
        return ratings_mva / self.reference_rating_mva

    def _edges_ms(self, run: Run) -> Ints:
        """The bounds of the windows, from the start of the run."""
        self._check()
        if duration_ms("step_s", self.step_s) != run.step_ms:
            raise InputError(f"the schedule's gains are for a step of {self.step_s:g} s, not {run.step_ms / 1000:g} s")
        if self._timeless:
            return np.array([0, run.duration_ms])
        first, last = self.table["start"].iloc[0], self.table["end"].iloc[-1]
        elapsed_ms = (pd.DatetimeIndex([*self.table["start"], last]) - first) // pd.Timedelta(1, "ms")
        edges = offset_ms(run.start, first) + elapsed_ms.to_numpy(np.int64)
        if edges[0] > 0 or edges[-1] < run.duration_ms:
            raise InputError(
                f"the schedule runs from {show(first)} to {show(last)} and does not cover the profiles, "
                f"{show(run.start)} to {show(run.start + pd.Timedelta(run.duration_ms, 'ms'))}; "
                "move it with Schedule.starting_at or cut them with Profiles.between"
            )
        return np.asarray(edges)

    def _law(self, run: Run) -> Any:
        if not self._timeless:
            warn_of_mixed_zones({"the schedule": self.table["start"].iloc[0], "the profiles": run.start})
        starts_ms = self._edges_ms(run)[:-1].clip(min=0)
        gains_mvar = self.table["eta"].to_numpy(float) * self.base_mva
        rating_mva = self.reference_rating_mva
        windows = [
            {
                "first_step": math.ceil(start_ms / run.step_ms),
                "eta": 0.0 if rating_mva else gain / run.grid.stages[0].base_mva,
                "eta_per_rating": gain / rating_mva if rating_mva else 0.0,
                "leak": leak,
                "deadband": float(deadband),
            }
            for start_ms, gain, leak, deadband in zip(
                starts_ms.tolist(),
                gains_mvar.tolist(),
                self._leaks.tolist(),
                self.table["deadband_pu"],
                strict=True,
            )
        ]
        return {"incremental": windows}

    def _loops(self, run: Run) -> list[tuple[float, float]]:
        edges, weights = self._edges_ms(run), self._weights(run.grid.inverters.rating_mva)
        loops: list[tuple[float, float]] = []
        for start_ms, end_ms, stage in run.stages:
            largest = stage.reactance.largest_eigenvalue(weights) * self.base_mva
            during = (edges[:-1] < end_ms) & (edges[1:] > start_ms)
            loops += zip(self._leaks[during], self.table["eta"].to_numpy()[during] * largest, strict=True)
        return loops

    def _headline(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.table["status"].value_counts().items())
        epsilon = f", epsilon {self.settings['epsilon']:g}" if "epsilon" in self.settings else ""
        sample = ", in-sample" if self.settings.get("in_sample") else ""
        return f"Schedule of {len(self.table)} window(s) on {self.base_mva:g} MVA{epsilon}{sample}: {counts}"

    def __repr__(self) -> str:
        shown = self.table.filter(_SHOWN).to_string(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"{self._headline()}\n{shown}"

    def _repr_html_(self) -> str:
        shown = self.table.filter(_SHOWN).to_html(index=False, max_rows=30, float_format="{:.4g}".format)
        return f"<p>{html.escape(self._headline())}</p>{shown}"
