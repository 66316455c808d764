import pandas as pd
import pytest
from meter_files import (
    rows,
    series,
)

from vvc_fast.exceptions import InputError, VvcWarning


def hours_of(year, first="01-01", last="12-31"):
    return pd.date_range(f"{year}-{first}", f"{year}-{last} 23:00", freq="h")


def dated_values(times, spell, header):
    """Each value spells the month, day and hour that it belongs to."""
    return rows(f"{header},pv", [f"{spell(time)},{time:%m%d%H}" for time in times])


def assert_on_own_days(frame):
    assert (frame["pv"] == frame.index.strftime("%m%d%H").astype(int)).all()


@pytest.mark.parametrize(
    ("header", "layout"),
    [("Month,Day,Hour", "%m,%d,%H"), ("DOY,Hour", "%j,%H"), ("time", '"%b %d, %I:%M %p"'), ("time", "%m/%d %H:%M")],
)
def test_rows_without_a_year(read, header, layout):
    content = dated_values(hours_of(2023, "06-20", "06-21"), lambda time: time.strftime(layout), header)
    with pytest.warns(VvcWarning, match="no year.*`year`"):
        frame = read(content)
    assert frame.index[0] == pd.Timestamp("2001-06-20")
    assert frame.attrs["any_year"] is True
    for options in ({"year": 2023}, {"start": "2023-06-20"}):
        frame = read(content, **options)
        assert frame.index.tolist() == hours_of(2023, "06-20", "06-21").tolist()
        assert "any_year" not in frame.attrs
    with pytest.raises(InputError, match="`start` is"):
        read(content, start="2023-05-01")


@pytest.mark.parametrize("options", [{"year": 2024}, {"start": "2024-02-27"}])
def test_a_leap_year_repeats_28_february(read, options):
    content = dated_values(hours_of(2023, "02-27", "03-02"), lambda time: f"{time:%m,%d,%H}", "Month,Day,Hour")
    with pytest.warns(VvcWarning, match="28 February is repeated"):
        frame = read(content, **options)
    assert frame.index.tolist() == hours_of(2024, "02-27", "03-02").tolist()
    assert frame.loc["2024-02-29 12:00", "pv"] == 22812
    assert_on_own_days(frame.drop(frame.loc["2024-02-29"].index))


def test_another_year_loses_29_february(read):
    content = dated_values(hours_of(2020, "02-27", "03-02"), str, "time")
    with pytest.warns(VvcWarning, match="29 February is left out"):
        frame = read(content, year=2023)
    assert frame.index.tolist() == hours_of(2023, "02-27", "03-02").tolist()
    assert_on_own_days(frame)
    assert len(read(content, year=2024)) == 5 * 24


def test_a_typical_year_with_hours_up_to_24(read):
    years = dict(enumerate([1988, 1996, 1990, 1980, 2001, 1999, 1985, 1985, 2003, 1977, 1994, 1982], 1))
    content = dated_values(hours_of(2023), lambda t: f"{t:%m/%d}/{years[t.month]},{t.hour + 1:02}:00", "Date,Time")
    frame = read(content, stamps="end", year=2023)
    assert frame.index.tolist() == hours_of(2023).tolist()
    assert_on_own_days(frame)


def test_a_long_hole_is_no_typical_year(read):
    with pytest.raises(InputError, match="rows are missing for 395D") as error:
        read(series(hours_of(2022, "05-31", "05-31").append(hours_of(2023, "07-01", "07-01"))))
    assert "max_gap" not in str(error.value)


def test_a_winter_without_a_year_runs_into_the_next(read):
    times = pd.date_range("2022-12-30", "2023-01-02", freq="h")
    frame = read(dated_values(times, lambda time: f"{time:%m,%d,%H}", "Month,Day,Hour"), year=2022)
    assert frame.index.tolist() == times.tolist()


def test_the_sun_stays_where_summer_time_begins_on_another_day(read):
    times = hours_of(2019, "03-28", "03-29").tz_localize("UTC")
    frame = read(series(times), timezone="Europe/Berlin", year=2021)
    assert frame.index.tolist() == hours_of(2021, "03-28", "03-29").tz_localize("UTC").tolist()


def test_a_mean_day_for_each_month_is_not_laid_on_days_in_a_row(read):
    with pytest.raises(InputError, match="'Month' and a time of day, but no day"):
        read(series([f"{month},{hour}" for month in (1, 2) for hour in range(24)], "Month,Hour"))


def test_year_needs_dates(read):
    with pytest.raises(InputError, match=r"`year` moves dates.*`start`"):
        read("1\n2\n", step=60, year=2024)
