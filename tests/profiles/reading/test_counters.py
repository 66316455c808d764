import numpy as np
import pandas as pd
import pytest
from meter_files import (
    assert_same,
    rows,
    seconds,
)

from vvc_fast.exceptions import InputError, VvcWarning


def readings(values, label="kWh"):
    times = pd.date_range("2024-06-21 10:00", periods=len(values), freq="15min")
    return rows(
        f"time,{label}", [f"{time},{value}" for time, value in zip(times, values, strict=True) if value is not None]
    )


def test_differences_belong_to_the_row_before(read):
    frame = read(readings([1000, 1001, 1003, 1006]), counter=True)
    assert frame["kWh"].tolist() == [1, 2, 3]
    assert frame.index[0] == pd.Timestamp("2024-06-21 10:00")
    assert_same(read(readings([1000, 1001, 1003, 1006]), counter=True, stamps="end"), frame)


def test_energy_that_only_rises_gets_a_notice(read):
    with pytest.warns(VvcWarning, match="only rises.*`counter`"):
        assert read(readings(range(100, 110)))["kWh"].iloc[0] == 100
    assert read(readings(range(100, 110)), counter=False)["kWh"].iloc[0] == 100
    assert len(read(readings([1, 2, 3, 4, 5, 6, 7, 8, 7, 6]))) == 10


@pytest.mark.parametrize(
    ("values", "notice", "expected"),
    [
        ([96, 98, 100, 1, 3], "starts again", [2, 2, 1, 2]),
        ([96, 98, 100, 0, 3], "starts again", [2, 2, 2, 3]),
        ([9096, 9098, 9100, 4000, 4003], "starts again", [2, 2, 2, 3]),
        ([100, 102, 0, 0, 108, 109], "falls and comes back|lacks readings", [2, 2, 2, 2, 1]),
        ([100, 102, "", 108, 109], "lacks readings", [2, 3, 3, 1]),
        ([100, 102, 104, None, 110, 111, 112], "all that was counted", [2, 2, 6, 1, 1]),
    ],
)
def test_resets_and_dropouts(read, values, notice, expected):
    with pytest.warns(VvcWarning, match=notice):
        assert read(readings(values), counter=True)["kWh"].tolist() == expected


@pytest.mark.parametrize("hole", ["", None])
def test_nothing_is_spread_over_a_long_hole(read, hole):
    content = readings([100, 101, 102, 103, *[hole] * 8, 500, 501, 502, 503])
    with pytest.raises(InputError, match="`fill`"):
        read(content, counter=True)
    with pytest.warns(VvcWarning, match="long holes are left") as notices:
        frame = read(content, counter=True, fill="leave")
    assert len(notices) == 1
    assert frame["kWh"].tolist() == [1] * 6
    assert seconds(frame) == [900 * row for row in (0, 1, 2, 12, 13, 14)]


def test_what_is_no_counter_is_refused(read):
    with pytest.raises(InputError, match="no meter reading"):
        read(readings([5, 3, 4, 2, 6, 1, 7, 3, 2]), counter=True)
    with pytest.raises(InputError, match="at least two readings"):
        read(readings([5]), counter=True)
    with pytest.raises(InputError, match="at least two readings"):
        read(readings([5, ""]), counter=True)


@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
@pytest.mark.parametrize("seed", range(10))
def test_the_energy_counted_is_kept(read, seed):
    rng = np.random.default_rng(seed)
    used = rng.integers(1, 9, 96)
    values = np.cumsum(np.r_[5000, used]).astype(object)
    values[60:] -= values[59]
    values[rng.choice(np.arange(3, 56, 4), 6, replace=False)] = rng.choice(np.array(["", None, 0], dtype=object), 6)
    assert read(readings(values), counter=True)["kWh"].sum() == pytest.approx(used.sum())
