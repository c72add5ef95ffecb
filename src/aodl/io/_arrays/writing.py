"""Writing files of arrays: as an edited copy in their own format, or converted to another."""

import math
import os
import posixpath
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.advice import listing
from aodl._base.checks import require
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_folder, atomic_write, check_room
from aodl.io._arrays.contents import ArrayFile, Variable, plain_attrs
from aodl.io._arrays.formats import FORMATS
from aodl.io._arrays.formats.npz import write_npy
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.lazy import Deferred, Region
from aodl.io._formats import suffix

ENDINGS = {
    **{".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"},
    **{".nc": "netcdf", ".nc4": "netcdf", ".zarr": "zarr"},
}
_BARE = ("npy", "npz", "mat")  # they have no attributes, so they hold values as they read
_IN_MEMORY = 1 << 25  # the most bytes of a scratch array that is not on disk


def suffixes_for(kind: str) -> tuple[str, ...]:
    """The endings that an array can be written to, with that of its own format first."""
    return tuple(sorted(ENDINGS, key=lambda ending: not kind.startswith(ENDINGS[ending])))


def format_for(path: PathLike, own: str, own_ending: str | None) -> str:
    """The format that an output's ending asks for. That of the input asks for its ``own``."""
    return own if suffix(path) == own_ending else ENDINGS[suffix(path)]


def require_writer(ending: str) -> None:
    """Fail before any work is done if the package that writes such a file is missing."""
    kind = ENDINGS.get(ending)
    if kind == "hdf5":
        require("h5py", "hdf5")
    elif kind == "netcdf":
        require("netCDF4", "netcdf")
        require("h5py", "netcdf")
    elif kind == "zarr":
        require("zarr", "zarr")
    elif ending == ".xlsx":
        require("openpyxl", "excel")


def drafting(path: PathLike, kind: str) -> AbstractContextManager[Path]:
    """A path to write to, which takes the place of ``path`` once it is whole."""
    return atomic_folder(path) if kind == "zarr" else atomic_write(path)


def write_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    """Write a file in its own format, without the values of these variables."""
    if file.is_whole:
        return FORMATS[file.format].copy_skeleton(file, names, draft)
    FORMATS[file.format].new_skeleton(file, draft)
    if rest := [name for name in file.numeric if name not in names]:
        with FORMATS[file.format].editing(draft) as put:
            for name in rest:
                put(name, file.variables[name].stored, {})


def write_file(path: PathLike, file: ArrayFile, filled: Mapping[str, Array] | None = None) -> None:
    """Write a file in the format of the path's ending. ``filled`` has values for its gaps."""
    kind, filled = format_for(path, file.format, file.ending), filled or {}
    if kind == "npy":  # it takes the one variable that was filled, or that there is
        (values,) = filled.values() or [file.unpacked(name).stored for name in file.variables]
        with atomic_write(path) as draft, open(draft, "xb") as raw:
            return write_npy(raw, values)
    if kind != file.format:
        file, filled = _converted(file, filled, kind), {}
    with drafting(path, kind) as draft:
        write_skeleton(file, filled, draft)
        if filled:
            with FORMATS[kind].editing(draft) as put:
                for name, values in filled.items():
                    variable = file.variables[name]
                    needs_floats = kind in _BARE and variable.stored.dtype.kind != "f"
                    put(name, values if needs_floats else _patched(variable, values), {})


def _patched(variable: Variable, values: Array) -> Deferred:
    """A variable's stored values, but for the gaps at which ``values`` has a number."""
    encoding, dtype = variable.encoding, variable.stored.dtype

    def read(region: Region) -> Array:
        numbers, new = encoding.numbers(variable.stored[region]).copy(), values[region]
        where = encoding.is_gap(numbers) & ~np.isnan(new)
        numbers[where] = encoding.encode(new[where])
        return numbers.view(dtype.newbyteorder("="))

    return Deferred(variable.shape, dtype, read)


