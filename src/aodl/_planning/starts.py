"""Dictionaries to start from, built from the samples' scatter along each axis."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from itertools import pairwise

import numpy as np

from aodl._base.atoms import random_atoms, unit_columns
from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Feed
from aodl._native import coding

_WIDEST_BAND = 128  # keeps rotating linear in the number of atoms


def cell_sums(block: Array, threads: int) -> Array:
    """Each cell's sum and count over the samples that observe it."""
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


def _scatter(block: Array, threads: int, side: int, rms: float, mean: Array | None) -> Array:
    out = np.zeros((block.shape[side + 1],) * 2)
    coding.scatter(block if mean is None else fill_gaps(block, mean), side, 1 / rms, out, threads)
    return out


def scatters(feed: Feed) -> list[Array]:
    """sum X X' and sum X'X, of the samples at unit RMS."""
    summary = feed.summary()
    mean = mean_sample(feed.total(cell_sums)) if summary.observed < summary.cells else None
    return [feed.total(_scatter, side, summary.rms or 1.0, mean) for side in (0, 1)]


def _tucker(scatter: Array, count: int) -> Array:
    return np.linalg.eigh(scatter)[1][:, ::-1][:, :count]


def _banded(scatter: Array, count: int) -> Array:
    """Tucker's atoms, rotated within bands of like energy until each is local (varimax)."""
    atoms = _tucker(scatter, count).copy()
    edges = [1]
    while edges[-1] < atoms.shape[1]:
        edges.append(edges[-1] + min(edges[-1], _WIDEST_BAND))
    for first, last in pairwise(edges):
        band = atoms[:, first:last]
        for _ in range(20):
            u, _, vt = np.linalg.svd(band.T @ (band * band * band))
            band[:] = band @ (u @ vt)
    return atoms


def _smooth(scatter: Array, count: int) -> Array:
    """As if each sample had also been seen shifted by a few steps, as suits an axis of time."""
    n = len(scatter)
    shifts = np.arange(-8, 9)
    weights = np.exp(-0.5 * (shifts / 3) ** 2)
    mirrored = np.pad(scatter, 8, mode="symmetric")
    blurred = sum(w * mirrored[i : i + n, i : i + n] for i, w in enumerate(weights / weights.sum()))
    return _banded(scatter + blurred, count)


def _spikes(scatter: Array, count: int) -> Array:
    """A few shared atoms, then one for each single row: for rows that mostly vary on their own."""
    shared = _tucker(scatter, min(count, max(1, int(len(scatter) ** 0.25))))
    own = np.diag(scatter) - np.einsum("ip,ip->p", shared, scatter @ shared) @ (shared**2).T
    rows = np.argsort(-own, kind="stable")[: min(count, len(scatter)) - shared.shape[1]]
    spikes = np.zeros((len(scatter), len(rows)))
    spikes[rows, np.arange(len(rows))] = 1
    return np.hstack([shared, spikes])


KINDS: dict[str, Callable[[Array, int], Array]] = {
    "tucker": _tucker,
    "banded": _banded,
    "smooth": _smooth,
    "spikes": _spikes,
}


def build(kind: str, scatter: Array, count: int, seed: int) -> Array:
    """``count`` unit atoms. Those beyond a basis are random mixtures of the data's directions."""
    atoms = KINDS[kind](scatter, count)
    rng = np.random.default_rng([seed, len(scatter)])
    if count > len(scatter):
        values, vectors = np.linalg.eigh(scatter)
        mixing = random_atoms(len(scatter), count - len(scatter), rng)
        atoms = np.hstack([atoms, vectors * np.abs(values) ** 0.125 @ mixing])
    return usable(atoms, rng)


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


def build_pair(kinds: tuple[str, str], feed: Feed, n_atoms: tuple[int, int], seed: int) -> Pair:
    jobs = list(zip(kinds, scatters(feed), n_atoms, (seed, seed + 1), strict=True))
    size = max(feed.samples.shape[1:])
    if size < 64 or (feed.threads == 1 and size < 512):
        atoms = [build(*job) for job in jobs]
    elif feed.threads == 1:  # LAPACK cannot be interrupted, but waiting for a thread can
        atoms = [_in_thread(*job).result() for job in jobs]
    else:
        atoms = [future.result() for future in [_in_thread(*job) for job in jobs]]
    return Pair.of(*(side.astype(feed.samples.dtype, copy=False) for side in atoms))


def _in_thread(kind: str, scatter: Array, count: int, seed: int) -> Future[Array]:
    future: Future[Array] = Future()

    def run() -> None:
        try:
            future.set_result(build(kind, scatter, count, seed))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run).start()
    return future
