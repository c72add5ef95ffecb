"""Patterns of missing data: classifying gaps, and holding out cells in the same pattern."""

import numpy as np
import scipy  # loads ndimage on first use, which keeps `import aodl` light

from aodl._base.types import Array

KINDS = ("cells", "rows", "columns", "samples")
_SPANS: tuple[tuple[int, ...], ...] = ((), (2,), (1,), (1, 2))  # the axes that each kind covers
_SHARE = 0.1  # of the observed cells, hidden for a kind that is common
_LEAST_BLOCKS = 16  # larger blocks are cut short, so that no few of them decide the options
OBSERVED = -1


def classify(gaps: Array) -> Array:
    """For each cell, the position of its gap's kind in ``KINDS``, or ``OBSERVED``."""
    kinds = np.full(gaps.shape, OBSERVED, np.int8)
    for kind, span in enumerate(_SPANS):
        if all(gaps.shape[axis] > 1 for axis in span):
            np.copyto(kinds, kind, where=gaps.all(span, keepdims=True))
    return kinds


def tally(kinds: Array) -> Array:
    """The number of cells of each kind."""
    return np.array([np.sum(kinds == kind) for kind in range(len(KINDS))])


def unobserved(gaps: Array) -> Array:
    """The rows and columns that no sample shows, as a mask of one sample."""
    return np.logical_or(gaps.all((0, 2), keepdims=True), gaps.all((0, 1), keepdims=True))[0]


def _neighbours(pattern: Array) -> Array:
    """Which neighbours make one block: those along axes where gaps run on more than by chance."""
    structure = np.zeros((3, 3, 3), bool)
    rate = pattern.mean()
    for axis in range(3):
        lines = np.moveaxis(pattern, axis, 0)
        followed, starts = np.sum(lines[1:] & lines[:-1]), np.sum(lines[:-1])
        if followed > starts * (rate + (1 - rate) / 4):
            np.moveaxis(structure, axis, 0)[:, 1, 1] = True
    return structure


def _moved(blocks: Array, samples: int, rows: int, columns: int) -> Array:
    """What leaves a sample at its end comes into the next, as an outage over midnight does."""
    moved = np.roll(blocks, (samples, rows, columns), (0, 1, 2))
    moved[..., :columns] = np.roll(moved[..., :columns], 1, 0)
    return moved


def _imitate(pattern: Array, free: Array, quota: int, rng: np.random.Generator) -> Array:
    """Up to ``quota`` of the ``free`` entries, in blocks of ``pattern`` moved at random."""
    structure = _neighbours(pattern)
    blocks, count = scipy.ndimage.label(pattern, structure) if structure.any() else (pattern, 0)
    chosen = np.zeros(free.shape, bool)
    for attempts_left in reversed(range(32)):
        if count and attempts_left:
            moved = _moved(blocks, *rng.integers(free.shape))
            at = np.flatnonzero((moved > 0) & free & ~chosen)
            turn = rng.permutation(count)[moved.flat[at] - 1]
            at, turn = at[np.argsort(turn, kind="stable")], np.sort(turn)
            at = at[np.arange(len(at)) - np.searchsorted(turn, turn) < quota / _LEAST_BLOCKS]
        elif chosen.any():
            break
        else:
            at = rng.permutation(np.flatnonzero(free))
        chosen.flat[at[: quota - chosen.sum()]] = True
        if chosen.sum() == quota:
            break
    return chosen


def hide(gaps: Array, rng: np.random.Generator) -> Array:
    """Observed cells to validate on. Complete data gets gaps of the first three kinds."""
    kinds = np.where(unobserved(gaps), OBSERVED, classify(gaps))
    counts = tally(kinds)
    # Rare kinds hide less: all that is hidden makes the task harder than the real one.
    shares = np.sqrt(counts / counts.sum()) if counts.any() else np.array([0.5, 0.5, 0.5, 0])
    left = ~gaps
    for kind in np.flatnonzero(shares)[::-1]:
        pattern, free = (np.any(a, _SPANS[kind], keepdims=True) for a in (kinds == kind, left))
        quota = max(round(_SHARE * max(shares[kind], 0.2) * free.sum()), 1)
        trial = left & ~_imitate(pattern, free, quota, rng)
        if 2 * trial.sum() >= left.sum():
            left = trial
    return ~gaps & ~left
