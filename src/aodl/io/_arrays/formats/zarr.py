"""Zarr stores in folders, of format 2 or 3, through zarr."""

import base64
import os
import posixpath
import shutil
import struct
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aodl._base.checks import require
from aodl._base.types import PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable, numbers_or_text
from aodl.io._arrays.formats.editing import Put, write_values

_METADATA = ("zarr.json", ".zarray", ".zattrs")
_DIMS = "_ARRAY_DIMENSIONS"  # where xarray names the axes in format 2


@contextmanager
def _library() -> Iterator[Any]:
    """Without its warnings on what is in the user's store but not in Zarr's standard."""
    zarr = require("zarr", "zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        warnings.simplefilter("ignore", zarr.errors.UnstableSpecificationWarning)
        yield zarr


def _members(path: PathLike, mode: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays and the groups, by their paths."""
    with _library() as zarr:
        store = zarr.storage.LocalStore(os.path.abspath(path), read_only=mode == "r")
        root = zarr.open(store, mode=mode)
        if isinstance(root, zarr.Array):
            members = {"": root}
        else:
            root = zarr.open_group(store, mode=mode, use_consolidated=False)
            members = {"": root} | dict(sorted(root.members(max_depth=None), key=lambda m: m[0]))
    arrays = {name: item for name, item in members.items() if isinstance(item, zarr.Array)}
    for name, array in arrays.items():
        if any(
            getattr(c, "codec_id", "") == "pickle" for c in (*array.filters, *array.compressors)
        ):
            raise ValueError(f"{name!r} is stored by pickle, which could run code")
    return arrays, {name: item for name, item in members.items() if name not in arrays}


def open_file(path: PathLike) -> ArrayFile:
    arrays, groups = _members(path, "r")
    variables = {name: _variable(name, array) for name, array in arrays.items()}
    attrs = {name: dict(group.attrs) for name, group in groups.items()}
    version = (arrays | groups)[""].metadata.zarr_format
    return ArrayFile("zarr", variables, attrs, version=version, path=path)


def _variable(name: str, array: Any) -> Variable:
    attrs, is_old = dict(array.attrs), array.metadata.zarr_format == 2
    names = attrs.pop(_DIMS, None) or getattr(array.metadata, "dimension_names", None) or ()
    group = posixpath.dirname(name)
    dims = tuple(posixpath.join(group, dim or f"dim_{k}") for k, dim in enumerate(names))
    storage = {key: getattr(array, key) for key in ("chunks", "filters", "compressors")}
    storage |= {} if is_old else {"shards": array.shards, "serializer": array.serializer}
    storage |= {"fill_value": array.fill_value}
    if array.dtype.kind not in "iuf":
        return Variable(array, dims, attrs, storage=storage)
    if isinstance(text := attrs.get("_FillValue"), str) and len(text) == 12:
        (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(text))  # as xarray writes it
    # A fill value of 0 is only the default, and no gap. In format 2, xarray takes it for one.
    reserved = 0 if is_old and array.fill_value == 0 else None
    return Variable(array, dims, attrs, array.fill_value or None, reserved, storage)


def copy_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    emptied = {Path(file.path, name) for name in names}

    def chunks(folder: str, entries: list[str]) -> list[str]:
        return [entry for entry in entries if entry not in _METADATA and Path(folder) in emptied]

    shutil.copytree(file.path, draft, ignore=chunks, copy_function=shutil.copyfile)
    for folder in (draft, *(path for path in draft.rglob("*") if path.is_dir())):
        folder.chmod(folder.stat().st_mode | 0o700)  # the original may be read-only


def new_skeleton(file: ArrayFile, draft: Path) -> None:
    with _library() as zarr:
        new = {"store": zarr.storage.LocalStore(draft), "zarr_format": file.version or 3}
        for name, attrs in file.groups.items():
            zarr.create_group(**new, path=name, attributes=dict(attrs))
        for name, variable in file.variables.items():
            attrs, options = dict(variable.attrs), dict(variable.storage)
            dims = [posixpath.basename(dim) for dim in variable.dims]
            if file.version == 2 and len(dims) == len(variable.shape):
                attrs[_DIMS] = dims
            elif dims:
                options["dimension_names"] = dims
            if variable.stored.dtype.kind == "f" and "_FillValue" in attrs and file.version != 2:
                packed = struct.pack("<d", attrs["_FillValue"])
                attrs["_FillValue"] = base64.b64encode(packed).decode()
            dtype = variable.stored.dtype if options.get("chunks") or variable.is_numeric else str
            if variable.stored.dtype.kind == "f":
                options.setdefault("fill_value", float("nan"))
            made = zarr.create_array(
                **new, name=name, shape=variable.shape, dtype=dtype, attributes=attrs, **options
            )
            if variable.is_text:
                text = lazy.whole(variable.stored, repr(name))
                made[...] = numbers_or_text(text) if dtype is str else text


@contextmanager
def editing(draft: Path) -> Iterator[Put]:
    arrays, groups = _members(draft, "r+")

    def put(name: str, values: Any, attrs: Mapping[str, Any]) -> None:
        # Without a fill value, a chunk that is left out is undefined.
        is_dense = arrays[name].fill_value is None
        with _library() as zarr:
            array = arrays[name]
            if is_dense:
                with zarr.config.set({"array.write_empty_chunks": True}):
                    array = zarr.open_array(array.store, path=name, mode="r+")
            write_values(name, array, values)
            if attrs:
                array.update_attributes({**array.attrs, **attrs})

    yield put
    with _library() as zarr:
        for name, group in groups.items():  # a consolidated listing repeats the attributes
            if zarr.open_group(draft / name, mode="r").metadata.consolidated_metadata is not None:
                zarr.consolidate_metadata(draft / name, zarr_format=group.metadata.zarr_format)
