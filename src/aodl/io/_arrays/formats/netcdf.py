"""NetCDF, classic and 4, through netCDF4."""

import os
import posixpath
import sys
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.checks import require
from aodl._base.types import PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable, numbers_or_text
from aodl.io._arrays.formats import hdf5
from aodl.io._arrays.formats.editing import Put, copy_with_holes, write_values
from aodl.io._arrays.lazy import Deferred, Region


class _Reader:
    """An open file, which closes once its arrays are no longer used, and opens again if pickled."""

    def __init__(self, path: PathLike) -> None:
        self._path, self.root = os.path.abspath(path), _open(path, "r")
        weakref.finalize(self, self.root.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path,)

    def read(self, name: str, region: Region) -> Any:
        # The C library is not safe for threads, and those of xarray take turns by this lock.
        with getattr(sys.modules.get("xarray.backends.locks"), "HDF5_LOCK", nullcontext()):
            return self.root[name][region or ...]


def _open(path: PathLike, mode: str, **options: Any) -> Any:
    root = require("netCDF4", "netcdf").Dataset(os.path.abspath(path), mode, **options)
    root.set_auto_maskandscale(False)
    root.set_auto_chartostring(False)
    return root


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _path(item: Any) -> str:
    return posixpath.join(item.group().path, item.name)[1:]


def open_file(path: PathLike) -> ArrayFile:
    reader = _Reader(path)
    groups = list(_groups(reader.root))
    variables = {_path(v): _variable(v, reader) for g in groups for v in g.variables.values()}
    unlimited = {_path(d) for g in groups for d in g.dimensions.values() if d.isunlimited()}
    attrs = {group.path[1:]: _attrs(group) for group in groups}
    return ArrayFile("netcdf", variables, attrs, unlimited, reader.root.data_model, path)


def _attrs(item: Any) -> dict[str, Any]:
    attrs = {}
    for key in item.ncattrs():
        with suppress(KeyError, AttributeError):  # of a type that netCDF4 cannot read
            attrs[key] = item.getncattr(key)
    return attrs


def _variable(variable: Any, reader: _Reader) -> Variable:
    is_ragged = isinstance(variable.datatype, require("netCDF4", "netcdf").VLType)
    dtype = np.dtype(object if variable.dtype is str else "V1" if is_ragged else variable.dtype)
    chunks = tuple(sizes) if isinstance(sizes := variable.chunking(), list) else None
    stored = Deferred(variable.shape, dtype, partial(reader.read, _path(variable)), chunks)
    dims, attrs = tuple(map(_path, variable.get_dims())), _attrs(variable)
    if dtype.kind not in "iuf":
        return Variable(stored, dims, attrs)
    filters = variable.filters() or {}
    is_compressed = any(filters.get(key) for key in ("zlib", "szip", "zstd", "bzip2", "blosc"))
    storage = {key: filters[key] for key in ("shuffle", "fletcher32") if key in filters}
    storage |= {"chunksizes": chunks, "endian": variable.endian(), "zlib": is_compressed}
    storage |= {"complevel": filters["complevel"]} if filters.get("zlib") else {}
    default = require("netCDF4", "netcdf").default_fillvals[dtype.str[1:]]
    default = None if "_FillValue" in attrs else default
    # The User's Guide gives bytes no default, since they have no number to spare. netCDF4 does.
    fill, reserved = (None, default) if dtype.itemsize == 1 else (default, None)
    is_enum = isinstance(variable.datatype, require("netCDF4", "netcdf").EnumType)
    return Variable(stored, dims, attrs, fill, reserved, storage, is_enum=is_enum)


