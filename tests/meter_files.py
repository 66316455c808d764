"""Small synthetic time-series files."""

import openpyxl
import pandas as pd

TIMES = pd.date_range("2024-06-21 23:30", periods=3, freq="15min", name="time")
CLEAN = pd.DataFrame({"Süd": [0.5, -0.25, 3.0], "0": [1234.5, 12.0, 0.125]}, index=TIMES)
TEXT = CLEAN.to_csv(lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
GERMAN = CLEAN.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\n")


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_freq=False, check_exact=True)


def series(stamps, header="time"):
    return f"{header},pv\n" + "".join(f"{stamp},{value}\n" for value, stamp in enumerate(stamps))


def seconds(frame):
    return (frame.index - frame.index[0]).total_seconds().tolist()


def local_day(day, zone, step="15min"):
    start = pd.Timestamp(day, tz=zone)
    return pd.date_range(start, start + pd.DateOffset(days=1), freq=step, inclusive="left")


def write_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def rows(header, lines):
    return "\n".join([header, *lines]) + "\n"
