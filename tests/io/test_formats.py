"""Parquet, xlsx, NetCDF, HDF5, Zarr and MAT, as their own libraries write them."""

import struct
import tracemalloc

import dask.array as da
import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STACK = np.random.default_rng(0).uniform(0, 50, (4, 5, 6)).round(2)
STACK[1, 2, 3] = np.nan
COORDS = {"day": pd.date_range("2024", periods=4), "node": list("abcde"), "hour": np.arange(6)}
ARRAY = xr.DataArray(STACK, COORDS, name="flow", attrs={"units": "m3"})
FRAME = pd.DataFrame(
    STACK[1].T, pd.date_range("2024", periods=6, freq="h", name="time"), list("abcde")
)


def assert_table(frame):
    assert_array_equal(frame, FRAME)
    assert (list(frame.index), list(frame)) == (list(FRAME.index), list(FRAME))


@pytest.mark.parametrize("writer", ["to_parquet", "to_excel"])
def test_tables(tmp_path, writer):
    path = tmp_path / ("x.xlsx" if writer == "to_excel" else "x.parquet")
    getattr(FRAME, writer)(path)
    assert_table(io.read(path))
    getattr(FRAME.fillna(-999).reset_index().assign(ok=True), writer)(path, index=False)
    with pytest.warns(UserWarning, match="'ok' holds text"):
        assert_table(io.read_csv(path, na_values=-999))
    getattr(FRAME.melt(ignore_index=False).reset_index(), writer)(path)
    assert_table(io.read_csv(path, long=["time", "variable", "value"]))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cannot be read as"):
        io.read_csv(path)


def test_parquet_keeps_its_zone_and_its_floats(tmp_path):
    frame = FRAME.tz_localize("Europe/Oslo").astype(np.float32)
    frame.to_parquet(tmp_path / "x.parquet")
    pd.testing.assert_frame_equal(io.read(tmp_path / "x.parquet"), frame, check_freq=False)


def test_sheets_titles_and_formulas(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "x.xlsx") as writer:
        pd.DataFrame({"About": ["us", 2024]}).to_excel(writer, sheet_name="notes", index=False)
        (FRAME + 1).to_excel(writer, sheet_name="old")
        FRAME.to_excel(writer, sheet_name="new", startrow=3, startcol=1)
        writer.sheets["new"]["A1"], writer.sheets["new"]["B1"] = "Height", 94
    assert_table(io.read_csv(path, sheet="new"))
    with pytest.warns(UserWarning, match="only the sheet 'old'.*sheet='new'"):
        assert_allclose(io.read_csv(path), FRAME + 1)
    with pytest.raises(ValueError, match="no sheet='x', but 'notes', 'old', 'new'"):
        io.read_csv(path, sheet="x")
    book = openpyxl.load_workbook(path)
    book["old"]["B2"] = "=1+1"
    book.save(path)
    with pytest.warns(UserWarning, match="formulas with no result"):
        io.read_csv(path, sheet="old")


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "zarr"])
@pytest.mark.filterwarnings("ignore:The data type")
def test_labelled_variables(tmp_path, kind):
    packed = {"flow": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}}
    dataset = ARRAY.assign_coords(node=ARRAY.node.astype(object)).to_dataset().assign(size=ARRAY[0])
    if kind == "zarr":
        dataset.to_zarr(tmp_path / "x", encoding=packed, consolidated=False)
    else:
        dataset.to_netcdf(tmp_path / "x", encoding=packed, format=kind)
    got = io.read(tmp_path / "x", sample_axis=2)
    xr.testing.assert_allclose(got, ARRAY.transpose("hour", ...))
    assert (got.name, got.attrs) == ("flow", {"units": "m3"})
    assert io.read(tmp_path / "x", variable="size").shape == (5, 6)


