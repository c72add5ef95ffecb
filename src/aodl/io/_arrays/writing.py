"""Writing an array of any size in any of the formats that are read."""

import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._arrays.variable import Variable
from aodl.io._formats import suffix

FORMATS = {
    **{".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"},
    **{".nc": "netcdf", ".nc4": "netcdf", ".zarr": "zarr"},
}
_MAT_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def suffixes_for(about: Variable) -> tuple[str, ...]:
    """The endings that an array can be written to, with that of its own format first."""
    return tuple(sorted(FORMATS, key=lambda ending: not about.format.startswith(FORMATS[ending])))


def require_writer(path: PathLike) -> None:
    """Fail before any work is done if the package that writes this file is missing."""
    kind = FORMATS.get(suffix(path))
    if kind == "hdf5":
        require("h5py", "hdf5")
    elif kind == "netcdf":
        require("xarray", "netcdf")
        require("netCDF4", "netcdf")
    elif kind == "zarr":
        require("zarr", "zarr")
    elif suffix(path) == ".xlsx":
        require("openpyxl", "excel")


@contextmanager
def new_array(
    path: PathLike, shape: tuple[int, ...], dtype: np.dtype[Any], about: Variable
) -> Iterator[Array]:
    """A memory map that becomes the file ``path``, in the format of its ending, once filled."""
    kind = FORMATS[suffix(path)]
    if about.others and kind != "npy":
        warn(f"{path} holds {about.name!r} alone, without {', '.join(map(repr, about.others[:8]))}")
    if kind == "npy":
        with atomic_write(path) as draft:
            yield (array := scratch_array(draft, shape, dtype))
            array.flush()
        return
    target = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory(".tmp", ".aodl-", target.parent) as folder:
        yield (array := scratch_array(Path(folder, "array.npy"), shape, dtype))
        if kind == "zarr":
            _zarr(Path(folder, "new"), np.asarray(array), about)
            _replace_folder(Path(folder, "new"), target, Path(folder, "earlier"))
        else:
            with atomic_write(path) as draft:
                _WRITERS[kind](draft, np.asarray(array), about)


def scratch_array(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    array = np.lib.format.open_memmap(path, "w+", dtype, shape)
    if hasattr(os, "posix_fallocate"):
        # A full disk is then an error here, and not a SIGBUS on some later write.
        with open(path, "r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
    return array


def _replace_folder(new: Path, target: Path, aside: Path) -> None:
    try:
        if target.exists():
            shutil.copymode(target, new)
            target.rename(aside)
        new.rename(target)
    finally:
        if aside.exists() and not target.exists():
            aside.rename(target)


def _short_name(about: Variable) -> str:
    return about.name.rpartition("/")[2] or "X"


def _npz(path: Path, array: Array, about: Variable) -> None:
    name = _short_name(about) + ".npy"
    with zipfile.ZipFile(path, "w") as archive, archive.open(name, "w", force_zip64=True) as file:
        np.lib.format.write_array(file, array)


def _mat(path: Path, array: Array, about: Variable) -> None:
    from scipy.io import savemat

    name = re.sub(r"^(?![A-Za-z])", "X", re.sub(r"\W", "_", _short_name(about), flags=re.ASCII))
    if about.format != "mat73" and array.nbytes < 2**31:
        return savemat(path, {name: array}, appendmat=False)
    with require("h5py", "mat").File(path, "w", userblock_size=512) as file:
        stored = file.create_dataset(name, array.shape[::-1], array.dtype)
        for at in range(array.shape[-1]):
            stored[at] = array[..., at].T
        stored.attrs["MATLAB_class"] = np.bytes_(
            _MAT_CLASSES.get(array.dtype.name, array.dtype.name)
        )
    with open(path, "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")


def _hdf5(path: Path, array: Array, about: Variable) -> None:
    with require("h5py", "hdf5").File(path, "w") as file:
        stored = file.create_dataset(about.name or "X", data=array)
        stored.attrs.update(about.attrs)
        file.attrs.update(about.file_attrs)
        for name, (dims, values, attrs) in about.coords.items():
            data = values.astype(str).astype(object) if values.dtype.kind not in "biuf" else values
            coordinate = stored.parent.create_dataset(name, data=data)
            coordinate.attrs.update(attrs)
            if dims == (name,):
                coordinate.make_scale(name)
                stored.dims[about.dims.index(name)].attach_scale(coordinate)


def _dataset(array: Array, about: Variable) -> tuple[Any, str | None]:
    """xarray's form of the variable, and the group that it was in."""
    dims = about.dims or tuple(f"dim_{axis}" for axis in range(array.ndim))
    arrays = {_short_name(about): (dims, array, about.attrs)}
    dataset = require("xarray", "xarray").Dataset(arrays, about.coords, about.file_attrs)
    for name in about.coords:
        dataset[name].encoding["_FillValue"] = None
    return dataset, about.name.rpartition("/")[0] or None


def _netcdf(path: Path, array: Array, about: Variable) -> None:
    dataset, group = _dataset(array, about)
    for item in (dataset, *dataset.variables.values()):  # NetCDF has no type for True
        item.attrs = {k: int(v) if isinstance(v, bool) else v for k, v in item.attrs.items()}
    dataset.to_netcdf(path, group=group, engine="netcdf4")


def _zarr(path: Path, array: Array, about: Variable) -> None:
    if about.dims:
        dataset, group = _dataset(array, about)
        for name, (_, values, _) in about.coords.items():
            if values.dtype.kind == "U":  # text of a fixed width is not in Zarr's standard
                dataset.coords[name] = dataset[name].variable.astype(object)
        dataset.to_zarr(path, group=group, consolidated=False)
        return
    zarr = require("zarr", "zarr")
    name = about.name if about.format == "zarr" else _short_name(about)
    store = zarr.storage.LocalStore(path)
    if name:
        zarr.create_group(store, attributes=about.file_attrs)
    stored = zarr.create_array(store, name=name or None, shape=array.shape, dtype=array.dtype)
    stored.attrs.update(about.attrs)
    stored[...] = array


_WRITERS = {"npz": _npz, "mat": _mat, "hdf5": _hdf5, "netcdf": _netcdf}
