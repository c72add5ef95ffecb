"""``features="core"``: the Tucker core of a sample in the model's atoms, truncated.

Learned atoms are coherent, so two like samples can have very unlike Z. The atoms are therefore
replaced by the nearest orthonormal ones, the polar factors U of L and V of R (Lowdin's symmetric
orthogonalisation), and the core of a sample X is U' X V. Distances between cores are then those
between samples. If L and R are orthonormal, the core of L Z R' is Z.

References
----------
L. R. Tucker (1966). Some mathematical notes on three-mode factor analysis. Psychometrika 31.
N. J. Higham (1986). Computing the polar decomposition, with applications. SIAM J. Sci. Stat.
Comput. 7.
"""

from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from aodl._base import checks
from aodl._base.threads import serial_blas
from aodl._base.types import Array
from aodl._coding.pair import Dictionary, Pair
from aodl._data.output import output
from aodl._data.samples import COPY_BYTES
from aodl._data.stored import load

KINDS = ("energy", "core")
_FEWEST, _MOST = 256, 1024  # coefficients that are kept of a larger core
_KEPT_ENERGY = 0.999  # decides between those bounds
_RANK_TOLERANCE = 1e-6  # a weaker direction of a dictionary is rounding error

_polar_factors: WeakKeyDictionary[Dictionary, Array] = WeakKeyDictionary()


@dataclass(frozen=True)
class TuckerCore:
    """Feature k of a sample X is ``left[:, rows[k]] @ X @ right[:, columns[k]]``."""

    left: Array
    right: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, pair: Pair, energies: tuple[Array, Array]) -> Self:
        """Keep the pairs of atoms that carried the most of the training samples' ``energies``.

        Among equals, as in a fixed dictionary, early atoms come first.
        """
        left, right = (e / (e.sum() or 1) + 1e-12 / np.arange(1, len(e) + 1) for e in energies)
        # No atom beyond the best _MOST of its side can be in one of the best _MOST pairs.
        ps, qs = (np.argsort(-side, kind="stable")[:_MOST] for side in (left, right))
        shares = np.outer(left[ps] / left.sum(), right[qs] / right.sum()).ravel()
        order = np.argsort(-shares, kind="stable")[:_MOST]
        count = max(int(np.searchsorted(shares[order].cumsum(), _KEPT_ENERGY)) + 1, _FEWEST)
        p, q = np.divmod(order[:count], len(qs))
        rows, columns = np.divmod(np.sort(ps[p] * len(right) + qs[q]), len(right))
        return cls(_polar_factor(pair[0]), _polar_factor(pair[1]), rows, columns)

    def names(self) -> list[str]:
        return [f"left{p}_right{q}" for p, q in zip(self.rows, self.columns, strict=True)]

    def project(self, block: Array) -> Array:
        """The features, (S, K), of samples without gaps."""
        left, right, at = self._in_use()
        with serial_blas():
            return (left.T @ block @ right)[:, *at].astype(block.dtype, order="C")

    def expand(self, X: Any, mean: Array | None) -> Array:
        """The samples, (S, N, M), of a user's features."""
        features = load("X", X)
        if features.ndim != 2 or features.shape[1] != len(self.rows):
            raise ValueError(
                f"X must have shape (samples, {len(self.rows)}), as transform gives, got "
                f"{features.shape}"
            )
        features, (left, right, at) = checks.matrix("X", features), self._in_use()
        out = output(None, (len(features), len(left), len(right)), features.dtype)
        step = max(COPY_BYTES // (8 * max(out[0].size, left.shape[1] * right.shape[1])), 1)
        for where in (slice(start, start + step) for start in range(0, len(out), step)):
            core = np.zeros((len(out[where]), left.shape[1], right.shape[1]))
            core[:, *at] = features[where]
            with serial_blas():
                out[where] = left @ core @ right.T + (0 if mean is None else mean)
        return out

    def _in_use(self) -> tuple[Array, Array, tuple[Array, Array]]:
        """The atoms that some feature uses, and where each feature is in their core."""
        (ps, p), (qs, q) = (np.unique(at, return_inverse=True) for at in (self.rows, self.columns))
        return self.left[:, ps], self.right[:, qs], (p, q)


def _polar_factor(side: Dictionary) -> Array:
    if side not in _polar_factors:
        with serial_blas():
            u, values, vt = np.linalg.svd(side.atoms.astype(np.float64), full_matrices=False)
            _polar_factors[side] = u * (values > _RANK_TOLERANCE * values[0]) @ vt
    return _polar_factors[side]
