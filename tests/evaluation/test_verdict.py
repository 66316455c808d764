"""The verdict never calls a success what a planner would not."""

import json
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scenes import STUDY, recorded, street_net
from scipy.stats import binom

from vvc_fast.evaluation.verdict.one_run import chance_of

DESIGN = "incremental_0.05"
CATEGORY = 'category = "B"'


@pytest.fixture
def verdict(command, tmp_path):
    def run(*arguments, **options):
        printed = command(*arguments or ["run"], **options)[1]
        found = json.loads((tmp_path / "out/summary.json").read_text())["verdicts"][DESIGN]
        page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        assert found["headline"] in printed
        assert found["headline"] in page
        assert all(reason in printed for reason in found["reasons"])
        assert len(found["findings"]) > len(found["reasons"])
        assert found["state"] in [finding["state"] for finding in found["findings"]]
        return found["state"], " ".join([found["headline"], *found["reasons"], found["cost"]])

    return run


def finding(folder, kind):
    findings = json.loads((folder / "out/summary.json").read_text())["verdicts"][DESIGN]["findings"]
    (found,) = (one for one in findings if one["kind"] == kind)
    return found


def test_a_kept_limit_states_its_cost_and_who_bears_it(verdict, tmp_path):
    state, words = verdict()
    row = json.loads((tmp_path / "out/summary.json").read_text())["strategies"][DESIGN]
    assert state == "held"
    assert f"It lost {row['losses_kwh'] + row['curtailed_kwh']:.3g} kWh" in words
    assert "falls on sgen 4 (Roof E)" in words
    assert finding(tmp_path, "lost_energy")["kwh"] == row["losses_kwh"] + row["curtailed_kwh"]
    worst = (
        pd.read_csv(tmp_path / "out/inverters.csv").query("strategy == @DESIGN").nlargest(1, "reactive_energy_kvarh")
    )
    most = finding(tmp_path, "most_reactive")
    assert (most["element"], most["index"]) == ("sgen", worst["sgen"].item())
    assert most["reactive_energy_kvarh"] == pytest.approx(worst["reactive_energy_kvarh"].item())


@pytest.mark.parametrize("arguments", [["run"], ["montecarlo", "--days", 16]])
def test_limits_kept_only_by_tripping_are_no_success(verdict, arguments):
    text = STUDY.replace('"pu"', '"pu", scale = 1.17') + "vm_max_pu = 1.1\n[protection]\ntrip_pu = 1.05"
    state, words = verdict(*arguments, text=text)
    assert state == "broken"
    for part in (" trips", "kWh of PV energy were lost", "the protection trips inside the voltage limits"):
        assert part in words


@pytest.mark.parametrize("arguments", [["run"], ["montecarlo", "--days", 80]])
@pytest.mark.parametrize(("max_i_ka", "remedy"), [(0.17, "reactive current adds"), (0.1, "without control too")])
def test_an_overload_is_no_success(verdict, tmp_path, arguments, max_i_ka, remedy):
    net = street_net()
    net.line["max_i_ka"] = max_i_ka
    state, words = verdict(
        *arguments, net=net, text=STUDY.replace("0.03", "0.002").replace("0.2", "0.02") + "vm_max_pu = 1.045"
    )
    assert state == "broken"
    assert "Line 0 is overloaded" in words
    assert remedy in words
    overload = finding(tmp_path, "overload")
    row = json.loads((tmp_path / "out/summary.json").read_text())["strategies"][DESIGN]
    assert (overload["state"], overload["element"], overload["index"]) == ("broken", "line", 0)
    assert overload["loading_percent"] == row["max_line_loading_percent"]
    assert (overload["cause"] == "without_control_too") == (max_i_ka == 0.1)


def test_infeasible_windows_are_in_the_headline_with_their_remedy(verdict):
    net = street_net()
    net.sgen.loc[4, ["p_mw", "sn_mva"]] = 0.002
    net.ext_grid["vm_pu"] = 1.012
    state, words = verdict(net=net)
    assert state != "held"
    assert "1 infeasible window." in words
    assert "try scale_by_rating" in words


@pytest.mark.parametrize(("until", "state"), [("12:00:35", "unclear"), ("12:10", "broken")])
def test_one_day_over_epsilon_is_broken_only_beyond_chance(verdict, until, state):
    change = (
        '[[changes]]\ntime = "{}"\nelement = "ext_grid"\nindex = 0\ncolumn = "vm_pu"\nvalue = {}\nplanned = false\n'
    )
    assert verdict(text=STUDY + change.format("12:00:05", 1.008) + change.format(until, 1.0))[0] == state


