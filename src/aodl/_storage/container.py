"""The file format (docs/format.md): a JSON header and raw arrays, under one checksum."""

import hashlib
import json
import math
import os
import re
import struct
import sys
from typing import Any

import numpy as np

from aodl._base.checks import fits_in_memory, size_text
from aodl._base.types import Array, PathLike
from aodl._storage.atomic import atomic_write

VERSION = 4
MAGIC = b"\x89AODL\r\n\x1a"
_PREFIX = struct.Struct("<8sIQ")  # magic, version, bytes of header
_DIGEST_BYTES = 32
_DTYPE = re.compile(r"[<|]([biufSU][1-9]\d{0,5}|[mM]8\[\w+\])")

# What a header of the wrong form can raise while it is taken apart.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def _encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        array = np.asarray(value, value.dtype.newbyteorder("<"), order="C")
        if not _DTYPE.fullmatch(array.dtype.str):
            raise TypeError(f"an array of dtype {value.dtype} cannot be saved")
        arrays.append(array)
        return {"array": len(arrays) - 1}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        items = [_encode(item, arrays) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError("an integer beyond 1e308 cannot be saved")
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "tuple" in value:
        return tuple(_decode(item, arrays) for item in value["tuple"])
    return {key: _decode(item, arrays) for key, item in value["dict"].items()}


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def write(path: PathLike, kind: str, state: dict[str, Any]) -> None:
    """Save a tree of dicts, lists, tuples, arrays, numbers, text and None."""
    arrays: list[Array] = []
    tree = _encode(state, arrays)
    specs = [{"dtype": array.dtype.str, "shape": array.shape} for array in arrays]
    header = json.dumps({"kind": kind, "state": tree, "arrays": specs}).encode()
    digest = hashlib.sha256()
    start = memoryview(_PREFIX.pack(MAGIC, VERSION, len(header)) + header)
    with atomic_write(path) as draft, open(draft, "xb") as file:
        for part in (start, *map(_bytes_of, arrays)):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def _array_bytes(spec: dict[str, Any]) -> int:
    shape = spec["shape"]
    if not _DTYPE.fullmatch(spec["dtype"]) or not all(type(n) is int and n >= 0 for n in shape):
        raise ValueError("an array has a bad dtype or shape")
    return np.dtype(spec["dtype"]).itemsize * math.prod(shape)


def _integer(text: str) -> int:
    if math.isinf(float(text)):
        raise ValueError("an integer is too large")
    return int(text)


def _check_items(array: Array) -> None:
    """NumPy and the core take it on trust that a flag is 0 or 1, and that text is Unicode."""
    limits = {"b": ("u1", 1), "U": ("<u4", sys.maxunicode)}
    if array.dtype.kind in limits:
        unit, largest = limits[array.dtype.kind]
        if array.reshape(-1).view(unit).max(initial=0) > largest:
            raise ValueError(f"an array holds bytes that are no {array.dtype}")


def read(path: PathLike) -> tuple[str, dict[str, Any]]:
    """The kind and state that ``write`` saved. Allocates no more than the file's size."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        prefix = file.read(_PREFIX.size)
        if not MAGIC.startswith(prefix[: len(MAGIC)]):
            raise ValueError(f"{path} is not a file that aodl saved")
        if len(prefix) < _PREFIX.size:
            raise ValueError(f"{path} is cut short: it has only {size} bytes")
        _, version, header_bytes = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than the {VERSION} that this aodl "
                "reads: upgrade aodl"
            )
        try:
            expected = _PREFIX.size + header_bytes + _DIGEST_BYTES
            if expected <= size:
                fits_in_memory(f"opening {path}", size)
                text = file.read(header_bytes)
                header = json.loads(text, parse_int=_integer)
                expected += sum(map(_array_bytes, header["arrays"]))
            if expected != size:
                raise ValueError(
                    f"it is cut short or altered, with {size} bytes where its header promises "
                    f"{size_text(expected)}"
                )
            digest = hashlib.sha256(prefix + text)
            arrays = [np.empty(spec["shape"], spec["dtype"]) for spec in header["arrays"]]
            for array in arrays:
                file.readinto(_bytes_of(array))
                digest.update(_bytes_of(array))
            if digest.digest() != file.read():
                raise ValueError("its checksum does not match")
            for array in arrays:
                _check_items(array)
            return str(header["kind"]), dict(_decode(header["state"], arrays))
        except MALFORMED as error:
            raise ValueError(f"{path} is damaged: {error}") from error
