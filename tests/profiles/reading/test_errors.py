import pandas as pd
import pytest
from meter_files import (
    TEXT,
    series,
)

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading import read_timeseries


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,pv\n", {}, "no data rows"),
        ("time,0,1\n", {"step": 1}, "no data rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\x01", {}, "not a text"),
        (b"PK\x03\x04 cut off", {}, "not a readable xlsx"),
        (b"PAR1\x15 cut off", {}, "not a readable Parquet"),
        ("1\n2\n", {}, "`step`"),
        (TEXT.replace("-0.25", "about 3"), {}, "row 3, column 'Süd': 'about 3' is not a number"),
        ("title\n\n" + TEXT.replace("12.0", '"12,5"'), {}, "row 5, column '0'.*`decimal`"),
        (TEXT.replace("0.5", "0,5"), {}, "row 2, column 4.*no name"),
        (TEXT.replace("-0.25", '"-0.25'), {}, "row 3 opens a quotation mark"),
        (TEXT.replace("23:30", "2x:30"), {}, "row 2.*neither a header"),
        (TEXT.replace("2024-06-21 23:30:00", ""), {}, "row 2"),
        (TEXT.replace("23:45", "25:45"), {}, "row 3, column 'time'"),
        (TEXT.replace("06-22", "06-31"), {}, "row 4.*not a valid date"),
        (TEXT.replace("22 00:00:00", "22 00:"), {}, "row 4"),
        (TEXT.replace("23:45:00", "23:45:00Z"), {}, "row 2.*lacks a UTC offset"),
        (TEXT.replace("Süd", "0"), {}, "several columns are named '0'"),
        ("time,a,b\n00:00,1,\n00:01,2,\n", {"columns": ["b"]}, "column 'b' has no values"),
        ("time,pv\n00:00,0.5 kW\n00:01,1 kW\n", {}, "0.5 kW"),
        (series(["00:00", "00:01", "00:01"]), {}, "rows 3 and 4.*differ"),
        (series(["00:00-00:15"]), {}, "interval"),
        (series([0, 60, 120]), {}, "time_s.*`step`"),
        (series([0, 1, 3]), {"step": 1}, "row 4.*even spacing"),
        (series(["24-06-21 00:00"]), {}, "year"),
        ("about 0.5\n1.5\n2.5\n", {"step": 1}, "row 1.*`header`"),
        ("x,12\n1.5,3\n2.5,4\n", {"step": 1}, "row 1.*`header`"),
        ("100 200\n300 400\n", {"step": 1}, "spaces between thousands"),
        (series(["00:00", "00:01", "O0:02"]), {}, "row 4"),
        ("0.5x\n1.5\n2.5\n", {"step": 1}, "row 1"),
        ("0.5,1.5\n2.5\n3.5,4.5\n", {"step": 1}, "row 2 has 1 cells"),
        (TEXT, {"step": "1min"}, "`step` is 1min.*15min apart"),
        (TEXT, {"start": "2024-01-01"}, "`start`"),
        (TEXT, {"start": "01/02/2024"}, "`start` must be"),
        (TEXT, {"step": "soon"}, "`step` must be"),
        (TEXT, {"step": True}, "`step` must be"),
        (TEXT, {"step": 0}, "`step` must be"),
        (TEXT, {"dayfirst": "false"}, "`dayfirst` must be"),
        (TEXT, {"timezone": "Europe"}, "`timezone` must be"),
        (TEXT, {"encoding": "ascii"}, "`encoding`"),
        (TEXT, {"sheet": "PV"}, "`sheet`"),
        (TEXT, {"columns": []}, "`columns` must be"),
        (TEXT, {"columns": [1.5]}, "`columns` must be"),
        (TEXT, {"by": True}, "`by` must be"),
        (TEXT, {"stamps": "middle"}, "`stamps` must be"),
        (TEXT, {"year": "2024"}, "`year` must be"),
        (TEXT, {"year": 3000}, "`year` must be"),
        (TEXT, {"shift": "yesterday"}, "`shift` must be"),
        (TEXT, {"shift": "100000D"}, "`shift` moves"),
        (TEXT, {"counter": "yes"}, "`counter` must be"),
        (TEXT, {"missing": [None]}, "`missing` must be"),
        (TEXT, {"fill": 0}, "`fill` must be"),
        (TEXT, {"max_gap": "-1h"}, "`max_gap` must be"),
        ("Zeitraum,pv\nKW 25 2024 Mo,1\nKW 25 2024 Di,2\n", {}, "row 2.*not a date or time"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=rf"series\.csv: .*{message}"):
        read(content, **options)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: the file cannot be opened"):
        read_timeseries(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("time;pv\n00:00;1.234\n00:01;987\n", "decimal", {".": [[1.234], [987]], ",": [[1234], [987]]}),
        ('time,pv\n00:00,"1,234"\n00:01,5\n', "decimal", {".": [[1234], [5]], ",": [[1.234], [5]]}),
        ("1,5\n2,5\n", "decimal", {".": [[1, 5], [2, 5]], ",": [[1.5], [2.5]]}),
        ("3,7\n0.5,1.5\n", "header", {True: [[0.5, 1.5]], False: [[3, 7], [0.5, 1.5]]}),
    ],
)
def test_ambiguous_numbers_need_an_option(read, content, option, readings):
    with pytest.raises(InputError, match=f"`{option}`"):
        read(content, step=60)
    for choice, values in readings.items():
        assert read(content, step=60, **{option: choice}).to_numpy().tolist() == values


def test_day_and_month_order(read):
    slashes = series(["01/06/2016 00:15"])
    with pytest.raises(InputError, match=r"row 2, column 'time'.*`dayfirst`"):
        read(slashes)
    assert read(slashes, dayfirst=True).index[0] == pd.Timestamp("2016-06-01 00:15")
    assert read(slashes, dayfirst=False).index[0] == pd.Timestamp("2016-01-06 00:15")
    assert read(slashes.replace("/", ".")).index[0] == pd.Timestamp("2016-06-01 00:15")
