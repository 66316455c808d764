"""Independent readers get our values back from the EPRI, SunSpec and IEEE 2030.5 files."""

import logging
import re
from dataclasses import replace
from xml.etree import ElementTree

import circuits
import numpy as np
import pandas as pd
import pytest
from peers import by_rating, constant, droop, hourly, street
from scenes import STUDY, write_study
from settings_readers import READERS, ieee2030_5_list, opender_file, read_epri, read_ieee2030_5, sunspec_device

import vvc_fast as vvc
from vvc_fast.cli.main import main

BOTH = replace(vvc.VoltVarCurve.ieee1547("B"), volt_watt=vvc.VoltWatt(v_pu=[1.07, 1.095], p_pu=[1, 0.15]))
SHIFTED = vvc.VoltVarCurve(v_pu=[1.03143, 1.04143], q_pu=[0, -0.44], response_time_s=90)
# A 400 V bus has a base of 230.94 V.
BASE_VOLTS = 400 / np.sqrt(3)
each_format = pytest.mark.parametrize("name", READERS)


def feeder_under(grid_code="ieee1547_b", **options):
    return vvc.Feeder.from_pandapower(street(), grid_code=grid_code, **options)


def texts(name, control, feeder, **options):
    return getattr(control, f"to_{name}")(feeder, **options).text


@each_format
def test_random_curves_come_back_for_each_inverter(name, caplog):
    feeder, rng = feeder_under(q_min_mvar={8: -0.006}), np.random.default_rng(0)
    limits_pu, vm_pu = feeder.inverters.q_min_mvar / feeder.inverters.rating_mva, np.linspace(0.85, 1.15, 601)
    for _ in range(6):
        ramps_pu, half_pu = rng.choice([0.02, 0.0345, 0.07], 2), rng.choice([0, 0.0123, 0.03])
        v_pu = rng.uniform(0.96, 1.04) + np.array([-half_pu - ramps_pu[0], -half_pu, half_pu, half_pu + ramps_pu[1]])
        start_pu = rng.uniform(1.06, 1.08)
        limit = vvc.VoltWatt(v_pu=start_pu + np.array([0, 0.01]), p_pu=[1, rng.uniform(0, 0.2)], response_time_s=7.25)
        control = vvc.VoltVarCurve(
            v_pu=v_pu, q_pu=[0.3, 0, 0, -0.6], response_time_s=12.3, scale_to_limits=True, volt_watt=limit
        )
        for text, limit_pu in zip(texts(name, control, feeder), limits_pu, strict=True):
            with caplog.at_level(logging.WARNING):
                volt_var, volt_watt = READERS[name](text)
            # SunSpec's voltages are within 0.00005 pu, and these slopes are up to 30 and 100.
            tolerance = {"epri": 1e-8, "sunspec": 6e-5, "ieee2030_5": 6e-7}[name]
            expected = np.interp(vm_pu, v_pu, [0.3, 0, 0, limit_pu])
            np.testing.assert_allclose(np.interp(vm_pu, *volt_var[:2]), expected, atol=30 * tolerance)
            np.testing.assert_allclose(volt_watt[:2], [limit.v_pu, limit.p_pu], atol=tolerance)
            assert (volt_var.response_time_s, volt_watt.response_time_s) == pytest.approx((12.3, 7.25))
            assert (volt_var.base, volt_watt.base) == {"sunspec": (3, 0), "ieee2030_5": (1, 1)}.get(name, (None, None))
    assert not caplog.records


@each_format
def test_each_format_read_by_its_own_rule_gives_the_absolute_points(name):
    (text,) = set(texts(name, SHIFTED, feeder_under(ratings_mva=0.03)))
    volt_var, volt_watt = READERS[name](text)
    assert volt_var.v_pu[1:] == pytest.approx([1.03143, 1.04143, 1.06143], abs=5e-5) and volt_watt is None
    assert ("absolute points are 0.85143 1.03143 1.04143 1.06143" if name == "epri" else "points are absolute") in text


