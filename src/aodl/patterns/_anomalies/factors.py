"""Probabilistic PCA of whole samples, which predicts each row from the other rows.

    X_s = centre + scale * (sum_k f_sk V_k + noise),    f_sk ~ N(0, 1)

Few samples give noisy loadings V_k. But in two-way atoms each loading is sparse and the noise is
not, so they are denoised there by an empirical Wiener filter. The atoms are those of the
higher-order SVD, which is also ``AODL``'s "tucker" start.

``ColumnModel`` then does the same to each column of the residuals.

M. E. Tipping and C. M. Bishop (1999). Probabilistic principal component analysis. Journal of the
Royal Statistical Society B 61.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # loads ndimage on first use, which keeps `import aodl` light

from aodl._base.types import Array
from aodl.patterns._anomalies.moments import mean, principal_axes, ratio

_GAP_ROUNDS = 3  # of filling gaps from the factors, and fitting again
_ROBUST_ROUNDS = 3  # of iteratively reweighted least squares
_HUBER = 2.0  # a row whose mean square error is over this many variances counts for less
_LEAST_NOISE = 1e-8  # of a row's variance
_COLUMN_FACTORS = 8  # at most
_MOST_COLUMNS = 512  # to learn from, where they are longer still; this bounds the time
_LEAST_COLUMN_NOISE = 0.01  # of the residuals' variance


def two_way_atoms(standardised: Array) -> tuple[Array, Array]:
    """Orthonormal left and right atoms that span these samples."""
    filled, (_, N, M) = np.nan_to_num(standardised), standardised.shape
    return principal_axes(filled.mT.reshape(-1, N))[1], principal_axes(filled.reshape(-1, M))[1]


@dataclass(frozen=True)
class FactorModel:
    centre: Array  # (N, M); NaN for a cell that was never observed
    scale: Array  # (N, 1)
    loadings: Array  # (N, M, K)
    noise: float  # its variance

    @classmethod
    def fit(
        cls, usual: Array, centre: Array, scale: Array, atoms: tuple[Array, Array], most: int
    ) -> Self:
        S = len(usual)
        flat = ((usual - centre) / scale).reshape(S, -1)
        gaps = np.isnan(flat)
        flat[gaps] = 0
        for _ in range(_GAP_ROUNDS if gaps.any() else 1):
            energies, axes = principal_axes(flat, min(most, min(flat.shape) // 2))
            np.copyto(flat, flat @ axes @ axes.T, where=gaps)
        K = axes.shape[1]
        rest, observed = energies[K:], np.count_nonzero(~gaps)
        noise = max(rest.sum() / max(observed * (1 - (K + 1) / S), 1), _LEAST_NOISE)
        signal = np.maximum(energies[:K] - mean(rest, 0), 0) / S
        loadings = _denoised((axes * np.sqrt(signal)).T.reshape(K, *centre.shape), atoms, noise / S)
        return cls(centre, scale, np.ascontiguousarray(loadings.transpose(1, 2, 0)), noise)

    def predict(self, block: Array) -> tuple[Array, Array]:
        """Each row's expected values given the sample's other rows, and each sample's factors.

        A row takes no part in its own prediction, so no factor can absorb its fault.
        """
        (N, _, K), parts = self.loadings.shape, []
        step = max(2**20 // (N * max(K, block.shape[2]) * max(K, 1)), 1)
        for at in range(0, len(block), step):
            parts.append(self._predict((block[at : at + step] - self.centre) / self.scale))
        expected, factors = map(np.concatenate, zip(*parts, strict=True))
        return self.centre + self.scale * expected, factors

    def _predict(self, standardised: Array) -> tuple[Array, Array]:
        V, seen = self.loadings, ~np.isnan(standardised)
        grams = (V.mT @ V)[None] if seen.all() else (V.mT * seen[:, :, None]) @ V
        moments = V.mT @ np.nan_to_num(standardised)[..., None]
        prior, errors = self.noise * np.eye(V.shape[2]), mean(standardised**2, 2)
        # Rows that are far off from the start must not steer the first fit.
        weights = 1 / np.maximum(errors / _HUBER, 1)[..., None, None]
        for rounds_left in reversed(range(_ROBUST_ROUNDS)):
            gram, moment = grams * weights, moments * weights
            total = gram.sum(1, keepdims=True) + prior, moment.sum(1, keepdims=True)
            expected = (V @ np.linalg.solve(total[0] - gram, total[1] - moment))[..., 0]
            if rounds_left:
                errors = mean((standardised - expected) ** 2, 2) / self.noise
                weights = 1 / np.maximum(errors / _HUBER, 1)[..., None, None]
        return expected, np.linalg.solve(*total)[:, 0, :, 0]


@dataclass(frozen=True)
class ColumnModel:
    """Probabilistic PCA of single columns: what rows share at one moment, as in a passing cloud.

    The factors of whole samples miss that, unless it takes the same course in many samples.
    """

    loadings: Array  # (N, K), in units of the noise's deviation
    noise: float  # its variance

    @classmethod
    def fit(cls, z: Array) -> Self:
        """From standardised residuals."""
        N = z.shape[1]
        columns = z.mT.reshape(-1, N)
        if N > _MOST_COLUMNS:
            columns = np.random.default_rng(0).permutation(columns)[:_MOST_COLUMNS]
        count = max(np.count_nonzero(~np.isnan(columns)) / N, 1)
        most = min(_COLUMN_FACTORS, min(columns.shape) // 2)
        energies, axes = principal_axes(np.nan_to_num(columns), most)
        K = axes.shape[1]
        noise = max(energies[K:].sum() / (count * (N - K)), _LEAST_COLUMN_NOISE)
        # Pure noise would reach the upper edge of the Marchenko-Pastur law.
        edge = (1 + np.sqrt(N / count)) ** 2
        return cls(axes * np.sqrt(np.maximum(energies[:K] / (count * noise) - edge, 0)), noise)

    def predict(self, z: Array) -> Array:
        """Each cell's expected value given the rest of its column. Gaps count as usual cells."""
        V, filled = self.loadings, np.nan_to_num(z)
        weights = 1 / np.maximum(mean(z**2, 2) / _HUBER, 1)[..., None]
        for _ in range(_ROBUST_ROUNDS):
            weighted = V * weights * ~np.isnan(z).all(2, keepdims=True)
            solved = np.linalg.solve(weighted.mT @ V + np.eye(V.shape[1]), weighted.mT)
            # The leave-one-out identity of ridge regression takes out each row's own part.
            leverage = np.sum(V * solved.mT, 2, keepdims=True)
            expected = (V @ (solved @ filled) - leverage * filled) / (1 - leverage)
            errors = mean((z - expected) ** 2, 2)[..., None] * (1 - leverage) / self.noise
            weights = 1 / np.maximum(errors / _HUBER, 1)
        return expected


def _denoised(loadings: Array, atoms: tuple[Array, Array], variance: float) -> Array:
    """Shrink each coefficient by its signal-to-noise ratio, as its neighbours show it."""
    left, right = atoms
    core = left.T @ loadings @ right
    power = scipy.ndimage.uniform_filter(core**2, (1, 3, 3)) if core.size else core
    return left @ (core * ratio(np.maximum(power - variance, 0), power)) @ right.T
