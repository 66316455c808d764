"""What the verdict says of measurement errors that stay with each inverter."""

from collections.abc import Iterator

from vvc_fast.common.statistics import clean_days_needed, lower_bound_of_rate, upper_bound_of_rate
from vvc_fast.evaluation.installations import draws_errors
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.states import State
from vvc_fast.evaluation.verdict.model import Evidence, Finding

# For a control that states no share of its own.
_REQUIRED_SHARE = 0.95


def installations_of(evidence: Evidence, result: MonteCarloResult, name: str) -> Iterator[Finding]:
    if result.installations.empty:
        if draws_errors(evidence.setup):
            yield Finding("pooled_errors")
        return
    own = result.installations[result.installations["control"] == name]
    required, count = evidence.settings_of(name).get("installation_share", _REQUIRED_SHARE), len(own)
    kept, confirmed = int(own["kept"].sum()), int((own["state"] == "held").sum())
    share_low = float(lower_bound_of_rate(kept / count, count))
    state: State = "unclear"
    if upper_bound_of_rate((own["state"] != "broken").mean(), count) < required:
        state, cause = "broken", "installations_fail"
    elif kept / count < required:
        cause = "installations_fail"
    elif share_low < required:
        cause = "too_few_installations"
    elif lower_bound_of_rate(confirmed / count, count) < required:
        cause = "unconfirmed_installations"
    else:
        state, cause = "held", None
    facts = {"installations": count, "kept": kept, "confirmed": confirmed, "share": kept / count}
    facts |= {"share_low": share_low, "required_share": required}
    needed = clean_days_needed(1 - required) if required < 1 else None
    yield Finding("installations", state, cause, **facts, installations_needed=needed)


def worst_customer(result: MonteCarloResult, name: str) -> Iterator[Finding]:
    own = result.installations[result.installations["control"] == name]
    if (kwh := own["curtailed_kwh"]).max() > 0.005:
        sgen = own.at[kwh.idxmax(), "sgen"]
        yield Finding("worst_customer", element="sgen", index=sgen, median_kwh=kwh.median(), max_kwh=kwh.max())
