"""A search for true non-negative atoms, which overlap and so lie far from any ready-made parts.

Such atoms share a large mean, and descent among coherent atoms is slow and soon stuck. So the
search begins with independent component analysis (the fixed-point iteration of Hyvarinen, IEEE
Transactions on Neural Networks, 1999), learns on partly whitened samples, where the atoms are well
apart, and keeps the best of a few random restarts.
"""

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.decoding import decode_into
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import loop
from aodl._learning.feed import LocalFeed
from aodl._planning import initialisation
from aodl._planning.noise import complete, default_alpha
from aodl._planning.scatter import Scatter, scatters
from aodl._planning.validation import Validation

_ICA_ITERATIONS = 24
_MOST_LINES = 4096
_NOISE = 0.5  # of the samples' RMS: alpha is set as for this much, to leave few, large entries
_PROBE, _TRY, _FINAL = 3, 5, 10  # rounds of a first look, of each restart, and of the best
_RESTARTS = 3
_PROBED_CELLS, _SEARCHED_CELLS = 1 << 16, 1 << 18


def is_possible(count: int, n_atoms: tuple[int, int]) -> bool:
    """Whether so many samples could tell the atoms apart."""
    return count >= max(*n_atoms, 16)


def is_promising(validation: Validation, starts: list[Pair], seed: int) -> bool:
    """Whether a short search gives better small codes of held-out samples than these do."""
    train, test, n_atoms = validation.train.samples.block(), validation.test, starts[0].n_atoms
    if not is_possible(len(train) + len(test), n_atoms):
        return False
    count = max(_PROBED_CELLS // train[0].size, 2 * max(n_atoms))
    probe = _Search(train[:count], validation.threads, n_atoms, seed)
    probe.run(_PROBE)
    budget = max(sum(n_atoms) // 2, 2)
    small = Coder("max_nnz", budget, budget // 2, 5e-3, 2, nonnegative=True)
    found, *plain = (
        small.run(test.block(), pair, validation.threads)[1].sum()
        for pair in (probe.pair(), *starts)
    )
    return bool(found < min(plain))


def search(block: Array, threads: int, n_atoms: tuple[int, int], seed: int) -> Pair:
    """The best of a few restarts, since one can end with an atom that stands for two true ones."""
    count = int(np.clip(_SEARCHED_CELLS // block.size, 1, _RESTARTS))
    tries = [_Search(block, threads, n_atoms, seed + number) for number in range(count)]
    best = min(tries, key=lambda each: each.run(_TRY))
    best.run(_FINAL)
    return best.pair()


class _Search:
    """Learns in whitened coordinates, where each update is projected onto non-negative atoms."""

    def __init__(self, block: Array, threads: int, n_atoms: tuple[int, int], seed: int) -> None:
        self._gaps, self._threads, self._rng = np.isnan(block), threads, np.random.default_rng(seed)
        self._block = complete(block / (np.nanmax(np.abs(block)) or 1.0))
        sides = scatters(LocalFeed(Samples(self._block), threads), n_atoms, seed)
        self._whiten, self._colour = zip(*map(_half_whitening, sides), strict=True)
        self._feed = self._whitened()
        rms = np.sqrt(self._feed.summary().energy.sum() / block.size)
        alpha, rank = default_alpha(_NOISE * rms, n_atoms), min(*block.shape[1:], *n_atoms)
        self._coder = Coder("alpha", alpha, rank, 1e-3, 1, nonnegative=True)
        self._atoms = [
            _skewed(_lines(self._block, side), sides[side], n_atoms[side], self._rng)
            for side in (0, 1)
        ]
        self._best = np.inf, tuple(self._atoms)

    def pair(self) -> Pair:
        """The atoms of the best round. Projections and refills can raise the objective."""
        return Pair.of(*(atoms.astype(self._block.dtype) for atoms in self._best[1]))

    def run(self, rounds: int) -> float:
        """The least objective after so many more rounds. Each starts the codes afresh."""
        # No over-relaxation: the projection would cut the overshoot off on one side only.
        plan = loop.Plan(self._coder, 3, 0, relax=1.0, sweeps=(2, 1, 1), project=self._project)
        for _ in range(rounds):
            start = Pair.of(self._whitened_atoms(0), self._whitened_atoms(1))
            end = loop.last(self._feed, plan, start)
            if end.losses[-1] < self._best[0]:
                self._best = end.losses[-1], tuple(self._atoms)
            if self._gaps.any():
                self._refill(end.pair)
        return self._best[0]

    def _project(self, side: int, whitened: Array) -> Array:
        atoms = np.maximum(self._colour[side] @ whitened, 0)
        self._atoms[side] = initialisation.usable(atoms, self._rng, nonnegative=True)
        return self._whitened_atoms(side)

    def _whitened_atoms(self, side: int) -> Array:
        return unit_columns(self._whiten[side] @ self._atoms[side]).astype(self._block.dtype)

    def _whitened(self) -> LocalFeed:
        left, right = (matrix.astype(self._block.dtype) for matrix in self._whiten)
        return LocalFeed(Samples(left @ self._block @ right.T), self._threads)

    def _refill(self, pair: Pair) -> None:
        """Whitening mixes the cells, so gaps cannot be left out, and are filled from the fit."""
        codes, fit = self._feed.codes(), np.empty(self._feed.samples.shape, self._block.dtype)
        assert codes is not None
        decode_into(fit, codes, pair, self._threads)
        self._block[self._gaps] = (self._colour[0] @ fit @ self._colour[1].T)[self._gaps]
        self._feed = self._whitened()


def _lines(block: Array, side: int) -> Array:
    """The samples' columns (side 0) or rows, each of which is a sum of that side's atoms."""
    lines = (block if side else block.mT).reshape(-1, block.shape[1 + side])
    return lines[:: -(-len(lines) // _MOST_LINES) | 1].astype(np.float64)


def _half_whitening(scatter: Scatter) -> tuple[Array, Array]:
    """A matrix that goes halfway to whitening, and its inverse. All the way lifts the noise."""
    values, vectors = scatter.principal
    shares = values / (values[0] or 1.0)
    gains = (shares + max(shares[-1 - len(shares) // 4], 1e-6)) ** -0.25
    return (vectors * gains).T, vectors / gains


def _skewed(lines: Array, scatter: Scatter, count: int, rng: np.random.Generator) -> Array:
    """Atoms whose weights in the whitened lines are most skewed, as sparse positive ones are."""
    basis = scatter.principal[1]
    inner = lines @ basis / np.sqrt(np.linalg.norm(lines, axis=1, keepdims=True) + 1e-30)
    values, vectors = np.linalg.eigh(inner.T @ inner / len(lines))
    size = min(count, len(values))
    scales = np.sqrt(np.maximum(values[-size:], 1e-12 * values[-1]) + 1e-300)
    white = inner @ (vectors[:, -size:] / scales)
    rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
    for _ in range(_ICA_ITERATIONS):
        u, _, vt = np.linalg.svd(white.T @ np.square(np.maximum(white @ rotation, 0)))
        rotation = u @ vt
    atoms = initialisation.larger_halves(basis @ (vectors[:, -size:] * scales @ rotation))
    more = np.maximum(lines[rng.integers(len(lines), size=count - size)].T, 0)
    return initialisation.usable(np.hstack([atoms, more]), rng, nonnegative=True)
