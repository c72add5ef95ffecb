"""The Zarr 3 codec "aodl". Zarr imports this module through the entry point."""

import asyncio
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from aodl._base.types import Array
from aodl._compression.reading import decompress, describe
from aodl._compression.stream import DTYPES, LIMITS
from aodl._compression.writing import compress, one_limit

NAME = "aodl"


@dataclass(frozen=True)
class Codec(ArrayBytesCodec):
    """Each chunk is what ``aodl.compress`` makes of it. Zarr and Dask run chunks in parallel."""

    is_fixed_size = False
    max_abs_error: float | None = None
    max_rmse: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, *one_limit(self.max_abs_error, self.max_rmse))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        settings = data.get("configuration", {})
        if data.get("name") != NAME or not set(settings) <= set(LIMITS):
            raise ValueError(f"the codec {NAME!r} takes one of {' and '.join(LIMITS)}, got {data}")
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        settings = {key: value for key, value in asdict(self).items() if value is not None}
        return {"name": NAME, "configuration": settings}

    def validate(self, *, shape: Any, dtype: Any, chunk_grid: Any) -> None:
        native = dtype.to_native_dtype()
        if native.str[1:] not in DTYPES:
            raise TypeError(f"the codec {NAME!r} takes floats, integers or booleans, got {native}")

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size depends on the data")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        values = _unpadded(chunk_data.as_numpy_array(), chunk_spec.fill_value)
        blob = await asyncio.to_thread(self._compress, values)
        return chunk_spec.prototype.buffer.from_bytes(blob)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        chunk = await asyncio.to_thread(_padded, chunk_data.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _compress(self, values: Array) -> bytes:
        return compress(
            values, max_abs_error=self.max_abs_error, max_rmse=self.max_rmse, n_threads=1
        )


def _unpadded(chunk: Array, fill: Any) -> Array:
    """Zarr pads a chunk at the array's edge with the fill value, which must not dilute an RMSE."""
    patterns = f"u{chunk.itemsize}"
    used = chunk.view(patterns) != np.array(fill, chunk.dtype).view(patterns)
    others = [tuple(set(range(chunk.ndim)) - {axis}) for axis in range(chunk.ndim)]
    ends = [np.flatnonzero(used.any(axes)).max(initial=-1) + 1 for axes in others]
    return _corner(chunk, ends)


def _corner(chunk: Array, shape: Any) -> Array:
    index: Any = (*map(slice, shape), ...)
    return chunk[index]


def _padded(blob: bytes, spec: ArraySpec) -> Array:
    chunk = np.full(spec.shape, spec.fill_value, spec.dtype.to_native_dtype())
    decompress(blob, out=_corner(chunk, describe(blob).shape), n_threads=1)
    return chunk
