"""What differs on Windows. Elsewhere its rules are imitated, so that these tests run everywhere."""

import ast
import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from scenes import STUDY, levels, street, street_net, write_study

import vvc_fast as vvc
from vvc_fast.common import file_system, storage
from vvc_fast.network.opendss.reading import read_circuit
from vvc_fast.study.study_file import load_study

OTHER_EPSILON = STUDY.replace("0.05", "0.1")
CURVE = '\n[baselines."{}"]\nkind = "volt_var"\nv_pu = [0.92, 0.98, 1.02, {}]\nq_pu = [0.44, 0, 0, -0.44]\n'


@pytest.fixture(autouse=True)
def _rules_of_windows(monkeypatch):
    monkeypatch.setattr(file_system, "ON_WINDOWS", True)
    monkeypatch.setattr(file_system, "_RETRY_WAITS_S", (0.01, 0.01))


@contextmanager
def held_open(file):
    """Neither the file nor a folder that holds it can be renamed, replaced or deleted."""

    def guarded(function):
        def call(*paths, **options):
            if any(file.is_relative_to(path) for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]), None, str(paths[-1]))
            return function(*paths, **options)

        return call

    with file.open("rb"), pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink") if sys.platform != "win32" else ():
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("first", "name"),
    [(["run"], "incremental_0.05.json"), (["montecarlo", "--days", 2], "weeks.csv")],
)
def test_a_result_that_is_open_loses_neither_the_old_results_nor_the_new(command, tmp_path, first, name):
    out = tmp_path / "out"
    command(*first)
    before = contents(out)
    with held_open(out / name):
        code, _, errors = command("run", text=OTHER_EPSILON)
    assert code == 2
    assert f"{out / name}: " in errors and "such as Excel" in errors and f"are in {out / 'new'}" in errors
    assert "were moved" not in errors
    kept = contents((out / "new").rename(tmp_path / "kept"))
    assert contents(out) == before
    assert command("run", text=OTHER_EPSILON)[0] == 0
    assert {"report.html", "summary.json", "incremental_0.1.json"} <= kept.keys() <= contents(out).keys()
    assert kept["inverters.csv"] == (out / "inverters.csv").read_bytes()


def test_ctrl_c_while_the_results_are_replaced_changes_nothing(command, tmp_path, monkeypatch):
    def interrupted(source, target):
        rename(source, target)
        if target == tmp_path / "out/summary.json" and not renamed:
            renamed.append(target)
            raise KeyboardInterrupt

    command("run")
    before, rename, renamed = contents(tmp_path / "out"), file_system.rename, []
    monkeypatch.setattr(file_system, "rename", interrupted)
    assert command("run", text=OTHER_EPSILON)[0] == 130
    assert contents(tmp_path / "out") == before


def test_an_export_never_mixes_two_settings(command, tmp_path):
    def export(end_pu):
        return command("export", "--baseline", "mine", "--format", "all", text=STUDY + CURVE.format("mine", end_pu))

    assert export(1.08)[0] == 0
    before = contents(tmp_path / "out")
    with held_open(tmp_path / "out/ieee2030_5.xml"):
        code, _, errors = export(1.07)
    assert code == 2 and "ieee2030_5.xml" in errors and "such as Excel" in errors
    assert contents(tmp_path / "out") == before
    assert export(1.07)[0] == 0
    after = contents(tmp_path / "out")
    assert after.keys() == before.keys() and after["sunspec.json"] != before["sunspec.json"]


def test_saved_tables_never_mix_two_results(tmp_path):
    def result(days):
        controls = {"none": vvc.NoControl()}
        return vvc.monte_carlo(street(), levels([0.3, 0.4]), vvc.Gaussian(pv_common=0.03), controls=controls, days=days)

    result(2).save(tmp_path)
    before = contents(tmp_path)
    with held_open(tmp_path / "inverters.csv"), pytest.raises(vvc.InputError, match=r"inverters\.csv.*Excel"):
        result(3).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").write_bytes(b"old")
    scanner = held_open(path)
    scanner.__enter__()
    monkeypatch.setattr(file_system.time, "sleep", lambda _: scanner.__exit__(None, None, None))
    storage.write_text(path, "new\n")
    assert contents(tmp_path) == {"table.csv": b"new\n"}


