"""Wild readings: error codes, lone spikes and stuck sensors. Real peaks are not wild.

Each row is judged by its own readings, so no unit matters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.samples import Samples

LEAST_READINGS = 20  # that a row needs, apart from its median, to tell what is far
SHARE = 0.1  # of them that may be spikes
VOID = 4.0  # a spike is at least this many times as far from the median as any sound reading
CODE_VOID = 1.5  # the same for an error code, on its own side
STUCK = 12  # the fewest equal readings in a row that can be a stuck sensor
ODD = 3  # and they are more than this many times as many as in the row's usual long runs
FLOOR = 0.01  # of a row's range: this near to its least or greatest reading, it is at rest
GENTLE = 0.95  # the quantile of a row's steps that is still no jump
CHECKED_CELLS = 1 << 18  # by a fit that only warns

_NINES = [10**n - part for n in range(3, 10) for part in (1, 0.1, 0.01)] + [99.9, 99.99]
_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1]
_CODES = np.sort(np.array([-99, *_NINES, *_LIMITS, *np.negative(_NINES + _LIMITS)], np.float32))


def _is_code(values: Array) -> Array:
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
    return _CODES.take(np.searchsorted(_CODES, values), mode="clip") == values


@dataclass(frozen=True)
class Screen:
    """For each row, what a sound reading can be."""

    spikes: Array  # the least and the greatest value that is no spike
    codes: Array  # and those between which a number such as 999 is a reading
    longest: Array  # run of equal readings
    resting: Array  # at or beyond these two levels, its floor and ceiling, a row may stay for long
    gentle: Array  # the largest step into or out of a true plateau; zero if the row can have none

    @classmethod
    def learn(cls, X: Array) -> Self:
        series = X.swapaxes(0, 1).reshape(X.shape[1], -1)
        limits = np.array([_limits(row) for row in X.swapaxes(0, 1)]).T
        longest, gentle = np.full(len(series), np.inf), np.zeros(len(series))
        repeats = np.sum(series[:, 1:] == series[:, :-1], 1)
        resting = limits[4:].copy()
        for row in np.flatnonzero(repeats >= STUCK // 2):
            longest[row], resting[:, row] = _runs(series[row], resting[:, row])
            gentle[row] = _gentle_step(series[row], longest[row], X.shape[2])
        return cls(limits[:2], limits[2:4], longest, resting, gentle)

    def __call__(self, block: Array, consecutive: bool) -> Array:
        """True where a reading is wild. Unless ``consecutive``, each sample is judged alone."""
        wild = np.zeros(block.shape, bool)
        low, high = (end.reduce(block, (0, 2)) for end in (np.fmin, np.fmax))
        inner = np.maximum(self.spikes[0], self.codes[0]), np.minimum(self.spikes[1], self.codes[1])
        for row in np.flatnonzero((low < inner[0]) | (high > inner[1]) | (self.longest < np.inf)):
            values = block[:, row]
            seen = ~np.isnan(values)
            readings, times = values[seen], np.flatnonzero(seen)
            segment = times // block.shape[2] * (not consecutive)
            follows = np.diff(segment, prepend=-1) == 0
            is_stuck = self._is_stuck(int(row), readings, times, follows)
            wild[:, row][seen] = is_stuck | self._is_far(int(row), readings, follows)
        return wild

    def _is_stuck(self, row: int, readings: Array, times: Array, follows: Array) -> Array:
        """A row goes on from a true plateau, but a stuck sensor jumps to where it should be."""
        starts = np.flatnonzero(~follows | (readings != np.roll(readings, 1)))
        lengths, levels = np.diff(starts, append=len(readings)), readings[starts]
        is_stuck = lengths > self.longest[row]
        is_stuck &= (self.resting[0, row] < levels) & (levels < self.resting[1, row])
        if is_stuck.any() and self.gentle[row] > 0:
            later = starts[1:]
            steps = np.abs(np.diff(levels)) / (times[later] - times[later - 1])
            jumps = np.pad(follows[later] & (steps > self.gentle[row]), 1)
            # A run that is not seen to end has not shown that it is a plateau.
            has_end = np.append(follows[later], False)
            is_stuck &= jumps[:-1] | jumps[1:] | ~has_end
        return is_stuck.repeat(lengths)

    def _is_far(self, row: int, readings: Array, follows: Array) -> Array:
        repeats = follows & (readings == np.roll(readings, 1))
        wild = (readings < self.codes[0, row]) | (readings > self.codes[1, row])
        wild[wild] = _is_code(readings[wild])
        # An event goes on for some steps, and changes as it does. A fault is lone, or repeats.
        side = (readings > self.spikes[1, row]).astype(int) - (readings < self.spikes[0, row])
        goes_on = follows & (side == np.roll(side, 1))
        episode = np.cumsum(~goes_on) - 1
        changes = np.bincount(episode, goes_on & ~repeats)[episode]
        is_setting = (self.gentle[row] == np.inf) & (np.bincount(episode)[episode] >= STUCK)
        return wild | ((side != 0) & (changes < 2) & ~is_setting)

    @classmethod
    def from_state(cls, state: dict[str, Array], rows: int) -> Self:
        """Refuses what a damaged file holds. Format 2 knows no plateaus."""
        screen = cls(**{"gentle": np.zeros(rows)} | state)
        for name, array in vars(screen).items():
            shape = (rows,) if name in ("longest", "gentle") else (2, rows)
            if array.shape != shape or array.dtype != np.float64 or np.isnan(array).any():
                raise ValueError(f"the limits {name!r} do not fit the rows")
        return screen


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


def _levels(series: Array) -> tuple[Array, Array]:
    """The value and the length of each run of equal readings."""
    readings = series[~np.isnan(series)]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    return readings[starts], np.diff(starts, append=len(readings))


def _runs(series: Array, ends: Array) -> tuple[float, Array]:
    """The longest run of equal readings that suits this row, and where it may rest for longer."""
    levels, lengths = _levels(series)
    if len(np.unique(levels)) < LEAST_READINGS or np.mean(lengths > 1) > 0.4:  # it moves in steps
        return np.inf, ends
    longest, step = _longest(lengths), np.median(np.abs(np.diff(levels)))
    resting = _resting(*ends)
    for side, end in enumerate(ends):  # a row comes near its floor often, but drops to a dead zero
        is_near = np.abs(levels - end) <= step
        if not (is_near & (lengths <= longest)).any():
            resting[side] = (-np.inf, np.inf)[side]
    is_awake = (resting[0] < levels) & (levels < resting[1])
    return _longest(np.where(is_awake, lengths, 1)), resting


def _longest(lengths: Array) -> float:
    """Long runs are the row's nature if there are many, as with nights and dry spells."""
    return float(max(STUCK - 1, ODD * np.sort(lengths)[-1 - _odd_runs(len(lengths))]))


