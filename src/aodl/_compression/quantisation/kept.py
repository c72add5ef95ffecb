"""Values that are kept: a cell that holds one is stored verbatim, and no other cell takes one.

A quantised cell that lands on a kept value is moved to the next value above or below it. A move
toward the original only shortens the error, so it cannot break a limit.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._compression.limits import Limit
from aodl._native import codec


def in_dtype(keep: Sequence[float], dtype: np.dtype[Any]) -> Array:
    """Sorted, as an array of this dtype would hold them. Those that it cannot hold are left out."""
    if not keep:
        return np.empty(0, dtype)
    if dtype.kind == "f":
        with np.errstate(over="ignore", under="ignore"):
            held = np.array([v for v in keep if abs(v) <= sys.float_info.max], dtype)
        return np.unique(held[np.isfinite(held)])
    low, high = _ends(dtype)
    return np.unique(np.array([int(v) for v in keep if v % 1 == 0 and low <= v <= high], dtype))


def cells_holding(keep: Array, values: Array) -> Array | None:
    """Where the values are among ``keep``, or None if nowhere."""
    if not (keep.size and values.size):
        return None
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    near = keep[(low <= keep) & (keep <= high)]
    if not len(near):
        return None
    found = values == near[0] if len(near) == 1 else np.isin(values, near, kind="sort")
    return found if found.any() else None


def settled(keep: Array, rounded: Array, values: Array, limit: Limit) -> Array:
    """What comes back of these values after a lattice, which gave ``rounded``."""
    held = cells_holding(keep, values)
    result = rounded.copy() if held is None else np.where(held, values, rounded)
    _move(keep, result, values, held, limit)
    return result


def move_off(
    keep: Array, restored: Array, values: Array, kinds: Array | None, limit: Limit
) -> bytes:
    """Moves the cells of kind 0 in ``restored``, and returns what ``replay`` needs, if anything."""
    moves = _move(keep, restored, values, kinds, limit)
    if moves is None:
        return b""
    table, directions = moves
    return fields.part(fields.little_endian(table)) + fields.part(codec.encode_kinds(directions))


def replay(source: FieldReader, restored: Array) -> None:
    """The moves, in place. It comes before the verbatim cells are filled in."""
    taken, above, below = fields.from_little_endian(source.part(), restored.dtype).reshape(3, -1)
    directions = np.empty(restored.shape, np.uint8)
    codec.decode_kinds(directions, source.part())
    landed = cells_holding(taken, restored)
    if landed is not None:
        which = np.searchsorted(taken, restored[landed])
        restored[landed] = np.where(directions[landed], below[which], above[which])


def _move(
    keep: Array, restored: Array, values: Array, kinds: Array | None, limit: Limit
) -> tuple[Array, Array] | None:
    """The values that were taken, with those above and below, and 1 where a cell went down."""
    landed = cells_holding(keep, restored)
    if landed is not None and kinds is not None:
        landed &= kinds == 0
    if landed is None or not landed.any():
        return None
    found, wanted = restored[landed], values[landed]
    taken = np.unique(found)
    above, below = (_beside(taken, keep, limit, up) for up in (True, False))
    which = np.searchsorted(taken, found)
    down = wanted < found
    if values.dtype.kind == "f":  # a float's step is tiny, so most cells can go the same way
        with np.errstate(over="ignore"):
            too_far = np.subtract(above[which], wanted, dtype=np.float64)
        too_far = too_far >= limit.at(np.abs(wanted, dtype=np.float64))
        down &= too_far | (wanted >= below[which]) | (above == taken)[which]
    restored[landed] = np.where(down, below[which], above[which])
    directions = np.zeros(values.shape, np.uint8)
    directions[landed] = down
    return np.concatenate([taken, above, below]), directions


def _ends(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    if dtype.kind == "b":
        return 0, 1
    info = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return info.min, info.max


def _beside(taken: Array, keep: Array, limit: Limit, up: bool) -> Array:
    """For each, the nearest value on one side that is not kept, or itself if there is none."""
    dtype, kept = taken.dtype, set(keep.tolist())
    end, found = _ends(dtype)[up], taken.copy()
    for k, value in enumerate(taken.tolist()):
        if dtype.kind == "f" and not value and limit.at(0) > 1e6 * float(np.finfo(dtype).tiny):
            # Subnormal numbers are slow, and some programs read them as zero.
            value = float(np.finfo(dtype).tiny) * (1 if up else -1)
        while value in kept and value != end:
            if dtype.kind == "f":
                value = np.nextafter(dtype.type(value), end).item()
            else:
                value += 1 if up else -1
        if value not in kept:
            found[k] = value
    return found
