"""A hosting capacity in words: the answer, and a sentence for each finding."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vvc_fast.evaluation.states import State
from vvc_fast.evaluation.verdict.model import Finding
from vvc_fast.exceptions import counted
from vvc_fast.planning.hosting.findings import findings_of
from vvc_fast.planning.hosting.result import ALL_HOMES, MAX_KW, HostingResult, basis_of
from vvc_fast.report.words import CONTROL_LABELS, Voltages, amount, day, fill, listed, share
from vvc_fast.study.hosting import HostingStudy

LIMITS = {
    "overvoltage": "high voltage",
    "undervoltage": "low voltage",
    "line_loading": "line loading",
    "transformer_loading": "transformer loading",
    "curtailment": "curtailment",
    "no_steady_state": "no steady state",
    ALL_HOMES: "no more homes",
    MAX_KW: "largest size tried",
}
SENTENCES = {
    "trips": "With {control:control}, inverters trip in {count} of {runs:run} in the closed loop at the capacity, so "
    "the real capacity is lower{held_rows:?; rows of PV that hold make each cloud a step, so try interpolate = true}.",
    "oscillation": "With {control:control}, inverters oscillate in {count} of {runs:run} in the closed loop at the "
    "capacity; lower the slope or lengthen the response time.",
    "too_steep": "At its capacity {control:control} is steep enough to oscillate in some weather; lower the slope or "
    "lengthen the response time.",
    "existing_violation": "Even without new PV{controls:? and with {controls:controls}}, {where} has {limited_by:has} "
    "{value:value}, against a limit of {limit:value}{others:others}; new PV only must not make that worse, which may "
    "leave next to no room.",
    "snapshot": "One snapshot of full sun and {load_pu:share} of each load stands in for a time series, so curtailment "
    "is a share of that moment's power, which is far stricter than one of a year's energy.",
    "weak_sun": "The sun in these profiles reaches only {sun_pu:share} of full power, so a clear summer day leaves "
    "less room.",
    "missing_seasons": "The profiles cover {days:day} and lack four weeks of {seasons:list}, which may have "
    "higher voltages and "
    "would change the share of curtailment.",
    "short_profiles": "The profiles cover only {hours:span}; other days may have higher voltages, and would change the "
    "share of curtailment.",
    "coarse_rows": "The PV has a row every {row_s:minutes}, which hides the highest ten-minute means.",
    "no_steady_state": "With {control:control}, {count} of {total:series} ended where no steady state was found, "
    "before any limit was reached.",
    "all_homes": "With {control:control}, {count} of {total:series} fitted all {homes:home} that there are, which is "
    "not the feeder's limit; a larger kw would find that.",
    "max_kw": "With {control:control}, {count} of {total:series} took the largest plant that was tried, {kw:power}.",
    "few_placements": "With only {placements:series} the figure for 95 % is rough; {wanted} or more make it firmer.",
    "steps": "Homes were added {step_homes} at a time until a step failed, so a failure that more PV undoes within a "
    "step is missed; step_homes = 1 finds it.",
    "regulators": "A capacity depends on where in their bands the regulators happen to stand, so a small difference "
    "between controls says little{step_share:?; plants grew by {step_share:share} at a time, and a failure that a tap "
    "undoes within such a step is missed}.",
    "no_ratings": "No {element} has a rating, so their loading is not judged, and may be the real limit.",
    "loading_not_judged": "The loading of lines and transformers is not judged.",
    "existing_inverters": "Each control is also given to the feeder's own {count:inverter}; if they will stay as they "
    "are, write inverters = [] under [network].",
    "exact_measurements": "All inverters are taken to measure exactly, and real ones do not: set {key} under "
    "[imperfections].",
    "not_confirmed": "Nothing ran in the closed loop, so trips and oscillation would go unseen.",
    "no_protection": "The protection is switched off, so the closed loop cannot show trips.",
}
_FAULTS = ("trips", "oscillation", "too_steep")
_HAS = {"overvoltage": "up to", "undervoltage": "down to", "curtailment": "a curtailment of"}


def power(kw: float) -> str:
    return f"{amount(kw)} kW" if kw < 10_000 else f"{amount(kw / 1000)} MW"


class Wording:
    def __init__(self, study: HostingStudy, result: HostingResult) -> None:
        self.study, self.result, self.basis = study, result, basis_of(result)
        self.by_home, self.findings = "homes" in result.table, findings_of(result)
        self.volts = Voltages(study.with_new_pv.grid, study.with_new_pv.standard)
        self._faulty = {one.facts["control"] for one in self.findings if one.kind in _FAULTS}
        sound = [name for name in result.controls if name not in self._faulty]
        # Of equals, the first: no control, then the code's default.
        self.best = max(
            sound or result.controls, key=lambda name: tuple(result.summary.loc[name, ["kw_median", "kw_95"]])
        )

    @staticmethod
    def label(control: str) -> str:
        return CONTROL_LABELS.get(control, control)

    def series(self, count: int) -> str:
        return counted("placement", count) if self.by_home else f"{count:,} bus{'' if count == 1 else 'es'}"

    @property
    def state(self) -> State:
        return "unclear" if any(finding.state for finding in self.findings) else "held"

    def capacity(self, control: str, statistic: str) -> str:
        """Such as "16 homes (96 kW)"."""
        row = self.result.summary.loc[control]
        if not self.by_home:
            return power(row[f"kw_{statistic}"])
        homes = row[f"homes_{statistic}"]
        return (
            f"{'all ' * bool(homes == self.basis.homes > 1)}{counted('home', homes)} ({power(row[f'kw_{statistic}'])})"
        )

    def answer(self) -> list[str]:
        """A headline, a line for each control, and the gravest doubt."""
        lines = [
            f"With {self.label(name)}, 95 % of the {'placements' if self.by_home else 'buses'} reach "
            f"{self.capacity(name, '95')}, and the median is {self.capacity(name, 'median')}."
            if len(self.result.table) > len(self.result.controls)
            else f"With {self.label(name)}, the capacity is {self.capacity(name, 'median')}."
            for name in self.result.controls
        ]
        return [self._headline(), *lines, *[self.sentence(one) for one in self.findings if one.state][:1]]

    def _headline(self) -> str:
        summary, best = self.result.summary, self.label(self.best)
        if not summary["kw_max"].any():
            return f"The feeder has no room for {'one more system of this size' if self.by_home else 'a new plant'}."
        median = self.capacity(self.best, "median")
        if self.by_home:
            room = f"{self.capacity(self.best, '95')} in 95 % of the placements, and a median of {median}"
        else:
            bus = f"bus {self.result.table['bus'][0]}" if len(self.result.table) == len(summary) else "the median bus"
            room = f"{median} at {bus}"
        if self.best in self._faulty:
            return f"With {best} the capacity at steady state is {room}, but the closed loop does not confirm it."
        among = "Of the controls that pass in the closed loop, the" if self._faulty else "The"
        if len(summary) == 1:
            return f"With {best}, the capacity is {room}."
        return f"{among} feeder takes most new PV with {best}: {room}."

    def caveats(self) -> list[str]:
        """Those that the answer does not hold."""
        answer = self.answer()
        alone = ["Each bus was studied alone, so their capacities cannot be added up."] * (not self.by_home)
        return alone + [sentence for sentence in map(self.sentence, self.findings) if sentence not in answer]

    def value(self, criterion: str, value: float) -> str:
        return self.volts(value) if criterion.endswith("voltage") else f"{value:.1f} %"

    def sentence(self, finding: Finding) -> str:
        facts = finding.facts
        forms: dict[str, Callable[[Any], str]] = {
            noun: partial(counted, noun) for noun in ("run", "day", "home", "inverter")
        }
        forms |= {
            "control": self.label,
            "controls": lambda names: " or ".join(map(self.label, names)),
            "series": self.series,
            "share": share,
            "power": power,
            "list": listed,
            "span": lambda hours: counted("hour", hours) if hours < 48 else counted("day", round(hours / 24, 1)),
            "minutes": lambda seconds: counted("minute", round(seconds / 60, 1)),
            "has": lambda criterion: _HAS.get(criterion, "a loading of"),
            "value": lambda value: self.value(facts["limited_by"], value),
            "others": lambda count: (
                f", and so {'does' if count == 1 else 'do'} {counted('other place', count)}" * bool(count)
            ),
        }
        return fill(SENTENCES[finding.kind], facts, forms)

    def facts(self) -> list[str]:
        basis = self.basis
        span = (
            "a snapshot"
            if basis.snapshot_load_pu is not None
            else f"{counted('day', round(basis.days, 1))} from {day(basis.start)}"
        )
        return [repr(self.study.feeder).removeprefix("Feeder: "), span]

    def method(self) -> str:
        basis, standard = self.basis, self.study.with_new_pv.standard
        low, high = (self.volts(vm_pu) for vm_pu in basis.limits_pu)
        criteria = [
            f"voltages keep {standard.title} ({low} to {high})"
            if standard
            else f"voltages stay within {low} and {high}"
        ]
        criteria[0] += " or a bus's own limits" * basis.limits_differ
        if basis.judged_branches:
            kinds = " or ".join(basis.judged_branches)
            criteria += [f"no rated {kinds} is loaded over {basis.max_loading_percent:g} %"]
        criteria += [f"no customer loses over {share(basis.max_curtailment)} of their PV energy"] * (
            basis.max_curtailment < 1
        )
        if not self.by_home:
            return f"A new plant at one bus grows for as long as {listed(criteria)}. Its size is found to 1 %."
        sizes = " or ".join(f"{kw:g}" for kw in np.unique(basis.sizes_kw))
        return (
            f"In each of {self.series(len(self.result.table) // len(self.result.controls))}, the {basis.homes:,} homes "
            f"get {sizes} kW one after another in a random order, for as long as {listed(criteria)}."
        )
