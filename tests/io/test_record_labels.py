"""``split(..., as_xarray=True)`` labels each cell with the node and the time that it had."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aodl
from aodl import io

HOURS = pd.date_range("2024-03-30 05:30", periods=70, freq="h")


def frame(index):
    values = np.arange(2.0 * len(index)).reshape(-1, 2)
    return pd.DataFrame(values, index, ["north", "south"])


@pytest.mark.parametrize(
    ("index", "length", "meaning"),
    [
        (HOURS, "1D", "time of day"),
        (HOURS[::-1].delete(9), 24, "time of day"),
        (pd.date_range("2024-03-30", periods=70, freq="h", tz="Europe/Oslo"), "1D", "time of day"),
        (HOURS, "7D", "time of week"),
        (HOURS, 10, "time into the sample"),
        (pd.date_range("2024-01-03", periods=20), "7D", "time of week"),
        (pd.to_timedelta(np.arange(30) * 20, "ms"), 10, "time into the sample"),
    ],
)
def test_a_start_plus_a_time_is_the_time_of_the_cell(index, length, meaning):
    table = frame(index)
    X = io.split(table, length, as_xarray=True)
    np.testing.assert_array_equal(X, io.split(table, length))
    assert (X.dims, X.time.attrs["long_name"]) == (("sample", "node", "time"), meaning)
    south = X.sel(node="south").values
    starts = X["sample"].dt.floor("D") if meaning.startswith("time of") else X["sample"]
    times = (starts + X.time).values[~np.isnan(south)]
    on_the_clock = table.tz_localize(None) if index.dtype.kind == "M" else table
    assert on_the_clock.south[times].tolist() == south[~np.isnan(south)].tolist()
    assert io.join(X, table).equals(table)


def test_months_positions_and_cuts_along_nodes():
    years = io.split(frame(pd.date_range("2020-03", periods=30, freq="MS")), "1Y", as_xarray=True)
    assert years.sel(sample="2021-01-01", node="north", time=3) == 24
    rows = io.split(frame(range(9)), 3, as_xarray=True)
    assert list(rows.coords) == ["node"]
    assert io.split(frame(list("abcde")), 2, as_xarray=True)["sample"].values.tolist() == [*"ace"]
    nodes = io.split(frame(HOURS), 1, along="nodes", as_xarray=True)
    assert nodes.sel(sample="south", time=HOURS[4]).item() == 9
    assert not io.split(np.ones((2, 6)), 3, as_xarray=True).coords


def test_a_record_keeps_its_name_and_units():
    record = xr.DataArray(frame(HOURS), dims=("time", "site"), name="flow", attrs={"units": "m3"})
    X = io.split(record, "1D", as_xarray=True)
    assert (X.name, X.attrs, X.node.values.tolist()) == ("flow", record.attrs, ["north", "south"])


def test_the_bundled_data_with_its_labels():
    data, X = aodl.datasets.load_oslo_bike(), aodl.datasets.load_oslo_bike(as_xarray=True)
    cell = X.sel(day=data.dates[150], station=data.station_name[40], hour=data.hours[10])
    assert (cell.item(), cell.lat.item()) == (data.X[150, 40, 10], data.lat[40])
