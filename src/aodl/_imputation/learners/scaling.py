"""The map from users' values to numbers near 1, on which one prior suits every row and column."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.stored import expect

LEVEL = 4.0  # the largest mean left to a row or column, in mean absolute deviations
BAND = 3.0  # the factor by which its size may still differ from the typical one
_RUN = 1 << 14  # cells at a time, which bounds the float64 copy


def observed_mean(values: Array, seen: Array, axis: int | tuple[int, ...] | None) -> Array:
    """In float64, with dimensions kept; NaN where nothing is seen."""
    total = values.sum(axis, np.float64, keepdims=True, where=seen)
    with np.errstate(invalid="ignore"):
        return total / seen.sum(axis, keepdims=True)


def _unevenness(values: Array, seen: Array, axes: tuple[int, int]) -> float:
    size = observed_mean(np.abs(values), seen, axes)
    return float(np.log(size[size > 0]).std()) if (size > 0).any() else 0.0


def _tame(values: Array, seen: Array, axes: tuple[int, int], power: float) -> tuple[Array, Array]:
    """An offset and a scale for each row or column.

    Levels and sizes are cut back, not removed: samples tend to vary in proportion to their mean,
    and large rows say more than small ones.
    """
    mean = observed_mean(values, seen, axes)
    reach = LEVEL * observed_mean(np.abs(values - mean.astype(values.dtype)), seen, axes)
    offset = mean - np.clip(mean, -reach, reach)
    offset[np.isnan(offset)] = np.nanmedian(offset)
    size = observed_mean(np.abs(values - offset.astype(values.dtype)), seen, axes)
    typical = np.median(size[size > 0]) if (size > 0).any() else 1.0
    size = np.where(size > 0, size / typical, 1.0)
    return offset, typical * np.clip(size**power, size / BAND, size * BAND)


@dataclass(frozen=True)
class Scaling:
    """y = (x - offset) / scale for each cell of a sample, after a square root in some rows."""

    root: Array  # a column of flags
    offset: Array
    scale: Array

    @classmethod
    def learn(cls, X: Array, root: Array) -> Self:
        seen = ~np.isnan(X)
        values = np.sqrt(X, out=X.copy(), where=root)
        peak = float(np.nanmax(np.abs(values))) or 1.0
        values /= peak
        offset, scale = np.zeros((1, *X.shape[1:])), np.full((1, *X.shape[1:]), peak)
        rows, columns = (0, 2), (0, 1)
        for axes in sorted((rows, columns), key=lambda axes: -_unevenness(values, seen, axes)):
            # Noise tends to grow as the root of a row's size.
            shift, size = _tame(values, seen, axes, 0.5 if axes == rows else 0.0)
            values -= shift.astype(values.dtype)
            values /= size.astype(values.dtype)
            offset += scale * shift
            scale *= size
        return cls(root, offset[0], scale[0])

    @classmethod
    def by_row(cls, centre: Array, scale: Array, columns: int) -> Self:
        root = np.zeros((len(centre), 1), bool)
        return cls(root, *(part[:, None].repeat(columns, 1) for part in (centre, scale)))

    def of(self, block: Block) -> Block:
        return block._replace(values=self.forward(block.values))

    def forward(self, X: Array, dtype: type = np.float32) -> Array:
        """Gaps stay NaN."""
        result: Array = np.empty(X.shape, dtype)
        step = max(_RUN // self.scale.size, 1)
        for first in range(0, len(X), step):
            values = X[first : first + step].astype(np.float64)
            if self.root.any():
                np.maximum(values, 0, out=values, where=self.root)
                np.sqrt(values, out=values, where=self.root)
            values -= self.offset
            values /= self.scale
            result[first : first + step] = values
        return result

    def backward(self, scaled: Prediction, cells: Cells) -> Prediction:
        """The mean and standard deviation of x in these cells, given those of a normal y."""
        scale = self.scale[cells.row, cells.column]
        mean, std = scaled.mean * scale + self.offset[cells.row, cells.column], scaled.std * scale
        at = np.flatnonzero(self.root[cells.row, 0])
        root, spread = np.maximum(mean[at], 0), std[at]
        mean[at], std[at] = root**2 + spread**2, spread * np.sqrt(4 * root**2 + 2 * spread**2)
        return Prediction(mean, std)

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        scaling = cls(**state)
        expect("root", scaling.root, (shape[0], 1), np.bool_)
        expect("offset", scaling.offset, shape, np.float64)
        expect("scale", scaling.scale, shape, np.float64, positive=True)
        return scaling
