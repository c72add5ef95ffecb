"""Stochastic EM (Celeux and Diebolt 1985): relearn the prior from a draw of the gaps, and redraw.

Learning from the posterior mean would take the fills for facts, and shrink the variances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from aodl._base.types import Array
from aodl._imputation.cells import Prediction, in_parts
from aodl._imputation.learners.scaling import moments
from aodl._native import posterior

RANK = 8  # of the variances
COVER = 10.0  # see StochasticEM._set_floor
GROUP = 96  # the most samples under one basis, which keeps the cost linear in their number
MAX_STEPS, TOL = 40, 0.05  # of a solve
_PROBES = 2048  # variances from which a quantile is taken


class Variant(NamedTuple):
    """How samples relate."""

    across: Callable[[Array], Array] | None  # the basis across a group of flattened samples
    floor: float  # added to every variance, as a share of their 30% quantile
    whiten: bool  # see StochasticEM.learn_sides


def _eigenvectors(scatter: Array) -> Array:
    return np.ascontiguousarray(
        np.linalg.eigh(scatter.astype(np.float64, copy=False))[1], np.float32
    )


def _cosines(group: Array) -> Array:
    return dct(np.eye(len(group), dtype=np.float32), norm="ortho")


# Three learned bases overfit more than two, so the last variant is held back more.
VARIANTS = {
    "separate": Variant(None, 0.2, True),
    "ordered": Variant(_cosines, 0.2, True),
    "similar": Variant(lambda group: _eigenvectors(group @ group.T), 0.5, False),
}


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
    heat: float = 1.0  # the variance of a draw, as a share of the posterior's
    across: list[Array] = field(default_factory=list)

    @property
    def bases(self) -> tuple[Array, Array, list[Array]]:
        return self.left, self.right, self.across


def first_fill(values: Array, gaps: Array, rng: np.random.Generator) -> Array:
    """The mean sample in the gaps, with a little noise."""
    first = moments(values)
    overall, cell = first.mean(None), first.mean()
    row, column = (np.nan_to_num(first.mean(axis) - overall) for axis in (1, 0))
    mean = np.nan_to_num(np.where(np.isnan(cell), overall + row + column, cell)).astype(np.float32)
    at, draw = np.flatnonzero(gaps), values.copy()
    noise = np.float32(0.05) * rng.standard_normal(len(at), np.float32)
    draw.ravel()[at] = mean.take(at % mean.size) + noise
    return draw


class Sampler:
    """Draws gaps under a fixed prior, of which only each sample's own variances adapt.

    Every sample gets the same random signs, so none depends on its batch.
    """

    draw_tol = TOL

    def __init__(self, draw: Array, gaps: Array, prior: Prior, threads: int) -> None:
        self.draw, self.gaps, self.prior, self.threads = draw, gaps, prior, threads
        self.age = 0

    def advance(self, rounds: int, tick: Callable[[], None]) -> None:
        for _ in range(rounds):
            self._solve(None, self._update(), self._seeds())
            self.age += 1
            tick()

    def run(self, rounds: int, kept: int, tick: Callable[[], None]) -> Prediction:
        """The mean and standard deviation of each gap, over the last ``kept`` rounds."""
        at, columns = np.flatnonzero(self.gaps), self.gaps.shape[2]
        self.advance(rounds - kept, tick)
        total, squares, spread = np.zeros((3, len(at)), np.float32)
        mean = self.draw.take(at)
        for _ in range(kept):
            self.advance(1, tick)
            drawn = self.draw.take(at)
            mean, spread = self._settle(at, mean)
            self.draw.ravel()[at] = drawn
            total += mean
            squares += np.square(drawn - mean)
        # A few draws give a rough variance: steady it with the exact shape of the row's.
        row = at // columns
        ratio = np.bincount(row, squares) / np.maximum(np.bincount(row, spread), 1e-30)
        return Prediction(total / kept, np.sqrt((squares + 2 * ratio[row] * spread) / (3 * kept)))

    def _settle(self, at: Array, start: Array) -> tuple[Array, Array]:
        """Move the gaps from ``start`` to their mean. Also their variances, given all else."""
        self.draw.ravel()[at] = start
        coefficients = self._analyse(self.draw)
        self._solve(coefficients, coefficients, None)  # they are read before they are overwritten
        return self.draw.take(at), coefficients.take(at)

    def _analyse(self, samples: Array) -> Array:
        return posterior.analyse(samples, self.prior.centre, self.prior.bases, self.threads)

    def _solve(self, spread: Array | None, coefficients: Array, seeds: Array | None) -> None:
        a, b, c = self.prior.factors
        prior = self.prior.bases, (a * self.prior.heat, b, c), self.prior.floor * self.prior.heat
        stop = MAX_STEPS, TOL if seeds is None else self.draw_tol
        posterior.solve_two_way(
            self.draw, spread, self.gaps, coefficients, *prior, seeds, *stop, self.threads
        )

    def _seeds(self) -> Array:
        return np.full(len(self.draw), self.age, np.uint64)

    def _update(self) -> Array:
        """Fit the prior to the draw, and return the draw's coefficients."""
        coefficients = self._analyse(self.draw)
        if self.age:  # the start is no draw, and has too little variance
            self._fit_variances(coefficients, (0, 0), self.prior.floor * self.prior.heat)
        return coefficients

    def _fit_variances(self, coefficients: Array, axes: tuple[int, ...], floor: float) -> None:
        """One multiplicative step toward the likeliest variances, for each axis in turn."""
        given = coefficients, self.prior.factors, floor, axes
        self.prior.factors = posterior.fit_variances(*given, self.threads)


