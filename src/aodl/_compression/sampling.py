"""A systematic sample of a block's cells, for the estimates that steer the writer."""

import math

from aodl._base.types import Array


def spread_over(values: Array, count: int = 4096) -> Array:
    """About ``count`` of the values, a prime number apart so as not to keep step with the rows."""
    step = max(values.size // count, 1)
    while any(step % factor == 0 for factor in range(2, math.isqrt(step) + 1)):
        step += 1
    return values.ravel()[::step]
