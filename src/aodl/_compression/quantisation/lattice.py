"""Idempotent quantisation: each cell goes to the nearest point of a lattice that the limit fixes.

The result depends on no other cell, and a point stays where it is. So data that is coded without
loss after this step can be cut up and rewritten any number of times. A cell with no point within
its bound stays as it is, which is idempotent too.
"""

import math
from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.limits import RELATIVE, Limit
from aodl._compression.quantisation.quantisers import HEIGHT_BITS, log_room, power_of_two
from aodl._native import codec

_FEWEST_SPACINGS = 8  # floats to a step, so that a point and its neighbours round back to it
_STEP_BITS = 6  # so few that most multiples of the step are floats, and no cast moves them


@dataclass(frozen=True)
class Rounded:
    values: Array
    stray: Array | None = None  # where a cell stayed off the lattice
    step: float = 0.0  # floats are multiples of it, or their logarithms are; else 0


def round_to_lattice(values: Array, limit: Limit) -> Rounded:
    if not limit.value or values.dtype.kind == "b":
        return Rounded(values)
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return (_logarithmic if limit.name == RELATIVE else _uniform)(values, limit.value)
    wide = values.astype(np.uint64 if values.dtype.kind == "u" else np.int64)
    rounded = (_by_magnitude if limit.name == RELATIVE else _strided)(wide, limit.value, values)
    return Rounded(rounded.values.astype(values.dtype), rounded.stray)


def _uniform(values: Array, bound: float) -> Rounded:
    info = np.finfo(values.dtype)
    step = fields.rounded(2 * min(bound, 2.0**1020), _STEP_BITS)
    if step < _FEWEST_SPACINGS * float(info.smallest_subnormal):
        return Rounded(values)
    most = min(1 / (_FEWEST_SPACINGS * float(info.eps)), 2.0**HEIGHT_BITS)
    wide = values.astype(np.float64) if values.dtype == np.float16 else values
    points, stray = (
        a.reshape(values.shape) for a in codec.round_to_lattice(wide, step, bound, most)
    )
    if values.dtype == np.float16:
        points = points.astype(np.float16)
        stray |= ~(np.abs(points - wide) <= bound)
        points[stray] = values[stray]
    return Rounded(points, stray, step)


def _logarithmic(values: Array, share: float) -> Rounded:
    info = np.finfo(values.dtype)
    step = fields.rounded(2 * log_room(share, values.dtype))
    if step < max(2 * _FEWEST_SPACINGS * float(info.eps), 2.0**-30):
        return Rounded(values)
    sizes = np.abs(values, dtype=np.float64)
    multiples = np.rint(np.log2(sizes) / step)
    points = np.copysign(power_of_two(multiples * step).astype(values.dtype), values)
    fits = (np.abs(np.abs(points) - sizes) / sizes <= share) & (sizes >= info.tiny)
    return Rounded(np.where(fits, points, values), ~fits, step)


def _strided(wide: Array, bound: float, values: Array) -> Rounded:
    """Multiples of an odd stride. The nearest may lie beyond the dtype's range."""
    info, half = np.iinfo(values.dtype), min(int(bound), 2**61)
    past = wide % (2 * half + 1)
    short, up = 2 * half + 1 - past, past > half
    stray = np.where(
        up, (wide > 0) & (info.max - wide < short), (wide < 0) & (wide < info.min + past)
    )
    return Rounded(np.where(stray, wide, np.where(up, wide + short, wide - past)), stray)


def _by_magnitude(wide: Array, share: float, values: Array) -> Rounded:
    """Sizes fall in segments by their leading bits, and each segment has a stride of its own."""
    info, negative = np.iinfo(values.dtype), wide < 0
    sizes = np.abs(wide).view(np.uint64)
    leading = min(max(-math.frexp(share)[1] - 2, 1), 8)  # leaves several strides to a segment
    shifts = np.frexp(sizes >> np.uint64(leading))[1].astype(np.uint64)
    shifts -= (shifts > 0) & (sizes >> shifts < 2 ** (leading - 1))  # a double may round up
    starts = sizes >> shifts << shifts
    halves = (starts * (share * (1 - 2.0**-40))).astype(np.uint64)
    offsets = (sizes - starts) // (2 * halves + 1) * (2 * halves + 1)
    offsets += np.minimum(halves, (np.uint64(1) << shifts) - 1 - offsets)
    sizes = np.minimum(starts + offsets, np.uint64(info.max) + negative).view(wide.dtype)
    return Rounded(np.where(negative, -sizes, sizes))
