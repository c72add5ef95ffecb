"""Every kind of pandas' index of times goes on the grid."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from aodl import io

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2024-01-01 05:00", periods=30, freq="h")
DAYS = pd.date_range("2024-01-03", periods=30)  # from a Wednesday
# An even index, a sample's length, and the slot of the first row.
KINDS = {
    **{unit: (HOURS.as_unit(unit), 24, 5) for unit in ("s", "ms", "us", "ns")},
    "zoned": (pd.date_range(HOURS[0], periods=30, freq="h", tz="Asia/Kolkata"), "1D", 5),
    "even only in UTC": (pd.date_range("2024-03-28 06:00", periods=30, freq="6h", tz="CET"), 4, 1),
    "durations": (HOURS - HOURS[0], "6h", 0),
    "nanoseconds": (pd.date_range("2024", periods=30, freq="5ns"), 10, 0),
    "periods": (HOURS.to_period(), "D", 5),
    "weeks": (pd.period_range("2024", periods=30, freq="W"), 4, 0),
    "months before 1677": (pd.period_range("1200-03", periods=30, freq="M"), 12, 2),
    "days after 2262": (pd.period_range("2500-01-01", periods=30, freq="D"), 5, 0),
    "quarters": (pd.period_range("1990Q2", periods=30, freq="Q"), "1Y", 1),
    "years": (pd.period_range("1000", periods=30, freq="50Y"), 10, 0),
    "five centuries": (
        pd.DatetimeIndex(np.datetime64("1700", "D") + np.arange(30) * 6001).as_unit("ns"),
        10,
        0,
    ),
    "first working days": (pd.date_range("2020-03", periods=30, freq="BMS"), 12, 2),
    "last working days": (pd.date_range("2020-04", periods=30, freq="BQE"), 4, 1),
    "third Fridays": (pd.date_range("2020-03", periods=30, freq="WOM-3FRI"), 12, 2),
    "half months": (pd.date_range("2020-02", periods=30, freq="SME"), 24, 2),
    "intervals": (pd.interval_range(HOURS[0], periods=30, freq="h"), 24, 5),
    "categories": (pd.CategoricalIndex(HOURS), 24, 5),
    "dates": (pd.Index(DAYS.date), 7, 2),
    "datetimes": (HOURS.astype(object), 24, 5),
    "times of day": (pd.Index([datetime.time(0, m) for m in range(30)]), 10, 0),
    "Arrow's": (HOURS.astype("timestamp[s][pyarrow]"), 24, 5),
    "one level": (pd.MultiIndex.from_arrays([HOURS]), 24, 5),
}


def frame_on(index):
    return pd.DataFrame({"a": np.arange(len(index), dtype=float)}, index)


@pytest.mark.parametrize("kind", KINDS)
def test_an_absent_time_is_a_gap(kind):
    index, length, lead = KINDS[kind]
    frame = frame_on(index).iloc[np.r_[29, 0:3, 5:29]]
    record = np.concatenate(X := io.split(frame, length), axis=1)[0]
    assert_array_equal(np.flatnonzero(~np.isnan(record)), lead + np.r_[0:3, 5:30])
    assert_array_equal(record[lead + 5 : lead + 30], np.arange(5, 30))
    assert io.join(X, frame).equals(frame)


@pytest.mark.parametrize(
    "kind", ["us", "zoned", "periods", "quarters", "intervals", "months before 1677"]
)
@pytest.mark.parametrize("n_rows", [1, 2])
def test_a_row_or_two(kind, n_rows):
    index, length, lead = KINDS[kind]
    frame = frame_on(index[:n_rows])
    X = io.split(frame, length)
    assert_array_equal(np.flatnonzero(~np.isnan(X)), lead + np.arange(n_rows))
    assert io.join(X, frame).equals(frame)


def test_what_goes_by_position_is_said():
    one = frame_on(pd.DatetimeIndex(["2024-01-01 05:00"]))
    assert io.split(one, "1D").shape == (1, 1, 1)
    with pytest.warns(UserWarning, match="one row gives no step"):
        assert io.split(one, 24)[0, 0, 0] == 0
    with pytest.warns(UserWarning, match="no index of times.*to_datetime"):
        io.split(frame_on(HOURS.astype(str)), 24)


def test_the_step_need_not_be_the_usual_distance():
    frame = frame_on(HOURS).iloc[[0, 2, 4, 6, 7, 9]]
    assert_array_equal(io.split(frame, "1D")[0, 0, 11:15], [6, 7, np.nan, 9])


@pytest.mark.parametrize("dims", [("time", "node"), ("node", "time")])
def test_a_data_array_is_cut_along_its_times(dims):
    array = xr.DataArray(np.arange(60.0).reshape(30, 2), {"time": HOURS, "node": ["a", "b"]})
    array = array.drop_isel(time=3).transpose(*dims).assign_attrs(unit="m")
    X = io.split(array, "1D")
    assert_array_equal(X[0, 1, 5:10], [1, 3, 5, np.nan, 9])
    xr.testing.assert_identical(io.join(X, array), array)
