"""A block's heights: a transform predictor, and then corrections."""

import math

import numpy as np

from . import multilevel, streams

LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
GAIN = 1.149604398860241


def clamp(x, low, high):
    x = np.where(x > low, x, low)
    return np.where(x < high, x, high)


def heights(source, top, whole, kinds):
    box, way = kinds.shape, source.varint()
    coarse = _transformed(source, box, top, rooted=way == 2) if way else None
    way = source.varint()
    if way == 3:
        step = source.real()
        return multilevel.heights(source.part(), step, top, whole, kinds)
    step, centre = (source.real(), source.real()) if way else (0.0, 0.0)
    if way == 2:
        return streams.cells(source.part(), step, top, whole, centre, coarse, kinds)
    base = np.full(box, centre) if coarse is None else coarse
    base = np.rint(base) if whole else base
    return clamp(streams.levels(source.part(), box) * step + base, 0.0, top) if way else base


def _transformed(source, box, top, rooted):
    offset = source.real() if rooted else None
    bases = [_basis(source, length) for length in box]
    step = source.real()
    block = streams.levels(source.part(), box) * step
    for axis in (2, 1, 0):
        _invert(np.moveaxis(block, axis, 0), *bases[axis])
    return clamp(block * block - offset if rooted else block, 0.0, top)


def _basis(source, length):
    code, count = source.varint(), source.varint()
    assert not code & 1, "the atoms are a model's"
    atoms = streams.levels(source.part(), (1, count, length), triangular=True)[0] if count else []
    return code >> 2, code & 2, [_householder(atom[k:]) for k, atom in enumerate(atoms)]


def _householder(atom):
    """The vector v for which I - v v' takes the atom to its first coordinate."""
    sums, in_fours = [0.0] * 4, len(atom) // 4 * 4
    for i, entry in enumerate(atom):
        sums[i % 4 if i < in_fours else 0] += entry * entry
    norm = math.sqrt((sums[0] + sums[1]) + (sums[2] + sums[3]))
    if norm <= 2.0**-20:
        return 0 * atom
    moved = np.array([atom[0] + (-norm if atom[0] < 0 else norm), *atom[1:]])
    return 1 / math.sqrt(norm * (norm + abs(atom[0]))) * moved


def _invert(x, levels, cosines, vectors):
    """In place, along the first axis. Sums run from the first term to the last."""
    for k, vector in reversed(list(enumerate(vectors))):
        along = sum(row * entry for row, entry in zip(x[k:], vector, strict=True))
        x[k:] -= along * vector[:, None, None]
    bands = [len(x)]
    while len(bands) <= levels and bands[-1] > 1:
        bands.append((bands[-1] + 1) // 2)
    if cosines:
        _from_cosines(x[: bands[-1]])
    for n in reversed(bands[:-1]):
        _merge(x[:n])


def _from_cosines(x):
    n = len(x)
    table = [0.0] * (4 * n)  # cos(pi k / 2n)
    for k in range(n + 1):
        angle, total = 1.5707963267948966 * k / n, 1.0
        for term in range(24, 0, -2):
            total = 1 - total * (angle * angle) / (term * (term - 1))
        table[2 * n - k] = table[2 * n + k] = -total
        table[k] = table[-k] = total
    scaled = [row * math.sqrt((2 if k else 1) / n) for k, row in enumerate(x)]
    for i in range((n + 1) // 2):
        terms = [table[k * (2 * i + 1) % (4 * n)] * row for k, row in enumerate(scaled)]
        even, odd = sum(terms[::2]), 0 if 2 * i + 1 == n else sum(terms[1::2])
        x[i], x[n - 1 - i] = even + odd, even - odd


def _merge(x):
    """One level of the CDF 9/7 wavelet, by lifting."""
    n, low = len(x), (len(x) + 1) // 2
    x[::2], x[1::2] = x[:low] * (1 / GAIN), x[low:] * GAIN
    for step in (3, 2, 1, 0):
        for i in range(1 - step % 2, n, 2):
            x[i] -= LIFTS[step] * (x[abs(i - 1)] + x[i + 1 if i + 1 < n else i - 1])
