"""Arrays in files: which one is meant, and reading it."""

import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import PathLike
from aodl._data.labels import is_labelled
from aodl.io._arrays import stores
from aodl.io._arrays.variable import LazyArray, Refusal, Variable, choose
from aodl.io._formats import TABLES, format_of, is_mat4, seekable
from aodl.io._tables.table import read_csv

_MAT_NUMBERS = {"double": "float64", "single": "float32", "logical": "uint8"} | {
    f"{kind}{bits}": f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)
}
_NAMES = {"mat73": "a .mat", "hdf5": "an HDF5", "netcdf": "a NetCDF", "zarr": "a Zarr"}


def read(path: PathLike, *, variable: str | None = None, sample_axis: int = 0) -> Any:
    """An array from a .npy, .npz, MAT, HDF5, NetCDF or Zarr file. Nothing in it is ever run.

    A .npy file is memory-mapped, read-only. HDF5, NetCDF and Zarr are read as they are used, and
    their gaps become NaN. They need the extras ``hdf5``, ``netcdf`` and ``zarr``, and MAT v7.3
    needs ``mat``.

    Parameters
    ----------
    path : str or path-like
        The file, or the folder of a Zarr store.
    variable : str, optional
        The array's name, as in ``"speed"`` or ``"group/speed"``. By default, the only one with
        three axes or, if there is none, the only matrix.
    sample_axis : int
        The axis of a three-axis array that runs over samples, counted from 0.

    Returns
    -------
    array-like
        Samples of shape (S, N, M), or a matrix as stored, for ``split``. A variable with named
        axes is a DataArray. A Parquet or xlsx table is the DataFrame that ``read_csv`` gives.
    """
    sample_axis = checks.integer("sample_axis", sample_axis, -3)
    path = seekable(path)
    kind = format_of(path)
    if kind in TABLES:
        if kind == "csv" or variable is not None or sample_axis:
            raise ValueError(f"{path} holds no array, and may hold a table: use read_csv")
        return read_csv(path)
    return samples_first(open_array(path, variable)[0], sample_axis, path)


def open_array(path: PathLike, variable: str | None) -> tuple[Any, Variable]:
    """The array as it is stored, and what the file says about it."""
    kind = format_of(path)
    with _reading(path, kind):
        array, about = _READERS[kind](path, variable)
    if isinstance(array, np.ndarray):
        array = checks.real_array(str(path), array)
    if array.ndim not in (2, 3) or 0 in array.shape:
        raise ValueError(
            f"{path} holds an array of shape {array.shape}, but (samples, rows, columns) or "
            "(nodes, time) is needed"
        )
    return array, about


def samples_first(array: Any, sample_axis: int, path: PathLike) -> Any:
    if sample_axis > 2 or (sample_axis and array.ndim == 2):
        raise ValueError(
            f"sample_axis={sample_axis} needs an array of three axes, counted from 0, but {path} "
            f"holds one of shape {array.shape}"
        )
    if is_labelled(array):
        return array.transpose(array.dims[sample_axis], ...)
    if isinstance(array, LazyArray):
        return array.with_first(sample_axis % array.ndim)
    return np.moveaxis(array, sample_axis, 0)


@contextmanager
def _reading(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except Refusal as error:
        raise ValueError(f"{path} {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each reader has many errors of its own for a damaged file
        name = _NAMES.get(kind, f"a .{kind}")
        raise ValueError(f"{path} cannot be read as {name} file: {error}") from error


def _choose_whole(kind: str, shapes: dict[str, Any], variable: str | None) -> Variable:
    """For the formats whose array is read all at once."""
    about = choose(kind, shapes, variable)
    n_bytes = 8 * math.prod(shapes[about.name])
    checks.fits_in_memory(f"reading {about.name!r}", n_bytes, "a .npy file is read in place")
    return about


def _npy(path: PathLike, variable: str | None) -> tuple[Any, Variable]:
    if variable is not None:
        raise Refusal(f"is a .npy file, whose one array has no name: drop variable={variable!r}")
    return np.load(os.fspath(path), mmap_mode="r"), Variable()


def _npz(path: PathLike, variable: str | None) -> tuple[Any, Variable]:
    npy, shapes = np.lib.format, {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                is_first = npy.read_magic(file) == (1, 0)
                header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = header(file)
            if dtype.kind in "biufc":
                shapes[name.removesuffix(".npy")] = shape
        about = _choose_whole("npz", shapes, variable)
        with archive.open(about.name + ".npy") as file:
            return npy.read_array(file, allow_pickle=False), about


def _mat(path: PathLike, variable: str | None) -> tuple[Any, Variable]:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    with open(path, "rb") as file:
        if is_mat4(file.read(256)):
            dense = {name: shape for name, shape, kind in whosmat(file) if kind in _MAT_NUMBERS}
            about = _choose_whole("mat", dense, variable)
            return loadmat(file, variable_names=[about.name])[about.name], about
        parts = dict(varmats_from_mat(file))
    shapes, classes = {}, {}
    for name, part in parts.items():
        try:
            [(_, shape, kind)] = whosmat(part)
        except TypeError:  # a datetime, string or table, which has no shape
            continue
        is_sparse = kind == "logical" and not isinstance(loadmat(part)[name], np.ndarray)
        if name and kind in _MAT_NUMBERS and not is_sparse:
            shapes[name], classes[name] = shape, _MAT_NUMBERS[kind]
    about = _choose_whole("mat", shapes, variable)
    array = loadmat(parts[about.name])[about.name]
    # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
    is_real = array.dtype.kind != "c"
    return array.astype(classes[about.name], copy=False) if is_real else array, about


def _mat73(path: PathLike, variable: str | None) -> tuple[Any, Variable]:
    h5py = checks.require("h5py", "mat")
    with h5py.File(path, "r") as file:
        # MATLAB is column-major, so HDF5 sees its axes reversed.
        shapes = {
            name: item.shape[::-1]
            for name, item in file.items()
            if isinstance(item, h5py.Dataset)
            and np.asarray(item.attrs.get("MATLAB_class", ""), str).item() in _MAT_NUMBERS
            and not item.attrs.get("MATLAB_empty")
        }
        about = _choose_whole("mat73", shapes, variable)
        return file[about.name][...].T, about


_READERS = {
    "npy": _npy,
    "npz": _npz,
    "mat": _mat,
    "mat73": _mat73,
    "hdf5": stores.hdf5,
    "netcdf": stores.netcdf,
    "zarr": stores.zarr,
}
