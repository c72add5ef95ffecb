"""The mean sample of a stack with gaps, from sums that add up across blocks."""

import numpy as np

from aodl._base.types import Array
from aodl._learning.feed import Precision


def cell_sums(block: Array, threads: int = 1, dtype: Precision = None) -> Array:
    """Each cell's sum and count over the samples that observe it, of shape (2, N, M)."""
    block = np.asarray(block, dtype)
    seen = ~np.isnan(block)
    sums = np.empty((2, *block.shape[1:]))
    np.where(seen, block, 0).sum(0, np.float64, out=sums[0])
    seen.sum(0, np.float64, out=sums[1])
    return sums


def additive_mean(sums: Array) -> Array:
    """The two-way additive model: a row's mean plus a column's, less the grand mean."""
    total, count = sums
    overall = total.sum() / max(count.sum(), 1)
    rows, columns = (
        (total.sum(axis, keepdims=True) + overall) / (count.sum(axis, keepdims=True) + 1)
        for axis in (1, 0)
    )
    return rows + columns - overall


def mean_sample(sums: Array) -> Array:
    """Each cell's mean. A cell that no sample observes gets the additive model's."""
    total, count = sums
    return np.where(count > 0, total / np.maximum(count, 1), additive_mean(sums))


def fill_gaps(block: Array, mean: Array) -> Array:
    """Gaps take the mean sample, scaled to fit the observed cells."""
    filled = block.copy()
    fill_gaps_in_place(filled, mean)
    return filled


def fill_gaps_in_place(block: Array, mean: Array) -> None:
    """The same, in a C-contiguous block."""
    mean = mean.ravel()
    for sample in block.reshape(len(block), -1):
        gaps, known = np.flatnonzero(np.isnan(sample)), mean.copy()
        sample[gaps] = known[gaps] = 0
        sample[gaps] = np.clip(known @ sample / (known @ known or 1.0), -4, 4) * mean[gaps]
