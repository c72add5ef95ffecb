"""``aodl info`` on files of arrays."""

import numpy as np
import xarray as xr

STACK = np.random.default_rng(0).normal(20, 3, (5, 4, 24))


def test_each_variable_is_listed_with_its_gaps(command):
    dims = ("day", "sensor", "hour")
    rain = np.where(np.arange(24) == 3, np.nan, STACK)
    xr.Dataset({"heat": (dims, STACK, {"units": "K"}), "rain": (dims, rain)}).to_netcdf("x.nc")
    lines = [" ".join(line.split()) for line in command("info x.nc").splitlines()]
    assert "heat float64 5 x 4 x 24 day, sensor, hour K 0" in lines
    assert "rain float64 5 x 4 x 24 day, sensor, hour 20" in lines


def test_wild_readings_of_a_stack_are_listed_by_position(command):
    X = STACK.copy()
    X[2, 1, 7] = 500
    np.save("x.npy", X)
    said = command("info x.npy --wild")
    assert said.startswith("sample 2\trow 1\tcolumn 7\t500.0\nListed 1 wild reading ")
