"""One design's verdict: the finding on its voltages, joined by those on trips, overloads and windows."""

from collections.abc import Iterator

import pandas as pd

from vvc_fast.control.findings import findings, infeasible_remedy
from vvc_fast.control.protection import trips_inside_limits
from vvc_fast.evaluation.verdict.cost import cost_of
from vvc_fast.evaluation.verdict.darkness import reliance_on_the_dark
from vvc_fast.evaluation.verdict.model import Finding, Promise, State, Trial, Verdict, amount
from vvc_fast.evaluation.verdict.wear import hunting, wear
from vvc_fast.simulation.loading import overloads

_ORDER: tuple[State, ...] = ("held", "unclear", "broken")
_OPENINGS = {"held": "held", "unclear": "is in doubt", "broken": "did not hold"}
_NOTABLE_KWH = 0.05
_LEAST_NOTABLE_SHARE = 0.1


def _trips(trial: Trial, name: str, cold_start: bool) -> Iterator[Finding]:
    row, setup, grid = trial.summary.loc[name], trial.setup, trial.grid
    if not row["trips"] > 0 or setup.protection is None:
        return
    infeasible = (trial.schedules[name].table["status"] == "infeasible").any()
    if trips_inside_limits(setup.protection, grid, setup.limits_pu):
        remedy = "The protection trips inside the voltage limits: set the one that the inverters really have."
    elif infeasible:
        remedy = "Reactive power cannot hold the voltage under the protection's levels: try a tap."
    elif trial.schedules[name].settings.get("method") == "tuned" and not cold_start:
        remedy = (
            "Tuning allows max_trips a day under its model: lower that, or give it these weather and reading errors."
        )
    elif cold_start:
        remedy = "They began with the start from q = 0: set settled = true."
    else:
        remedy = "The voltage reached the protection's levels, which the equilibrium does not see: "
        remedy += "try the tuned design, and check the protection's settings."
    text = f"The inverters tripped {round(row['trips'], 2):,g} time(s){trial.per}"
    off_s = trial.inverters[name]["disconnected_s"]
    if off_s.max() > 0:
        sgen = grid.devices.kinds["sgen"].label(off_s.idxmax())
        text += f"; {sgen} was off longest, for {amount(off_s.max() / 60, 'min')}"
    yield Finding("held", f"{round(row['trips'], 2):,g} trip(s){trial.per}", f"{text}. {remedy}")


def _curtailment(trial: Trial, name: str) -> Iterator[Finding]:
    row = trial.summary.loc[name]
    if row["curtailed_kwh"] < max(_NOTABLE_KWH, _LEAST_NOTABLE_SHARE * row["losses_kwh"]):
        return
    text = f"{amount(row['curtailed_kwh'], 'kWh')} of PV energy were lost{trial.per}"
    if trial.schedules[name].settings.get("objective") == "reactive":
        yield Finding("held", "", f'{text}: objective = "energy" trades kvarh for less of that.')
    elif row["trips"] > 0:
        yield Finding("held", "", f"{text}, trips included.")
    elif trial.schedules[name].settings.get("objective") == "energy":
        yield Finding("held", "", f"{text} at the ratings: a tap lessens that.")
    elif trial.grid.inverters.uneven and trial.schedules[name].reference_rating_mva is None:
        yield Finding("held", "", f"{text} at the ratings: try scale_by_rating, since the inverters differ in size.")
    else:
        yield Finding("held", "", f"{text} at the ratings: a lower Q limit spreads the work, and a tap lessens it.")


def _overloads(trial: Trial, name: str, epsilon: float) -> Iterator[Finding]:
    loading = trial.loading[name]
    rare = trial.days is not None and trial.summary.at[name, "overloaded_days"] <= epsilon * trial.days
    days = (
        ""
        if trial.days is None
        else f" Overloads came on {trial.summary.at[name, 'overloaded_days']:,} of {trial.days:,} days."
    )
    over = loading[loading["loading_percent"] > 100]
    for element, clause in zip(over["element"], overloads(trial.grid, over), strict=True):
        before = trial.summary[f"max_{'line' if element == 'line' else 'trafo'}_loading_percent"].get("none")
        if before is not None and before > 100:
            remedy = f"It reaches {before:.1f} % without control too: only less power or a stronger network helps."
        else:
            remedy = "Reactive current adds to it: a tap lessens the need for that, and q_max_mvar limits it."
        yield Finding(
            "unclear" if rare else "broken", "an overload", f"{clause[0].upper()}{clause[1:]}.{days} {remedy}"
        )


def _windows(trial: Trial, name: str) -> Iterator[Finding]:
    schedule = trial.schedules[name]
    if len(infeasible := schedule.table[schedule.table["status"] == "infeasible"]):
        remedy = infeasible_remedy(schedule, trial.grid, infeasible["binding_limit"].iloc[0])
        text = f"In {len(infeasible)} of {len(schedule.table)} window(s) no gains keep the promise: {remedy}."
        # Many days can show that the promise holds all the same; one cannot.
        yield Finding("held" if trial.days else "unclear", f"{len(infeasible)} infeasible window(s)", text)


def judge(trial: Trial, name: str, voltage: list[Finding], rates: pd.Series, *, cold_start: bool = False) -> Promise:
    """`rates` has the worst share of time in breach of each interval."""
    epsilon = trial.epsilons[name]
    found = [
        *voltage,
        *_trips(trial, name, cold_start),
        *_curtailment(trial, name),
        *_overloads(trial, name, epsilon),
        *_windows(trial, name),
        *wear(trial, name),
        *reliance_on_the_dark(trial, name, rates),
    ]
    state = max((finding.state for finding in found), key=_ORDER.index)
    clauses = ", ".join(dict.fromkeys(finding.clause for finding in found if finding.clause))
    kept = all(finding.state == "held" for finding in voltage)
    joint = ", with" if state == "held" else ", though the voltage was kept:" if kept else ":"
    if state == "broken" and not kept and all(finding.state != "broken" for finding in voltage):
        causes = ", ".join(dict.fromkeys(finding.clause for finding in found[len(voltage) :] if finding.clause))
        clauses = f"{causes}. As to the voltage: {', '.join(finding.clause for finding in voltage if finding.clause)}"
    headline = f"The promise of {100 * epsilon:g} % {_OPENINGS[state]}{f'{joint} {clauses}' if clauses else ''}."
    return Promise(name, state, headline, [finding.text for finding in found], cost_of(trial, name))


def verdict_of(trial: Trial, promises: list[Promise], scope: list[str]) -> Verdict:
    attention = [f"{name}: {clause}." for name, one in trial.schedules.items() for clause in findings(one, trial.grid)]
    attention += [
        f"{name}: {clause}."
        for name in trial.baselines
        if name in trial.regulators and (clause := hunting(trial, name))
    ]
    if trial.central_kvarh is not None and len(trial.grid.regulators):
        scope = [*scope, "The central optimum has the regulators where they rest without control, so it is no bound."]
    if any(schedule.settings.get("joint") for schedule in trial.schedules.values()):
        scope = [
            *scope,
            "These figures are for single buses; a joint design's rate for all together is in its windows.",
        ]
    return Verdict(promises, attention, scope, trial.central_kvarh)
