"""``center=True``: the mean sample, which is taken off before coding and added back after."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._data import lazy
from aodl._data.samples import VIEW_BYTES, Samples
from aodl._learning.feed import Feed
from aodl._learning.mean import cell_sums, mean_sample

_FEWEST = 4  # readings of a cell, to fit a line through
_DOMINANT = 0.5  # of the samples' variance, that their levels must explain to be allowed for


@dataclass(frozen=True)
class Centre:
    """Each cell's sum, allowing for gaps, and count over the samples so far. Batches add up."""

    totals: Array  # of shape (2, N, M), in float64 so that a long stream loses nothing
    dtype: np.dtype[Any]  # of the model

    @classmethod
    def of(cls, feed: Feed) -> Self:
        feed.summary()  # names a cell that is out of range, before it spreads to all samples
        totals = feed.total(cell_sums)
        total, count = totals
        if np.any((count >= _FEWEST) & (count < count.max())):
            moments = feed.total(_level_moments, total / np.maximum(count, 1))
            totals = np.stack([total + count * _gap_shift(moments, count), count])
        return cls(totals, feed.samples.dtype)

    def __add__(self, later: Self) -> Self:
        return type(self)(self.totals + later.totals, later.dtype)

    @cached_property
    def mean(self) -> Array:
        """A cell that was never observed takes after its row and its column."""
        mean: Array = mean_sample(self.totals).astype(self.dtype)
        mean.flags.writeable = False
        return mean

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(np.ascontiguousarray(self.totals, "<f8").data).digest()

    @classmethod
    def from_state(cls, totals: Array, pair: Pair) -> Self:
        shape = 2, len(pair[0].atoms), len(pair[1].atoms)
        is_sound = totals.shape == shape and totals.dtype == np.float64
        if not (is_sound and np.isfinite(totals).all() and (totals[1] >= 0).all()):
            raise ValueError("the mean sample does not fit the dictionaries")
        centre = cls(totals, pair[0].atoms.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(centre.mean).all():
                raise ValueError(f"the mean sample is too large for {centre.dtype}")
        return centre


def _level_moments(block: Array, threads: int, mean: Array) -> Array:
    """For each cell, sums of d, a sample's departure from the mean, and z, its level: the mean of
    its d. First d d, d z, z z and z where the cell is seen, then z and 1 over all samples."""
    departures = np.subtract(block, mean, dtype=np.float64, order="C")
    seen = ~np.isnan(departures)
    departures[~seen] = 0
    cells = seen.sum((1, 2))
    levels = departures.sum((1, 2)) / np.maximum(cells, 1)
    moments = np.empty((6, *mean.shape))
    moments[0] = np.einsum("sij,sij->ij", departures, departures)
    moments[1] = np.einsum("sij,s->ij", departures, levels)
    moments[2] = np.einsum("sij,s->ij", seen, levels**2)
    moments[3] = np.einsum("sij,s->ij", seen, levels)
    moments[4], moments[5] = levels.sum(), np.count_nonzero(cells)
    return moments


def _gap_shift(moments: Array, count: Array) -> Array:
    """How far each cell's mean would move if the samples that miss it were there.

    Where samples rise and fall as a whole, a cell that misses a high one has too low a mean. That
    error differs from cell to cell, so no small code can undo it. A line through the cell's
    readings against their samples' levels says how large it is.
    """
    dd, dz, zz, z, all_z, samples = moments
    seen_level = z / np.maximum(count, 1)
    spread = zz - z * seen_level
    has_line = (count >= _FEWEST) & (spread > 1e-9 * zz)
    slope = np.divide(dz, spread, out=np.zeros_like(dz), where=has_line)
    by_chance = (dd - slope * dz) / np.maximum(count - 2, 1)
    explained = np.maximum(slope * dz - by_chance, 0)
    if not explained.sum() > _DOMINANT * dd.sum():
        return np.zeros_like(dd)
    trust = np.divide(explained, slope * dz, out=np.zeros_like(dz), where=slope * dz > 0)
    return trust * slope * (all_z / samples - seen_level) * (count < samples)


def mean_of(centre: Centre | None) -> Array | None:
    return None if centre is None else centre.mean


def fingerprint(pair: Pair, centre: Centre | None) -> str:
    """Ties codes to all that decoding them takes."""
    if centre is None:
        return pair.fingerprint
    return hashlib.sha256(pair.fingerprint.encode() + centre.digest).hexdigest()[:16]


def centred(samples: Samples, centre: Centre | None) -> Samples:
    """The samples less their mean. Only a small stack is copied whole."""
    if centre is None:
        return samples
    if lazy.is_distributed(samples):
        stack = lazy.plain(samples)
        data = stack.map_blocks(_less, centre.mean, dtype=stack.dtype)
    else:
        data = _Departures(samples, centre.mean)
        if math.prod(samples.shape) * samples.dtype.itemsize <= VIEW_BYTES // 4:
            data = data[:]
    result = Samples(data)
    result.labels = samples.labels
    return result


def _less(block: Array, mean: Array) -> Array:
    return np.subtract(block, mean, out=np.empty_like(block), casting="same_kind")


class _Departures:
    """An array that takes the mean off each block as it is read."""

    def __init__(self, samples: Samples, mean: Array) -> None:
        self._samples, self._mean = samples, mean
        self.shape, self.dtype = samples.shape, samples.dtype

    def __getitem__(self, where: slice | Array) -> Array:
        return _less(self._samples.block(where), self._mean)
