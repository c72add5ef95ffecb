"""Two dictionaries, with what is derived from them and worth keeping between calls."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from aodl._base.atoms import fingerprint
from aodl._base.threads import serial_blas
from aodl._base.types import Array
from aodl._native import coding


class Dictionary:
    """Unit atoms as columns. They are made read-only, so that nothing derived goes stale."""

    def __init__(self, atoms: Array) -> None:
        atoms.flags.writeable = False
        self.atoms = atoms
        self._native: dict[np.dtype[Any], Any] = {}

    def __reduce__(self) -> tuple[type[Self], tuple[Array]]:
        return type(self), (self.atoms,)

    def native(self, dtype: np.dtype[Any]) -> Any:
        """The core's padded copy, which also keeps the Gram matrix once a coder has needed it."""
        if dtype not in self._native:
            atoms = np.ascontiguousarray(self.atoms, dtype)
            self._native[dtype] = coding.prepare(atoms)
        return self._native[dtype]

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the Gram matrix."""
        atoms = self.atoms.astype(np.float64)
        with serial_blas():
            values, vectors = np.linalg.eigh(atoms.T @ atoms)
        return np.maximum(values, 0), vectors


class Pair(tuple[Dictionary, Dictionary]):
    """The left and the right dictionary."""

    @classmethod
    def of(cls, left: Array, right: Array) -> Self:
        return cls((Dictionary(left), Dictionary(right)))

    def with_side(self, side: int, atoms: Array) -> "Pair":
        return Pair((self[0], Dictionary(atoms)) if side else (Dictionary(atoms), self[1]))

    @property
    def n_atoms(self) -> tuple[int, int]:
        return self[0].atoms.shape[1], self[1].atoms.shape[1]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self[0].atoms, self[1].atoms)