def test_epri_has_a_reference_of_one_wherever_the_ranges_allow():
    feeder, curve = feeder_under(), replace(SHIFTED, v_pu=[-0.04, 0, 0, 0.04], q_pu=[0, 0, 0, -0.4])
    windows = [constant(replace(curve, v_pu=np.add(curve.v_pu, reference_pu))) for reference_pu in (1.025, 1.04)]
    files = [opender_file(text) for text in texts("epri", hourly(*windows), feeder)[::4]]
    found = [[one.QV_VREF, one.QV_CURVE_V3, one.QV_CURVE_V4, one.QV_CURVE_Q4] for one in files]
    np.testing.assert_allclose(found, [[1, 1.025, 1.065, -0.4], [1.04, 1, 1.04, -0.4]])


@each_format
@pytest.mark.filterwarnings("ignore:the EPRI file lacks the trip on a 600 s mean above 1.1217 pu")
def test_files_are_in_the_volts_of_the_code_and_on_its_power_base(name):
    code = vvc.GridCode.preset("as_nzs_4777_a").with_changes(volt_watt_base_pu=0.8)
    # The limit passes the rated active power, 0.8, at 253 V.
    limit = vvc.VoltWatt(v_pu=np.array([251.25, 260]) / BASE_VOLTS, p_pu=[0.96, 0.16], response_time_s=5)
    v_pu = (np.array([207, 220, 240, 258]) / BASE_VOLTS).round(6)
    control = vvc.VoltVarCurve(v_pu=v_pu, q_pu=[0.44, 0, 0, -0.6], response_time_s=5, volt_watt=limit)
    volt_var, volt_watt = READERS[name](texts(name, control, feeder_under(code))[0])
    assert 230 * np.array([*volt_var.v_pu, *volt_watt.v_pu]) == pytest.approx([207, 220, 240, 258, 253, 260], abs=0.012)
    assert volt_watt.y_pu == pytest.approx([1, 0.2])
    assert volt_var.y_pu == pytest.approx(np.array([0.44, 0, 0, -0.6]) / (0.8 if name == "ieee2030_5" else 1))


def test_ieee2030_5_refers_q_beyond_the_active_rating_to_the_reactive_limit():
    feeder = feeder_under(vvc.GridCode.preset("ieee1547_b").with_changes(volt_watt_base_pu=0.5, q_absorb_pu=0.8))
    volt_var, _ = read_ieee2030_5(texts("ieee2030_5", replace(SHIFTED, q_pu=[0, -0.6]), feeder)[0])
    assert (volt_var.base, volt_var.y_pu[-1]) == (2, pytest.approx(-0.75))


def test_ieee2030_5_keeps_the_order_and_the_lengths_of_the_schema():
    text = texts("ieee2030_5", BOTH, feeder_under())[0]
    listed, first = ieee2030_5_list(text), ElementTree.fromstring(text)[0]
    assert listed.all == listed.results == len({curve.mRID for curve in listed.DERCurve}) == 2
    assert all(len(curve.mRID) == 16 and len(curve.description) <= 32 for curve in listed.DERCurve)
    tags = list(dict.fromkeys(child.tag.split("}")[1] for child in first))
    assert tags == [field for field in vars(listed.DERCurve[0]) if field in tags] and len(tags) == 9


@each_format
def test_volt_watt_exports_on_its_own(name):
    volt_var, volt_watt = READERS[name](texts(name, vvc.VoltWatt(), feeder_under())[0])
    assert volt_var is None or not any(volt_var.y_pu)
    np.testing.assert_allclose([*volt_watt.v_pu, *volt_watt.y_pu, volt_watt.response_time_s], [1.06, 1.1, 1, 0, 10])


def test_epri_carries_the_nameplate_and_the_protection_that_was_given(caplog):
    code = vvc.GridCode.preset("ieee1547_a")
    protection = replace(code.protection, sustained_pu=1.12, sustained_s=7, reconnect_s=120, reconnect_ramp_s=30)
    with caplog.at_level(logging.WARNING):
        file = opender_file(texts("epri", vvc.VoltVarCurve.ieee1547("A"), feeder_under(code), protection=protection)[1])
    expected = {
        "NP_VA_MAX": 20e3, "NP_P_MAX": 20e3, "NP_Q_MAX_INJ": 8800, "NP_Q_MAX_ABS": 5000, "NP_AC_V_NOM": 400,
        "NP_NORMAL_OP_CAT": "CAT_A", "OV2_TRIP_V": 1.2, "OV2_TRIP_T": 0.16, "OV1_TRIP_V": 1.12, "OV1_TRIP_T": 7,
        "UV1_TRIP_V": 0.88, "UV1_TRIP_T": 21, "UV2_TRIP_V": 0.5, "UV2_TRIP_T": 2, "ES_V_LOW": 0.917, "ES_V_HIGH": 1.05,
        "ES_DELAY": 120, "ES_RAMP_RATE": 30, "MC_ENABLE": True,
    }  # fmt: skip
    assert {name: getattr(file, name) for name in expected} == pytest.approx(expected)
    # OpenDER checks the nameplate against category B before it has read the category.
    assert all("for Category B" in record.message for record in caplog.records)


