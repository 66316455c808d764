"""An output folder never mixes studies."""

import json

import pytest
from scenes import STUDY, street_net

FIRST, SECOND = "incremental_0.05", "incremental_0.1"
OTHER_EPSILON = STUDY.replace("0.05", "0.1")


def other_net():
    net = street_net()
    net.sgen["sn_mva"] *= 1.1
    return net


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def strategies(folder):
    return list(json.loads((folder / "summary.json").read_text())["strategies"])[2:]


def test_simulate_leaves_out_another_nets_schedules_unless_asked(command, tmp_path):
    command("design")
    assert "left out, being designed for another network" in command("simulate", net=other_net())[2]
    assert strategies(tmp_path / "out") == []
    asked = command("simulate", "--schedule", tmp_path / f"out/{FIRST}.json", net=other_net())
    assert "was designed for another network" in asked[2]
    assert strategies(tmp_path / "out") == [FIRST]


def test_a_run_moves_the_schedules_of_another_study_away(command, tmp_path):
    command("run")
    (tmp_path / "out/notes.json").write_text('{"mine": 1}')
    command("run", text=OTHER_EPSILON)
    found = files(tmp_path / "out")
    assert {f"earlier/{FIRST}.json", f"{SECOND}.json", "notes.json"} <= set(found)
    assert f"{FIRST}.json" not in found


def test_a_new_design_is_not_left_beside_an_old_report(command, tmp_path):
    command("run")
    before = files(tmp_path / "out")
    command("design")
    assert files(tmp_path / "out") == before
    command("design", net=other_net())
    assert files(tmp_path / "out/earlier") == before
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["earlier", f"{FIRST}.json"]


def test_monte_carlo_replaces_a_runs_report_only_if_asked(command, tmp_path):
    command("run")
    before = files(tmp_path / "out")
    assert "so these go to" in command("montecarlo", "--days", 2)[2]
    assert files(tmp_path / "out").items() >= before.items()
    assert (tmp_path / "out/montecarlo/days.csv").exists()
    command("montecarlo", "--days", 2, "--replace")
    assert json.loads((tmp_path / "out/summary.json").read_text())["days"] == 2
    assert not (tmp_path / "out/intervals.csv").exists()


def test_a_run_keeps_monte_carlos_results_and_checkpoint(command, tmp_path):
    command("montecarlo", "--days", 2)
    before = files(tmp_path / "out")
    command("run", text=OTHER_EPSILON)
    assert files(tmp_path / "out/montecarlo") == before


@pytest.mark.parametrize("step", ["vvc_fast.cli.commands.simulate_study", "vvc_fast.report.verdict_page.write_report"])
def test_an_interrupted_run_changes_nothing(command, tmp_path, monkeypatch, step):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    command("run")
    before = files(tmp_path / "out")
    monkeypatch.setattr(step, interrupt)
    assert command("run", net=other_net())[0] == 130
    assert files(tmp_path / "out") == before
