"""Stochastic EM: relearn the prior from a draw of the gaps, then draw them again.

Learning from the posterior mean would take the fills for facts, and shrink the variances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import dct

from aodl._imputer.scaling import observed_mean
from aodl._native import coding, posterior
from aodl._types import Array

# How samples relate: not at all, as a smooth or periodic sequence, or by a basis learned from them.
MODELS = ("separate", "ordered", "similar")
RANK = 8  # of the variances
FLOOR = 0.25  # added to every variance, as a share of their 30% quantile
GROUP = 96  # the most samples under one basis, which keeps the cost linear in their number
MAX_STEPS, TOL = 20, 0.2  # of a solve; each starts where the last ended
WHITE = {"separate": 0.5, "ordered": 0.5, "similar": 0.0}


@dataclass
class Prior:
    """Sample = centre + L Z R', where Z[s, p, q] has variance floor + sum_r a[s,r] b[p,r] c[q,r].

    With ``across``, s counts the atoms of one more basis, for each group of samples.
    """

    centre: Array
    left: Array
    right: Array
    factors: list[Array]
    floor: float = 0.0
    across: list[Array] = field(default_factory=list)

    @property
    def bases(self) -> tuple[Array, Array, list[Array]]:
        return self.left, self.right, self.across


def _first_fill(values: Array, gaps: Array) -> Array:
    overall = observed_mean(values, ~gaps, None)
    row, column = (
        np.nan_to_num(observed_mean(values, ~gaps, axes) - overall) for axes in ((0, 2), (0, 1))
    )
    cell = observed_mean(values, ~gaps, 0)
    guess = np.where(np.isnan(cell), overall + row + column, cell)
    return np.where(gaps, guess.astype(np.float32), values)


def _eigenvectors(scatter: Array) -> Array:
    return np.ascontiguousarray(np.linalg.eigh(scatter.astype(np.float64))[1], np.float32)


def _rescaled(factor: Array, up: Array, down: Array) -> Array:
    return np.clip(factor * np.sqrt(up / down), 1e-9, 1e15).astype(np.float32)


class Chain:
    """Draws gaps under a fixed prior, of which only each sample's own variances adapt.

    Every sample gets the same random signs, so none depends on its batch.
    """

    def __init__(self, draw: Array, gaps: Array, prior: Prior, threads: int) -> None:
        self.draw, self.gaps, self.prior, self.threads = draw, gaps, prior, threads
        self.age = 0

    def run(self, rounds: int, kept: int, tick: Callable[[], None]) -> tuple[Array, Array]:
        """The mean and standard deviation of the gaps, over the last ``kept`` rounds."""
        total, squares, spread = (np.zeros_like(self.draw) for _ in range(3))
        mean = None
        for remaining in range(rounds, 0, -1):
            coefficients = self._update()
            if remaining == kept:
                mean = self.draw.copy()
            self._solve(self.draw, None, coefficients, self._seeds())
            if mean is not None:
                self._solve(mean, spread, self._analyse(mean), None)
                total += mean
                squares += np.square(self.draw - mean)
            self.age += 1
            tick()
        # A few draws give a rough variance: steady it with the exact shape of the row's.
        row = squares.sum(2, keepdims=True) / np.maximum(spread.sum(2, keepdims=True), 1e-30)
        return total / kept, np.sqrt((squares + 2 * row * spread) / (3 * kept))

    def _analyse(self, samples: Array) -> Array:
        return posterior.analyse(samples - self.prior.centre, self.prior.bases, self.threads)

    def _solve(
        self, samples: Array, spread: Array | None, coefficients: Array, seeds: Array | None
    ) -> None:
        prior = self.prior.bases, self.prior.factors, self.prior.floor
        posterior.solve(
            samples, spread, self.gaps, coefficients, *prior, seeds, MAX_STEPS, TOL, self.threads
        )

    def _seeds(self) -> Array:
        return np.full(len(self.draw), self.age, np.uint64)

    def _update(self) -> Array:
        """Fit the prior to the draw, and return the draw's coefficients."""
        coefficients = self._analyse(self.draw)
        for _ in range(2):
            self._fit_factor(coefficients, 0)
        return coefficients

    def _fit_factor(self, coefficients: Array, axis: int) -> None:
        """One multiplicative step toward the likeliest variances."""
        factors = self.prior.factors
        sums = posterior.variance_sums(coefficients, factors, int(axis == 2), self.threads)
        if axis == 0:
            up, down = ((part * factors[1].T).sum(2) for part in sums)
        else:
            up, down = (np.einsum("srk,sr->kr", part, factors[0], order="C") for part in sums)
        factors[axis] = _rescaled(factors[axis], up, down)


