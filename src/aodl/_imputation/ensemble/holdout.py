"""Which readings a fold holds out: shifted copies of the real gaps, so the test is like the task.

This is block cross-validation (Roberts et al. 2017), with the gaps' own shapes as the blocks.
A few random outages are hidden too, since later data may have gaps of any length in any row.
"""

import math

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from aodl._base.types import Array
from aodl._imputation.cells import Cells, as_series, as_stack

COPIED, RANDOM = 0.12, 0.02  # shares of a row's readings
PIECES = 20  # a copied outage is cut into pieces of at most this part of the record
ENOUGH_CELLS, ENOUGH_CLUSTERS = 12_000, 90  # held out, over all folds
_SHIFTS = 12


def hold_out(gaps: Array, is_table: bool, rng: np.random.Generator) -> Array:
    """Flags the readings of one fold. No row loses all that it has."""
    hidden = ~gaps & _like_the_gaps(gaps, is_table, rng)
    return hidden & (~(gaps | hidden)).any((0, 2), keepdims=True)


def folds_needed(cells: Cells, shape: tuple[int, ...], panels: int = 1) -> int:
    """For enough evidence, if each fold holds out cells like these in each of the ``panels``.

    The errors in one outage, or under one cloud, are much alike. So touching cells are one cluster,
    and clusters are counted by Kish's effective sample size.
    """
    flags = np.zeros(shape, bool)
    flags[cells.index] = True
    sizes = np.bincount(scipy.ndimage.label(as_series(flags))[0].ravel())[1:].astype(float)
    clusters = (sizes.sum() ** 2 + 1) / (sizes @ sizes + 1)
    return math.ceil(max(ENOUGH_CELLS / (panels * len(cells) + 1), ENOUGH_CLUSTERS / clusters))


def _like_the_gaps(gaps: Array, is_table: bool, rng: np.random.Generator) -> Array:
    """A stack's empty samples are copied apart, or they would crowd out the gaps of the others."""
    M, series = gaps.shape[2], as_series(gaps)
    empty = gaps.all((1, 2)).repeat(M)[None] & (not is_table)
    hidden = _copies(series & ~empty, ~series, COPIED, M, rng)
    hidden |= _copies(empty, ~empty, COPIED / 3, M, rng) & ~series
    lacking = 0.5 * COPIED - hidden.sum(1) / np.maximum(np.sum(~series, 1), 1)
    shares = np.maximum(lacking, RANDOM) if series.any() else np.full(len(series), COPIED)
    hidden |= _outages(shares, series.shape[1], M, rng)
    hidden |= _outages(shares.min(keepdims=True) / 4, series.shape[1], M, rng)  # of all rows
    return as_stack(hidden, M)


def _copies(gaps: Array, seen: Array, share: float, length: int, rng: np.random.Generator) -> Array:
    """Outages at other times. Shifts are by whole samples at first, which keeps the hour."""
    T, group = gaps.shape[1], _failing_together(gaps, length, rng)
    rows, times = np.divmod(np.flatnonzero(gaps), T)
    outage, owner = _outage_of(group[rows], times, T, length)
    free, wanted = seen.copy(), share * np.bincount(group, seen.sum(1))
    firsts, starts, cells = np.searchsorted(owner, owner), rows * T, free.ravel()
    for attempt in range(_SHIFTS):
        shift = length * rng.integers(T // length) + (2 * attempt >= _SHIFTS) * rng.integers(length)
        moved = starts + np.roll(np.arange(T), -shift).take(times)
        sizes = np.bincount(outage, cells.take(moved), len(owner))
        # Each group takes outages in random order, for as long as that brings it nearer its share.
        order = np.argsort(owner + rng.random(len(owner)))
        taken = sizes[order]
        before = np.cumsum(taken) - taken
        before -= before[firsts]  # the owners rise, so the order leaves each in its place
        is_taken = np.zeros(len(owner), bool)
        is_taken[order] = before + taken / 2 < wanted[owner]
        cells[moved[is_taken[outage]]] = False
        wanted -= np.bincount(owner, sizes * is_taken, len(wanted))
        if wanted.max() <= 1:
            break
    return seen & ~free


def _failing_together(gaps: Array, length: int, rng: np.random.Generator) -> Array:
    """Numbers the groups of rows whose gaps coincide more than any two do after a shift."""
    centred = gaps - gaps.mean(1, np.float32, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + np.float32(1e-6)
    samples = gaps.shape[1] // length
    shift = length * rng.integers(samples // 4, samples - samples // 4) or gaps.shape[1] // 2
    chance = (centred @ np.roll(centred, shift, 1).T)[~np.eye(len(gaps), dtype=bool)]
    is_linked = centred @ centred.T > np.clip(1.25 * chance.max(initial=0), 0.3, 0.9)
    groups: Array = connected_components(is_linked, directed=False)[1]
    return groups


def _outage_of(groups: Array, times: Array, T: int, length: int) -> tuple[Array, Array]:
    """For each gap, the number of the outage that it is part of; and each outage's group."""
    cells = groups.astype(np.int64) * (T + 1) + times
    is_out = np.zeros(cells.max(initial=0) + 1, bool)
    is_out[cells] = True
    keys, place = np.flatnonzero(is_out), np.empty(len(is_out), np.int32)
    place[keys] = np.arange(len(keys))
    is_first = np.diff(keys, prepend=-2) > 1
    since = keys - keys[is_first][np.cumsum(is_first) - 1]
    longest = math.ceil(T / PIECES)
    is_first = since % (length * round(longest / length) or longest) == 0
    return (np.cumsum(is_first) - 1)[place[cells]], keys[is_first] // (T + 1)


def _outages(shares: Array, T: int, length: int, rng: np.random.Generator) -> Array:
    """About these shares of each row, in runs of 1 step to a few samples; short ones are common."""
    longest = min(max(4 * length, 48), max(T // 16, 2))
    counts = (shares * T / longest**0.5 + rng.random(len(shares))).astype(int)
    lengths = np.rint((1 - rng.random(counts.sum()) * (1 - longest**-0.5)) ** -2).astype(int)
    starts = rng.integers(T, size=len(lengths))
    times = np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
    chosen = np.zeros((len(shares), T), bool)
    chosen[np.arange(len(shares)).repeat(counts).repeat(lengths), times % T] = True
    return chosen


def are_tracks(gaps: Array) -> bool:
    """Whether the readings are tracks through a void, as those of vehicles are.

    A held-out cell then has readings of its own track beside it, which no real gap has.
    """
    seen = ~gaps[~gaps.all((1, 2))]
    share, crossing = seen.mean(), np.sum(seen[:, 1:] & seen[:, :-1]) / max(seen[:, 1:].sum(), 1)
    return bool(share < 0.5 and crossing > share + (1 - share) / 4)
