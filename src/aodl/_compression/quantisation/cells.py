"""A block's values, and those that stay off the grid: gaps, and values that are kept verbatim."""

import math

import numpy as np

from aodl._base.types import Array
from aodl._compression.sampling import spread_over

GAP, VERBATIM = 1, 2  # the kinds of cell; the others are 0


class Cells:
    """A value that is set aside is replaced by one that is not, in a copy."""

    def __init__(self, values: Array, gaps: Array | None) -> None:
        self.values = values
        self.kinds: Array | None = None
        self.is_empty = False
        self._measure()
        if gaps is not None:
            self.set_aside(gaps, GAP)

    @property
    def largest(self) -> float:
        return max(-self.low, self.high)

    def probe(self) -> Array:
        """A few thousand of the values that are left."""
        return spread_over(self.values if self.kinds is None else self.values[self.kinds == 0])

    def set_aside(self, chosen: Array, kind: int = VERBATIM) -> None:
        if self.is_empty or not chosen.any():
            return
        if self.kinds is None:
            self.kinds = np.zeros(self.values.shape, np.uint8)
        np.copyto(self.kinds, kind, where=chosen & (self.kinds == 0))
        first = self.kinds.argmin()
        self.is_empty = bool(self.kinds.flat[first])
        self.values = np.where(self.kinds, self.values.flat[first], self.values)
        self._measure()

    def set_aside_extremes(self, limit: float) -> None:
        """Infinities, and markers such as -9999 or 1e20, which would spoil their neighbours."""
        if not math.isfinite(self.high - self.low):
            self.set_aside(~np.isfinite(self.values))
        if self.is_empty:
            return
        inner = np.unique(self.probe())
        inner = inner[(inner > self.low) & (inner < self.high)]
        if len(inner) < 16:
            return
        low, high = inner[0].item(), inner[-1].item()
        margin = max(16 * (high - low), 8 * limit)
        for extreme in (self.low, self.high):
            if not low - margin <= extreme <= high + margin:
                self.set_aside(self.values == extreme)

    def set_aside_rare_above(self, size: float) -> None:
        if self.largest > size:
            chosen = np.abs(self.values) > np.float64(size)
            if chosen.mean() < 0.02:
                self.set_aside(chosen)

    def _measure(self) -> None:
        self.low: float = self.values.min().item()
        self.high: float = self.values.max().item()
