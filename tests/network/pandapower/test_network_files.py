import copy
import json
import pickle
import sys
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, SplineCharacteristic
from scenes import save_net

from vvc_fast.exceptions import InputError, VvcWarning
from vvc_fast.network.pandapower.files.reader import read_network

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network(name="Süd", f_hz=60, sn_mva=0.1)
    pp.create_bus(net, 20, name="NA", index=7, geodata=(1.5, 2.5))
    pp.create_bus(net, 0.4, name="007", index=3)
    pp.create_bus(net, 0.4, name="Straße", index=10**6)
    pp.create_ext_grid(net, 7, vm_pu=1.01)
    pp.create_transformer(net, 7, 3, "0.4 MVA 20/0.4 kV", tap_pos=1)
    cable = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.08, "c_nf_per_km": 200.0, "max_i_ka": 0.2}
    pp.create_std_type(net, cable, "own")
    pp.create_line(net, 3, 10**6, 0.2, "own")
    pp.create_load(net, 10**6, 0.05, 0.01, const_z_p_percent=30)
    pp.create_load(net, 10**6, 0.5, in_service=False)
    pp.create_sgen(net, 10**6, 0.02, sn_mva=0.03)
    pp.set_user_pf_options(net, trafo_model="pi", calculate_voltage_angles=False)
    net["profiles"] = {"load": pd.DataFrame({"time": ["01.01.2016 00:00"], "H0_pload": [0.25]})}
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def to_json(net):
    """Save without the many empty tables, which take most of the time."""
    used = {key: item for key, item in net.items() if not (isinstance(item, pd.DataFrame) and item.empty)}
    return pp.to_json(pp.pandapowerNet(used))


def save_edited(net, path, **entries):
    document = json.loads(to_json(net))
    document["_object"].update(entries)
    path.write_text(json.dumps(document))
    return path


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu


def assert_same_voltages(net, expected):
    pd.testing.assert_series_equal(voltages(net), voltages(expected), rtol=0, atol=1e-11)


both_formats = pytest.mark.parametrize("name", ["net.json", "net.xlsx"])


@both_formats
def test_plain_data_survives(net, tmp_path, name):
    read = read_network(save_net(net, tmp_path / name))
    assert (read.name, read.f_hz, read.sn_mva) == ("Süd", 60, 0.1)
    assert read.bus.name.to_dict() == {7: "NA", 3: "007", 10**6: "Straße"}
    assert json.loads(read.bus.geo[7])["coordinates"] == [1.5, 2.5]
    assert read.std_types["line"]["own"] == net.std_types["line"]["own"]
    assert read.user_pf_options == {"trafo_model": "pi", "calculate_voltage_angles": False}
    pd.testing.assert_frame_equal(read.profiles["load"], net.profiles["load"])
    for element in ("load", "sgen", "line", "trafo"):
        pd.testing.assert_series_equal(read[element].dtypes, net[element].dtypes)
    assert_same_voltages(read, net)


@both_formats
def test_tap_and_shunt_tables_survive(net, tmp_path, name):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": 0.0}
        | {"vk_percent": [6.0, 9.0], "vkr_percent": [1.4, 3.0]}
    )
    net.trafo["id_characteristic_table"] = pd.array([0], dtype="Int64")
    net.trafo["tap_dependency_table"] = True
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.01, -0.05], "p_mw": 0.0}
    )
    pp.create_shunt(net, 3, 0.0, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    assert_same_voltages(read_network(save_net(net, tmp_path / name)), net)


def add_tap_curve(net):
    curve = SplineCharacteristic(net, [-2, 0, 2], [5.0, 6.0, 15.0])
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_dependent_impedance=True, vk_percent_characteristic=curve.index
    )


@both_formats
def test_tap_curve_is_rebuilt_from_its_points(net, tmp_path, name):
    without_curve = voltages(net).copy()
    add_tap_curve(net)
    read = read_network(save_net(net, tmp_path / name))
    assert_same_voltages(read, net)
    assert abs(read.res_bus.vm_pu - without_curve).max() > 1e-4


def test_foreign_tap_curve_is_refused(net, tmp_path):
    add_tap_curve(net)
    path = tmp_path / "net.json"
    path.write_text(to_json(net).replace("SplineCharacteristic", "OwnCurve"))
    with pytest.raises(InputError, match="trafo 0 depends on a characteristic"):
        read_network(path)


@both_formats
def test_controllers_are_ignored_with_one_notice(net, tmp_path, name):
    ConstControl(net, "load", "p_mw", [0])
    ConstControl(net, "sgen", "p_mw", [0])
    path = save_net(net, tmp_path / name)
    with pytest.warns(VvcWarning, match=r"2 ConstControl in net\.controller") as notices:
        read = read_network(path)
    assert len(notices) == 1
    assert read.controller.empty
    assert_same_voltages(read, net)


