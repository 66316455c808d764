"""The cloudy day with public PV and load data, against a separate implementation's answers."""

import json

import pytest

import vvc_fast as vvc
from vvc_fast.cli.main import main
from vvc_fast.study.study_file import load_study

# The first cable of this feeder is overloaded at noon, with any control.
pytestmark = [
    pytest.mark.shared,
    pytest.mark.usefixtures("no_plots"),
    pytest.mark.filterwarnings("ignore:with .* is overloaded"),
]


@pytest.fixture(scope="module")
def case(shared):
    folder = shared / "cases/cloudy_day"
    return load_study(folder / "study.toml"), json.loads((folder / "expected.json").read_text()), folder


def assert_matches(found, expected):
    tolerances = {"kwh": {"rel": 1e-3}, "kvarh": {"rel": 1e-3}, "pu": {"abs": 1e-6}, "share": {"abs": 1e-4}}
    for metric, value in expected.items():
        if metric != "droop_kvar_per_pu":
            assert found[metric] == pytest.approx(value, **tolerances.get(metric.split("_")[-1], {"abs": 0})), metric


def test_the_run_command(case, tmp_path):
    _, expected, folder = case
    assert main(["run", str(folder / "study.toml"), "--out", str(tmp_path), "--quiet"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert list(summary["strategies"]) == ["none", "static", "incremental_0.05", "incremental_0.2"]
    assert summary["in_sample"]
    for name, found in summary["strategies"].items():
        assert_matches(found, expected[name])
        if "droop_kvar_per_pu" in expected[name]:
            droops = vvc.Schedule.load(tmp_path / f"{name}.json").table["droop_kvar_per_pu"]
            assert droops.tolist() == pytest.approx(expected[name]["droop_kvar_per_pu"], rel=5e-3)


def test_without_protection_and_with_fixed_gains(case):
    study, expected, _ = case
    unprotected = vvc.simulate(study.actual, study.profiles, vvc.NoControl(), protection=None)
    assert_matches(unprotected.summary, expected["unprotected"])
    fixed = vvc.simulate(study.actual, study.profiles, vvc.Schedule.constant(eta=0.05, alpha=0.05, base_mva=0.1))
    assert_matches(fixed.summary, expected["fixed_gains"])


def test_ac_physics_and_a_deadband_keep_the_promise_with_a_fifth_of_the_reactive_energy(case):
    study = case[0]
    schedule = vvc.design_gains(study.actual, study.profiles, vvc.Hindsight(), physics="ac", deadband="auto")
    summary = vvc.simulate(study.actual, study.profiles, schedule).summary
    assert summary["reactive_energy_kvarh"] <= 150
    assert summary["worst_interval_violation_share"] <= 0.05
    assert summary["trips"] == 0


def test_independent_errors_miss_the_clouds_and_the_run_says_so(case):
    study = case[0]
    schedule = vvc.design_gains(study.actual, study.profiles, vvc.Gaussian(pv_local=0.05, load_local=0.05))
    with pytest.warns(vvc.VvcWarning, match="varies far more"):
        assert vvc.simulate(study.actual, study.profiles, schedule).summary["worst_interval_violation_share"] > 0.5
