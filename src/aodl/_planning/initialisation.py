"""Initial dictionaries, built from the eigenvectors of each axis's scatter matrix.

Those are the factors of the higher-order SVD (De Lathauwer, De Moor and Vandewalle, SIAM J. Matrix
Anal. Appl., 2000). A kind of initialisation is a way to make them sparser: by varimax rotation
(Kaiser, Psychometrika, 1958), by columns of the identity, or by taking their positive parts as
NNDSVD does (Boutsidis and Gallopoulos, Pattern Recognition, 2008).
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from aodl._base.atoms import random_atoms, unit_columns
from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Dictionary, Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Feed, Precision
from aodl._native import learning
from aodl._planning.scatter import Scatter, scatters

Kinds = tuple[str, str]  # of L and of R
_MOST_SWEEPS = 4  # of varimax over a band's pairs of atoms; a wide band has many, and gets fewer
_WIDEST_BAND = 128  # keeps rotating linear in the number of atoms
_FAINT = 1e-3  # of a typical row's weight in the shared atoms


def _tucker(scatter: Scatter, count: int) -> Array:
    """The leading eigenvectors, as in the higher-order SVD."""
    return scatter.principal[1][:, :count]


def _banded(scatter: Scatter, count: int) -> Array:
    """Tucker's atoms, rotated by varimax within bands of like energy until each is local."""
    atoms = _tucker(scatter, count).copy()
    edges = [1]
    while edges[-1] < atoms.shape[1]:
        edges.append(edges[-1] + min(edges[-1], _WIDEST_BAND))
    for first, last in pairwise(edges[1:]):
        band = atoms[:, first:last]
        band[:] = learning.varimax(band, min(_MOST_SWEEPS, _WIDEST_BAND // band.shape[1]))
    return atoms


def _smooth(scatter: Scatter, count: int) -> Array:
    return _banded(scatter.smoothed(), count)


def _identity(scatter: Scatter, count: int) -> Array:
    """A few shared atoms, then one for each single row: for rows that mostly vary on their own."""
    count = min(count, len(scatter))
    shared = _tucker(scatter, min(max(1, int(len(scatter) ** 0.25)), count))
    own = scatter.unexplained(shared.shape[1])
    if count == len(scatter):
        # Only the shared atoms span a row with no atom of its own, so it must not be silent.
        leverage = np.square(shared).sum(axis=1)
        own[leverage < _FAINT * leverage.mean()] = np.inf
    return np.hstack([shared, _identity_columns(own, count - shared.shape[1])])


def _parts(share: float, scatter: Scatter, count: int) -> Array:
    """Non-negative atoms. About this share are parts that rows have in common, and the rest are
    the single rows that those explain least.

    Parts come in levels of 1, 2, 4, ..., each the varimax rotation of as many eigenvectors.
    """
    rows = len(scatter)
    sizes: list[int] = []
    wanted = max(round(share * count), count - rows)
    while (size := 1 << len(sizes)) <= min(rows, _WIDEST_BAND // 2, wanted - sum(sizes)):
        sizes.append(size)
    if 2 * count <= rows:  # few atoms are better spent on one level, which spans the most
        sizes = [count]
    parts = [larger_halves(learning.varimax(_tucker(scatter, size), 2)) for size in sizes]
    own = scatter.unexplained(max(sizes, default=0))
    return np.hstack([*parts, _identity_columns(own, count - sum(sizes))])


def _identity_columns(energy: Array, count: int) -> Array:
    """The columns of the identity for the rows of most energy."""
    rows = np.argsort(-energy, kind="stable")[:count]
    columns = np.zeros((len(energy), len(rows)))
    columns[rows, np.arange(len(rows))] = 1
    return columns


# Each gives at most ``count`` atoms. Those that trust the samples least come first.
SIGNED: dict[str, Callable[[Scatter, int], Array]] = {
    "smooth": _smooth,
    "identity": _identity,
    "banded": _banded,
    "tucker": _tucker,
}
NONNEGATIVE: dict[str, Callable[[Scatter, int], Array]] = {
    "rows": partial(_parts, 0.0),
    "few parts": partial(_parts, 0.05),
    "some parts": partial(_parts, 0.3),
    "parts": partial(_parts, 1.0),
}


def kinds_for(coder: Coder) -> tuple[str, ...]:
    """The candidates, in order of preference."""
    if not coder.nonnegative:
        return tuple(SIGNED)
    # Only single rows can add up to every sample, so max_error may leave room for few parts.
    return tuple(NONNEGATIVE) if coder.goal == "max_error" else ("some parts", "parts")


def build(kind: str, scatter: Scatter, count: int, seed: int) -> Array:
    """``count`` unit atoms. Signed ones beyond a basis are random mixtures of the eigenvectors."""
    rng = np.random.default_rng([seed, len(scatter)])
    atoms = (SIGNED | NONNEGATIVE)[kind](scatter, count)
    more = np.zeros((len(atoms), count - atoms.shape[1]))
    if more.size and kind in SIGNED:
        values, vectors = scatter.principal
        more = vectors * values**0.125 @ random_atoms(len(more), more.shape[1], rng)
    atoms = np.hstack([atoms, more])
    return usable(atoms, rng, nonnegative=kind in NONNEGATIVE)


def build_all(
    kinds: Sequence[Sequence[str]],
    feed: Feed,
    n_atoms: tuple[int, int],
    seed: int,
    dtype: Precision = None,
) -> list[dict[str, Dictionary]]:
    """For each side, a dictionary of each of its kinds."""
    sides = scatters(feed, n_atoms, seed, dtype)
    built: list[dict[str, Dictionary]] = [{}, {}]

    def make(side: int, smooth: bool) -> None:
        for kind in kinds[side]:
            if (kind == "smooth") == smooth:  # the others share their eigenvectors
                atoms = build(kind, sides[side], n_atoms[side], seed + side)
                built[side][kind] = Dictionary(np.asarray(atoms, dtype or feed.samples.dtype))

    longer_first = sorted((0, 1), key=lambda side: -len(sides[side]))
    jobs = [partial(make, side, smooth) for side in longer_first for smooth in (True, False)]
    # On short axes most of the work is Python's, which takes turns.
    side_by_side(jobs, feed.threads if max(map(len, sides)) >= 64 else 1)
    return built


def build_pair(
    kinds: Kinds, feed: Feed, n_atoms: tuple[int, int], seed: int, dtype: Precision = None
) -> Pair:
    left, right = build_all([kinds[:1], kinds[1:]], feed, n_atoms, seed, dtype)
    return Pair((left[kinds[0]], right[kinds[1]]))


def random_pair(
    samples: Samples, n_atoms: tuple[int, int], seed: list[int], *, nonnegative: bool = False
) -> Pair:
    rng = np.random.default_rng(seed)
    sizes = zip(samples.shape[1:], n_atoms, strict=True)
    return Pair.of(*(_random(*size, rng, nonnegative).astype(samples.dtype) for size in sizes))


def usable(atoms: Array, rng: np.random.Generator, *, nonnegative: bool = False) -> Array:
    """Unit columns, with a random atom for each zero one."""
    atoms = unit_columns(atoms)
    empty = ~atoms.any(axis=0)
    if empty.any():
        atoms[:, empty] = _random(len(atoms), int(empty.sum()), rng, nonnegative)
    return atoms


def larger_halves(atoms: Array) -> Array:
    """Each atom's positive or negative entries, whichever hold more energy, as in NNDSVD."""
    signs = np.where((atoms * np.abs(atoms)).sum(axis=0) < 0, -1, 1)
    return np.maximum(atoms * signs, 0)


def _random(rows: int, count: int, rng: np.random.Generator, nonnegative: bool) -> Array:
    """Non-negative atoms have a few large entries each, since flat ones would be all alike."""
    if nonnegative:
        return unit_columns(rng.exponential(size=(rows, count)) ** 3)
    return random_atoms(rows, count, rng)
