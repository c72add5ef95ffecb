"""Decompressing one array, and what can be told of its bytes without that."""

import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.threads import in_order, thread_count, workers
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._compression import blocks
from aodl._compression.framing.regions import Index, Region
from aodl._compression.framing.stream import Stream, opened
from aodl._compression.limits import RELATIVE
from aodl._compression.model_bases import Dictionaries, check_arithmetic
from aodl._data.labels import Labels


@dataclass(frozen=True)
class Description:
    """The errors were measured over the ``observed`` cells."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    limit: str  # "max_abs_error", "max_rmse" or "max_rel_error"
    limit_value: float
    stable: bool
    fast: bool
    max_rel_error: float | None  # None under another limit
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
            limit=header.limit.name,
            limit_value=header.limit.value,
            stable=header.stable,
            fast=header.fast,
            max_rel_error=errors.relative if header.limit.name == RELATIVE else None,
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
    region: Any = None,
    out: Any = None,
    n_threads: int | None = None,
    stands_alone: bool = False,
) -> Any:
    """``aodl.decompress`` for one array. If it ``stands_alone``, the caller will read no more."""
    threads = thread_count(n_threads)
    check_arithmetic()
    with opened(blob) as stream:
        if stands_alone:
            _warn_of_other_columns(stream.header.extras.get("meta"))
        region = Region.of(stream.header.tiling.shape, samples, region)
        dictionaries, labels = _dictionaries(stream, model), _labels(stream)
        result = _decode(stream, region, dictionaries, out, threads)
    if labels is None or not isinstance(result, np.ndarray):
        return result
    return region.labelled(result, labels)


def _warn_of_other_columns(meta: Any) -> None:
    """The command keeps a table's further groups of columns in the metadata of its first."""
    command = meta.get("command") if isinstance(meta, dict) else None
    if isinstance(command, dict) and len(command.get("groups", ())) > 1:
        warn("these are only some of a table's columns: the command aodl decompress gives them all")


def _decode(
    stream: Stream, region: Region, dictionaries: Dictionaries, out: Any, threads: int
) -> Any:
    header, tiling = stream.header, stream.header.tiling
    whole = tuple(map(range, tiling.shape))

    def decoded(index: int) -> tuple[Array, Array | None]:
        """A block's values and gaps, on the array's axes."""
        tile = tiling.tile(index)
        box, given = tiling.box(tile), dictionaries.given(tiling, tile)
        with stream.checking():
            values, gaps = blocks.decode(
                stream.block(index), box, header.dtype.newbyteorder("="), given
            )
        return tiling.from_box(values, tile), None if gaps is None else tiling.from_box(gaps, tile)

    if out is None and tiling.n_blocks == 1 and region.axes == whole and not header.masked:
        return np.asarray(decoded(0)[0], header.dtype, order="C")  # mostly without a copy
    out = _output(out, region.shape, header.dtype)
    in_memory, mask = isinstance(out, np.ndarray), None
    if header.masked and in_memory:
        checks.fits_in_memory("the mask", math.prod(region.shape), "take a region")
        mask = np.zeros(region.shape, bool)
    turn = nullcontext() if in_memory else threading.Lock()

    def fill(index: int, within: Index, place: Index) -> None:
        values, gaps = decoded(index)
        if header.masked and not in_memory:
            values = _without_mask(values, gaps, out.dtype)
        with turn:
            out[place] = values[within]
            if mask is not None and gaps is not None:
                mask[place] = gaps[within]

    jobs = list(region.parts(tiling))
    with workers(min(threads, len(jobs))) as pool:
        for _ in in_order((pool.submit(fill, *job) for job in jobs), threads):
            pass
    return out if mask is None else np.ma.MaskedArray(out, mask)


def _labels(stream: Stream) -> Labels | None:
    state = stream.header.extras.get("labels")
    if state is None:
        return None
    with stream.checking():
        coords = {name: (dims, _unpacked(held)) for name, (dims, held) in state["coords"].items()}
        return Labels.from_state(state | {"coords": coords}, stream.header.tiling.shape)


def _unpacked(coordinate: Any) -> Any:
    if not isinstance(coordinate, bytes):
        return coordinate
    with opened(coordinate) as stream:
        shape = stream.header.tiling.shape
        checks.fits_unpacked("the coordinates", math.prod(shape) * stream.header.dtype.itemsize)
        return _decode(stream, Region.of(shape, None, None), Dictionaries(None), None, 1)


def _dictionaries(stream: Stream, model: Any) -> Dictionaries:
    dictionaries, needed = Dictionaries(model), stream.header.model
    if needed is not None and needed != dictionaries.fingerprint:
        got = "none" if model is None else f"another, with dictionaries {dictionaries.fingerprint}"
        raise ValueError(
            f"{stream.name} needs the model that it was compressed with, whose dictionaries are "
            f"{needed}, but got {got}"
        )
    return dictionaries


def _output(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    if out is None:
        n_bytes = math.prod(shape) * dtype.itemsize
        checks.fits_in_memory("the result", n_bytes, "pass a region, or a memory map as out")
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