def test_epri_has_no_name_that_the_reader_would_pass_over():
    with pytest.warns(vvc.VvcWarning, match="lacks the trip on a 600 s mean above 1.1 pu"):
        vde = texts("epri", replace(BOTH, volt_watt=None, response_time_s=10), feeder_under("vde_4105"))[0]
    assert "This file lacks the trip on a 600 s mean" in vde
    for text in (vde, texts("epri", BOTH, feeder_under())[0]):
        names = {line.split(",")[0].removesuffix("-SS") for line in text.splitlines()[3:]}
        assert names <= set(opender_file(text).parameters_list)


def test_an_unbalanced_feeder_gives_each_inverter_its_own_voltage_and_export_limit(tmp_path):
    more = "new pvsystem.capped phases=1 bus1=b3.1 kv=0.23 kva=5 pmpp=5 %pmpp=60\n"
    more += "new pvsystem.three phases=3 bus1=b3 kv=0.4 kva=9 pmpp=9"
    code = vvc.GridCode.preset("ieee1547_b").with_changes(nominal_volts=230)
    table = BOTH.to_epri(vvc.Feeder.from_opendss(circuits.write(tmp_path, more), grid_code=code)).set_index("sgen")
    capped, three = (opender_file(table.text[name]) for name in ("capped", "three"))
    np.testing.assert_allclose([capped.NP_AC_V_NOM, three.NP_AC_V_NOM], [230, 230 * np.sqrt(3)], atol=1e-3)
    assert (capped.AP_LIMIT_ENABLE, capped.AP_LIMIT, bool(three.AP_LIMIT_ENABLE)) == (True, 0.6, False)


@pytest.mark.parametrize(
    ("protection", "message"),
    [
        (None, "lacks trips and reconnection"),
        (vvc.Protection(), "those are the paper's"),
        (replace(vvc.Protection.ieee1547(), second_trip_pu=1.15, second_trip_delay_s=1), "third trip stage, 1.15 pu"),
        (replace(vvc.Protection.ieee1547(), reconnect_s=np.inf), "never reconnects"),
    ],
)
def test_protection_that_epri_cannot_hand_on_is_named(protection, message):
    with pytest.warns(vvc.VvcWarning, match=message):
        assert read_epri(texts("epri", BOTH, feeder_under(), protection=protection)[0])


@pytest.mark.parametrize("name", ["sunspec", "ieee2030_5"])
def test_a_curve_outside_the_ranges_goes_out_unchanged_with_a_warning(name):
    control = vvc.VoltVarCurve(v_pu=[0.9, 0.94, 1.06, 1.07, 1.1], q_pu=[0.4, 0, 0, -0.3, -0.4], response_time_s=0.5)
    with pytest.warns(vvc.VvcWarning, match="may refuse these settings.*5 corners"):
        volt_var, _ = READERS[name](texts(name, control, feeder_under())[0])
    np.testing.assert_allclose(volt_var[:2], [control.v_pu, control.q_pu])
    assert volt_var.response_time_s == 0.5


@pytest.mark.filterwarnings("ignore:an inverter may refuse")
def test_what_a_format_cannot_hold_is_refused_or_named():
    feeder = feeder_under()
    for name, control, message in [
        ("sunspec", replace(SHIFTED, v_pu=[1.03, 1.03002]), "shorter than its step of 0.0001 pu"),
        ("sunspec", droop(1, 0.04), "below a voltage of zero"),
        ("ieee2030_5", replace(SHIFTED, response_time_s=700), "700 s, and the most is 655.35 s"),
        ("ieee2030_5", replace(SHIFTED, v_pu=np.linspace(1, 1.1, 11), q_pu=-(np.linspace(0, 0.6, 11) ** 2)), "has 11"),
        ("epri", vvc.StaticVoltVar(), "reactive power priority"),
    ]:
        with pytest.raises(vvc.InputError, match=message):
            texts(name, control, feeder)
    with pytest.warns(vvc.VvcWarning, match="SunSpec rounds voltages"):
        texts("sunspec", replace(SHIFTED, v_pu=[1.03, 1.03125]), feeder)
    with pytest.warns(vvc.VvcWarning, match="cannot give active power priority"):
        texts("ieee2030_5", vvc.StaticVoltVar(), feeder)
    devices = [sunspec_device(texts("sunspec", one, feeder)[0]) for one in (vvc.StaticVoltVar(), BOTH)]
    assert [device.models[705][0].Crv[1].Pri.value for device in devices] == [0, 1]


