"""The inside of a schedule, for the other packages: its windows, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import duration_ms, offset_ms, show
from vvc_fast.control.base import Run
from vvc_fast.control.schedule_file import BAND_COLUMNS
from vvc_fast.exceptions import InputError
from vvc_fast.export.curves import Curves
from vvc_fast.network.inverters import Inverters


@dataclass(frozen=True)
class Windows:
    table: pd.DataFrame
    base_mva: float
    step_s: float
    reference_rating_mva: float | None

    def __post_init__(self) -> None:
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
        if table.columns.isin(BAND_COLUMNS).any():
            self._check_bands()
        follows_on = (table["start"].to_numpy()[1:] == table["end"].to_numpy()[:-1]).all()
        if not self.timeless and not (follows_on and (table["start"] < table["end"]).all()):
            raise InputError("the windows of a schedule must follow one another without gaps")

    def _check_bands(self) -> None:
        if not set(BAND_COLUMNS) <= set(self.table) or self.reference_rating_mva is None:
            raise InputError(f"a tuned schedule needs {', '.join(BAND_COLUMNS)} and a reference_rating_mva")
        for window, leak in zip(self.table.itertuples(), self.leaks, strict=True):
            checks.number("reference_pu", window.reference_pu, at_least=0.5, at_most=1.5)
            checks.number("q_inject_pu", window.q_inject_pu, at_least=0, at_most=1)
            checks.number("q_absorb_pu", window.q_absorb_pu, at_least=0, at_most=1)
            checks.number("the leak (1 - eta) alpha of a tuned schedule", leak, above=0, at_most=1)

    @property
    def banded(self) -> bool:
        """Whether it has a reference voltage and limits on Q, which act before the lag."""
        return BAND_COLUMNS[0] in self.table

    @property
    def shares(self) -> Floats:
        """(windows, [inject, absorb]): the limits on Q as shares of the rating."""
        return np.asarray(self.table[list(BAND_COLUMNS[1:])].to_numpy(float))

    @property
    def steepness(self) -> Floats:
        """Of a banded schedule: one over the change of voltage that takes Q from zero to its limit."""
        slopes_pu, most = self.gains_mvar / self.leaks / (self.reference_rating_mva or 1), self.shares.max(axis=1)
        return np.asarray(np.divide(slopes_pu, most, out=np.zeros(len(most)), where=most > 0))

    @property
    def timeless(self) -> bool:
        return len(self.table) == 1 and bool(pd.isna(self.table["start"].iloc[0]))

    @property
    def failed(self) -> Bools:
        return np.asarray(self.table["status"].isin(["infeasible", "not_converged"]))

    @property
    def gains_mvar(self) -> Floats:
        return np.asarray(self.table["eta"].to_numpy(float) * self.base_mva)

    @property
    def leaks(self) -> Floats:
        return np.asarray((1 - self.table["eta"]) * self.table["alpha"], dtype=float)

    def weights(self, ratings_mva: Floats) -> Floats:
        """Each inverter's multiple of `eta`."""
        if self.reference_rating_mva is None:
            return np.ones(len(ratings_mva))
        return ratings_mva / self.reference_rating_mva

    def edges_ms(self, run: Run) -> Ints:
        """The bounds of the windows, from the start of the run."""
        if duration_ms("step_s", self.step_s) != run.step_ms:
            raise InputError(f"the schedule's gains are for a step of {self.step_s:g} s, not {run.step_ms / 1000:g} s")
        if self.timeless:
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

    def curves(self, inverters: Inverters, wanted_response_time_s: float) -> Curves:
        """Equation 19a is ``q <- q + leak (slope (1 - v) - q)`` with ``slope = eta / leak``: a droop behind a lag."""
        gains_mvar, leaks = self.gains_mvar, self.leaks
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.where(gains_mvar > 0, gains_mvar / leaks, 0.0)
            steps = np.where(leaks > 0, np.log(0.1) / np.log1p(-leaks.clip(max=1)), np.inf)
        limits_mvar = np.column_stack([inverters.q_max_mvar, -inverters.q_min_mvar])[None].repeat(len(slopes), axis=0)
        if self.banded:
            limits_mvar = np.minimum(limits_mvar, self.shares[:, None] * inverters.rating_mva[:, None])
            by_side = limits_mvar * self.steepness[:, None, None]
        else:
            by_side = np.outer(slopes, self.weights(inverters.rating_mva))[:, :, None].repeat(2, axis=2)
        return Curves(
            starts=pd.DatetimeIndex(self.table["start"]),
            end=self.table["end"].iloc[-1],
            slopes_mvar_per_pu=by_side,
            limits_mvar=limits_mvar,
            reference_pu=self.table["reference_pu"].to_numpy(float) if self.banded else None,
            weights=self.weights(inverters.rating_mva),
            deadband_pu=np.where(gains_mvar > 0, self.table["deadband_pu"].to_numpy(float), 0.0),
            # Rounded, so that a design for 1 s does not come out just under the standard's range.
            response_time_s=(steps * self.step_s).round(9),
            wanted_response_time_s=wanted_response_time_s,
            capabilities=inverters.capabilities,
        )
