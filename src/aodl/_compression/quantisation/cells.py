"""A block's values, and the cells that are not quantised: gaps, and values that are verbatim."""

import math
from functools import cached_property

import numpy as np

from aodl._base.types import Array
from aodl._compression.sampling import spread_over
from aodl._data.sentinels import find_sentinels
from aodl._native import codec

GAP, VERBATIM = 1, 2  # the kinds of cell; the others are 0
RARE = 0.02  # the share of cells that may be stored verbatim, to spare the others
_CLIFF = 1.5  # bits to a jump; below that, a plateau is only the commonest level of a slope
_SPREAD = 1.4  # what the jumps cost in all, over their own bits, on real and made-up fields


class Cells:
    """A value that is set aside is replaced by one that is not, in a copy.

    ``fast`` says that the block goes to the coder that does not search.
    """

    def __init__(self, values: Array, gaps: Array | None, kept: Array | None, fast: bool) -> None:
        self.values, self.fast = values, fast
        self.kinds: Array | None = None
        self.is_empty = False
        self._measure()
        for chosen, kind in ((gaps, GAP), (kept, VERBATIM)):
            if chosen is not None:
                self.set_aside(chosen, kind)
        if not math.isfinite(self.high - self.low):
            self.set_aside(~np.isfinite(self.values))

    @property
    def largest(self) -> float:
        return max(-self.low, self.high)

    @cached_property
    def probe(self) -> Array:
        """A few thousand of the values that are left, sorted."""
        probe = spread_over(self.values)
        if self.kinds is not None:
            probe = probe[spread_over(self.kinds) == 0]
            if len(probe) < min(self.values.size, 4096) / 4:
                probe = spread_over(self.values[self.kinds == 0])
        return np.sort(probe)

    def set_aside(self, chosen: Array, kind: int = VERBATIM) -> None:
        if self.is_empty or not chosen.any():
            return
        if self.kinds is None:
            self.kinds = chosen * np.uint8(kind)
        else:
            self.kinds += (chosen & (self.kinds == 0)) * np.uint8(kind)
        first = self.kinds.argmin()
        self.is_empty = bool(self.kinds.flat[first])
        self.values = np.where(self.kinds, self.values.flat[first], self.values)
        self._measure()

    def set_aside_sentinels(self) -> None:
        """Ends such as -9999 or 1e20, which would spoil their neighbours' predictions."""
        if self.low < self.high:
            for sentinel in find_sentinels(self.probe, self.low, self.high):
                self.set_aside(self.values == np.float64(sentinel))

    def set_aside_rare_above(self, size: float) -> None:
        if self.largest > size:
            chosen = np.abs(self.values) > np.float64(size)
            if chosen.mean() < RARE:
                self.set_aside(chosen)

    def set_aside_plateau(self, step: float) -> None:
        """The commonest value, such as padding, if the jumps at its edge cost more than its mask.

        A jump of n steps takes about log2(1 + n) bits, and a transform spreads it further.
        """
        if self.low == self.high:
            return
        probe, run = self.probe, 2 + int(RARE * len(self.probe))
        if not (probe[run:] == probe[:-run]).any():
            return
        levels, counts = np.unique(probe, return_counts=True)
        level = levels[counts.argmax()]
        plateau = self.values == level
        others = ~plateau
        if self.kinds is not None:
            plateau, others = plateau & (self.kinds == 0), others & (self.kinds == 0)
        axes = [axis for axis in (1, 2) if plateau.shape[axis] > 1]
        if len(levels) < 2 or not axes:
            return
        beside = np.concatenate([_beside(plateau, others, self.values, axis) for axis in axes])
        with np.errstate(all="ignore"):
            step = max(step, np.sort(np.diff(levels.astype(np.float64)))[len(levels) // 2 - 1])
            bits = np.log2(1 + np.abs(beside.astype(np.float64) - float(level)) / step).sum()
        if not bits > _CLIFF * len(beside):
            return
        before = np.zeros(plateau.shape, np.uint8) if self.kinds is None else self.kinds
        after = before + plateau * np.uint8(VERBATIM)
        mask_bits = 8 * (len(codec.encode_kinds(after)) - len(codec.encode_kinds(before)))
        if bits / len(axes) * _SPREAD > mask_bits:
            self.set_aside(plateau)

    def _measure(self) -> None:
        self.low: float = self.values.min().item()
        self.high: float = self.values.max().item()
        vars(self).pop("probe", None)


def _beside(plateau: Array, others: Array, values: Array, axis: int) -> Array:
    """The values of the other cells that come just before or after the plateau along an axis."""
    head, tail = ((slice(None),) * axis + (cut,) for cut in (slice(-1), slice(1, None)))
    is_beside = np.zeros(plateau.shape, bool)
    is_beside[tail] = plateau[head]
    is_beside[head] |= plateau[tail]
    return values[is_beside & others]
