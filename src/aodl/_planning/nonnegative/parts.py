"""Non-negative dictionaries to start from: parts of several sizes, and single rows."""

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._native import learning

_SWEEPS = 2
_WIDEST = 64  # of a level of parts, since rotating one costs the square of its width


def build(scatter: Array, count: int, share: float, seed: int) -> Array:
    """``count`` unit atoms. About this ``share`` of them are parts that rows have in common, and
    the rest are the single rows that those explain least.

    The parts come in levels of 1, 2, 4, ..., and each level spans as many leading directions.
    """
    rows = len(scatter)
    directions = np.linalg.eigh(scatter)[1][:, ::-1]
    sizes = _levels(max(round(share * count), count - rows), min(rows, _WIDEST))
    if 2 * count <= rows:  # few atoms are better spent on one level, which spans the most
        sizes = [count]
    parts = [positive(learning.make_local(directions[:, :size], _SWEEPS)) for size in sizes]
    rest = directions[:, max(sizes, default=0) :]
    own = np.einsum("ip,ip->i", rest @ (rest.T @ scatter @ rest), rest)
    singles = np.argsort(-own, kind="stable")[: count - sum(sizes)]
    atoms = np.hstack([*parts, np.eye(rows)[:, singles]])
    return usable(np.pad(atoms, [(0, 0), (0, count - atoms.shape[1])]), seed)


def _levels(count: int, widest: int) -> list[int]:
    sizes: list[int] = []
    while (size := 1 << len(sizes)) <= min(widest, count - sum(sizes)):
        sizes.append(size)
    return sizes


def positive(atoms: Array) -> Array:
    """Each atom's larger half, of either sign."""
    signs = np.where((atoms * np.abs(atoms)).sum(axis=0) < 0, -1, 1)
    return np.maximum(atoms * signs, 0)


def usable(atoms: Array, seed: int) -> Array:
    """Unit columns, with a random atom for each zero one."""
    empty = ~atoms.any(axis=0)
    atoms = atoms.copy()
    atoms[:, empty] = _random(len(atoms), int(empty.sum()), np.random.default_rng(seed))
    return unit_columns(atoms)


def random_pair(shape: tuple[int, int], n_atoms: tuple[int, int], seed: int) -> Pair:
    rng = np.random.default_rng(seed)
    return Pair.of(
        *(unit_columns(_random(*size, rng)) for size in zip(shape, n_atoms, strict=True))
    )


def _random(rows: int, count: int, rng: np.random.Generator) -> Array:
    """Atoms with a few large entries each, since flat ones would be all alike."""
    return rng.exponential(size=(rows, count)) ** 3
