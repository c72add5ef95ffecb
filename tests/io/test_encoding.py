"""One rule says what a stored value means. netCDF4 is the judge, whatever the format."""

import pickle

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from aodl import io
from aodl.io._arrays.encoding import Encoding


def random_variable(rng):
    dtype = np.dtype(rng.choice(["i1", "u1", "i2", "u2", "i4", "i8", "f4", "f8"]))
    stored = rng.integers(-20 * (dtype.kind != "u"), 20, (3, 4, 5)).astype(dtype)
    choices = {
        "_FillValue": dtype.type(7),
        "missing_value": np.array([8, 9], dtype),
        "scale_factor": rng.choice([np.float32, np.float64])(rng.choice([0.1, -2])),
        "add_offset": np.float64(273.15),
        rng.choice(["valid_max", "valid_min"]): dtype.type(12),
        "valid_range": np.array([2, 15], dtype),
        "_Unsigned": "true",
    }
    return stored, {str(key): value for key, value in choices.items() if rng.random() < 0.4}


@pytest.mark.parametrize("seed", range(12))
def test_every_format_reads_as_netcdf4_does(tmp_path, seed):
    stored, attrs = random_variable(np.random.default_rng(seed))
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        dims = [file.createDimension(d, n).name for d, n in zip("tyx", stored.shape, strict=True)]
        v = file.createVariable("v", stored.dtype, dims, fill_value=attrs.get("_FillValue"))
        v[:] = stored
        v.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        want = v[:].astype(float).filled(np.nan)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("v", data=stored).attrs.update(attrs)
    plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    zarr.create_array(tmp_path / "x.zarr", data=stored, attributes=plain)
    for name in ("x.nc", "x.h5", "x.zarr"):
        assert_allclose(io.read(tmp_path / name), want, rtol=1e-6)


def test_a_value_is_stored_as_the_nearest_reading():
    rng = np.random.default_rng(0)
    for _ in range(100):
        stored, attrs = random_variable(rng)
        encoding = Encoding.of(stored.dtype, attrs)
        readings = encoding.decode(stored).astype(float)
        readings = readings[~np.isnan(readings)]
        values = np.append(encoding.unpack(encoding.numbers(stored)) + rng.normal(0, 0.01), 1e30)
        got = encoding.decode(encoding.encode(values)).astype(float)
        nearest = np.abs(values[:, None] - readings).min(axis=1, initial=np.inf)
        assert (np.abs(got - values) <= nearest + 1e-6 * np.abs(values) + 1e-4).all()


def test_a_range_of_floats_on_packed_integers_is_in_the_data_s_units():
    attrs = {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": np.float32([150, 350])}
    values = Encoding.of(np.dtype("i2"), attrs).decode(np.int16([-20000, 0]))
    assert_allclose(values, [277.65, np.nan])


def test_a_user_s_sentinel_is_a_value_or_else_a_stored_number():
    encoding = Encoding.of(np.dtype("i2"), {"scale_factor": np.float32(0.1)})
    assert_array_equal(encoding.numbers_for([-99.9]), [-999])
    assert_array_equal(encoding.numbers_for([-9999]), [-9999])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_times_are_known_by_their_units(tmp_path, calendar):
    attrs = {"units": "hours since 1900-01-01", "calendar": calendar}
    coords = {"when": ("obs", 1051896 + np.arange(48) / 6, attrs)}
    xr.DataArray(np.ones((3, 48)), coords, ("site", "obs"), "v").to_netcdf(tmp_path / "x.nc")
    record = io.read(tmp_path / "x.nc")
    assert io.split(record.T, 24).shape == (2, 3, 24)
    if calendar == "standard":
        assert_array_equal(record.when, pd.date_range("2020", periods=48, freq="10min"))


def test_a_lazy_variable_can_go_to_other_processes(tmp_path):
    array = xr.DataArray(np.arange(60.0).reshape(3, 4, 5), name="v")
    array.to_netcdf(tmp_path / "x.nc")
    copy = pickle.loads(pickle.dumps(io.read(tmp_path / "x.nc")))
    xr.testing.assert_identical(copy[[2, 0], -1, ::-2], array[[2, 0], -1, ::-2])


def test_a_store_s_pickles_are_never_run(tmp_path):
    from numcodecs import Pickle

    zarr.create_array(tmp_path / "x", shape=(2, 3), dtype=str, compressors=Pickle(), zarr_format=2)
    with pytest.raises(ValueError, match="stored by pickle"):
        io.read(tmp_path / "x")
