"""The part of an array that a reader asks for, and the blocks that hold it."""

import itertools
import operator
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl._compression.framing.tiling import Tiling
from aodl._data.labels import Labels

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Region:
    """For each axis a range of places, or a single place, which drops the axis."""

    axes: tuple[range | int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], samples: Any, region: Any) -> Self:
        if samples is not None:
            if region is not None:
                raise ValueError(f"give {option('samples')} or {option('region')}, not both")
            if not isinstance(samples, slice):
                raise TypeError(f"samples must be a slice, such as slice(10, 20), got {samples!r}")
            if not shape:
                raise ValueError("samples cannot be chosen from an array without axes")
            region = samples
        items = list(region) if isinstance(region, tuple) else [... if region is None else region]
        at = next((k for k, item in enumerate(items) if item is ...), len(items))
        del items[at : at + 1]
        if len(items) > len(shape):
            raise IndexError(f"{option('region')} has {len(items)} axes, but the shape is {shape}")
        items[at:at] = [slice(None)] * (len(shape) - len(items))
        return cls(tuple(map(_places, items, shape, itertools.count())))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(places) for places in self.axes if isinstance(places, range))

    def parts(self, tiling: Tiling) -> Iterator[tuple[int, Index, Index]]:
        """Each block that holds some of it, where that is in the block, and where it goes."""
        if not tiling.n_blocks:
            return
        for cuts in itertools.product(*map(_cuts, self.axes, tiling.block)):
            index = 0
            for (run, _, _), count in zip(cuts, tiling.counts, strict=True):
                index = index * count + run
            place = tuple(place for _, _, place in cuts if place is not None)
            yield index, tuple(within for _, within, _ in cuts), place

    def labelled(self, values: Array, labels: Labels) -> Any:
        """The DataArray that indexing the whole one would give."""
        taken = {
            dim: np.arange(at.start, at.stop, at.step) if isinstance(at, range) else np.array([at])
            for dim, at in zip(labels.dims, self.axes, strict=True)
        }
        coords = {
            name: (dims, held[np.ix_(*map(taken.__getitem__, dims))] if dims else held)
            for name, (dims, held) in labels.coords.items()
        }
        dropped = {k: labels.dims[k] for k, at in enumerate(self.axes) if isinstance(at, int)}
        values = np.expand_dims(values, tuple(dropped)) if dropped else values
        result = replace(labels, coords=coords).wrap(values, zoned=True)
        return result.isel(dict.fromkeys(dropped.values(), 0)) if dropped else result


def _places(item: Any, length: int, axis: int) -> range | int:
    if isinstance(item, slice):
        return range(length)[item]
    if isinstance(item, bool) or not hasattr(item, "__index__") or np.ndim(item) > 0:
        raise TypeError(
            f"{option('region')} takes a tuple of integers and slices, such as "
            f"np.s_[:, 40, 10:20], got {item!r}"
        )
    if not -length <= operator.index(item) < length:
        raise IndexError(f"{option('region')} asks for {item} on axis {axis}, of length {length}")
    return operator.index(item) % length


def _cuts(places: range | int, size: int) -> Iterator[tuple[int, int | slice, slice | None]]:
    """Along one axis: each run of ``size`` that holds places, those in it, and where they go."""
    if isinstance(places, int):
        yield *divmod(places, size), None
        return
    rising, done = places if places.step > 0 else places[::-1], 0
    while done < len(places):
        run = rising[done] // size
        first = done
        last = done = bisect_left(rising, (run + 1) * size)
        if places.step < 0:
            first, last = len(places) - last, len(places) - first
        held = places[first:last]
        start, stop = held.start - run * size, held.stop - run * size
        yield run, slice(start, stop if stop >= 0 else None, held.step), slice(first, last)
