"""One block, from values to bytes and back. It needs no other block."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields, layers, search
from aodl._compression.bases import Given
from aodl._compression.fields import Fields
from aodl._compression.quantisation import selection
from aodl._compression.quantisation.cells import GAP, VERBATIM
from aodl._compression.quantisation.quantisers import GRIDS, Counter, Ruler
from aodl._compression.quantisation.selection import Gridded
from aodl._compression.recipes import Recipe
from aodl._compression.stream import Errors, Header
from aodl._native import codec

_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True)
class Coded:
    data: bytes
    errors: Errors
    recipe: Recipe | None = None  # for blocks like this one


def encode(
    values: Array, masked: Array | None, header: Header, given: Given, recipe: Recipe | None
) -> Coded:
    """The result is measured as it will come back, and is exact if nothing else meets the limit."""
    limit, on_average = header.value, header.limit == "max_rmse"
    gaps = _gaps(values, masked, header)

    def attempt(room: float, recipe: Recipe | None) -> Coded:
        return _encode(values, selection.place(values, gaps, room, on_average), given, recipe)

    for room in (limit, 0.9 * limit, 0.5 * limit, 0.0):
        coded = attempt(room, recipe)
        if (coded.errors.rmse if on_average else coded.errors.largest) <= limit:
            break
    else:
        raise RuntimeError("a block did not come back exactly, which is a fault in aodl")
    options = [coded]
    if coded.errors.largest and selection.is_coarse(values, limit):
        options.append(attempt(0.0, None))
    if _may_deflate_below(values, len(coded.data)):
        kinds = np.full(values.shape, VERBATIM, np.uint8)
        if gaps is not None:
            kinds[gaps] = GAP
        options.append(_encode(values, Gridded(kinds), given, None))
    return replace(min(options, key=lambda option: len(option.data)), recipe=coded.recipe)


def _may_deflate_below(values: Array, size: int) -> bool:
    """Deflate finds exact repeats, and wastes little on a few cells. A sample underrates it."""
    for quarter in (2, 1, 3):
        sample = values.ravel()[values.size * quarter // 4 :][: _SAMPLE_BYTES // values.itemsize]
        share = len(zlib.compress(sample.tobytes(), 1, wbits=-15)) / sample.nbytes
        if values.nbytes * min(share, 4 * share**2, 1) >= size:
            return False
    return True


def _gaps(values: Array, masked: Array | None, header: Header) -> Array | None:
    """A NaN that is no gap is kept verbatim: in a masked array, or if its bits are to come back."""
    if values.dtype.kind != "f" or header.masked or not np.isnan(values.min()):
        return masked
    patterns = f"u{values.itemsize}"
    usual = np.array(np.nan, values.dtype).view(patterns)
    gaps = np.isnan(values) if header.value else values.view(patterns) == usual
    return gaps if masked is None else gaps | masked


def _encode(values: Array, gridded: Gridded, given: Given, recipe: Recipe | None) -> Coded:
    kinds, grid, target = gridded.kinds, gridded.grid, gridded.target
    number = 0 if grid is None else 1 + GRIDS.index(type(grid))
    data = fields.varint(2 * number + (kinds is not None))
    if kinds is not None:
        data += fields.part(codec.encode_kinds(kinds)) + _verbatim(values[kinds == VERBATIM])
    errors = Errors()
    if grid is not None and target is not None:
        data += grid.to_bytes()
        heights = np.zeros(values.shape)
        if grid.top:
            layer_data, heights, recipe = search.encode(target, given, recipe)
            data += layer_data
        unit = grid.unit if isinstance(grid, Ruler) else 1.0
        errors = _measure(values, grid.restore(heights, values.dtype), kinds, unit)
    if kinds is not None:
        errors += Errors(int(np.count_nonzero(~np.isnan(values[kinds == VERBATIM]))))
    return Coded(data, errors, recipe)


def _verbatim(values: Array) -> bytes:
    """The values, or just one if all are the same."""
    if not values.size:
        return b""
    patterns = values.view(f"u{values.itemsize}").astype(f"<u{values.itemsize}")
    return fields.deflated((patterns[:1] if np.ptp(patterns) == 0 else patterns).tobytes())


def _measure(values: Array, restored: Array, kinds: Array | None, unit: float) -> Errors:
    """``unit`` is about the size of the errors, so that their squares stay in range."""
    if values.dtype.kind != "f":  # exact beyond 2**53 too
        larger, smaller = np.maximum(values, restored), np.minimum(values, restored)
        values = (larger.astype(np.uint64) - smaller.astype(np.uint64)).astype(np.float64)
        restored = np.zeros(values.shape)
    elif values.dtype == np.float16:
        values, restored = values.astype(np.float32), restored.astype(np.float32)
    unit = max(unit, 2.0**-1000)
    largest, squares = codec.measure(values, restored, kinds, unit)
    count = values.size - (0 if kinds is None else int(np.count_nonzero(kinds)))
    return Errors(count, largest, unit * math.sqrt(squares / count))


def decode(
    source: Fields, box: tuple[int, ...], dtype: np.dtype[Any], given: Given
) -> tuple[Array, Array | None]:
    """The values and the gaps, which hold NaN, or 0 if the dtype has none."""
    number, has_kinds = divmod(source.varint(2 * len(GRIDS) + 1), 2)
    kinds = verbatim = None
    if has_kinds:
        kinds = np.empty(box, np.uint8)
        codec.decode_kinds(kinds, source.part())
        if count := int(np.count_nonzero(kinds == VERBATIM)):
            patterns = np.frombuffer(source.inflated(count * dtype.itemsize), f"<u{dtype.itemsize}")
            verbatim = patterns.astype(f"u{dtype.itemsize}").view(dtype)
            verbatim = verbatim.view(np.uint8) != 0 if dtype.kind == "b" else verbatim
    if number:
        grid = GRIDS[number - 1].parse(source)
        if isinstance(grid, Counter) == (dtype.kind == "f"):
            raise ValueError("a block's grid does not suit the dtype")
        whole = not isinstance(grid, Ruler)
        heights = layers.decode(source, box, grid.top, whole, kinds, given) if grid.top else None
        values = grid.restore(np.zeros(box) if heights is None else heights, dtype)
    else:
        values = np.zeros(box, dtype)
    source.finish()
    if kinds is None:
        return values, None
    if verbatim is not None:
        values[kinds == VERBATIM] = verbatim
    gaps = kinds == GAP
    np.copyto(values, dtype.type(np.nan if dtype.kind == "f" else 0), where=gaps)
    return values, gaps
