"""Files that a released version wrote. They must open whole in every later one, so never regenerate them."""

import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control
from scenes import ERRORS, levels, street, write_study

import vvc_fast as vvc
from vvc_fast.evaluation.monte_carlo.job import Job
from vvc_fast.study.study_file import load_study

FORMAT_1 = Path(__file__).parent / "data/format_1"
PROFILES = levels([0.88, 0.3], step="1min", start=pd.Timestamp("2025-06-21 12:00", tz="Europe/Berlin"))


def stored_study(checkpoint):
    controls = {
        "designed": vvc.Schedule.load(FORMAT_1 / "schedule.json"),
        "static": vvc.StaticVoltVar(),
        "cos phi": vvc.CosPhiP(),
        "none": vvc.NoControl(),
    }
    return vvc.monte_carlo(street(), PROFILES, ERRORS, controls, days=3, checkpoint=checkpoint)


def test_a_schedule_of_format_1_opens_and_saves_unchanged(tmp_path):
    schedule = vvc.Schedule.load(FORMAT_1 / "schedule.json")
    assert schedule.table["status"].tolist() == ["optimal", "no_control"]
    assert schedule.table["start"].iloc[0] == PROFILES.start
    schedule.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (FORMAT_1 / "schedule.json").read_text()


def test_a_checkpoint_of_format_1_resumes_and_holds_todays_days(tmp_path, monkeypatch):
    stored = pd.read_parquet(FORMAT_1 / "days.parquet")
    pd.testing.assert_frame_equal(stored_study(None).table[stored.columns], stored, rtol=1e-5)
    shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr(Job, "run", lambda *_: pytest.fail("a stored day was simulated again"))
    resumed = stored_study(tmp_path / "checkpoint").table
    pd.testing.assert_frame_equal(resumed[stored.columns], stored, check_exact=True)
    assert resumed.drop(columns=stored.columns).isna().all(axis=None)


def test_a_study_file_of_format_1_opens(tmp_path):
    study = load_study(write_study(tmp_path, (FORMAT_1 / "study.toml").read_text()))
    assert study.epsilons == [0.05, 0.2]
    assert list(study.baselines) == ["none", "static", "b", "own"]
    assert (study.options.deadband, study.days, len(study.actual._grid.changes)) == ("auto", 7, 1)


def test_a_net_saved_with_our_controller_loads_and_runs(tmp_path):
    net = pp.from_json(str(FORMAT_1 / "net_with_controller.json"))
    run_control(net, numba=False)
    q_kvar = [-4.777467, -5.466852, -9.318973, -13.259132, -11.292143, -7.849261]
    assert (1000 * net.res_sgen["q_mvar"]).tolist() == pytest.approx(q_kvar, abs=1e-4)
    assert "vvc_fast.control.pandapower_controller" in pp.to_json(net)
