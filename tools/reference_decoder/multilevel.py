"""The fast coder's layer, as docs/fast-format.md defines it."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np

F = np.float32


class Bits:
    def __init__(self, data):
        self.number, self.at = int.from_bytes(data, "little"), 0

    def read(self, count):
        self.at += count
        return (self.number >> self.at - count) % 2**count

    def golomb(self):
        count = 0
        while not self.read(1):
            count += 1
        return 2**count + self.read(count) - 1


def unzigzag(code):
    return -(code + 1) // 2 if code % 2 else code // 2


class Indices:
    """Sixteen interleaved rANS decoders, and the plain bits."""

    def __init__(self, header, data):
        n_plain = header.golomb()
        self.starts = [self._distribution(header) for _ in range(19)]
        at = -(-header.at // 8)
        self.plain, rest = Bits(data[at : at + n_plain]), data[at + n_plain :]
        self.states = np.frombuffer(rest[:64], "<u4").tolist()
        self.words = iter(np.frombuffer(rest[64:], "<u2").tolist())

    @staticmethod
    def _distribution(header):
        roots = [*accumulate(unzigzag(header.golomb()) for _ in range(header.golomb()))] or [0]
        shared, total = 2048 - sum(map(bool, roots)), sum(root**2 for root in roots)
        frequencies = [root and 1 + root**2 * shared // total for root in roots]
        frequencies[roots.index(max(roots))] += 2048 - sum(frequencies)
        return [*accumulate(frequencies, initial=0)]

    def read(self, lane, expected):
        h = max((int(expected.view(np.uint32)) >> 22) - 240, 0)
        starts, shift = self.starts[h if h < 17 else 18 - h % 2], min(max(h - 15, 0) // 2, 48)
        x, slot = divmod(self.states[lane], 2048)
        symbol = bisect_right(starts, slot) - 1
        x = (starts[symbol + 1] - starts[symbol]) * x + slot - starts[symbol]
        self.states[lane] = x * 2**16 + next(self.words) if x < 2**16 else x
        high, width = (symbol, shift) if symbol < 16 else (1, shift + symbol - 12)
        return unzigzag(high * 2**width + self.plain.read(width))


def heights(data, step, top, whole, kinds):
    header, levels = Bits(data), []
    while kinds.size > 1:
        axis = header.golomb()
        levels.insert(0, (axis, kinds))
        kinds = kinds.take(range(0, kinds.shape[axis], 2), axis)
    known = np.full((1, 1, 1), min(header.golomb() * step, top))
    models = [_model(header) for _ in levels]
    indices = Indices(header, data)
    for (axis, kinds), model in zip(levels, models, strict=True):
        finer = np.moveaxis(np.empty(kinds.shape), axis, 0)
        idle = np.ones(known.shape, bool)
        np.moveaxis(idle, axis, 0)[: len(finer) // 2] = np.moveaxis(kinds, axis, 0)[1::2] != 0
        new = _level(known, axis, idle.ravel(), model, indices, step, top, 1 if whole else 16)
        finer[::2] = np.moveaxis(known, axis, 0)
        finer[1::2] = np.moveaxis(new, axis, 0)[: len(finer) // 2]
        known = np.moveaxis(finer, 0, axis)
    assert indices.states == [2**16] * 16
    return known


def _model(header):
    """The weights, the gain and the base."""
    fitted = header.read(1)
    weights = [unzigzag(header.golomb()) for _ in range(17)] if fitted else [8] + [0] * 16
    code = header.read(8)
    scale = F((2 + code % 2) * 2.0 ** (code // 2 - 65))
    return F(weights) / F(128), *((scale, F(2.0**-10)) if fitted else (F(0), scale))


def _level(known, axis, idle, model, indices, step, top, parts):
    (weights, gain, base), (_, rows, columns), n = model, known.shape, known.size
    line = np.moveaxis(known, axis, 0)
    mid, bend = line.copy(), np.zeros(line.shape, F)
    mid[:-1] = (line[:-1] + line[1:]) * 0.5
    bend[1:-2] = (line[1:-2] - line[:-3]) - (line[3:] - line[2:-1])
    mid, bend = (np.moveaxis(a, 0, axis).ravel() for a in (mid, bend))
    row = columns if columns < n else 2
    plane = rows * columns if rows * columns < n else 2 * row
    up, back = (16 // row + 1) * row, ((16 + row) // plane + 1) * plane
    around = (0, -1, 1, -row, row, -plane, plane)
    earlier = (
        2 * back,
        back + row,
        back + 1,
        back,
        back - 1,
        back - row,
        2 * up,
        up + 1,
        up,
        up - 1,
    )
    new, detail, size = np.empty(n), np.zeros(n, F), np.zeros(n, F)

    def at(array, t):
        return array[t] if 0 <= t < n else F(0)

    for t in range(n):
        b = [at(bend, t + k) for k in around]
        coarse = sum(weights[:7] * b)
        fine = sum(weights[7:] * [at(detail, t - k) for k in earlier])
        predicted = np.rint(min(max(mid[t] + (coarse + fine), 0), top) * parts) / parts
        b, s = np.abs(b), {k: at(size, t - k) for k in earlier}
        far = ((s[back - 1] + s[back + 1]) + (s[back - row] + s[2 * up])) + (s[up - 1] + s[up + 1])
        expected = ((b[1] + b[2]) + (b[0] + b[4])) * gain + base
        expected += (far + (s[back] + s[up]) * F(2)) * F(0.0625)
        index = 0 if idle[t] else indices.read(t % 16, expected)
        new[t] = min(max(predicted + index * step, 0), top)
        detail[t], size[t] = new[t] - mid[t], expected if idle[t] else abs(index)
    return new.reshape(known.shape)
