"""The study file, as people write and save it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenes import STUDY, series, street_net, write_study

import vvc_fast as vvc
from vvc_fast.profiles.matching import match
from vvc_fast.study.example.files import demo_study, write_example
from vvc_fast.study.study_file import load_study

LOAD_LINE = 'load_p = { file = "load.csv", unit = "kW" }'


def channels(study, profiles=None):
    signals = match(study.actual._grid, profiles or study.profiles)
    return signals.at(signals.own_times(0, signals.duration_ms, 100))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_study(write_study(tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize(
    "content",
    [
        ("# Überland\n" + STUDY).encode("utf-8-sig"),
        ("# Überland\n" + STUDY).replace("\n", "\r\n").encode("utf-16"),
        ("# Überland\n" + STUDY).replace("\n", "\r").encode("cp1252"),
        re.sub(r"\[\w+\]|\w+ =|gaussian|kW", lambda word: word[0].upper(), STUDY).encode(),
        STUDY.replace('"pv.csv"', r"'.\pv.csv'").encode(),
    ],
)
def test_encodings_line_ends_and_letter_case_change_nothing(tmp_path, clean, content):
    path = write_study(tmp_path)
    path.write_bytes(content)
    study = load_study(path)
    assert (study.options, repr(study.uncertainty)) == (clean.options, repr(clean.uncertainty))
    np.testing.assert_array_equal(channels(study), channels(clean))


@pytest.mark.parametrize(("unit", "value"), [("W", 1500), ("MW", 0.0015), ("pu", 0.1), ("%", 10), ("kWh", 0.125)])
def test_units(tmp_path, clean, unit, value):
    path = write_study(tmp_path, STUDY.replace('"kW"', f'"{unit}"'))
    series([value] * 4, "5min").to_csv(tmp_path / "load.csv", index_label="time")
    np.testing.assert_allclose(channels(load_study(path)), channels(clean))


def test_one_headerless_file_for_each_home(tmp_path):
    line = 'load_p = { file = "home_*.txt", unit = "W", scale = 200, step = "5min", start = "12:00", in_order = true }'
    path = write_study(tmp_path, STUDY.replace(LOAD_LINE, line))
    for home in range(5, 12):
        (tmp_path / f"home_{home}.txt").write_text(f" {home}\n" * 4)
    with pytest.warns(vvc.VvcWarning, match="only the first 6 of 7"):
        np.testing.assert_allclose(channels(load_study(path))[0, 6:12], 2e-4 * np.arange(5, 11))


@pytest.mark.filterwarnings("ignore:the change at .* cuts off")
def test_every_section_reaches_the_study(tmp_path):
    text = STUDY.replace(
        '"net.json"', '"net.json"\ninverters = ["roof a", 4]\nq_max_mvar = { 4 = 0.01 }\nsgen_scaling = 0.5'
    )
    text = text.replace(LOAD_LINE, f'{LOAD_LINE}\nend = "12:10"')
    text += f"""
physics = "AC"
[forecast]
sgen_p = {{ file = "pv.csv", unit = "pu", columns = ["PV"], scale = 0.5 }}
{LOAD_LINE}
[baselines]
b = "ieee1547_b"
own = {{ kind = "volt_var", v_pu = [0.9, 1.1], q_pu = [0.3, -0.3], priority = "Active" }}
watt = {{ kind = "volt_watt" }}
pf = {{ kind = "fixed_power_factor", power_factor = 0.9 }}
phi = "cos_phi_p"
hand = {{ kind = "fixed_gains", eta = 0.05, alpha = 0.05, base_mva = 0.1 }}
[protection]
sustained_rule = "mean"
[imperfections]
noise_pu = 0.001
[[changes]]
time = 12:05:00
element = "line"
index = 5
column = "in_service"
value = false
planned = false
[montecarlo]
days = 7
"""
    study = load_study(write_study(tmp_path, text))
    assert study.actual.inverters["q_max_mvar"].to_dict() == {0: 0.031, 4: 0.01}
    assert (study.grid.devices.scaling[:6] == 0.5).all()
    assert (len(study.planned._grid.changes), len(study.actual._grid.changes)) == (0, 1)
    assert study.forecast.end == study.profiles.end == pd.Timestamp("2025-06-21 12:10")
    np.testing.assert_allclose(channels(study, study.forecast)[:, :6], channels(study)[:, :6] / 2)
    assert list(study.baselines) == ["none", "static", "b", "own", "watt", "pf", "phi", "hand"]
    assert study.baselines["b"] == vvc.VoltVarCurve.ieee1547("B")
    assert study.baselines["own"].priority == "active"
    assert (study.protection.sustained_rule, study.imperfections.noise_pu) == ("mean", 0.001)
    assert (study.options.physics, study.days) == ("ac", 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon", "epsilom", "unknown key 'epsilom'; did you mean 'epsilon'"),
        ("[design]", "[desing]", "did you mean 'design'"),
        ("pv_common", "pv_comon", "did you mean 'pv_common'"),
        ('unit = "pu"', 'units = "pu"', "did you mean 'unit'"),
        ('"gaussian"', '"gauss"', "did you mean 'gaussian'"),
        ('model = "gaussian"', "", "model is missing"),
        ("0.05", "0,05", "use a point as the decimal mark"),
        ('"pv.csv"', r'"data\pv.csv"', "write paths with /"),
        ('"pv.csv"', r'"data\new.csv"', "write paths with /"),
        ('"10min"', "10min", "put text in quotes"),
        ('"kW"', '"kVA"', "unit must be"),
        ('"kW"', '"MW"', "check the unit"),
        ("0.05", "[0.05, 5]", "epsilon.*at most 1"),
        ('"net.json"', "3", "file: input should be a valid string"),
        ("[network]", "format_version = 2\n[network]", "upgrade vvc-fast"),
        ("n_samples = 200", 'n_samples = 20\nrisk = "quantile"', "at least 59"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(vvc.InputError, match=message):
        load_study(write_study(tmp_path, STUDY.replace(old, new)))


def test_all_problems_come_at_once(tmp_path):
    net = street_net()
    net.sgen.loc[2, "sn_mva"] = np.nan
    text = STUDY.replace("pv.csv", "gone.csv").replace("0.03", "-1").replace("200", "0") + "gama = 1\nxi = -1\n"
    with pytest.raises(vvc.InputError, match="has 6 problems") as caught:
        load_study(write_study(tmp_path, text, net))
    for part in ("sgen 2 has no rating", "gone.csv", "pv_common", "n_samples", "'gamma'", "xi must"):
        assert part in str(caught.value)


def test_the_written_example_is_the_demo_and_its_options_work(tmp_path, monkeypatch):
    monkeypatch.setattr("vvc_fast.study.example.files._DEMO_PAST_DAYS", 20)
    path = write_example(tmp_path)[0]
    demo, written = demo_study(), load_study(path)
    for name in ("profiles", "forecast"):
        np.testing.assert_allclose(channels(written, getattr(written, name)), channels(demo, getattr(demo, name)))
    assert (written.options, repr(written.uncertainty)) == (demo.options, repr(demo.uncertainty))
    assert replace(written.designs["tuned"], n_samples=128) == demo.designs["tuned"]
    assert (written.imperfections, written.epsilons) == (demo.imperfections, demo.epsilons)
    path.write_text(re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", path.read_text()))
    assert load_study(path).designs["tuned"].objective == "energy"
    with pytest.raises(vvc.InputError, match="already holds study"):
        write_example(tmp_path)
