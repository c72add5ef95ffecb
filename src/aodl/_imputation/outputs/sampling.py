"""Multiple imputation (Rubin 1987): plausible fills, drawn through a Gaussian copula.

A cell's draws have its fill as their mean. They are normal, or beta between two limits. Beside one
limit they are gamma or, if readings have reached it, a normal censored there (Tobin 1958). Within a
gap they are as correlated along time as the errors on held-out cells were.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import nnls
from scipy.special import betaincinv, gammaincinv, ndtr

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.learners.kriging import RANGES, lags_up_to
from aodl._imputation.model import Model
from aodl._imputation.outputs.accuracy import HeldOutErrors
from aodl._imputation.outputs.options import FillConstraints
from aodl._imputation.stored import check_saved_array

PRIOR_GAPS = 10  # that all rows' errors count for in the covariances of one
_LARGEST = 2.0  # standardised errors are winsorised here, or a few would decide the correlations
_FAR = 30.0  # standard deviations from a limit, at which it has no effect
_BEYOND = 0.5  # of the range of a row's readings and fills, by which a draw may pass them
_UNKNOWN = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class ErrorProcess:
    """Errors over their deviations, as white noise plus an AR(1) process for each of ``RANGES``."""

    sills: Array  # their variances, by row
    extremes: Array  # each row's least and greatest reading; infinite where unknown

    @classmethod
    def fit(cls, errors: HeldOutErrors, readings: Array) -> Self:
        rows = readings.shape[1]
        scores = (errors.error / np.maximum(errors.std, 1e-300)).clip(-_LARGEST, _LARGEST)
        keys = errors.gap * (2 * np.int64(errors.step.max(initial=0)) + 1) + errors.step
        lags = np.r_[0, lags_up_to(errors.span.max(initial=1) // 2)]
        sums, pairs, gaps = np.zeros((3, rows, len(lags)))
        for k, lag in enumerate(lags):
            later = np.searchsorted(keys, keys + lag).clip(max=len(keys) - 1)
            at = np.flatnonzero((keys[later] == keys + lag) & (errors.gap[later] == errors.gap))
            sums[:, k] = np.bincount(errors.row[at], scores[at] * scores[later[at]], rows)
            pairs[:, k] = np.bincount(errors.row[at], minlength=rows)
            firsts = at[np.diff(errors.gap[at], prepend=-1) > 0]
            gaps[:, k] = np.bincount(errors.row[firsts], minlength=rows)
        common = sums.sum(0) / np.maximum(pairs.sum(0), 1)
        covariance = (gaps * sums / np.maximum(pairs, 1) + PRIOR_GAPS * common) / (
            gaps + PRIOR_GAPS
        )
        weights = np.sqrt(gaps.sum(0).clip(max=100))
        design = _correlations(lags) * weights[:, None]
        sills = np.array([nnls(design, row * weights, maxiter=1000)[0] for row in covariance])
        sills[~sills.any(1), 1] = 1  # nothing could be hidden
        # The variance does count the largest errors: it is they that make up a total of rain.
        unit = (np.bincount(errors.row, errors.std, rows) + 1e-300)[errors.row]
        found, foretold = (
            np.bincount(errors.row, np.square(part / unit), rows)
            for part in (errors.error, errors.std)
        )
        sills *= np.maximum(found / (foretold + 1e-300) / sills.sum(1), 1)[:, None]
        extremes = np.array([end.reduce(readings, (0, 2)) for end in (np.fmin, np.fmax)], float)
        return cls(sills, np.where(np.isnan(extremes), _UNKNOWN, extremes))

    def size(self, rows: Array) -> Array:
        """The errors' root mean square, in deviations. Heavy tails put it above 1."""
        return np.sqrt(self.sills.sum(1))[rows]

    def latent(self, linearity: Array) -> Self:
        """The process of normal scores that gives these correlations to the draws (NORTA).

        A skewed law turns a correlation r into about a r + (1 - a) r**2, where a is the row's
        ``linearity``. See Cario and Nelson (1997).
        """
        sills, design = self.sills.copy(), _correlations(np.r_[0, lags_up_to(int(RANGES[-1]))])
        for row in np.flatnonzero(linearity < 0.99):
            wanted, a = design @ sills[row] / sills[row].sum(), linearity[row]
            needed = (np.sqrt(a * a + 4 * (1 - a) * wanted) - a) / (2 * (1 - a))
            sills[row] = nnls(design, needed, maxiter=1000)[0]
        return replace(self, sills=sills)

    def draw(self, rows: Array, is_first: Array, rng: np.random.Generator) -> Array:
        """Standard normals for the cells of whole gaps, in order. ``is_first`` starts a gap."""
        shares = np.sqrt(self.sills / self.sills.sum(1, keepdims=True))
        noise = shares[rows, 0] * rng.standard_normal(len(rows))
        for k in np.flatnonzero(shares[:, 1:].any(0)):
            decay = np.exp(-1 / RANGES[k]) * ~is_first
            news = np.sqrt(1 - decay**2) * rng.standard_normal(len(rows))
            recursion = np.array([np.ones(len(rows)), -np.roll(decay, -1)])
            noise += shares[rows, k + 1] * solve_banded((1, 0), recursion, news)
        return noise

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        check_saved_array("sills of errors", state["sills"], (rows, len(RANGES) + 1), np.float64)
        if state["sills"].min() < 0 or not state["sills"].any(1).all():
            raise ValueError("the variances of the errors are out of range")
        extremes = state.get("extremes", _UNKNOWN.repeat(rows, 1))
        check_saved_array("extremes", np.arctan(extremes), (2, rows), np.float64)
        return cls(state["sills"], extremes)


