"""Recorded days, each designed from those before it."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scenes import of_record, recorded, street

import vvc_fast as vvc
from vvc_fast.evaluation.backtest.job import BacktestJob
from vvc_fast.profiles.profiles import tables_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(window|epsilon|overloaded):vvc_fast.exceptions.VvcWarning")

PV = recorded()
CURVE = vvc.VoltVarCurve(v_pu=[1.03, 1.048], q_pu=[0, -0.9], response_time_s=30)
DESIGN = partial(vvc.design_gains, n_samples=100, window="12h", interval="1h", step_s=1, response_time_s=20)
TUNE = partial(vvc.tune_gains, n_samples=64, window="12h", interval="1h", step_s=1)


def run(pv=PV, controls=None, **options):
    options = {"history": "2D", "step_s": 1, "interval": "1h"} | options
    return vvc.backtest(street(), of_record(pv, interpolate=True), controls or {"curve": CURVE}, **options)


def test_each_day_is_what_simulate_gives_for_it():
    result, profiles = run(), of_record(PV, interpolate=True)
    assert result.table["date"].tolist() == ["2025-06-03", "2025-06-04", "2025-06-05"]
    for row in result.table.itertuples():
        day = profiles.between(row.date, pd.Timestamp(row.date) + pd.Timedelta("1D"))
        own, bare = (
            vvc.simulate(street(), day, one, step_s=1, protection=None).summary for one in (CURVE, vvc.NoControl())
        )
        assert row.reactive_energy_kvarh == pytest.approx(own["reactive_energy_kvarh"])
        assert row.extra_lost_kwh == pytest.approx(own["losses_kwh"] + own["curtailed_kwh"] - bare["losses_kwh"])


@pytest.mark.parametrize("own_forecast", [False, True])
@pytest.mark.filterwarnings("ignore:.*fewer than 14 past days")
def test_no_row_of_a_day_or_a_later_one_reaches_its_design(own_forecast):
    changed = PV.where(PV.index < "2025-06-04", 0.5)
    options = {"forecast": of_record(recorded(seed=1))} if own_forecast else {}
    before, after = (run(pv, {"paper": DESIGN, "tuned": TUNE}, **options).schedules for pv in (PV, changed))
    for name in before:
        assert [before[name][day].table.equals(after[name][day].table) for day in before[name]] == [True, True, False]


def test_a_function_gets_the_mean_of_the_history_and_holds_no_later_row():
    seen = []

    def spy(_, forecast, past):
        seen.append((tables_of(forecast).series["sgen", "p"].frame, tables_of(past._past).series["sgen", "p"].frame))
        return CURVE

    vvc.backtest(street(), of_record(PV), {"spy": spy}, history="2D", step_s=1, renew="2D")
    assert [str(past.index[-1]) for _, past in seen] == ["2025-06-02 23:50:00", "2025-06-04 23:50:00"]
    expected = PV["2025-06-01":"2025-06-02"].between_time("11:30", "11:59").mean()
    assert seen[0][0].loc["2025-06-03 11:30"].item() == pytest.approx(expected)


def test_a_renewed_design_serves_the_days_until_the_next():
    result = run(controls={"paper": DESIGN}, renew="2D")
    assert list(result.schedules["paper"]) == ["2025-06-03", "2025-06-05"]
    assert (result.table["reactive_energy_kvarh"] > 0).all()


def test_a_day_with_a_long_gap_is_skipped_by_name_and_not_learned_from():
    holed = PV.drop(PV["2025-06-03 11:10":"2025-06-03 15:00"].index)
    with pytest.warns(vvc.VvcWarning) as caught:
        results = [run(holed.where(holed.index != "2025-06-03 11:00", last), {"paper": DESIGN}) for last in (0.6, 0.9)]
    assert any("skipped" in str(one.message) and "2025-06-03" in str(one.message) for one in caught)
    assert results[0].table["date"].tolist() == ["2025-06-04", "2025-06-05"]
    pd.testing.assert_frame_equal(results[0].table, results[1].table)


@pytest.mark.parametrize("start", ["2025-03-27", "2025-10-23"])
def test_days_on_which_the_clocks_change_are_whole(start):
    result = run(recorded(start=start, zone="Europe/Berlin") * 0, {"paper": DESIGN}, renew="3D")
    losses_kwh = result.table["losses_kwh"]
    assert (24 * losses_kwh / losses_kwh[0]).round(3).tolist() == [24, 23 if "-03-" in start else 25, 24]


def test_it_resumes_with_the_days_that_are_missing_and_refuses_other_inputs(tmp_path, monkeypatch):
    whole = run(controls={"paper": DESIGN}, checkpoint=tmp_path)
    sorted(tmp_path.glob("days_*"))[1].unlink()
    again, original = [], BacktestJob.run
    monkeypatch.setattr(BacktestJob, "run", lambda job, days, *rest: again.append(days) or original(job, days, *rest))
    resumed = run(controls={"paper": DESIGN}, checkpoint=tmp_path)
    assert again == [range(1, 2)]
    pd.testing.assert_frame_equal(resumed.table, whole.table)
    assert list(resumed.schedules["paper"]) == list(whole.schedules["paper"])
    with pytest.raises(vvc.InputError, match="controls"):
        run(controls={"paper": partial(DESIGN, epsilon=0.2)}, checkpoint=tmp_path)
    with pytest.raises(vvc.InputError, match="profiles"):
        run(PV * 0.99, {"paper": DESIGN}, checkpoint=tmp_path)


def test_a_cluster_gives_the_same_days():
    controls = {"paper": DESIGN, "curve": CURVE}
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(run(controls=controls, client=client).table, run(controls=controls).table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": "5D"}, "no whole day after 5 day"),
        ({"history": "36h"}, "whole number of days"),
        ({"controls": {"class": vvc.NoControl}}, "controls must map"),
        ({"controls": {"odd": lambda *_: 3}}, "designing 'odd' for 2025-06-03"),
        ({"forecast": of_record(recorded(3))}, "must cover the days to test"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(vvc.InputError, match=message):
        run(**options)


STUDY = """
network = { file = "net.json" }
backtest = { history = "2D", renew = "3D" }
design = { step_s = 1, interval = "1h" }
designs.smart = { kind = "tuned", n_samples = 64, window = "12h" }

