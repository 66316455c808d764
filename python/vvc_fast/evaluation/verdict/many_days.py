"""The verdict on many days, from the confidence bounds on their violation rates."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from vvc_fast.common.clock import show
from vvc_fast.evaluation import states
from vvc_fast.evaluation.backtest.result import BacktestResult
from vvc_fast.evaluation.bounds import SPAN_DAYS
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.rates import rates_table
from vvc_fast.evaluation.verdict.by_installation import installations_of, worst_customer
from vvc_fast.evaluation.verdict.by_week import weekly_voltage
from vvc_fast.evaluation.verdict.judge import judge, verdict_of
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Judgement, Verdict, worst_state
from vvc_fast.simulation.criteria import Criterion


def _worst_span(result: MonteCarloResult, name: str, epsilon: float) -> Iterator[Finding]:
    bounds = result.bounds.loc[name]
    if pd.isna(bounds.get("span_rate")):
        return
    dates = result.table.groupby("day")["date"].first()
    first, last = (dates[int(bounds[f"span_{end}_day"])] for end in ("first", "last"))
    facts = {"days": SPAN_DAYS, "first": first, "last": last, "rate": bounds["span_rate"], "element": "bus"}
    facts |= {"index": bounds["span_bus"], "start": show(bounds["span_start"]).partition(" ")[2]}
    yield Finding("worst_span", *states.of_worst_span(bounds, epsilon), **facts)


def _voltage(result: MonteCarloResult, name: str, epsilon: float) -> Iterator[Finding]:
    days, recorded = result.table[result.table["control"] == name], isinstance(result, BacktestResult)
    diverged = int(days["diverged"].sum())
    # Days from a checkpoint of the first release lack the tripped time, so they count only in `violation_rates`.
    incomplete = int(days["worst_interval_breach_share"].isna().sum()) - diverged
    tables = [result.breach_rates, result.violation_rates] if incomplete else [result.breach_rates]
    rates = pd.concat([table[table["control"] == name] for table in tables], ignore_index=True).dropna(subset="rate")
    if rates.empty:
        yield Finding("all_days_diverged", "broken")
        return
    worst, bounds = rates.loc[rates["rate"].idxmax()], result.bounds.loc[name]
    (state, cause), spans = states.of_rate(bounds, epsilon), list(_worst_span(result, name, epsilon))
    if cause == "too_few_days" and worst_state(spans) != "held":
        cause = None  # More days like these would not clear the worst span.
    facts = {"days": int(bounds["distinct_days"]), "rate_high": bounds["rate_high"], "epsilon": epsilon}
    # Where the days settle nothing anyway, a second bound would only add a number.
    in_spells = bounds["rate_high_in_spells"]
    facts["rate_high_in_spells"] = in_spells if state == "held" and in_spells > epsilon else None
    facts["days_needed"] = int(bounds["days_needed"]) if cause == "too_few_days" and bounds["days_needed"] > 0 else None
    if worst["rate"] > 0:
        start = show(worst["start"]).partition(" ")[2] if recorded else worst["start"]
        facts |= {"element": "bus", "index": worst["bus"], "start": start, "tripped": days["trips"].any()}
        yield Finding("violation_rate", state, cause, **worst[["rate", "low", "high"]], **facts)
    else:
        yield Finding("no_violation", state, cause, **facts)
    yield from spans
    if diverged:
        yield Finding("diverged_days", "unclear", days=diverged)
    if incomplete:
        yield Finding("incomplete_days", "unclear", days=incomplete)


def _weekly_voltage(evidence: Evidence, criterion: Criterion, result: MonteCarloResult, name: str) -> Iterator[Finding]:
    days = result.table[result.table["control"] == name]
    if days["diverged"].all():
        yield Finding("all_days_diverged", "broken")
        return
    distinct_days = result.bounds.loc[name]["distinct_days"]
    if "past_days" not in result.settings:
        distinct_days *= max(evidence.setup.run.duration_ms / states.DAY_MS, 1)
    yield from weekly_voltage(evidence, criterion, name, distinct_days)
    if diverged := int(days["diverged"].sum()):
        yield Finding("diverged_days", "unclear", days=diverged)
    if without_means := int(days["vm_max_10min_pu"].isna().sum()) - diverged:
        yield Finding("days_without_means", "unclear", days=without_means)


def verdict_on_days(evidence: Evidence, result: MonteCarloResult, scope: list[Finding]) -> Verdict:
    rates = rates_table(result, with_trips=True).groupby(["control", "start"])["rate"].max()

    def judge_one(name: str) -> Judgement:
        if criterion := evidence.setup.criterion:
            voltage = _weekly_voltage(evidence, criterion, result, name)
        else:
            voltage = _voltage(result, name, evidence.epsilons[name])
        found = [*voltage, *installations_of(evidence, result, name)]
        judgement = judge(evidence, name, found, rates[name], trips_low=result.bounds.loc[name]["trips_low"])
        if result.installations.empty:
            return judgement
        # Pooled over installations the burden seems to rotate, so it would name the wrong share.
        cost = [finding for finding in judgement.cost if finding.kind != "most_curtailed"]
        return replace(judgement, cost=[*cost, *worst_customer(result, name)])

    return verdict_of(evidence, judge_one, scope)


def of_monte_carlo(evidence: Evidence, result: MonteCarloResult, central_days: int) -> Verdict:
    model = result.settings["uncertainty"]
    if past_days := result.settings.get("past_days"):
        seen = (one.settings.get("uncertainty", {}).get("past") == model["past"] for one in evidence.schedules.values())
        scope = [Finding("replayed_days", days=past_days, in_sample=any(seen))]
    else:
        scope = [Finding("reshuffled_days" if model["model"] == "hindsight" else "random_days")]
    if evidence.setup.criterion:
        scope.append(Finding("weeks_of_random_days"))
    if central_days:
        scope.append(Finding("central_days", days=central_days))
    return verdict_on_days(evidence, result, scope)
