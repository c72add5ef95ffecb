"""Labels and metadata as bytes. Regular times, which can outweigh the data, take almost none."""

import math
import re
import sys
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader

_DTYPE = re.compile(r"[<|](b1|[iu][1248]|f[248]|[SU][1-9]\d{0,5}|[mM]8(\[\w+\])?)")
_CONSTANTS = {b"N": None, b"T": True, b"F": False}


def dump(value: Any) -> bytes:
    """A tree of dicts, lists, tuples, arrays, numbers, text, bytes and None."""
    if isinstance(value, np.ndarray):
        return b"a" + _dump_array(value)
    if isinstance(value, np.generic):
        return b"g" + _dump_array(np.array(value))
    if value is None or isinstance(value, bool):
        return repr(value)[0].encode()
    if isinstance(value, str):
        return b"s" + fields.part(value.encode(errors="surrogatepass"))
    if isinstance(value, bytes):
        return b"b" + fields.part(value)
    if isinstance(value, int | float):
        return (b"i" if isinstance(value, int) else b"f") + fields.part(repr(value).encode())
    if isinstance(value, dict):
        return b"d" + dump(list(value)) + dump(list(value.values()))
    if isinstance(value, list | tuple):
        tag = b"l" if isinstance(value, list) else b"t"
        return tag + fields.varint(len(value)) + b"".join(map(dump, value))
    raise TypeError(f"a value of type {type(value).__name__} cannot be kept with compressed data")


def load(source: FieldReader) -> Any:
    tag = source.take(1)
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag == b"a":
        return _load_array(source)
    if tag == b"g":
        return _load_array(source)[()]
    if tag == b"s":
        return source.part().decode(errors="surrogatepass")
    if tag == b"b":
        return source.part()
    if tag in (b"i", b"f"):
        return (int if tag == b"i" else float)(source.part())
    if tag == b"d":
        return dict(zip(load(source), load(source), strict=True))
    if tag in (b"l", b"t"):
        items = [load(source) for _ in range(source.varint())]
        return items if tag == b"l" else tuple(items)
    raise ValueError("the labels hold a value of an unknown kind")


def _is_counted(dtype: np.dtype[Any]) -> bool:
    """Whether the differences of neighbours are stored."""
    return dtype.kind in "iumM" and dtype.itemsize == 8


def _dump_array(value: Array) -> bytes:
    array = np.asarray(value, value.dtype.newbyteorder("<"), order="C")
    if not _DTYPE.fullmatch(array.dtype.str):
        raise TypeError(f"an array of dtype {value.dtype} cannot be kept with compressed data")
    flat = array.reshape(-1)
    if _is_counted(array.dtype):
        flat = np.diff(flat.view("<u8"), prepend=np.uint64(0))
    return dump(array.dtype.str) + dump(array.shape) + flat.tobytes()


def _load_array(source: FieldReader) -> Array:
    name, shape = load(source), load(source)
    if not _DTYPE.fullmatch(name) or not all(type(n) is int and n >= 0 for n in shape):
        raise ValueError("an array has a bad dtype or shape")
    dtype = np.dtype(name)
    flat = np.frombuffer(source.take(math.prod(shape) * dtype.itemsize), dtype).copy()
    if _is_counted(dtype):
        flat = np.cumsum(flat.view("<u8")).view(dtype)
    unit, largest = {"b": ("u1", 1), "U": ("<u4", sys.maxunicode)}.get(dtype.kind, ("u1", 255))
    if flat.view(unit).max(initial=0) > largest:
        raise ValueError(f"an array holds bytes that are no {dtype}")
    return flat.reshape(shape)