@pytest.mark.parametrize("name", ["NUL", "aux.json", "Com1.old.csv", "12:00.json", "why?.csv", "end.", "end "])
def test_a_name_that_windows_forbids_is_refused(tmp_path, name):
    with pytest.raises(vvc.InputError, match="Windows allows no file"):
        storage.write_text(tmp_path / name, "text")
    storage.write_text(tmp_path / "auxiliary.con", "text")
    assert list(contents(tmp_path)) == ["auxiliary.con"]


def test_such_names_are_refused_before_the_work(command):
    assert (
        "Windows allows no file or folder named 'aux'"
        in command("check", text=STUDY + "[designs.aux]\nkind = 'tuned'")[2]
    )
    text = STUDY + CURVE.format("Mine", 1.08) + CURVE.format("mine", 1.07)
    assert "name the same file" in command("export", "--baseline", "Mine", "--baseline", "mine", text=text)[2]


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(command, tmp_path, monkeypatch):
    monkeypatch.setattr("vvc_fast.cli.commands.load_study", pytest.fail)
    code, _, errors = command("run", out=f"above/{'long' * 70}")
    assert code == 2 and "cannot write to" in errors
    assert not (tmp_path / "above").exists()


def test_a_pattern_passes_over_the_file_that_excel_keeps_beside_an_open_one(tmp_path):
    path = write_study(tmp_path, STUDY.replace("load.csv", "*oad.csv"), street_net())
    expected = load_study(path).profiles
    (tmp_path / "~$load.csv").write_bytes(b"\x07planner" + bytes(157))
    assert repr(load_study(path).profiles) == repr(expected)


def test_opendss_reads_its_files_in_a_folder_with_letters_beyond_the_code_page(tmp_path):
    (folder := tmp_path / "Łódź Süd (x86)").mkdir()
    (folder / "kw.csv").write_bytes(b"1\r\n0.25\r\n")
    lines = [
        "new circuit.spur basekv=0.4 bus1=box",
        "new line.spur bus1=box bus2=end length=0.3 units=km",
        "new loadshape.day npts=2 interval=1 csvfile=kw.csv",
        "new load.hut bus1=end kv=0.4 kw=4 daily=day",
        "set voltagebases=[0.4]",
        "calcvoltagebases",
    ]
    (folder / "master.dss").write_bytes("\r\n".join(lines).encode())
    shapes = read_circuit(folder / "master.dss", with_shapes=True)["shapes"]
    assert [list(shape["p"]) for (_, name), shape in shapes.items() if name == "day"] == [[1, 0.25]]


def opens_text_in_the_locales_encoding(call):
    name, options = ast.unparse(call.func), {option.arg for option in call.keywords}
    words = [one.value for one in call.args if isinstance(one, ast.Constant) and isinstance(one.value, str)]
    if "encoding" in options or {"utf-8", "ascii"} & set(words):
        return False
    if name.endswith((".read_text", ".write_text", "TextIOWrapper")):
        return True
    if name.startswith("subprocess."):
        return "text" in options
    opens_a_file = name in ("open", "os.fdopen") or name.endswith(("path.open", "temporary.open", ").open"))
    return opens_a_file and not any("b" in word for word in words)


def test_text_is_never_read_or_written_in_the_locales_encoding():
    found = [
        f"{path.name}, line {node.lineno}"
        for path in Path(vvc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and opens_text_in_the_locales_encoding(node)
    ]
    assert found == []


def test_the_command_ends_cleanly_on_ctrl_c_and_resumes(command, tmp_path):
    """Windows cannot send Ctrl-C to one process, so the command raises it itself."""
    script = """
import pathlib, signal, sys, threading, time
from vvc_fast.cli.main import main
def interrupt():
    while not list(pathlib.Path("out").glob("checkpoint/*.npz")):
        time.sleep(0.01)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt, daemon=True).start()
sys.exit(main("montecarlo study.toml --out out --quiet --days 100000 --chunk-days 1".split()))
"""
    write_study(tmp_path)
    child = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=600)
    assert child.returncode == 130 and b"the same command resumes" in child.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["checkpoint"]
    assert [command("montecarlo", "--days", 3, out=out)[0] for out in ("out", "whole")] == [0, 0]
    assert (tmp_path / "out/days.csv").read_bytes() == (tmp_path / "whole/days.csv").read_bytes()
