"""A colleague's file is read for its circuit, and does nothing else."""

import os

import circuits
import opendssdirect
import pytest

import vvc_fast as vvc
from vvc_fast.network.opendss.lines import words_of


def same_as_street(feeder):
    return (feeder.power_flow().vm_pu - circuits.street().power_flow().vm_pu).abs().max(axis=None, skipna=False) < 1e-8


def test_reports_programs_and_saves_are_skipped_with_one_notice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "files").mkdir()
    script = f"""
    new energymeter.m line.l1
    new monitor.watch line.l1
    ~ action=save
    new loadshape.s npts=2 mult=[1 2] act=dbl
    loadshape.s.action=sngsave
    set editor=touch demandinterval=yes tracecontrol=yes recorder=yes
    solve mode=daily
    Show voltages
    var @report=export
    @report voltages "{tmp_path}/voltages.csv"
    sav circuit dir="{tmp_path}/saved"
    DOScmd touch {tmp_path}/ran
    plot profile
    """
    path = circuits.write(tmp_path / "files", bases=circuits.BASES + script)
    switches = [opendssdirect.Basic.AllowChangeDir(), opendssdirect.Basic.AllowEditor()]
    with pytest.warns(vvc.VvcWarning, match="skipped: monitors, action=dbl, .*export, save, doscmd, plot") as caught:
        feeder = vvc.Feeder.from_opendss(path)
    assert len(caught) == 1
    assert same_as_street(feeder)
    assert sorted(one.name for one in tmp_path.rglob("*")) == ["files", "master.dss"]
    assert (os.path.realpath("."), switches) == (
        str(tmp_path),
        [opendssdirect.Basic.AllowChangeDir(), opendssdirect.Basic.AllowEditor()],
    )


def test_files_as_windows_saves_them_are_found(tmp_path):
    (tmp_path / "Model Data (old)").mkdir()
    head, rest = circuits.STREET.split("new line.l1", 1)
    (tmp_path / "Model Data (old)/Lines.DSS").write_text(
        "new line.l1" + rest.replace("\n", " ! Straße\r\n"), encoding="utf-16"
    )
    (tmp_path / "Model Data (old)/Shape.csv").write_text("1\n2\n")
    master = (
        head
        + """/* not this:
    new load.ghost bus1=b1 kw=50 */
    Redirect "model data (old)\\lines.dss"  // as typed
    new loadshape.s npts=2 mult=[file="C:\\Users\\someone\\MODEL DATA (old)\\shape.CSV"]
    """
    )
    assert same_as_street(vvc.Feeder.from_file(circuits.write(tmp_path, text=master)))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("new generator.g bus1=b1 kw=1\n~ userm=library", r"line \d+: generator.g has a usermodel"),
        ("new isource.i bus1=b1 amps=1", "Isource.i: this kind of element is not supported"),
        ("clear\nredirect master.dss", "without end"),
        ("redirect missing.dss", r"master.dss, line \d+: there is no file 'missing.dss'"),
        ("new load.x bus1=b1 kilowatts=3", "'kilowatts' is no property of a load"),
        ("new line.x bus1=b1 bus2=b2 linecode=unknown", "OpenDSS says: .*unknown"),
        ("clear", "no circuit|Circuit"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, more, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.Feeder.from_opendss(circuits.write(tmp_path, more, bases=""))


def test_an_element_defined_twice_is_edited_with_a_notice(tmp_path):
    text = circuits.STREET.replace("kw=1.5", "kw=9", 1)
    with pytest.warns(vvc.VvcWarning, match="load.h0 is defined twice"):
        assert same_as_street(vvc.Feeder.from_opendss(circuits.write(tmp_path, "new load.h0 kw=1.5 pf=0.95", text)))


def test_words_are_split_as_the_engine_splits_them():
    line = """new "line.a b" bus1 = x.1,length=(1 2 /) r=[1 | 2!3] 5 '' ! kw=3"""
    assert [word[:2] for word in words_of(line)] == [
        ("", "new"), ("", "line.a b"), ("bus1", "x.1"), ("length", "1 2 /"), ("r", "1 | 2!3"), ("", "5"), ("", ""),
    ]  # fmt: skip
