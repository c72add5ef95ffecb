"""The map from users' values to numbers near 1, on which one prior suits every row and column."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

LEVEL = 4.0  # the largest mean left to a row or column, in mean absolute deviations
BAND = 3.0  # the factor by which its size may still differ from the typical one
ABSOLUTE = 0  # in place of a power, for the mean of |y|


class Moments(NamedTuple):
    """Sums over the readings at each place of a sample, and their numbers."""

    sums: Array
    counts: Array

    def mean(self, axis: int | tuple[int, ...] | None = ()) -> Array:
        """Over samples and these axes of a sample, which are kept; NaN where nothing is read."""
        with np.errstate(invalid="ignore"):
            return self.sums.sum(axis, keepdims=True) / self.counts.sum(axis, keepdims=True)


def moments(
    X: Array, power: int = 1, offset: Any = 0.0, scale: Any = 1.0, threads: int = 1
) -> Moments:
    """Of (X - offset) / scale, where both broadcast to a sample."""
    zeros = np.zeros(X.shape[1:])
    scaling = Scaling(np.zeros((len(zeros), 1), bool), zeros + offset, zeros + scale)
    return scaling.moments(X, power, threads)


def _unevenness(sizes: Array) -> float:
    return float(np.log(sizes[sizes > 0]).std()) if (sizes > 0).any() else 0.0


@dataclass(frozen=True)
class Scaling:
    """y = (x - offset) / scale for each cell of a sample, after a square root in some rows."""

    root: Array  # a column of flags
    offset: Array
    scale: Array

    @classmethod
    def learn(cls, X: Array, root: Array, threads: int = 1) -> Self:
        """Rows and columns are evened out in turn, first those whose sizes differ more."""
        offset, scale = np.zeros(X.shape[1:]), np.ones(X.shape[1:])
        sizes = cls(root, offset, scale).moments(X, ABSOLUTE, threads)
        scaling = cls(root, offset, scale * (sizes.mean(None).item() or 1.0))
        for axis in sorted((1, 0), key=lambda axis: -_unevenness(sizes.mean(axis))):
            scaling = scaling._evened(X, axis, threads)
        return scaling

    def _evened(self, X: Array, axis: int, threads: int) -> Self:
        """With one more offset and scale for each row (``axis`` 1) or column (0).

        Levels and sizes are cut back, not removed: samples tend to vary in proportion to their
        mean, and large rows say more than small ones.
        """

        def distance_from(level: Array) -> Array:
            moved = replace(self, offset=self.offset + self.scale * np.nan_to_num(level))
            distance = moved.moments(X, ABSOLUTE, threads).mean(axis)
            return distance * (distance > 1e-12 * np.abs(level))  # less is rounding

        mean = self.moments(X, 1, threads).mean(axis)
        reach = LEVEL * distance_from(mean)
        shift = mean - np.clip(mean, -reach, reach)
        shift[np.isnan(shift)] = np.nanmedian(shift)
        size = distance_from(shift)
        typical = np.median(size[size > 0]) if (size > 0).any() else 1.0
        size = np.where(size > 0, size / typical, 1.0)
        # Noise tends to grow as the root of a row's size.
        size = typical * np.clip(np.sqrt(size) if axis else 1, size / BAND, size * BAND)
        return type(self)(self.root, self.offset + self.scale * shift, self.scale * size)

    @classmethod
    def by_row(cls, centre: Array, scale: Array, columns: int) -> Self:
        root = np.zeros((len(centre), 1), bool)
        return cls(root, *(part[:, None].repeat(columns, 1) for part in (centre, scale)))

    def of(self, block: Block, threads: int) -> Block:
        return block._replace(values=self.forward(block.values, threads))

    def forward(self, X: Array, threads: int = 1) -> Array:
        """In float32. Gaps stay NaN."""
        return posterior.standardise(np.ascontiguousarray(X), self._arrays, threads)

    def moments(self, X: Array, power: int, threads: int) -> Moments:
        """Of y to a power up to 3."""
        return Moments(*posterior.moments(np.ascontiguousarray(X), self._arrays, power, threads))

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.root, self.offset, self.scale

    def backward(self, scaled: Prediction, cells: Cells) -> Prediction:
        """The mean and standard deviation of x in these cells, given those of a normal y."""
        place = cells.row * np.intp(self.scale.shape[1]) + cells.column
        scale = self.scale.take(place)
        mean, std = scaled.mean * scale + self.offset.take(place), scaled.std * scale
        at = np.flatnonzero(self.root.any() and self.root.take(cells.row))
        root, spread = np.maximum(mean[at], 0), std[at]
        mean[at], std[at] = root**2 + spread**2, spread * np.sqrt(4 * root**2 + 2 * spread**2)
        return Prediction(mean, std)

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        scaling = cls(**state)
        check_saved_array("root", scaling.root, (shape[0], 1), np.bool_)
        check_saved_array("offset", scaling.offset, shape, np.float64)
        check_saved_array("scale", scaling.scale, shape, np.float64, positive=True)
        return scaling
