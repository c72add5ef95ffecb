"""The array that a stack of results is written to."""

import math
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.samples import Samples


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


def output_for(out: Array | None, samples: Samples) -> Array:
    """The array for a result of the shape of these samples."""
    out = output(out, samples.shape, samples.dtype)
    if isinstance(samples.data, np.ndarray) and np.may_share_memory(out, samples.data):
        raise ValueError("out shares memory with X, which is never written to: pass a new array")
    return out


def given(out: Any, return_std: bool) -> list[Any]:
    """A user's ``out`` as a list, with an entry for the values, and if asked, the deviations."""
    if not return_std:
        return [out]
    if out is None:
        return [None, None]
    if not isinstance(out, tuple | list) or len(out) != 2 or any(part is None for part in out):
        raise TypeError(f"with return_std, out must be a pair of arrays, got {type(out).__name__}")
    if all(isinstance(part, np.ndarray) for part in out) and np.shares_memory(*out):
        raise ValueError("the two arrays of out share memory: pass one for each result")
    return list(out)


def outputs(out: Any, samples: Samples, return_std: bool) -> tuple[Array, Array | None]:
    """The arrays for filled samples and, if asked, for their standard deviations."""
    values, *std = (output_for(part, samples) for part in given(out, return_std))
    return values, std[0] if std else None
