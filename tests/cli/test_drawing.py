import io
import sys

import pandas as pd
import pytest
from scenes import write_study

import vvc_fast as vvc
from vvc_fast.cli.drawing import draw
from vvc_fast.cli.main import main

HOURS = pd.date_range("2025-06-21", periods=48, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(("encoding", "full"), [("utf-8", "\N{FULL BLOCK}"), ("cp1252", "#")])
def test_noon_is_drawn_under_its_hour(monkeypatch, encoding, full):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    pv = pd.Series(0.004 * (HOURS.hour == 15), HOURS)
    draw({"profiles": vvc.Profiles(sgen_p_mw=pv).between("10:00", "12:00")})
    console.seek(0)
    _, title, hours, line, _ = console.read().splitlines()
    assert title == "[profiles] mean by time of day, Europe/Berlin"
    assert line.split() == ["sgen_p", "_" * 30 + full * 2 + "_" * 16, "4", "kW,", "15:00"]
    assert line.index(full) == hours.index("15h")
    assert len(line) <= 80


def test_check_draws_each_table(tmp_path, capsys):
    assert main(["check", str(write_study(tmp_path))]) == 0
    drawn = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith(("sgen_p", "load_p"))]
    assert [(words[0], len(words[1]), *words[2:]) for words in sorted(drawn, reverse=True)] == [
        ("sgen_p", 1, "0.575", "pu,", "12:00"),
        ("load_p", 1, "1.5", "kW,", "12:00"),
    ]
