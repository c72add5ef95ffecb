"""Learning a block's bases, an axis at a time, and judging them by the bits they save.

A fibre is a line of cells along the axis. The atoms are the leading directions of the fibres, as in
``AODL(init="tucker")``, and each is rounded as finely as it is loaded.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from aodl._base.types import Array
from aodl._compression.bases import MOST_ATOMS, MOST_COSINES, Basis, Given, Shape
from aodl._native import codec

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_JUDGED_CELLS = 40_000
_LEARNED_CELLS = 400_000
_ATOM_STEP = 1.0
_ATOM_CHARGE = 3e-4  # the share of the bits that an atom has to save, for the time that it takes
_SLOW_COSINES = 600  # so many would have to halve the bits


@dataclass(frozen=True)
class Analysis:
    bases: tuple[Basis, ...]
    coefficients: Array

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(basis.shape for basis in self.bases)


def analyse(block: Array, shapes: tuple[Shape, ...], step: float, given: Given) -> Analysis:
    """Learn atoms for bases of these shapes."""
    block, bases = block.copy(), {}
    for axis in sorted(_in_turn(block), key=lambda axis: shapes[axis].n_atoms > 0):
        shape, length, mirrors = shapes[axis], block.shape[axis], given[axis]
        basis = Basis.fixed(shape, length)
        if shape.given and mirrors is not None:
            basis = Basis(shape, mirrors[: shape.n_atoms])
        elif shape.n_atoms and not shape.given:
            basis = _rounded(shape, _directions(block, axis, shape.n_atoms), step)
        bases[axis] = basis
        basis.apply(block, axis)
    return Analysis(tuple(bases[axis] for axis in range(3)), block)


def choose(
    block: Array, step: float, given: Given, like: tuple[Shape, ...] | None = None
) -> Analysis:
    """Choose the shapes too. Those ``like`` an earlier choice differ only in their atoms."""
    block = block.copy()
    bases = {}
    for axis in _in_turn(block)[::-1]:
        length = block.shape[axis]
        if like:
            bases[axis] = Basis.fixed(like[axis], length)
        elif length == 1 or given[axis] is not None:
            bases[axis] = Basis.fixed(Shape(), length)
        else:
            judge = _Judge(block, axis, step)
            bases[axis] = min((Basis.fixed(s, length) for s in _starts(length)), key=judge.bits)
        bases[axis].apply(block, axis)
    for axis in _in_turn(block):
        start, mirrors = bases[axis], given[axis]
        length = block.shape[axis]
        if length == 1 or (mirrors is None and block.size < 3 * length):
            continue  # atoms need fibres to share them
        judge = _Judge(block, axis, step, start)
        options = [(judge.bits(start), start)]
        if mirrors is not None:
            options.append(judge.best_count(Basis(Shape(given=True), mirrors)))
        else:
            most = like[axis].n_atoms * 2 + 4 if like else 64
            directions = _directions(block, axis, most)
            start.apply(directions[None], 2, inverse=True)
            for shape in [start.shape] if like else _starts(length):
                options.append(judge.best_count(_rounded(shape, directions, step)))
        best = bases[axis] = min(options, key=lambda option: option[0])[1]
        if replace(best.shape, n_atoms=0, given=False) == start.shape:
            Basis(Shape(), best.mirrors).apply(block, axis)
        else:
            best.apply(start.apply(block, axis, inverse=True), axis)
    return Analysis(tuple(bases[axis] for axis in range(3)), block)


def usual_shapes(box: tuple[int, ...], given: Given) -> tuple[Shape, ...]:
    """Shapes that are seldom far from the best."""
    return tuple(
        replace(_starts(length)[:2][-1], n_atoms=8 * (1 < length < math.prod(box) / 8))
        if mirrors is None
        else Shape(n_atoms=min(len(mirrors), 16), given=True)
        for length, mirrors in zip(box, given, strict=True)
    )


def _in_turn(block: Array) -> list[int]:
    """Short axes first: their atoms are cheap, and leave less for the long ones to explain."""
    return sorted(range(3), key=lambda axis: block.shape[axis])


def _starts(length: int) -> list[Shape]:
    """The identity, cosines, and wavelets that leave a short or a long band to cosines."""
    shapes = [Shape()]
    for band in (8, 64, MOST_COSINES) if length > 1 else ():
        shapes.append(Shape(((length - 1) // band).bit_length(), True))
    return list(dict.fromkeys(shapes))


def _fibres(block: Array, axis: int, worth: Array, count: int) -> tuple[Array, Array]:
    """About ``count`` fibres as rows, drawn by their worth, and how many each stands for."""
    chances = np.ones(worth.size)
    if count < worth.size and worth.sum() > 0:
        chances = np.minimum(worth.ravel() * (count / worth.sum()), 1)
        chances = np.minimum(chances * (count / chances.sum()), 1)
    elif count < worth.size:
        chances *= count / worth.size
    # Steps of the golden ratio spread the draws evenly, and keep step with no period.
    draws = np.arange(worth.size) * 0.6180339887498949
    drawn = np.flatnonzero(draws - np.floor(draws) < chances)
    drawn = drawn if len(drawn) else np.array([chances.argmax()])
    rows = np.moveaxis(block, axis, 2)[np.unravel_index(drawn, worth.shape)]
    return np.ascontiguousarray(rows), 1 / chances[drawn]


def _energy(block: Array, axis: int) -> Array:
    return np.einsum("ijk,ijk->" + "ijk".replace("ijk"[axis], ""), block, block)


def _directions(block: Array, axis: int, count: int) -> Array:
    """The leading directions of the fibres as rows, each as long as its singular value."""
    length = block.shape[axis]
    wanted = min(max(_LEARNED_CELLS // length, 4 * count), 200 * length)
    rows, weights = _fibres(block, axis, np.sqrt(_energy(block, axis)), wanted)
    rows *= np.sqrt(weights)[:, None]
    count = min(count, MOST_ATOMS, *rows.shape)
    if min(rows.shape) > 3 * count + 32:  # two rounds of subspace iteration find enough of them
        span = rows[np.argsort(-np.einsum("ij,ij->i", rows, rows))[: count + 8]]
        span = np.linalg.qr((span @ rows.T @ rows).T)[0]
        rows = np.linalg.qr(rows @ span)[0].T @ rows
    if len(rows) < length:
        return np.ascontiguousarray(np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :count].T @ rows)
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.ascontiguousarray((vectors * np.sqrt(np.abs(values))).T[::-1][:count])


def _rounded(shape: Shape, directions: Array, step: float) -> Basis:
    start = Basis.fixed(shape, directions.shape[1])
    atoms = start.apply(directions[None].copy(), 2)[0]
    mirrors = codec.find_mirrors(atoms, np.full(len(atoms), 1 / (_ATOM_STEP * step)), False)
    count = int(np.flatnonzero(atoms.any(axis=1)).max(initial=-1)) + 1
    return Basis(replace(start.shape, n_atoms=count), mirrors[:count], atoms[:count])


class _Judge:
    """Estimates a block's bits under other bases of one axis, from a sample of its fibres."""

    def __init__(self, block: Array, axis: int, step: float, applied: Basis | None = None) -> None:
        self.step, self.length = step, block.shape[axis]
        worth = np.log1p(_energy(block, axis) * (8 / self.length / step**2))
        rows, self.weights = _fibres(block, axis, worth, max(_JUDGED_CELLS // self.length, 16))
        self.fibres = applied.apply(rows[None], 2, inverse=True) if applied else rows[None]

    def bits(self, basis: Basis) -> float:
        return self._bits(basis.apply(self.fibres.copy(), 2), basis.shape)

    def best_count(self, basis: Basis) -> tuple[float, Basis]:
        """The bits and the basis, with as many of its atoms as pay for themselves."""
        shape, done = replace(basis.shape, n_atoms=0), 0
        fibres = Basis.fixed(shape, self.length).apply(self.fibres.copy(), 2)
        prices = np.zeros(len(basis.mirrors))
        if basis.atoms is not None:
            prices = codec.estimate_bits(basis.atoms, 1.0) + 8
        totals = {0: self._bits(fibres, shape)}
        for count in sorted({min(count, len(basis.mirrors)) for count in _COUNTS} - {0}):
            # A mirror is zero before its own coordinate, so it also works from an earlier place.
            Basis(Shape(), basis.mirrors[done:count]).apply(fibres, 2)
            done = count
            totals[count] = self._bits(fibres, replace(shape, n_atoms=count)) + prices[:count].sum()
            if count > 2 * min(totals, key=totals.__getitem__) + 2:
                break
        count = min(totals, key=totals.__getitem__)
        atoms = None if basis.atoms is None else basis.atoms[:count]
        shape = replace(shape, n_atoms=count)
        return totals[count], Basis(shape, basis.mirrors[:count], atoms)

    def _bits(self, fibres: Array, shape: Shape) -> float:
        """With a charge for time. Long cosines would take more of it than all else together."""
        cosines = shape.cosines * shape.band(self.length) ** 2 / self.length
        charge = _ATOM_CHARGE * shape.n_atoms + (cosines / _SLOW_COSINES) ** 2
        return float(codec.estimate_bits(fibres[0], self.step) @ self.weights * (1 + charge))
