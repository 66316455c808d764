import datetime as dt

import numpy as np
import pandas as pd
import pytest
from meter_files import (
    CLEAN,
    TEXT,
    TIMES,
    assert_same,
    rows,
    seconds,
    series,
)

from vvc_fast.exceptions import InputError, VvcWarning


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (" 0.5 \r\n 1 \r\n 2 \r\n", {"value": [0.5, 1, 2]}),
        ("Meter export\n\n0\n1\n2", {"value": [0, 1, 2]}),
        ("1 234,5\n2 000,25\n3 000,0\n", {"value": [1234.5, 2000.25, 3000]}),
        ("p\n1,234.5\n2,999.5\n3,100.0\n", {"p": [1234.5, 2999.5, 3100]}),
        ("0\n1\n2", {"value": [0, 1, 2]}),
        ("0,5\n1\n2\n", {"value": [0.5, 1, 2]}),
        ("House 1\n\npv\nkW\n0,5\n1,5\n2,5\n", {"pv": [0.5, 1.5, 2.5]}),
        ("Title\n0.5,4\n1,5\n2,6\n", {"0": [0.5, 1, 2], "1": [4, 5, 6]}),
        ("0.5 4\n1   5\n2 6\n", {"0": [0.5, 1, 2], "1": [4, 5, 6]}),
        ("a,b\n0,4\n1,5\n2,6\n", {"a": [0, 1, 2], "b": [4, 5, 6]}),
        (",3\n0,0.5\n1,1\n2,2\n", {"3": [0.5, 1, 2]}),
        ("0,1,2\n" + "0.5,1,2\n" * 3, {"0": [0.5] * 3, "1": [1] * 3, "2": [2] * 3}),
        ("time,0,1\n1,0.5,4\n2,1,5\n3,2,6\n", {"0": [0.5, 1, 2], "1": [4, 5, 6]}),
    ],
)
def test_files_without_times(read, content, expected):
    frame = read(content, step="5s")
    assert frame.to_dict("list") == expected
    assert frame.index.tolist() == pd.date_range("2000-01-01", periods=3, freq="5s").tolist()
    assert frame.attrs["dated"] is False


@pytest.mark.parametrize("step", [0.1, "0.1", "100ms", dt.timedelta(milliseconds=100)])
@pytest.mark.parametrize("start", ["2024-06-21", dt.date(2024, 6, 21), dt.datetime(2024, 6, 21)])
def test_step_and_start(read, step, start):
    frame = read("1\n2\n", step=step, start=start)
    assert frame.index[1] == pd.Timestamp("2024-06-21 00:00:00.1")
    assert frame.attrs["dated"] is True


def test_empty_rows_in_a_file_without_times(read):
    with pytest.warns(VvcWarning, match=r"blank lines \(row 2\)"):
        assert read("1\n\n2\n", step=1)["value"].tolist() == [1, 2]
    with pytest.warns(VvcWarning, match=r"blank lines \(row 1\)"):
        assert read("\n1\n2\n", step=1)["value"].tolist() == [1, 2]
    with pytest.warns(VvcWarning, match="row 2.*part of the header"):
        assert read("a,b\n-,-\n1,2\n3,4\n", step=1)["a"].tolist() == [1, 3]
    with pytest.warns(VvcWarning, match="row 2"):
        assert read('1\n""\n2\n', step=1)["value"].tolist() == [1, 1, 2]


@pytest.mark.parametrize("last", ["24:00", "00:00", "12:00 AM", "1 days 00:00:00"])
def test_time_of_day_alone(read, last):
    content = series(["23:30", "23:45", last])
    assert read(content).index[-1] == pd.Timestamp("2000-01-02")
    assert read(content).attrs["dated"] is False
    assert read(content, start="2024-06-21").index.tolist() == TIMES.tolist()


def test_shuffled_times_of_day_stay_on_one_day(read):
    hours = np.random.default_rng(0).permutation(24)
    frame = read("time,pv\n" + "".join(f"{hour}:00,{hour}\n" for hour in hours))
    assert frame["pv"].tolist() == list(range(24))
    assert seconds(frame) == [3600 * hour for hour in range(24)]


def test_numeric_times(read):
    assert seconds(read(series([0, 0.1, 0.2], "t [s]"))) == [0, 0.1, 0.2]
    assert seconds(read(series([0, 0.0167, 0.0333], "hours"))) == [0, 60, 120]
    assert read(series([1718928000, 1718928001])).index[1] == pd.Timestamp("2024-06-21 00:00:01Z")


