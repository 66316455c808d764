"""Files that a released version wrote. They must open whole in every later one, so never regenerate them."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control
from scenes import ERRORS, levels, of_record, recorded, street, write_study

import vvc_fast as vvc
from vvc_fast.control.schedule import windows_of
from vvc_fast.evaluation.backtest.job import BacktestJob
from vvc_fast.evaluation.monte_carlo.job import MonteCarloJob
from vvc_fast.study.study_file import load_study

FORMAT_1 = Path(__file__).parent / "data/format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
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
    monkeypatch.setattr(MonteCarloJob, "run", lambda *_: pytest.fail("a stored day was simulated again"))
    resumed = stored_study(tmp_path / "checkpoint").table
    pd.testing.assert_frame_equal(resumed[stored.columns], stored, check_exact=True)
    # Their taps were frozen, so those counts are known.
    counts = ["tap_operations", "capacitor_switchings", "hunting_operations"]
    assert (resumed[counts] == 0).all(axis=None)
    assert resumed.drop(columns=[*stored.columns, *counts]).isna().all(axis=None)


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


def stored_backtest(checkpoint):
    design = partial(vvc.tune_gains, n_samples=64, window="12h", interval="6h", step_s=1)
    profiles = of_record(recorded(3), interpolate=True)
    return vvc.backtest(
        street(), profiles, {"tuned": design}, history="2D", interval="6h", step_s=1, checkpoint=checkpoint
    )


def test_a_schedule_of_format_2_opens_and_saves_unchanged(tmp_path):
    schedule = vvc.Schedule.load(FORMAT_2 / "schedule.json")
    assert schedule.table["q_absorb_pu"].iloc[0] > 0
    # Its margin of 2 left out the P that Q displaces.
    with pytest.warns(vvc.VvcWarning, match="steep enough to oscillate"):
        assert vvc.simulate(street(), PROFILES, schedule, settled=True).summary["vm_max_pu"] < 1.05
    schedule.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (FORMAT_2 / "schedule.json").read_text()


def test_a_schedule_of_format_3_opens_and_saves_unchanged(tmp_path):
    stored = FORMAT_1.with_name("format_3") / "schedule.json"
    schedule = vvc.Schedule.load(stored)
    assert schedule.table["binding_bus"].item() == "b6.1.4"
    schedule.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == stored.read_text()


def test_a_schedule_of_format_4_opens_and_saves_unchanged(tmp_path):
    stored = FORMAT_1.with_name("format_4") / "schedule.json"
    schedule = vvc.Schedule.load(stored)
    with_volt_watt, without = windows_of(schedule).settings
    assert with_volt_watt.v_pu == pytest.approx((0.92, 0.98, 1.02, 1.04))
    assert with_volt_watt.volt_watt == vvc.VoltWatt(v_pu=(1.04, 1.06), p_pu=(1, 0.2), response_time_s=10)
    assert (without.volt_watt, without.scale_to_limits) == (None, False)
    schedule.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == stored.read_text()
    assert '"format_version": 4' in stored.read_text()


def test_a_stored_backtest_resumes(tmp_path, monkeypatch):
    shutil.copytree(FORMAT_2 / "backtest", tmp_path / "checkpoint")
    monkeypatch.setattr(BacktestJob, "run", lambda *_: pytest.fail("a stored day was run again"))
    with pytest.warns(vvc.VvcWarning, match="saved by another release.*now differs in its setting"):
        result = stored_backtest(tmp_path / "checkpoint")
    assert list(result.schedules["tuned"]) == ["2025-06-03"]
    assert result.table["reactive_energy_kvarh"].item() == pytest.approx(5.1835, abs=1e-3)


def every_kind_of_control():
    return {
        "tuned": vvc.Schedule.load(FORMAT_2 / "fixed_curve.json"),
        "gains": vvc.Schedule.constant(eta=0.05, alpha=0.05, base_mva=0.1, deadband=0.01),
        "by rating": replace(vvc.Schedule.constant(eta=0.05, alpha=0.05, base_mva=0.1), reference_rating_mva=0.02),
        "none": vvc.NoControl(),
        "static": vvc.StaticVoltVar(),
        "category B": vvc.VoltVarCurve.ieee1547("B"),
        "power factor": vvc.FixedPowerFactor(),
        "cos phi": vvc.CosPhiP(),
        "volt watt": vvc.VoltWatt(v_pu=(1.04, 1.06), p_pu=(1, 0.2)),
    }


def every_kind_in_monte_carlo(checkpoint, **changed):
    controls = every_kind_of_control() | {"windows": vvc.Schedule.load(FORMAT_2 / "schedule.json")} | changed
    return vvc.monte_carlo(street(), PROFILES, ERRORS, controls, days=2, interval="1min", checkpoint=checkpoint)


def every_kind_in_a_backtest(checkpoint, **changed):
    profiles, controls = of_record(recorded(3), interpolate=True), every_kind_of_control() | changed
    return vvc.backtest(street(), profiles, controls, history="2D", interval="6h", checkpoint=checkpoint)


@pytest.mark.parametrize("study", [every_kind_in_monte_carlo, every_kind_in_a_backtest])
@pytest.mark.filterwarnings("ignore:control 'windows' is steep enough to oscillate")
def test_checkpoints_with_every_kind_of_control_resume_and_tell_a_changed_one(study, tmp_path, monkeypatch):
    today = study(None).table
    shutil.copytree(FORMAT_2 / study.__name__, tmp_path / "checkpoint")
    for job in (MonteCarloJob, BacktestJob):
        monkeypatch.setattr(job, "run", lambda *_: pytest.fail("a stored day was run again"))
    # They were stored before the core kept ten-minute means.
    expected = today.assign(vm_max_10min_pu=float("nan"), vm_min_10min_pu=float("nan"))
    pd.testing.assert_frame_equal(study(tmp_path / "checkpoint").table, expected, rtol=1e-5)
    tuned, category_b = (every_kind_of_control()[name] for name in ("tuned", "category B"))
    for changed in (
        {"tuned": replace(tuned, table=tuned.table.assign(ramp_pu=0.05))},
        {"category B": replace(category_b, scale_to_limits=True)},
    ):
        with pytest.raises(vvc.InputError, match="its controls"):
            study(tmp_path / "checkpoint", **changed)


def test_a_net_saved_with_a_tuned_controller_loads_and_runs():
    net = pp.from_json(str(FORMAT_2 / "net_with_controller.json"))
    run_control(net, numba=False)
    assert (1000 * net.res_sgen["q_mvar"]).tolist() == pytest.approx([0.0, 0.0, 0.0, 0.0, -19.4307, 0.0], abs=1e-3)
