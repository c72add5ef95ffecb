"""Dictionaries to start from, built from the samples' scatter along each axis."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base.atoms import random_atoms, unit_columns
from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._coding.pair import Dictionary, Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Feed
from aodl._native import coding, learning

Precision = np.dtype[Any] | None  # that samples are rounded to; None leaves them
_MOST_SWEEPS = 4  # over a band's pairs of atoms; a wide band has many pairs, and gets fewer
_WIDEST_BAND = 128  # keeps rotating linear in the number of atoms
_FAINT = 1e-3  # of a typical row's weight in the shared atoms


def cell_sums(block: Array, threads: int, dtype: Precision = None) -> Array:
    """Each cell's sum and count over the samples that observe it."""
    block = np.asarray(block, dtype)
    seen = ~np.isnan(block)
    return np.stack([block.sum(0, np.float64, where=seen), seen.sum(0)])


def mean_sample(sums: Array) -> Array:
    """Each cell's mean, leaning on its row's and column's where few samples observe it."""
    total, count = sums
    overall = total.sum() / max(count.sum(), 1)
    rows, columns = (
        (total.sum(axis, keepdims=True) + overall) / (count.sum(axis, keepdims=True) + 1)
        for axis in (1, 0)
    )
    return (total + 0.1 * (rows + columns - overall)) / (count + 0.1)


def fill_gaps(block: Array, mean: Array) -> Array:
    """Gaps take the mean sample, scaled to fit the observed cells."""
    gaps = np.isnan(block)
    if not gaps.any():
        return block
    filled = block.copy()
    for sample, hole in zip(filled, gaps, strict=True):
        known = mean[~hole]
        level = np.clip(known @ sample[~hole] / (known @ known or 1.0), -4, 4)
        sample[hole] = level * mean[hole]
    return filled


def _scatter(
    block: Array, threads: int, side: int, unit: float, mean: Array | None, dtype: Precision
) -> Array:
    if dtype is not None:  # squares in float32 would lose all but the largest directions
        block = block.astype(dtype, copy=False).astype(np.float64, copy=False)
    out = np.zeros((block.shape[side + 1],) * 2)
    coding.scatter(block if mean is None else fill_gaps(block, mean), side, 1 / unit, out, threads)
    return out


def _scatters(feed: Feed, unit: float, dtype: Precision) -> list[Array]:
    summary = feed.summary()
    mean = mean_sample(feed.total(cell_sums, dtype)) if summary.observed < summary.cells else None
    return [feed.total(_scatter, side, unit, mean, dtype) for side in (0, 1)]


def scatters(feed: Feed) -> list[Array]:
    """sum X X' and sum X'X, of the samples at unit RMS."""
    return _scatters(feed, feed.summary().rms or 1.0, None)


def exact_unit(rms: float) -> float:
    """A power of two near ``rms``. Dividing by it rounds nothing."""
    return float(2.0 ** np.frexp(rms)[1])


def _tucker(scatter: Array, directions: Array) -> Array:
    return directions


