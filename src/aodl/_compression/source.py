"""The array to compress, read a tile at a time in its own dtype."""

import math
import threading
from contextlib import nullcontext
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing.stream import DTYPES
from aodl._compression.framing.tiling import Tile
from aodl._data.labels import Labels, is_labelled
from aodl._data.samples import aligned, as_mask
from aodl._data.stored import ChunkReader, in_memory, is_stored, unwrap

_MOST_KEPT = 1 << 28  # bytes


class _TileReader:
    """Tiles of an array. Stored chunks often hold whole samples, so those are read just once."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self._chunks = ChunkReader(array) if is_stored(array) else None
        self._cached: tuple[slice, Array] | None = None

    def __getitem__(self, tile: Tile) -> Array:
        tile = tile[len(tile) - len(self.array.shape) :]
        if isinstance(self.array, np.ndarray) or not tile:
            return in_memory(self.array[(*tile, ...)])
        run, sample_cells = tile[0], math.prod(self.array.shape[1:])
        if (run.stop - run.start) * sample_cells * self.array.dtype.itemsize > _MOST_KEPT:
            return in_memory(self.array[tile])
        if self._cached is None or self._cached[0] != run:
            self._cached = None  # free one run of samples before the next is read
            self._cached = run, self._chunks[run] if self._chunks else in_memory(self.array[run])
        return self._cached[1][(slice(None), *tile[1:])]

    def example(self) -> Array:
        """What a read gives. A NetCDF variable, for one, unpacks its integers and masks them."""
        if hasattr(self.array, "dims"):
            return np.empty(0, self.array.dtype)
        cut = slice(0, 0 if hasattr(self.array, "compute") else 1)  # Dask would compute a chunk
        return in_memory(self.array[(*(cut for _ in self.array.shape), ...)])


class InputArray:
    """``masked`` says that gaps come back as a mask, since they came as one or NaN will not fit."""

    def __init__(self, X: Any, mask: Any) -> None:
        self._data = _TileReader(unwrap("X", X))
        example = self._data.example()
        self.shape: tuple[int, ...] = tuple(map(int, self._data.array.shape))
        self.dtype: np.dtype[Any] = example.dtype
        if self.dtype.str[1:] not in DTYPES:
            raise TypeError(f"X has dtype {self.dtype}, which is not supported: cast it to float64")
        self.labels = Labels.of(X) if is_labelled(X) else None
        self.masked = np.ma.isMaskedArray(example) or (mask is not None and self.dtype.kind != "f")
        if is_labelled(X) and is_labelled(mask):
            mask = aligned(mask, X)
        if mask is not None:
            mask = unwrap("mask", mask)
            if tuple(mask.shape) not in (self.shape, self.shape[1:]):
                raise ValueError(
                    f"mask must have shape {self.shape} or {self.shape[1:]}, got {mask.shape}"
                )
        self._mask = None if mask is None else _TileReader(mask)
        # Some file libraries must not be entered by two threads at once.
        is_plain = all(isinstance(a, np.ndarray | None) for a in (self._data.array, mask))
        self._turn = nullcontext() if is_plain else threading.Lock()

    def read(self, tile: Tile) -> tuple[Array, Array | None]:
        """The values in the machine's byte order, and where they are masked. Do not write."""
        with self._turn:
            part, seen = self._data[tile], None if self._mask is None else self._mask[tile]
        gaps = np.ma.getmaskarray(part) if np.ma.isMaskedArray(part) else None
        values = np.asarray(part, self.dtype.newbyteorder("="))
        if seen is not None:
            unseen = np.broadcast_to(~as_mask(seen), values.shape)
            gaps = unseen if gaps is None else gaps | unseen
        return values, gaps
