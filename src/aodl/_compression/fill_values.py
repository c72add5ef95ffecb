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


def likely_fill_values(chunk: Array, lattice: Limit | None, known: Sequence[float]) -> list[float]:
    """``lattice`` is the limit of a stable codec, and ``known`` are values that it keeps anyway.

    A chunk that has been through that codec holds lattice points, which may lie beyond the fill
    value. So the ends are sought among the cells that rounding would move. If those are rare, they
    are what earlier chunks kept, and are all kept again.
    """
    usual = _customary(chunk.dtype)
    if chunk.dtype.kind == "b":
        return usual
    keep = kept.in_dtype([*usual, *known], chunk.dtype)
    values = chunk[np.isfinite(chunk)]
    if (taken := kept.cells_holding(keep, values)) is not None:
        values = values[~taken]
    count = len(values)
    if lattice is not None and count:
        rounded = round_to_lattice(values, lattice).values
        values = values[kept.settled(keep, rounded, values, lattice) != values]
    if len(values) > RARE * count:
        suspects = np.array([values.min(), values.max()])
        counts = np.array([np.count_nonzero(values == end) for end in suspects])
    else:
        suspects, counts = np.unique(values, return_counts=True)
    return usual + suspects[(counts > 1) | _is_round(suspects)].tolist()


@cache
def _customary(dtype: np.dtype[Any]) -> list[float]:
    """With the ends of an integer type, near which NetCDF has its defaults."""
    values = [0, -1, *CONVENTIONAL]
    if dtype.kind in "iu":
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        values += [low, low + 1, low + 2, high - 1, high]
    elif dtype.kind == "f":
        values += np.float32(CONVENTIONAL).tolist()
    return kept.in_dtype(values, dtype).tolist()


def _is_round(values: Array) -> Array:
    """Whole, or of few digits, as a double or a float32."""
    if values.dtype.kind != "f":
        return np.ones(len(values), bool)
    with np.errstate(all="ignore"):
        short = np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])
        return (values % 1 == 0) | (values == short) | (values == short.astype(np.float32))
