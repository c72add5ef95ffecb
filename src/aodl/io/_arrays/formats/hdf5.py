"""HDF5, through h5py. NetCDF-4 and MAT v7.3 files are HDF5, and are copied and edited here too."""

import io
import posixpath
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.checks import require
from aodl._base.types import PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import OPAQUE, ArrayFile, Variable, numbers_or_text
from aodl.io._arrays.formats.editing import Put, copy_with_holes, write_values

_INTERNAL_ATTRS = ["CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"]
_INTERNAL_ATTRS += ["_Netcdf4Dimid", "_Netcdf4Coordinates", "_NCProperties", "_nc3_strict"]
_STORAGE = ("chunks", "compression", "compression_opts", "shuffle", "fletcher32", "fillvalue")
_LOSSLESS = {1, 2, 3, 4, 32000}  # the filters deflate, shuffle, Fletcher-32, szip and LZF
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_NO_COORDINATE = "_nc4_non_coord_"  # NetCDF-4's prefix for a variable named like a dimension


def open_file(path: PathLike) -> ArrayFile:
    h5py = require("h5py", "hdf5")
    file = h5py.File(path, "r")  # it closes when its arrays are no longer used
    variables, groups = {}, {"": _attrs(file)}
    for name, item in _members(file).items():
        if isinstance(item, h5py.Group):
            groups[name] = _attrs(item)
        elif getattr(item, "shape", None) is None:  # a named type, or a dataset with no cell
            continue
        elif _NO_VARIABLE not in str(item.attrs.get("NAME")):
            try:
                variables[name] = _variable(item)
            except (TypeError, ValueError):  # of a type that NumPy lacks
                variables[name] = OPAQUE
    return ArrayFile("hdf5", variables, groups, path=path)


def _members(file: Any) -> dict[str, Any]:
    """Every object by one of its paths. No link to another file is followed."""
    members: dict[str, Any] = {}
    file.visititems(members.__setitem__)
    return members


def _dims(dataset: Any) -> tuple[str, ...]:
    """The paths of its dimension scales, or else its labels."""
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name[1:],)
    if not dataset.attrs.keys() & {"DIMENSION_LIST", "DIMENSION_LABELS"}:
        return ()
    dims, group = [], posixpath.dirname(dataset.name[1:])
    for k, (axis, size) in enumerate(zip(dataset.dims, dataset.shape, strict=True)):
        dims.append(posixpath.join(group, axis.label or f"dim_{k}"))
        with suppress(RuntimeError, LookupError, TypeError):  # it has no scale, or has lost it
            if axis[0].shape == (size,):
                dims[-1] = axis[0].name[1:]
    return tuple(dims)


def _variable(dataset: Any) -> Variable:
    dims = _dims(dataset)
    if dataset.dtype.kind not in "biuf":
        return Variable(dataset, dims, _attrs(dataset))
    storage = {key: getattr(dataset, key) for key in _STORAGE}
    storage = storage | {"maxshape": dataset.maxshape} if dataset.chunks else storage
    if dataset.compression not in (None, "gzip", "lzf", "szip"):  # a plugin's
        storage |= {"compression": "gzip", "compression_opts": None}
    fill = dataset.fillvalue or None  # 0 is only the default, and no gap
    is_enum = require("h5py", "hdf5").check_enum_dtype(dataset.dtype) is not None
    return Variable(dataset, dims, _attrs(dataset), fill, storage=storage, is_enum=is_enum)


