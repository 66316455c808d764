"""The command hosting: its study file, its files, and what its report says."""

import json
import re

import pandas as pd
import pytest
import scenes
from hosting_scenes import NONE, bare_net, bare_street

import vvc_fast as vvc
from vvc_fast.cli.main import main
from vvc_fast.evaluation.batches import Batching
from vvc_fast.planning.hosting import tuning
from vvc_fast.study.example.files import write_example
from vvc_fast.study.hosting import load_hosting_study

NETWORK = '[network]\nfile = "net.json"\n'
PROFILES = '[profiles]\nsgen_p = { file = "pv.csv", unit = "pu" }\nload_p = { file = "load.csv", unit = "kW" }\n'
HOSTING = "[hosting]\nkw = 45\nplacements = 5\n"
CODE = 'grid_code = "as_nzs_4777_a"\n'
STEEP = '[baselines."<b>steep"]\nkind = "volt_var"\nv_pu = [1.02, 1.025]\nq_pu = [0, -0.6]\n'


@pytest.fixture
def hosting(command, tmp_path):
    """Gives the summary, and the printed words on one line."""

    def run(text, net=None):
        code, printed, errors = command("hosting", text=text, net=bare_net() if net is None else net)
        assert code == 0, errors
        return json.loads((tmp_path / "out/summary.json").read_text()), " ".join(printed.split())

    return run


def kinds(summary):
    return [finding["kind"] for finding in summary["findings"]]


def test_the_table_is_that_of_the_function(hosting, tmp_path):
    summary, printed = hosting(NETWORK + PROFILES + HOSTING + "seed = 3\n[design]\nvm_max_pu = 1.04\n")
    profiles = scenes.levels([0.85, 0.3], 0.1, step="10min")
    expected = vvc.hosting_capacity(bare_street(), profiles, NONE, kw=45, placements=5, seed=3, vm_max_pu=1.04)
    written = pd.read_csv(tmp_path / "out/placements.csv")
    pd.testing.assert_frame_equal(written.iloc[:, :6], expected.table.iloc[:, :6])
    assert f"a median of {written['homes'].median():g} homes" in summary["answer"][0]
    assert f"{written['homes'].min() * 45} kW) in 95 % of the placements" in printed
    assert kinds(summary) == ["short_profiles", "few_placements"]
    assert "cover only 0.3 hours" in summary["answer"][-1]


def test_a_snapshot_says_so_and_all_homes_is_no_limit(hosting, tmp_path):
    summary, printed = hosting(NETWORK + "[hosting]\nkw = 2\nmax_loading_percent = inf\nconfirm = 0\n")
    assert kinds(summary) == ["snapshot", "all_homes", "loading_not_judged", "not_confirmed"]
    assert "all 6 homes (12 kW)" in summary["answer"][0]
    assert "100 of 100 placements fitted all 6 homes that there are" in printed
    assert "2025" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_lines_without_ratings_and_regulators_are_named(hosting):
    net = bare_net(village=True)
    net.line["max_i_ka"] = float("nan")
    summary, printed = hosting(NETWORK + 'regulators = [{ trafo = 0 }]\n[hosting]\nby = "bus"\nbuses = [5]\n', net)
    assert kinds(summary) == ["snapshot", "regulators", "no_ratings"]
    assert "No line has a rating" in summary["caveats"][-1]
    assert "plants grew by 4.4 % at a time" in printed


def test_weak_data_and_trips_are_named(hosting, tmp_path):
    scenes.series([0.0, 0.6] * 15, "1D").rename(columns={0: "pv"}).to_csv(tmp_path / "days.csv", index_label="time")
    profiles = '[profiles]\nsgen_p = { file = "days.csv", unit = "pu" }\n'
    protection = "[protection]\ntrip_pu = 1.01\nreconnect_pu = 1.005\n[design]\nstep_s = 10\n"
    summary, _ = hosting(NETWORK + profiles + protection + "[hosting]\nkw = 120\nplacements = 3\nstep_homes = 2\n")
    assert kinds(summary)[:4] == ["trips", "weak_sun", "missing_seasons", "coarse_rows"]
    assert summary["answer"][0].endswith("but the closed loop does not confirm it.")
    said = " ".join(summary["answer"] + summary["caveats"])
    assert all(part in said for part in ("interpolate = true", "only 60 %", "30 days and lack", "added 2 at a time"))


def test_a_capacity_that_no_limit_ends_is_named(hosting):
    limits = "max_loading_percent = inf\nconfirm = 0\n[design]\nvm_min_pu = 0\nvm_max_pu = inf\n"
    summary, _ = hosting(NETWORK + '[hosting]\nby = "bus"\nbuses = [0, 5]\n' + limits)
    assert "1 of 2 buses ended where no steady state was found" in summary["caveats"][1]
    assert "1 of 2 buses took the largest plant that was tried, 100 MW" in summary["caveats"][2]


def test_an_existing_violation_opens_the_report(hosting):
    summary, _ = hosting(NETWORK + PROFILES + HOSTING + "[design]\nvm_max_pu = 1.03\n", scenes.street_net())
    assert summary["answer"][0] == "The feeder has no room for one more system of this size."
    assert re.match(
        r"Even without new PV, bus 5 has up to 1\.05\d+ pu, against a limit of 1\.0300", summary["answer"][-1]
    )
    assert "existing_inverters" in kinds(summary)


