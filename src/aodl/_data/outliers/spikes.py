"""The range test: fences around a row's median, set where its sorted distances from it jump.

This is a gap test, like Dixon's, but for any number of outliers. A long tail has no such jump, so
real peaks pass.
"""

import numpy as np

from aodl._base.types import Array
from aodl._data.sentinels import is_conventional

MIN_READINGS = 20  # that a row needs, apart from its median, to tell what is far
CONTAMINATION = 0.1  # the share of them that may be spikes
SPIKE_RATIO = 4.0  # a spike is at least this many times as far from the median as any inlier
SENTINEL_RATIO = 1.5  # the same for a sentinel value, on its own side


def range_limits(row: Array) -> tuple[float, ...]:
    """The limits of spikes, of sentinels and of the inliers in one row of every sample."""
    readings = np.sort(row, None).astype(np.float64)
    readings = readings[: np.searchsorted(readings, np.nan)]
    if len(readings) < MIN_READINGS:
        return (-np.inf, np.inf) * 3
    while is_conventional(readings[[0, -1]]).any() and readings[0] < readings[-1]:
        end = readings[0] if is_conventional(readings[:1])[0] else readings[-1]
        readings = readings[readings != end]
    median = readings[len(readings) // 2]
    fence = _fence(np.abs(readings - median))
    if max(median - readings[0], readings[-1] - median) > fence and _is_seasonal(
        row, median, fence
    ):
        fence = np.inf
    low, high = readings[np.abs(readings - median) <= fence][[0, -1]]
    sentinels = median + SENTINEL_RATIO * (low - median), median + SENTINEL_RATIO * (high - median)
    return median - fence, median + fence, *sentinels, low, high


def _fence(distances: Array) -> float:
    """The distance from the median at the first jump. A long tail needs a wider jump."""
    distances = np.sort(distances[distances > 0])
    if len(distances) < MIN_READINGS:
        return np.inf
    tail = distances[int((1 - CONTAMINATION) * len(distances)) - 1 :]
    with np.errstate(over="ignore"):
        fences = tail * np.maximum(SPIKE_RATIO, 3 * tail / tail[0])
    return float(fences[np.argmax(np.append(tail[1:], np.inf) >= fences)])


def _is_seasonal(row: Array, median: float, fence: float) -> bool:
    """Whether the far readings come at the same place in many samples."""
    is_far = np.abs(row - median) > fence
    counts = is_far.sum(0)
    return bool(counts[counts >= max(len(row) / 8, 3)].sum() > counts.sum() / 2)


def may_have_spikes(series: Array, counts: Array) -> Array:
    """For all rows at once, given their numbers of readings. False means that a row has none."""
    ordered, rows = np.sort(series), np.arange(len(series))
    has_sentinel = is_conventional(ordered[:, 0]) | is_conventional(ordered[rows, counts - 1])
    # Only the greatest distances matter, and those are of the least and the greatest readings.
    tail = int(CONTAMINATION * series.shape[1]) + 3
    places = np.arange(min(tail, series.shape[1]))
    highest = counts[:, None] - 1 - places
    ends = np.hstack([ordered[:, : len(places)], ordered[rows[:, None], highest]])
    ends[:, len(places) :][highest < tail] = np.nan  # these are among the least already
    with np.errstate(over="ignore"):
        distances = -np.sort(-np.abs(ends - ordered[rows, counts // 2, None]))[:, :tail]
        breaks = (distances[:, :-1] >= SPIKE_RATIO * distances[:, 1:]) & (distances[:, 1:] > 0)
    breaks &= np.arange(breaks.shape[1]) <= CONTAMINATION * counts[:, None]
    return has_sentinel | breaks.any(1)
