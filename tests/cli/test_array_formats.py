"""The command on arrays in every format that it reads."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

FIT = "--max-nnz 12 --max-iter 2 --tol 1"
X = aodl.datasets.make_synthetic(12, (5, 6), rank=2, nnz=(4, 4), snr=30).X
X[1, 2, 3] = X[7, 0, 0] = np.nan
NODES = np.array(list("abcdå"), object)
COORDS = {"day": pd.date_range("2024", periods=12), "node": NODES, "hour": np.arange(6)}
ARRAY = xr.DataArray(X, COORDS, name="flow", attrs={"units": "m3"}).transpose("node", "day", "hour")
STORED = np.ascontiguousarray(ARRAY.values)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/flow"] = np.nan_to_num(STORED, nan=-999)
        file["run/flow"].attrs.update(_FillValue=-999, units="m3")


def read_hdf5(path):
    with h5py.File(path) as file:
        return np.where((values := file["run/flow"][...]) == -999, np.nan, values)


# How each format is written, and read back by its own library.
FORMATS = {
    "npz": (lambda p: np.savez(p, flow=STORED), lambda p: np.load(p)["flow"]),
    "mat": (lambda p: scipy.io.savemat(p, {"flow": STORED}), lambda p: scipy.io.loadmat(p)["flow"]),
    "h5": (write_hdf5, read_hdf5),
    "nc": (ARRAY.to_netcdf, xr.load_dataarray),
    "bare.zarr": (lambda p: zarr.create_array(p, data=STORED), lambda p: zarr.open_array(p)[...]),
    "zarr": (
        lambda p: ARRAY.to_zarr(p, consolidated=False),
        lambda p: xr.load_dataarray(p, engine="zarr", consolidated=False),
    ),
}


@pytest.mark.parametrize("ending", FORMATS)
def test_the_format_that_came_in_goes_out(command, ending):
    write, read = FORMATS[ending]
    write(f"x.{ending}")
    command(f"fit x.{ending} -o m.aodl --sample-axis 1 {FIT}")
    # The model remembers its sample axis.
    assert "warning" not in command(f"encode m.aodl x.{ending} -o c.aodl")
    assert (
        command(f"decode m.aodl c.aodl -o back.{ending}")
        == f"Decoded 12 samples, and wrote back.{ending}\n"
    )
    assert "Filled 2 gaps" in command(f"impute x.{ending} --model m.aodl -o full.{ending}")
    command(f"compress x.{ending} --max-abs-error 0 -o x.aoz")
    command(f"decompress x.aoz -o same.{ending}")
    model = aodl.load("m.aodl")
    wanted = {"back": model.decode(model.encode(X)), "full": model.impute(X), "same": X}
    for name, want in wanted.items():
        got = read(f"{name}.{ending}")
        assert_array_equal(got, want.swapaxes(0, 1))
        if isinstance(got, xr.DataArray):
            xr.testing.assert_identical(got, ARRAY.copy(data=got.values))


@pytest.mark.parametrize("ending", ["h5", "nc", "zarr"])
def test_labels_cross_between_formats(command, ending):
    ARRAY.to_dataset().assign(size=ARRAY[0].drop_vars("node")).to_netcdf("x.nc")
    command("compress x.nc --max-abs-error 0 -o x.aoz")
    for _ in range(2):  # the second time replaces the first
        assert "warning" not in command(f"decompress x.aoz -o same.{ending}")
    xr.testing.assert_equal(io.read(f"same.{ending}", variable="size"), ARRAY[0].drop_vars("node"))
    xr.testing.assert_equal(io.read(f"same.{ending}"), ARRAY)
    assert {path.name for path in Path().iterdir()} == {"x.nc", "x.aoz", f"same.{ending}"}


def test_a_model_checks_labels_and_finds_its_axis_by_name(command):
    ARRAY.to_netcdf("x.nc")
    command(f"fit x.nc -o m.aodl --sample-axis 1 {FIT}")
    ARRAY.transpose("node", "hour", "day").to_netcdf("turned.nc")
    assert "12 of 5 x 6" in command("encode m.aodl turned.nc -o c.aodl")
    ARRAY[::-1].to_netcdf("other.nc")
    assert "'node' in another order" in command("encode m.aodl other.nc -o c.aodl", 1)


def test_a_remembered_axis_gives_way_to_the_shape(command):
    np.save("x.npy", STORED)
    np.save("y.npy", X)
    command(f"fit x.npy -o m.aodl --sample-axis 1 {FIT}")
    assert "12 of 5 x 6" in command("encode m.aodl y.npy -o c.aodl")
    assert len(aodl.load("m.aodl").encode(xr.DataArray(X, dims=("time", "y", "x")))) == 12


def test_a_variable_of_times_and_sensors_is_a_table(command):
    times = pd.date_range("2024", periods=72, freq="4h")
    record = xr.DataArray(np.concatenate(X, 1).T, {"time": times, "node": NODES}, name="flow")
    (record := record.drop_isel(time=20)).to_netcdf("x.nc")
    command(f"fit x.nc --length 1D -o m.aodl {FIT}")
    assert "left out 1 absent row" in command("impute x.nc --model m.aodl -o full.nc")
    want = io.join(aodl.load("m.aodl").impute(io.split(record, "1D")), record)
    xr.testing.assert_identical(xr.load_dataarray("full.nc"), want)


def test_gap_codes_and_deviations_of_an_array(command):
    np.save("x.npy", np.nan_to_num(X, nan=-999))
    assert "say --na-values -999" in command("info x.npy")
    command("impute x.npy --na-values -999 -o full.npy --std std.npy")
    full, std = aodl.Imputer().fit_transform(X, return_std=True)
    assert_allclose(np.load("full.npy"), full)
    assert_allclose(np.load("std.npy"), std)


@pytest.mark.parametrize("ending", ["npy", "npz", "mat", "h5", "nc"])
def test_an_array_from_standard_input(command, monkeypatch, ending):
    np.save("x.npy", STORED)
    if ending in FORMATS:
        FORMATS[ending][0](f"x.{ending}")
    with open(f"x.{ending}") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "2 (0.6%)" in command("info -")


def test_only_a_zarr_store_is_replaced_by_one(command):
    FORMATS["zarr"][0]("x.zarr")
    Path("mine.zarr").mkdir()
    Path("mine.zarr/notes.txt").write_text("keep")
    assert "it is a folder" in command("impute x.zarr -o mine.zarr", 1)
    for output in ("x.zarr", "x.zarr/inner.zarr", "x.zarr/flow/full.npy"):
        assert "would overwrite" in command(f"impute x.zarr -o {output}", 1)


@pytest.mark.parametrize("ending", ["npz", "mat", "h5", "nc"])
def test_damage_gives_no_traceback(command, ending):
    FORMATS[ending][0](path := Path(f"x.{ending}"))
    path.write_bytes(path.read_bytes()[:1500])
    assert f"x.{ending} cannot be read as" in command(f"info x.{ending}", 1)