def _attrs(item: Any) -> dict[str, Any]:
    attrs = {}
    for key in (key for key in item.attrs if key not in _INTERNAL_ATTRS):
        with suppress(OSError, TypeError):  # of a type that h5py cannot read
            value = item.attrs[key]
            attrs[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attrs


def _dataset(members: Mapping[str, Any], name: str) -> Any:
    group, short = posixpath.split(name)
    renamed = posixpath.join(group, _NO_COORDINATE + short)
    return members[renamed if renamed in members else name]


def copy_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    with require("h5py", "hdf5").File(file.path, "r") as source, open(file.path, "rb") as raw:
        members = _members(source)
        holes = [hole for name in names for hole in _extents(_dataset(members, name), raw)]
    copy_with_holes(file.path, draft, holes)


def _extents(dataset: Any, raw: Any) -> list[tuple[int, int]]:
    """Where a dataset's values lie in the file."""
    if not dataset.id.get_storage_size() or dataset.external or dataset.is_virtual:
        return []
    if not dataset.chunks:
        start = dataset.id.get_offset()  # none, if the values are in the dataset's header
        return [] if start is None else [(start, dataset.id.get_storage_size())]
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    # Some releases of HDF5 count from the end of a user block, so one chunk is checked.
    raw.seek(chunks[0].byte_offset)
    if raw.read(chunks[0].size) != dataset.id.read_direct_chunk(chunks[0].chunk_offset)[1]:
        return []
    return [(chunk.byte_offset, chunk.size) for chunk in chunks]


def new_skeleton(file: ArrayFile, draft: Path) -> None:
    with opened(draft, "w") as new:
        for name, attrs in file.groups.items():
            _set_attrs(new.require_group(name or "/"), attrs)
        for name, variable in file.variables.items():
            if variable.is_numeric:
                made = new.create_dataset(
                    name, variable.shape, variable.stored.dtype, **variable.storage
                )
            else:
                made = new.create_dataset(name, data=_text(lazy.whole(variable.stored, repr(name))))
            _set_attrs(made, variable.attrs)
            if variable.dims == (name,):
                made.make_scale(posixpath.basename(name))
        for name, variable in file.variables.items():
            for axis, dim in zip(new[name].dims, variable.dims, strict=False):
                if dim != name:
                    axis.label = posixpath.basename(dim)
                    if dim in file.variables and new[dim].is_scale:
                        axis.attach_scale(new[dim])


def _text(values: Any) -> Any:
    string = require("h5py", "hdf5").string_dtype()
    return values if values.dtype.kind == "S" else numbers_or_text(values).astype(string)


def _set_attrs(item: Any, attrs: Mapping[str, Any]) -> None:
    for key, value in attrs.items():
        if not isinstance(value, require("h5py", "hdf5").Reference):  # to the old file
            item.attrs[key] = value


@contextmanager
def editing(draft: Path) -> Iterator[Put]:
    with opened(draft, "r+") as file:
        members = _members(file)

        def put(name: str, values: Any, attrs: Mapping[str, Any]) -> None:
            dataset = _dataset(members, name)
            is_alike = dataset.dtype.str[1:] == values.dtype.str[1:]
            if dataset.external or dataset.is_virtual or not is_alike:
                dataset = _replaced(dataset, values.dtype)
            _make_room(dataset, values.shape)
            write_values(name, dataset, values, may_be_lossy=bool({*_filters(dataset)} - _LOSSLESS))
            _set_attrs(dataset, attrs)

        yield put


def _replaced(old: Any, dtype: np.dtype[Any]) -> Any:
    """An ordinary dataset in the place of another, so that no other file is ever written."""
    file, name = old.file, old.name
    del file[name]
    new = file.create_dataset(name, old.shape, dtype, fillvalue=old.fillvalue)
    for key in (key for key in old.attrs if key != "DIMENSION_LIST"):
        new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
    for before, axis in zip(old.dims, new.dims, strict=True):
        for scale in before.values():
            before.detach_scale(scale)
            axis.attach_scale(scale)
    return new


def _make_room(dataset: Any, shape: tuple[int, ...]) -> None:
    """Free filtered chunks, whose bytes a skeleton lacks, and grow along unlimited dimensions."""
    if dataset.chunks and _filters(dataset):
        dataset.resize((0,) * dataset.ndim)
    if dataset.shape != shape:
        dataset.resize(shape)


def _filters(dataset: Any) -> list[int]:
    options = dataset.id.get_create_plist()
    return [options.get_filter(k)[0] for k in range(options.get_nfilters())]


def lacks_filters(draft: Path) -> bool:
    """Whether the file needs a plugin that h5py does not have."""
    h5py = require("h5py", "hdf5")
    with h5py.File(draft, "r") as file:
        datasets = [item for item in _members(file).values() if isinstance(item, h5py.Dataset)]
        return not all(h5py.h5z.filter_avail(f) for item in datasets for f in _filters(item))


def free_chunks(draft: Path, name: str) -> None:
    """For another library, which is to write this variable."""
    with opened(draft, "r+") as file:
        dataset = _dataset(_members(file), name)
        _make_room(dataset, dataset.shape)


@contextmanager
def opened(draft: Path, mode: str, **options: Any) -> Iterator[Any]:
    """HDF5 crashes as it closes a file that it failed to write, so it is not told of a failure."""
    with _DeferredErrorFile(draft, "w+" if mode == "w" else mode) as raw:
        try:
            # Without a cache, what is read back has been through the filters.
            with require("h5py", "hdf5").File(raw, mode, rdcc_nbytes=0, **options) as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


class _DeferredErrorFile(io.FileIO):
    """Keeps the first error of writing for later, and fails all reading after it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._deferring():
            while rest:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            super().truncate(size)
        return size or 0

    def readinto(self, buffer: Any) -> int:
        if self.failure is not None:
            raise self.failure
        return super().readinto(buffer)

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
