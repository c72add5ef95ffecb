"""A linear model of a cell's features, with a random intercept and slope for each row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from aodl._base.types import Array
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

_MAX_STEPS = 25

Loss = Callable[[Array], tuple[float, Array]]  # scores give a sum and its gradient


def ranges_of(features: Array) -> Array:
    if not features.size:
        return np.zeros((3, len(features)), np.float32)
    return np.array([features.min(1), features.mean(1), features.max(1)])


@dataclass(frozen=True)
class LinearScores:
    """score[k] = base[k, row] + slope[k, row] * f[0] + shared[k] . f, for centred features f."""

    ranges: Array  # the least, the mean and the greatest of each feature; none is extrapolated
    shared: Array
    base: Array
    slope: Array

    def __call__(self, features: Array, rows: Array) -> Array:
        low, mean, high = self.ranges[..., None]
        centred = np.maximum(features, low)
        np.minimum(centred, high, out=centred)
        centred -= mean
        return posterior.linear_scores(centred, rows, self.shared, self.base, self.slope)

    @classmethod
    def fit(
        cls,
        features: Array,
        rows: Array,
        counts: Array,
        start: Array,
        loss: Loss,
        penalties: tuple[float, float],
        ranges: Array,
    ) -> Self:
        """Minimise ``loss`` plus ridge ``penalties`` on the shared terms and on each row's own.

        ``counts`` says what each cell counts for, and ``base`` is shrunk toward
        ``start`` plus a constant. So a row with few cells follows the others.
        """
        (K, N), F = start.shape, len(features)
        start = start.astype(np.float32)
        if len(rows) == 0:
            return cls(ranges, np.zeros((K, F), np.float32), start, np.zeros_like(start))
        design = np.ones((F + 1, len(rows)), np.float32)
        np.subtract(features, ranges[1, :, None], out=design[:F])

        # The search runs in coordinates in which the loss is about equally curved in all ways.
        ridge = np.r_[np.full(F, penalties[0]), 0.3, np.full(2 * N, penalties[1])]
        gram = (counts * design) @ design.T / 10 + np.diag(ridge[: F + 1])
        whiten = np.linalg.inv(np.linalg.cholesky(gram + 1e-5 * np.diag(gram.diagonal())))
        curvature = np.hstack([np.bincount(rows, counts * x, N) for x in (1, design[0] ** 2)]) / 10
        stretch = (curvature + penalties[1]) ** -0.5
        shared, base, slope = np.s_[:, : F + 1], np.s_[:, F + 1 : F + 1 + N], np.s_[:, F + 1 + N :]

        def transformed(matrix: Array, basis: Array) -> Array:
            return np.concatenate([matrix[shared] @ basis, matrix[:, F + 1 :] * stretch], 1)

        def objective(point: Array) -> tuple[float, Array]:
            theta = transformed(point.reshape(K, -1), whiten)
            single = theta.astype(np.float32)
            terms = single[shared], start + single[base], single[slope]
            value, pull = loss(posterior.linear_scores(design, rows, *terms))
            shrinkage = ridge * theta
            gradient = posterior.linear_gradient(design, rows, pull, N) + shrinkage
            return value + np.vdot(shrinkage, theta) / 2, transformed(gradient, whiten.T).ravel()

        options = {"maxiter": _MAX_STEPS, "maxfun": 2 * _MAX_STEPS, "ftol": 2e-5}
        origin = np.zeros(K * len(ridge))
        best = minimize(objective, origin, jac=True, method="L-BFGS-B", options=options).x
        theta = transformed(best.reshape(K, -1), whiten).astype(np.float32)
        return cls(ranges, theta[:, :F], start + theta[:, F, None] + theta[base], theta[slope])

    @classmethod
    def mean(cls, parts: list[Self]) -> Self:
        """Of scores that share their ranges."""
        terms = zip(*((part.shared, part.base, part.slope) for part in parts), strict=True)
        return cls(parts[0].ranges, *(np.mean(term, 0) for term in terms))

    @classmethod
    def from_state(cls, state: dict[str, Any], count: int, features: int, rows: int) -> Self:
        scores = cls(**state)
        check_saved_array("ranges", scores.ranges, (3, features), np.float32)
        check_saved_array("shared terms", scores.shared, (count, features), np.float32)
        check_saved_array("bases", scores.base, (count, rows), np.float32)
        check_saved_array("slopes", scores.slope, (count, rows), np.float32)
        return scores
