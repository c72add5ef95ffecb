"""Checks of the arguments that pick a model's dictionary and its atoms."""

from typing import Any

from aodl._base import checks
from aodl._base.types import Array
from aodl._models.dictionary_model import pair_of

SIDES = ("left", "right")


def side_index(side: Any) -> int:
    return SIDES.index(checks.choice("side", side, SIDES))


def atoms_of(model: Any, side: Any) -> Array:
    return pair_of(model)[side_index(side)].atoms


def atom_index(name: str, value: Any, atoms: Array) -> int:
    if checks.integer(name, value, 0) >= atoms.shape[1]:
        raise ValueError(f"{name} must be below {atoms.shape[1]}, the number of atoms, got {value}")
    return int(value)
