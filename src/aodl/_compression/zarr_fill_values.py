"""Which values of a Zarr chunk may stand for gaps.

xarray writes NaN as its ``_FillValue``, and keeps that number in attributes that no codec is shown.
So all the customary ones are kept. Any other lies outside the readings, and so at an end of each
chunk that holds it.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.limits import Limit
from aodl._compression.quantisation import kept
from aodl._compression.quantisation.cells import RARE
from aodl._compression.quantisation.lattice import round_to_lattice
from aodl._data.sentinels import CONVENTIONAL

_DIGITS = 5  # as many as people type


def likely_fill_values(
    chunk: Array, limit: Limit, stable: bool, known: Sequence[float]
) -> list[float]:
    """Those that matter in this chunk. ``known`` are values that the codec keeps anyway.

    A chunk that has been through a stable codec holds lattice points, which may lie beyond the fill
    value. So the ends are sought among the cells that rounding would move. If those are rare, they
    are what earlier chunks kept, and are all kept again.
    """
    is_finite = np.isfinite(chunk)
    values = chunk.ravel() if is_finite.all() else chunk[is_finite]
    if not values.size or chunk.dtype.kind == "b":
        return []
    low, high = float(values.min()), float(values.max())
    room = 2 * limit.at(max(-low, high))
    usual = [
        value for value in _customary(chunk.dtype) if low - room <= float(value) <= high + room
    ]
    keep = kept.in_dtype([*usual, *known], chunk.dtype)
    if (taken := kept.cells_holding(keep, values)) is not None:
        values = values[~taken]
    count = len(values)
    if stable and count:
        rounded = round_to_lattice(values, limit).values
        values = values[kept.settled(keep, rounded, values, limit) != values]
    if len(values) > RARE * count:
        suspects = [(end, np.count_nonzero(values == end)) for end in (values.min(), values.max())]
    else:
        suspects = list(zip(*np.unique(values, return_counts=True), strict=True))
    return usual + [value.item() for value, n in suspects if n > 1 or _is_round(value.item())]


@cache
def _customary(dtype: np.dtype[Any]) -> list[float]:
    """With the ends of an integer type, near which NetCDF has its defaults."""
    values = [0, -1, *CONVENTIONAL]
    if dtype.kind == "f":
        values += np.array(CONVENTIONAL, np.float32).tolist()
    else:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        values += [low, low + 1, low + 2, high - 1, high]
    return kept.in_dtype(values, dtype).tolist()


def _is_round(value: float) -> bool:
    """Whole, or of few digits as a double or as a float32."""
    if value % 1 == 0:
        return True
    short = float(f"{value:.{_DIGITS}g}")
    return value in (short, float(np.float32(short)))
