"""Scalar quantisers. Each maps a block's values to heights from 0 to ``top``, which are coded.

Each can be written, parsed, and asked to ``restore`` values from heights. Only +, *, / and casts
make a restored value, and IEEE 754 gives those the same bits everywhere.
"""

import math
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._compression.prediction import layers
from aodl._compression.sampling import systematic_sample
from aodl._native import codec

HEIGHT_BITS = 44  # leaves a double room for fractions of a step


@dataclass(frozen=True)
class Uniform:
    """Floats from ``low`` to ``high``, measured in ``unit``."""

    low: float
    high: float
    unit: float

    @property
    def top(self) -> float:
        return self.high / self.unit - self.low / self.unit

    def heights(self, values: Array) -> Array:
        wide = values.astype(np.float32) if values.dtype == np.float16 else values
        return codec.to_heights(wide, self.low, self.unit, isinstance(self, Multiples))

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        values = np.empty(heights.shape, np.float32 if dtype == np.float32 else np.float64)
        codec.restore(values, heights, self.low, self.high, self.unit)
        with np.errstate(over="ignore", under="ignore"):
            return values.astype(dtype, copy=False)

    def to_bytes(self) -> bytes:
        return b"".join(map(fields.real, (self.low, self.high, self.unit)))

    @classmethod
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        low = source.real()
        uniform = cls(low, source.real(low), source.real(math.ulp(0)))
        if not uniform.top <= 2 ** (HEIGHT_BITS + 2):
            raise ValueError("a block has too many steps")
        return uniform


@dataclass(frozen=True)
class Multiples(Uniform):
    """The same with whole heights, for floats that are multiples of ``unit``."""

    @classmethod
    def spanning(cls, low: float, high: float, unit: float) -> Self:
        """``low`` and ``high`` may have been moved a little, as by a cast."""
        return cls(round(low / unit) * unit, round(high / unit) * unit, unit)


@dataclass(frozen=True)
class Integers:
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
        """The quantiser and the heights. The rest is left out if ``bound`` allows."""
        low, high = int(values.min()), int(values.max())
        origin = np.uint64(low % 2**64)
        stride = int(np.gcd.reduce(systematic_sample(values, 256).astype(np.uint64) - origin))
        if stride == 1 and max(-low, high) < 2 ** (HEIGHT_BITS - 1):  # in one pass
            return cls(low, 1, high - low, 0, None), np.subtract(values, low, dtype=np.float64)
        counts = values.astype(np.uint64) - origin
        if stride != 1:
            stride = int(np.gcd.reduce(counts, axis=None)) or 1
            counts //= np.uint64(stride)
        top = (high - low) // stride
        shift, rest = max(top.bit_length() - HEIGHT_BITS, 0), None
        if shift and bound < stride << shift:
            rest = codec.pack_bits(counts.ravel(), np.full(counts.size, shift, np.uint8))
        heights = (counts >> np.uint64(shift)).view(np.int64).astype(np.float64)
        return cls(low, stride, top >> shift, shift, rest), heights

    def tolerance(self, bound: float) -> float:
        """How far a height may be off, for a value to stay within ``bound``."""
        if self.rest is not None:
            return 0
        return min(bound / (self.stride << self.shift), 2 * self.top + 2) - (self.shift > 0)

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        if (self.stride, self.shift, self.rest) == (1, 0, None) and dtype.kind != "b":
            ends = np.iinfo(dtype)
            if max(ends.min, -(2**52)) <= self.low <= min(ends.max, 2**52) - self.top:
                return np.add(
                    heights, self.low, out=np.empty(heights.shape, dtype), casting="unsafe"
                )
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
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        low, stride, top = source.zigzag(), source.varint(), source.varint(2**HEIGHT_BITS)
        shift, has_rest = divmod(source.varint(127), 2)
        return cls(low, stride, top, shift, source.part() if has_rest else None)


@dataclass(frozen=True)
class Decimals:
    """Floats that are whole numbers times ``factor`` over ``divisor``, as readings often are."""

    factor: float
    divisor: float
    integers: Integers

    @property
    def top(self) -> int:
        return self.integers.top

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        counts = self.integers.restore(heights, np.dtype(np.int64))
        return scaled(counts, self.factor, self.divisor, dtype)

    def to_bytes(self) -> bytes:
        return fields.real(self.factor) + fields.real(self.divisor) + self.integers.to_bytes()

    @classmethod
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        return cls(source.real(0), source.real(1), Integers.parse(source, dtype))


