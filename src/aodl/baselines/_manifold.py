"""SeDiL's objective, and Riemannian conjugate gradients over all codes and unit-norm atoms."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from aodl._base.types import Array
from aodl.baselines._sums import residual

Point: TypeAlias = list[Array]  # L, R and the stack of Z; also a direction

_SLACK = 1e-4  # keeps the barrier finite for repeated atoms
_ARMIJO = 1e-4
_AVERAGING = 0.3  # the weight of past values in the nonmonotone line search of Zhang and Hager


@dataclass(frozen=True)
class Objective:
    """mean_s(|X_s - L Z_s R'|^2 + alpha g(Z_s)^q / q) + kappa (r(L) + r(R)), where
    g = sum log(1 + mu z^2) and r(D) = -sum_{i != j} log(1 - (d_i'd_j)^2)."""

    X: Array  # NaN is a gap
    alpha: float
    mu: float
    q: float
    kappa: float

    def penalty(self, point: Point) -> float:
        sparsity = self.alpha * np.mean(self._g(point[2]) ** self.q) / self.q
        barrier = -sum(np.log1p(-(_cosines(atoms) ** 2)).sum() for atoms in point[:2])
        return float(sparsity + self.kappa * barrier)

    def value(self, point: Point) -> float:
        L, R, Z = point
        rest = residual(self.X, L, Z, R)
        return float(np.square(rest).sum(dtype=np.float64)) / len(Z) + self.penalty(point)

    def gradient(self, point: Point) -> Point:
        """The gradient along the unit spheres."""
        L, R, Z = point
        rest = residual(self.X, L, Z, R) * (-2 / len(Z))
        by_right, by_left = rest @ R, L.T @ rest
        penalty_slope = self._weights(Z) * Z / (1 + self.mu * Z * Z)
        slopes = [np.tensordot(by_right, Z, ((0, 2),) * 2), np.tensordot(by_left, Z, ((0, 1),) * 2)]
        for slope, atoms in zip(slopes, (L, R), strict=True):
            c = _cosines(atoms)
            slope += 4 * self.kappa * (1 - _SLACK) * atoms @ (c / (1 - c * c))
        return _tangent(point, [*slopes, by_left @ R + penalty_slope])

    def curvature(self, point: Point) -> Point:
        """A rough diagonal of the Hessian. Atoms' energies span many orders of magnitude, and
        without this metric the busiest one would set the step for all."""
        Z = point[2]
        energies = (np.square(Z).sum(axes) * (2 / len(Z)) for axes in ((0, 2), (0, 1)))
        codes = 2 / len(Z) + self._weights(Z) / (1 + self.mu * Z * Z)
        return [*(energy + 8 * self.kappa + 1e-3 for energy in energies), codes]

    def _g(self, Z: Array) -> Array:
        return np.log1p(self.mu * Z * Z).sum((1, 2), np.float64)

    def _weights(self, Z: Array) -> Array:
        outer = np.ones(1) if self.q == 1 else self._g(Z) ** (self.q - 1)
        return (2 * self.alpha * self.mu / len(Z) * outer).astype(Z.dtype)[:, None, None]


def descend(objective: Objective, point: Point, steps: int) -> Point:
    """At most this many steps, with beta = max(0, min(Hestenes-Stiefel, Dai-Yuan))."""
    metric = objective.curvature(point)
    reference, weight, length = objective.value(point), 1.0, 1.0
    gradient = objective.gradient(point)
    direction = [-g / m for g, m in zip(gradient, metric, strict=True)]
    for _ in range(steps):
        slope = _dot(gradient, direction)
        if slope >= 0:
            break
        for _ in range(30):
            trial = _retract(point, direction, length)
            value = objective.value(trial)
            if value <= reference + _ARMIJO * length * slope:
                break
            length /= 2
        else:
            break
        weight = _AVERAGING * weight + 1
        reference += (value - reference) / weight
        point, previous, gradient = trial, _tangent(trial, gradient), objective.gradient(trial)
        direction = _tangent(point, direction)
        change = [g - p for g, p in zip(gradient, previous, strict=True)]
        scaled = [g / m for g, m in zip(gradient, metric, strict=True)]
        curvature, beta = _dot(direction, change), 0.0
        if curvature > 0:
            beta = max(0.0, min(_dot(scaled, change), _dot(scaled, gradient)) / curvature)
        # The next step starts at the length that would have been best for this one.
        length *= min(-slope / curvature, 4.0) if curvature > 0 else 4.0
        direction = [beta * d - s for d, s in zip(direction, scaled, strict=True)]
    return point


def _cosines(atoms: Array) -> Array:
    cosines = (1 - _SLACK) * (atoms.T @ atoms)
    np.fill_diagonal(cosines, 0)
    return cosines


def _dot(a: Point, b: Point) -> float:
    return sum(float(np.vdot(x, y)) for x, y in zip(a, b, strict=True))


def _tangent(point: Point, vector: Point) -> Point:
    sides = zip(point[:2], vector[:2], strict=True)
    return [*(v - atoms * (atoms * v).sum(axis=0) for atoms, v in sides), vector[2]]


def _retract(point: Point, direction: Point, length: float) -> Point:
    *sides, Z = (x + length * d for x, d in zip(point, direction, strict=True))
    return [*(atoms / np.linalg.norm(atoms, axis=0) for atoms in sides), Z]
