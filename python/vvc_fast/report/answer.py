"""What a run, Monte Carlo days or a backtest come to: which control to take, what it saves and what it costs."""

from vvc_fast.evaluation.verdict.model import Finding, Verdict
from vvc_fast.report.sentences import attention, sentences, verdict_document
from vvc_fast.report.words import amount, listed
from vvc_fast.study.designs import DESIGN_PREFIX

ONE_DAY = "One day may be over the violation limit, which is for the mean of many days."
# These make every figure look better than it is, so they come first.
_FLATTERING = ("in_sample", "reshuffled_days", "quasi_static")
_REFERENCES = ("grid_code", "static")


def _label(verdict: Verdict, name: str) -> str:
    if name == "none":
        return "no control"
    if name.startswith(DESIGN_PREFIX):
        return f'the paper\'s design "{name}"'
    return f'the {"design" if name in verdict.evidence.schedules else "baseline"} "{name}"'


def _against(verdict: Verdict, name: str) -> list[str]:
    """The control that a planner would otherwise have, the best of the other designs, and no control."""
    lost_kwh, schedules = verdict.lost_kwh, verdict.evidence.schedules
    default = [other for other in _REFERENCES if other in lost_kwh][:1]
    designs = lost_kwh[lost_kwh.index.isin(list(schedules))].drop(name, errors="ignore").nsmallest(1).index
    return [other for other in [*default, *designs, "none"] if other in lost_kwh and other != name]


def _saving(verdict: Verdict, name: str) -> str:
    lost_kwh, evidence = verdict.lost_kwh, verdict.evidence

    def compared(other: str) -> str:
        saved_kwh, judgement = lost_kwh[other] - lost_kwh[name], verdict.judgements.get(other)
        fails = " (which did not hold)" * bool(judgement and judgement.state == "broken")
        trips = " (which trips)" * bool(evidence.results.summary.at[other, "trips"] >= 1)
        label = _label(verdict, other)
        return f"{amount(abs(saved_kwh))} kWh {'less' if saved_kwh >= 0 else 'more'} than {label}{fails or trips}"

    others = listed([compared(other) for other in _against(verdict, name)])
    per = " a day" if evidence.days else ""
    return (
        f"It loses {amount(lost_kwh[name])} kWh{per} in the network and to curtailment{f', {others}' * bool(others)}."
    )


def _cost(verdict: Verdict, name: str) -> str:
    row, per = verdict.evidence.results.summary.loc[name], " a day" if verdict.evidence.days else ""
    taps = [f"{amount(row['tap_operations'])} tap operations"] * bool(row["tap_operations"])
    energies = [f"{amount(row['reactive_energy_kvarh'])} kvarh", f"{amount(row['curtailed_kwh'])} kWh of curtailed PV"]
    return f"It costs {listed([*energies, *taps])}{per}."


def answer(verdict: Verdict) -> list[str]:
    if (name := verdict.best) is None:
        return ["Nothing is recommended, since no control was judged: name a design, or a criterion under [design]."]
    headline = verdict_document(verdict)["verdicts"][name]["headline"]
    held = sum(judgement.state == "held" for judgement in verdict.judgements.values())
    if not held:
        opening = f"Nothing can be recommended on this evidence, and {_label(verdict, name)} comes nearest."
    else:
        why = f", which loses least of the {held} that held" if held > 1 else ", the only one that held"
        label = "Leave the inverters without control" if name == "none" else f"Take {_label(verdict, name)}"
        opening = f"{label}{why * (len(verdict.judgements) > 1)}."
    costs = [_saving(verdict, name), _cost(verdict, name)] if name in verdict.lost_kwh else []
    return [f"{opening} {headline}", *costs]


def caveats(verdict: Verdict) -> list[str]:
    """What was found with the best control, what the evaluation can show, and the windows that need attention."""
    found: list[Finding] = []
    if verdict.best is not None:
        own = verdict.judgements[verdict.best]
        # The answer has the totals, and these say who bears them.
        found = [*own.voltage, *own.operation, *(one for one in own.cost if "element" in one.facts)]
    ordered = sorted([*found, *verdict.scope], key=lambda finding: finding.kind not in _FLATTERING)
    return [*sentences(ordered, verdict.evidence, verdict.best), *attention(verdict)]


def answer_document(verdict: Verdict) -> dict[str, object]:
    """How summary.json begins."""
    return {"recommendation": verdict.recommendation, "answer": answer(verdict), **verdict_document(verdict)}
