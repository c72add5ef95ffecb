"""Chosen cells of a stack, guesses at them, and a stack laid out as stretches of unbroken time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aodl._base.types import Array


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