def _converted(file: ArrayFile, filled: Mapping[str, Array], kind: str) -> ArrayFile:
    """The values as they read, under the names, axes and types that another format allows."""
    names = [n for n, variable in file.variables.items() if variable.is_numeric or variable.is_text]
    if lost := [name for name in file.variables if name not in names]:
        warn(f"only the data's own format can hold {listing(lost)}, so it is left out")
    variables: dict[str, Variable] = {}
    shaped = [zip(v.dims, v.shape, strict=False) for v in file.variables.values()]
    sizes = dict(pair for pairs in reversed(shaped) for pair in pairs)
    for name, new_name in zip(names, _names_in(kind, names), strict=True):
        old = file.variables[name]
        new = Variable(filled[name], old.dims, old.plain_attrs) if name in filled else None
        new = new or file.unpacked(name)
        if kind == "netcdf":
            new = replace(new, dims=_dimensions(new, sizes))
        lacked = {"netcdf": {"?": "i1", "e": "f4"}, "mat": {"e": "f4"}}.get(kind, {})
        dtype = np.dtype(lacked.get(new.stored.dtype.char, new.stored.dtype)).newbyteorder("=")
        variables[new_name] = replace(new, stored=_cast(new.stored, dtype))
    groups: dict[str, Any] = {"": {}}
    groups |= {name: plain_attrs(attrs) for name, attrs in file.groups.items()}
    version = "7.3" if file.version == "7.3" and kind == "mat" else None
    return ArrayFile(kind, variables, groups, file.unlimited, version, is_whole=False)


def _cast(values: Any, dtype: np.dtype[Any]) -> Any:
    return Deferred(values.shape, dtype, lambda region: np.asarray(values[region], dtype))


def _names_in(kind: str, paths: list[str]) -> list[str]:
    """A format without groups takes the last part of a path, unless two would be the same."""
    names = [path or "X" for path in paths]
    if kind in _BARE:
        counts = Counter(map(posixpath.basename, names))
        names = [
            s if counts[s := posixpath.basename(n)] == 1 else n.replace("/", "_") for n in names
        ]
    if kind == "mat":
        names = [re.sub(r"^(?![A-Za-z])", "X", re.sub(r"\W", "_", n, flags=re.A)) for n in names]
    if len(set(names)) < len(names):
        raise ValueError(f"two variables would have the same name in a .{kind} file")
    return names


def _dimensions(variable: Variable, sizes: dict[str, int]) -> tuple[str, ...]:
    """In NetCDF each axis has a name, and each name one size, which ``sizes`` remembers."""
    dims = variable.dims or tuple(f"dim_{axis}" for axis in range(len(variable.shape)))
    return tuple(
        dim if sizes.setdefault(dim, size) == size else f"{dim}_{size}"
        for dim, size in zip(dims, variable.shape, strict=True)
    )


@contextmanager
def new_array(
    path: PathLike, shape: tuple[int, ...], dtype: np.dtype[Any], about: ArrayMetadata
) -> Iterator[Array]:
    """An array that becomes the file ``path``, in the format of its ending, once it is filled."""
    kind = ENDINGS[suffix(path)]
    if about.others and kind != "npy":
        warn(f"{path} holds {about.name!r} alone, without {listing(about.others)}")
    if kind == "npy":
        with atomic_write(path) as draft:
            array = np.lib.format.open_memmap(draft, "w+", dtype, shape)
            with open(draft, "r+b") as raw:
                _reserve(raw, draft.stat().st_size, draft.parent)
            yield array
            array.flush()
        return
    yield (array := scratch_array(shape, dtype, path))
    file = about.file_of(array, labelled=kind not in _BARE)
    # It is converted, being plain values, unless it is to be the root of a Zarr store again.
    is_root = kind == file.format == "zarr" and not about.name
    write_file(path, file if is_root else replace(file, format=""))


def scratch_array(shape: tuple[int, ...], dtype: Any, beside: PathLike | None) -> Any:
    """An empty array which, if it is large, is in a nameless file beside this path."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) <= _IN_MEMORY:
        return np.empty(shape, dtype)
    folder = Path(os.path.realpath(beside)).parent if beside else Path(tempfile.gettempdir())
    with tempfile.TemporaryFile(dir=folder) as file:
        _reserve(file, size, folder)
        return np.memmap(file, dtype, "r+", shape=shape)


def _reserve(file: Any, size: int, folder: Path) -> None:
    """A full disk is then an error here, and not a SIGBUS on some later write to a memory map."""
    check_room(size, folder)
    file.truncate(size)
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
