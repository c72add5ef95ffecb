"""Regression kriging along time (Hengl et al. 2007): a trend, plus its interpolated residuals.

The residuals' variogram is a nugget plus exponentials of fixed ranges, from one step to thousands.
So a fill joins the readings beside it, and a long outage still keeps the level of its season.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls

from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction, as_samples, in_parts, segments
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

RANGES = 1.5 * 3.0 ** np.arange(8)  # in steps
DECAYS = np.exp(-1 / RANGES).astype(np.float32)
LEVELS = 12  # of the trend, at which the residuals have a size of their own
_PRIOR_COUNT = 20  # readings that the row's overall size counts for, at each level
_LEAST_SIZE = 0.02  # as a share of its overall variance


def lags_up_to(longest: int) -> Array:
    return np.unique(np.round(1.6 ** np.arange(20)).clip(1, max(longest, 1))).astype(int)


def fit_sills(lags: Array, variograms: Array, weights: Array) -> Array:
    """By row, the nugget and the variance of each exponential, by non-negative least squares."""
    designs = np.c_[np.ones(len(lags)), 1 - np.exp(-lags[:, None] / RANGES)] * weights[..., None]
    longest = np.where(weights > 0, lags, 1).max(1)
    designs[..., 2:] *= RANGES[1:] <= 2 * longest[:, None, None]
    problems = zip(designs, variograms * weights, strict=True)
    return np.array([nnls(*problem, maxiter=1000)[0] for problem in problems])


@dataclass(frozen=True)
class Kriging:
    """Of residuals divided by their size at the trend's level: sunlight's is 0 at night."""

    ends: Array  # the least and the greatest value of each row's trend
    sizes: Array  # at even levels between them
    sills: Array
    bias: Array  # the scaled residuals' mean: a trend that has seen the peaks makes it negative

    @classmethod
    def fit(cls, block: Block, trend: Array, threads: int) -> Self:
        """The block is in standard scores."""

        def fit_rows(rows: slice) -> "Kriging":
            return cls._fit(block._replace(values=block.values[:, rows]), trend[:, rows])

        parts = in_parts(fit_rows, trend.shape[1], trend.size, threads)
        ends, sizes, sills, bias = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(np.hstack(ends), np.vstack(sizes), np.vstack(sills), np.hstack(bias))

    @classmethod
    def _fit(cls, block: Block, trend: Array) -> Self:
        residuals, rows = block.values - trend, trend.shape[1]
        ends = np.array([trend.min((0, 2)), trend.max((0, 2))])
        seen = ~np.isnan(residuals)
        slots = np.rint(_place(trend, ends)).astype(int) + LEVELS * np.arange(rows)[:, None]
        squares, counts = (
            np.bincount(slots[seen], part, rows * LEVELS).reshape(rows, -1)
            for part in (np.square(residuals[seen]), None)
        )
        overall = ((squares.sum(1) + 1e-6) / (counts.sum(1) + 1e-6))[:, None]
        variances = (squares + _PRIOR_COUNT * overall) / (counts + _PRIOR_COUNT)
        sizes = np.sqrt(variances + _LEAST_SIZE * overall).astype(np.float32)
        residuals /= _size(trend, ends, sizes)
        bias = np.nansum(residuals, (0, 2), np.float64) / np.maximum(counts.sum(1), 1)
        return cls(ends, sizes, _sills(segments(residuals, block.joined)), bias.astype(np.float32))

    def __call__(self, block: Block, trend: Array, cells: Cells, threads: int) -> Prediction:
        mean, std = np.empty((2, *trend.shape), np.float32)

        def predict_rows(rows: slice) -> None:
            own, M = trend[:, rows], trend.shape[2]
            size = _size(own, self.ends[:, rows], self.sizes[rows])
            residuals = (block.values[:, rows] - own) / size - self.bias[rows, None]
            residuals = segments(residuals, block.joined)
            residuals, variance = np.ascontiguousarray(residuals), np.zeros(residuals.shape, "f")
            posterior.krige(residuals, variance, self.sills[rows], DECAYS, 1)
            mean[:, rows] = own + size * as_samples(residuals, M)
            std[:, rows] = size * as_samples(np.sqrt(variance), M)

        in_parts(predict_rows, trend.shape[1], trend.size, threads)
        at = np.ravel_multi_index(cells.index, trend.shape)
        return Prediction(mean.take(at), std.take(at))

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        kriging = cls(**{"bias": np.zeros(rows, np.float32)} | state)
        check_saved_array("bias of residuals", kriging.bias, (rows,), np.float32)
        check_saved_array("ends of the trend", kriging.ends, (2, rows), np.float32)
        check_saved_array(
            "sizes of residuals", kriging.sizes, (rows, LEVELS), np.float32, positive=True
        )
        check_saved_array(
            "sills", kriging.sills, (rows, len(RANGES) + 1), np.float32, positive=True
        )
        return kriging


def _place(trend: Array, ends: Array) -> Array:
    low, high = ends[..., None]
    return ((trend - low) * ((LEVELS - 1) / (np.abs(high - low) + 1e-6))).clip(0, LEVELS - 1)


def _size(trend: Array, ends: Array, sizes: Array) -> Array:
    place = _place(trend, ends)
    level = np.floor(place)
    slots = level.astype(np.int32) + LEVELS * np.arange(len(sizes), dtype=np.int32)[:, None]
    return sizes.take(slots) + (place - level) * np.diff(sizes, append=sizes[:, -1:]).take(slots)


def _sills(residuals: Array) -> Array:
    """Each row's, fitted to its empirical variogram in relative terms (Cressie 1985)."""
    lags = lags_up_to(residuals.shape[2] // 3)
    squares, counts = posterior.variogram(residuals, lags, 1)
    variogram = squares / np.maximum(2 * counts, 1)
    weights = (counts / lags) ** 0.25 / (variogram + 1e-6)
    sills = fit_sills(lags, variogram, weights)
    sills[:, -1] += np.maximum(1 - sills.sum(1), 0)  # what no lag shows is slower than all
    return (sills + 1e-6).astype(np.float32)
