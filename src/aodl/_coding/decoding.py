"""Codes and their dictionaries give samples."""

import numpy as np

from aodl._base.types import Array
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._native import coding


def decode_into(
    out: Array, codes: Packed, pair: Pair, threads: int, mean: Array | None = None
) -> None:
    """``out[s] = L Z_s R' + mean``, where ``out`` may have any layout and any type of float."""
    direct = out.dtype == codes.dtype and out.flags.c_contiguous and out.flags.aligned
    target = out if direct else np.empty(out.shape, codes.dtype)
    left, right = (side.native(codes.dtype) for side in pair)
    coding.decode(left, right, codes.table, codes.rank, target, threads)
    if mean is not None:
        target += mean
    if not direct:
        out[...] = target
