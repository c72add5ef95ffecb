"""A grid turns a block's values into heights, from 0 to ``top``, which is what the layers code.

Each can be written, parsed, and asked to ``restore`` values from heights. Only +, *, / and casts
make a restored value, and IEEE 754 gives those the same bits everywhere.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields, layers
from aodl._compression.fields import Fields
from aodl._native import codec

HEIGHT_BITS = 44  # leaves a double room for fractions of a step


@dataclass(frozen=True)
class Ruler:
    """Floats from ``low`` to ``high``, measured in ``unit``."""

    low: float
    high: float
    unit: float

    @property
    def top(self) -> float:
        return self.high / self.unit - self.low / self.unit

    def heights(self, values: Array) -> Array:
        heights = np.divide(values, self.unit, dtype=np.float64)
        heights -= self.low / self.unit
        return heights

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        values = np.empty(heights.shape, np.float32 if dtype == np.float32 else np.float64)
        codec.restore(values, heights, self.low, self.high, self.unit)
        with np.errstate(over="ignore", under="ignore"):
            return values.astype(dtype, copy=False)

    def to_bytes(self) -> bytes:
        return b"".join(map(fields.real, (self.low, self.high, self.unit)))

    @classmethod
    def parse(cls, source: Fields) -> Self:
        low = source.real()
        ruler = cls(low, source.real(low), source.real(math.ulp(0)))
        if not ruler.top <= 2 ** (HEIGHT_BITS + 2):
            raise ValueError("a block has too many steps")
        return ruler


@dataclass(frozen=True)
class Counter:
    """Integers ``low + stride * (height * 2**shift + rest)``.

    Heights have few enough bits for a double. The ``rest`` is packed as it is, or else left out.
    """

    low: int
    stride: int
    top: int
    shift: int
    rest: bytes | None

    @classmethod
    def fit(cls, values: Array, bound: float) -> tuple[Self, Array]:
        """The grid and the heights. The rest is left out if ``bound`` allows."""
        low, high = int(values.min()), int(values.max())
        counts = values.astype(np.uint64) - np.uint64(low % 2**64)
        stride = 1
        if np.gcd.reduce(counts.ravel()[:: counts.size // 256 + 1]) != 1:
            stride = int(np.gcd.reduce(counts, axis=None)) or 1
            counts //= np.uint64(stride)
        top = (high - low) // stride
        shift, rest = max(top.bit_length() - HEIGHT_BITS, 0), None
        if shift and bound < stride << shift:
            rest = codec.pack_bits(counts.ravel(), np.full(counts.size, shift, np.uint8))
        heights = (counts >> np.uint64(shift)).view(np.int64).astype(np.float64)
        return cls(low, stride, top >> shift, shift, rest), heights

    def reach(self, bound: float) -> float:
        """How far a height may be off, for a value to stay within ``bound``."""
        if self.rest is not None:
            return 0
        return min(bound / (self.stride << self.shift), 2 * self.top + 2) - (self.shift > 0)

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        counts = heights.astype(np.int64).view(np.uint64)
        if self.shift:
            counts <<= np.uint64(self.shift)
        if self.rest is not None:
            widths = np.full(counts.size, self.shift, np.uint8)
            counts |= codec.unpack_bits(self.rest, widths).reshape(counts.shape)
        if self.stride > 1:
            counts *= np.uint64(self.stride)
        counts += np.uint64(self.low % 2**64)
        return counts.astype(dtype)

    def to_bytes(self) -> bytes:
        numbers = (self.stride, self.top, 2 * self.shift + (self.rest is not None))
        rest = b"" if self.rest is None else fields.part(self.rest)
        return fields.zigzag(self.low) + b"".join(map(fields.varint, numbers)) + rest

    @classmethod
    def parse(cls, source: Fields) -> Self:
        low, stride, top = source.zigzag(), source.varint(), source.varint(2**HEIGHT_BITS)
        shift, has_rest = divmod(source.varint(127), 2)
        return cls(low, stride, top, shift, source.part() if has_rest else None)


@dataclass(frozen=True)
class Decimals:
    """Floats that are whole numbers times ``factor`` over ``divisor``, as readings often are."""

    factor: float
    divisor: float
    counter: Counter

    @property
    def top(self) -> int:
        return self.counter.top

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        counts = self.counter.restore(heights, np.dtype(np.int64))
        return scaled(counts, self.factor, self.divisor, dtype)

    def to_bytes(self) -> bytes:
        return fields.real(self.factor) + fields.real(self.divisor) + self.counter.to_bytes()

    @classmethod
    def parse(cls, source: Fields) -> Self:
        return cls(source.real(0), source.real(1), Counter.parse(source))


def scaled(counts: Array, factor: float, divisor: float, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        if factor == divisor:
            return counts.astype(np.float64, copy=False).astype(dtype)
        return (counts * factor / divisor).astype(dtype, copy=False)


@dataclass(frozen=True)
class Patterns:
    """Any floats, exactly: the signs, and the other bits as integers, which rise with the size."""

    signs: bytes
    counter: Counter

    @classmethod
    def fit(cls, values: Array) -> tuple[Self, Array]:
        signs = codec.encode_kinds(np.signbit(values).view(np.uint8))
        counter, heights = Counter.fit(np.abs(values).view(f"u{values.itemsize}"), 0)
        return cls(signs, counter), heights

    @property
    def top(self) -> int:
        return self.counter.top

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        patterns = self.counter.restore(heights, np.dtype(f"u{dtype.itemsize}"))
        signs = np.empty(heights.shape, np.uint8)
        codec.decode_kinds(signs, self.signs)
        patterns |= signs.astype(patterns.dtype) << (8 * dtype.itemsize - 1)
        return patterns.view(dtype)

    def to_bytes(self) -> bytes:
        return fields.part(self.signs) + self.counter.to_bytes()

    @classmethod
    def parse(cls, source: Fields) -> Self:
        return cls(source.part(), Counter.parse(source))


@dataclass(frozen=True)
class Table:
    """Floats that take few values: a height is a place in the sorted list of those."""

    top: int
    patterns: Patterns
    entries: bytes  # the list, as layers on ``patterns``

    @classmethod
    def fit(cls, distinct: Array) -> Self:
        patterns, heights = Patterns.fit(distinct[None, None])
        target = layers.Target(heights, None, patterns.top, True, float(heights.flat[0]), 0, False)
        entries = layers.predicted(target, None, 1).after(layers.NO_GUESS)
        return cls(len(distinct) - 1, patterns, entries.data)

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        if self.top >= heights.size:
            raise ValueError("a block lists more values than it has cells")
        box, top = (1, 1, self.top + 1), self.patterns.top
        entries = layers.decode(Fields(self.entries), box, top, True, None, (None,) * 3)
        return self.patterns.restore(entries, dtype).ravel()[heights.astype(np.intp)]

    def to_bytes(self) -> bytes:
        return fields.varint(self.top) + self.patterns.to_bytes() + fields.part(self.entries)

    @classmethod
    def parse(cls, source: Fields) -> Self:
        return cls(source.varint(2**HEIGHT_BITS), Patterns.parse(source), source.part())


Grid = Ruler | Counter | Decimals | Patterns | Table
GRIDS: tuple[type[Grid], ...] = (Ruler, Counter, Decimals, Patterns, Table)
