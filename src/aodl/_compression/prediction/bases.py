"""The dictionary of one axis of a block, as a complete orthonormal basis.

It starts as the identity, a wavelet or cosines, which cost no bytes. Then a few learned atoms are
turned into its first coordinates by Householder reflections, as in a QR decomposition (Golub and
Van Loan, Matrix Computations, 5.2). The others stay near what they were, so a row that varies on
its own keeps a coordinate of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._native import codec

MOST_ATOMS = 128
MOST_COSINES = 512

ModelBases = tuple[Array | None, ...]  # for each axis, the Householder vectors of a model's atoms


@dataclass(frozen=True)
class Structure:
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
    structure: Structure
    householder: Array  # a vector for each atom, as rows
    atoms: Array | None = None  # whole numbers; atom k is zero before coordinate k

    @classmethod
    def fixed(cls, structure: Structure, length: int) -> Self:
        """Without atoms. The structure may have been chosen for a shorter axis."""
        fewest = ((length - 1) // MOST_COSINES).bit_length() if structure.cosines else 0
        levels = max(structure.levels, fewest)
        return cls(Structure(levels, structure.cosines), np.empty((0, length)))

    def apply(self, block: Array, axis: int, *, inverse: bool = False) -> Array:
        """In place."""
        levels, cosines = self.structure.levels, self.structure.cosines
        codec.transform(block, axis, levels, cosines, self.householder, inverse)
        return block

    @cached_property
    def data(self) -> bytes:
        structure = self.structure
        out = fields.varint(4 * structure.levels + 2 * structure.cosines + structure.given)
        out += fields.varint(structure.n_atoms)
        if structure.n_atoms and self.atoms is not None:
            atoms = self.atoms[None]
            out += fields.part(codec.encode_levels(np.empty_like(atoms), atoms, 1.0, True, 0.0))
        return out

    @classmethod
    def parse(cls, source: FieldReader, length: int, cells: int, given: Array | None) -> Self:
        code = source.varint(127)
        count = source.varint(min(MOST_ATOMS, length, cells if code & 1 else cells // length))
        structure = Structure(code >> 2, bool(code & 2), count, bool(code & 1))
        if structure.cosines and structure.band(length) > MOST_COSINES:
            raise ValueError("a basis has too many cosines")
        if structure.given:
            if given is None or count > len(given):
                raise ValueError("a basis needs atoms that the model does not have")
            return cls(structure, given[:count])
        atoms = np.empty((count, length))
        if count:
            codec.decode_levels(atoms[None], source.part(), 1.0, True)
        return cls(structure, codec.find_householder(atoms, None, True), atoms)


def has_model(given: ModelBases) -> bool:
    return any(vectors is not None for vectors in given)


def householder_of(dictionary: Array) -> Array:
    """For a model's atoms, which are columns. They are made orthonormal in their own order."""
    atoms = dictionary.T[: min(MOST_ATOMS, len(dictionary))]
    atoms = atoms.astype(np.float32).astype(np.float64, order="C")  # what the fingerprint covers
    return codec.find_householder(atoms, None, False)