@pytest.fixture
def foreign_object(tmp_path, monkeypatch):
    """A tagged object from a module that could be imported, and must not be."""
    (tmp_path / "colleagues_module.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "colleagues_module", "_class": "Thing", "_object": "{}"}
    assert "colleagues_module" not in sys.modules


def test_modules_named_in_json_are_not_imported(net, tmp_path, foreign_object):
    net.load["note"] = [foreign_object, json.dumps(foreign_object)]
    path = save_edited(
        net,
        tmp_path / "net.json",
        extra=foreign_object,
        nested={"list": [foreign_object], "kept": 1},
        function=foreign_object | {"_class": "function", "_object": "Thing"},
        array={"_module": "numpy", "_class": "array", "_object": [foreign_object]},
        inner={"_module": "pandapower.auxiliary", "_class": "pandapowerNet"} | {"_object": json.dumps(foreign_object)},
    )
    with pytest.warns(VvcWarning, match=r"Thing in net\.load"):
        read = read_network(path)
    assert not {"extra", "function", "inner"} & read.keys()
    assert read.nested == {"list": [None], "kept": 1}
    assert read.load.note.tolist() == [None, json.dumps(foreign_object)]


def test_modules_named_in_excel_are_not_imported(net, tmp_path, foreign_object):
    net.load["object"] = [foreign_object, None]
    net.bus["geo"] = [foreign_object, None, None]
    with pytest.warns(VvcWarning, match="Thing"):
        read = read_network(save_net(net, tmp_path / "net.xlsx"))
    assert read.load.p_mw.tolist() == [0.05, 0.5]


def test_an_element_table_is_never_dropped(net, tmp_path, foreign_object):
    with pytest.raises(InputError, match=r"net\.load is not a plain table"):
        read_network(save_edited(net, tmp_path / "net.json", load=foreign_object))


@pytest.mark.parametrize("as_url", [False, True])
def test_a_table_stored_as_a_link_is_not_followed(net, tmp_path, as_url):
    other = tmp_path / "other.json"
    net.load.to_json(other, orient="split")
    link = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    link["_object"] = other.as_uri() if as_url else str(other)
    with pytest.raises(InputError, match=r"net\.load is not stored as plain data"):
        read_network(save_edited(net, tmp_path / "net.json", load=link))


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickle_is_refused_by_content(tmp_path, protocol):
    path = tmp_path / "net.json"
    path.write_bytes(pickle.dumps({"bus": 1}, protocol))
    with pytest.raises(InputError, match="pickle files are refused"):
        read_network(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.P", b"{}", "pickle files are refused"),
        ("net.json", None, "cannot be opened"),
        ("net.json", b" \n", "empty"),
        ("net.json", b'{"_module": "pandapower.auxiliary",\n"_cla', "cut off or damaged at line 2"),
        ("net.json", b'{"nodes": []}', "not a network"),
        ("net.json", b'{"bus": {"1": {}}}', "no bus table"),
        ("net.csv", b"time,pv\n", "neither JSON nor xlsx"),
        ("net.xlsx", b"PK\x03\x04 cut off", "damaged"),
    ],
)
def test_unusable_files_are_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_network(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_resaved_by_an_editor(net, tmp_path, encoding):
    path = tmp_path / "net.json"
    path.write_text(to_json(net).replace('"S\\u00fcd"', '"Süd"'), encoding=encoding, newline="\r\n")
    assert read_network(path).name == "Süd"


def test_newer_release_opens_unless_its_format_is_newer(net, tmp_path):
    assert len(read_network(save_edited(net, tmp_path / "a.json", version="99.1.0")).bus) == 3
    with pytest.raises(InputError, match=r"pandapower>=99\.1\.0"):
        read_network(save_edited(net, tmp_path / "b.json", version="99.1.0", format_version="99.0.0"))


@pytest.mark.parametrize("f_hz", [None, "50", float("nan")])
def test_frequency_must_be_a_number(net, tmp_path, f_hz):
    with pytest.raises(InputError, match=r"net\.f_hz must be a positive number"):
        read_network(save_edited(net, tmp_path / "net.json", f_hz=f_hz))


def test_text_in_a_flag_column_is_not_taken_for_true(net, tmp_path):
    path = tmp_path / "net.json"
    stored = json.loads(to_json(net))["_object"]["load"]
    stored["_object"] = stored["_object"].replace("false", '"no"')
    with pytest.raises(InputError, match=r"net\.load\.in_service"):
        read_network(save_edited(net, path, load=stored))


def test_random_tables_equal_those_of_pandapowers_loader(net, tmp_path):
    rng = np.random.default_rng(0)
    ids = rng.choice(np.arange(10, 10**5), 20, replace=False)
    pp.create_buses(net, 20, 0.4, index=ids, name=[f"n{i}" for i in ids], in_service=rng.random(20) < 0.8)
    pp.create_sgens(net, ids, rng.random(20), sn_mva=np.where(rng.random(20) < 0.5, np.nan, 1.0))
    path = tmp_path / "net.json"
    pp.to_json(net, str(path))
    read, expected = read_network(path), pp.from_json(str(path))
    for name, table in expected.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(read[name], table, check_exact=True, check_column_type=False)


@pytest.mark.shared
@pytest.mark.parametrize("version", ["1.6.1", "2.0.1", "2.4.0", "2.10.1", "2.14.11", "3.1.2"])
def test_files_of_earlier_versions(shared, version):
    path = shared / "data" / "pandapower_versions" / f"example_{version}.json"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*objects are ignored", VvcWarning)
        read = read_network(path)
    expected = pp.from_json(str(path))
    assert_same_voltages(read, expected)
    assert read.bus.geo.dropna().to_dict() == expected.bus.geo.dropna().to_dict()