def _resting(low: Array, high: Array) -> Array:
    with np.errstate(invalid="ignore"):  # a row may have no limits
        margin = np.nan_to_num(FLOOR * high - FLOOR * low, posinf=0)
    return np.array([low + margin, high - margin])


def _odd_runs(runs: Array | int) -> Array:
    """How many of a row's runs of equal readings can be faults."""
    return np.maximum(3, runs // 400)


def _gentle_step(series: Array, run: float, sample: int) -> float:
    """The largest ordinary step of a row that drifts, as a meter or the level in a tank does.

    A row that holds each value for a while, as a setting does, can step to any other.

    A row of noise, or one that comes round with each sample, is soon back where it was. There a
    stuck sensor need not jump when it comes back, so no run passes for a plateau.
    """

    def move(lag: int, quantile: float = 0.5) -> float:
        moves = np.abs(series[lag:] - series[:-lag])
        moves = np.sort(moves[moves > 0])
        return float(moves[int(quantile * len(moves))]) if len(moves) else 0.0

    if run == np.inf:
        return np.inf if np.median(_levels(series)[1]) >= 3 else 0.0
    drifts = move(int(run)) >= 2 * move(1) and move(sample) >= move(max(sample // 2, 1))
    return move(1, GENTLE) if drifts else 0.0


def warn_wild(count: int, where: str, outcome: str) -> None:
    if count:
        warn(
            f"{where} {count} wild reading{'s' if count > 1 else ''} (error codes, lone spikes or "
            f"a stuck sensor): {outcome}. aodl.patterns.wild_readings(X) finds them"
        )


def check_for_wild(samples: Samples, on_subset: Callable[..., Any]) -> None:
    """Warn a fit that takes all readings as they are. Only a bounded part is read.

    ``on_subset`` is that of the fit's feed, which has the chunks of a Dask array at hand.
    """
    S, N, M = samples.shape
    count = min(max(CHECKED_CELLS // (N * M), 1), S)
    length = count if count == S else max(count // 4, 1)  # of a stretch of consecutive samples
    starts = np.linspace(0, S - length, count // length).astype(int)
    index = np.unique(starts[:, None] + np.arange(length))
    found = on_subset(index, count_wild)
    where = "X has" if len(index) == S else f"the {len(index)} samples of X that were checked have"
    warn_wild(found, where, "they can spoil the dictionaries, so mask them")


def count_wild(block: Array, threads: int = 1) -> int:
    """The wild readings of consecutive samples, judged by those samples."""
    if np.isinf(block).any():  # a fit refuses it
        return 0
    block = block[:, _suspects(block)]
    return int(Screen.learn(block)(block, True).sum()) if block.size else 0


def _suspects(block: Array) -> Array:
    """A quick look at all rows at once, which clears most. A row that it clears has no fault."""
    series = block.swapaxes(0, 1).reshape(block.shape[1], -1)
    ordered, rows = np.sort(series), np.arange(len(series))
    counts = np.sum(~np.isnan(series), 1)
    has_code = _is_code(ordered[:, 0]) | _is_code(ordered[rows, counts - 1])
    with np.errstate(over="ignore"):
        distances = np.sort(np.abs(ordered - ordered[rows, counts // 2, None]))
        voids = (distances[:, 1:] >= VOID * distances[:, :-1]) & (distances[:, :-1] > 0)
    voids &= np.arange(voids.shape[1]) >= (1 - SHARE) * counts[:, None] - 2
    suspects: Array = has_code | voids.any(1) | _has_odd_run(series, counts)
    return suspects


def _has_odd_run(series: Array, counts: Array) -> Array:
    """For each row, whether it has a long run of equal readings that may not be its habit."""
    readings, row = series[~np.isnan(series)], np.arange(len(series)).repeat(counts)
    is_start = np.ones(len(row), bool)
    is_start[1:] = (readings[1:] != readings[:-1]) | (row[1:] != row[:-1])
    starts = np.flatnonzero(is_start)
    lengths, row = np.diff(starts, append=len(readings)), row[starts]
    longest = np.zeros(len(series), int)
    np.maximum.at(longest, row, lengths)
    alike = np.bincount(row, ODD * lengths >= longest[row], len(series))
    is_odd = (longest >= STUCK) & (alike <= _odd_runs(np.bincount(row, minlength=len(series))))
    # Long rests, such as nights, excuse no run in the middle of the row's range.
    long = np.flatnonzero(lengths >= STUCK)
    floor, ceiling = _resting(np.fmin.reduce(series, 1), np.fmax.reduce(series, 1))[:, row[long]]
    levels = readings[starts[long]]
    is_odd[row[long][(floor < levels) & (levels < ceiling)]] = True
    return is_odd
