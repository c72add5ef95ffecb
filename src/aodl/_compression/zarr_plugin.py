"""The Zarr 3 codec "aodl". Zarr imports this module through the entry point."""

import asyncio
import math
import warnings
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from aodl._base import checks
from aodl._base.types import Array
from aodl._compression.framing.stream import DTYPES
from aodl._compression.limits import RMSE, Limit, numbers_to_keep
from aodl._compression.reading import decompress
from aodl._compression.writing import compress_with_meta
from aodl._compression.zarr_fill_values import likely_fill_values

NAME = "aodl"


@dataclass(frozen=True)
class Codec(ArrayBytesCodec):
    """Each chunk is what ``aodl.compress`` makes of it. Zarr and Dask run chunks in parallel."""

    is_fixed_size = False
    max_abs_error: float | None = None
    max_rmse: float | None = None
    max_rel_error: float | None = None
    keep: tuple[float, ...] = ()
    stable: bool | None = None
    fast: bool = False

    def __post_init__(self) -> None:
        limit = self._limit
        stable = None if self.stable is None else checks.flag("stable", self.stable)
        if stable:
            limit.check_stable()
        checked = {"keep": numbers_to_keep(self.keep), "fast": checks.flag("fast", self.fast)}
        for name, value in (checked | {limit.name: limit.value, "stable": stable}).items():
            object.__setattr__(self, name, value)

    @property
    def _limit(self) -> Limit:
        return Limit.one_of(self.max_abs_error, self.max_rmse, self.max_rel_error)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        settings, known = data.get("configuration", {}), [field.name for field in fields(cls)]
        if data.get("name") != NAME or not set(settings) <= set(known):
            raise ValueError(f"the codec {NAME!r} takes {', '.join(known)}, got {data}")
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        settings = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        return {"name": NAME, "configuration": settings}

    def validate(self, *, shape: Any, dtype: Any, chunk_grid: Any) -> None:
        native = dtype.to_native_dtype()
        if native.str[1:] not in DTYPES:
            raise TypeError(f"the codec {NAME!r} takes floats, integers or booleans, got {native}")

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size depends on the data")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        blob = await asyncio.to_thread(self._compress, chunk_data.as_numpy_array(), chunk_spec)
        return chunk_spec.prototype.buffer.from_bytes(blob)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        chunk = await asyncio.to_thread(_decompress, chunk_data.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _compress(self, chunk: Array, spec: ArraySpec) -> bytes:
        limit, dtype = self._limit, spec.dtype.to_native_dtype()
        stable = limit.name != RMSE if self.stable is None else self.stable
        if chunk.dtype.str[1:] != dtype.str[1:] and chunk.itemsize == dtype.itemsize:
            # As Zarr's own serializer would read it: BitRound hands over floats as integers.
            chunk = chunk.view(dtype.newbyteorder("="))
        if limit.value and chunk.shape != spec.shape:
            warnings.warn(
                f"the codec {NAME!r} is behind a filter, so {limit.name} holds for the filter's "
                "output and not for the data: remove the filter, or use a limit of 0",
                stacklevel=1,
            )
        chunk = chunk.reshape(spec.shape).astype(chunk.dtype.newbyteorder("="), copy=False)
        fill = _fill_value(spec, chunk.dtype)
        chunk = _unpadded(chunk, fill)
        keep = [fill.item(), *self.keep]
        if limit.value:
            keep += likely_fill_values(chunk, limit, stable, keep)
        options: dict[str, Any] = {limit.name: limit.value, "keep": keep, "stable": stable}
        blob = compress_with_meta(chunk, **options, fast=self.fast, n_threads=1)
        assert blob is not None
        return blob


def _fill_value(spec: ArraySpec, dtype: np.dtype[Any]) -> Array:
    """A filter that changes the dtype leaves the fill value as it was, such as NaN for integers."""
    fill = np.asarray(spec.fill_value)
    is_lost = dtype.kind != "f" and not (math.isfinite(fill) and abs(fill.item()) < 2**64)
    with np.errstate(all="ignore"):
        return np.zeros((), dtype) if is_lost else fill.astype(dtype)


def _unpadded(chunk: Array, fill: Array) -> Array:
    """Zarr pads a chunk at the array's edge with the fill value, which need not be stored."""
    patterns = f"u{chunk.itemsize}"
    used = chunk.view(patterns) != fill.view(patterns)
    if used.flat[-1]:
        return chunk
    others = [tuple(set(range(chunk.ndim)) - {axis}) for axis in range(chunk.ndim)]
    ends = [np.flatnonzero(used.any(axes)).max(initial=-1) + 1 for axes in others]
    return _corner(chunk, ends)


def _corner(chunk: Array, shape: Any) -> Array:
    index: Any = (*map(slice, shape), ...)
    return chunk[index]


def _decompress(blob: bytes, spec: ArraySpec) -> Array:
    """Format 1 stored what a filter handed over as it came: flat, or under another dtype."""
    part, dtype = decompress(blob, n_threads=1), spec.dtype.to_native_dtype()
    if part.shape != spec.shape:
        shape = spec.shape if part.ndim == len(spec.shape) else (math.prod(spec.shape),)
        chunk = np.full(shape, _fill_value(spec, part.dtype))
        _corner(chunk, part.shape)[...] = part
        part = chunk.reshape(spec.shape)
    if part.dtype.str[1:] != dtype.str[1:] and part.itemsize == dtype.itemsize:
        return part.view(dtype.newbyteorder("="))
    return part
