"""The dictionary update: sufficient statistics give better atoms.

Ours is block coordinate descent (Mairal, Bach, Ponce and Sapiro, Journal of Machine Learning
Research, 2010) with over-relaxation. The paper's is the method of optimal directions (Engan, Aase
and Husoy, ICASSP, 1999).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Sums
from aodl._coding.pair import Pair
from aodl._native import learning

RELAX = 1.7  # codes follow the atoms, so overshooting saves iterations


@dataclass(frozen=True)
class Ridge:
    """A ridge penalty, sum_p weight_p |atom_p - anchor_p|^2, that keeps atoms from memorising."""

    anchor: Pair
    weights: tuple[Array, Array]

    @classmethod
    def toward(cls, anchor: Pair, penalties: tuple[float, float]) -> Self:
        """From each side's penalty on one cell of an atom."""
        shapes = (side.atoms.shape for side in anchor)
        left, right = (
            np.full(p, n * penalty) for (n, p), penalty in zip(shapes, penalties, strict=True)
        )
        # The atoms alone, or the copies that coding made of them would last the whole fit.
        return cls(Pair.of(anchor[0].atoms, anchor[1].atoms), (left, right))

    def times(self, factor: float) -> Self:
        return type(self)(self.anchor, (self.weights[0] * factor, self.weights[1] * factor))


def descend(
    pair: Pair,
    sums: Sums,
    ridge: Ridge | None,
    threads: int,
    relax: float = RELAX,
    *,
    nonnegative: bool = False,
) -> Array:
    """Better unit atoms, by block coordinate descent."""
    atoms, toward, proximal = pair[sums.side].atoms, None, None
    if ridge is not None:
        weights = ridge.weights[sums.side]
        toward = ridge.anchor[sums.side].native(atoms.dtype), weights
        # Over-relaxation anticipates the codes' response. The ridge has none, so it is damped.
        proximal = (relax - 1) * weights
    return learning.update_atoms(
        atoms, sums.cross, sums.gram, relax, nonnegative, threads, toward, proximal
    )


def least_squares(pair: Pair, sums: Sums) -> Array:
    """The paper's update. Its system is singular if an atom is unused or P > S k, so the
    solution of least norm is taken, and unused atoms stay."""
    atoms = pair[sums.side].atoms.copy()
    used = np.flatnonzero(np.diag(sums.gram) > 0)
    rounding = 1e-6 if atoms.dtype == np.float32 else 1e-12  # of the sums' terms
    solution = np.linalg.lstsq(sums.gram[np.ix_(used, used)], sums.cross[used], rounding)[0].T
    found = solution.any(axis=0)
    if found.any():
        atoms[:, used[found]] = unit_columns(solution[:, found])
    return atoms


def reseed(
    atoms: Array, sums: Sums, rng: np.random.Generator, *, nonnegative: bool = False
) -> Array:
    """Move unused atoms next to busy ones, where they can take over part of the work."""
    energy = np.diag(sums.gram)
    unused = np.flatnonzero(energy == 0)
    if len(unused) in (0, len(energy)):
        return atoms
    busy = rng.choice(len(energy), len(unused), p=energy / energy.sum())
    nudge = rng.standard_normal((len(atoms), len(unused))) / np.sqrt(len(atoms))
    moved = atoms[:, busy] + 0.5 * nudge
    atoms[:, unused] = unit_columns(np.abs(moved) if nonnegative else moved)
    return atoms
