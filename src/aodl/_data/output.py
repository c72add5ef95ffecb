"""The array that a stack of results is written to."""

import math
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array


def output(out: Array | None, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A user's ``out``, checked, or else a new array."""
    if out is None:
        n_bytes = math.prod(shape) * dtype.itemsize
        checks.fits_in_memory("the result", n_bytes, "pass a memory map as out")
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if out.shape != shape or out.dtype.kind != "f" or not out.flags.writeable:
        raise ValueError(
            f"out must be a writeable array of floats of shape {shape}, got "
            f"{'' if out.flags.writeable else 'read-only '}{out.dtype} of shape {out.shape}"
        )
    return out
