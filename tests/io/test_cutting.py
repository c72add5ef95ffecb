"""``split`` and ``join``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aodl import io

STACK = np.random.default_rng(0).standard_normal((4, 5, 6))


def hourly(start="2024-01-01", n=72, **options):
    index = pd.date_range(start, periods=n, **{"freq": "h"} | options)
    return pd.DataFrame(np.arange(2.0 * n).reshape(n, 2), index, ["a", "b"])


@pytest.mark.parametrize("length", [1, 3, 4, 20])
@pytest.mark.parametrize("along", ["time", "nodes"])
def test_split_is_slicing_and_join_undoes_it(along, length):
    matrix = np.arange(72, dtype=np.float32).reshape(6, 12)
    X = io.split(matrix, length, along=along)
    assert X.dtype == np.float32
    for s, sample in enumerate(X):
        cut = slice(s * length, (s + 1) * length)
        part = matrix[:, cut] if along == "time" else matrix[cut]
        assert_array_equal(sample[: part.shape[0], : part.shape[1]], part)
        assert np.isnan(sample).sum() == sample.size - part.size
    assert np.shares_memory(X, matrix) == (X.size == matrix.size)
    assert_array_equal(io.join(X, matrix, along=along), matrix)


def test_masked_cells_become_gaps():
    X = io.split(np.ma.masked_equal([[1, 9, 3]], 9), 2)
    assert_array_equal(X, [[[1, np.nan]], [[3, np.nan]]])


@pytest.mark.parametrize("length", ["1D", 24, pd.Timedelta(days=1)])
def test_days_start_at_midnight_and_absent_times_are_gaps(length):
    frame = hourly("2024-01-01 05:30", 50).drop(pd.Timestamp("2024-01-02 03:30"))
    frame = frame.sample(frac=1, random_state=0)
    X = io.split(frame, length)
    assert X.shape == (3, 2, 24)
    assert np.isfinite(X).sum() == frame.size
    for time, row in frame.iterrows():
        assert_array_equal(X[time.day - 1, :, time.hour], row)
    pd.testing.assert_frame_equal(io.join(X, frame), frame)


def test_weeks_start_on_monday_and_years_in_january():
    assert io.split(hourly("2024-01-03", 20, freq="D"), 7)[0, 0, 2] == 0
    for freq in ("MS", "ME"):
        frame = hourly("2020-03-01", 30, freq=freq)
        X = io.split(frame.drop(frame.index[3]), 12)
        assert_array_equal(X[0, 0, :7], [np.nan, np.nan, 0, 2, 4, np.nan, 8])
    assert io.split(hourly("2024-01-01 05:00"), 10)[0, 0, 0] == 0


def test_frames_along_nodes_and_by_position():
    frame = hourly().drop(pd.Timestamp("2024-01-01 01:00"))
    X = io.split(frame, 1, along="nodes")
    assert_array_equal(X[1, 0, :3], [1, np.nan, 5])
    pd.testing.assert_frame_equal(io.join(X, frame, along="nodes"), frame)
    plain = pd.DataFrame({"a": pd.array([1, None, 3], "Int64")}, index=[7, 2, 9])
    assert_array_equal(io.split(plain, 3), [[[1, np.nan, 3]]])


@pytest.mark.parametrize("is_naive", [False, True])
def test_daylight_saving_keeps_days_on_the_wall_clock(is_naive):
    spring, autumn = (hourly(day, tz="Europe/Oslo") for day in ("2024-03-30", "2024-10-26"))
    if is_naive:
        spring, autumn = spring.tz_localize(None), autumn.tz_localize(None)
    assert_array_equal(io.split(spring, "1D")[1, 0, 1:4], [50, np.nan, 52])
    with pytest.warns(UserWarning, match="2024-10-27 02:00.* comes twice"):
        X = io.split(autumn, "1D")
    assert_array_equal(X[1, 0, 1:4], [50, 52, 56])
    pd.testing.assert_frame_equal(io.join(X, autumn), autumn, check_freq=False)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2024-01-01 03:00", "more than one row"),
        ("2024-01-01 03:30", "not evenly spaced: 2024-01-01 03:00:00 is followed by"),
        ("2204-01-01", "followed by 2204"),
        (None, "NaT"),
    ],
)
def test_times_off_the_grid_are_named(time, cause):
    frame = hourly()
    frame.index = pd.DatetimeIndex([*frame.index[:-1], pd.Timestamp(time)])
    with pytest.raises(ValueError, match=cause):
        io.split(frame, "1D")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: io.split(STACK, 2), "matrix of sensors x time"),
        (lambda: io.split(STACK[0], 0), "length must be"),
        (lambda: io.split(STACK[0], "1D"), "needs rows with dates"),
        (lambda: io.split(STACK[0], 2, along=1), "along must be"),
        (lambda: io.split(hourly(), "90min"), "multiple of the step of 1:00:00"),
        (lambda: io.split(hourly(), "daily"), "such as '1D'"),
        (lambda: io.split(hourly().reset_index(), 24), "set_index"),
        (lambda: io.join(STACK, STACK[0]), r"gives \(1, 5, 6\)"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
