"""A search for true non-negative atoms, which overlap and so lie far from any ready-made parts.

Such atoms share a large mean, and descent among atoms that are alike is slow and soon stuck. So the
search works on samples whose strong directions are turned down, where the atoms are well apart.
"""

from dataclasses import replace

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.decoding import decode_into
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import update
from aodl._learning.feed import LocalFeed
from aodl._planning.noise import default_alpha
from aodl._planning.nonnegative import parts

_TURNS = 24
_MOST_LINES = 4096
_CYCLE = 3  # iterations from one fresh start of the codes to the next
_NOISE = 0.5  # of the samples' RMS: alpha is set as for this much, to leave few, large entries


def is_possible(count: int, n_atoms: tuple[int, int]) -> bool:
    """Whether so many samples could tell the atoms apart."""
    return count >= max(*n_atoms, 16)


class Search:
    """Learns atoms from a block of samples, some iterations at a time."""

    def __init__(self, block: Array, threads: int, n_atoms: tuple[int, int], seed: int) -> None:
        self._gaps, self._threads, self._seed = np.isnan(block), threads, seed
        self._block = _completed(block / (np.nanmax(np.abs(block)) or 1.0), threads)
        lines = [_lines(self._block, side) for side in (0, 1)]
        self._evens, self._undo = zip(*map(_evening, lines), strict=True)
        self._feed = self._evened()
        alpha = default_alpha(_NOISE * self._feed.summary().rms, n_atoms)
        self._coder = Coder(
            "alpha", alpha, min(*block.shape[1:], *n_atoms), 1e-3, 1, nonnegative=True
        )
        rng = np.random.default_rng(seed)
        self.atoms = [_independent(*job, rng) for job in zip(lines, n_atoms, strict=True)]
        self.objective = np.inf

    def pair(self) -> Pair:
        return Pair.of(*(atoms.astype(self._block.dtype) for atoms in self.atoms))

    def run(self, iterations: int) -> None:
        pair = Pair.of(self._evened_atoms(0), self._evened_atoms(1))
        for n in range(iterations):
            for side in (0, 1):
                fresh = side == 0 and n % _CYCLE == 0
                if fresh and n and self._gaps.any():
                    self._refill(pair)
                coder = replace(self._coder, max_sweeps=2 if fresh else 1)
                report = self._feed.step(pair, coder, side, warm=not fresh)
                moved = update.descend(pair, report.sums, None, self._threads)
                self.atoms[side] = parts.usable(np.maximum(self._undo[side] @ moved, 0), self._seed)
                pair = pair.with_side(side, self._evened_atoms(side))
        self.objective = report.loss(self._coder)

    def _evened_atoms(self, side: int) -> Array:
        atoms = self._evens[side] @ self.atoms[side]
        return (atoms / np.linalg.norm(atoms, axis=0)).astype(self._block.dtype)

    def _evened(self) -> LocalFeed:
        left, right = (even.astype(self._block.dtype) for even in self._evens)
        return LocalFeed(Samples(left @ self._block @ right), self._threads)

    def _refill(self, pair: Pair) -> None:
        """Evening mixes the cells, so gaps cannot be left out, and are filled from the fit."""
        codes, fit = self._feed.codes(), np.empty_like(self._block)
        assert codes is not None
        decode_into(fit, codes, pair, self._threads)
        self._block[self._gaps] = (self._undo[0] @ fit @ self._undo[1])[self._gaps]
        self._feed = self._evened()


def _completed(block: Array, threads: int) -> Array:
    """With each sample's gaps filled by a low-rank fit of its own cells."""
    gaps, shape = np.isnan(block), block.shape[1:]
    if not gaps.any():
        return block
    cells = Pair.of(*(np.eye(n, dtype=block.dtype) for n in shape))
    alpha = default_alpha(0.03 * float(np.sqrt(np.nanmean(block**2))), shape)
    codes, _ = Coder("alpha", alpha, max(min(shape) // 4, 1), 1e-2, 20).run(block, cells, threads)
    fit = np.empty_like(block)
    decode_into(fit, codes, cells, threads)
    return np.where(gaps, fit, block)


def _lines(block: Array, side: int) -> Array:
    """The samples' columns (side 0) or rows, each of which is a sum of that side's atoms."""
    lines = (block if side else block.mT).reshape(-1, block.shape[1 + side])
    return lines[:: -(-len(lines) // _MOST_LINES) | 1].astype(np.float64)


def _evening(lines: Array) -> tuple[Array, Array]:
    """A matrix that goes halfway to whitening, and its inverse. All the way lifts the noise."""
    values, vectors = np.linalg.eigh(lines.T @ lines)
    shares = np.maximum(values, 0) / (values[-1] or 1.0)
    gains = (shares + max(shares[len(shares) // 4], 1e-6)) ** -0.25
    return vectors * gains @ vectors.T, vectors / gains @ vectors.T


def _independent(lines: Array, count: int, rng: np.random.Generator) -> Array:
    """Atoms whose weights in the whitened lines are most skewed, as sparse positive ones are."""
    lines = lines / np.sqrt(np.linalg.norm(lines, axis=1, keepdims=True) + 1e-30)
    values, vectors = np.linalg.eigh(lines.T @ lines / len(lines))
    size = min(count, len(values))
    scales = np.sqrt(np.maximum(values[-size:], 1e-12 * values[-1]) + 1e-300)
    white = lines @ (vectors[:, -size:] / scales)
    rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
    for _ in range(_TURNS):
        u, _, vt = np.linalg.svd(white.T @ np.square(np.maximum(white @ rotation, 0)))
        rotation = u @ vt
    atoms = parts.positive(vectors[:, -size:] * scales @ rotation)
    more = np.maximum(lines[rng.integers(len(lines), size=count - size)].T, 0)
    return parts.usable(np.hstack([atoms, more]), size)
