"""Wild readings: error codes, lone spikes and stuck sensors. Real peaks are not wild.

Each row is judged by its own readings, so no unit matters.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.samples import Samples

LEAST_READINGS = 20  # that a row needs, apart from its median, to tell what is far
SHARE = 0.1  # of them that may be spikes
VOID = 4.0  # a spike is at least this many times as far from the median as any sound reading
CODE_VOID = 1.5  # the same for an error code, on its own side
STUCK = 12  # the fewest equal readings in a row that can be a stuck sensor
CHECKED_CELLS = 1 << 18  # by a fit that only warns

_NINES = [10**n - part for n in range(3, 10) for part in (1, 0.1, 0.01)] + [99.9, 99.99]
_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1]
_CODES = np.array([-99, *_NINES, *_LIMITS, *np.negative(_NINES + _LIMITS)], np.float32)


def _is_code(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES)


@dataclass(frozen=True)
class Screen:
    """For each row, what a sound reading can be."""

    spikes: Array  # the least and the greatest value that is no spike
    codes: Array  # and those between which a number such as 999 is a reading
    longest: Array  # run of equal readings
    resting: Array  # the least and the greatest sound reading, at which a row may stay for long

    @classmethod
    def learn(cls, X: Array) -> Self:
        series = X.swapaxes(0, 1).reshape(X.shape[1], -1)
        limits = np.array([_limits(row) for row in X.swapaxes(0, 1)]).T
        longest = np.full(len(series), np.inf)
        repeats = np.sum(series[:, 1:] == series[:, :-1], 1)
        resting = limits[4:].copy()
        for row in np.flatnonzero(repeats >= STUCK // 2):
            longest[row], resting[:, row] = _runs(series[row], resting[:, row])
        return cls(limits[:2], limits[2:4], longest, resting)

    def __call__(self, block: Array, consecutive: bool) -> Array:
        """True where a reading is wild. Unless ``consecutive``, each sample is judged alone."""
        wild = np.zeros(block.shape, bool)
        low, high = (end.reduce(block, (0, 2)) for end in (np.fmin, np.fmax))
        inner = np.maximum(self.spikes[0], self.codes[0]), np.minimum(self.spikes[1], self.codes[1])
        for row in np.flatnonzero((low < inner[0]) | (high > inner[1]) | (self.longest < np.inf)):
            values = block[:, row]
            seen = ~np.isnan(values)
            segment = np.nonzero(seen)[0] * (not consecutive)
            wild[:, row][seen] = self._judge(int(row), values[seen], segment)
        return wild

    def _judge(self, row: int, readings: Array, segment: Array) -> Array:
        follows = np.diff(segment, prepend=-1) == 0
        repeats = follows & (readings == np.roll(readings, 1))
        run = np.cumsum(~repeats) - 1
        wild = np.bincount(run)[run] > self.longest[row]
        wild &= (readings != self.resting[0, row]) & (readings != self.resting[1, row])
        outside = np.flatnonzero((readings < self.codes[0, row]) | (readings > self.codes[1, row]))
        wild[outside] |= _is_code(readings[outside])
        # An event goes on for some steps, and changes as it does. A fault is lone, or repeats.
        side = (readings > self.spikes[1, row]).astype(int) - (readings < self.spikes[0, row])
        goes_on = follows & (side == np.roll(side, 1))
        episode = np.cumsum(~goes_on) - 1
        changes = np.bincount(episode, goes_on & ~repeats)[episode]
        return wild | ((side != 0) & (changes < 2))

    def check(self, rows: int) -> None:
        """Refuse what a damaged file holds."""
        for name, array in vars(self).items():
            shape = (rows,) if name == "longest" else (2, rows)
            if array.shape != shape or array.dtype != np.float64 or np.isnan(array).any():
                raise ValueError(f"the limits {name!r} do not fit the rows")


def _limits(row: Array) -> tuple[float, ...]:
    """The limits of spikes, of codes and of the sound readings in one row of every sample."""
    readings = np.sort(row, None).astype(np.float64)
    readings = readings[: np.searchsorted(readings, np.nan)]
    if len(readings) < LEAST_READINGS:
        return (-np.inf, np.inf) * 3
    while _is_code(readings[[0, -1]]).any() and readings[0] < readings[-1]:
        end = readings[0] if _is_code(readings[:1])[0] else readings[-1]
        readings = readings[readings != end]
    median = readings[len(readings) // 2]
    fence = _fence(np.abs(readings - median))
    if max(median - readings[0], readings[-1] - median) > fence and _is_habit(row, median, fence):
        fence = np.inf
    low, high = readings[np.abs(readings - median) <= fence][[0, -1]]
    codes = median + CODE_VOID * (low - median), median + CODE_VOID * (high - median)
    return median - fence, median + fence, *codes, low, high


def _fence(distances: Array) -> float:
    """The distance from the median beyond the first void. A long tail needs a wider void."""
    distances = np.sort(distances[distances > 0])
    if len(distances) < LEAST_READINGS:
        return np.inf
    tail = distances[int((1 - SHARE) * len(distances)) - 1 :]
    with np.errstate(over="ignore"):
        fences = tail * np.maximum(VOID, 3 * tail / tail[0])
    return float(fences[np.argmax(np.append(tail[1:], np.inf) >= fences)])


def _is_habit(row: Array, median: float, fence: float) -> bool:
    """Whether the far readings come at the same place in many samples."""
    is_far = np.abs(row - median) > fence
    counts = is_far.sum(0)
    return bool(counts[counts >= max(len(row) / 8, 3)].sum() > counts.sum() / 2)


def _runs(series: Array, ends: Array) -> tuple[float, Array]:
    """The longest run of equal readings that suits this row, and where it may rest for longer."""
    readings = series[~np.isnan(series)]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(readings))
    if len(lengths) < LEAST_READINGS or np.mean(lengths > 1) > 0.4:  # it moves in steps
        return np.inf, ends
    # Long runs are the row's nature if there are many, as with nights and dry spells.
    habit = np.sort(lengths)[-1 - max(3, len(lengths) // 400)]
    longest, levels = max(STUCK - 1, 3 * habit), readings[starts]
    ends, step = ends.copy(), np.median(np.abs(np.diff(levels)))
    for side, end in enumerate(ends):  # a row comes near its floor often, but drops to a dead zero
        is_near = np.abs(levels - end) <= step
        if not (is_near & (lengths <= longest)).any():
            ends[side] = (-np.inf, np.inf)[side]
    return float(longest), ends


def spread_over(samples: Samples, cells: int) -> Array:
    """A few stretches of consecutive samples from all over, with about so many cells in all."""
    S, N, M = samples.shape
    count = max(cells // (N * M), 1)
    if count >= S:
        return samples.block()
    length = max(count // 4, 1)
    starts = np.linspace(0, S - length, count // length).astype(int)
    return np.concatenate([samples.block(slice(at, at + length)) for at in starts.tolist()])


def warn_wild(count: int, where: str, outcome: str) -> None:
    if count:
        warn(
            f"{where} {count} wild reading{'s' if count > 1 else ''} (error codes, lone spikes or "
            f"a stuck sensor): {outcome}. aodl.patterns.wild_readings(X) finds them"
        )


def check_for_wild(samples: Samples) -> None:
    """Warn a fit that takes all readings as they are. Only a bounded part is read."""
    S, N, M = samples.shape
    chunks = getattr(samples.data, "numblocks", None) and samples.data.chunks[0]
    if chunks:  # of a Dask array, only the first is computed
        block = samples.block(slice(min(chunks[0], max(CHECKED_CELLS // (N * M), 1))))
    else:
        block = spread_over(samples, CHECKED_CELLS)
    if np.isinf(block).any():  # the fit refuses it
        return
    count = int(Screen.learn(block)(block, True).sum())
    where = "X has" if len(block) == S else f"the {len(block)} samples of X that were checked have"
    warn_wild(count, where, "they can spoil the dictionaries, so mask them")
