"""The scatter matrix of the samples along one axis, and its leading eigenvectors.

For L it is sum X X', and for R sum X'X. On a long axis with few atoms it is never formed: a
randomised range finder (Halko, Martinsson and Tropp, SIAM Review, 2011) needs only products with
the samples, so time and memory are linear in the length of the axis.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._learning.feed import Feed, Precision
from aodl._learning.mean import cell_sums, fill_gaps_in_place, mean_sample
from aodl._native import learning

_OVERSAMPLING = 16
_POWER_ITERATIONS = 3
_PANEL_CELLS = 1 << 16  # of a tall matrix, that stay in the cache while they are factorised
_WIDTH = 3  # of the Gaussian that weighs shifted samples, in steps along the axis


def is_sketched(length: int, count: int) -> bool:
    """Whether an axis is so long, beside its number of atoms, that the range finder is quicker."""
    return length > max(8 * (count + _OVERSAMPLING), 300)


def exact_unit(rms: float) -> float:
    """A power of two near ``rms``. Dividing by it rounds nothing."""
    return float(2.0 ** np.frexp(rms)[1])


class Scatter:
    """A scatter matrix that is held whole."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self.diagonal = matrix, matrix.diagonal()

    def __len__(self) -> int:
        return len(self.diagonal)

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """Eigenvalues in falling order, and their eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self._matrix)
        return np.abs(values[::-1]), vectors[:, ::-1]

    def unexplained(self, count: int) -> Array:
        """Each row's energy outside the first ``count`` eigenvectors."""
        values, vectors = self.principal
        return self.diagonal - np.square(vectors[:, :count]) @ values[:count]

    def smoothed(self) -> "Scatter":
        """As if each sample had also been seen shifted by a few steps, as suits an axis of time."""
        n, weights = len(self), _shift_weights()
        mirrored = np.pad(self._matrix, len(weights) // 2, mode="symmetric")
        smoothed = self._matrix.copy()
        for i, weight in enumerate(weights):
            smoothed += weight * mirrored[i : i + n, i : i + n]
        return Scatter(smoothed)


class Sketch(Scatter):
    """The diagonal and the leading eigenvectors of a scatter matrix, from its products."""

    def __init__(self, times: Callable[[Array], Array], diagonal: Array, vectors: Array) -> None:
        for _ in range(_POWER_ITERATIONS):
            values, vectors = _tall_svd(times(vectors))
        self.diagonal, self.principal = diagonal, (values, vectors)

    def smoothed(self) -> Scatter:
        """Shifts would take a product each, so they are left out."""
        return self


def scatters(
    feed: Feed, n_atoms: tuple[int, int], seed: int, dtype: Precision = None
) -> list[Scatter]:
    """For L and for R, with at least as many eigenvectors as atoms, or else all of them.

    The samples are rounded to ``dtype`` and scaled to about unit RMS. Gaps take the mean sample.
    """
    summary = feed.summary()
    mean = mean_sample(feed.total(cell_sums, dtype)) if summary.observed < summary.cells else None
    reading = exact_unit(summary.rms), mean, dtype

    def along(side: int, length: int, count: int) -> Scatter:
        if not is_sketched(length, count):
            return Scatter(feed.total(_scatter, side, *reading))
        return Sketch(
            lambda vectors: feed.total(_times_scatter, vectors, side, *reading),
            feed.total(_diagonal, side, *reading),
            np.random.default_rng(seed).standard_normal((length, count + _OVERSAMPLING)),
        )

    return [along(side, feed.samples.shape[1 + side], n_atoms[side]) for side in (0, 1)]


def _tall_svd(matrix: Array) -> tuple[Array, Array]:
    """Singular values, and left vectors in place of the matrix, from a QR factorisation of each
    panel of rows (Demmel, Grigori, Hoemmen and Langou, SIAM J. Sci. Comput., 2012)."""
    rows, width = matrix.shape
    count = max(rows // max(_PANEL_CELLS // width, 8 * width), 1)
    views = np.array_split(matrix, count)
    panels = [np.linalg.qr(view) for view in views]
    inner, values, _ = np.linalg.svd(np.vstack([r for _, r in panels]), full_matrices=False)
    for view, (q, _), part in zip(views, panels, np.split(inner, count), strict=True):
        view[:] = q @ part
    return values, matrix


def _shift_weights() -> Array:
    weights = np.exp(-0.5 * (np.arange(-8, 9) / _WIDTH) ** 2)
    return weights / weights.sum()


def _filled(block: Array, mean: Array | None, dtype: Precision) -> Array:
    """In float64, since squares in float32 would lose all but the largest directions."""
    block = np.asarray(block, dtype).astype(np.float64, copy=mean is not None)
    if mean is not None:
        fill_gaps_in_place(block, mean)
    return block


def _lines(block: Array, side: int, unit: float, mean: Array | None, dtype: Precision) -> Array:
    """The samples' columns (side 0) or rows, as the rows of one matrix."""
    block = _filled(block, mean, dtype) / unit
    return (block if side else block.mT).reshape(-1, block.shape[1 + side])


def _scatter(
    block: Array, threads: int, side: int, unit: float, mean: Array | None, dtype: Precision
) -> Array:
    out = np.zeros((block.shape[side + 1],) * 2)
    learning.scatter(_filled(block, mean, dtype), side, 1 / unit, out, threads)
    return out


def _times_scatter(block: Array, threads: int, vectors: Array, *reading: Any) -> Array:
    lines = _lines(block, *reading)
    return lines.T @ (lines @ vectors)


def _diagonal(block: Array, threads: int, *reading: Any) -> Array:
    lines = _lines(block, *reading)
    return np.einsum("li,li->i", lines, lines)
