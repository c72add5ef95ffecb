"""Which samples a fit looks at: a few for validation, and of very many, a share to learn from."""

import numpy as np

from aodl._base.types import Array
from aodl._data.samples import Samples
from aodl._learning.feed import Feed

_SHARE = 12  # of very many samples, one in so many is learned from


def validation_size(samples: Samples) -> int:
    return int(np.clip((1 << 20) // (samples.shape[1] * samples.shape[2]), 8, 128))


def for_validation(feed: Feed, seed: int) -> Array:
    return draw(feed.summary().energy, validation_size(feed.samples), seed)


def draw(energy: Array, count: int, seed: int) -> Array:
    """Random samples among those that hold something, since a stride could match a period."""
    useful = np.flatnonzero(energy > 0) if energy.any() else np.arange(len(energy))
    return np.sort(np.random.default_rng(seed).permutation(useful)[:count])


def to_learn_from(
    energy: Array, shape: tuple[int, int], n_atoms: tuple[int, int], tol: float, seed: int
) -> Array | None:
    """Enough samples that the rest would gain little beside ``tol``, or None for all."""
    useful = np.flatnonzero(energy > 0)
    if tol == 0:
        return None
    each = (shape[0] * n_atoms[0] + shape[1] * n_atoms[1]) / (shape[0] * shape[1])
    least = max(2 / min(tol, 1e-3), 200 * each)
    count = np.ceil(np.clip(len(useful) / _SHARE, least, least * max(each, 2)))
    if count >= len(useful):
        return None
    # One from each run of like energy, so that quiet and loud samples keep their shares.
    ranked = useful[np.argsort(energy[useful], kind="stable")]
    edges = np.linspace(0, len(ranked), int(count) + 1).astype(int)
    return np.sort(ranked[np.random.default_rng(seed).integers(edges[:-1], edges[1:])])
