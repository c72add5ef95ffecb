"""Non-negative CP decomposition, X_s ~ L diag(c_s) R', whose factors are a start for few atoms.

Where each source has one atom on each side, as a dye has two spectra, this model is unique and
finds them. It is fitted by hierarchical alternating least squares (Cichocki and Phan, IEICE
Transactions on Fundamentals, 2009), with gaps filled from the fit as it goes.
"""

import numpy as np

from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._learning.mean import cell_sums, fill_gaps, mean_sample
from aodl._native import learning
from aodl._planning import initialisation
from aodl._planning.scatter import exact_unit

_MOST_COMPONENTS = 16
_WORK = 1 << 30  # cells times components times iterations, in all
_ITERATIONS = 10, 500  # the fewest and the most
_TOL = 1e-5
_RELAX = 1.5


def suits(shape: tuple[int, ...], n_atoms: tuple[int, int]) -> bool:
    """Whether the atoms are few, and no more than either side has entries."""
    return max(n_atoms) <= min(_MOST_COMPONENTS, max(shape[1:]) // 2, *shape[1:])


def decompose(block: Array, threads: int, n_atoms: tuple[int, int], seed: int) -> Pair:
    """The factors of as many components as the larger dictionary has atoms.

    The smaller dictionary takes its most distinct ones.
    """
    rng, count, gaps = np.random.default_rng(seed), max(n_atoms), np.isnan(block)
    has_gaps, dtype = gaps.any(), block.dtype
    cells = fill_gaps(block, mean_sample(cell_sums(block))) if has_gaps else block
    cells = cells / exact_unit(float(np.abs(cells).max()))
    left, right = (
        initialisation.usable(rng.random((n, count)), rng).astype(dtype) for n in block.shape[1:]
    )
    weights, errors = np.zeros((len(block), count)), [np.inf]
    for _ in range(np.clip(_WORK // (block.size * count), *_ITERATIONS)):
        by_right = cells @ right
        cross = np.einsum("sik,ik->sk", by_right, left, dtype=np.float64)
        gram = _gram(left) * _gram(right)
        for k in 3 * list(range(count)):
            weights[:, k] += (cross[:, k] - weights @ gram[k]) / gram[k, k]
            weights[:, k] = np.maximum(weights[:, k], 1e-9)  # so that no component dies
        energy = np.einsum("sij,sij->", cells, cells, dtype=np.float64)
        errors.append(energy + np.sum(weights * (weights @ gram - 2 * cross)))
        if abs(errors[-2] - errors[-1]) <= _TOL * errors[-1]:
            break
        left = _improved(left, by_right, weights, right, threads)
        right = _improved(right, cells.mT @ left, weights, left, threads)
        if has_gaps:
            np.copyto(cells, left @ (weights.astype(dtype)[:, :, None] * right.T), where=gaps)
    return Pair.of(_most_distinct(left, n_atoms[0]), _most_distinct(right, n_atoms[1]))


def _gram(matrix: Array) -> Array:
    matrix = matrix.astype(np.float64, copy=False)
    return matrix.T @ matrix


def _improved(atoms: Array, by_other: Array, weights: Array, other: Array, threads: int) -> Array:
    cross = np.ascontiguousarray(np.einsum("sik,sk->ki", by_other, weights))
    return learning.update_atoms(atoms, cross, _gram(weights) * _gram(other), _RELAX, True, threads)


def _most_distinct(atoms: Array, count: int) -> Array:
    """Drops one of the two atoms that are most alike, until ``count`` are left."""
    while atoms.shape[1] > count:
        atoms = np.delete(atoms, np.triu(_gram(atoms), 1).max(axis=0).argmax(), axis=1)
    return np.ascontiguousarray(atoms)
