"""Reading an array that lives elsewhere (Dask, Zarr, HDF5, NetCDF), a chunk only once a pass."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base.types import Array

_MOST_BYTES = 512 << 20  # held at a time; a longer chunk is read in parts, and so more than once


def is_stored(X: Any) -> bool:
    """Whether this is a stack that is not in memory, and can be read a slice at a time."""
    sliceable = len(getattr(X, "shape", ())) == 3 and hasattr(X, "__getitem__")
    dtype = getattr(X, "dtype", None)
    is_real = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    return sliceable and is_real and not isinstance(X, np.ndarray)


def in_memory(part: Any) -> Array:
    # Converting a Dask array would drop its mask.
    return np.asanyarray(part.compute() if hasattr(part, "compute") else part)


class ChunkReader:
    """Gives samples of a stored array, and keeps the last chunk for the blocks that follow."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._edges = _edges(array)
        self._kept: tuple[int, Array] | None = None

    def __getitem__(self, index: slice | Array) -> Array:
        if self._edges is None:
            return in_memory(self._array[index])
        size = self._array.shape[0]
        wanted = np.arange(*index.indices(size)) if isinstance(index, slice) else index
        chunks = np.searchsorted(self._edges, wanted, side="right") - 1
        runs = np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(chunks)) + 1)
        if len(wanted) == 0:
            return in_memory(self._array[:0])
        parts = [self._take(chunks[run[0]], wanted[run]) for run in runs]
        if len(parts) == 1:
            return parts[0]
        arrays: Any = np.ma if any(map(np.ma.isMaskedArray, parts)) else np
        return arrays.concatenate(parts)

    def _take(self, chunk: int, samples: Array) -> Array:
        assert self._edges is not None
        first, end = self._edges[chunk : chunk + 2].tolist()
        kept = self._kept
        if kept is None or kept[0] != chunk:
            kept = self._kept = None  # free one chunk before the next is read
            kept = self._kept = chunk, in_memory(self._array[first:end])
        return kept[1][samples - first]


def _edges(array: Any) -> Array | None:
    """Where the chunks begin along the samples, and the end. None if there are none to keep."""
    chunks = getattr(array, "chunks", None) or getattr(array, "encoding", {}).get("chunksizes")
    chunks = chunks or getattr(array, "encoding", {}).get("chunks")
    if not isinstance(chunks, tuple) or len(chunks) != 3:
        return None
    size, sample_bytes = array.shape[0], math.prod(array.shape[1:]) * array.dtype.itemsize
    longest = max(_MOST_BYTES // sample_bytes, 1)
    if isinstance(chunks[0], tuple):  # Dask lists each chunk
        edges = np.cumsum([0, *chunks[0]])
    elif chunks[0] * sample_bytes < 1 << 18:  # reading these twice costs less than one by one
        return None
    else:
        edges = np.append(np.arange(0, size, chunks[0]), size)
    starts = [np.arange(a, b, longest) for a, b in pairwise(edges)]
    return np.append(np.concatenate(starts), size)
