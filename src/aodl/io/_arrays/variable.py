"""An array that stays in its file, and what the file says about it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.sentinels import mark_sentinels

_CHECKED_CELLS = 1 << 17


class Refusal(ValueError):
    """The file is sound, but does not hold what was asked for."""


@dataclass(frozen=True)
class Variable:
    """What it takes to write an array as it came. All of it can be saved."""

    format: str = "npy"
    name: str = "X"
    others: list[str] = field(default_factory=list)  # the file's other arrays
    attrs: dict[str, Any] = field(default_factory=dict)
    file_attrs: dict[str, Any] = field(default_factory=dict)
    dims: tuple[str, ...] = ()
    coords: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # dims, values and attrs


def choose(kind: str, shapes: dict[str, tuple[int, ...]], name: str | None) -> Variable:
    """The wanted array, among those that hold numbers."""
    listing = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items())
    stacks = [name for name, shape in shapes.items() if len(shape) == 3]
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if not shapes:
        raise Refusal("holds no dense array of numbers (cells and structs are not searched)")
    if name is None:
        if len(likely := stacks or matrices or list(shapes)) > 1:
            raise Refusal(f"holds {listing}: choose one, as in variable={likely[0]!r}")
        name = likely[0]
    if name.lstrip("/") not in shapes:
        raise Refusal(f"has no array of numbers for variable={name!r}; it holds {listing}")
    name = name.lstrip("/")
    return Variable(kind, name, [other for other in shapes if other != name])


def start_of(array: Any) -> Array:
    """A bounded part to check: all of a small array, or else some of its start."""
    sizes: list[int] = []
    for size in reversed(array.shape):
        sizes.insert(0, min(size, max(_CHECKED_CELLS // math.prod(sizes), 1)))
    return np.asarray(array[tuple(map(slice, sizes))])


def plain_array(values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return values
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.flat]
    return np.array(texts, str).reshape(values.shape)


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as numbers, text and lists of them, which every format can hold."""
    plain = {}
    for key, value in attrs.items():
        is_simple = isinstance(value, int | float | str | bytes | np.generic | np.ndarray)
        is_list = isinstance(value, list) and len(set(map(type, value)) - {int, float}) <= 1
        is_flat = is_simple or (is_list and not any(isinstance(x, list | dict) for x in value))
        plain[str(key)] = plain_array(np.asarray(value)).tolist() if is_flat else str(value)
    return plain


class LazyArray:
    """Reads only the samples that are asked for, and gives NaN for the values that mark a gap."""

    def __init__(self, stored: Any, gaps: list[float]) -> None:
        self._stored, self._gaps, self._first = stored, gaps, 0
        self.ndim = len(stored.shape)
        self.dtype = checks.working_dtype(stored.dtype) if gaps else stored.dtype

    def with_first(self, axis: int) -> Self:
        """A view whose samples run along this axis of the stored array."""
        view = copy.copy(self)
        vars(view)["_first"] = axis
        return view

    @property
    def shape(self) -> tuple[int, ...]:
        return self._in_order(self._stored.shape)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of the stored chunks, by which a reader can unpack each only once."""
        encoding = getattr(self._stored, "encoding", {})
        chunks = getattr(self._stored, "chunks", None)
        chunks = chunks or encoding.get("chunksizes") or encoding.get("chunks")
        return self._in_order(chunks) if chunks else None

    def _in_order(self, stored: Any) -> tuple[int, ...]:
        sizes = list(stored)
        return (sizes.pop(self._first), *sizes)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<array of shape {self.shape} and dtype {self.dtype}, in a file>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        n_bytes = np.prod(self.shape, dtype=float) * self.dtype.itemsize
        checks.fits_in_memory("the whole array", n_bytes, "take a part of it")
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or first is None or isinstance(first, tuple):
            return self[:][key]
        if rest and rest[-1] is Ellipsis:
            rest.pop()
        if all(map(_is_range, [first, *rest])):
            return self._read([first, *rest])
        # HDF5 reads only rising positions.
        wanted = np.arange(len(self))[first]
        distinct, which = np.unique(wanted, return_inverse=True)
        block = self._read([distinct if len(distinct) else slice(0)])
        which = which.reshape(np.shape(wanted))
        return block[which][:, *rest] if isinstance(first, slice) else block[which, *rest]

    def _read(self, key: list[Any]) -> Array:
        first, *rest = key + [slice(None)] * (self.ndim - len(key))
        rest.insert(self._first, first)
        block = np.array(self._stored[tuple(rest)], self.dtype)
        mark_sentinels(block, self._gaps)
        return np.moveaxis(block, self._first, 0)


def _is_range(item: Any) -> bool:
    return isinstance(item, slice) and item.step is None
