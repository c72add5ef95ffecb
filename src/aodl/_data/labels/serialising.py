"""Serialising labels and attributes without pickle: as arrays, numbers and text."""

from typing import Any

import numpy as np

from aodl._base.types import Array

_DEEPEST = 8  # of nested attributes; one that holds itself must end somewhere


def _is_storable(dtype: np.dtype[Any]) -> bool:
    if dtype.kind in "mM":
        return np.datetime_data(dtype)[0] != "generic"
    return dtype.kind in "biufSU" and 0 < dtype.itemsize < 10**6


def plain_array(values: Array) -> Array:
    """The array itself, or else the text of each item."""
    values = np.asarray(values)
    if _is_storable(values.dtype):
        return values
    return np.array([str(value) for value in values.flat], str).reshape(values.shape)


def plain_value(value: Any, depth: int = 0) -> Any:
    """An attribute, or its text if a file cannot hold it. A NumPy scalar keeps its type as a
    0-d array, which ``restored`` undoes."""
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, str):
        return plain_array(np.asarray(value))
    if isinstance(value, int) and abs(value) >= 2**1000:
        return hex(value)
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, dict) and depth < _DEEPEST:
        return {str(key): plain_value(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        items = [plain_value(item, depth + 1) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return str(value)


def restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: restored(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(restored, value))
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
