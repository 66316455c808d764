"""How the reports of a run and of many days open: the answer, the setting, the caveats."""

from collections.abc import Mapping
from pathlib import Path

from vvc_fast.control.base import Control
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.report.answer import answer, caveats
from vvc_fast.report.page import Answer, Section, facts_of, write_report
from vvc_fast.report.sentences import verdict_document
from vvc_fast.report.setting import control_section
from vvc_fast.study.study import Study

_MAX_CAVEATS = 20


def write_verdict_report(
    path: Path,
    study: Study,
    schedules: Mapping[str, Control],
    verdict: Verdict,
    notices: list[str],
    comparisons: list[Section],
    details: list[Section],
) -> None:
    best, controls, found = verdict.best, {**study.baselines, **schedules}, caveats(verdict)
    opening = [Section("Before you act", items=found[:_MAX_CAVEATS])]
    if best is not None:
        setting = control_section(study.grid, best, controls, verdict.evidence.setup.settings["vm_max"])
        opening.insert(0, setting)
    each = Section("The verdict on each control", cards=verdict_document(verdict)["verdicts"])
    sections = [
        *opening,
        *comparisons,
        each,
        *details,
        Section("More that needs attention", items=found[_MAX_CAVEATS:]),
    ]
    facts = facts_of(study) + ([repr(study.uncertainty)] if study.uncertainty else [])
    state = verdict.judgements[best].state if best is not None else "unclear"
    write_report(path, study, Answer(state, answer(verdict)), sections, notices, facts)
