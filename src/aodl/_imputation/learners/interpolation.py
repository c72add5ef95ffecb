"""Linear interpolation along time: the simplest learner, with the variance of a Brownian bridge."""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells, segments
from aodl._imputation.inputs.units import Units

_NEAR = 3  # readings on each side that tell how rough a row is there
_RUN = 1 << 14  # cells at a time, which bounds the temporary arrays


class Lines(NamedTuple):
    """Each has an entry for each cell."""

    line: Array  # straight between the readings on either side
    start: Array  # the reading before; NaN if there is none
    end: Array
    std: Array  # of the line, were the row a random walk that is as rough as it is nearby
    depth: Array  # the variance of a unit random walk, given those two readings
    before: Array  # the steps back to a reading, or out of the segment
    after: Array
    is_flat: Array  # the readings on either side are equal, or else the last two on the one side

    @property
    def is_open(self) -> Array:
        """Whether the gap has a reading on one side at most."""
        return np.isnan(self.start + self.end)


def lines(X: Array, cells: Cells, units: Units, joined: bool) -> Lines:
    """``cells`` are gaps of ``X``."""
    _, N, M = X.shape
    kinds = (*[np.float64] * 4, np.float32, np.int32, np.int32, bool)
    result = Lines(*(np.empty(len(cells), kind) for kind in kinds))
    step = max(_RUN * N // X.size, 1)
    for first in range(0, N, step):
        rows = slice(first, first + step)
        which = np.flatnonzero((first <= cells.row) & (cells.row < rows.stop))
        part = cells[which]
        segment, row, time = part.in_segments(M, joined)
        values = segments(X[:, rows].astype(np.float64), joined)
        series = segment * values.shape[1] + (row - first)
        typical = units.typical[part.row, part.column]
        found = _between(values, series, time, typical, units.scale[row])
        for whole, piece in zip(result, found, strict=True):
            whole[which] = piece
    return result


def _between(values: Array, series: Array, time: Array, typical: Array, scale: Array) -> Lines:
    T = values.shape[2]
    values = values.reshape(-1, T)
    seen = ~np.isnan(values)
    count = _running(seen)
    # Each series' readings, moved to its front.
    front = np.arange(T) < count[:, -1:]
    times, readings = np.zeros(seen.shape, int), np.zeros(seen.shape)
    times[front], readings[front] = np.nonzero(seen)[1], values[seen]

    n, k = count[series, -1], count[series, time]  # readings in all, and before the cell
    has_left, has_right = k > 0, k < n
    left, right = np.maximum(k - 1, 0), np.minimum(k, np.maximum(n - 1, 0))
    before = np.where(has_left, time - times[series, left], time + 1)
    after = np.where(has_right, times[series, right] - time, T - time)
    share = np.where(has_left & has_right, before / (before + after), has_right)
    start, end = readings[series, left], readings[series, right]
    line = np.where(n > 0, start + share * (end - start), typical)
    depth = np.where(has_right, np.where(has_left, share, 1) * after, before)
    depth = np.where(n > 0, depth, T)

    steps = np.diff(readings) ** 2 / np.maximum(np.diff(times), 1) * front[:, 1:]
    reach = _NEAR + np.minimum(before, after)
    last = np.maximum(n - 1, 0)
    energy = _running(steps)
    rough = _mean(energy, series, np.maximum(k - 1 - reach, 0), np.minimum(k + reach, last))
    rough = np.where(n > 1, rough + 1e-3 * energy[series, -1] / np.maximum(last, 1), scale**2)
    std = np.sqrt(np.minimum(rough * depth, 2 * np.maximum(scale**2, rough)))
    pair = np.clip(k - 1, 0, np.maximum(n - 2, 0))
    is_flat = (n > 1) & (steps[series, pair] == 0) if T > 1 else np.zeros(len(n), bool)
    start[~has_left], end[~has_right] = np.nan, np.nan
    return Lines(line, start, end, std, depth, before, after, is_flat)


def _running(values: Array) -> Array:
    """Each series' sums up to, but without, each position."""
    return np.cumsum(np.pad(values, ((0, 0), (1, 0))), 1)


def _mean(sums: Array, series: Array, start: Array, stop: Array) -> Array:
    return (sums[series, stop] - sums[series, start]) / np.maximum(stop - start, 1)
