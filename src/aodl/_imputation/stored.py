"""Checks of the arrays in a saved imputer. A file is not trusted."""

import numpy as np

from aodl._base.types import Array

_LARGEST = {"f4": 1e12, "f8": 1e280}


def expect(
    name: str, array: Array, shape: tuple[int, ...], dtype: type, positive: bool = False
) -> None:
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(f"{name}: got {array.dtype} of shape {array.shape}, need shape {shape}")
    is_finite = (np.abs(array) < _LARGEST.get(array.dtype.str[1:], np.inf)).all()
    if not is_finite or (positive and array.min() <= 0):
        raise ValueError(f"{name}: values must be finite{' and above 0' if positive else ''}")
