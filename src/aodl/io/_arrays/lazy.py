"""Arrays that stay in their file, and are read a region at a time."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array

Region = tuple[Any, ...]

_REGION_CELLS = 1 << 18
_PREVIEW_CELLS = 1 << 17


@dataclass(frozen=True)
class Deferred:
    """An array whose regions a function gives."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Region], Any]
    chunks: tuple[int, ...] | None = None

    def __getitem__(self, region: Any) -> Any:
        return self.read(region if isinstance(region, tuple) else (region,))


def chunks_of(array: Any) -> tuple[int, ...] | None:
    """The shape of the pieces in which an array is stored, if it has any."""
    chunks = getattr(array, "shards", None) or getattr(array, "chunks", None)
    return tuple(int(np.max(size)) for size in chunks) if chunks else None  # Dask lists each


def n_bytes(array: Any) -> int:
    return math.prod(array.shape) * array.dtype.itemsize


def regions(array: Any) -> Iterator[Region]:
    """Boxes of whole chunks that cover an array, so that each chunk is unpacked or packed once."""
    if 0 in array.shape:
        return
    box = list(chunks_of(array) or [1] * len(array.shape))
    for axis, size in reversed(list(enumerate(array.shape))):
        box[axis] = min(size, box[axis] * max(_REGION_CELLS // math.prod(box), 1))
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(array.shape, box, strict=True)
    ]
    yield from itertools.product(*cuts)


def whole(array: Any, what: str) -> Array:
    checks.fits_unpacked(what, n_bytes(array))
    return np.asarray(array[(slice(None),) * len(array.shape)])


def start_of(array: Any) -> Array:
    """A bounded part to check: all of a small array, or else some of its start."""
    sizes: list[int] = []
    for size in reversed(array.shape):
        sizes.insert(0, min(size, max(_PREVIEW_CELLS // max(math.prod(sizes), 1), 1)))
    return np.asarray(array[tuple(map(slice, sizes))])


class LazyArray:
    """Gives NumPy's indexing to an array in a file, and reads only the samples asked for."""

    def __init__(self, stored: Any) -> None:
        self._stored, self._first = stored, 0
        self.ndim, self.dtype = len(stored.shape), stored.dtype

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
        chunks = chunks_of(self._stored)
        return chunks and self._in_order(chunks)

    def _in_order(self, stored: Any) -> tuple[int, ...]:
        sizes = list(stored)
        return (sizes.pop(self._first), *sizes)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<array of shape {self.shape} and dtype {self.dtype}, in a file>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        checks.fits_unpacked("the whole array", n_bytes(self), "take a part of it")
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or first is None or isinstance(first, tuple):
            return np.asarray(self)[key]
        if rest and rest[-1] is Ellipsis:
            rest.pop()
        if all(isinstance(item, slice) and item.step is None for item in (first, *rest)):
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
        return np.moveaxis(self._stored[tuple(rest)], self._first, 0)