def copy_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    if file.version.startswith("NETCDF4"):
        return hdf5.copy_skeleton(file, names, draft)
    # In a classic file all values follow the header. They are left out, and the others put back.
    values = sum(lazy.n_bytes(variable.stored) for variable in file.variables.values())
    start = max(os.stat(file.path).st_size - values, 0)
    copy_with_holes(file.path, draft, [(start, values)])
    try:
        _open(draft, "r").close()
    except OSError:  # the hole has reached into the header
        raise ValueError(f"{file.path} is cut short: it lacks values that it declares") from None
    with editing(draft) as put:
        for name in (name for name in file.variables if name not in names):
            put(name, file.variables[name].stored, {})


def new_skeleton(file: ArrayFile, draft: Path) -> None:
    with _writing(draft, "w", format=file.version or "NETCDF4") as root:
        for name, attrs in file.groups.items():
            _group(root, name).setncatts(_typed(attrs))
        if root.data_model.startswith("NETCDF3"):
            root.set_fill_off()  # or all values would be written twice
        for name, variable in file.variables.items():
            group, short = posixpath.split(name)
            dims = [
                _dimension(root, dim, size, dim in file.unlimited)
                for dim, size in zip(variable.dims, variable.shape, strict=True)
            ]
            dtype, attrs = variable.stored.dtype, _typed(variable.attrs)
            if dtype.kind == "f" and not variable.storage and name not in file.coordinates:
                attrs.setdefault("_FillValue", np.nan)  # values from elsewhere have NaN for gaps
            is_string = variable.is_text and dtype != "S1"
            made = _group(root, group).createVariable(
                short,
                str if is_string else dtype,
                dims,
                fill_value=attrs.pop("_FillValue", None),
                **variable.storage,
            )
            made.setncatts(attrs)
            if variable.is_text:
                made.set_auto_chartostring(False)
                text = lazy.whole(variable.stored, repr(name))
                made[...] = numbers_or_text(text).astype(object) if is_string else text


def _group(root: Any, name: str) -> Any:
    return root.createGroup(name) if name else root


def _dimension(root: Any, path: str, size: int, is_unlimited: bool) -> Any:
    group, name = _group(root, posixpath.dirname(path)), posixpath.basename(path)
    if name not in group.dimensions:
        group.createDimension(name, None if is_unlimited else size)
    return group.dimensions[name]


def _typed(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF has no type for True, and its attributes are flat."""
    arrays = {key: np.asarray(value) for key, value in attrs.items()}
    return dict(attrs) | {
        key: array.ravel().astype("i1") if array.dtype == bool else array.ravel()
        for key, array in arrays.items()
        if array.dtype == bool or array.ndim > 1
    }


@contextmanager
def editing(draft: Path) -> Iterator[Put]:
    with open(draft, "rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        with _writing(draft, "r+") as root:
            yield partial(_put, root)
    elif hdf5.lacks_filters(draft):
        yield partial(_put_through_plugins, draft)
    else:  # h5py rounds nothing, and opens any such file, where netCDF4 edits only its own
        with hdf5.editing(draft) as put:
            yield put


def _put_through_plugins(draft: Path, name: str, values: Any, attrs: Mapping[str, Any]) -> None:
    hdf5.free_chunks(draft, name)
    with _writing(draft, "r+") as root:
        _put(root, name, values, attrs)


def _put(root: Any, name: str, values: Any, attrs: Mapping[str, Any]) -> None:
    variable = root[name]
    if "least_significant_digit" in variable.ncattrs():  # netCDF4 has no switch for its rounding
        vars(type(variable))["_has_lsd"].__set__(variable, False)
    if attrs:
        variable.setncatts(attrs)
    if variable.shape != values.shape and 0 not in values.shape:  # grow an unlimited dimension
        last = tuple(slice(size - 1, size) for size in values.shape)
        variable[last] = values[last]
    write_values(name, variable, values)


@contextmanager
def _writing(draft: Path, mode: str, **options: Any) -> Iterator[Any]:
    try:
        with _open(draft, mode, **options) as root:
            yield root
    except RuntimeError as error:
        raise OSError(f"cannot write {draft.name}: {error}; is the disk full?") from error
