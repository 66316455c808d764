import pytest
from meter_files import (
    CLEAN,
    TEXT,
    assert_same,
    rows,
)

from vvc_fast.exceptions import InputError, VvcWarning

WANTED = CLEAN[["Süd"]]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("empty", ["", "", ""]),
        ("", ["", "4.5", ""]),
        ("", ["", "estimated", ""]),
        ("twice;twice", ["1;2", "1;2", "1;2"]),
        ("holes", ["", "", "7"]),
        ("mixed", ["1", "2 kW", "three"]),
        ("other mark", ["1,5", "2,5", "3,5"]),
        ("codes", ["1", "-9999", "3"]),
    ],
)
def test_columns_that_are_not_wanted_are_not_checked(read, header, cells):
    lines = [f"{time};{more};{value}" for (time, value), more in zip(WANTED["Süd"].items(), cells, strict=True)]
    assert_same(read(rows(f"time;{header};Süd", lines), columns=["süd"], max_gap=0), WANTED)


def test_order_and_spelling_of_columns(read):
    assert_same(read(TEXT, columns=[0, "time", " SÜD "]), CLEAN[["0", "Süd"]])
    assert_same(read(TEXT, columns="Süd"), WANTED)
    with pytest.raises(InputError, match=r"no column 'Nord'.*the columns are 'Süd', '0'"):
        read(TEXT, columns=["Nord"])


def test_a_comma_that_split_a_wanted_number_is_still_refused(read):
    with pytest.raises(InputError, match="put the number in quotes"):
        read("time,pv\n10:00,0,5\n10:01,1,5\n", columns=["pv"])


def test_stamps_and_versions_do_not_settle_the_decimal_mark(read):
    content = "time,version,a\n21.06.2024 10:00:00.0,1.8.1,1.100\n21.06.2024 10:01:00.0,1.8.1,1.170\n"
    assert read(content, columns=["a"])["a"].tolist() == [1.1, 1.17]


def test_other_columns_settle_the_decimal_mark(read):
    assert read("time;a;b\n10:00;1.234;0,5\n10:01;987;0,5\n", columns=["a"])["a"].tolist() == [1234, 987]


@pytest.mark.parametrize(
    ("label", "cell", "notice"),
    [
        ("Ersatzwert", "", "has no values"),
        ("sensor", "NaN", "has no values"),
        ("", "ok", "has no name"),
        ("STATIONS_ID", "9990", "holds an id"),
        ("cost", "$0.04", "holds no numbers"),
        ("OBIS", "1-1:1.8.0 G.01", "holds no numbers"),
    ],
)
def test_what_is_no_measurement_is_left_out_with_a_notice(read, label, cell, notice):
    with pytest.warns(VvcWarning, match=f"is left out: it {notice}"):
        assert_same(read(CLEAN.assign(**{label: cell}).to_csv()), CLEAN)


def test_repeated_labels_can_be_told_apart(read):
    content = TEXT.replace("Süd,0", "P,P")
    with pytest.raises(InputError, match="'P #1', 'P #2'"):
        read(content, columns=["P"])
    assert read(content, columns=["P #2"])["P #2"].tolist() == CLEAN["0"].tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Time,7,,8,\n,P,Q,P,Q",
        ",7,7,8,8\nTime,P,Q,P,Q",
        "Time,7,,8,\n,P,Q,P,Q\n,kW,kvar,kW,kvar",
        ",7,7,8,8\n,P,Q,P,Q\ntime,,,,",
        "Export\n,inverter,inverter,inverter,inverter\n,7,7,8,8\n,P,Q,P,Q\n,Analog,Counter,Analog,Counter",
    ],
)
def test_headers_of_two_rows(read, header):
    content = rows(header, ["10:00,1,2,3,4", "10:15,5,6,7,8"])
    assert read(content).to_dict("list") == {"7 P": [1, 5], "7 Q": [2, 6], "8 P": [3, 7], "8 Q": [4, 8]}
    assert read(content, columns=["q"]).to_dict("list") == {"7": [2, 6], "8": [4, 8]}
    assert list(read(content, columns=["8 Q", "7 P"])) == ["8 Q", "7 P"]
    assert list(read(content, columns=["P", "Q"])) == ["7 P", "8 P", "7 Q", "8 Q"]
