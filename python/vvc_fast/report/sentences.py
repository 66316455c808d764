"""Puts findings into words, for the terminal, the report and summary.json.

The templates are format strings over a finding's facts, and also over ``{place}`` (the label of its element),
``{per}`` (" a day" over many days) and ``{remedy}`` (that of its cause). `_FORMS` has the formats that they add to
those of `words.fill`.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from vvc_fast.common.clock import show
from vvc_fast.control.findings import findings, infeasible_remedy
from vvc_fast.evaluation.verdict.model import Evidence, Finding, Judgement, Verdict, worst_state
from vvc_fast.exceptions import counted, name_some
from vvc_fast.report.words import amount, fill
from vvc_fast.simulation.loading import label_of

_WEEK = (
    "{place} in {start:?the week from {start:time}}{week:?week {week}}: its {limit:extreme} ten-minute mean is "
    "{vm_pu:.4f} pu{vm_volts:? ({vm_volts:.1f} V)}, against a limit of {limit_pu:.4f} pu"
    "{limit_volts:? ({limit_volts:.1f} V)}{share_allowed:?; {share_outside:percent} of its means are beyond that, and "
    "{share_allowed:round_percent} may be}"
)
_BOUND = (
    "{rate_high:?; with 95 % confidence the true rate is at most {rate_high:percent}, from {days:distinct day}}"
    "{rate_high_in_spells:?, or {rate_high_in_spells:percent} if violations come in spells of up to a week}"
    "{days_needed:?, and it takes {days_needed:,} like these to confirm {epsilon:round_percent}}."
)
SENTENCES = {
    # Criteria, as the subject of the headline
    "chance_constraint": "The violation limit of {epsilon:round_percent}",
    "standard": "{title}{own_limits:?, with the study's own limits,}",
    # Voltage
    "closest_week": "Closest to failing is " + _WEEK + "{failing_share_high:?; with 95 % confidence at most "
    "{failing_share_high:percent} of such weeks fail, from {distinct_weeks:distinct week}}.",
    "worst_week": "The worst is " + _WEEK + ".",
    "days_without_means": "{days:day} came from a checkpoint of an earlier release, which kept no ten-minute means, "
    "and cannot be judged; delete the checkpoint to simulate again.",
    "no_violation": "No watched bus left the limits" + _BOUND,
    "violation_share": "At worst, {place} was out of limits{tripped:? or had an inverter tripped} for {share:percent} "
    "of the interval from {start:time}{cause:?; {intervals_over} of {intervals} intervals exceeded epsilon{remedy}}.",
    "violation_rate": "The highest rate of violation{tripped:? or tripped inverters} is {rate:percent}, at {place} "
    "in the interval from {start:time}" + _BOUND,
    "worst_span": "In the worst {days} days, {first} to {last}, the rate is {rate:percent}, at {place} in the interval "
    "from {start:time}{remedy}.",
    "pooled_errors": "These are means over measurement errors drawn anew each day; a real inverter keeps its error, "
    "so one installation may break the limit or cost a customer more, which the option installations tests.",
    "installations": "On these days it was kept in {kept:,} of {installations:installation}, a share of at least "
    "{share_low:percent} with 95 % confidence, and {required_share:round_percent} is required{remedy}.",
    "all_days_diverged": "The power flow diverged on every day.",
    "diverged_days": "The power flow diverged on {days:day}, which the figures leave out.",
    "incomplete_days": "{days:day} came from a checkpoint of an earlier release, which kept neither loading nor the "
    "time that inverters were tripped; delete the checkpoint to simulate again.",
    # Operation
    "oscillation": "It is steep enough to oscillate, which ten-minute means do not show: lower its slope, or lengthen "
    "its response time.",
    "trips": "The inverters tripped {trips:time_count}{per}{over_limit:?, against a limit of {max_trips:g} a "
    "day}{index:?, and {place} was off longest, for {disconnected_s:minutes}}; {remedy}.",
    "curtailment": "{curtailed_kwh:kWh} of PV energy were lost{per}{remedy}",
    "overload": "{place} is overloaded, at up to {loading_percent:.1f} % on {time:time}{overloaded_days:?, and "
    "overloads came on {overloaded_days:,} of {all_days:day}}; {remedy}.",
    "infeasible_windows": "In {infeasible} of {windows:window} no gains keep the violation limit: {remedy}.",
    "tuned_claim": "It was tuned to keep the violation limit{installation_share:? in "
    "{installation_share:round_percent} of installations}, with a confidence of {confidence:.3g} in its weakest "
    "window{margin_pu:?; that rests on a margin of up to {margin_pu:.2g} pu for worse weather, and assumes "
    "independent days whose worst voltages thin out exponentially or faster}.",
    "hunting": "{regulator} hunts{regulators:others}: {hunting_operations:count} of its "
    "{operations:count} operations{per} soon undo the one before; widen its band or lengthen its delay.",
    "operations": "It causes {operations:count} {metric:noun}s{per}, and no control {no_control_operations:count}.",
    "more_operations": "It causes {operations:count} {metric:noun}s{per}, against {no_control_operations:count} with "
    "no control, and {regulator} has {rise:count} more; a wider band, or line compensation with less reactance, "
    "reacts less to the inverters.",
    "night_time_q": "It relies on reactive power at night or in weak sun, in {intervals:interval}, which IEEE 1547 "
    "does not ask for below {no_q_below_pu:round_percent} of the rated power and only in part up to "
    "{full_q_from_pu:round_percent}; without it {place} would be out of limits for about {rate:percent} of the "
    "interval from {start:time} or more, so check your inverters or set a grid_code.",
    # Cost
    "reactive_energy": "It used {kvarh:kvarh}{per}{baseline:?, {share_of_baseline:whole_percent} of {baseline:curve}'s "
    "{baseline_kvarh:kvarh}}{central_kvarh:?; the central optimum needs {central_kvarh:kvarh}}.",
    "lost_energy": "It lost {kwh:kWh}{per} ({losses_kwh:kWh} in the network, {curtailed_kwh:kWh} curtailed)"
    "{no_control_kwh:?, against {no_control_kwh:kWh} with no control}.",
    "most_curtailed": "Most curtailment falls on {place}: {curtailed_kwh:kWh}, or {share:whole_percent}.",
    "most_reactive": "Most reactive energy falls on {place}: {reactive_energy_kvarh:kvarh}, or {share:whole_percent}.",
    "worst_customer": "Within an installation the worst customer loses {median_kwh:kWh} a day in the median, and "
    "{max_kwh:kWh} in the worst, at {place}.",
    # Scope
    "quasi_static": "This evaluation is quasi-static, a steady state every {step_s:,g} s: it sees neither "
    "oscillation nor trips at cloud edges, nor the energy that a trip loses, so confirm the hardest days with mode = "
    '"dynamic".',
    "short_week": "The criterion is for whole weeks, and here {hours:.3g} h are judged as one week: the shares that it "
    "allows are taken of that time, and a whole week may hold higher or lower voltages.",
    "weeks_of_random_days": "A week is made of independent days, so it has no spell of weather.",
    "in_sample": "This evaluation is in-sample: the design saw the very profiles that were simulated.",
    "out_of_sample": "This evaluation is out-of-sample: the design did not see the simulated rows.",
    "no_forecast": "The study has no separate forecast, so a design from it knows each interval's true mean.",
    "one_day": "Epsilon is a probability over many days, so one run neither confirms it nor, unless far above it, "
    "refutes it; montecarlo and backtest test it.",
    "one_installation": "The run has one draw of the measurement errors, and other installations have others; "
    "montecarlo and backtest test them with the option installations.",
    "random_days": "This evaluation is out-of-sample, on independent days from the study's uncertainty model, from "
    "which real weather may differ.",
    "reshuffled_days": "This evaluation is in-sample: the days reshuffle the very rows that the design saw.",
    "replayed_days": "{in_sample:?This evaluation is in-sample, since the design learned from the same past; }the "
    "days replay {days:recorded day}, and the bounds count only those, as if their violations came in one spell.",
    "recorded_days": "This evaluation is out-of-sample: {days:recorded day}, {first} to {last}, each designed from "
    "the {history:day} before {renew:renewal}; weather that they lack, and longer spells than they show, are not "
    "tested.",
    "skipped_days": "Skipped for gaps: {dates:list}.",
    "windows_or_fixed": "A curve for each window is {fixed_suffices:?not }worth it here over the best fixed curve: "
    "{control} costs {cost:{unit}} a day, with a worst rate of {rate:percent} and {trips:.2g} trips, and {fixed}, set "
    "once from the first history, {fixed_cost:{unit}}, {fixed_rate:percent} and {fixed_trips:.2g}.",
    "central_infeasible": "For {share:percent} of the time not even central control keeps the limits.",
    "central_days": "The central optimum is the mean over {days} of the days.",
    "central_with_fixed_taps": "The central optimum has the regulators in their steady state without control, so it "
    "is no bound.",
    "single_buses": "These figures are for single buses; a joint design's rate for all together is in its windows.",
    "remark": "{text}",
}
# What a finding adds to the headline, by its kind or else by its cause. Others add nothing.
CLAUSES = {
    "beyond_chance": "more time in violation than chance explains",
    "within_chance": "over epsilon on this day",
    "above_epsilon": "a rate above epsilon",
    "perhaps_above_epsilon": "a rate above epsilon that may be chance",
    "too_few_days": "these days keep it, but are too few to confirm it",
    "span_above_epsilon": "a rate of {rate:percent} in its worst {days} days",
    "span_perhaps_above_epsilon": "a rate of {rate:percent} in its worst {days} days",
    "installations_fail": "it was kept in only {kept:,} of {installations:installation}",
    "too_few_installations": "too few installations to confirm it",
    "unconfirmed_installations": "too few days to confirm it in each installation",
    "worst_week": "it fails in {failed_weeks:,} of {weeks:week}",
    "days_without_means": "days that lack ten-minute means",
    "all_days_diverged": "every day diverged",
    "diverged_days": "diverged days",
    "incomplete_days": "days that lack loading and tripped time",
    "trips": "{trips:trips}{per}",
    "oscillation": "a risk of oscillation",
    "overload": "an overload",
    "infeasible_windows": "{infeasible:infeasible window}",
    "hunting": "hunting",
    "more_operations": "more {metric:noun}s than with no control",
    "night_time_q": "a reliance on night-time reactive power",
}
REMEDIES = {
    "span_within_chance": ", which the worst of so many spans may have by chance",
    "too_few_installations": "{installations_needed:?; it takes at least {installations_needed:,} installations to "
    "confirm that}",
    "unconfirmed_installations": "; the days are enough to confirm the limit in {confirmed:,} of them",
    "installations_fail": "; tune for these measurement errors, or for a larger share",
    "within_chance": ", which one day may do by chance",
    "protection_inside_limits": "the protection trips inside the voltage limits, so set the one that the inverters "
    "really have",
    "infeasible": "reactive power cannot hold the voltage under the protection's levels, so try a tap",
    "cold_start": "the trips began with the start from q = 0, so set settled = true",
    "allowed_by_tuning": "tuning allows max_trips a day under its model, so lower that, or give it this weather and "
    "these measurement errors",
    "steady_state": "even the steady voltage passes the protection's levels",
    "transients": "the paper's method does not see such peaks, so try the tuned design and check the protection's "
    "settings",
    "baseline_trips": "this setting lets the voltage reach the protection's levels",
    "baseline_curtails": ".",
    "reactive_objective": ': objective = "energy" trades kvarh for less of that.',
    "tripped": ", trips included.",
    "ratings": " at the ratings: a tap lessens that.",
    "uneven_ratings": " at the ratings: try scale_by_rating, since the inverters differ in size.",
    "q_limit": " at the ratings: a lower Q limit spreads the work, and a tap lessens it.",
    "without_control_too": "it reaches {no_control_percent:.1f} % without control too, so only less power or a "
    "stronger network helps",
    "reactive_current": "reactive current adds to it, which a tap lessens and q_max_mvar limits",
}
_STATES = {"held": "held", "unclear": "is in doubt", "broken": "did not hold"}


def percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def count(operations: float) -> str:
    return f"{round(operations, 1):,g}"


_NOUNS = (
    "day", "week", "window", "interval", "distinct day", "distinct week", "recorded day", "installation",
    "infeasible window",
)  # fmt: skip
_FORMS: dict[str, Callable[[Any], str]] = {
    "percent": percent,
    "round_percent": lambda share: f"{100 * share:g} %",
    "whole_percent": lambda share: f"{100 * share:.0f} %",
    "count": count,
    "trips": lambda trips: counted("trip", round(trips, 2)),
    "time_count": lambda times: counted("time", round(times, 2)),
    "kWh": lambda kwh: f"{amount(kwh)} kWh",
    "kvarh": lambda kvarh: f"{amount(kvarh)} kvarh",
    "minutes": lambda seconds: f"{amount(seconds / 60)} min",
    "time": lambda time: time if isinstance(time, str) else show(time),
    "list": lambda items: name_some(items, most=40),
    "noun": lambda metric: metric.replace("_", " ").removesuffix("s"),
    "curve": lambda name: "the static curve" if name == "static" else name,
    "others": lambda total: f", and so do {total - 1} more" if total > 1 else "",
    "extreme": lambda limit: "highest" if limit == "vm_max" else "lowest",
    **{noun: partial(counted, noun) for noun in _NOUNS},
    "renewal": lambda days: "it" if days == 1 else "the last renewal",
}


def _fill(template: str, finding: Finding, evidence: Evidence, control: str | None = None) -> str:
    facts: dict[str, Any] = {**finding.document(), "per": " a day" if evidence.days else "", "all_days": evidence.days}
    facts["place"] = None if facts.get("index") is None else label_of(evidence.grid, facts["element"], facts["index"])
    if control and finding.kind == "infeasible_windows":
        facts["remedy"] = infeasible_remedy(evidence.schedules[control], evidence.grid, facts["limit"])
    else:
        facts["remedy"] = fill(REMEDIES.get(finding.cause or "", ""), facts, _FORMS)
    return fill(template, facts, _FORMS)


def _extent(judgement: Judgement, evidence: Evidence) -> str:
    """What "held" is limited to, unless a confidence bound carries it beyond what was simulated."""
    found = {finding.kind: finding for finding in judgement.voltage}
    if evidence.days is None:
        return " in this run"
    extent = (
        f" in the {counted('week', found['closest_week'].facts['weeks'])} simulated" if "closest_week" in found else ""
    )
    if "installations" in found:
        return (
            f"{extent} for {_FORMS['round_percent'](found['installations'].facts['required_share'])} of installations"
        )
    return extent + " on average over installations" * ("pooled_errors" in found)


def _headline(judgement: Judgement, evidence: Evidence) -> str:
    def clauses(found: Iterable[Finding]) -> str:
        texts = (_fill(CLAUSES.get(one.kind) or CLAUSES.get(one.cause or "", ""), one, evidence) for one in found)
        return ", ".join(filter(None, dict.fromkeys(texts)))

    state, of_voltage = judgement.state, worst_state(judgement.voltage)
    link = ", with" if state == "held" else ", though the voltage was kept:" if of_voltage == "held" else ":"
    reasons = clauses(judgement.voltage + judgement.operation)
    if (state, of_voltage) == ("broken", "unclear"):
        reasons = f"{clauses(judgement.operation)}. As to the voltage: {clauses(judgement.voltage)}"
    subject = _fill(SENTENCES[judgement.criterion.kind], judgement.criterion, evidence)
    extent = _extent(judgement, evidence) if state == "held" else ""
    return f"{subject} {_STATES[state]}{extent}{f'{link} {reasons}' if reasons else ''}."


def verdict_document(verdict: Verdict) -> dict[str, Any]:
    """The verdict as summary.json holds it, in words and as data. The terminal and the report show the words."""
    evidence, verdicts = verdict.evidence, {}
    for name, one in verdict.judgements.items():
        verdicts[name] = {
            "state": one.state,
            "headline": _headline(one, evidence),
            "reasons": sentences(one.voltage + one.operation, evidence, name),
            "cost": " ".join(sentences(one.cost, evidence)),
            "criterion": one.criterion.document(),
            "findings": [finding.document() for finding in one.voltage + one.operation + one.cost],
        }
    notes = [{**one.document(), "control": name} for name, found in verdict.baselines.items() for one in found]
    return {"verdicts": verdicts, "notes": [*(finding.document() for finding in verdict.scope), *notes]}


def sentences(found: Iterable[Finding], evidence: Evidence, control: str | None = None) -> list[str]:
    texts = [_fill(SENTENCES[finding.kind], finding, evidence, control) for finding in found]
    return [text[0].upper() + text[1:] for text in texts]


def attention(verdict: Verdict) -> list[str]:
    """A sentence for each window of a design, and each finding on a baseline, that needs attention."""
    evidence = verdict.evidence
    texts = [
        f"{name}: {clause}." for name, one in evidence.schedules.items() for clause in findings(one, evidence.grid)
    ]
    return texts + [
        f"{name}: {text}" for name, found in verdict.baselines.items() for text in sentences(found, evidence)
    ]
