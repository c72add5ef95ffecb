"""Dictionaries as arrays: unit columns, random atoms, cosines and a fingerprint."""

import hashlib
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array


def unit_columns(atoms: Array) -> Array:
    """A C-contiguous copy with unit columns. Zero and already unit columns keep their bits."""
    peak = np.abs(atoms).max(axis=0)
    peak[peak == 0] = 1
    norms = peak * np.sqrt(np.square(atoms / peak).sum(axis=0, dtype=np.float64))
    norms[(norms == 0) | (np.abs(norms - 1) < 8 * np.finfo(atoms.dtype).eps)] = 1
    return np.divide(atoms, norms, out=np.empty(atoms.shape, atoms.dtype), casting="same_kind")


def random_atoms(rows: int, count: int, rng: np.random.Generator) -> Array:
    return unit_columns(rng.standard_normal((rows, count)))


def absolute_cosines(learned: Any, true: Any) -> Array:
    """Between each of a user's ``learned`` atoms, by row, and each ``true`` one."""
    ours, theirs = checks.matrix("learned", learned), checks.matrix("true", true)
    if len(ours) != len(theirs):
        raise ValueError(f"learned has atoms of length {len(ours)}, but true has {len(theirs)}")
    return np.abs(unit_columns(ours).T @ unit_columns(theirs))


def fingerprint(left: Array, right: Array) -> str:
    """Ties codes to the dictionaries that they were made with."""
    digest = hashlib.sha256(repr((left.shape, right.shape)).encode())
    for atoms in (left, right):
        digest.update(np.ascontiguousarray(atoms, "<f4").data)
    return digest.hexdigest()[:16]
