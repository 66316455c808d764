"""The command recommend: its files, its words and its exit code."""

import json
import re

import pandapower as pp
import pandas as pd
import pytest
import scenes
from settings_readers import opender_file

from vvc_fast.cli.main import main
from vvc_fast.profiles.profiles import tables_of
from vvc_fast.study.recommending import loop_options
from vvc_fast.study.study_file import load_study

pytestmark = pytest.mark.usefixtures("short_search")
STUDY = """
[network]
file = "net.json"
grid_code = "as_nzs_4777_a"
[profiles]
sgen_p = { file = "pv.csv", unit = "pu", interpolate = true }
load_p = { file = "load.csv", unit = "pu" }
[design]
criterion = "en50160"
step_s = 1
"""


def write(folder, more="", source_pu=1.045, weeks=2, text=STUDY):
    net = scenes.street_net()
    net.ext_grid["vm_pu"], net.sgen.loc[4, "name"] = source_pu, "<b>=Roof</b>"
    pp.to_json(net, str(folder / "net.json"))
    profiles = scenes.seasons(weeks, "2h", start="2025-06-02" if weeks < 52 else "2025-01-01")
    for name, series in zip(("pv", "load"), tables_of(profiles).series.values(), strict=True):
        series.frame.set_axis([name], axis=1).to_csv(folder / f"{name}.csv", index_label="time")
    (folder / "study.toml").write_text(text + more, encoding="utf-8")
    return folder / "study.toml"


def run(folder, *options, **inputs):
    code = main(["recommend", str(write(folder, *options, **inputs)), "--out", str(folder / "out"), "--quiet"])
    return code, json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))


def test_the_answer_the_table_and_the_files_give_one_setting(tmp_path, capsys):
    code, summary = run(tmp_path, '[baselines]\n"<i>mine</i>" = "fixed_power_factor"', weeks=52)
    assert (code, summary["recommendation"], summary["state"]) == (0, "recommended", "held")
    assert list(summary["strategies"]) == ["none", "grid_code", "<i>mine</i>", "recommended"]
    file = opender_file((tmp_path / "out/settings/epri.csv").read_text(encoding="utf-8"))
    v3, v4 = round(230 * file.QV_CURVE_V3), round(230 * file.QV_CURVE_V4)
    assert len(summary["answer"]) == 3
    assert summary["answer"][0].startswith(f"Order this setting for all inverters: Volt/Var from {v3} to {v4} V")
    assert f"{summary['saved_mwh_per_year']:.3g} MWh less than the default" in summary["answer"][1]
    html = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    marks = [summary["answer"][0], f"<td>{v3} V (", "MWh a year</h2>", "against the limit</h2>", "loss</h2>"]
    assert (places := [html.index(mark) for mark in marks]) == sorted(places)
    assert "<i>" not in html and "<b>" not in html and "(s)" not in html
    assert len(capsys.readouterr().out.splitlines()) <= 24
    assert len(pd.read_csv(tmp_path / "out/weeks.csv").query("held_out")) == 4 * len(summary["held_out_weeks"]) == 52

    # The report's lines for a study file give the same setting.
    lines = re.search(r"<pre>(.*)</pre>", html, re.S)[1].replace("&#34;", '"')
    again = load_study(write(tmp_path, lines), designing=False).baselines["ordered"]
    assert again.v_pu == pytest.approx(summary["setting"]["v_pu"], abs=1e-8)
    assert again.volt_watt.p_pu == pytest.approx(summary["setting"]["volt_watt"]["p_pu"])


def test_without_a_setting_the_earlier_files_cannot_be_handed_on_and_are_not_lost(tmp_path, no_plots):
    assert run(tmp_path)[1]["answer"][0].startswith("Only as far as this data shows")
    earlier = (tmp_path / "out/settings/epri.csv").read_bytes()
    code, summary = run(tmp_path, "[imperfections]\nbias_pu = 0", source_pu=1.11)
    assert (code, summary["recommendation"], summary["setting"]) == (3, None, None)
    assert re.match(r"No setting .* bus \d .*reaches 25\d.\d V .* limit of 253.0 V", summary["answer"][0])
    assert re.match(r"Lowering the source voltage by [\d.]+ %, or by \d taps? of 2.5 %, would do", summary["answer"][1])
    assert not (tmp_path / "out/settings").exists()
    assert (tmp_path / "out/earlier/settings/epri.csv").read_bytes() == earlier


def test_a_users_own_folder_named_settings_is_kept(tmp_path, no_plots):
    (tmp_path / "out/settings").mkdir(parents=True)
    (tmp_path / "out/settings/mine.txt").write_text("mine")
    code, summary = run(tmp_path, source_pu=0.985)
    assert (code, summary["recommendation"]) == (0, "grid_code") and "keep the default" in summary["answer"][0]
    assert (tmp_path / "out/earlier/settings/mine.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("more", "bias_pu"),
    [("", 0.003), ("[imperfections]\ndelay_s = 1", 0.003), ("[imperfections]\nBias_pu = 0", 0)],
)
def test_the_measurement_error_is_the_usual_one_unless_the_study_gives_its_own(tmp_path, more, bias_pu):
    assert loop_options(load_study(write(tmp_path, more), designing=False)).imperfections.bias_pu == bias_pu


def test_only_the_users_own_baselines_are_added(tmp_path):
    study = load_study(write(tmp_path, '[baselines]\nStatic = "static"\nnone = "none"'), designing=False)
    assert list(study.own_baselines) == ["Static"]


def test_check_asks_for_no_uncertainty_model(tmp_path, capsys):
    assert main(["check", str(write(tmp_path))]) == 0
    assert "uncertainty" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + "[recommend]\nmax_curtailmen = 0.1", "did you mean 'max_curtailment'"),
        (STUDY + "[recommend]\nvolt_watt = 'no'", "volt_watt must be True or False"),
        (STUDY + "[baselines]\ngrid_code = 'static'", "is kept for"),
        (STUDY.replace('grid_code = "as_nzs_4777_a"', "") + "epsilon = 0.1", "the feeder has none"),
    ],
)
def test_bad_input_leaves_no_file(tmp_path, capsys, text, message):
    assert main(["recommend", str(write(tmp_path, text=text)), "--out", str(tmp_path / "out")]) == 2
    errors = capsys.readouterr().err
    assert message in errors and ("does not use [design] epsilon" in errors) == ("epsilon" in text)
    assert not (tmp_path / "out").exists()