@pytest.mark.parametrize("violating", range(2, 13))
def test_the_chance_is_an_upper_bound_that_is_not_far_off(violating):
    exact = binom.sf(violating - 1, 12, 0.05)
    assert exact * (1 - 1e-9) <= chance_of(np.array([[violating / 12]]), np.array([12.0]), 0.05) <= 5 * exact


def test_a_curve_that_oscillates_is_no_reference(verdict):
    net = street_net()
    net.sgen["sn_mva"] = 0.15
    assert "static" not in verdict(net=net)[1]
    assert "of slow's" in verdict(net=net, text=STUDY + '[baselines]\nslow = "ieee1547_b"')[1]


def test_days_from_an_old_checkpoint_confirm_nothing(verdict, tmp_path):
    options = {"text": STUDY.replace('"pu"', '"pu", scale = 0.5')}
    assert verdict("montecarlo", "--days", 80, **options)[0] == "held"
    path = min((tmp_path / "out/checkpoint").glob("*.npz"))
    with np.load(path) as archive:
        first = {name: archive[name] for name in archive if name not in ("breach_moments", "inverters")}
    np.savez(path, **first | {"columns": first["columns"][:12], "rows": first["rows"][:, :, :12]})
    state, words = verdict("montecarlo", "--days", 80, **options)
    assert state == "unclear"
    assert "came from a checkpoint of an earlier release" in words


def evening_study(sun, category=""):
    """The far end needs Q for ten minutes, at `sun` of the rating; then the load falls."""
    text = STUDY.replace('"pu"', f'"pu", scale = {sun / 0.85}').replace('"kW"', '"kW", scale = 10')
    change = '[[changes]]\ntime = "12:10"\nelement = "ext_grid"\nindex = 0\ncolumn = "vm_pu"\nvalue = 1.03\n'
    net = street_net()
    net.ext_grid["vm_pu"] = 0.99 - 0.065 * sun
    text = text.replace('"net.json"', f'"net.json"\n{category}').replace("load_local = 0.2", "load_local = 0.01")
    return {"net": net, "text": f'{text}physics = "ac"\n{change}[simulation]\nsettled = true\n'}


@pytest.mark.parametrize("arguments", [["run"], ["montecarlo", "--days", 16]])
@pytest.mark.parametrize(("sun", "relies"), [(0.025, True), (0.055, True), (0.19, False)])
def test_night_time_q_is_named_where_the_standards_inverters_would_fail(verdict, tmp_path, arguments, sun, relies):
    state, words = verdict(*arguments, **evening_study(sun))
    assert state != "broken"
    assert ("a reliance on night-time reactive power" in words) == relies
    named = re.findall(r"in 2 interval.* bus (\d) would be out of limits for about 100.00 %", words)
    net = evening_study(sun)["net"]
    net.sgen["p_mw"] *= sun
    net.sgen["q_mvar"] = net.sgen["sn_mva"] * (sun >= 0.05) * sun / 0.2
    pp.runpp(net, numba=False)
    assert [net.res_bus["vm_pu"][int(bus)] < 0.95 for bus in named] == [True] * relies
    saved = (tmp_path / "out").rename(tmp_path / "first") / f"{DESIGN}.json"
    state, words = verdict("simulate", "--schedule", saved, **evening_study(sun, CATEGORY))
    assert (state == "broken") == relies
    assert "night" not in words


def test_a_backtest_names_night_time_q_for_tuned_curves(command, reported, tmp_path):
    sun = recorded(3)
    sun.to_csv(tmp_path / "days.csv", index_label="time")
    (0 * sun + 0.3 + 0.85 * (sun.index.hour == 20)).to_csv(tmp_path / "peak.csv", index_label="time")
    text = """
    network = { file = "net.json" }
    backtest = { history = "2D" }
    design = { step_s = 1, interval = "1h" }
    designs.smart = { kind = "tuned", n_samples = 64, window = "all" }
    profiles = { sgen_p = { file = "days.csv", unit = "pu" }, load_p = { file = "peak.csv", unit = "pu" } }
    """
    command("backtest", text=text)
    assert "at night or in weak sun, in 1 interval," in reported()
    assert "100.00 % of the interval from 20:00" in reported()
