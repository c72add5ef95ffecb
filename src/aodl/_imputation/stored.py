"""Checks of the arrays in a saved imputer. A file is not trusted."""

import numpy as np

from aodl._base.types import Array

_LARGEST = {"f4": 1e12, "f8": 1e280}


def check_saved_array(
    name: str,
    array: Array,
    shape: tuple[int, ...],
    dtype: type,
    positive: bool = False,
    below: int | None = None,
) -> None:
    """With ``below``, the array holds positions in a sequence of that length."""
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(f"{name}: got {array.dtype} of shape {array.shape}, need shape {shape}")
    is_finite = (np.abs(array) < _LARGEST.get(array.dtype.str[1:], np.inf)).all()
    if not is_finite or (positive and (array <= 0).any()):
        raise ValueError(f"{name}: values must be finite{' and above 0' if positive else ''}")
    if below is not None and array.size and (array.min() < 0 or array.max() > below - 1):
        raise ValueError(f"{name}: values must lie from 0 to {below - 1}")
