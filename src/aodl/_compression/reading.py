"""``decompress``, and what can be told of compressed bytes without it."""

import math
import threading
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.threads import in_order, thread_count, workers
from aodl._base.types import Array
from aodl._compression import blocks
from aodl._compression.shared import Dictionaries, check_arithmetic
from aodl._compression.stream import Stream, opened
from aodl._compression.tiling import Tiling
from aodl._data.labels import Labels


@dataclass(frozen=True)
class Description:
    """``max_abs_error`` and ``rmse`` were measured over the ``observed`` cells."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    limit: str  # "max_abs_error" or "max_rmse"
    limit_value: float
    max_abs_error: float
    rmse: float
    observed: int
    raw_bytes: int
    compressed_bytes: int
    block_shape: tuple[int, ...]
    model: str | None  # the fingerprint of the model that decompress needs
    labels: Labels | None
    meta: Any

    @property
    def ratio(self) -> float:
        return self.raw_bytes / self.compressed_bytes


def describe(blob: Any) -> Description:
    """What compressed bytes or a file of them hold. No block is decoded."""
    with opened(blob) as stream:
        header, errors = stream.header, stream.errors
        return Description(
            shape=header.tiling.shape,
            dtype=header.dtype,
            limit=header.limit,
            limit_value=header.value,
            max_abs_error=errors.largest,
            rmse=errors.rmse,
            observed=errors.observed,
            raw_bytes=math.prod(header.tiling.shape) * header.dtype.itemsize,
            compressed_bytes=stream.size,
            block_shape=header.tiling.block,
            model=header.model,
            labels=_labels(stream),
            meta=header.extras.get("meta"),
        )


def decompress(
    blob: Any,
    *,
    model: Any = None,
    samples: slice | None = None,
    out: Any = None,
    n_threads: int | None = None,
) -> Any:
    """The array that ``compress`` was given, within its limit: shape, dtype, gaps and labels.

    Gaps come back as NaN. A masked array, or integers with a mask, come back as a masked array.

    Parameters
    ----------
    blob : bytes-like, path or binary file
        What ``compress`` returned or wrote. Damage raises ValueError.
    model : a fitted AODL or baseline, optional
        The one that ``compress`` was given, if any.
    samples : slice, optional
        Along the first axis. Only the blocks that hold these samples are read.
    out : array, optional
        A NumPy array, memory map, or HDF5 or Zarr array to fill, a block at a time.
    n_threads : int, optional
        By default, all that the process may use. The result does not depend on it.
    """
    threads = thread_count(n_threads)
    check_arithmetic()
    with opened(blob) as stream:
        header, tiling = stream.header, stream.header.tiling
        dictionaries, labels = _dictionaries(stream, model), _labels(stream)
        chosen = _chosen(samples, tiling.shape)
        shape = (len(chosen), *tiling.shape[1:])[: len(tiling.shape)]
        out = _output(out, shape, header.dtype)
        mask = None
        if header.masked and isinstance(out, np.ndarray):
            checks.fits_in_memory("the mask", math.prod(shape), "take a slice of the samples")
            mask = np.zeros(shape, bool)
        turn = nullcontext() if isinstance(out, np.ndarray) else threading.Lock()

        def fill(index: int, within: slice, place: slice) -> None:
            tile = tiling.tile(index)
            box, given = tiling.box(tile), dictionaries.given(tiling, tile)
            with stream.checking():
                decoded = blocks.decode(
                    stream.block(index), box, header.dtype.newbyteorder("="), given
                )
            if header.masked and not isinstance(out, np.ndarray):
                decoded = _without_mask(*decoded, out.dtype), None
            for target, part in zip((out, mask), decoded, strict=True):
                if target is not None and part is not None:
                    with turn:
                        where = (place, *tile[1:])[: len(tile)]
                        target[where] = tiling.from_box(part, tile)[within if tile else ()]

        jobs = list(_jobs(tiling, chosen))
        with workers(min(threads, len(jobs))) as pool:
            for _ in in_order((pool.submit(fill, *job) for job in jobs), threads):
                pass
    if not isinstance(out, np.ndarray):
        return out
    result = out if mask is None else np.ma.MaskedArray(out, mask)
    if labels is None:
        return result
    if samples is not None:
        labels = labels.take(np.arange(chosen.start, chosen.stop, chosen.step))
    return labels.wrap(result, zoned=True)


def _labels(stream: Stream) -> Labels | None:
    state = stream.header.extras.get("labels")
    with stream.checking():
        return None if state is None else Labels.from_state(state, stream.header.tiling.shape)


def _dictionaries(stream: Stream, model: Any) -> Dictionaries:
    dictionaries, needed = Dictionaries(model), stream.header.model
    if needed is not None and needed != dictionaries.fingerprint:
        got = "none" if model is None else f"another, with dictionaries {dictionaries.fingerprint}"
        raise ValueError(
            f"{stream.name} needs the model that it was compressed with, whose dictionaries are "
            f"{needed}, but got {got}"
        )
    return dictionaries


def _chosen(samples: Any, shape: tuple[int, ...]) -> range:
    if samples is not None and not isinstance(samples, slice):
        raise TypeError(f"samples must be a slice, such as slice(10, 20), got {samples!r}")
    if samples is not None and not shape:
        raise ValueError("samples cannot be chosen from an array without axes")
    return range(shape[0] if shape else 1)[samples or slice(None)]


def _output(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    if out is None:
        n_bytes = math.prod(shape) * dtype.itemsize
        checks.fits_in_memory("the result", n_bytes, "pass samples, or a memory map as out")
        return np.empty(shape, dtype)
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise TypeError(f"out must be an array, got {type(out).__name__}")
    writeable = not isinstance(out, np.ndarray) or out.flags.writeable
    if tuple(out.shape) != shape or not np.can_cast(dtype, out.dtype) or not writeable:
        raise ValueError(
            f"out must be a writeable array of {dtype} of shape {shape}, got "
            f"{'' if writeable else 'read-only '}{out.dtype} of shape {out.shape}"
        )
    return out


def _without_mask(values: Array, gaps: Array | None, dtype: np.dtype[Any]) -> Array:
    """For an array on disk, in which only NaN can tell a gap from a value."""
    if gaps is None or not gaps.any():
        return values
    if dtype.kind != "f":
        raise ValueError(
            f"the data has gaps, which an out of {dtype} cannot show: make it float64, or pass a "
            "NumPy array or memory map, which comes back with a mask"
        )
    return np.where(gaps, dtype.type(np.nan), values)


def _jobs(tiling: Tiling, chosen: range) -> Iterator[tuple[int, slice, slice]]:
    """Each block that holds chosen samples, where they are in it, and where they go."""
    if not chosen or not tiling.n_blocks:
        return
    length, across = math.prod(tiling.block[:1]), math.prod(tiling.counts[1:])
    rising = chosen if chosen.step > 0 else chosen[::-1]
    for run in range(rising[0] // length, rising[-1] // length + 1):
        start = run * length
        first, last = bisect_left(rising, start), bisect_left(rising, start + length)
        if first == last:
            continue
        if chosen.step < 0:
            first, last = len(chosen) - last, len(chosen) - first
        held = chosen[first:last]
        stop = held.stop - start
        within = slice(held.start - start, stop if stop >= 0 else None, held.step)
        for index in range(run * across, (run + 1) * across):
            yield index, within, slice(first, last)