def draw(
    count: int,
    readings: Array,
    fill: Prediction,
    joined: bool,
    model: Model,
    errors: ErrorProcess,
    rules: FillConstraints,
    rng: np.random.Generator,
) -> Array:
    """So many stacks like the fill, with draws in the gaps that it filled."""
    cells = Cells.of(np.isnan(readings) & ~np.isnan(fill.mean))
    cells = cells[np.argsort(cells.row, kind="stable")]
    segment, rows, time = cells.in_segments(readings.shape[2], joined)
    changes = np.diff([segment, rows, time - np.arange(len(time))], prepend=-1)
    is_first = np.asarray(changes.any(0))
    clean = np.where(model.screen(readings, joined), np.nan, readings)
    ends = np.array(model.limits.of(clean, joined))[:, cells.sample, rows]
    low, high = ends.clip(rules.low[rows], rules.high[rows])
    mean, std = fill.mean[cells.index].astype(np.float64), fill.std[cells.index] * errors.size(rows)
    least, most = errors.extremes[:, rows]
    is_reached = np.where(mean - low < high - mean, least == low, most == high)
    # A deviation that is large beside the room to a limit would give rare but huge draws.
    known = np.where(np.isnan(readings), fill.mean, clean)
    least = np.fmin(least, np.fmin.reduce(known, (0, 2))[rows])
    most = np.fmax(most, np.fmax.reduce(known, (0, 2))[rows])
    least, most = least - _BEYOND * (most - least), most + _BEYOND * (most - least)

    def law(noise: Array) -> Array:
        return _quantiles(noise, mean, std, low, high, is_reached).clip(least, most)

    errors = errors.latent(_linearity(law, rows, readings.shape[1]))
    angles, which = model.angles, np.arange(len(model.angles.rows))[:, None]
    draws = np.repeat(fill.mean[None], count, 0)
    for result in draws if len(cells) else ():
        values = fill.mean.copy()
        values[cells.index] = law(errors.draw(rows, is_first, rng))
        values[:, angles.rows] = angles.wrap(values[:, angles.rows], which)
        model.constrain(values, clean, joined)
        result[cells.index] = values[cells.index].clip(low, high)
    return draws


def _correlations(lags: Array) -> Array:
    """At each lag, of white noise and of each AR(1) process."""
    return np.column_stack([lags == 0, np.exp(-lags[:, None] / RANGES)])


def _linearity(law: Callable[[Array], Array], rows: Array, count: int) -> Array:
    """By row, the share of the draws' variance that is linear in their normal scores."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    values = np.array([law(np.full(len(rows), node)) for node in nodes])
    weights /= weights.sum()
    values -= weights @ values
    values /= np.abs(values).max(initial=0) + 1e-300  # keeps the squares in range
    linear, whole = (weights * nodes @ values) ** 2, weights @ values**2
    return (np.bincount(rows, linear, count) + 1e-300) / (np.bincount(rows, whole, count) + 1e-300)


def _quantiles(
    noise: Array, mean: Array, std: Array, low: Array, high: Array, is_reached: Array
) -> Array:
    """The values at these normal scores of laws with this mean and deviation, within the limits."""
    values, levels = mean + std * noise, ndtr(noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        below, above = (mean - low) / std, (high - mean) / std
    is_beside = (np.minimum(below, above) < _FAR) & (np.maximum(below, above) >= _FAR)
    for law, at in ((_gamma, is_beside & ~is_reached), (_censored, is_beside & is_reached)):
        sign, limit = np.where(below < above, 1, -1)[at], np.where(below < above, low, high)[at]
        room = np.minimum(below, above)[at].clip(1e-3)
        values[at] = limit + (mean[at] - limit) * law(sign * noise[at], room)
    at = (np.maximum(below, above) < _FAR) & (low < high)
    width = high[at] - low[at]
    share = ((mean[at] - low[at]) / width).clip(1e-6, 1 - 1e-6)
    count = np.maximum(below[at] * above[at] - 1, 0.01)
    values[at] = low[at] + width * betaincinv(count * share, count * (1 - share), levels[at])
    return values.clip(low, high)


def _gamma(noise: Array, room: Array) -> Array:
    """At these normal scores, a gamma law with mean 1 and deviation 1 / ``room``."""
    return gammaincinv(room**2, ndtr(noise)) / room**2


def _censored(noise: Array, room: Array) -> Array:
    """Likewise, a normal law whose negative values become zero."""
    shifts = np.linspace(-5, _FAR, 701)
    positive, density = ndtr(shifts), np.exp(-(shifts**2) / 2) / np.sqrt(2 * np.pi)
    means = shifts * positive + density
    rooms = means / np.sqrt(shifts * means + positive - means**2)
    return np.maximum(np.interp(room, rooms, shifts) + noise, 0) / np.interp(room, rooms, means)
