"""The limits that each row's readings are held to, and the flagging of those beyond them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._data.outliers.flat_lines import MIN_RUN, run_limits, step_limit
from aodl._data.outliers.spikes import range_limits
from aodl._data.sentinels import is_conventional


@dataclass(frozen=True)
class Screen:
    """For each row, what an inlier can be. The names of the fields are saved keys."""

    spikes: Array  # the least and the greatest value that is no spike
    codes: Array  # and those between which a number such as 999 is a reading
    longest: Array  # run of equal readings
    resting: Array  # at or beyond these two levels, its floor and ceiling, a row may stay for long
    gentle: Array  # the largest step into or out of a true plateau; zero if the row can have none

    @classmethod
    def learn(cls, X: Array) -> Self:
        series = X.swapaxes(0, 1).reshape(X.shape[1], -1)
        limits = np.array([range_limits(row) for row in X.swapaxes(0, 1)]).T
        longest, gentle = np.full(len(series), np.inf), np.zeros(len(series))
        repeats = np.sum(series[:, 1:] == series[:, :-1], 1)
        resting = limits[4:].copy()
        for row in np.flatnonzero(repeats >= MIN_RUN // 2):
            longest[row], resting[:, row] = run_limits(series[row], resting[:, row])
            gentle[row] = step_limit(series[row], longest[row], X.shape[2])
        return cls(limits[:2], limits[2:4], longest, resting, gentle)

    def __call__(self, block: Array, consecutive: bool) -> Array:
        """True at each outlier. Unless ``consecutive``, each sample is judged alone."""
        flags = np.zeros(block.shape, bool)
        low, high = (end.reduce(block, (0, 2)) for end in (np.fmin, np.fmax))
        inner = np.maximum(self.spikes[0], self.codes[0]), np.minimum(self.spikes[1], self.codes[1])
        is_far = (low < inner[0]) | (high > inner[1])
        for row in np.flatnonzero(is_far | (self.longest < np.inf)):
            values = block[:, row]
            seen = ~np.isnan(values)
            readings, times = values[seen], np.flatnonzero(seen)
            segment = times // block.shape[2] * (not consecutive)
            follows = np.diff(segment, prepend=-1) == 0
            is_odd = self._is_stuck(int(row), readings, times, follows)
            if is_far[row]:
                is_odd |= self._is_out_of_range(int(row), readings, follows)
            flags[:, row][seen] = is_odd
        return flags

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

    def _is_out_of_range(self, row: int, readings: Array, follows: Array) -> Array:
        repeats = follows & (readings == np.roll(readings, 1))
        flags = (readings < self.codes[0, row]) | (readings > self.codes[1, row])
        flags[flags] = is_conventional(readings[flags])
        # An event goes on for some steps, and changes as it does. A fault is lone, or repeats.
        side = (readings > self.spikes[1, row]).astype(int) - (readings < self.spikes[0, row])
        goes_on = follows & (side == np.roll(side, 1))
        episode = np.cumsum(~goes_on) - 1
        changes = np.bincount(episode, goes_on & ~repeats)[episode]
        is_setting = (self.gentle[row] == np.inf) & (np.bincount(episode)[episode] >= MIN_RUN)
        return flags | ((side != 0) & (changes < 2) & ~is_setting)

    @classmethod
    def from_state(cls, state: dict[str, Array], rows: int) -> Self:
        """Refuses what a damaged file holds. Format 2 knows no plateaus."""
        screen = cls(**{"gentle": np.zeros(rows)} | state)
        for name, array in vars(screen).items():
            shape = (rows,) if name in ("longest", "gentle") else (2, rows)
            if array.shape != shape or array.dtype != np.float64 or np.isnan(array).any():
                raise ValueError(f"the limits {name!r} do not fit the rows")
        return screen
