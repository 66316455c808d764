"""A recommendation in words: the answer in three sentences, and one for each finding."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from vvc_fast.common.clock import show
from vvc_fast.exceptions import counted
from vvc_fast.planning.recommend.findings import DEFAULT, RECOMMENDED
from vvc_fast.planning.recommend.margin import YEAR_DAYS
from vvc_fast.planning.recommend.result import Recommendation
from vvc_fast.report.setting import setting_in_words
from vvc_fast.report.words import CONTROL_LABELS, Voltages, amount, day, fill, listed, share
from vvc_fast.simulation.loading import label_of
from vvc_fast.study.study import Study

_FAILED_TESTS = ("failed_test", "failed_closed_loop", "curtailment_over_bound", "no_steady_state")
_DATA_GAPS = ("missing_seasons", "one_placement", "no_held_out_weeks", "constant_pv")
_NO_SETTING = "No setting within the grid code's ranges meets {criterion}{without_volt_watt:? without Volt/Watt}"
_AT = "{place} {limit:way} {vm_pu:volts} on {time:time}, against a limit of {limit_pu:volts}"
_CHANGE = "{shift_pu:moving} the source voltage{regulated:? and the regulators' set points} by {shift_pu:size}"
SENTENCES = {
    "no_setting": _NO_SETTING + "{max_curtailment:? and curtails at most {max_curtailment:share}}: with the one that "
    "comes closest{regulated:? and the regulators at the edge of their bands}, " + _AT + ".",
    "no_setting_within_curtailment": _NO_SETTING + " and keeps each customer's loss safely within "
    "{max_curtailment:share}: with the one that comes closest, a customer loses {share:share}.",
    "no_setting_within_protection": _NO_SETTING + " without trips: with the one that comes closest, the voltage "
    "still lies {excess_pu:volts} above the level at which the protection acts.",
    "no_setting_in_closed_loop": "Settings meet {criterion} at steady state, but none was found that holds in the "
    "closed loop: with the last one tried, {remedy}.",
    "no_steady_state": "The best setting has no steady state at some time; check the profiles and the ratings.",
    "source_change": _CHANGE + "{remedy}",
    "no_source_change": "No change of the source voltage up to {max_shift_pu:share} would do: the feeder needs "
    "reinforcement.",
    "low_voltage": "The inverters cannot lift the lowest voltage enough: "
    + _AT
    + ", and {no_control_pu:volts} without "
    "control.",
    "low_without_control": "The lower limit is broken even without control: " + _AT + ".",
    "one_placement": "The added PV stands at {systems:,} of {homes:,} homes drawn at random, and the setting may fail "
    "with others; try several seeds in with_pv, or let hosting find a setting for any placement.",
    "near_lower_limit": "The lower limit is kept with little to spare, and no setting adds enough: " + _AT + ".",
    "failed_test": "{remedy}, " + _AT + "; run this again with margin_pu = {margin_pu:g} under [recommend].",
    "failed_closed_loop": "In the closed loop in a held-out week, {remedy}.",
    "narrow_margin": "It may fail in a harder year: no setting keeps the margin of {wanted_pu:volts} which that "
    "takes, and this one keeps {margin_pu:volts}.",
    "curtailment_over_bound": "With the held-out weeks a customer loses {share:share}, and max_curtailment is "
    "{max_curtailment:share}; run this again with a lower one.",
    "much_curtailment": "One customer loses {share:share} of their energy: max_curtailment under [recommend] bounds "
    "that, and a lower tap would lessen it.",
    "hunting": "The regulators soon undo {operations:operation} on the {days:day} in the closed loop; widen their "
    "bands or lengthen their delays.",
    "missing_seasons": "The profiles cover {days:day} and lack four weeks of {seasons:list}, when the setting may fail "
    "or lose more; give a whole year before you order.",
    "no_held_out_weeks": "The profiles are too short to hold a week out, so the setting was tested only on what the "
    "search saw.",
    "constant_pv": "There is no profile of the PV, so it stands at the network's own values by day and by night.",
    "coarse_rows": "The PV has a row every {row_s:minutes}, which hides the peaks between clouds; rows of a minute "
    "test trips better.",
    "exact_measurements": "All inverters are taken to measure alike, and real ones differ: set bias_pu under "
    "[imperfections].",
    "overload": "{place} is overloaded{others:others}, at up to {loading_percent:.0f} % on {time:time}; {remedy}.",
    "control_without_steady_state": "{control:control} has no steady state on {time:time}, and is left out.",
    "no_control_suffices": "These profiles meet the criterion with no control at all{remedy}.",
    "cheaper_control": "{control:control} loses less and meets the criterion on these profiles{remedy}.",
}
REMEDIES = {
    "would_do": "{taps:?, or by {taps:tap} of {tap_pu:share},} would do; make that change in the network and run this "
    "again.",
    "other_limit": " would mend that but leave the {limit:other} limit broken, so the feeder needs reinforcement.",
    "oscillation": "the inverters oscillate on {time:date}",
    "trips": "inverters trip or cease on {time:date}{held_rows:?; rows of PV that hold make each cloud a step, so try "
    "interpolate = true}",
    "closed_loop_voltage": "the voltage passes its limit on {time:date}",
    "held_out": "In a held-out week",
    "new_installations": "In installations that the search did not see",
    "without_control_too": "it reaches {no_control_percent:.0f} % without control, and the search does not try to "
    "relieve it",
    "reactive_current": "the inverters' reactive current takes it there from {no_control_percent:.0f} %",
    "margin": ", but it lacks the margin for another year",
    "curtailment": ", but it curtails a customer by more than max_curtailment allows",
    "not_searched": ", but it is not among the settings searched, and was not confirmed in the closed loop",
}
_FORMS: dict[str, Callable[[Any], str]] = {
    "share": share,
    "size": lambda shift_pu: share(abs(shift_pu)),
    "moving": lambda shift_pu: "Lowering" if shift_pu < 0 else "Raising",
    "way": lambda limit: "reaches" if limit == "vm_max" else "falls to",
    "other": lambda limit: "lower" if limit == "vm_max" else "upper",
    "others": lambda more: f", as {'is' if more == 1 else 'are'} {more:,} more" if more else "",
    "control": lambda name: CONTROL_LABELS.get(name, f"the baseline {name!r}"),
    "minutes": lambda seconds: counted("minute", round(seconds / 60)),
    "time": show,
    "date": day,
    "list": listed,
    **{noun: partial(counted, noun) for noun in ("day", "operation", "tap")},
}


def yearly_mwh(daily_kwh: float) -> float:
    return daily_kwh * YEAR_DAYS / 1000


class Wording:
    def __init__(self, study: Study, advice: Recommendation) -> None:
        self.study, self.advice, self.volts = study, advice, Voltages(study.grid, study.standard)
        self.chosen = {"new_setting": RECOMMENDED, "keep_default": DEFAULT}.get(advice.decision)
        own = ", with the study's own limits," * bool(study.own_limits)
        self.criterion = f"{study.standard.title}{own}" if study.standard else "the voltage limits"
        self._kinds = [finding["kind"] for finding in advice.findings]
        self.may_be_ordered = self.chosen is not None and not set(self._kinds) & set(_FAILED_TESTS)

    @staticmethod
    def label(control: str) -> str:
        return CONTROL_LABELS.get(control, control)

    @cached_property
    def _sentences(self) -> list[str]:
        return [self.sentence(finding) for finding in self.advice.findings]

    def sentence(self, finding: Mapping[str, Any]) -> str:
        facts = {**finding, "criterion": self.criterion, "without_volt_watt": not self.study.recommend.volt_watt}
        if "bus" in facts or "element" in facts:
            place = ("bus", facts["bus"]) if "bus" in facts else (facts["element"], facts["index"])
            facts["place"] = label_of(self.study.grid, *place)
        forms = _FORMS | {"volts": lambda vm_pu: self.volts(vm_pu, facts.get("bus"))}
        facts["remedy"] = fill(REMEDIES.get(facts["cause"], ""), facts, forms)
        text = fill(SENTENCES[facts["kind"]], facts, forms)
        return text[0].upper() + text[1:]

    def answer(self) -> list[str]:
        if self.chosen is None:
            rest = self._sentences[1 : self._answered]
            return [self._sentences[0], *rest, self._default_today()]
        if self.advice.state == "broken" or set(self._kinds) & set(_DATA_GAPS):
            return [self._order(), self._cost(), self._sentences[self._gravest]]
        return [self._order(), self._cost(), self._proof()]

    def caveats(self) -> list[str]:
        """Those that the answer does not hold."""
        answer = self.answer()
        return [sentence for sentence in self._sentences if sentence not in answer]

    @property
    def _answered(self) -> int:
        return 2 if self._kinds[1:2] in (["source_change"], ["no_source_change"]) else 1

    @property
    def _gravest(self) -> int:
        order = (*_FAILED_TESTS, "low_voltage", *_DATA_GAPS)
        return next(self._kinds.index(kind) for kind in order if kind in self._kinds)

    def _order(self) -> str:
        assert self.advice.setting is not None
        setting, is_new = setting_in_words(self.study.grid, self.advice.setting), self.chosen == RECOMMENDED
        if not self.may_be_ordered:
            order = "order this setting" if is_new else "rely on the default"
            return f"Do not {order} yet, as it failed a test: {setting}."
        order = "order this setting for all inverters" if is_new else "keep the default of the grid code"
        if "low_voltage" in self._kinds:
            return f"No setting meets {self.criterion} at the lower limit; for the upper one, {order}: {setting}."
        if set(self._kinds) & set(_DATA_GAPS):
            return f"Only as far as this data shows, {order}: {setting}."
        if "overload" in self._kinds:
            return f"The network is overloaded, which needs a remedy of its own; for the voltage, {order}: {setting}."
        return f"{order.capitalize()}: {setting}."

    def _cost(self) -> str:
        summary, saved_mwh = self.advice.summary, self.advice.saved_mwh_per_year
        if self.chosen not in summary.index:
            return "What it costs is not known."
        own, yearly = summary.loc[self.chosen], "a year" + " at this rate" * ("missing_seasons" in self._kinds)
        lost = f"It loses {amount(yearly_mwh(own['extra_lost_kwh']))} MWh {yearly} in curtailment and added losses"
        customer = f"the customer who bears most loses {share(own['worst_customer_share'])} of their PV energy"
        if self.chosen == DEFAULT:
            return f"{lost}, and no setting was found that saves enough to be worth a change; {customer}."
        if DEFAULT not in summary.index:
            return f"{lost}; {customer}."
        default = summary.loc[DEFAULT]
        against = f"{amount(abs(saved_mwh))} MWh {'less' if saved_mwh >= 0 else 'more'} than the default"
        against += ", which does not meet the criterion" * (not default["met"] and "low_voltage" not in self._kinds)
        return f"{lost}, {against}; {customer}, against {share(default['worst_customer_share'])}."

    def _proof(self) -> str:
        advice = self.advice
        weeks, own = advice.weeks[advice.weeks["control"] == self.chosen], advice.summary.loc[self.chosen]
        installations = f" in {share(own['installations_kept_share'])} of installations"
        installations += " (draws of the measurement errors)"
        but = ", but it has little margin" * ("narrow_margin" in self._kinds)
        return (
            f"It meets {self.criterion}{installations * ('exact_measurements' not in self._kinds)} over "
            f"{counted('week', len(weeks))}, {weeks['held_out'].sum()} of them held out from the search, and neither "
            f"trips nor oscillates on {counted('hard day', len(advice.closed_loop))} in the closed loop{but}."
        )

    def _default_today(self) -> str:
        if DEFAULT not in self.advice.summary.index:
            return "No settings files were written."
        default = self.advice.summary.loc[DEFAULT]
        return (
            f"No settings files were written; with the code's default the ten-minute means run from "
            f"{self.volts(default['vm_min_10min_pu'])} to {self.volts(default['vm_max_10min_pu'])}, and "
            f"{counted('week', default['failed_weeks'])} fail."
        )
