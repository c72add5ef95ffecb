"""Choosing a block's grid."""

import math
from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields
from aodl._compression.layers import Target
from aodl._compression.quantisation.cells import Cells
from aodl._compression.quantisation.quantisers import (
    HEIGHT_BITS,
    Counter,
    Decimals,
    Grid,
    Patterns,
    Ruler,
    Table,
    scaled,
)
from aodl._compression.sampling import spread_over
from aodl._native import codec

_SCALES = [(1.0, 10.0**digits) for digits in range(10)]
_SCALES += [(1.0, 2.0**bits) for bits in (8, 16, 24)] + [(1.0, 255.0)]
_SCALES += [(1 / 10**digits, 1.0) for digits in range(1, 7)]


@dataclass(frozen=True)
class Gridded:
    kinds: Array | None
    grid: Grid | None = None  # None if no cell is on it
    target: Target | None = None


def place(values: Array, gaps: Array | None, limit: float, on_average: bool) -> Gridded:
    """Errors may reach ``limit`` in each cell, or ``on_average`` as a root mean square."""
    cells = Cells(values, gaps)
    cells.set_aside_extremes(limit)
    if cells.is_empty:
        return Gridded(cells.kinds)
    if values.dtype.kind != "f":
        counter, heights = Counter.fit(cells.values, limit)
        return _gridded(cells, counter, heights, counter.reach(limit), on_average)

    if limit:  # a few values too large to be rounded would force short steps on all
        eps = max(float(np.finfo(values.dtype).eps), 2.0**-HEIGHT_BITS)
        cells.set_aside_rare_above(limit / eps)
    probe = cells.probe()
    rounding = _spacing(values.dtype.type(cells.largest))
    is_exact = limit < _spacing(np.sort(np.abs(probe))[len(probe) // 2])
    is_exact |= cells.largest / 2**HEIGHT_BITS > limit
    scale = _scale_of(probe) if is_exact or not on_average else None
    if is_exact and (gridded := _on_table(cells, probe, scale)):
        return gridded
    if scale and (gridded := _on_decimals(cells, scale, 0 if is_exact else limit, rounding)):
        return gridded
    if is_exact:
        return _on_patterns(cells)
    return _on_ruler(cells, limit, rounding, on_average)


def is_coarse(values: Array, limit: float) -> bool:
    """Whether the values recur, and lie so far apart that keeping them exactly may be cheapest."""
    probe = spread_over(values)
    probe = probe[np.isfinite(probe) & (probe != 0)]
    halves = np.unique(probe).astype(np.float64) / 2
    if len(halves) < 2:
        return True
    return len(halves) < len(probe) / 2 and bool(np.median(np.diff(halves)) > limit)


def _spacing(size: np.floating) -> float:
    """The distance between floats of this size."""
    info = np.finfo(size.dtype)
    power = math.ldexp(float(info.eps), math.frexp(size)[1] - 1) if size else 0.0
    return max(power, float(info.smallest_subnormal))


def _counts(values: Array, scale: tuple[float, float]) -> tuple[Array, Array]:
    """The nearest whole numbers at this scale, and which of them give their value back."""
    factor, divisor = scale
    with np.errstate(over="ignore", under="ignore"):
        counts = np.multiply(values, divisor / factor, dtype=np.float64)
    counts = np.rint(np.clip(counts, -(2.0**52), 2.0**52, out=counts), out=counts).astype(np.int64)
    patterns = f"u{values.itemsize}"
    return counts, scaled(counts, *scale, values.dtype).view(patterns) == values.view(patterns)


def _scale_of(probe: Array) -> tuple[float, float] | None:
    distinct = np.unique(probe + 0)
    distinct = distinct[:: len(distinct) // 256 + 1]
    spacing = _spacing(np.abs(distinct).max())
    for scale in _SCALES:
        if scale[0] / scale[1] >= spacing and _counts(distinct, scale)[1].mean() > 0.98:
            return scale
    return None


def _on_ruler(cells: Cells, limit: float, rounding: float, on_average: bool) -> Gridded:
    """Casting the result adds up to half of ``rounding``, and at most doubles an error."""
    limit = min(limit, max(cells.largest, rounding), 2.0**1020)
    reach = max(limit - rounding / 2, limit / 2) - cells.largest * 2.0**-50
    ruler = Ruler(cells.low, cells.high, fields.rounded(2 * reach, 20))
    reach = 0.5
    if on_average and limit > rounding:  # the two errors add as squares
        reach = limit * math.sqrt(1 - (rounding / limit) ** 2 / 12) / ruler.unit
    return _gridded(cells, ruler, ruler.heights(cells.values), reach, on_average)


def _on_table(cells: Cells, probe: Array, scale: tuple[float, float] | None) -> Gridded | None:
    """None unless most values recur, and lie too far apart for ``scale``.

    Zeros alone, as in rainfall, do not count.
    """
    distinct = np.unique(probe[probe != 0]).astype(np.float64)
    if not 1 < len(distinct) < 0.98 * np.count_nonzero(probe):
        return None
    if scale and np.median(np.diff(distinct)) < 8 * scale[0] / scale[1]:
        return None
    distinct = np.unique(cells.values) + 0
    if not 1 < len(distinct) < np.count_nonzero(cells.values) / 3:
        return None
    cells.set_aside((cells.values == 0) & np.signbit(cells.values))
    heights = np.searchsorted(distinct, cells.values).astype(np.float64)
    return _gridded(cells, Table.fit(distinct), heights)


def _on_patterns(cells: Cells) -> Gridded:
    cells.set_aside(cells.values == 0)  # its pattern is far from all others
    return Gridded(cells.kinds) if cells.is_empty else _gridded(cells, *Patterns.fit(cells.values))


def _gridded(
    cells: Cells, grid: Grid, heights: Array, reach: float = 0, on_average: bool = False
) -> Gridded:
    centre = min(fields.rounded(float(spread_over(heights).mean())), grid.top)
    if cells.kinds is not None:
        codec.bridge_gaps(heights, cells.kinds, centre)
    whole = not isinstance(grid, Ruler)
    if whole and reach < 1 / math.sqrt(heights.size):  # no cell may be off, even on average
        on_average = False
    target = Target(heights, cells.kinds, float(grid.top), whole, centre, reach, on_average)
    return Gridded(cells.kinds, grid, target)


def _on_decimals(
    cells: Cells, scale: tuple[float, float], limit: float, rounding: float
) -> Gridded | None:
    """None if whole steps would be shorter than a ruler's, or if too many values are off them."""
    quantum = scale[0] / scale[1]
    if limit > 8 * quantum:
        return None
    counts, fits = _counts(cells.values, scale)
    if limit:
        fits |= cells.values == 0  # the sign of a zero is no error
    if not fits.all():
        if np.mean(~fits & (cells.values != 0)) > 0.02 or not fits.any():
            return None
        counts[~fits] = counts.flat[fits.argmax()]
    room = max(limit - (0 if quantum == 1 and rounding <= 1 else 2 * rounding), 0) / quantum
    counter, heights = Counter.fit(counts, 0)
    reach = math.floor(counter.reach(room))
    if (2 * reach + 1) * counter.stride * quantum < 1.9 * limit:
        return None
    cells.set_aside(~fits)
    return _gridded(cells, Decimals(*scale, counter), heights, reach)
