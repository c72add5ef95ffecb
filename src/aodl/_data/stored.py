"""Unwrapping users' arrays, and out-of-core reading of those that are stored elsewhere.

A Dask, Zarr, HDF5, NetCDF or sparse array stays as it is, and each chunk is read once a pass.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.labels import is_labelled
from aodl._data.sparse import SparseStack, is_sparse

_MOST_BYTES = 512 << 20  # held at a time; a longer chunk is read in parts, and so more than once


def unwrap(name: str, X: Any) -> Any:
    """The argument ``name`` as an array of real numbers that can be sliced. Nothing is loaded.

    Pass each slice through ``in_memory``. It may be a masked array.
    """
    if is_labelled(X):
        # Asking for the data of a lazily opened file would load all of it.
        is_lazy = X.chunks is None and not getattr(X.variable, "_in_memory", True)
        X = X.variable if is_lazy else X.data
    if is_sparse(X):
        X = SparseStack.of(X)
    elif isinstance(X, list | tuple):
        X = _stacked(name, X)
    if np.ma.isMaskedArray(X):
        checks.real_array(name, X)
        return X
    if not _is_lazy(X):
        return checks.real_array(name, X[:0] if isinstance(X, SparseStack) else X)
    if np.isnan(X.shape).any():
        raise ValueError(f"{name} has chunks of unknown size: call its compute_chunk_sizes()")
    return X


def load(name: str, X: Any) -> Array:
    """The whole of an argument in memory, with NaN for masked cells."""
    X = unwrap(name, X)
    if _is_lazy(X):
        checks.fits_in_memory(name, math.prod(X.shape) * X.dtype.itemsize, "take a part of it")
        X = in_memory(X[:] if X.shape else X[...])
    if np.ma.isMaskedArray(X):
        return np.ma.filled(X.astype(checks.working_dtype(X.dtype)), np.nan)
    return np.asarray(X)


def check_one_shape(name: str, samples: Sequence[Any]) -> None:
    """Refuse a list of matrices of unequal shapes, and say how to pad them."""
    try:
        shapes = [np.shape(sample) for sample in samples]
    except ValueError:
        return  # a sample is ragged itself, which its conversion reports
    if len(set(shapes)) > 1 and all(len(shape) == 2 for shape in shapes):
        odd = next(s for s, shape in enumerate(shapes) if shape != shapes[0])
        N, M = np.max(shapes, axis=0)
        raise ValueError(
            f"the samples of {name} differ in size: sample 0 has shape {shapes[0]}, and sample "
            f"{odd} has {shapes[odd]}. Pad them with NaN, which marks a gap: "
            f"[np.pad(np.asarray(x, float), [(0, {N} - len(x)), (0, {M} - np.shape(x)[1])], "
            f"constant_values=np.nan) for x in {name}]"
        )


def _stacked(name: str, parts: Sequence[Any]) -> Any:
    if not len(parts) or np.isscalar(parts[0]):
        return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else parts
    if any(map(is_sparse, parts)):
        if len(shapes := {np.shape(part) for part in parts}) > 1:
            raise ValueError(
                f"the sparse samples of {name} differ in size: pad them with zeros, by "
                f"x.resize({max(s[0] for s in shapes)}, {max(s[-1] for s in shapes)}) for each"
            )
        return SparseStack.of_list(parts)
    check_one_shape(name, parts)
    return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else parts


def _is_lazy(X: Any) -> bool:
    dtype = getattr(X, "dtype", None)
    is_real = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    is_sliceable = hasattr(X, "shape") and hasattr(X, "__getitem__") and not hasattr(X, "iloc")
    return is_real and is_sliceable and not isinstance(X, np.ndarray | np.generic)


def is_stored(X: Any) -> bool:
    """Whether this is a stack that is not in memory, and can be read a slice at a time."""
    return _is_lazy(X) and len(X.shape) == 3


def in_memory(part: Any) -> Array:
    """A slice of an unwrapped array, as an ndarray or a masked array."""
    if hasattr(part, "compute"):  # converting a Dask array would drop its mask
        part = part.compute()
    return np.asanyarray(part.todense() if hasattr(part, "todense") else part)


class ChunkReader:
    """Gives samples of a stored array, and keeps the last chunk for the blocks that follow."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._edges = _edges(array)
        self._kept: tuple[int, Array] | None = None

    def block_end(self, start: int, stop: int) -> int:
        """Where to end a block, by ``stop``, so that it is whole chunks or lies within one."""
        edges = np.empty(0) if self._edges is None else self._edges
        within = edges[(start < edges) & (edges <= stop)]
        return int(within[-1 if start in edges else 0]) if len(within) else stop

    def __getitem__(self, index: slice | Array) -> Array:
        if self._edges is None:
            return in_memory(self._array[index])
        size = self._array.shape[0]
        if isinstance(index, slice) and index.step is None:
            start, stop, _ = index.indices(size)
            if start in self._edges and stop in self._edges:  # no later block needs these chunks
                return in_memory(self._array[start:stop])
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
