"""The mean sample of a stack with gaps, from sums that add up across blocks."""

import numpy as np

from aodl._base.types import Array
from aodl._learning.feed import Precision


def cell_sums(block: Array, threads: int = 1, dtype: Precision = None) -> Array:
    """Each cell's sum and count over the samples that observe it, of shape (2, N, M)."""
    block = np.asarray(block, dtype)
    seen = ~np.isnan(block)
    return np.stack([block.sum(0, np.float64, where=seen), seen.sum(0)])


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
    gaps = np.isnan(block)
    if not gaps.any():
        return block
    filled = block.copy()
    for sample, hole in zip(filled, gaps, strict=True):
        known = mean[~hole]
        level = np.clip(known @ sample[~hole] / (known @ known or 1.0), -4, 4)
        sample[hole] = level * mean[hole]
    return filled
