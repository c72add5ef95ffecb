"""Choosing a block's quantiser, from the limit and from what a sample of its values looks like."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.limits import RELATIVE, RMSE, Limit
from aodl._compression.prediction.layers import Target
from aodl._compression.quantisation.cells import RARE, BlockValues
from aodl._compression.quantisation.lattice import Rounded
from aodl._compression.quantisation.quantisers import (
    HEIGHT_BITS,
    BitPatterns,
    Codebook,
    Decimals,
    Integers,
    Logarithmic,
    Multiples,
    Quantiser,
    Uniform,
    has_whole_heights,
    log_room,
    scaled,
)
from aodl._compression.sampling import distinct_of, systematic_sample
from aodl._native import codec

_SCALES = np.array(  # factors and divisors
    [(1.0, 10.0**digits) for digits in range(10)]
    + [(1.0, divisor) for divisor in (2.0**8, 2.0**16, 2.0**24, 255.0)]
    + [(1 / 10**digits, 1.0) for digits in range(1, 7)]
)
_QUANTA = _SCALES[:, 0] / _SCALES[:, 1]


@dataclass(frozen=True)
class Quantised:
    kinds: Array | None
    quantiser: Quantiser | None = None  # None if every cell is set aside
    target: Target | None = None
    is_exact: bool = False  # lossless, so no cell can be moved onto a kept value
    n_strays: int = 0  # cells that are verbatim because they are off the lattice


def exactly(cells: BlockValues) -> Quantised:
    return replace(_absolute(cells, 0.0, False), is_exact=True)


def within(cells: BlockValues, limit: Limit) -> Quantised:
    if limit.name == RELATIVE:
        return _logarithmic(cells, limit.value)
    return _absolute(cells, limit.value, limit.name == RMSE)


def on_lattice(cells: BlockValues, rounded: Rounded, limit: Limit) -> Quantised:
    """Without loss, for values that ``round_to_lattice`` gave."""
    n_strays = 0
    if rounded.stray is not None and rounded.stray.any():
        stray = rounded.stray if cells.kinds is None else rounded.stray & (cells.kinds == 0)
        n_strays = int(np.count_nonzero(stray & (cells.values != 0)))
        if n_strays > stray.size / 4:
            return exactly(cells)
        cells.set_aside(stray)
    if cells.is_empty:
        return Quantised(cells.kinds)
    if not rounded.step:  # the points of integers under a relative bound are uneven
        return (limit.name == RELATIVE and _codebook(cells, None)) or exactly(cells)
    if limit.name == RELATIVE:
        logs = _logarithms(cells.values)
        multiples = Multiples.spanning(float(logs.min()), float(logs.max()), rounded.step)
        quantised = _quantised(
            cells, Logarithmic.fit(cells.values, multiples), multiples.heights(logs)
        )
    else:
        cells.set_aside_sentinels()
        cells.set_aside_plateau(rounded.step)
        if cells.is_empty:
            return Quantised(cells.kinds)
        multiples = Multiples.spanning(cells.low, cells.high, rounded.step)
        quantised = _quantised(cells, multiples, multiples.heights(cells.values))
    return replace(quantised, n_strays=n_strays)


def is_coarse(probe: Array, limit: Limit) -> bool:
    """Whether the values recur, and lie so far apart that keeping them exactly may be cheapest."""
    probe = probe[np.isfinite(probe) & (probe != 0)]
    halves = distinct_of(probe).astype(np.float64) / 2
    if len(halves) < 2:
        return True
    if len(halves) >= len(probe) / 2:
        return False
    return bool(np.mean(np.diff(halves) > limit.at(2 * np.abs(halves[1:]))) > 0.5)


def _absolute(cells: BlockValues, limit: float, is_rmse: bool) -> Quantised:
    """Errors may reach ``limit`` in each cell, or with ``is_rmse`` as a root mean square."""
    cells.set_aside_sentinels()
    cells.set_aside_plateau(2 * limit)
    if cells.is_empty:
        return Quantised(cells.kinds)
    dtype = cells.values.dtype
    if dtype.kind != "f":
        integers, heights = Integers.fit(cells.values, limit)
        return _quantised(cells, integers, heights, integers.tolerance(limit), is_rmse)

    if limit:  # a few values too large to be rounded would force short steps on all
        eps = max(float(np.finfo(dtype).eps), 2.0**-HEIGHT_BITS)
        cells.set_aside_rare_above(limit / eps)
    probe = cells.probe
    rounding = _spacing(dtype.type(cells.largest))
    is_exact = limit < rounding and limit < _spacing(np.sort(np.abs(probe))[len(probe) // 2])
    is_exact |= cells.largest / 2**HEIGHT_BITS > limit
    scale = _scale_of(probe, 0 if is_exact else limit) if is_exact or not is_rmse else None
    if is_exact and (quantised := _codebook(cells, scale)):
        return quantised
    if scale and (quantised := _decimals(cells, scale, 0 if is_exact else limit, rounding)):
        return quantised
    if is_exact:
        return _bit_patterns(cells)
    return _uniform(cells, limit, rounding, is_rmse)


def _logarithmic(cells: BlockValues, share: float) -> Quantised:
    """A bound on the error of the logarithms. Zeros and subnormal numbers stay as they are."""
    room = log_room(share, cells.values.dtype)
    if room < max(float(np.finfo(cells.values.dtype).eps), 2.0**-32):
        return exactly(cells)
    cells.set_aside(np.abs(cells.values) < np.finfo(cells.values.dtype).tiny)
    cells.set_aside_sentinels()
    if cells.is_empty:
        return Quantised(cells.kinds)
    logs = _logarithms(cells.values)
    uniform = Uniform(float(logs.min()), float(logs.max()), fields.rounded(2 * room - 2.0**-38, 20))
    return _quantised(cells, Logarithmic.fit(cells.values, uniform), uniform.heights(logs), 0.5)


def _logarithms(values: Array) -> Array:
    sizes = np.abs(values, dtype=np.float64)
    return np.log2(sizes, out=sizes)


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


def _scale_of(probe: Array, limit: float) -> tuple[float, float] | None:
    """The first scale at which nearly all values are whole, of those not far below ``limit``."""
    distinct = distinct_of(probe)
    distinct = distinct[:: len(distinct) // 128 + 1]
    scales = _SCALES[max(_spacing(max(-probe[0], probe[-1])), limit / 8) <= _QUANTA]
    factors, divisors = scales.T[:, :, None]
    with np.errstate(over="ignore", under="ignore"):
        back = (np.rint(distinct * (divisors / factors)) * factors / divisors).astype(probe.dtype)
    fitting = np.flatnonzero((back == distinct).sum(axis=1) > (1 - RARE) * len(distinct))
    return tuple(scales[fitting[0]].tolist()) if len(fitting) else None


def _uniform(cells: BlockValues, limit: float, rounding: float, is_rmse: bool) -> Quantised:
    """Casting the result adds up to half of ``rounding``, and at most doubles an error."""
    limit = min(limit, max(cells.largest, rounding), 2.0**1020)
    tolerance = max(limit - rounding / 2, limit / 2) - cells.largest * 2.0**-50
    uniform = Uniform(cells.low, cells.high, fields.rounded(2 * tolerance, 20))
    tolerance = 0.5
    if is_rmse and limit > rounding:  # the two errors add as squares
        tolerance = limit * math.sqrt(1 - (rounding / limit) ** 2 / 12) / uniform.unit
    return _quantised(cells, uniform, uniform.heights(cells.values), tolerance, is_rmse)


def _codebook(cells: BlockValues, scale: tuple[float, float] | None) -> Quantised | None:
    """None unless most values recur, and lie too far apart for ``scale``.

    Zeros alone, as in rainfall, do not count.
    """
    probe = cells.probe[cells.probe != 0]
    distinct = distinct_of(probe).astype(np.float64)
    if not 1 < len(distinct) < (1 - RARE) * len(probe):
        return None
    if scale and np.median(np.diff(distinct)) < 8 * scale[0] / scale[1]:
        return None
    distinct = distinct_of(np.sort(cells.values, axis=None))
    if not 1 < len(distinct) < np.count_nonzero(cells.values) / 3:
        return None
    if distinct.dtype.kind == "f":
        distinct += 0
        cells.set_aside((cells.values == 0) & np.signbit(cells.values))
    heights = np.searchsorted(distinct, cells.values).astype(np.float64)
    return _quantised(cells, Codebook.fit(distinct), heights)


def _bit_patterns(cells: BlockValues) -> Quantised:
    cells.set_aside(cells.values == 0)  # its pattern is far from all others
    return (
        Quantised(cells.kinds)
        if cells.is_empty
        else _quantised(cells, *BitPatterns.fit(cells.values))
    )


def _quantised(
    cells: BlockValues,
    quantiser: Quantiser,
    heights: Array,
    tolerance: float = 0,
    is_rmse: bool = False,
) -> Quantised:
    centre = min(fields.rounded(float(systematic_sample(heights).mean())), quantiser.top)
    if cells.kinds is not None and not cells.fast:
        codec.bridge_gaps(heights, cells.kinds, centre)
    whole = has_whole_heights(quantiser)
    if whole and tolerance < 1 / math.sqrt(heights.size):  # no cell may be off, even on average
        is_rmse = False
    target = Target(heights, cells.kinds, float(quantiser.top), whole, centre, tolerance, is_rmse)
    return Quantised(cells.kinds, quantiser, target)


def _decimals(
    cells: BlockValues, scale: tuple[float, float], limit: float, rounding: float
) -> Quantised | None:
    """None if whole steps would be shorter than uniform ones, or if many values are off them."""
    quantum = scale[0] / scale[1]
    counts, fits = _counts(cells.values, scale)
    if limit:
        fits |= cells.values == 0  # the sign of a zero is no error
    if not fits.all():
        if np.mean(~fits & (cells.values != 0)) > RARE or not fits.any():
            return None
        counts[~fits] = counts.flat[fits.argmax()]
    room = max(limit - (0 if quantum == 1 and rounding <= 1 else 2 * rounding), 0) / quantum
    integers, heights = Integers.fit(counts, 0)
    tolerance = math.floor(integers.tolerance(room))
    if (2 * tolerance + 1) * integers.stride * quantum < 1.9 * limit:
        return None
    cells.set_aside(~fits)
    return _quantised(cells, Decimals(*scale, integers), heights, tolerance)
