"""The kinds of field that compressed bytes are made of: varints (LEB128), reals and parts."""

import math
import struct
import zlib
from typing import Any

import numpy as np

from aodl._base.types import Array


def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    if value < 128:
        return bytes((value,))
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    return bytes([*out, value])


def zigzag(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def real(value: float) -> bytes:
    """A double with its bytes reversed, so that a round one is a small whole number."""
    return varint(int.from_bytes(struct.pack(">d", value), "little"))


def part(data: bytes) -> bytes:
    return varint(len(data)) + data


def deflated(data: bytes) -> bytes:
    return part(zlib.compress(data, wbits=-15))


def little_endian(values: Array) -> bytes:
    """By way of their bit patterns, so that every NaN keeps its payload."""
    return values.view(f"u{values.itemsize}").astype(f"<u{values.itemsize}").tobytes()


def from_little_endian(data: bytes, dtype: np.dtype[Any]) -> Array:
    patterns = np.frombuffer(data, f"<u{dtype.itemsize}").astype(f"u{dtype.itemsize}")
    return patterns != 0 if dtype.kind == "b" else patterns.view(dtype)


def rounded(value: float, bits: int = 12) -> float:
    """The next number toward zero that has few bits, and so a short field."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(math.trunc(fraction * 2**bits), exponent - bits)


class FieldReader:
    """Reads fields in order. One that is out of range raises ValueError."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        if self.at + count > len(self.data):
            raise ValueError("a field runs past the end of its record")
        self.at += count
        return self.data[self.at - count : self.at]

    def varint(self, most: int = 2**64 - 1, least: int = 0) -> int:
        value = 0
        for count, byte in enumerate(self.data[self.at : self.at + 10]):
            value |= (byte & 127) << 7 * count
            if byte < 128:
                self.at += count + 1
                if least <= value <= most:
                    return value
                break
        raise ValueError("a number is out of range, or runs past the end of its record")

    def zigzag(self) -> int:
        half, negative = divmod(self.varint(2**65), 2)
        return -half - 1 if negative else half

    def real(self, least: float = -math.inf, most: float = math.inf) -> float:
        (value,) = struct.unpack(">d", self.varint().to_bytes(8, "little"))
        if not (least <= value <= most and math.isfinite(value)):
            raise ValueError("a number is out of range")
        return value

    def part(self) -> bytes:
        return self.take(self.varint())

    def inflated(self, most: int) -> bytes:
        inflater = zlib.decompressobj(wbits=-15)
        try:
            data = inflater.decompress(self.part(), most + 1)
        except zlib.error as error:
            raise ValueError("a deflated field does not inflate") from error
        if len(data) > most or not inflater.eof:
            raise ValueError("a deflated field has the wrong size")
        return data

    @property
    def is_finished(self) -> bool:
        return self.at == len(self.data)

    def finish(self) -> None:
        if not self.is_finished:
            raise ValueError("a record is longer than its fields")
