"""The answer of `recommend`."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from vvc_fast.control.baselines import VoltVarCurve


@dataclass(frozen=True, kw_only=True, repr=False)
class Recommendation:
    """The one setting to order, and its proof.

    The controls are named "none", "grid_code" for the code's default, "recommended" if that is another, and as the
    baselines were. Lost energy is curtailment plus the losses beyond those without control.

    Attributes
    ----------
    setting
        In the feeder's own per unit; `to_files` exports it. None if no setting keeps the upper limit.
    decision
        "new_setting", "keep_default" or "no_setting".
    state
        "held" if it met the criterion in every test, "broken" if it did not, and "unclear" if it did but something in
        `findings` leaves a doubt, such as a season that the profiles lack.
    findings
        What binds, the change of the source voltage that would do, overloads and gaps in the data; the gravest first.
        Each has a "kind", a "state", a "cause" and its figures.
    saved_mwh_per_year
        The default's lost energy less the setting's, scaled to 365 days. NaN without a setting.
    margin_pu
        The setting still meets the criterion if all voltages without control are this much higher.
    summary, held_out
        Controls by metrics, over all weeks and over those that the search did not see. Energies are means of a day.
        Voltages and ``worst_customer_share`` are those that `installation_share` of the installations do not exceed.
    weeks
        A row for each control and week, with the same metrics.
    inverters
        A row for each control and inverter, with what it curtails over all weeks.
    closed_loop
        A row for each day that confirmed the setting, with why it was chosen, its trips and its highest voltages.
    """

    setting: VoltVarCurve | None
    decision: Literal["new_setting", "keep_default", "no_setting"]
    state: Literal["held", "unclear", "broken"]
    findings: list[dict[str, Any]]
    saved_mwh_per_year: float
    margin_pu: float
    summary: pd.DataFrame
    held_out: pd.DataFrame
    weeks: pd.DataFrame
    inverters: pd.DataFrame
    closed_loop: pd.DataFrame

    def __repr__(self) -> str:
        kinds = ", ".join(dict.fromkeys(finding["kind"] for finding in self.findings))
        saving = f", saves {self.saved_mwh_per_year:.3g} MWh a year" * (self.decision == "new_setting")
        return f"Recommendation: {self.decision}, {self.state}{saving}" + f"; findings: {kinds}" * bool(kinds)
