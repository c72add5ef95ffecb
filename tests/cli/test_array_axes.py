"""What a file says about its axes and its values is followed, or a warning says that it is not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aodl import io

xr = pytest.importorskip("xarray")
pytest.importorskip("netCDF4")

pytestmark = pytest.mark.filterwarnings("default::UserWarning")

VALUES = np.random.default_rng(0).uniform(1, 99, (10, 3))
TIMES = pd.date_range("2024-03-13", periods=12, freq="6h").delete([5, 6])
NO_LEAP = {"units": "days since 2000-01-01", "calendar": "noleap"}


@pytest.mark.parametrize(
    ("dim", "coords"),
    [
        ("obs", {"time": ("obs", TIMES.to_numpy())}),
        ("time", {"time": ("time", np.arange(10), NO_LEAP)}),
        ("time", {}),
    ],
)
def test_times_along_the_first_axis_are_no_sensors(command, dim, coords):
    xr.DataArray(VALUES, coords, (dim, "station"), "v").to_netcdf("x.nc")
    assert "3 sensors x 10 times" in command("info x.nc")
    command("compress x.nc --max-abs-error 0.1 -o x.aoz")
    command("decompress x.aoz -o back.nc")
    back, given = xr.load_dataarray("back.nc"), xr.load_dataarray("x.nc")
    assert_allclose(back, VALUES, rtol=0, atol=0.1)
    assert back.coords.equals(given.coords)


def test_a_coordinate_beside_the_axis_places_the_rows():
    array = xr.DataArray(VALUES, {"time": ("obs", TIMES.to_numpy())}, ("obs", "station"))
    samples = io.split(array, "1D")
    assert_array_equal(samples, io.split(pd.DataFrame(VALUES, TIMES), "1D"))
    assert io.join(samples, array).equals(array)


def test_a_table_that_pandas_saved_as_hdf5_is_noticed(command):
    with pytest.importorskip("h5py").File("x.h5", "w") as file:
        file["df/block0_values"] = VALUES
        file["df"].attrs["pandas_type"] = "frame"
    assert "rows count as sensors" in command("info x.h5")
