"""What the reports and the terminal open with."""

import json
import shlex

import pytest
from scenes import STUDY

from vvc_fast.cli.main import main

CURVE = '[baselines.{}]\nkind = "volt_var"\nv_pu = [{}, 1.049]\nq_pu = [0, -0.44]\nresponse_time_s = 20\n'
ANSI = STUDY + 'criterion = "ansi_c84_1"\n' + CURVE.format("early", 1.0) + CURVE.format('"so late"', 1.03)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("arguments", [["run"], ["montecarlo", "--days", 7]])
def test_the_recommendation_loses_least_among_those_that_held(command, tmp_path, arguments):
    out = command(*arguments, text=ANSI + "[simulation]\nsettled = true")[1]
    summary = summary_in(tmp_path / "out")
    figures = summary["strategies"]
    lost_kwh = {name: own["losses_kwh"] + own["curtailed_kwh"] for name, own in figures.items()}
    held = [name for name, verdict in summary["verdicts"].items() if verdict["state"] == "held"]
    assert len(held) > 2 and "none" not in held
    assert summary["recommendation"] == (best := min(held, key=lost_kwh.get))
    assert out.startswith("Take the") and f'"{best}", which loses least of the {len(held)} that held.' in out
    assert f'{lost_kwh["static"] - lost_kwh[best]:.3g} kWh less than the baseline "static"' in summary["answer"][1]
    assert len(out.splitlines()) <= 24


def test_the_next_command_runs_as_it_is_printed(command, tmp_path):
    late_only = ANSI.replace("epsilon = 0.05", "epsilon = 0.001") + "[simulation]\nsettled = true"
    last = command("run", text=late_only, out="my results")[1].splitlines()[-1]
    assert summary_in(tmp_path / "my results")["recommendation"] == "so late"
    words = [word.strip("'\"") for word in shlex.split(last.removeprefix("Next: vvc-fast "), posix=False)]
    assert main([*words, "--quiet"]) == 0
    assert (tmp_path / "my results/settings/sunspec.json").exists()


def test_where_nothing_held_nothing_is_recommended(command, tmp_path):
    out = command("montecarlo", "--days", 2)[1]
    assert summary_in(tmp_path / "out")["recommendation"] is None
    assert out.startswith("Nothing can be recommended on this evidence") and "export" not in out
