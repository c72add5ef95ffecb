"""Each row's own unit, offset and sign."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.learners.scaling import moments
from aodl._imputation.stored import check_saved_array

OUT_OF_RANGE = 10.0  # times a row's farthest reading in fit, beyond which the models do not apply


@dataclass(frozen=True)
class Units:
    """A standard score is (x - centre) / scale. All but ``typical`` have an entry for each row."""

    centre: Array
    scale: Array
    spread: Array  # the standard deviation about the mean sample
    reach: Array  # the largest standard score that fit saw; zero if the row never changed
    floor: Array  # zero where fit saw no negative reading, and otherwise minus infinity
    typical: Array  # the mean sample

    @classmethod
    def learn(cls, X: Array, threads: int = 1) -> Self:
        first = moments(X, threads=threads)
        counts = first.counts.sum(1)
        low, high = (end.reduce(end.reduce(X), 1).astype(np.float64) for end in (np.fmin, np.fmax))
        known, varies = counts > 0, high > low
        centre = _bridged(np.where(varies, first.mean(1).ravel(), low), known)
        typical = np.where(varies[:, None] & (first.counts > 0), first.mean(), centre[:, None])
        width = np.where(varies, high - low, 1.0)  # keeps the squares in range
        scale, spread = (
            width * np.sqrt(moments(X, 2, about, width[:, None], threads).mean(1).ravel())
            for about in (centre[:, None], typical)
        )
        # The more often a row gave one value, the surer it is to go on.
        doubt = np.where(centre != 0, np.abs(centre), 1.0) / np.maximum(counts, 1) ** 2.0
        scale = _bridged(np.where(varies, scale, doubt), known)
        # The mean of few samples lies nearer to them than to the next.
        spread = np.fmax(spread, scale / np.sqrt(np.maximum(counts / X.shape[2], 1)))
        reach = np.where(known, np.maximum(high - centre, centre - low) / scale, varies.any())
        is_signed = np.where(known, low < 0, (low < 0).any())
        return cls(centre, scale, spread, reach, np.where(is_signed, -np.inf, 0.0), typical)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(field[rows] for field in vars(self).values()))

    def scores(self, values: Array, rows: Array) -> Array:
        scores = values - self.centre[rows]
        scores /= self.scale[rows]
        return scores.astype(np.float32)

    def out_of_range(self, X: Array) -> Array:
        """For each sample and row, whether it is far beyond all that fit saw."""
        limit = OUT_OF_RANGE * self.reach * self.scale
        low, high = (end.reduce(X, 2) - self.centre for end in (np.fmin, np.fmax))
        return (low < -limit) | (high > limit)

    def drifted(self, X: Array, limit: float) -> Array:
        """For each sample and row, whether it has left the range of the fit while others stay.

        Out there it would mislead the other rows. It has if most of its readings lie more than
        ``limit`` times as far from its centre as any did in fit.
        """
        far = np.abs(X - self.centre[:, None]) / self.scale[:, None] > limit * self.reach[:, None]
        counts = np.sum(~np.isnan(X), 2) * (self.reach > 0)
        has_left = (2 * far.sum(2) > counts) & (counts > 0)
        are_few = 2 * has_left.sum(1) <= np.count_nonzero(counts, 1)
        return has_left & are_few[:, None]

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        units = cls(**state)
        check_saved_array("centre", units.centre, shape[:1], np.float64)
        check_saved_array("scale", units.scale, shape[:1], np.float64, positive=True)
        check_saved_array("spread", units.spread, shape[:1], np.float64, positive=True)
        check_saved_array("reach", units.reach, shape[:1], np.float64)
        check_saved_array("typical", units.typical, shape, np.float64)
        if units.floor.shape != shape[:1] or not np.isin(units.floor, (0, -np.inf)).all():
            raise ValueError("the signs do not fit the rows")
        return units


def mean_sample(X: Array, centre: Array) -> Array:
    """A cell that no sample shows gets its row's centre."""
    mean = moments(X).mean()
    return np.where(np.isnan(mean), centre[:, None], mean)


def _bridged(values: Array, known: Array) -> Array:
    """Rows of which nothing is known take after their neighbours."""
    rows = np.arange(len(values))
    return np.where(known, values, np.interp(rows, rows[known], values[known]))
