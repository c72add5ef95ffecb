"""How an array of any shape is cut into blocks, and how a block is laid out on three axes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aodl._base.types import Array

BLOCK_CELLS = 1 << 20  # what the writer aims at
MOST_CELLS = 1 << 22  # what a reader accepts
_ENOUGH_CUTS = 6
_FEW_SAMPLES, _FEWEST_SAMPLES = 32, 4  # in a block: enough to learn from, and to predict from
_SMALLEST_TILE = 2048  # cells of a sample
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
    def choose(
        cls, shape: tuple[int, ...], whole_samples: bool = False, halve: bool = True
    ) -> Self:
        """To ``halve`` what nearly fills one block gives a second thread work.

        Otherwise what would fill two stays whole, and pays for its atoms once.
        """
        block = _block_shape([max(n, 1) for n in shape], whole_samples, halve)
        order = sorted(range(len(shape)), key=lambda axis: block[axis] > 1)
        # Rows are the unit of work, and the last two axes hold most of a cell's neighbours.
        if order and block[order[-1]] < _SHORT_ROW:
            long = sorted(sorted(order, key=lambda axis: block[axis])[-2:])
            if block[long[-1]] < _SHORT_ROW:
                long.sort(key=lambda axis: block[axis])
            order = [axis for axis in order if axis not in long] + long
        return cls(shape, block, tuple(order))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // size) for n, size in zip(self.shape, self.block, strict=True))

    @property
    def n_blocks(self) -> int:
        return math.prod(self.counts)

    def tile(self, index: int) -> Tile:
        cuts = []
        for count, size, n in zip(
            self.counts[::-1], self.block[::-1], self.shape[::-1], strict=True
        ):
            index, place = divmod(index, count)
            cuts.append(slice(place * size, min((place + 1) * size, n)))
        return tuple(cuts[::-1])

    def box(self, tile: Tile) -> tuple[int, int, int]:
        *leading, rows, columns = [1, 1, *self._lengths(tile)]
        return math.prod(leading), rows, columns

    def to_box(self, values: Array, tile: Tile) -> Array:
        values = values.transpose(self.order)
        is_usable = values.flags.c_contiguous and values.flags.aligned
        return (values if is_usable else values.copy()).reshape(self.box(tile))

    def from_box(self, values: Array, tile: Tile) -> Array:
        return values.reshape(self._lengths(tile)).transpose(np.argsort(self.order))

    def _lengths(self, tile: Tile) -> list[int]:
        return [tile[axis].stop - tile[axis].start for axis in self.order]


def _block_shape(shape: list[int], whole_samples: bool, halve: bool) -> tuple[int, ...]:
    """The first axis and the samples share the cuts, so that a read across either skips most.

    Beyond a few cuts each, a block gets enough samples to learn from, and then all it has room for.
    """
    if math.prod(shape) <= BLOCK_CELLS * (2 / 3 if halve else 2):
        return tuple(shape)
    n_blocks = max(-(-math.prod(shape) // BLOCK_CELLS), 2)
    length, *sample = shape
    runs = min(math.ceil(math.sqrt(n_blocks)), _ENOUGH_CUTS, max(length // _FEWEST_SAMPLES, 1))
    longest = -(-length // runs)
    tiles = min(-(-n_blocks // runs), _ENOUGH_CUTS, math.prod(sample) // _SMALLEST_TILE)
    room = BLOCK_CELLS // min(longest, _FEW_SAMPLES)
    if whole_samples:
        tiles, room = 1, MOST_CELLS
    sizes, pieces = list(sample), [1] * len(sample)
    while math.prod(sizes) > room or math.prod(pieces) < tiles:
        axis = sizes.index(max(sizes))
        pieces[axis] += 1
        sizes[axis] = -(-sample[axis] // pieces[axis])
    runs = max(runs, -(-length // max(BLOCK_CELLS // math.prod(sizes), 1)))
    return (-(-length // runs), *sizes)
