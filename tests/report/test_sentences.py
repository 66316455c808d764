"""Every finding that the code can make has words, also those that no small study brings about."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scenes import NOON, street

import vvc_fast as vvc
from vvc_fast.evaluation.verdict.model import Finding
from vvc_fast.report import hosting_sentences, recommend_sentences
from vvc_fast.report.sentences import SENTENCES, sentences

WORDS = {"recommend": recommend_sentences.SENTENCES, "hosting": hosting_sentences.SENTENCES}
ADDED_FACTS = {"per", "place", "remedy", "cause", "criterion", "without_volt_watt"}
PACKAGE = Path(vvc.__file__).parent
CALLS = [
    (path.parent.name, node)
    for path in PACKAGE.rglob("*.py")
    if "Finding(" in (source := path.read_text(encoding="utf-8"))
    for node in ast.walk(ast.parse(source))
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding"
]


def test_each_named_kind_has_a_sentence_whose_facts_it_gives():
    named = [(folder, call) for folder, call in CALLS if isinstance(call.args[0], ast.Constant)]
    assert len(named) > 25
    for folder, call in named:
        template = WORDS.get(folder, SENTENCES)[call.args[0].value]
        given = {keyword.arg for keyword in call.keywords}
        needed = set(re.findall(r"{(\w+)", template)) - ADDED_FACTS
        # None stands for facts that are given with **.
        assert None in given or needed <= given


def said(finding, days=None):
    return sentences([finding], SimpleNamespace(grid=street()._grid, days=days))[0]


@pytest.mark.parametrize(
    ("high", "bound"),
    [(np.nan, ""), (None, ""), (0.0, "; with 95 % confidence the true rate is at most 0.00 %, from 1 distinct day")],
)
def test_a_missing_fact_leaves_its_words_out_and_a_zero_does_not(high, bound):
    facts = {"rate": 0.1, "rate_high": high, "element": "bus", "index": 0, "start": NOON}
    facts |= {"days": 1, "days_needed": None, "rate_high_in_spells": None, "epsilon": 0.05}
    assert said(Finding("violation_rate", tripped=pd.Series([0]).any(), **facts)) == (
        f"The highest rate of violation is 10.00 %, at bus 0 in the interval from 2025-06-21 12:00{bound}."
    )


def test_a_name_with_braces_stays_text():
    facts = {"kvarh": 1, "baseline_kvarh": 4, "share_of_baseline": 0.25, "central_kvarh": None}
    finding = Finding("reactive_energy", baseline="{kvarh}:?}", **facts)
    assert said(finding, days=3) == "It used 1 kvarh a day, 25 % of {kvarh}:?}'s 4 kvarh."
