import numpy as np
import pandas as pd
import pytest
from meter_files import (
    assert_same,
    seconds,
)

from vvc_fast.exceptions import InputError, VvcWarning
from vvc_fast.profiles.reading import read_timeseries

HOURS = pd.date_range("2024-06-20", periods=72, freq="h", name="time")
HOUSE = pd.DataFrame({"house": np.arange(72.0)}, HOURS)


@pytest.fixture
def read_all(tmp_path):
    def write_and_read(*frames, **options):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(frames)]]
        for path, frame in zip(paths, frames, strict=True):
            frame.to_csv(path)
        return read_timeseries(paths, **options)

    return write_and_read


def test_files_that_follow_each_other(read_all):
    assert_same(read_all(HOUSE[48:], HOUSE[:24], HOUSE[24:48]), HOUSE)
    with pytest.warns(VvcWarning, match=r"repeat another.*row 2 of b\.csv"):
        assert_same(read_all(HOUSE[:25], HOUSE[24:]), HOUSE)


def test_counters_and_holes_reach_across_files(read_all):
    assert read_all(HOUSE[:24], HOUSE[24:], counter=True)["house"].tolist() == [1] * 71
    with pytest.raises(InputError, match=r"between row 25 of a\.csv.* and row 2 of b\.csv"):
        read_all(HOUSE[:24], HOUSE[48:])
    with pytest.warns(VvcWarning, match="filled with zero"):
        assert read_all(HOUSE[:24], HOUSE[48:], fill="zero").index.equals(HOURS)


def test_a_clock_change_in_one_file_moves_the_next(read_all):
    local = HOUSE.set_axis(pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin", name="time"))
    assert_same(read_all(local[:47].tz_localize(None), local[47:].tz_localize(None), timezone="Europe/Berlin"), local)
    with pytest.warns(VvcWarning, match="the clock changes"):
        frame = read_all(local[:47].tz_localize(None), local[47:].tz_localize(None))
    assert seconds(frame) == seconds(local)


def test_files_of_the_same_span_stand_side_by_side(read_all):
    assert_same(read_all(HOUSE, 2 * HOUSE), HOUSE.assign(b=2 * HOUSE["house"]).set_axis(["a", "b"], axis=1))
    assert list(read_all(HOUSE, 2 * HOUSE, columns=["b"])) == ["b"]
    assert list(read_all(HOUSE.assign(volts=230), HOUSE.assign(volts=231), columns=["house"])) == ["a", "b"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (2 * HOUSE[1:], "must have the same rows, or follow each other"),
        (HOUSE.shift(3, "D").add_suffix("s"), "other times and other columns"),
        (HOUSE.shift(3, "D").tz_localize("UTC"), r"b\.csv has times with a UTC offset, but a\.csv"),
    ],
)
def test_files_that_do_not_fit_together(read_all, other, message):
    with pytest.raises(InputError, match=message):
        read_all(HOUSE, other)
