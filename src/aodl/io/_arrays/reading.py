"""Opening a file of arrays, and reading one of them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl._data.labels import is_labelled
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable
from aodl.io._arrays.formats import FORMATS
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.lazy import LazyArray
from aodl.io._formats import TABLES, format_of, seekable
from aodl.io._tables.table import read_csv

_NAMES = {"hdf5": "an HDF5", "netcdf": "a NetCDF", "zarr": "a Zarr"}


def read(path: PathLike, *, variable: str | None = None, sample_axis: int = 0) -> Any:
    """An array from a .npy, .npz, MAT, HDF5, NetCDF or Zarr file. Nothing in it is ever run.

    A .npy file is memory-mapped, read-only. HDF5, NetCDF and Zarr are read as they are used. Their
    values are unpacked, and their gaps become NaN, by the CF conventions. They need the extras
    ``hdf5``, ``netcdf`` and ``zarr``, and MAT v7.3 needs ``mat``.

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

    See Also
    --------
    read_csv : A table, with options.
    split : Cut a matrix into samples.

    References
    ----------
    Eaton et al., "NetCDF Climate and Forecast (CF) Metadata Conventions", sections 2.5.1 and 8.1.
    """
    sample_axis = checks.integer("sample_axis", sample_axis, -3)
    path = seekable(path)
    kind = format_of(path)
    if kind in TABLES:
        if kind == "csv" or variable is not None or sample_axis:
            raise ValueError(f"{path} holds no array, and may hold a table: use read_csv")
        return read_csv(path)
    file = open_file(path)
    name = file.choose(variable)
    check_axes(file, name)
    values = read_values(file, name)
    if file.variables[name].dims:
        values = ArrayMetadata.of(file, name).wrap(file.variables[name].values)
    return samples_first(values, sample_axis, path)


def open_file(path: PathLike, kind: str | None = None) -> ArrayFile:
    kind = (kind or format_of(path)).removesuffix("73")
    with _reading(path, kind):
        if kind != "npy":
            return FORMATS[kind].open_file(path)
        array = np.load(os.fspath(path), mmap_mode="r")
    return ArrayFile(kind, {"X": Variable(checks.real_array(str(path), array))}, path=path)


def read_values(file: ArrayFile, name: str) -> Any:
    """A variable's values with NumPy's indexing. They stay in the file if its format allows."""
    variable = file.variables[name]
    with _reading(file.path, file.format):
        _warn_if_unsure(file, name)
        if file.format in ("npz", "mat"):
            return lazy.whole(variable.values, f"reading {name!r}")
    values = variable.values
    return values if isinstance(values, np.ndarray) else LazyArray(values)


def check_axes(file: ArrayFile, name: str) -> None:
    if len(shape := file.variables[name].shape) not in (2, 3) or 0 in shape:
        raise ValueError(
            f"{file.path} holds an array of shape {shape}, but (samples, rows, columns) or "
            "(sensors, time) is needed"
        )


def samples_first(array: Any, sample_axis: int, path: PathLike) -> Any:
    if sample_axis > 2 or (sample_axis and array.ndim == 2):
        raise ValueError(
            f"{option('sample_axis', sample_axis)} needs an array of three axes, counted from 0, "
            f"but {path} holds one of shape {array.shape}"
        )
    if is_labelled(array):
        return array.transpose(array.dims[sample_axis], ...)
    if isinstance(array, LazyArray):
        return array.with_first(sample_axis % array.ndim)
    return np.moveaxis(array, sample_axis, 0)


def _warn_if_unsure(file: ArrayFile, name: str) -> None:
    variable = file.variables[name]
    if "pandas_type" in file.groups.get(name.rpartition("/")[0], {}):
        warn(
            f"{file.path} was saved by pandas, and {name!r} is read as a bare matrix, so its rows "
            "count as sensors: to keep its times and names, save the table with to_parquet"
        )
    is_unsure = variable.dims and variable.reserved == 0 and not len(variable.encoding.sentinels)
    if is_unsure and not lazy.start_of(variable.stored).all():
        warn(
            f"{file.path}: {name!r} has Zarr's default fill value, 0, which is read as a number, "
            "though xarray takes it for a gap"
        )


@contextmanager
def _reading(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # each reader has many errors of its own for a damaged file
        name = _NAMES.get(kind, f"a .{kind}")
        raise ValueError(f"{path} cannot be read as {name} file: {error}") from error