class Learner(Chain):
    """A chain that relearns the whole prior in every round."""

    def __init__(
        self, draw: Array, gaps: Array, model: str, rng: np.random.Generator, threads: int
    ) -> None:
        factors = [rng.random((n, RANK), np.float32) + np.float32(0.1) for n in draw.shape]
        left, right = (np.eye(n, dtype=np.float32) for n in draw.shape[1:])
        super().__init__(draw, gaps, Prior(np.zeros_like(draw[0]), left, right, factors), threads)
        self.model, self.rng = model, rng

    @classmethod
    def start(cls, values: Array, gaps: Array, rng: np.random.Generator, threads: int) -> "Learner":
        noise = np.float32(0.05) * rng.standard_normal(values.shape, np.float32)
        return cls(_first_fill(values, gaps) + gaps * noise, gaps, MODELS[0], rng, threads)

    def branch(self, model: str) -> "Learner":
        """A chain of another model that starts from this draw."""
        chain = Learner(self.draw.copy(), self.gaps, model, self.rng, self.threads)
        chain._learn_bases(self.prior)
        return chain

    def reveal(self, values: Array, gaps: Array) -> None:
        """Go on with fewer gaps."""
        np.copyto(self.draw, values, where=~gaps)
        self.gaps = gaps

    def _seeds(self) -> Array:
        return self.rng.integers(2**63, size=len(self.draw), dtype=np.uint64)

    def _update(self) -> Array:
        prior = self.prior
        if self.age or self.model == "separate":
            self._learn_bases(prior if self.age else None)
        coefficients = self._analyse(self.draw)
        for _ in range(2 if self.age else 15):
            for axis in range(3):
                self._fit_factor(coefficients, axis)
        empty = self.gaps.all((1, 2))
        if not prior.across:
            prior.factors[0][empty] = prior.factors[0][~empty].mean(0)
        a, b, c = (factor[self.rng.integers(len(factor), size=2048)] for factor in prior.factors)
        prior.floor = FLOOR * float(np.quantile((a * b * c).sum(1), 0.3)) + 1e-10
        return coefficients

    def _learn_bases(self, guide: Prior | None) -> None:
        """The principal axes of the draw. ``guide`` evens out the strength of the other side's
        atoms, so that the strongest does not decide alone."""
        prior, seen = self.prior, ~self.gaps.all((1, 2))
        samples = self.draw if seen.all() else self.draw[seen]
        if self.model != "separate":
            groups = np.array_split(self.draw, math.ceil(len(self.draw) / GROUP))
            prior.across = [self._basis_across(group.reshape(len(group), -1)) for group in groups]
        elif len(samples) > 2:
            prior.centre = samples.mean(0)
        if guide is None or not WHITE[self.model]:
            prior.left, prior.right = (_eigenvectors(self._scatter(samples, k)) for k in (0, 1))
            return
        coefficients = posterior.analyse(samples, replace(guide, across=[]).bases, self.threads)
        a, b, c = (factor.astype(np.float64) for factor in guide.factors)
        a = a.mean(0)
        strengths = (c @ (a * b.mean(0)))[None, :], (b @ (a * c.mean(0)))[:, None]
        bases = []
        for side, basis in enumerate((guide.left, guide.right)):
            weight = (strengths[side] / strengths[side].max() + 1e-8) ** (-WHITE[self.model] / 2)
            scatter = self._scatter(coefficients * weight.astype(np.float32), side)
            bases.append(_eigenvectors(basis @ scatter @ basis.T))
        prior.left, prior.right = bases

    def _basis_across(self, group: Array) -> Array:
        if self.model == "similar":
            return _eigenvectors(group @ group.T)
        return dct(np.eye(len(group), dtype=np.float32), norm="ortho")

    def _scatter(self, samples: Array, side: int) -> Array:
        result = np.zeros((samples.shape[1 + side],) * 2)
        coding.scatter(samples, side, 1.0, result, self.threads)
        return result
