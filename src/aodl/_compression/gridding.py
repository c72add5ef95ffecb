"""Choosing a block's grid, and the cells that stay off it."""

import math
from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields
from aodl._compression.grids import HEIGHT_BITS, Counter, Decimals, Grid, Patterns, Ruler, scaled
from aodl._compression.layers import Target
from aodl._native import codec

GAP, VERBATIM = 1, 2  # the kinds of cell that are not on the grid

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
    cells = _Cells(values, gaps)
    cells.set_aside_extremes(limit)
    if cells.is_empty:
        return Gridded(cells.kinds)
    if values.dtype.kind != "f":
        counter, heights = Counter.fit(cells.values, limit)
        return cells.on(counter, heights, counter.reach(limit), on_average)

    probe = cells.probe()
    largest = values.dtype.type(max(-cells.low, cells.high))
    rounding = _spacing(largest)
    is_exact = limit < _spacing(np.sort(np.abs(probe))[len(probe) // 2])
    is_exact |= float(largest) / 2**HEIGHT_BITS > limit
    scale = _scale_of(probe) if is_exact or not on_average else None
    if scale and (gridded := _on_decimals(cells, scale, 0 if is_exact else limit, rounding)):
        return gridded
    if is_exact:
        cells.set_aside(cells.values == 0)  # its pattern is far from all others
        if cells.is_empty:
            return Gridded(cells.kinds)
        return cells.on(*Patterns.fit(cells.values), 0, False)

    # Casting the result adds up to half a spacing, and at most doubles an error.
    limit = min(limit, max(float(largest), rounding), 2.0**1020)
    slack = float(largest) * 2.0**-50
    reach = max(limit - rounding / 2, limit / 2) - slack
    ruler = Ruler(cells.low, cells.high, fields.rounded(2 * reach, 20))
    if on_average and limit > rounding:  # the two errors add as squares
        reach = limit * math.sqrt(1 - (rounding / limit) ** 2 / 12) / ruler.unit
        return cells.on(ruler, ruler.heights(cells.values), reach, True)
    return cells.on(ruler, ruler.heights(cells.values), 0.5, on_average)


def is_near_whole(values: Array, limit: float) -> bool:
    """Whether the values come in steps so coarse that keeping them exactly may be cheapest."""
    probe = values.ravel()[:: values.size // 2048 | 1]
    distinct = np.unique(probe[np.isfinite(probe)]).astype(np.float64) / 2
    return len(distinct) < 2 or bool(np.median(np.diff(distinct)) > limit)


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


def _on_decimals(
    cells: "_Cells", scale: tuple[float, float], limit: float, rounding: float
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
    if (2 * reach + 1) * counter.stride * quantum < WHOLE * limit:
        return None
    cells.set_aside(~fits)
    return cells.on(Decimals(*scale, counter), heights, reach, False)


WHOLE = 1.9


class _Cells:
    """A block's values. One that is set aside is replaced by one that is not."""

    def __init__(self, values: Array, gaps: Array | None) -> None:
        self.values = values
        self.kinds: Array | None = None
        self.is_empty = False
        self.low = self.high = 0.0
        if gaps is not None:
            self.set_aside(gaps, GAP)

    def set_aside(self, chosen: Array, kind: int = VERBATIM) -> None:
        if self.is_empty or not chosen.any():
            return
        if self.kinds is None:
            self.kinds = np.zeros(self.values.shape, np.uint8)
        np.copyto(self.kinds, kind, where=chosen & (self.kinds == 0))
        first = self.kinds.argmin()
        self.is_empty = bool(self.kinds.flat[first])
        self.values = np.where(self.kinds, self.values.flat[first], self.values)

    def probe(self) -> Array:
        """A few thousand of the values that are left."""
        values = self.values.ravel() if self.kinds is None else self.values[self.kinds == 0]
        return values[:: values.size // 2048 | 1]

    def set_aside_extremes(self, limit: float) -> None:
        """Infinities, and markers such as -9999 or 1e20, which would spoil their neighbours."""
        self._measure()
        if not math.isfinite(self.high - self.low):
            self.set_aside(~np.isfinite(self.values))
            self._measure()
        if self.is_empty:
            return
        inner = np.unique(self.probe()).astype(np.float64)
        inner = inner[(inner > self.low) & (inner < self.high)]
        if len(inner) < 16:
            return
        low, high = float(inner[0]), float(inner[-1])
        margin = max(16 * (high - low), 64 * limit)
        for extreme in (self.low, self.high):
            if not low - margin <= extreme <= high + margin:
                self.set_aside(self.values == extreme)
                self._measure()

    def _measure(self) -> None:
        self.low, self.high = self.values.min().item(), self.values.max().item()

    def on(self, grid: Grid, heights: Array, reach: float, on_average: bool) -> Gridded:
        probe = heights.ravel()[:: heights.size // 4096 | 1]
        centre = min(fields.rounded(float(probe.mean())), grid.top)
        if self.kinds is not None:
            codec.bridge_gaps(heights, self.kinds, centre)
        whole = not isinstance(grid, Ruler)
        on_average &= reach > 0
        target = Target(heights, self.kinds, float(grid.top), whole, centre, reach, on_average)
        return Gridded(self.kinds, grid, target)
