"""Going through a record of any length in bounded memory."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.outliers import Screen
from aodl._data.samples import Samples
from aodl._imputation.model import Filled, Model

WINDOW_CELLS, LEAST_WINDOW = 1 << 21, 24  # of what is fitted or filled at once; in samples
BLOCK_CELLS = 1 << 17  # of samples that are filled each on its own, for each thread
LONGEST_MODELLED_OUTAGE = 14  # empty samples in a row that are modelled in any record
WEEK = 7
_STRETCHES = 8  # of a long record, that are fitted on

Fill = Callable[[Array, Array | None], Filled]  # of a block, given the steps of its samples


def window_length(shape: tuple[int, int, int]) -> int:
    return max(WINDOW_CELLS // (shape[1] * shape[2]), LEAST_WINDOW)


class Record:
    """Samples in order of time. A long outage is an empty run that outlasts all the readings."""

    def __init__(self, samples: Samples, start: int = 0, longest: int | None = None) -> None:
        """It begins at step ``start``. A long outage has more than ``longest`` samples."""
        self.samples, self.start, (S, N, M) = samples, start, samples.shape
        self.is_empty = samples.summary.sample_gaps == N * M
        edges = np.flatnonzero(np.diff(self.is_empty, prepend=False, append=False)).reshape(-1, 2)
        longest = longest or max(LONGEST_MODELLED_OUTAGE, np.sum(~self.is_empty))
        self.long_outages = [(a, b) for a, b in edges.tolist() if b - a > longest]
        is_kept = np.ones(S, bool)
        for start, stop in self.long_outages:
            # A few samples stand in for it, as many as keep the days of the week in step.
            spacers = (stop - start - 1) % WEEK + 1 if start > 0 and stop < S else 0
            is_kept[start + spacers : stop] = False
        self.kept = np.flatnonzero(is_kept)

    def read(self, index: Array) -> Array:
        """These samples, which are in order; a view where that is possible."""
        if index[-1] - index[0] == len(index) - 1:
            return self.samples.block(slice(index[0], index[-1] + 1))
        return self.samples.block(index)

    def times(self, index: Array) -> Array:
        return self.start + index * self.samples.shape[2]

    def to_fit(self) -> Array:
        """All samples outside long outages, or stretches of them from all over a long record."""
        most = window_length(self.samples.shape)
        if len(self.kept) <= most:
            return self.kept
        length = most // max(min(_STRETCHES, most // (2 * WEEK)), 1)
        firsts = np.flatnonzero(~self.is_empty[self.kept])
        starts = firsts[np.linspace(0, len(firsts) - 1, most // length).astype(int)]
        starts = np.minimum(starts, len(self.kept) - length)
        return self.kept[np.unique(starts[:, None] + np.arange(length))]

    def windows(self) -> Iterator[tuple[Array, slice]]:
        """Samples, and the part of them that counts. The rest shows the far side of a gap."""
        kept, most = self.kept, window_length(self.samples.shape)
        margin = most // 12
        count = min(len(kept), 1) if len(kept) <= most else -(-len(kept) // (most - 2 * margin))
        for start, stop in itertools.pairwise(np.linspace(0, len(kept), count + 1).astype(int)):
            first = max(start - margin, 0)
            yield kept[first : stop + margin], slice(start - first, stop - first)


def find_outliers(samples: Samples) -> Array:
    """The readings that a fit on these samples takes for wild."""
    S, N, M = samples.shape
    checks.fits_in_memory("the flags", S * N * M, "pass a part of X")
    record, outliers = Record(samples), np.zeros(samples.shape, bool)
    if len(record.kept):
        screen = Screen.learn(record.read(record.to_fit()))
        for index, inner in record.windows():
            outliers[index[inner]] = screen(record.read(index), True)[inner]
    return outliers


class FillWriter:
    """Puts the fills of a record into the results, and counts the wild readings met."""

    def __init__(
        self, record: Record, values: Array, std: Array | None, show: Callable[[int], None]
    ) -> None:
        self.record, self.values, self.std, self.show = record, values, std, show
        self.n_outliers = 0

    def put(self, where: slice | Array, values: Array, std: Array | float) -> None:
        self.values[where] = values
        if self.std is not None:
            self.std[where] = std

    def take(self, where: Array, filled: Filled, part: slice = slice(None)) -> None:
        self.put(where, filled.values[part], filled.std[part])
        self.n_outliers += int(np.count_nonzero(filled.outliers[part]))

    def one_by_one(self, fill: Fill, threads: int) -> None:
        """Only samples with gaps are worked on, and all empty ones get the same fill."""
        samples, is_empty = self.record.samples, self.record.is_empty
        blank = fill(samples.block(np.flatnonzero(is_empty)[:1]), None) if is_empty.any() else None
        for where in samples.slices(threads, BLOCK_CELLS * samples.dtype.itemsize):
            block = samples.block(where)
            self.put(where, block, 0)
            at = np.flatnonzero((samples.summary.sample_gaps[where] > 0) & ~is_empty[where])
            if len(at):
                self.take(where.start + at, fill(block[at], None))
            if blank is not None:
                self.put(where.start + np.flatnonzero(is_empty[where]), blank.values, blank.std)
            self.show(len(block))

    def in_windows(self, fill: Fill) -> None:
        for index, inner in self.record.windows():
            where = index[inner]
            if self.record.samples.summary.sample_gaps[where].any():
                self.take(where, fill(self.record.read(index), self.record.times(index)), inner)
            else:
                self.put(where, self.record.read(where), 0)
            self.show(len(where))

    def bridge_long_outages(self, model: Model) -> None:
        """The usual course, moved in a straight line from the level before to that after.

        The samples around the long outages must have been filled.
        """
        record, (_, N, M) = self.record, self.values.shape
        present, step = np.flatnonzero(~record.is_empty), max(BLOCK_CELLS // (N * M), 1)
        for start, stop in record.long_outages:
            k = int(np.searchsorted(present, start))
            sides = [at for at in (present[max(k - WEEK, 0) : k], present[k : k + WEEK]) if len(at)]
            places, levels = [0.0], [np.zeros(1)]
            if sides and model.is_continuous:
                places = [at.mean() for at in sides]
                levels = [model.level(self.values[at], record.times(at)) for at in sides]
            for first in range(start, stop, step):
                index = np.arange(first, min(first + step, stop))
                share = np.interp(index, places, range(len(places)))
                level = levels[0] + share[:, None] * (levels[-1] - levels[0])
                self.put(index, *model.at_level(level, record.times(index)))
