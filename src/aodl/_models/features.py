"""``features="core"``: the Tucker core of a sample in the model's atoms, truncated.

Learned atoms are coherent, so two like samples can have very unlike Z. The atoms are therefore
orthonormalised by Gram-Schmidt, into U from L and V from R, and the core of a sample X is U' X V.
Distances between cores are then those between samples. The most used atoms go first, so that they
keep their energy and truncation loses little. If L and R are orthonormal, the core of L Z R' is Z.

References
----------
L. R. Tucker (1966). Some mathematical notes on three-mode factor analysis. Psychometrika 31.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.threads import serial_blas
from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._data.output import output
from aodl._data.samples import COPY_BYTES
from aodl._data.stored import load

KINDS = ("energy", "core")
_FEWEST, _MOST = 256, 1024  # coefficients that are kept of a larger core
_KEPT_ENERGY = 0.999  # decides between those bounds


@dataclass(frozen=True)
class TuckerCore:
    """Feature k of a sample X is entry (``rows[k]``, ``columns[k]``) of U' X V."""

    pair: Pair
    orders: tuple[Array, Array]  # the atoms of each side that some feature uses, most used first
    rows: Array
    columns: Array

    @classmethod
    def of(cls, pair: Pair, energies: tuple[Array, Array]) -> Self:
        """Keep the pairs of atoms that carried the most of the training samples' ``energies``.

        Among equals, as in a fixed dictionary, early atoms come first.
        """
        left, right = (e / (e.sum() or 1) + 1e-12 / np.arange(1, len(e) + 1) for e in energies)
        # Atoms beyond a basis add nothing, and none beyond the best _MOST is in a best pair.
        ps = np.argsort(-left, kind="stable")[: min(len(pair[0].atoms), _MOST)]
        qs = np.argsort(-right, kind="stable")[: min(len(pair[1].atoms), _MOST)]
        shares = np.outer(left[ps] / left.sum(), right[qs] / right.sum()).ravel()
        best = np.argsort(-shares, kind="stable")[:_MOST]
        count = max(int(np.searchsorted(shares[best].cumsum(), _KEPT_ENERGY)) + 1, _FEWEST)
        p, q = np.divmod(best[:count], len(qs))
        by_atom = np.lexsort((qs[q], ps[p]))
        return cls(pair, (ps[: p.max() + 1], qs[: q.max() + 1]), p[by_atom], q[by_atom])

    def names(self) -> list[str]:
        atoms = zip(self.orders[0][self.rows], self.orders[1][self.columns], strict=True)
        return [f"left{p}_right{q}" for p, q in atoms]

    @cached_property
    def bases(self) -> list[Array]:
        """U and V."""
        return [_gram_schmidt(self.pair[side].atoms[:, self.orders[side]]) for side in (0, 1)]

    def project(self, block: Array) -> Array:
        """The features, (S, K), of samples without gaps."""
        left, right = self.bases
        with serial_blas():
            core = left.T @ block @ right
        return core[:, self.rows, self.columns].astype(block.dtype, order="C")

    def expand(self, X: Any, mean: Array | None) -> Array:
        """The samples, (S, N, M), of a user's features."""
        features = load("X", X)
        if features.ndim != 2 or features.shape[1] != len(self.rows):
            raise ValueError(
                f"X must have shape (samples, {len(self.rows)}), as transform gives, got "
                f"{features.shape}"
            )
        features, (left, right) = checks.matrix("X", features), self.bases
        out = output(None, (len(features), len(left), len(right)), features.dtype)
        step = max(COPY_BYTES // (8 * max(out[0].size, left.shape[1] * right.shape[1])), 1)
        for where in (slice(start, start + step) for start in range(0, len(out), step)):
            core = np.zeros((len(out[where]), left.shape[1], right.shape[1]))
            core[:, self.rows, self.columns] = features[where]
            with serial_blas():
                out[where] = left @ core @ right.T + (0 if mean is None else mean)
        return out


def _gram_schmidt(atoms: Array) -> Array:
    with serial_blas():
        q, r = np.linalg.qr(atoms.astype(np.float64))
    return q * np.copysign(1, np.diag(r))