def names_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*"))


def test_a_folder_has_every_format_and_says_which_file_is_whose(tmp_path):
    net = street()
    net.sgen["name"], net.sgen["sn_mva"] = ["=1+1", "<b>", 'a,"b"', None], [0.05, 0.03, 0.03, 0.03]
    paths = BOTH.to_files(tmp_path, vvc.Feeder.from_pandapower(net, grid_code="ieee1547_b"))
    assert sorted(paths) == sorted(tmp_path.rglob("*.*")) and names_in(tmp_path) == [
        "epri.csv", "epri_2.csv", "epri_index.csv", "ieee1547.csv", "ieee1547.json", "ieee2030_5.xml",
        "opendss/constant.dss", "sunspec.json",
    ]  # fmt: skip
    index = pd.read_csv(tmp_path / "epri_index.csv")
    assert index.name[:3].tolist() == ["'=1+1", "<b>", 'a,"b"'] and index.file[1] == "epri.csv"
    assert [opender_file((tmp_path / file).read_text()).NP_VA_MAX for file in index.file] == [50e3, 30e3, 30e3, 30e3]
    with pytest.warns(vvc.VvcWarning, match="earlier export.*epri_2.csv, epri_index.csv"):
        BOTH.to_files(tmp_path, feeder_under(ratings_mva=0.03), formats="epri")


@each_format
def test_each_window_of_a_schedule_has_its_files(name, tmp_path):
    hourly(by_rating(5), by_rating(10, deadband=0.01)).to_files(tmp_path, feeder_under(), formats=[name])
    index = pd.read_csv(tmp_path / f"{name}_index.csv")
    assert index.file.str.match(rf"{name}/2024-06-21T1[23]0000").all() and len(index) == 8
    ends_pu = [READERS[name]((tmp_path / file).read_text())[0].v_pu[-1] for file in index.file]
    assert ends_pu == pytest.approx([1.088] * 4 + [1.054] * 4)


def test_a_format_that_cannot_hold_a_setting_is_left_out_only_if_it_was_not_asked_for(tmp_path):
    wide = replace(BOTH, v_pu=[0.9, 0.95, 1.05, 1.1])
    with pytest.raises(vvc.InputError, match="deadband"):
        wide.to_files(tmp_path, feeder_under(), formats=["sunspec", "epri"])
    assert not names_in(tmp_path)
    with pytest.warns(vvc.VvcWarning) as caught:
        wide.to_files(tmp_path, feeder_under())
    assert any(re.match(r"left out csv, json, epri", str(one.message)) for one in caught)
    assert names_in(tmp_path) == ["ieee2030_5.xml", "opendss/constant.dss", "sunspec.json"]


def test_the_command_writes_all_formats_with_the_studys_protection(tmp_path):
    text = f"""{STUDY}
[protection]
preset = "ieee1547_iii"
reconnect_s = 45
[baselines.both]
kind = "volt_var"
v_pu = [0.92, 0.98, 1.02, 1.08]
q_pu = [0.4, 0, 0, -0.4]
response_time_s = 5
volt_watt = {{ v_pu = [1.07, 1.1], p_pu = [1, 0.1] }}
"""
    out = tmp_path / "out"
    assert (
        main(["export", str(write_study(tmp_path, text)), "--out", str(out), "--baseline", "both", "--format", "all"])
        == 0
    )
    assert opender_file((out / "epri.csv").read_text()).ES_DELAY == 45
    for name, reader in READERS.items():
        np.testing.assert_allclose(reader(next(out.glob(f"{name}.*")).read_text())[1][:2], [[1.07, 1.1], [1, 0.1]])
    assert pd.read_csv(out / "ieee1547.csv").volt_watt_p2_pu.eq(0.1).all()
