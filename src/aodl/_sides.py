"""Checks of the arguments that pick a model's dictionary and its atoms."""

from typing import Any

from aodl import _checks
from aodl._model import DictionaryModel
from aodl._types import Array

SIDES = ("left", "right")


def side_index(side: Any) -> int:
    return SIDES.index(_checks.choice("side", side, SIDES))


def check_model(model: Any) -> DictionaryModel:
    if not isinstance(model, DictionaryModel):
        raise TypeError(f"model must be a fitted AODL or baseline, got {type(model).__name__}")
    model._check_fitted()
    return model


def atoms_of(model: Any, side: Any) -> Array:
    return check_model(model)._pair[side_index(side)].atoms


def atom_index(name: str, value: Any, atoms: Array) -> int:
    if _checks.integer(name, value, 0) >= atoms.shape[1]:
        raise ValueError(f"{name} must be below {atoms.shape[1]}, the number of atoms, got {value}")
    return int(value)
