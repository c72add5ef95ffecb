"""Making fills add up: the bias of a row's stack is estimated, and taken off.

Learners that are robust, or work on square roots, lean toward the median of a skewed row. The
held-out readings show that only roughly, since a few storms decide their sum. Learners that are
fitted by plain least squares have no such lean and less noise, so they are control variates
(Lavenberg and Welch 1981). The estimates are combined by inverse-variance weighting.
"""

import numpy as np

from aodl._base.types import Array
from aodl._imputation.ensemble.predictions import HeldOut

UNBIASED = "seasonal", "linear", "boosting"
PRIOR = 0.2  # the size of a usual bias, in standard deviations of the fills
ENOUGH = 200  # held-out cells of a row; far fewer show no bias


def shifts(held: HeldOut, mean: Array, std: Array) -> Array:
    """By row, what to add to a fill, in its deviations: a mean of estimates by their precision."""
    by_learner, N = held.predictions.by_learner, held.n_rows
    targets = [held.truth, *(by_learner[name].mean for name in UNBIASED if name in by_learner)]
    rows = held.rows[np.diff(held.gap, prepend=-1) > 0]
    sizes, count = np.bincount(held.gap, std), np.bincount(rows, minlength=N)
    size = np.bincount(rows, sizes, N) + 1e-30
    total, precision = np.zeros(N), np.full(N, PRIOR**-2)
    for target in targets:
        sums = np.bincount(held.gap, target - mean)
        estimate = np.bincount(rows, sums, N) / size
        variance = np.bincount(rows, np.square(sums - estimate[rows] * sizes), N) / size**2
        weight = 1 / (
            variance + 1 / np.maximum(count, 1e-9) ** 2
        )  # few gaps show too little scatter
        total, precision = total + weight * estimate, precision + weight
    errors = np.abs(held.truth - [mean, by_learner["line"].mean]) * held.predictions.is_closed
    # An exact fill stays so, and so does an exact line.
    most = np.min([np.bincount(held.rows, part, N) for part in errors], 0) / size
    share = np.minimum(np.bincount(held.rows, minlength=N) / ENOUGH, 1) ** 4
    return (share * np.clip(total / precision, -most, most)).astype(np.float32)
