"""MATLAB's files: v4 and v5 (which v6 and v7 are too) through SciPy, and v7.3 as HDF5."""

import os
import struct
import sys
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import OPAQUE, ArrayFile, Variable, numbers_or_text
from aodl.io._arrays.formats import hdf5
from aodl.io._arrays.formats.editing import Put
from aodl.io._arrays.formats.npz import loaded_once
from aodl.io._arrays.lazy import Deferred
from aodl.io._formats import is_mat4, is_mat73

_DTYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{kind}{bits}": f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)
}
_CLASSES = {dtype: name for name, dtype in _DTYPES.items()}
_HEADER = 128  # bytes of a v5 file, with the offset of its objects' data at 116
_COMPRESSED = 15  # the type of a v5 element


def _version(path: PathLike) -> str:
    with open(path, "rb") as file:
        start = file.read(1024)
    return "4" if is_mat4(start) else "7.3" if is_mat73(start) else "5"


def open_file(path: PathLike) -> ArrayFile:
    version = _version(path)
    variables = {"4": _of_v4, "5": _of_v5, "7.3": _of_v73}[version](path)
    return ArrayFile("mat", variables, version=version, path=path)


def _of_v4(path: PathLike) -> dict[str, Variable]:
    from scipy.io.matlab import loadmat

    with open(path, "rb") as file:
        arrays = loadmat(file)
    return {
        name: Variable(a) if isinstance(a, np.ndarray) else OPAQUE for name, a in arrays.items()
    }


def _elements(path: PathLike) -> list[tuple[str, BytesIO]]:
    """Each variable of a v5 file, as a file of its own."""
    from scipy.io.matlab import varmats_from_mat

    with open(path, "rb") as file:
        return varmats_from_mat(file)


def _of_v5(path: PathLike) -> dict[str, Variable]:
    from scipy.io.matlab import loadmat

    def load(name: str, element: BytesIO, dtype: str) -> Array:
        # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
        return loadmat(element)[name].astype(dtype, copy=False)

    variables = {}
    for name, element in ((name, element) for name, element in _elements(path) if name):
        variables[name] = OPAQUE
        if found := _dense_and_real(element):
            shape, dtype = found
            read = partial(load, name, element, dtype)
            variables[name] = loaded_once(name, shape, np.dtype(dtype), read)
    return variables


def _dense_and_real(element: BytesIO) -> tuple[tuple[int, ...], str] | None:
    """The shape and dtype of an element, if its array flags say that it is such an array."""
    from scipy.io.matlab import whosmat

    data = element.getbuffer()
    order = "<" if bytes(data[126:128]) == b"IM" else ">"
    start = bytes(data[_HEADER : _HEADER + 1024])
    if struct.unpack_from(order + "I", start)[0] == _COMPRESSED:
        start = zlib.decompressobj().decompress(start[8:], 24)
    (flags,) = struct.unpack_from(order + "I", start, 16)
    if not 6 <= flags & 0xFF <= 15 or flags & 0x800:  # the class, and the bit for complex numbers
        return None
    [(_, shape, kind)] = whosmat(element)
    return shape, _DTYPES[kind]


def _of_v73(path: PathLike) -> dict[str, Variable]:
    h5py = checks.require("h5py", "mat")

    def load(name: str, dtype: str) -> Array:
        with h5py.File(path, "r") as file:
            return file[name][...].T.astype(dtype, copy=False)  # MATLAB is column-major

    variables = {}
    with h5py.File(path, "r") as file:
        for name, item in ((name, item) for name, item in file.items() if name[0] != "#"):
            variables[name] = OPAQUE
            dtype = _DTYPES.get(np.asarray(item.attrs.get("MATLAB_class", ""), str).item())
            is_real = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
            if dtype and is_real and not item.attrs.get("MATLAB_empty"):
                read = partial(load, name, dtype)
                variables[name] = loaded_once(name, item.shape[::-1], np.dtype(dtype), read)
    return variables


def copy_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    if file.version == "7.3":
        return hdf5.copy_skeleton(file, names, draft)
    _rewrite(file.path, draft, dict.fromkeys(names, np.empty((0, 0))))


def new_skeleton(file: ArrayFile, draft: Path) -> None:
    from scipy.io import savemat

    variables = file.variables
    if file.version != "7.3" and all(lazy.n_bytes(v.stored) < 2**31 for v in variables.values()):
        arrays = {
            name: numbers_or_text(lazy.whole(v.stored, repr(name)))
            if v.is_text
            else np.empty((0, 0))
            for name, v in variables.items()
        }
        return savemat(draft, arrays, appendmat=False, format=file.version or "5")
    checks.require("h5py", "mat")
    with hdf5.opened(draft, "w", userblock_size=512) as new:
        for name in file.numeric:
            new.create_dataset(name, _as_in_v73(variables[name].stored).shape, np.uint8)
    with open(draft, "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")


def _as_in_v73(values: Any) -> Deferred:
    dtype = np.dtype(np.uint8) if values.dtype == bool else values.dtype
    if len(values.shape) < 2:  # MATLAB has at least two axes
        values = lazy.whole(values, "a vector").reshape(1, -1)
    return Deferred(values.shape[::-1], dtype, lambda region: values[region[::-1]].T)


@contextmanager
def editing(draft: Path) -> Iterator[Put]:
    if _version(draft) == "7.3":
        with hdf5.editing(draft) as put:
            yield lambda name, values, attrs: put(
                name, _as_in_v73(values), {"MATLAB_class": np.bytes_(_CLASSES[values.dtype.name])}
            )
        return
    arrays: dict[str, Array] = {}
    yield lambda name, values, attrs: arrays.update({name: lazy.whole(values, repr(name))})
    _rewrite(draft, new := draft.with_name(draft.name + ".new"), arrays)
    os.replace(new, draft)


def _rewrite(path: PathLike, draft: Path, arrays: Mapping[str, Array]) -> None:
    """Copy a v4 or v5 file with these arrays in the place of its own."""
    from scipy.io import loadmat, savemat

    version = _version(path)
    with open(path, "rb") as source:
        header = source.read(_HEADER)
        is_native = header[126:] == (b"IM" if sys.byteorder == "little" else b"MI")
        if version == "4" or not is_native:  # SciPy writes no element that would fit among these
            if version == "5":
                warn(f"{path} is big-endian, so numbers in its cells and structs may change class")
            kept = {k: v for k, v in loadmat(source).items() if not k.startswith("__")}
            return savemat(draft, kept | dict(arrays), appendmat=False, format=version)
    with open(draft, "xb") as file:
        file.write(header)
        for name, element in _elements(path):
            if name in arrays:
                (kind,) = struct.unpack_from("I", element.getvalue(), _HEADER)
                element = BytesIO()
                savemat(element, {name: arrays[name]}, do_compression=kind == _COMPRESSED)
            elif not name:  # the data of objects, to which the header points
                start = file.tell()
                file.seek(116)
                file.write(struct.pack("Q", start))
                file.seek(start)
            file.write(element.getbuffer()[_HEADER:])
