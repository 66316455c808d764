"""Weeks made of days that were simulated apart, and the verdict under a standard's criterion."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scenes import ERRORS, STUDY, levels, of_record, recorded, street, write_study

import vvc_fast as vvc
from vvc_fast.cli.main import main
from vvc_fast.evaluation.monte_carlo.drawn_days import draw_day
from vvc_fast.evaluation.weeks_of_days import WeeksOfDays
from vvc_fast.network.feeder import grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.simulation.setup import LoopOptions, prepare
from vvc_fast.simulation.weeks import NO_MEANS
from vvc_fast.uncertainty.model import error_model

pytestmark = pytest.mark.filterwarnings("ignore:.* is for whole weeks")

FORMAT_1 = Path(__file__).parents[1] / "data/format_1"
SUN = levels([0.85, 0.9, 0.8], step="10min")
CONTROLS = {"none": vvc.NoControl(), "curve": vvc.VoltVarCurve(v_pu=[1.02, 1.06], q_pu=[0, -0.44], response_time_s=10)}
LOOP = {"protection": None, "step_s": 1, "criterion": "as_61000_3_100", "vm_max_pu": 1.053}


def assert_weeks_are(weeks, means_by_day, first_days):
    assert weeks["first_day"].tolist() == first_days
    for week, first in zip(weeks.itertuples(), first_days, strict=True):
        means = pd.concat(means_by_day[first : first + 7])
        shares = (means > 1.053).mean()
        assert (week.means, week.met, week.vm_max_bus) == (len(means), shares.max() <= 0.01, means.max().idxmax())
        assert (week.bus, week.share_outside) == (week.vm_max_bus, pytest.approx(shares.max()))
        assert week.vm_max_10min_pu == pytest.approx(means.max(axis=None), abs=1e-6)
        assert week.vm_min_10min_pu == pytest.approx(means.min(axis=None), abs=1e-6)


def test_monte_carlo_weeks_are_those_of_the_drawn_days():
    grid = grid_of(street())
    setup = prepare(grid, signals := match(grid, SUN), [], LoopOptions(**LOOP))
    model = error_model(ERRORS, grid).sampler(signals, setup.edges_ms).day_model()
    means = []
    for day in range(17):
        drawn = draw_day(setup, model, day)
        vm_pu = grid.topologies[0].voltages(np.minimum(drawn.at(np.arange(1800) * 1000), grid.ceilings()))
        means.append(pd.DataFrame(vm_pu.T).groupby(np.arange(1800) // 600).mean())
    study = vvc.monte_carlo(street(), SUN, ERRORS, CONTROLS, days=17, **LOOP)
    assert_weeks_are(study.weeks.query("control == 'none'"), means, [0, 7, 10])
    days = study.table.query("control == 'none'")
    np.testing.assert_allclose(days["vm_max_10min_pu"], [one.max(axis=None) for one in means], atol=1e-6)
    assert study.summary["failed_weeks"].to_dict() == {"none": 3, "curve": 0}
    assert study.summary.at["none", "vm_max_10min_pu"] == days["vm_max_10min_pu"].max()


@pytest.mark.parametrize("tolerance_pu", [None, 1e-5])
def test_weeks_do_not_depend_on_chunks_or_on_resuming(tolerance_pu, tmp_path):
    def weeks(days=17, **options):
        options |= {"tolerance_pu": tolerance_pu, **LOOP}
        return vvc.monte_carlo(street(), SUN, ERRORS, CONTROLS, days=days, **options).weeks

    weeks(9, chunk_days=2, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(weeks(chunk_days=5, checkpoint=tmp_path), weeks(), check_exact=True)


def test_backtest_weeks_are_those_of_the_traces():
    pv_pu, options = recorded(10), LOOP | {"step_s": 60, "settled": True}
    trace = vvc.Trace(step=60)
    means = vvc.simulate(street(), of_record(pv_pu), vvc.NoControl(), trace=trace, **options).vm_pu.resample("10min")
    by_day = [day for _, day in means.mean().groupby(pd.Grouper(freq="D"))][1:]
    result = vvc.backtest(street(), of_record(pv_pu), {"none": vvc.NoControl()}, history="1D", renew="2D", **options)
    assert_weeks_are(result.weeks, by_day, [0, 2])
    assert result.weeks["date"].tolist() == ["2025-06-02", "2025-06-04"]


def test_only_unfinished_weeks_are_held_by_bus():
    grid = grid_of(street())
    weeks = WeeksOfDays(prepare(grid, match(grid, SUN), [], LoopOptions(**LOOP)), 1000, 1)
    for first in range(0, 1000, 10):
        weeks.take(range(first, first + 10), np.tile(NO_MEANS, 10 * len(grid.watched)))
        assert len(weeks._open) <= 1
    assert not weeks._open


def test_an_old_checkpoint_resumes_and_says_what_it_lacks(tmp_path):
    controls = {
        "designed": vvc.Schedule.load(FORMAT_1 / "schedule.json"),
        "static": vvc.StaticVoltVar(),
        "cos phi": vvc.CosPhiP(),
        "none": vvc.NoControl(),
    }
    profiles = levels([0.88, 0.3], step="1min", start=pd.Timestamp("2025-06-21 12:00", tz="Europe/Berlin"))
    shutil.copytree(FORMAT_1 / "checkpoint", folder := tmp_path / "checkpoint")
    for days, blocks in ((3, 0), (5, 2)):
        with pytest.warns(vvc.VvcWarning, match=r"3 days came from .* no ten-minute means"):
            study = vvc.monte_carlo(
                street(), profiles, ERRORS, controls, days=days, checkpoint=folder, criterion="ansi_c84_1"
            )
        assert (study.weeks["means"] == blocks).all()
        assert study.weeks["met"].isna().all() == study.summary["failed_weeks"].isna().all() == (not blocks)


ANSI = STUDY.replace("[design]", '[design]\ncriterion = "ansi_c84_1"') + "[protection]\nenabled = false\n"


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_standard_judges_every_strategy_and_names_the_closest_bus_and_week(command, reported, tmp_path):
    code, out, _ = command("run", text=ANSI)
    summary = summary_in(tmp_path / "out")
    verdicts, highest = summary["verdicts"], summary["strategies"]["none"]["vm_max_10min_pu"]
    assert (code, summary["criterion"]) == (0, "ansi_c84_1")
    assert [verdicts[name]["state"] for name in ("incremental_0.05", "none")] == ["held", "broken"]
    assert "none: ANSI C84.1 did not hold: it fails in 1 of 1 week." in out
    assert f"in the week from 2025-06-21 12:00: its highest ten-minute mean is {highest:.4f} pu, against" in reported()
    assert "Closest to failing is bus 5" in out
    assert "here 0.333 h are judged as one week" in reported()
    assert "epsilon" not in out.lower()
    worst = verdicts["none"]["findings"][0]
    assert (worst["kind"], worst["index"], worst["vm_pu"], worst["limit_pu"]) == ("worst_week", 5, highest, 1.05)
    assert "ANSI C84.1 held" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "out/weeks.csv").set_index("strategy")["met"]["none"].item() is False


def test_trips_that_keep_the_voltage_leave_a_standard_in_doubt(command, tmp_path):
    tripping = ANSI.replace("enabled = false", "trip_pu = 1.051\nreconnect_s = 3600")
    assert "none: ANSI C84.1 is in doubt, though the voltage was kept: " in command("simulate", text=tripping)[1]


def test_a_curve_that_oscillates_does_not_hold_on_its_means(command):
    steep = '[baselines]\nsteep = { kind = "volt_var", v_pu = [1.03, 1.032], q_pu = [0, -0.6], response_time_s = 0 }'
    out = command("simulate", text=ANSI + steep)[1]
    assert "steep: ANSI C84.1 is in doubt, though the voltage was kept: a risk of oscillation." in out


def test_designs_aim_at_the_standards_limits_unless_the_study_has_its_own(command, tmp_path):
    european = ANSI.replace("ansi_c84_1", "en50160")
    assert "against a limit of 1.0955 pu (253.0 V)" in command("run", text=european)[1]
    designed = vvc.Schedule.load(tmp_path / "out/incremental_0.05.json")
    assert designed.settings["vm_max_pu"] == pytest.approx(253 / 400 * np.sqrt(3))
    out = command("run", text=european.replace("[design]", "[design]\nvm_max_pu = 1.05"), out="own")[1]
    assert "none: EN 50160, with the study's own limits, did not hold" in out


def test_a_study_under_a_grid_code_can_ask_for_the_chance_constraint(command):
    coded = STUDY.replace("[profiles]", 'grid_code = "vde_4105"\n[protection]\nenabled = false\n[profiles]')
    assert "that held. EN 50160 held" in command("run", text=coded)[1]
    chance = coded.replace("[design]", '[design]\ncriterion = "chance_constraint"')
    assert ". The violation limit of 5 %" in command("run", text=chance, out="chance")[1]
    code, _, err = command("check", text=ANSI.replace("ansi_c84_1", "ansi"))
    assert code == 2
    assert "[design]: criterion must be one of" in err


def test_monte_carlo_is_judged_by_week(command, reported, tmp_path):
    code, out, _ = command("montecarlo", "--days", 15, text=ANSI)
    assert code == 0
    assert "none: ANSI C84.1 did not hold: it fails in 3 of 3 weeks." in out
    weeks = pd.read_csv(tmp_path / "out/weeks.csv").query("control == 'none'")
    assert f"in week {weeks['week'][weeks['vm_max_10min_pu'].idxmax()]}: its highest" in reported()


@pytest.mark.parametrize("name", ["backtest", "simulate"])
def test_recorded_weeks_are_named_by_date_and_plotted(name, tmp_path, capsys, monkeypatch):
    drawn = {}

    def draw_weeks_only(section, caption, plot, *arguments, **options):
        if section.title == "Week by week":
            drawn[caption] = plot(*arguments, ax=Figure().add_subplot(), **options)

    monkeypatch.setattr("vvc_fast.report.page.Section.draw", draw_weeks_only)
    text = ANSI.replace('window = "10min"', "step_s = 60\nresponse_time_s = 600").replace("5min", "1h")
    text += '[backtest]\nhistory = "1D"\nrenew = "7D"\n[simulation]\ncentral_optimum = false\n'
    study, pv_pu = write_study(tmp_path, text), 0.6 * recorded(16)
    pv_pu["2025-06-09 12:00"] = 0.95
    pv_pu.to_csv(tmp_path / "pv.csv", index_label="time")
    pd.DataFrame(1.5, pv_pu.index, range(6)).to_csv(tmp_path / "load.csv", index_label="time")
    main([name, str(study), "--out", str(tmp_path / "out"), "--quiet"])
    verdict = summary_in(tmp_path / "out")["verdicts"]["none"]
    assert verdict["headline"] == "ANSI C84.1 did not hold: it fails in 1 of 3 weeks."
    assert f"bus 5 in the week from {'2025-06-09' if name == 'backtest' else '2025-06-08'}" in capsys.readouterr().out
    highest, crosses = drawn["The highest mean"].lines[:2]
    assert crosses.get_ydata().tolist() == [max(highest.get_ydata())] == [verdict["findings"][0]["vm_pu"]]
