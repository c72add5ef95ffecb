"""Which readings a fit hides, to test its models on. Each set of them is a fold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import hide, hide_tracks, outages
from aodl._imputation.cells import Cells, as_samples, segments

SMALL, TINY = 1e5, 2e4  # cells, below which there are more folds
OUTAGES = 0.015  # of the readings are hidden in runs of all lengths, whatever the real gaps are
STRANGE = 0.06  # the same in a fold of strange gaps, for single rows and again for all at once
COPIED = 0.15  # the most that a copy of the real gaps hides
TRACK_WORTH = 0.1  # of a hidden cell in a track, all of whose errors are much alike

Way = Callable[[Array, np.random.Generator], Array]


class Hidden(NamedTuple):
    cells: Cells
    worth: float  # of a cell, as evidence
    is_strange: bool  # unlike the real gaps


def is_small(X: Array) -> bool:
    """Whether more folds and rounds cost little. A cell costs more in a larger sample."""
    return X.size * max(sum(X.shape[1:]) / 100, 1) < SMALL


def hidden_cells(gaps: Array, rng: np.random.Generator) -> list[Hidden]:
    """The smaller the data, the more folds it needs, and the less they cost."""
    ways: list[Way] = [_alike]
    if is_small(gaps):
        ways += [_alike, _alike, _strange]
        ways += [_copied, _copied] if gaps.size < TINY else []
    folds: list[Hidden] = []
    for way in ways:
        tracks = None if way is _strange else _tracks(gaps, rng)
        hidden = way(gaps, rng) if tracks is None else tracks
        left = ~(gaps | hidden)
        hidden &= left.any((0, 2), keepdims=True)  # no row loses all that it has
        if hidden.any() or not folds:
            worth = 1.0 if tracks is None else TRACK_WORTH
            folds.append(Hidden(Cells.of(hidden), worth, way is _strange))
    return folds


def _tracks(gaps: Array, rng: np.random.Generator) -> Array | None:
    """Pieces of track, unless these are only the scraps between the outages of separate sensors."""
    hidden = hide_tracks(gaps, rng)
    if hidden is None:
        return None
    seen = ~gaps
    crosses_rows = np.sum(seen[:, 1:] & seen[:, :-1]) / max(seen[:, 1:].sum(), 1)
    taken = hidden.sum((1, 2))
    share_of_sample = taken @ (taken / np.maximum(seen.sum((1, 2)), 1)) / max(taken.sum(), 1)
    is_chance = crosses_rows < seen.mean() + gaps.mean() / 4
    return None if is_chance or share_of_sample > 0.5 else hidden


def _alike(gaps: Array, rng: np.random.Generator) -> Array:
    """Gaps like the real ones, but for long ones, which are cut short."""
    return hide(gaps, rng) | outages(~gaps, OUTAGES, rng)


def _strange(gaps: Array, rng: np.random.Generator) -> Array:
    """Gaps that later data may have, even if this has none of them."""
    blackouts = outages(np.asarray(~gaps.all(1, keepdims=True)), STRANGE, rng)
    return outages(~gaps, STRANGE, rng) | (blackouts & ~gaps)


def _copied(gaps: Array, rng: np.random.Generator) -> Array:
    """The real gaps at their full length, at other times and in other rows."""
    series = rng.permutation(segments(gaps, True), axis=1)
    series = np.roll(series, rng.integers(series.shape[2]), 2)
    series[:, rng.random(series.shape[1]) * gaps.mean() > COPIED] = False
    return as_samples(series, gaps.shape[2]) & ~gaps
