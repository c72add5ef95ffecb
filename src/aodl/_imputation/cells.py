"""The types that all stages share: a block of samples, chosen cells, and predictions for them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl._native import posterior

Z90 = 1.6448536269514722  # standard deviations on each side of a 90% interval


class Block(NamedTuple):
    """Samples of shape (S, N, M) with NaN in their gaps, and their place in time."""

    values: Array
    times: Array | None  # the step at which each starts; None if each must be filled on its own
    joined: bool  # whether each goes on where the one before ended

    def without(self, cells: "Cells") -> "Block":
        values = self.values.copy()
        values[cells.index] = np.nan
        return self._replace(values=values)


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
        return cls(*(axis.astype(np.int32) for axis in np.nonzero(flags)))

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