[profiles]
sgen_p = { file = "days.csv", unit = "pu", interpolate = true }
load_p = { file = "days.csv", unit = "pu", scale = 0.1 }
"""


def test_the_command_skips_a_hole_in_a_file_and_weighs_the_fixed_curve(command, reported, tmp_path):
    PV.drop(PV["2025-06-04 08:00":"2025-06-04 15:00"].index).to_csv(tmp_path / "days.csv", index_label="time")
    assert "2 days, 2025-06-03 to 2025-06-05" in command("check", text=STUDY)[1]
    assert command("backtest", text=STUDY)[0] == 0
    assert "worth it here over the best fixed curve" in reported()
    assert "Skipped for gaps: 2025-06-04" in reported()
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert list(summary["strategies"]) == ["none", "static", "smart", "smart_fixed", "unprotected"]
    assert list(summary["verdicts"]) == ["smart", "smart_fixed"]
    assert np.isfinite(vvc.Schedule.load(tmp_path / "out/smart_fixed.json").to_ieee1547(street())["vref_pu"]).all()
    assert "The command backtest needs none" in command("run", text=STUDY)[2]


def test_a_design_of_one_curve_saves_its_last_renewal(command, tmp_path):
    PV.to_csv(tmp_path / "days.csv", index_label="time")
    code, printed, _ = command("backtest", text=STUDY.replace('"12h"', '"all"').replace('"3D"', '"1D"'))
    assert code == 0
    assert "smart_fixed.json is the curve of the last renewal" in printed
    saved, windows = vvc.Schedule.load(tmp_path / "out/smart_fixed.json"), pd.read_csv(tmp_path / "out/windows.csv")
    assert np.isclose(windows["reactive_energy_kvarh"], saved.table["reactive_energy_kvarh"].item()).tolist() == [
        False,
        False,
        True,
    ]