QUARTERS = pd.date_range("2024-06-21 10:30", periods=6, freq="15min")
QUARTER = pd.Timedelta("15min")


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("MESSZEIT", lambda t: f"{t:%Y%m%d%H%M}"),
        ("when", lambda t: f"{t:%Y%m%d%H%M%S}"),
        ("when", lambda t: f"{t:%Y%m%d%H:%M}"),
        ("when", lambda t: f'"=""{t:%Y-%m-%d %H:%M}"""'),
        ("D,T", lambda t: f"{t:%Y%m%d,%H%M}"),
        ("Date,Time", lambda t: f"{t:%d.%m.%Y,%H%M}"),
        ("Year,DOY,MST", lambda t: f"{t:%Y,%j,%H%M}"),
        ("year,jday,hour,min", lambda t: f"{t:%Y,%j,%H,%M}"),
        ("YEAR,MO,DY,HR,MN", lambda t: f"{t:%Y,%m,%d,%H,%M}"),
        ("TIMESTAMP_START,TIMESTAMP_END", lambda t: f"{t:%Y%m%d%H%M},{t + QUARTER:%Y%m%d%H%M}"),
        ("period", lambda t: f"{t.isoformat()}.0/{(t + QUARTER).isoformat()}.0"),
        ("period", lambda t: f"{t.isoformat()}/PT15M"),
        ("period", lambda t: f"{t}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{t + QUARTER}"),
        ("date,from - to", lambda t: f"{t:%Y-%m-%d,%H:%M}-{t + QUARTER:%H:%M}"),
        ("Ende Ablesezeitraum", lambda t: f"{t + QUARTER}"),
        ("IntervalEnd", lambda t: f"{t + QUARTER}"),
        ("Datum,Zeit bis", lambda t: f"{t + QUARTER:%d.%m.%Y,%H:%M}"),
        ("first,last,Horodate", lambda t: f"2024-06-01 00:00:00,2024-07-01 00:00:00,{t}"),
    ],
)
def test_ways_to_write_the_time_of_a_row(read, header, spell):
    frame = read(series(map(spell, QUARTERS), header))
    assert frame.index.tolist() == QUARTERS.tolist()
    assert frame.to_dict("list") == {"pv": [0, 1, 2, 3, 4, 5]}


def test_calendar_without_a_header(read):
    lines = [f"{t:%Y %j %m %d %H %M} {value}" + " 0" * 12 for value, t in enumerate(QUARTERS)]
    frame = read(rows(" Station\n 37.70 105.92 2317 m", lines))
    assert frame.index.tolist() == QUARTERS.tolist()
    assert frame["0"].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(("label", "count", "first"), [("Settlement period", 48, 1), ("HH", 24, 1), ("slot", 96, 0)])
def test_numbered_intervals_of_each_day(read, label, count, first):
    stamps = [f"2024-06-{day},{number + first}" for day in (21, 22) for number in range(count)]
    expected = pd.date_range("2024-06-21", "2024-06-23", periods=2 * count + 1)[:-1]
    assert read(series(stamps, f"date,{label}")).index.tolist() == expected.tolist()


def test_large_readings_are_not_taken_for_dates(read):
    frame = read("time,total\n1718928000,20240611\n1718928060,20240612\n")
    assert frame["total"].tolist() == [20240611, 20240612]


def test_a_compact_stamp_that_is_no_date(read):
    with pytest.raises(InputError, match=r"row 3.*'202406311000' is not a valid date"):
        read(series([202406301000, 202406311000, 202407011000]))
    with pytest.raises(InputError, match=r"row 3, column 'when': 'n/a' is not a time"):
        read(series([202406301000, "n/a", 202406301020], "when"))


def test_a_label_settles_day_and_month(read):
    assert read(series(["06/05/2024 10:00"], "Date (MM/DD/YYYY)")).index[0].month == 6
    assert read("time,pv\ndd/MM/yyyy hh:mm,kW\n06/05/2024 10:00,1\n").index[0].month == 5


def test_stamps_that_may_end_their_interval(read):
    hours = pd.date_range("2024-06-21", periods=25, freq="h")
    with pytest.warns(VvcWarning, match="`stamps`"):
        assert read(series(hours[1:])).index[0] == hours[1]
    assert read(series(hours[1:]), stamps="end").index.tolist() == hours[:-1].tolist()
    assert read(series(hours[1:], "end"), stamps="start").index[0] == hours[1]
    with pytest.warns(VvcWarning, match="'end of the averaging period'.*`stamps`"):
        read("Stamps mark the end of the averaging period\n" + TEXT)


def test_ends_of_rows_of_mixed_length_and_after_a_gap(read):
    ends = [f"2024-06-21 10:{minute:02}" for minute in (10, 20, 30, 40, 41, 42, 43, 44, 47, 48, 49, 50)]
    with pytest.warns(VvcWarning, match="step changes|rows are missing"):
        minutes = read(series(ends), stamps="end").index.minute.tolist()
    assert minutes == [0, 10, 20, 30, 40, 41, 42, 43, 46, 47, 48, 49]


def test_ends_are_not_moved_twice(read):
    with pytest.raises(InputError, match="gives the beginning of each interval too"):
        read(series([f"{t},{t + QUARTER}" for t in QUARTERS], "from,to"), stamps="end")


def test_an_unused_time_column_may_have_holes(read):
    content = series([f"{t},{t if t.minute else ''}" for t in QUARTERS], "time,updated")
    assert read(content, columns=["pv"]).index.tolist() == QUARTERS.tolist()
    with pytest.warns(VvcWarning, match="'updated' is left out"):
        read(content)


@pytest.mark.parametrize(("shift", "hours"), [("1D", 24), ("-90min", -1.5), (-3600, -1), (dt.timedelta(days=7), 168)])
def test_shift(read, shift, hours):
    assert_same(read(TEXT, shift=shift), CLEAN.set_axis(TIMES + pd.Timedelta(hours=hours)))
