"""A block's values, and the cells that are not quantised: gaps, and values that are verbatim."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.sampling import bands_of, distinct_of, systematic_sample
from aodl._data.sentinels import find_sentinels
from aodl._native import codec

GAP, VERBATIM = 1, 2  # the kinds of cell; the others are 0
RARE = 0.02  # the share of cells that may be stored verbatim, to spare the others
_JUDGED_CELLS = 1 << 15
_CLIFF = 1.5  # bits to a jump; below that, a plateau is only the commonest level of a slope
_SHOULDER = 0.25  # so many cells a step away, for each at the level, make it a mode and no plateau
_SPREAD = 1.4  # what the jumps cost in all, over their own bits, on real and made-up fields


class BlockValues:
    """A value that is set aside is replaced by one that is not, in a copy.

    ``fast`` says that the block goes to the coder that does not search.
    """

    def __init__(self, values: Array, gaps: Array | None, kept: Array | None, fast: bool) -> None:
        self.values, self.fast = values, fast
        self.kinds: Array | None = None
        self.is_empty = False
        for chosen, kind in ((gaps, GAP), (kept, VERBATIM)):
            if chosen is not None:
                self.set_aside(chosen, kind)
        if self.kinds is None:
            self._measure()
        if not math.isfinite(self.high - self.low):
            self.set_aside(~np.isfinite(self.values))

    @property
    def largest(self) -> float:
        return max(-self.low, self.high)

    @cached_property
    def probe(self) -> Array:
        """A few thousand of the values that are left, sorted."""
        probe = systematic_sample(self.values)
        if self.kinds is not None:
            probe = probe[systematic_sample(self.kinds) == 0]
            if len(probe) < min(self.values.size, 4096) / 4:
                probe = systematic_sample(self.values[self.kinds == 0])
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
        self.values = self.values.copy()
        np.copyto(self.values, self.values.flat[first], where=self.kinds != 0)
        self._measure()

    def set_aside_sentinels(self) -> None:
        """Ends such as -9999 or 1e20, which would spoil their neighbours' predictions."""
        if self.low == self.high:
            return
        probe = self.probe
        inner = probe[probe.searchsorted(self.low, "right") : probe.searchsorted(self.high)]
        least, most = (inner[0].item(), inner[-1].item()) if len(inner) else (0, math.inf)
        if max(least - self.low, self.high - most) > most - least:  # nearer ones do little harm
            for sentinel in find_sentinels(probe, self.low, self.high):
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
        if self.fast or self.low == self.high:
            return
        probe, run = self.probe, 2 + int(RARE * len(self.probe))
        if not (probe[run:] == probe[:-run]).any():
            return
        levels = distinct_of(probe)
        level = levels[(probe.searchsorted(levels, "right") - probe.searchsorted(levels)).argmax()]
        if len(levels) > 1:  # values that lie far apart take longer steps
            with np.errstate(over="ignore"):
                spacings = np.sort(np.diff(levels.astype(np.float64)))
            step = max(step, float(spacings[len(spacings) // 2]))
        if _is_a_mode(probe, level, step):
            return
        values = bands_of(self.values, _JUDGED_CELLS)
        kinds = (
            np.zeros(values.shape, np.uint8)
            if self.kinds is None
            else bands_of(self.kinds, _JUDGED_CELLS)
        )
        if 0 < step < math.inf and _is_cheaper_as_mask(values, kinds, level, step):
            self.set_aside(self.values == level)

    def _measure(self) -> None:
        self.low: float = self.values.min().item()
        self.high: float = self.values.max().item()
        vars(self).pop("probe", None)


def _is_a_mode(probe: Array, level: Any, step: float) -> bool:
    """Whether the next levels are common too, as 1 is beside 0 in counts. A mask of such a level
    would tell the coder little that the neighbours do not, and would hide them from it.
    """
    with np.errstate(over="ignore"):
        is_near = np.abs(probe.astype(np.float64) - float(level)) < 1.5 * step
    return bool(is_near.sum() > (1 + _SHOULDER) * np.sum(probe == level))


def _is_cheaper_as_mask(values: Array, kinds: Array, level: Any, step: float) -> bool:
    plateau, others = (values == level) & (kinds == 0), (values != level) & (kinds == 0)
    beside = np.zeros((2, *values.shape), bool)  # along a column, and along a row
    beside[0, :, 1:], beside[1, :, :, 1:] = plateau[:, :-1], plateau[:, :, :-1]
    beside[0, :, :-1] |= plateau[:, 1:]
    beside[1, :, :, :-1] |= plateau[:, :, 1:]
    edge = values.take(np.flatnonzero(beside & others) % values.size).astype(np.float64)
    if not len(edge):  # it fills whole rows or samples
        return True
    with np.errstate(over="ignore"):
        bits = np.log2(1 + np.abs(edge - float(level)) / step).sum()
    if not bits > _CLIFF * len(edge):
        return False
    mask_bytes = len(codec.encode_kinds(kinds + plateau * np.uint8(VERBATIM)))
    mask_bytes -= len(codec.encode_kinds(kinds))
    return bool(_SPREAD * bits / (1 + (min(values.shape[1:]) > 1)) > 8 * mask_bytes)
