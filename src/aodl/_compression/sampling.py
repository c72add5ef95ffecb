"""Systematic samples of a block's cells, for the estimates that steer the writer."""

import math
from functools import lru_cache

import numpy as np

from aodl._base.types import Array


def systematic_sample(values: Array, count: int = 4096) -> Array:
    """About ``count`` of the values, a prime number apart so as not to keep step with the rows."""
    return values.ravel()[:: _prime_from(max(values.size // count, 1))]


@lru_cache(256)
def _prime_from(number: int) -> int:
    while any(number % factor == 0 for factor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number


def bands_of(block: Array, count: int) -> Array:
    """About ``count`` cells that keep their neighbours: some samples, then bands of their rows."""
    for axis, fewest in enumerate((4, 32, 32)):
        length = block.shape[axis]
        wanted = max(length * count // block.size, fewest)
        if 2 * wanted <= length:
            block = block.take(band_indices(length, wanted, min(wanted // 4, 8)), axis)
    return block


def band_indices(length: int, wanted: int, n_bands: int) -> Array:
    """About ``wanted`` places along an axis, in evenly spaced bands."""
    width, room = wanted // n_bands, length // n_bands
    starts = np.arange(n_bands) * room + (room - width) // 2
    return (starts[:, None] + np.arange(width)).ravel()


def distinct_of(ordered: Array) -> Array:
    """``np.unique`` for values that are sorted already."""
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
