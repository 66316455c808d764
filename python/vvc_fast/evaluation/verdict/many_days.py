"""The verdict on many days, from the confidence intervals of their rates."""

from collections.abc import Iterator, Mapping

import pandas as pd

from vvc_fast.common.clock import show
from vvc_fast.control.base import Control
from vvc_fast.control.findings import Designed
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.rates import rates_table
from vvc_fast.evaluation.verdict.model import Finding, Promise, Trial, Verdict, percent
from vvc_fast.evaluation.verdict.promise import judge, verdict_of
from vvc_fast.simulation.setup import Setup


def trial_of_days(
    setup: Setup,
    baselines: Mapping[str, Control],
    schedules: Mapping[str, Designed],
    result: MonteCarloResult,
    central_kvarh: float | None,
    dark_rates: pd.DataFrame,
) -> Trial:
    names = result.summary.index
    return Trial(
        setup=setup,
        baselines=baselines,
        schedules=schedules,
        summary=result.summary,
        inverters={name: result.inverters.loc[name] for name in names},
        loading={name: result.loading[result.loading["control"] == name] for name in names},
        regulators={name: result.regulators.loc[name] for name in names if len(result.regulators)},
        central_kvarh=central_kvarh,
        days=result.settings["days"],
        dark_rates=dark_rates,
    )


def findings_on_rates(
    trial: Trial, name: str, result: MonteCarloResult, *, recorded: bool = False
) -> Iterator[Finding]:
    """Recorded days are scarce, so there a bus that was never in breach needs only 1 / epsilon of them."""
    epsilon, days = trial.epsilons[name], result.table[result.table["control"] == name]
    diverged = int(days["diverged"].sum())
    lacking = int(days["worst_interval_breach_share"].isna().sum()) - diverged
    tables = [result.breach_rates, result.violation_rates] if lacking else [result.breach_rates]
    rates = pd.concat([table[table["control"] == name] for table in tables], ignore_index=True).dropna(subset="rate")
    if rates.empty:
        yield Finding("broken", "every day diverged", "The power flow diverged on every day.")
        return
    worst, text = rates.loc[rates["rate"].idxmax()], "No watched bus left the limits on any day."
    if worst["rate"] > 0:
        interval = f" ({percent(worst['low'])} to {percent(worst['high'])})" if pd.notna(worst["low"]) else ""
        text = (
            f"The highest rate of violation{' or tripped inverters' if days['trips'].any() else ''} is "
            f"{percent(worst['rate'])}{interval}, at {trial.grid.buses.label(worst['bus'])} in the interval from "
            f"{show(worst['start'])[11 * recorded :]}."
        )
    if (rates["low"] > epsilon).any():
        yield Finding("broken", "a rate above epsilon", text)
    elif worst["rate"] > epsilon:
        yield Finding("unclear", "a rate above epsilon that may be chance", text)
    elif not ((rates["high"] <= epsilon) | ((rates["rate"] == 0) & (recorded and len(days) * epsilon >= 1))).all():
        yield Finding("unclear", "these days keep it, but are too few to confirm it", text)
    else:
        yield Finding("held", "", text)
    if diverged:
        yield Finding("unclear", "diverged days", f"{diverged:,} day(s) diverged and are not counted.")
    if lacking:
        text = (
            f"{lacking:,} day(s) come from a checkpoint of an earlier release, which kept neither loading nor the "
            "time that inverters were tripped; delete the checkpoint to simulate them again."
        )
        yield Finding("unclear", "days that lack loading and tripped time", text)


def promises_of_days(trial: Trial, result: MonteCarloResult, *, recorded: bool = False) -> list[Promise]:
    rates = rates_table(result, with_trips=True).groupby(["control", "start"])["rate"].max()
    return [
        judge(trial, name, list(findings_on_rates(trial, name, result, recorded=recorded)), rates[name])
        for name in trial.epsilons
    ]


def of_monte_carlo(trial: Trial, result: MonteCarloResult, central_days: int) -> Verdict:
    promises = promises_of_days(trial, result)
    if result.settings["uncertainty"]["model"] == "hindsight":
        scope = ["This evaluation is in-sample: the days reshuffle the very rows that the design saw."]
    else:
        scope = ["This evaluation is out-of-sample: fresh days, which are as true as the study's uncertainty model."]
    if past_days := result.settings.get("past_days"):
        scope.append(
            f"The days replay {past_days} recorded ones, and the confidence intervals count those too: beyond a few "
            "times as many days, only a longer past narrows them."
        )
    if central_days:
        scope.append(f"The central optimum is the mean over {central_days} of the days.")
    return verdict_of(trial, promises, scope)