def _banded(scatter: Array, directions: Array) -> Array:
    """Tucker's atoms, rotated within bands of like energy until each is local (varimax)."""
    atoms = directions.copy()
    edges = [1]
    while edges[-1] < atoms.shape[1]:
        edges.append(edges[-1] + min(edges[-1], _WIDEST_BAND))
    for first, last in pairwise(edges[1:]):
        band = atoms[:, first:last]
        band[:] = learning.make_local(band, min(_MOST_SWEEPS, _WIDEST_BAND // band.shape[1]))
    return atoms


def _smoothed(scatter: Array) -> Array:
    """As if each sample had also been seen shifted by a few steps, as suits an axis of time."""
    n = len(scatter)
    shifts = np.arange(-8, 9)
    weights = np.exp(-0.5 * (shifts / 3) ** 2)
    mirrored = np.pad(scatter, 8, mode="symmetric")
    smoothed = scatter.copy()
    for i, weight in enumerate(weights / weights.sum()):
        smoothed += weight * mirrored[i : i + n, i : i + n]
    return smoothed


def _spikes(scatter: Array, directions: Array, *, spanning: bool = False) -> Array:
    """A few shared atoms, then one for each single row: for rows that mostly vary on their own."""
    shared = directions[:, : max(1, int(len(scatter) ** 0.25))]
    own = np.diag(scatter) - np.einsum("ip,ip->p", shared, scatter @ shared) @ (shared**2).T
    if spanning and directions.shape[1] == len(scatter):
        # Only the shared atoms reach a row that gets no spike, so it must not be a silent one.
        reach = np.square(shared).sum(axis=1)
        own[reach < _FAINT * reach.mean()] = np.inf
    rows = np.argsort(-own, kind="stable")[: directions.shape[1] - shared.shape[1]]
    spikes = np.zeros((len(scatter), len(rows)))
    spikes[rows, np.arange(len(rows))] = 1
    return np.hstack([shared, spikes])


# Each makes atoms of a scatter and its leading eigenvectors. "smooth" is given the smoothed one.
KINDS: dict[str, Callable[[Array, Array], Array]] = {
    "smooth": _banded,
    "banded": _banded,
    "tucker": _tucker,
    "spikes": _spikes,
    "spanning spikes": partial(_spikes, spanning=True),
}


def kinds_for(goal: str) -> tuple[str, ...]:
    """A limit on the error needs atoms for every row, even one that has been silent so far."""
    unfit = "spikes" if goal == "max_error" else "spanning spikes"
    return tuple(kind for kind in KINDS if kind != unfit)


def build(kind: str, scatter: Array, count: int, seed: int) -> Array:
    """``count`` unit atoms. Those beyond a basis are random mixtures of the data's directions."""
    return _build_alike([kind], scatter, count, seed)[kind]


def _build_alike(kinds: list[str], scatter: Array, count: int, seed: int) -> dict[str, Array]:
    """Kinds that share their eigenvectors: "smooth" alone, or any of the others."""
    scatter = _smoothed(scatter) if kinds == ["smooth"] else scatter
    values, vectors = np.linalg.eigh(scatter)
    rng = np.random.default_rng([seed, len(scatter)])
    mixing = random_atoms(len(scatter), max(count - len(scatter), 0), rng)
    beyond = vectors * np.abs(values) ** 0.125 @ mixing
    directions = vectors[:, ::-1][:, :count]
    bases = {kind: KINDS[kind](scatter, directions) for kind in kinds}
    return {kind: usable(np.hstack([basis, beyond]), rng) for kind, basis in bases.items()}


def usable(atoms: Array, rng: np.random.Generator) -> Array:
    """Unit columns, with a random atom for each zero one."""
    atoms = unit_columns(atoms)
    empty = ~atoms.any(axis=0)
    if empty.any():
        atoms[:, empty] = random_atoms(len(atoms), int(empty.sum()), rng)
    return atoms


def random_pair(samples: Samples, n_atoms: tuple[int, int], seed: list[int]) -> Pair:
    rng = np.random.default_rng(seed)
    sizes = zip(samples.shape[1:], n_atoms, strict=True)
    return Pair.of(*(random_atoms(n, count, rng).astype(samples.dtype) for n, count in sizes))


def build_all(
    kinds: tuple[tuple[str, ...], ...],
    feed: Feed,
    n_atoms: tuple[int, int],
    seed: int,
    dtype: Precision = None,
) -> list[dict[str, Dictionary]]:
    """For each side, a dictionary of each of its kinds."""
    sums = _scatters(feed, exact_unit(feed.summary().rms), dtype)
    groups = [
        (side, alike)
        for side in sorted((0, 1), key=lambda side: -len(sums[side]))
        for smooth in (True, False)
        if (alike := [kind for kind in kinds[side] if (kind == "smooth") == smooth])
    ]
    jobs = [partial(_build_alike, alike, sums[s], n_atoms[s], seed + s) for s, alike in groups]
    small = max(map(len, sums)) < 64  # then most of the work is Python's, which takes turns
    results = [job() for job in jobs] if small else side_by_side(jobs, feed.threads)
    built: list[dict[str, Dictionary]] = [{}, {}]
    for (side, _), result in zip(groups, results, strict=True):
        for kind, atoms in result.items():
            built[side][kind] = Dictionary(atoms.astype(dtype or feed.samples.dtype, copy=False))
    return built


def build_pair(
    kinds: tuple[str, str],
    feed: Feed,
    n_atoms: tuple[int, int],
    seed: int,
    dtype: Precision = None,
) -> Pair:
    left, right = build_all(((kinds[0],), (kinds[1],)), feed, n_atoms, seed, dtype)
    return Pair((left[kinds[0]], right[kinds[1]]))