def scaled(counts: Array, factor: float, divisor: float, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        if factor == divisor:
            return counts.astype(np.float64, copy=False).astype(dtype)
        return (counts * factor / divisor).astype(dtype, copy=False)


@dataclass(frozen=True)
class BitPatterns:
    """Any floats, exactly: the signs, and the other bits as integers, which rise with the size."""

    signs: bytes
    integers: Integers

    @classmethod
    def fit(cls, values: Array) -> tuple[Self, Array]:
        signs = codec.encode_kinds(np.signbit(values).view(np.uint8))
        integers, heights = Integers.fit(np.abs(values).view(f"u{values.itemsize}"), 0)
        return cls(signs, integers), heights

    @property
    def top(self) -> int:
        return self.integers.top

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        patterns = self.integers.restore(heights, np.dtype(f"u{dtype.itemsize}"))
        signs = np.empty(heights.shape, np.uint8)
        codec.decode_kinds(signs, self.signs)
        patterns |= signs.astype(patterns.dtype) << (8 * dtype.itemsize - 1)
        return patterns.view(dtype)

    def to_bytes(self) -> bytes:
        return fields.part(self.signs) + self.integers.to_bytes()

    @classmethod
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        return cls(source.part(), Integers.parse(source, dtype))


@dataclass(frozen=True)
class Codebook:
    """Values that take few levels: a height is an index into the sorted list of those."""

    top: int
    inner: BitPatterns | Integers
    entries: bytes  # the list, coded as a block of one row under ``inner``

    @classmethod
    def fit(cls, distinct: Array) -> Self:
        row = distinct[None, None]
        inner, heights = BitPatterns.fit(row) if row.dtype.kind == "f" else Integers.fit(row, 0)
        target = layers.Target(heights, None, inner.top, True, float(heights.flat[0]), 0, False)
        entries = layers.sequential(target, None, 1).after(layers.NO_PREDICTION)
        return cls(len(distinct) - 1, inner, entries.data)

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        if self.top >= heights.size:
            raise ValueError("a block lists more values than it has cells")
        box, top = (1, 1, self.top + 1), self.inner.top
        entries = layers.decode(FieldReader(self.entries), box, top, True, None, (None,) * 3)
        return self.inner.restore(entries, dtype).ravel()[heights.astype(np.intp)]

    def to_bytes(self) -> bytes:
        return fields.varint(self.top) + self.inner.to_bytes() + fields.part(self.entries)

    @classmethod
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        top = source.varint(2**HEIGHT_BITS)
        inner = (BitPatterns if dtype.kind == "f" else Integers).parse(source, dtype)
        return cls(top, inner, source.part())


@dataclass(frozen=True)
class Logarithmic:
    """A compander: floats from ``low`` to ``high`` as signs, and logarithms of sizes to base 2."""

    low: float
    high: float
    logs: Uniform
    signs: bytes | None  # None unless low and high differ in sign

    @classmethod
    def fit(cls, values: Array, logs: Uniform) -> Self:
        low, high = float(values.min()), float(values.max())
        signs = codec.encode_kinds((values < 0).view(np.uint8)) if low < 0 < high else None
        return cls(low, high, logs, signs)

    @property
    def top(self) -> float:
        return self.logs.top

    def restore(self, heights: Array, dtype: np.dtype[Any]) -> Array:
        values = power_of_two(self.logs.restore(heights, np.dtype(np.float64)))
        if self.signs is not None:
            signs = np.empty(heights.shape, np.uint8)
            codec.decode_kinds(signs, self.signs)
            values *= np.where(signs, np.int8(-1), np.int8(1))
        elif self.low < 0:
            np.negative(values, out=values)
        with np.errstate(over="ignore", under="ignore"):
            return np.clip(values, self.low, self.high, out=values).astype(dtype, copy=False)

    def to_bytes(self) -> bytes:
        head = fields.real(self.low) + fields.real(self.high)
        head += fields.varint(isinstance(self.logs, Multiples)) + self.logs.to_bytes()
        return head if self.signs is None else head + fields.part(self.signs)

    @classmethod
    def parse(cls, source: FieldReader, dtype: np.dtype[Any]) -> Self:
        low = source.real()
        high = source.real(low)
        logs = (Uniform, Multiples)[source.varint(1)].parse(source, dtype)
        return cls(low, high, logs, source.part() if low < 0 < high else None)


def power_of_two(exponents: Array) -> Array:
    """In place, and with the same bits everywhere, which the system's exp2 does not promise."""
    codec.power_of_two(exponents)
    return exponents


def log_room(share: float, dtype: np.dtype[Any]) -> float:
    """How far a logarithm may be off, for a value to be within ``share`` after its cast."""
    return math.log1p(max(share * (1 - 2.0**-20) - float(np.finfo(dtype).eps), 0)) / math.log(2)


Quantiser = Uniform | Integers | Decimals | BitPatterns | Codebook | Logarithmic | Multiples
QUANTISERS: tuple[type[Quantiser], ...] = get_args(Quantiser)  # numbered from 1


def has_whole_heights(quantiser: Quantiser) -> bool:
    return type(quantiser.logs if isinstance(quantiser, Logarithmic) else quantiser) is not Uniform


def parse(number: int, source: FieldReader, dtype: np.dtype[Any]) -> Quantiser:
    kind = QUANTISERS[number - 1]
    if kind is not Codebook and (kind is Integers) == (dtype.kind == "f"):
        raise ValueError("a block's quantiser does not suit the dtype")
    return kind.parse(source, dtype)
