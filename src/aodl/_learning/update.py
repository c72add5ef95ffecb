"""The second step of the learning loop: sums give a dictionary."""

from dataclasses import dataclass

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Sums
from aodl._coding.pair import Pair
from aodl._native import coding

_RELAX = 1.7  # codes follow the atoms, so overshooting saves iterations


@dataclass(frozen=True)
class Prior:
    """A ridge pull, sum_p weight_p |atom_p - anchor_p|^2, that keeps atoms from memorising."""

    anchor: Pair
    weights: tuple[Array, Array]


def descend(pair: Pair, sums: Sums, prior: Prior | None, threads: int) -> Array:
    """Better unit atoms, by block coordinate descent."""
    cross = sums.cross
    if prior is not None:  # on unit atoms the pull is linear
        cross = cross + (prior.anchor[sums.side].atoms * prior.weights[sums.side]).T
    return coding.improve(pair[sums.side].atoms, cross, sums.gram, _RELAX, threads)


def least_squares(pair: Pair, sums: Sums) -> Array:
    """The paper's update. Its system is singular if an atom is unused or P > S k, so the
    solution of least norm is taken, and unused atoms stay."""
    atoms = pair[sums.side].atoms.copy()
    used = np.flatnonzero(np.diag(sums.gram) > 0)
    solution = np.linalg.lstsq(sums.gram[np.ix_(used, used)], sums.cross[used], rcond=1e-12)[0].T
    found = solution.any(axis=0)
    if found.any():
        atoms[:, used[found]] = unit_columns(solution[:, found])
    return atoms


def reseed(atoms: Array, sums: Sums, rng: np.random.Generator) -> Array:
    """Move unused atoms next to busy ones, where they can take over part of the work."""
    load = np.diag(sums.gram)
    unused = np.flatnonzero(load == 0)
    if len(unused) in (0, len(load)):
        return atoms
    busy = rng.choice(len(load), len(unused), p=load / load.sum())
    nudge = rng.standard_normal((len(atoms), len(unused))) / np.sqrt(len(atoms))
    atoms[:, unused] = unit_columns(atoms[:, busy] + 0.5 * nudge)
    return atoms