def test_netcdf_cells_that_were_never_written_are_gaps(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        group = file.createGroup("run")
        dims = [group.createDimension(name, n).name for name, n in ARRAY.sizes.items()]
        group.createVariable("flow", "f4", dims)[:2] = 1
    assert np.isnan(io.read(tmp_path / "x.nc")).sum() == 60


def write_hdf5(path, values, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/flow", data=values, **options)


def write_zarr(path, values, fillvalue):
    zarr.create_array(path, data=values, fill_value=fillvalue, chunks=(2, 5, 6))


@pytest.mark.parametrize("write", [write_hdf5, write_zarr])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_bare_arrays_index_as_numpy_does(tmp_path, write, axis):
    write(tmp_path / "x", np.nan_to_num(STACK, nan=-999), fillvalue=-999)
    got, want = io.read(tmp_path / "x", sample_axis=axis), np.moveaxis(STACK, axis, 0)
    assert got.shape == want.shape
    assert got.chunks in (None, [(2, 5, 6), (5, 2, 6), (6, 2, 5)][axis])
    for key in np.s_[:, 1, -1, 1:3, ::-2, [3, 0, 3], (1, 2), ..., (..., 0), 9:]:
        assert_array_equal(got[key], want[key])
    assert_array_equal(got[1:, :2, 1:3], want[1:, :2, 1:3])
    assert_array_equal(got[::2, 1], want[::2, 1])
    model = aodl.AODL.from_dictionaries(*map(np.eye, want.shape[1:]), max_nnz=6)
    assert_array_equal(model.encode(got).rmse, model.encode(want).rmse)


def test_hdf5_scales_are_labels(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["flow"] = STACK
        for axis, name in enumerate(ARRAY.dims):
            file[name] = 10 + np.arange(STACK.shape[axis])
            file[name].make_scale(name)
            file["flow"].dims[axis].attach_scale(file[name])
    assert_array_equal(io.read(tmp_path / "x.h5").sel(node=12), STACK[:, 2])


def test_a_variable_stays_in_its_file(tmp_path):
    shape = 5000, 1000, 1000
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        dims = [file.createDimension(name, n).name for name, n in zip("abc", shape, strict=True)]
        file.createVariable("x", "f4", dims, chunksizes=(1, 100, 100))
    write_hdf5(tmp_path / "x.h5", None, shape=shape, dtype="f4", chunks=(1, 100, 100))
    zarr.create_array(tmp_path / "x.zarr", shape=shape, dtype="f4", chunks=(1, 500, 500))
    tracemalloc.start()
    try:
        for name in ("x.nc", "x.h5", "x.zarr"):
            assert np.asarray(io.read(tmp_path / name)[-1]).shape == shape[1:]
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_split_keeps_masks(tmp_path):
    record = np.ma.masked_equal([[1.0, -999, 3, 4], [5, 6, -999, 8]], -999)
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        dims = file.createDimension("node", 2).name, file.createDimension("time", 4).name
        variable = file.createVariable("v", "f8", dims, fill_value=-999)
        variable[:] = record
        for data in (variable, da.from_array(record), list(record)):
            assert_array_equal(io.join(io.split(data, 2), data), record.filled(np.nan))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab(matlab_class, *parts):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


def test_a_mat_file_is_read_by_matlab_s_classes(tmp_path):
    scipy.io.savemat(
        path := tmp_path / "x.mat", {"graph": scipy.sparse.eye_array(4, dtype=bool).tocsc()}
    )
    shape, cells = element(5, struct.pack("<ii", 2, 3)), element(2, bytes(range(6)))
    doubles_stored_as_bytes = matlab(6, shape, element(1, b"speed"), cells)
    names = [element(1, text) for text in (b"when", b"MCOS", b"datetime")]
    a_datetime = matlab(17, *names, matlab(9, shape, element(1, b""), cells))
    path.write_bytes(path.read_bytes() + a_datetime + doubles_stored_as_bytes)
    got = io.read(path)
    assert (got.dtype, got.tolist()) == (np.float64, [[0, 2, 4], [1, 3, 5]])


def test_mat_v4_in_either_byte_order(tmp_path):
    matrix = np.arange(12.0).reshape(3, 4)
    scipy.io.savemat(tmp_path / "little.mat", {"note": "text", "flow": matrix}, format="4")
    header = np.array([1000, 3, 4, 0, 5], ">i4").tobytes() + b"flow\0"
    (tmp_path / "big.mat").write_bytes(header + matrix.astype(">f8").tobytes("F"))
    for name in ("little.mat", "big.mat"):
        np.testing.assert_array_equal(io.read(tmp_path / name), matrix)
    (tmp_path / "cut.mat").write_bytes(header + bytes(20))
    with pytest.raises(ValueError, match=r"cannot be read as a \.mat file"):
        io.read(tmp_path / "cut.mat")
