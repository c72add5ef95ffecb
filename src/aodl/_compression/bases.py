"""The dictionary of one axis of a block, as a complete orthonormal basis.

It starts as the identity, a wavelet or cosines, which cost no bytes. Then a few learned atoms are
reflected onto its first coordinates. The others stay near what they were, so a row that varies on
its own keeps a coordinate of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields
from aodl._compression.fields import Fields
from aodl._native import codec

MOST_ATOMS = 128
MOST_COSINES = 512

Given = tuple[Array | None, ...]  # for each axis of a block, the mirrors of a model's atoms


@dataclass(frozen=True)
class Shape:
    """What the search chooses for an axis. ``given`` atoms are a model's, and are not stored."""

    levels: int = 0
    cosines: bool = False
    n_atoms: int = 0
    given: bool = False

    def band(self, length: int) -> int:
        """The length of what the wavelet leaves."""
        return -(-length >> self.levels)


@dataclass(frozen=True)
class Basis:
    shape: Shape
    mirrors: Array
    atoms: Array | None = None  # whole numbers; atom k is zero before coordinate k

    @classmethod
    def fixed(cls, shape: Shape, length: int) -> Self:
        """Without atoms. The shape may have been chosen for a shorter axis."""
        fewest = ((length - 1) // MOST_COSINES).bit_length() if shape.cosines else 0
        levels = max(shape.levels, fewest)
        return cls(Shape(levels, shape.cosines), np.empty((0, length)))

    def apply(self, block: Array, axis: int, *, inverse: bool = False) -> Array:
        """In place."""
        codec.transform(block, axis, self.shape.levels, self.shape.cosines, self.mirrors, inverse)
        return block

    @cached_property
    def data(self) -> bytes:
        shape = self.shape
        out = fields.varint(4 * shape.levels + 2 * shape.cosines + shape.given)
        out += fields.varint(shape.n_atoms)
        if shape.n_atoms and self.atoms is not None:
            atoms = self.atoms[None]
            out += fields.part(codec.encode_levels(np.empty_like(atoms), atoms, 1.0, True, 0.0))
        return out

    @classmethod
    def parse(cls, source: Fields, length: int, cells: int, given: Array | None) -> Self:
        code = source.varint(127)
        count = source.varint(min(MOST_ATOMS, length, cells if code & 1 else cells // length))
        shape = Shape(code >> 2, bool(code & 2), count, bool(code & 1))
        if shape.cosines and shape.band(length) > MOST_COSINES:
            raise ValueError("a basis has too many cosines")
        if shape.given:
            if given is None or count > len(given):
                raise ValueError("a basis needs atoms that the model does not have")
            return cls(shape, given[:count])
        atoms = np.empty((count, length))
        if count:
            codec.decode_levels(atoms[None], source.part(), 1.0, True)
        return cls(shape, codec.find_mirrors(atoms, None, True), atoms)


def has_model(given: Given) -> bool:
    """With one, the caller wants throughput, and the search is cut short."""
    return any(mirrors is not None for mirrors in given)


def mirrors_of(dictionary: Array) -> Array:
    """For a model's atoms, which are columns. They are made orthonormal in their own order."""
    atoms = dictionary.T[: min(MOST_ATOMS, len(dictionary))]
    atoms = atoms.astype(np.float32).astype(np.float64, order="C")  # what the fingerprint covers
    return codec.find_mirrors(atoms, None, False)