class StochasticEM(Sampler):
    """A chain that relearns the whole prior in every round."""

    draw_tol = 3 * TOL  # each draw goes on from the last, so none has to be exact

    def __init__(
        self, draw: Array, gaps: Array, variant: Variant, rng: np.random.Generator, threads: int
    ) -> None:
        factors = [rng.random((n, RANK), np.float32) + np.float32(0.1) for n in draw.shape]
        left, right = (np.eye(n, dtype=np.float32) for n in draw.shape[1:])
        super().__init__(draw, gaps, Prior(np.zeros_like(draw[0]), left, right, factors), threads)
        self.variant, self.rng = variant, rng

    def reveal(self, values: Array, gaps: Array) -> None:
        """Go on with fewer gaps."""
        back = np.flatnonzero(self.gaps & ~gaps)
        self.draw.ravel()[back] = values.take(back)
        self.gaps = gaps

    def _seeds(self) -> Array:
        return self.rng.integers(2**63, size=len(self.draw), dtype=np.uint64)

    def _update(self) -> Array:
        prior = self.prior
        if self.variant.across:
            prior.across = self._across(self.variant.across)
        elif len(self.draw) > 2:
            prior.centre = self.draw.mean(0)
        if self.age:
            self.learn_sides(prior)
        coefficients = self._analyse(self.draw)
        self._fit_variances(coefficients, (0, 1, 2) * (2 if self.age else 15), 0.0)
        self._set_floor()
        return coefficients

    def _across(self, basis_of: Callable[[Array], Array]) -> list[Array]:
        S = len(self.draw)
        groups = np.array_split(self.draw.reshape(S, -1), math.ceil(S / GROUP))
        parts = in_parts(
            lambda part: list(map(basis_of, groups[part])),
            len(groups),
            self.draw.size,
            self.threads,
        )
        return [basis for part in parts for basis in part]

    def _set_floor(self) -> None:
        """A basis of n atoms that is learned from few vectors sorts their noise into strong and
        weak atoms. The floor covers that up, with a noise level in which that basis has no say."""
        prior, cells = self.prior, self.draw.size
        a, b, c = (f.take(self.rng.integers(len(f), size=_PROBES), 0) for f in prior.factors)
        means = [factor.mean(0) for factor in prior.factors[1:]]
        variances = [np.einsum("kr,kr->k", a * b, c), (a * c) @ means[0], (a * b) @ means[1]]
        whole, *noises = np.sort(variances)[:, int(0.3 * _PROBES)].tolist()
        prior.floor = self.variant.floor * whole + 1e-10
        # Draws carry the floor into the next estimate of the variances, which would then grow
        # without end if most is missing. So they are drawn with that much less variance.
        excess = self.variant.floor * np.count_nonzero(self.gaps) / cells
        for atoms, noise in zip(self.draw.shape[1:], noises, strict=True):
            ratio = atoms**2 / cells  # of atoms to vectors
            share = COVER * ratio**2 / (1 + 2 * ratio)
            prior.floor += share * noise
            excess += share
        prior.heat = 1 / (1 + float(excess))

    def learn_sides(self, guide: Prior | None) -> None:
        """L and R become the principal axes of the draw.

        Whitening divides out half the strength that ``guide`` gives the other side's atoms, on a
        log scale, so that the strongest of them does not decide alone.
        """
        prior, seen = self.prior, ~self.gaps.all((1, 2))
        samples = self.draw if seen.all() else self.draw[seen]
        if guide is None or not self.variant.whiten:
            rows, columns = (np.ones(n, np.float32) for n in samples.shape[1:])
            scatters = posterior.scatters(samples, rows, columns, self.threads)
            prior.left, prior.right = map(_eigenvectors, scatters)
            return
        coefficients = posterior.analyse(samples, None, (guide.left, guide.right, []), self.threads)
        a, b, c = (factor.astype(np.float64) for factor in guide.factors)
        a = a.mean(0)
        strengths = b @ (a * c.mean(0)), c @ (a * b.mean(0))
        rows, columns = ((x / x.max() + 1e-8).astype(np.float32) ** -0.5 for x in strengths)
        left, right = posterior.scatters(coefficients, rows, columns, self.threads)
        prior.left = guide.left @ _eigenvectors(left)
        prior.right = guide.right @ _eigenvectors(right)