def test_a_control_that_oscillates_does_not_get_the_headline(hosting, tmp_path):
    summary, _ = hosting(NETWORK + PROFILES + HOSTING + "max_curtailment = 1\n[protection]\nenabled = false\n" + STEEP)
    strategies = summary["strategies"]
    assert strategies["<b>steep"]["kw_median"] > strategies["none"]["kw_median"]
    assert summary["answer"][0].startswith(
        "Of the controls that pass in the closed loop, the feeder takes most new PV with no"
    )
    assert "oscillate" in summary["answer"][-1]
    assert "<b>steep" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_tuned_design_is_exported_in_the_volts_of_the_code(hosting, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "_GENERATIONS", 1)
    monkeypatch.setattr(tuning.Search, "descend", lambda _: None)
    net = bare_net()
    net.ext_grid["vm_pu"] = 1.05
    summary, _ = hosting(NETWORK + CODE + PROFILES + HOSTING + '[designs.best]\nkind = "tuned"\n', net)
    assert list(summary["strategies"]) == ["none", "grid_code", "best"]
    assert "settings/epri.csv" in summary["settings_files"]
    rows = dict(line.split(",")[:2] for line in (tmp_path / "out/settings/epri.csv").read_text().splitlines())
    volts = 230 * float(rows["QV_CURVE_V4-SS"])
    assert volts == pytest.approx(round(volts), abs=0.02)
    assert volts == pytest.approx(summary["tuned"]["best"]["v_pu"][3] * 400 / 3**0.5, abs=0.02)
    assert float(rows["NP_VA_MAX"]) == pytest.approx(49_500)
    default = load_hosting_study(tmp_path / "study.toml").plan.controls["grid_code"]
    assert default.volt_watt.v_pu[0] * 400 / 3**0.5 == pytest.approx(253)


@pytest.mark.parametrize("text", [HOSTING, '[hosting]\nby = "bus"\nbuses = ["0.4 kV"]\n'], ids=["home", "bus"])
def test_the_report_has_its_plots_and_replaces_the_other_form(tmp_path, text):
    out = tmp_path / "out"
    for own in ('[hosting]\nby = "bus"\n' if text == HOSTING else HOSTING, text):
        study = scenes.write_study(tmp_path, NETWORK + own + "confirm = 0\n", bare_net())
        assert main(["hosting", str(study), "--out", str(out), "--quiet"]) == 0
    assert [path.name for path in out.glob("*.csv")] == ["placements.csv" if text == HOSTING else "buses.csv"]
    assert (out / "report.html").read_text(encoding="utf-8").count("<img") == (2 if text == HOSTING else 3)


def test_every_problem_is_listed(command):
    text = NETWORK + '[hosting]\nplacement = 3\nkw = 0\n[designs.a]\nkind = "tuned"\nvolt_watt = 3\n'
    code, _, errors = command("hosting", text=text, net=bare_net())
    assert code == 2
    assert all(part in errors for part in ("3 problems", "did you mean 'placements'", "kw must be", "volt_watt must"))
    assert 'kw is only for by = "home"' in command("check", text=NETWORK + '[hosting]\nby = "bus"\nkw = 3')[2]
    assert "the feeder has none" in command("check", text=NETWORK + HOSTING + '[designs]\na = "tuned"')[2]
    assert "[hosting]: kw must be" in command("run", text=scenes.STUDY + "[hosting]\nkw = -1")[2]


def test_what_hosting_does_not_use_is_named(tmp_path):
    more = (
        '[designs.a]\nkind = "tuned"\nepsilon = 0.1\n[designs.b]\nkind = "paper"\n[uncertainty]\nmodel = "hindsight"\n'
    )
    with pytest.warns(vvc.VvcWarning) as caught:
        load_hosting_study(scenes.write_study(tmp_path, NETWORK + CODE + more, bare_net()))
    said = " ".join(str(one.message) for one in caught)
    assert all(f"does not use {part}" in said for part in ("[designs.a] epsilon", "[designs.b]", "[uncertainty]"))


def test_the_example_runs(tmp_path, capsys, monkeypatch):
    """On a week of its year and without the search, which takes a minute."""
    path = write_example(tmp_path)[0].with_name("hosting.toml")
    assert main(["check", str(path)]) == 0
    assert "No problem found; 0 warnings" in capsys.readouterr().out
    text = path.read_text().replace("[profiles]\n", '[profiles]\nstart = "2025-06-15"\nend = "2025-06-22"\n')
    path.write_text(text.replace("placements = 60", "placements = 4\nconfirm = 0"))
    monkeypatch.setattr("vvc_fast.planning.hosting.plan.tuned_setting", lambda *_, **__: vvc.NoControl())
    homes = load_hosting_study(path).plan.run(Batching()).summary["homes_median"]
    assert 0 < homes["none"] < homes["grid_code"] < 42


@pytest.mark.shared
@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_the_reference_study(shared):
    table = load_hosting_study(shared / "cases/hosting/study.toml").plan.run(Batching()).table
    expected = json.loads((shared / "cases/hosting/expected.json").read_text())
    assert table["control"].unique().tolist() == list(expected)
    for name, own in table.groupby("control"):
        same = (own["homes"] == expected[name]["homes"]) & (own["limited_by"] == expected[name]["limited_by"])
        assert same.sum() >= 18
