"""Circular rows, such as a wind direction, are filled as cosine and sine (Mardia and Jupp 2000)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Z90, Prediction
from aodl._imputation.stored import check_saved_array

_LEAST_VALUES, _LEAST_WRAPS = 8, 3  # of a row that looks like an angle


@dataclass(frozen=True)
class Angles:
    """A circular row is replaced by its cosine, and its sine is added after the last row."""

    rows: Array
    periods: Array
    starts: Array  # of the range of their fills: zero, or minus half a period

    @classmethod
    def learn(cls, X: Array, periods: dict[int, float]) -> Self:
        rows = np.array(sorted(periods), np.int32)
        sizes = np.array([periods[row] for row in rows], np.float64)
        return cls(rows, sizes, -0.5 * sizes * (X[:, rows] < 0).any((0, 2)))

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))

    def sources(self, count: int) -> Array:
        """For each row after ``forward``, the one of ``count`` that it came from."""
        return np.r_[:count, self.rows]

    def forward(self, X: Array) -> Array:
        if not len(self.rows):
            return X
        turns = X[:, self.rows] / self.periods[:, None]
        # Rounded, or a right angle's cosine would be 1e-16 in one unit and 0 in another.
        cosine, sine = (np.round(f(2 * np.pi * turns), 6) for f in (np.cos, np.sin))
        result = np.concatenate([X, sine], 1, dtype=X.dtype)
        result[:, self.rows] = cosine
        return result

    def backward(self, mean: Array, std: Array) -> Prediction:
        """Of stacks, which are overwritten."""
        count, which = mean.shape[1] - len(self.rows), np.arange(len(self.rows))[:, None]
        cosine, sine = (
            Prediction(mean[:, at], std[:, at]) for at in (self.rows, count + which.T[0])
        )
        mean[:, self.rows], std[:, self.rows] = self.combine(cosine, sine, which)
        return Prediction(mean[:, :count], std[:, :count])

    def combine(self, cosine: Prediction, sine: Prediction, which: Array | int) -> Prediction:
        """The mean direction, and a deviation from the spread across it, for angles ``which``."""
        angle, length = np.arctan2(sine.mean, cosine.mean), np.hypot(sine.mean, cosine.mean)
        across = np.hypot(cosine.std * np.sin(angle), sine.std * np.cos(angle))
        # No 90% interval needs more than nine tenths of the circle.
        std = np.minimum(across / (length + 1e-12), 0.9 * np.pi / Z90)
        unit = self.periods[which] / (2 * np.pi)
        return Prediction(self.wrap(angle * unit, which), std * unit)

    def wrap(self, values: Array, which: Array | int) -> Array:
        return (values - self.starts[which]) % self.periods[which] + self.starts[which]

    def shortest(self, differences: Array, rows: Array) -> Array:
        """Differences in these rows, the short way round where a row is circular."""
        periods = np.zeros(max(rows.max(initial=0), self.rows.max(initial=0)) + 1)
        periods[self.rows] = self.periods
        period = periods[rows]
        return differences - period * np.round(differences / np.where(period, period, np.inf))

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        angles = cls(**state)
        shape = (len(np.unique(angles.rows)),)
        check_saved_array("circular rows", angles.rows, shape, np.int32, below=rows)
        check_saved_array("periods", angles.periods, shape, np.float64, positive=True)
        check_saved_array("starts of angles", angles.starts, shape, np.float64)
        return angles


def suspected_angles(X: Array) -> dict[int, float]:
    """Rows that span a circle in degrees or radians, and leap all of it more often than half."""
    low, high = (end.reduce(X, (0, 2)).astype(np.float64) for end in (np.fmin, np.fmax))
    found = {}
    for period in (360, 6.283185):
        is_placed = (np.abs(low) < 0.1 * period) | (np.abs(low + high) < 0.1 * period)
        spans = (high - low > 0.9 * period) & (high - low < 1.001 * period)
        for row in np.flatnonzero(is_placed & spans).tolist():
            readings = X[:, row][~np.isnan(X[:, row])]
            steps = np.abs(np.diff(readings)) / period
            wraps, halves = np.sum(steps > 0.8), np.sum(np.abs(steps - 0.5) < 0.1)
            if wraps >= halves + _LEAST_WRAPS and len(np.unique(readings)) >= _LEAST_VALUES:
                found[row] = period
    return found
