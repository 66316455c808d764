"""The commands: their files, their words and their exit codes."""

import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from scenes import STUDY, street_net

import vvc_fast as vvc
from vvc_fast.cli.main import main


def strategies(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format_version"] == 1
    return summary["strategies"]


def test_run_is_design_and_then_simulate(command, tmp_path):
    code, out, err = command("run")
    assert (code, err) == (0, "")
    found = strategies(tmp_path / "out")
    assert list(found) == ["none", "static", "incremental_0.05"]
    assert f"{found['static']['reactive_energy_kvarh']:.1f}" in out
    assert "The violation limit of 5 % held" in out
    assert [command(name, out="steps")[0] for name in ("design", "simulate")] == [0, 0]
    assert strategies(tmp_path / "steps") == found
    intervals = pd.read_csv(tmp_path / "out/intervals.csv").groupby("strategy")["losses_kwh"].sum()
    assert intervals["none"] == pytest.approx(found["none"]["losses_kwh"])


def test_check_says_what_it_understood(command):
    code, out, _ = command("check")
    assert code == 0
    for fact in (
        "7 buses",
        "6 inverters with 152 kVA",
        "9.0 kW",
        "129.2 kW",
        "12:00 to 2025-06-21 12:20",
        "at bus 5",
    ):
        assert fact in out


def test_an_infeasible_window_exits_with_3_and_still_reports(command, tmp_path):
    code, _, err = command("run", text=STUDY.replace('"net.json"', '"net.json"\nq_max_mvar = 0.0005'))
    assert code == 3
    assert "is infeasible" in err
    assert "is infeasible (" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "more", "text", "out", "message"),
    [
        ("run", [], STUDY.replace("pv.csv", "gone.csv"), "out", "gone.csv"),
        ("run", [], STUDY, "net.json/below", "not a writable folder"),
        ("simulate", ["--schedule", "missing.json"], STUDY, "out", "cannot read missing.json"),
        ("montecarlo", ["--days", "0"], STUDY, "out", "days must be"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, name, more, text, out, message):
    code, _, err = command(name, *more, text=text, out=out)
    assert code == 2
    assert err.startswith("error: ")
    assert message in err
    assert not (tmp_path / "out").exists()


def test_export_and_sweep(command, tmp_path):
    assert command("design")[0] == 0
    saved = tmp_path / "out/incremental_0.05.json"
    assert command("export", "--schedule", saved, out="settings")[0] == 0
    table = pd.read_csv(next((tmp_path / "settings").glob("*.csv")))
    expected = vvc.Schedule.load(saved).to_ieee1547(vvc.Feeder.from_file(tmp_path / "net.json"))
    assert table["q4_pu"].tolist() == pytest.approx(expected["q4_pu"].tolist())
    assert command("sweep", "--epsilon", 0.05, 0.2)[0] == 0
    energies = pd.read_csv(tmp_path / "out/sweep.csv", index_col="epsilon")["reactive_energy_kvarh"]
    assert energies.index.tolist() == [0.05, 0.2]
    assert energies[0.05] > energies[0.2]


def test_the_demo_recommends_what_loses_least_and_says_that_it_replays_its_past(tmp_path, capsys, no_plots):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    found, printed = strategies(tmp_path), capsys.readouterr()
    assert min(found["none"]["overvoltage_share"], found["none"]["undervoltage_share"], found["none"]["trips"]) > 0
    energies = [found[name]["reactive_energy_kvarh"] for name in ("tuned", "incremental_0.05", "static")]
    assert energies == sorted(energies)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["recommendation"] == "tuned" and (tmp_path / "settings/epri_index.csv").exists()
    for figures in (found, summary["monte_carlo"]["strategies"]):
        tuned, paper = (
            figures[name]["losses_kwh"] + figures[name]["curtailed_kwh"] for name in ("tuned", "incremental_0.05")
        )
        assert tuned < paper
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the design learned from the same past" in report and "stand-ins" in report
    assert vvc.Schedule.load(tmp_path / "tuned.json").settings["imperfections"]["bias_pu"] == 0.003
    assert len(printed.out.splitlines()) <= 24 and "100%" in printed.err


def test_help_imports_nothing_heavy():
    child = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vvc_fast", "--help"], capture_output=True, text=True
    )
    assert "montecarlo" in child.stdout
    assert "vvc_fast.cli" in child.stderr
    assert not [name for name in ("pandapower", "pandas", "scipy", "matplotlib") if name in child.stderr]


def test_a_hindsight_schedule_is_in_sample_only_on_its_own_profiles(command, reported):
    text = STUDY.replace('"gaussian"\npv_common = 0.03\nload_local = 0.2', '"hindsight"')
    assert "is in-sample" in command("run", text=text)[1]
    assert "is in-sample" not in command("simulate", text=text.replace('"pu"', '"pu", scale = 0.9'))[1]
    assert "is out-of-sample" in reported()


@pytest.mark.parametrize(("days", "words"), [(1, "too few to confirm it"), (200, "The violation limit of 5 % held.")])
def test_monte_carlo_confirms_the_limit_only_on_enough_days(command, days, words):
    text = STUDY.replace("load_local", "correlation_time_s = 30\nload_local")
    text = text.replace('"pu"', '"pu", scale = 0.93') + 'physics = "ac"'
    assert words in command("montecarlo", "--days", days, text=text)[1]


def test_work_is_announced_before_anything_heavy_is_loaded(tmp_path):
    child = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vvc_fast", "check", tmp_path / "none.toml"],
        capture_output=True,
        text=True,
    )
    assert child.stderr.index("vvc-fast check: loading") < child.stderr.index("numpy")


@pytest.mark.parametrize("errors", ["strict", "surrogateescape"])
def test_a_console_that_lacks_a_letter_shows_its_escape(command, monkeypatch, tmp_path, errors):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", errors=errors)
    net = street_net()
    net.sgen["name"] = [f"Żary {k}" for k in range(6)]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert command("run", out="Łódź", net=net)[0] == 0
    console.flush()
    shown = console.buffer.getvalue().decode("cp1252")
    assert r"\u0141ód\u017a" in shown and r"\u017bary" in shown
    assert "Żary" in (tmp_path / "Łódź/report.html").read_text(encoding="utf-8")
