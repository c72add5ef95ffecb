"""The range decoder, its adaptive probabilities, and the coding of integers."""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import accumulate

import numpy as np

CLASS_STARTS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 16, 24, 40)


class RangeDecoder:
    """Models are made when first used, under any key that names them."""

    def __init__(self, data):
        self.data, self.code, self.range = iter(data), 0, 2**48
        self.flags, self.histograms = defaultdict(lambda: (2**29, 3)), {}
        self._take(6)

    def _take(self, count):
        for _ in range(count):
            self.code = 256 * self.code + next(self.data, 0)

    def _choose(self, edges):
        """Which interval the code is in. The last edge is a power of two."""
        unit = self.range // edges[-1]
        k = bisect_right(edges, self.code // unit) - 1
        self.code -= unit * edges[k]
        self.range = unit * (edges[k + 1] - edges[k])
        if self.range < 2**24:
            self.range <<= 24
            self._take(3)
        return k

    def bits(self, count):
        """Up to 16 at a time, the lowest first."""
        sizes = ((done, 2 ** min(count - done, 16)) for done in range(0, count, 16))
        return sum(self._choose(range(size + 1)) << done for done, size in sizes)

    def flag(self, *key):
        chance, seen = self.flags[key]
        yes = self._choose((0, min(max(chance >> 14, 2), 2**16 - 2), 2**16)) == 0
        chance += int((yes * 2**30 - chance) / 2) >> seen.bit_length() - 2
        self.flags[key] = chance, min(seen + 1, 256)
        return yes

    def symbol(self, grade, context, signed):
        if (grade, context) not in self.histograms:
            self.histograms[grade, context] = _Histogram(grade, signed)
        histogram = self.histograms[grade, context]
        symbol = self._choose(histogram.edges)
        histogram.count(symbol)
        return symbol

    def size_in_class(self, k):
        if k < 14:
            return CLASS_STARTS[k] + self.bits(max(k - 9, 0))
        length = 5
        while length < 62 and self.flag("longer", min(length - 5, 7)):
            length += 1
        return 8 + 2**length + self.bits(length)

    def seal(self):
        assert self.bits(8) == 0xA5


def grade_of(expected):
    """From a float32 size: the histogram's grade, and how many low bits are sent as they are."""
    quarter = min(max((int(expected.view(np.uint32)) >> 21 & 1023) - 476, 0), 232)
    shift = max(quarter - 36, 0) // 4
    folded = quarter - 4 * max(shift - 1, 0)
    return folded // 2 if folded < 20 else folded - 10, shift


class _Histogram:
    def __init__(self, grade, signed):
        quarter = 2 * grade + 1 if grade < 10 else grade + (10 if grade < 30 else 6)
        mean = (1.125 + 0.25 * (quarter % 4)) * 2 ** (quarter // 4) / 256
        ratio = (math.sqrt(1 + mean * mean) - 1) / mean
        weight = 6144 * (1 - ratio) / (1 + ratio)
        self.counts = [0] * (32 if signed else 16)
        for size in range(41):
            k = bisect_right(CLASS_STARTS, size) - 1
            for symbol in [0] if not size else [2 * k - 1, 2 * k] if signed else [k, k]:
                self.counts[symbol] += int(weight) + 1
            weight *= ratio
        self._share_out()

    def count(self, symbol):
        self.counts[symbol] += 256
        self.due -= 1
        if not self.due:
            self._share_out()

    def _share_out(self):
        *below, total = accumulate(self.counts, initial=0)
        scale = (2**16 - len(below) << 32) // total
        self.edges = [k + (count * scale >> 32) for k, count in enumerate(below)] + [2**16]
        self.due = min(max(total // 2048, 1), 512)
        if total >= 2**21:
            self.counts = [count - count // 4 for count in self.counts]
