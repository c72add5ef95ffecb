"""How an array of any shape is cut into blocks, and how a block is laid out on three axes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array

BLOCK_CELLS = 3 << 19  # what the writer aims at
MOST_CELLS = 1 << 22  # what a reader accepts
_FEW_SAMPLES = 32  # fewer in a block would leave little to learn from
_SHORT_ROW = 12

Tile = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    """Blocks of shape ``block`` cover ``shape`` in C order; those at the far edges are smaller.

    A block's axes are put in ``order``, and then all but the last two are merged.
    """

    shape: tuple[int, ...]
    block: tuple[int, ...]
    order: tuple[int, ...]

    @classmethod
    def choose(cls, shape: tuple[int, ...], whole_samples: bool = False) -> Self:
        block = _block_shape([max(n, 1) for n in shape], whole_samples)
        order = sorted(range(len(shape)), key=lambda axis: block[axis] > 1)
        # Rows are the unit of work, and the last two axes hold most of a cell's neighbours.
        if order and block[order[-1]] < _SHORT_ROW:
            long = sorted(sorted(order, key=lambda axis: block[axis])[-2:])
            if block[long[-1]] < _SHORT_ROW:
                long.sort(key=lambda axis: block[axis])
            order = [axis for axis in order if axis not in long] + long
        return cls(shape, block, tuple(order))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // size) for n, size in zip(self.shape, self.block, strict=True))

    @property
    def n_blocks(self) -> int:
        return math.prod(self.counts)

    def tile(self, index: int) -> Tile:
        places = np.unravel_index(index, self.counts)
        return tuple(
            slice(int(place) * size, min((int(place) + 1) * size, n))
            for place, size, n in zip(places, self.block, self.shape, strict=True)
        )

    def box(self, tile: Tile) -> tuple[int, int, int]:
        *leading, rows, columns = [1, 1, *self._lengths(tile)]
        return math.prod(leading), rows, columns

    def to_box(self, values: Array, tile: Tile) -> Array:
        return np.require(values.transpose(self.order), requirements=["C", "A"]).reshape(
            self.box(tile)
        )

    def from_box(self, values: Array, tile: Tile) -> Array:
        return values.reshape(self._lengths(tile)).transpose(np.argsort(self.order))

    def _lengths(self, tile: Tile) -> list[int]:
        return [tile[axis].stop - tile[axis].start for axis in self.order]


def _block_shape(shape: list[int], whole_samples: bool) -> tuple[int, ...]:
    """Cut between samples first, so that a few decode alone, and then across the longest axis."""
    if math.prod(shape) <= BLOCK_CELLS:
        return tuple(shape)
    length, *sample = shape
    fewest = 1 if whole_samples else min(length, _FEW_SAMPLES)
    room = MOST_CELLS if whole_samples else BLOCK_CELLS // fewest
    sizes, pieces = list(sample), [1] * len(sample)
    while math.prod(sizes) > room:
        axis = sizes.index(max(sizes))
        pieces[axis] += 1
        sizes[axis] = -(-sample[axis] // pieces[axis])
    runs = -(-length // max(BLOCK_CELLS // math.prod(sizes), 1))
    return (-(-length // runs), *sizes)
