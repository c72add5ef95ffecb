"""The frame, a block, and the quantisers that turn heights into values."""

import itertools
import math
import zlib

import numpy as np

from . import layers, streams
from .fields import Fields

DTYPES = ["f4", "f8", "f2", "b1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def decode(blob):
    """The array, with NaN or 0 in its gaps."""
    assert blob[:5] == b"\x89AOZ\1" or blob[:6] == b"\x89AOZ\2\0"
    records = _records(Fields(blob[5 if blob[4] == 1 else 6 :]))
    header = next(records)
    flags, dtype, axes = header.varint(), np.dtype("<" + DTYPES[header.varint()]), header.varint()
    shape, block, order = ([header.varint() for _ in range(axes)] for _ in range(3))
    out = np.empty(shape, dtype)
    for corner in itertools.product(*map(range, [0] * axes, shape, block)):
        tile = out[(*(slice(at, at + n) for at, n in zip(corner, block, strict=True)), ...)]
        tile = tile.transpose(order)
        *leading, rows, columns = (1, 1, *tile.shape)
        with np.errstate(all="ignore"):
            values = _block(next(records), (math.prod(leading), rows, columns), dtype)
        tile[...] = values.reshape(tile.shape)
    return out.astype(dtype.newbyteorder(">")) if flags & 4 else out


def _records(source):
    for number in itertools.count():
        body = source.part()
        assert zlib.crc32(body, number) == int.from_bytes(source.take(4), "little")
        yield Fields(body)


def _block(source, box, dtype):
    number, has_kinds = divmod(source.varint(), 2)
    kinds = streams.kinds(source.part(), box) if has_kinds else np.zeros(box, int)
    verbatim = np.frombuffer(source.deflated() if (kinds == 2).any() else b"", dtype)
    values = np.zeros(box, dtype)
    if number:
        top, whole, restore = QUANTISERS[number](source, dtype)
        values = restore(layers.heights(source, top, whole, kinds) if top else np.zeros(box))
    if source.at < len(source.data):
        moves = np.frombuffer(source.part(), dtype).reshape(3, -1)
        down, before = streams.kinds(source.part(), box), values
        for taken, above, below in moves.T:
            values = np.where(before == taken, np.where(down, below, above), values)
    values[kinds == 2] = verbatim
    values[kinds == 1] = np.nan if dtype.kind == "f" else 0
    return values


# Each reads its fields, and gives the top, whether heights are whole, and the way to values.


def _uniform(source, dtype, whole=False):
    low, high, unit = source.real(), source.real(), source.real()

    def restore(heights):
        return layers.clamp((heights + low / unit) * unit, low, high).astype(dtype)

    return high / unit - low / unit, whole, restore


def _multiples(source, dtype):
    return _uniform(source, dtype, whole=True)


def _integers(source, dtype):
    low, stride, top = source.zigzag(), source.varint(), source.varint()
    shift, has_rest = divmod(source.varint(), 2)
    rest = streams.RangeDecoder(source.part()) if has_rest else None

    def restore(heights):
        counts = [(int(h) << shift) + (rest.bits(shift) if rest else 0) for h in heights.flat]
        values = np.array([(low + stride * count) % 2**64 for count in counts], np.uint64)
        return values.astype(dtype).reshape(heights.shape)

    return top, True, restore


def _decimals(source, dtype):
    factor, divisor = source.real(), source.real()
    top, _, integers = _integers(source, np.int64)
    return top, True, lambda heights: (integers(heights) * factor / divisor).astype(dtype)


def _bit_patterns(source, dtype):
    signs, unsigned = source.part(), np.dtype(f"<u{dtype.itemsize}")
    top, _, integers = _integers(source, unsigned)

    def restore(heights):
        negative = streams.kinds(signs, heights.shape).astype(unsigned)
        return (integers(heights) | negative << 8 * dtype.itemsize - 1).view(dtype)

    return top, True, restore


def _codebook(source, dtype):
    top = source.varint()
    inner_top, _, inner = (_bit_patterns if dtype.kind == "f" else _integers)(source, dtype)
    row = layers.heights(Fields(source.part()), inner_top, True, np.zeros((1, 1, top + 1), int))
    entries = inner(row).ravel()
    return top, True, lambda heights: entries[heights.astype(int)]


def _logarithmic(source, dtype):
    low, high, whole = source.real(), source.real(), bool(source.varint())
    top, _, logarithms = _uniform(source, np.float64)
    signs = source.part() if low < 0 < high else None

    def restore(heights):
        negative = low < 0 if signs is None else streams.kinds(signs, heights.shape)
        sizes = _power_of_two(logarithms(heights))
        return layers.clamp(np.where(negative, -sizes, sizes), low, high).astype(dtype)

    return top, whole, restore


def _power_of_two(t):
    t = layers.clamp(t, -1080.0, 1025.0)
    n = np.rint(t)
    x, total, half = (t - n) * 0.6931471805599453, 1.0, np.rint(n / 2)
    for k in range(13, 0, -1):
        total = 1 + (x * (1 / k)) * total
    return np.ldexp(np.ldexp(total, half.astype(int)), (n - half).astype(int))


QUANTISERS = dict(
    enumerate(
        (_uniform, _integers, _decimals, _bit_patterns, _codebook, _logarithmic, _multiples), 1
    )
)
