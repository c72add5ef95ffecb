"""Columns that are different quantities, not times, are put on one scale first."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.scaling import observed_mean
from aodl._imputation.stored import expect

JUMP = 2.5  # from column to column, as a factor on the spread or in spreads, that time never makes


@dataclass(frozen=True)
class Columns:
    """The models see (x - offset) / scale, which is x itself for columns that are times."""

    offset: Array
    scale: Array
    is_signed: Array  # false where a fill must be kept from falling below zero

    @classmethod
    def learn(cls, X: Array) -> Self:
        seen, M = ~np.isnan(X), X.shape[2]
        mean, spread = _sizes(X, seen, (0, 1))
        if seen.sum() < 20 * M or not _jump(mean, spread):
            return cls.times(M)
        # A row in large units that is read only at some hours makes jumps too, but only it has any.
        row_mean, row_spread = _sizes(X, seen, (0, 2))
        scores = (X - row_mean) / np.where(row_spread > 0, row_spread, 1)
        if not _jump(*_sizes(scores, seen, (0, 1))):
            return cls.times(M)
        mean, spread = mean.ravel(), spread.ravel()
        varies = _varies(mean, spread)
        scale = np.where(varies, spread, spread[varies].min())
        return cls(np.nan_to_num(mean), scale, np.fmin.reduce(X, (0, 1)) < 0)

    @classmethod
    def times(cls, length: int) -> Self:
        return cls(np.zeros(length), np.ones(length), np.ones(length, bool))

    def forward(self, X: Array) -> Array:
        if not self.offset.any() and (self.scale == 1).all():
            return X
        return ((X - self.offset) / self.scale).astype(X.dtype)

    def backward(self, mean: Array, std: Array) -> None:
        """In place."""
        mean *= self.scale
        mean += self.offset
        np.maximum(mean, 0, out=mean, where=~self.is_signed)
        std *= self.scale

    @classmethod
    def from_state(cls, state: dict[str, Any], length: int) -> Self:
        columns = cls(**state)
        expect("offsets of columns", columns.offset, (length,), np.float64)
        expect("scales of columns", columns.scale, (length,), np.float64, positive=True)
        expect("signs of columns", columns.is_signed, (length,), np.bool_)
        return columns


def _sizes(X: Array, seen: Array, axes: tuple[int, int]) -> tuple[Array, Array]:
    """Means, and mean distances from them."""
    mean = observed_mean(X, seen, axes)
    return mean, observed_mean(np.abs(X - mean.astype(X.dtype)), seen, axes)


def _varies(mean: Array, spread: Array) -> Array:
    return spread > 1e-6 * np.abs(mean)


def _jump(mean: Array, spread: Array) -> bool:
    """Whether most columns differ from the one before by more than times do."""
    varies = _varies(mean, spread)
    if varies.sum() < 2:
        return False
    means, spreads = mean[varies], spread[varies]
    shifts = np.abs(np.diff(means)) / (spreads[1:] + spreads[:-1])
    factors = np.exp(np.abs(np.diff(np.log(spreads))))
    return bool(np.median(np.maximum(shifts / 2, factors)) > JUMP)
