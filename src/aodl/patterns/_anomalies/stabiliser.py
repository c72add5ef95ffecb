"""Variance stabilisation: Anscombe's root, sqrt(x + 3/8), for rows that are never negative.

The 3/8 is in units of the row's resolution, which is 1 for counts, so no unit matters. Far from
zero the root is nearly linear, and does no harm.

F. J. Anscombe (1948). The transformation of Poisson, binomial and negative-binomial data.
Biometrika 35.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl.patterns._anomalies.moments import median

_NEGATIVE_SHARE = 0.01  # of a row's readings may be faults below zero
_FINEST = 1e-7  # resolution, as a share of a row's typical size: that of float32
_LARGEST = 1e30  # in steps; keeps the squares of any reading finite


@dataclass(frozen=True)
class Stabiliser:
    """All arrays have shape (N, 1)."""

    step: Array  # the resolution of each row
    takes_root: Array

    @classmethod
    def fit(cls, usual: Array) -> Self:
        series = np.sort(usual.swapaxes(0, 1).reshape(usual.shape[1], -1))
        differences = np.diff(series)
        step = np.min(differences, 1, initial=np.inf, where=differences > 0)
        is_constant = np.isinf(step)  # such a row can only take after the others
        step[is_constant] = median(np.where(is_constant, np.nan, step)) or 1
        step = np.maximum(step, _FINEST * median(np.where(series == 0, np.nan, np.abs(series)).T))
        takes_root = np.sum(series < 0, 1) <= _NEGATIVE_SHARE * np.sum(~np.isnan(series), 1)
        return cls(step[:, None], takes_root[:, None])

    def __call__(self, block: Array) -> Array:
        with np.errstate(over="ignore"):
            steps = np.clip(block / self.step, -_LARGEST, _LARGEST)
        roots = np.copysign(np.sqrt(np.abs(steps) + 0.375) - 0.375**0.5, steps)
        return np.where(self.takes_root, roots, steps)

    def rounding_variance(self, stabilised: Array) -> Array:
        """What rounding to the resolution adds at these values. No variance can be less."""
        slope = np.where(self.takes_root, 0.5 / (np.abs(stabilised) + 0.375**0.5), 1)
        return slope**2 / 12
