import datetime as dt
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from vvc_fast.exceptions import InputError, VvcWarning
from vvc_fast.profiles.reading import read_timeseries

TIMES = pd.date_range("2024-06-21 23:30", periods=3, freq="15min", name="time")
CLEAN = pd.DataFrame({"Süd": [0.5, -0.25, 3.0], "0": [1234.5, 12.0, 0.125]}, index=TIMES)
TEXT = CLEAN.to_csv(lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
GERMAN = CLEAN.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_timeseries(path, **options)

    return write_and_read


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_freq=False, check_exact=True)


def series(stamps, header="time"):
    return f"{header},pv\n" + "".join(f"{stamp},{value}\n" for value, stamp in enumerate(stamps))


def seconds(frame):
    return (frame.index - frame.index[0]).total_seconds().tolist()


SPELLINGS = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")},
    **{repr(mark): TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", " ", "   ")},
    "german": GERMAN,
    "thousands point": GERMAN.replace("1234", "1.234"),
    "thousands space": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands apostrophe": TEXT.replace("1234", "1'234"),
    "thousands comma": TEXT.replace("1234.5", '"1,234.5"'),
    "quoted": CLEAN.to_csv(quoting=1),
    "quoted decimal comma": CLEAN.to_csv(decimal=","),
    "minus sign": TEXT.replace("-0.25", "\N{MINUS SIGN}0.25"),
    "brackets": TEXT.replace("-0.25", "(0.25)"),
    "trailing minus": TEXT.replace("-0.25", "0.25-"),
    "exponent": CLEAN.to_csv(float_format="%.6E"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Feeder 7, June; draft\n\n" + TEXT,
    "details": "Exported,2024-07-01 10:00\nRows,3\n2024-06-21\n\n" + TEXT,
    "units": f"{HEADER}\n,kW,[kW]\n{BODY}",
    "groups": ",PV,PV\n" + TEXT,
    "footer": TEXT + "\nTotal,3.25,1246.625\n3 rows exported\n",
    "joined files": TEXT.replace("2024-06-22", HEADER + "\n2024-06-22"),
    "padded labels": " time , Süd , 0 \n" + BODY,
    "row numbers": CLEAN.reset_index().to_csv(),
    "time last": CLEAN.assign(time=TIMES).to_csv(index=False),
    "reversed": CLEAN[::-1].to_csv(),
    "shuffled": CLEAN.iloc[[1, 2, 0]].to_csv(),
    "24:00": TEXT.replace("22 00:00", "21 24:00"),
    "two columns": GERMAN.replace("time", "Datum;Uhrzeit").replace("2024 ", "2024;"),
    "interval": GERMAN.replace("23:30", "23:30 - 23:45").replace("00:00", "00:00 - 00:15"),
    "end and start": CLEAN.set_index([(TIMES + TIMES.freq).rename("end"), TIMES]).to_csv(),
    "serial days": CLEAN.set_axis(pd.Index(np.round(45464 + np.arange(94, 97) / 96, 5), name="time")).to_csv(),
    "calendar fields": CLEAN.assign(Year=2024, Month=6, Day=TIMES.day, Hour=TIMES.hour, Minute=TIMES.minute).to_csv(
        index=False
    ),
    **{
        layout: CLEAN.to_csv(date_format=layout)
        for layout in (
            *("%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p"),
            *("%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%a, %B %d, %Y %H:%M", "%d.%m.%Y %H.%M", "%Y%m%d%H%M"),
            *("%Y%m%dT%H%M%S", "%Y%m%d:%H%M"),
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_equal_the_clean_file(read, name):
    frame = read(SPELLINGS[name])
    assert_same(frame, CLEAN)
    assert frame.attrs["dated"] is True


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
        ("time,a,b\n00:00,1,\n00:01,2,\n", {}, "column 'b' has no values"),
        ("time,pv\n00:00,0.5 kW\n00:01,1 kW\n", {}, "0.5 kW"),
        (series(["00:00", "00:01", "00:01"]), {}, "rows 3 and 4.*differ"),
        (series(["00:00-00:15", "00:15-00:30"]), {}, "interval"),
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


def test_other_code_pages(read):
    content = "time,Нагрузка\n00:00,1\n".encode("cp1251")
    with pytest.warns(VvcWarning, match="`encoding`"):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["Нагрузка"]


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


def local_day(day, zone, step="15min"):
    start = pd.Timestamp(day, tz=zone)
    return pd.date_range(start, start + pd.DateOffset(days=1), freq=step, inclusive="left")


CHANGE_DAYS = [
    ("2024-03-31", "Europe/Berlin"),
    ("2024-10-27", "Europe/Berlin"),
    ("2024-10-27", "Europe/London"),
    ("2022-03-13", "America/Denver"),
    ("2022-11-06", "America/Denver"),
]


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize(("day", "zone"), CHANGE_DAYS)
def test_days_of_23_and_25_hours(read, day, zone, step):
    times = local_day(day, zone, step)
    local = series(times.tz_localize(None))
    assert read(series(times)).index.tolist() == times.tolist()
    assert read(local, timezone=zone).index.tolist() == times.tolist()
    with pytest.warns(VvcWarning, match="the clock changes at row"):
        naive = read(local)
    assert naive.index.tolist() == pd.date_range(day, periods=len(times), freq=step).tolist()
    assert naive["pv"].tolist() == list(range(len(times)))


@pytest.mark.parametrize(("day", "zone"), CHANGE_DAYS[:2])
def test_clock_change_in_stamps_that_end_their_interval(read, day, zone):
    times = local_day(day, zone)
    frame = read(series(times.tz_localize(None) + times.freq), timezone=zone)
    assert frame.index.tolist() == (times + times.freq).tolist()


def test_standard_time_all_year(read):
    times = pd.date_range("2024-03-31", periods=24, freq="15min")
    assert read(series(times)).index.tolist() == times.tolist()
    assert read(series(times), timezone="+01:00").index[0] == pd.Timestamp("2024-03-30 23:00Z")
    with pytest.raises(InputError, match="clock change of Europe/Berlin"):
        read(series(times), timezone="Europe/Berlin")


def test_short_gaps_hold_and_long_ones_are_refused(read):
    times = pd.date_range("2024-06-21", periods=200, freq="1min")
    with pytest.warns(VvcWarning, match="15min between row 11"):
        assert len(read(series(times.delete(range(10, 25))))) == 185
    long_gap = series(times.delete(range(120, 180)))
    with pytest.raises(InputError, match=r'1h between row 121.*`max_gap` to "1h"'):
        read(long_gap)
    with pytest.warns(VvcWarning, match="rows are missing"):
        assert read(long_gap, max_gap="1h").index[-1] == times[-1]


@pytest.mark.parametrize("hole", ["", "NaN", "n/a", "#DIV/0!", "inf", "-"])
def test_empty_cells_take_the_value_before(read, hole):
    content = f"time,a,b\n00:00,1,{hole}\n00:01,{hole},5\n00:02,3,6\n"
    with pytest.warns(VvcWarning, match=r"column 'a' \(row 3\), column 'b' \(row 2\)"):
        assert read(content).to_dict("list") == {"a": [1, 1, 3], "b": [5, 5, 6]}
    with pytest.raises(InputError, match="column 'a' has no value for 1min from row 3"):
        read(content, max_gap=0)


def test_repeated_rows_and_columns_of_words_are_left_out(read):
    with pytest.warns(VvcWarning, match=r"repeat another.*row 5, 6, 7"):
        assert_same(read(TEXT + BODY), CLEAN)
    with pytest.warns(VvcWarning, match="column 'state' is left out"):
        assert_same(read(CLEAN.assign(state="ok").to_csv()), CLEAN)


def write_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def test_workbook_with_mixed_cells(tmp_path):
    day = dt.date(2024, 6, 21)
    rows = [
        ["Export"],
        [],
        ["date", "time", "Süd", 0],
        [day, dt.time(23, 30), "0,5", 1234.5],
        [day, dt.time(23, 44, 59, 997000), -0.25, 12],
        [day, dt.timedelta(hours=24), 3, 0.125],
    ]
    path = write_workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=rows)
    assert_same(read_timeseries(path), CLEAN)
    path = write_workbook(tmp_path / "b.xlsx", Data=[[line] for line in GERMAN.splitlines()])
    assert_same(read_timeseries(path), CLEAN)


def test_choice_of_sheet(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", PV=[[1.234], [2]], Load=[[3], [4]])
    with pytest.raises(InputError, match=r"PV, Load.*`sheet`"):
        read_timeseries(path, step=1)
    with pytest.raises(InputError, match="no sheet 'Wind'"):
        read_timeseries(path, step=1, sheet="Wind")
    assert read_timeseries(path, step=1, sheet="pv")["value"].tolist() == [1.234, 2]
    assert read_timeseries(path, step=1, sheet=2)["value"].tolist() == [3, 4]


def test_xlsx_and_parquet_from_pandas(read, tmp_path):
    CLEAN.to_excel(tmp_path / "a.xlsx")
    assert_same(read_timeseries(tmp_path / "a.xlsx"), CLEAN)
    for stored in (CLEAN, CLEAN.rename_axis(None), CLEAN.reset_index().astype(str).iloc[[2, 0, 1]]):
        assert_same(read(stored.to_parquet()), CLEAN)
    assert_same(read(CLEAN.to_parquet(index=False), step=900, start=TIMES[0]), CLEAN)
    zoned = pd.DataFrame({"pv": 1.0}, local_day("2024-10-27", "Europe/Berlin").rename("time"))
    assert_same(read(zoned.to_parquet()), zoned)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_spellings_gives_the_numbers_back(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    start = pd.Timestamp(2024, 6, rng.integers(13, 29), rng.integers(24))
    times = pd.date_range(start, periods=rng.integers(4, 150), freq=pick("1s", "1min", "15min"), name="time")
    values = rng.normal(size=(len(times), rng.integers(1, 6))) * 10.0 ** rng.integers(-3, 6)
    expected = pd.DataFrame(values, times).rename(columns=pick(str, "Zähler {}".format))
    lines = expected.sample(frac=1, random_state=seed).to_csv(
        sep=pick(",", ";", "\t", "|"),
        decimal=pick(".", ","),
        quoting=pick(0, 1),
        date_format=pick("%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
        lineterminator="\n",
    )
    text = pick("", "Export 2024, site 3\n\n") + lines + pick("", "\n\n", "End of data\n")
    content = text.replace("\n", pick("\n", "\r\n", "\r")).encode(pick("utf-8-sig", "utf-16", "cp1252"))
    assert_same(read(content), expected)


def test_pandapower_is_not_imported():
    check = "import sys, vvc_fast.profiles.reading; sys.exit('pandapower' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.shared
@pytest.mark.filterwarnings("ignore:.*PV5sdata1.csv. blank lines")
def test_public_files_without_times(shared):
    steps = {"pv/LoadshapePV2.csv": 1, "pv/PV5sdata1.csv": 5, "load/ieee_eu_lv/load_profile_1.txt": 60}
    for name, step in steps.items():
        frame = read_timeseries(shared / "data" / name, step=step)
        np.testing.assert_array_equal(frame["value"], np.loadtxt(shared / "data" / name))


@pytest.mark.shared
@pytest.mark.parametrize(
    "name", ["data/pv/serf_east_1min_ac_power.csv", "cases/cloudy_day/pv.csv", "cases/cloudy_day/load.csv"]
)
def test_public_files_with_times(shared, name):
    expected = pd.read_csv(shared / name, index_col=0, parse_dates=True, float_precision="round_trip")
    assert_same(read_timeseries(shared / name), expected.rename_axis("time"))
