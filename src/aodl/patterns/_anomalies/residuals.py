"""Test statistics of residuals: each is about 1 for a usual line (a row, or a column).

With z a line's standardised residuals and C their correlation, a fault along d is best found by
the matched filter |d' C^-1 z| / sqrt(d' C^-1 d). Here d is each single cell (a spike), or a shift
of the whole line (a gain, an outage or an offset). The Mahalanobis norm takes any other fault.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl.patterns._anomalies.moments import mean, median, principal_axes, ratio

_CELL_PRIOR = 40  # samples' worth of belief that a cell's variance is its row's times its column's
_LINE_PRIOR = 10  # the same, that a line's shifts vary as all lines' do
_SHRINKAGE = 0.2  # of the correlation matrix, toward the identity
_LEAST_SHIFT = 0.5  # near the median of a Gaussian's; rare counts have a median near 0
_ROW_LIMIT = 4  # times its usual variance, beyond which a row must not sway an estimate
_GAP_STEPS = 10
_LEAST_GAIN = 0.01


def winsorised(departures: Array) -> Array:
    """Standardised samples, with each row scaled down that departs far more than the others."""
    own = mean(departures**2, 2)
    typical = median(np.where(np.isnan(departures).all(2), np.nan, own).T)[:, None]
    limit = _ROW_LIMIT * np.maximum(typical, 1)
    return departures * np.sqrt(ratio(np.minimum(own, limit), own))[..., None]


def trimmed(residuals: Array, variance: Array | float) -> Array:
    """Without the rows that are far beyond their usual ``variance``."""
    is_far = mean(residuals**2, 2)[..., None] > _ROW_LIMIT * variance
    return np.where(is_far, np.nan, residuals)


def cell_deviations(residuals: Array, least_variance: Array, *, robust: bool) -> Array:
    """The standard deviation of each cell, shrunk toward a two-way model."""
    squares = residuals**2
    rows = mean(squares, (0, 2))[:, None]
    if robust:  # a sensor may be out for many samples
        rows = median(np.where(np.isnan(squares).all(2), np.nan, mean(squares, 2)))[:, None]
        squares = trimmed(residuals, np.maximum(rows, least_variance.mean(1, keepdims=True))) ** 2
    two_way = rows * mean(ratio(squares, rows), (0, 1))
    count = np.sum(~np.isnan(squares), 0)
    variance = (np.nansum(squares, 0) + _CELL_PRIOR * two_way) / (count + _CELL_PRIOR)
    return np.sqrt(np.maximum(variance, least_variance))


@dataclass(frozen=True)
class LineTests:
    """For lines along the last axis. C^-1 = I / _SHRINKAGE + axes diag(gains) axes'."""

    axes: Array
    gains: Array

    @classmethod
    def fit(cls, z: Array) -> Self:
        lines = np.nan_to_num(z).reshape(-1, z.shape[2])
        energies, axes = principal_axes(lines)
        variances = energies / max(np.count_nonzero(~np.isnan(z)) / z.shape[2], 1)
        return cls(axes, 1 / ((1 - _SHRINKAGE) * variances + _SHRINKAGE) - 1 / _SHRINKAGE)

    def __call__(self, z: Array, shift: Array) -> tuple[Array, Array]:
        """The spike statistic of each cell, and each line's spike, norm and ``shift`` statistic."""
        seen = ~np.isnan(z)
        white, shift = self._solve(np.nan_to_num(z), seen), np.where(seen, shift, 0)
        spikes = np.abs(white) / np.sqrt(1 / _SHRINKAGE + self.axes**2 @ self.gains)
        norms = np.sqrt(np.abs(ratio(np.nansum(z * white, 2), seen.sum(2))))
        size = np.sqrt(np.abs(np.sum(shift * self._solve(shift, seen), 2)))
        statistics = spikes.max(2), norms, np.abs(ratio(np.sum(shift * white, 2), size))
        return np.where(seen, spikes, np.nan), np.where(seen.any(2), statistics, np.nan)

    def _solve(self, lines: Array, seen: Array) -> Array:
        """C^-1 lines, over the observed cells. A gap left at 0 would look like a jump, so gradient
        steps take it toward its conditional mean."""
        white, gappy = self._precision(lines), ~seen.all(2) & seen.any(2)
        part, gaps, slope = lines[gappy], ~seen[gappy], white[gappy]
        for _ in range(_GAP_STEPS if len(part) else 0):
            part -= 1.5 * _SHRINKAGE * gaps * slope
            slope = self._precision(part)
        white[gappy] = slope
        return white * seen

    def _precision(self, lines: Array) -> Array:
        return lines / _SHRINKAGE + (lines @ self.axes * self.gains) @ self.axes.T


def shift_spreads(shifts: Array) -> Array:
    """How widely each line shifts in the usual samples, as a share of what is typical of all."""
    own, pooled = (np.maximum(median(s), _LEAST_SHIFT) ** 2 for s in (shifts, shifts.ravel()))
    count = np.sum(~np.isnan(shifts), 0)
    return np.sqrt((count * own / pooled + _LINE_PRIOR) / (count + _LINE_PRIOR))


def shape_statistics(values: Array, centre: Array, has_gain: Array) -> list[Array]:
    """How far each sample's mean row and mean column are from usual, once its level is taken off.

    The level is a gain on the rows that have one. Without this, quiet samples look the most usual.
    """
    reference = np.where(np.isnan(values - centre) | ~has_gain, 0, centre)
    energy = np.sum(reference**2, (1, 2))
    gain = np.where(energy > 0, ratio(np.nansum(values * reference, (1, 2)), energy), 1)
    departures = (
        values / np.where(has_gain, np.maximum(gain, _LEAST_GAIN)[:, None, None], 1) - centre
    )
    departures = winsorised(departures)
    seen = ~np.isnan(departures)
    # A mean of few cells is noisy, so each counts by its number.
    return [
        np.sqrt(ratio(np.sum(mean(departures, axis) ** 2 * seen.sum(axis), 1), seen.sum((1, 2))))
        for axis in (1, 2)
    ]
