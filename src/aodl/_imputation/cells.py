"""The types that all stages share: a block of samples, chosen cells, and predictions for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._native import posterior

Z90 = 1.6448536269514722  # standard deviations on each side of a 90% interval
_TASK_CELLS = 1 << 16  # that are worth a thread

_T = TypeVar("_T")


class Block(NamedTuple):
    """Samples of shape (S, N, M) with NaN in their gaps, and their place in time."""

    values: Array
    times: Array | None  # the step at which each starts; None if each must be filled on its own
    joined: bool  # whether each goes on where the one before ended


class Prediction(NamedTuple):
    """One model's mean and standard deviation for each of some cells."""

    mean: Array
    std: Array


@dataclass(frozen=True)
class Cells:
    """Cells by sample, row and column."""

    sample: Array
    row: Array
    column: Array

    @classmethod
    def of(cls, flags: Array) -> Self:
        _, N, M = flags.shape
        at = np.flatnonzero(flags).astype(np.min_scalar_type(-max(flags.size, 2**31)))
        line = at // M  # several times faster than np.nonzero
        sample = line // N
        parts = sample, line - sample * N, at - line * M
        return cls(*(axis.astype(np.int32, copy=False) for axis in parts))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, part: slice | Array) -> Self:
        return type(self)(self.sample[part], self.row[part], self.column[part])

    @property
    def index(self) -> tuple[Array, Array, Array]:
        return self.sample, self.row, self.column

    def in_segments(self, columns: int, joined: bool) -> tuple[Array, Array, Array]:
        """Their index in the result of ``segments``."""
        if not joined:
            return self.index
        return np.zeros_like(self.sample), self.row, self.sample * columns + self.column


def in_parts(work: Callable[[slice], _T], count: int, cells: int, threads: int) -> list[_T]:
    """``work`` on runs of ``count`` things, such as rows, that hold so many cells in all.

    The runs do not depend on the number of threads.
    """
    step = max(math.ceil(count / max(cells // _TASK_CELLS, 1)), 1)
    jobs = [partial(work, slice(first, first + step)) for first in range(0, max(count, 1), step)]
    return side_by_side(jobs, threads) if min(threads, len(jobs)) > 1 else [job() for job in jobs]


def segments(stack: Array, joined: bool) -> Array:
    """Stretches of unbroken time: the samples themselves, or if ``joined``, all of them as one."""
    return stack.swapaxes(0, 1).reshape(1, stack.shape[1], -1) if joined else stack


def as_samples(stretches: Array, columns: int) -> Array:
    """The inverse of ``segments``, as a view."""
    count, rows, _ = stretches.shape
    return stretches.reshape(count, rows, -1, columns).swapaxes(1, 2).reshape(-1, rows, columns)


def as_series(stack: Array) -> Array:
    """One long series for each row."""
    return stack.swapaxes(0, 1).reshape(stack.shape[1], -1)


def as_stack(series: Array, columns: int) -> Array:
    """The inverse of ``as_series``, as a view."""
    return series.reshape(len(series), -1, columns).swapaxes(0, 1)


def steps_of(times: Array, columns: int) -> Array:
    """The step of each entry of a series, given those at which its samples start."""
    return (times[:, None] + np.arange(columns)).ravel()


def run_lengths(gaps: Array) -> Array:
    """For each cell, the length of its run of gaps along the last axis; zero at a reading."""
    edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
    lengths, result = edges[1::2] - edges[::2], np.zeros(gaps.shape, np.int32)
    result[gaps] = lengths.repeat(lengths)
    return result


def moving_mean(series: Array, start: Array, stop: Array) -> Array:
    """The mean of each row's readings from each ``start`` to its ``stop``; NaN if it has none."""
    means = posterior.moving_means(
        np.atleast_2d(series).astype(np.float32, copy=False), start.ravel(), stop.ravel(), 1
    )
    return means.reshape(*series.shape[:-1], *start.shape)
