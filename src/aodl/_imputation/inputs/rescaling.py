"""Different quantities are put on one scale first: a table's sensors, or a stack's columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.scaling import ABSOLUTE, moments
from aodl._imputation.stored import check_saved_array

JUMP = 2.5  # from column to column, as a factor on the spread or in spreads, that time never makes


@dataclass(frozen=True)
class Rescaling:
    """The learners see (x - offset) / scale. Both have the shape (M,) or (N, 1)."""

    offset: Array
    scale: Array
    is_signed: Array  # false where a fill must be kept from falling below zero

    @classmethod
    def of_rows(cls, X: Array) -> Self:
        """From each row's least reading, in its standard deviations, so that no unit matters."""
        units, low = Units.learn(X), np.fmin.reduce(X, (0, 2)).astype(np.float64)
        varies = (units.reach > 0) & ~np.isnan(low)
        offset = np.where(varies, low, units.centre - units.scale)
        return cls(offset[:, None], units.scale[:, None], np.ones(X.shape[2], bool))

    @classmethod
    def of_columns(cls, X: Array) -> Self:
        """It changes nothing if the columns are times."""
        seen, M = ~np.isnan(X), X.shape[2]
        mean, spread = _sizes(X)
        if np.count_nonzero(seen) < 20 * M or _jump(mean, spread) <= JUMP:
            return cls.identity(M)
        # A row in large units that is read only at some hours makes jumps too, even if shuffled.
        if _jump(*_sizes(_shuffled(X, seen))) > _jump(mean, spread) / 2:
            return cls.identity(M)
        varies = _varies(mean, spread)
        scale = np.where(varies, spread, spread[varies].min())
        return cls(np.nan_to_num(mean), scale, np.fmin.reduce(X, (0, 1)) < 0)

    @classmethod
    def identity(cls, length: int) -> Self:
        return cls(np.zeros(length), np.ones(length), np.ones(length, bool))

    @property
    def is_by_row(self) -> bool:
        return self.offset.ndim == 2

    def forward(self, X: Array) -> Array:
        """Rows are rounded to float32, so the learners get the same bits in any unit."""
        if self.is_by_row:
            return ((X - self.offset) / self.scale).clip(-1e15, 1e15).astype(np.float32)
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
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        rescaling = cls(**state)
        form = (shape[0], 1) if rescaling.is_by_row else shape[1:]
        check_saved_array("offsets", rescaling.offset, form, np.float64)
        check_saved_array("scales", rescaling.scale, form, np.float64, positive=True)
        check_saved_array("signs of columns", rescaling.is_signed, shape[1:], np.bool_)
        return rescaling


def _shuffled(X: Array, seen: Array) -> Array:
    """Each row's readings change places. Its gaps stay."""
    rng, result = np.random.default_rng(0), X.copy()
    for row, at in zip(result.swapaxes(0, 1), seen.swapaxes(0, 1), strict=True):
        row[at] = rng.permutation(row[at])
    return result


def _sizes(X: Array) -> tuple[Array, Array]:
    """Each column's mean, and its readings' mean distance from that."""
    mean = moments(X).mean(0).ravel()
    return mean, moments(X, ABSOLUTE, mean).mean(0).ravel()


def _varies(mean: Array, spread: Array) -> Array:
    return spread > 1e-6 * np.abs(mean)


def _jump(mean: Array, spread: Array) -> float:
    """How much a column usually differs from the one before, in the terms of ``JUMP``."""
    varies = _varies(mean, spread)
    if varies.sum() < 2:
        return 1.0
    means, spreads = mean[varies], spread[varies]
    shifts = np.abs(np.diff(means)) / (spreads[1:] + spreads[:-1])
    factors = np.exp(np.abs(np.diff(np.log(spreads))))
    return float(np.median(np.maximum(shifts / 2, factors)))
