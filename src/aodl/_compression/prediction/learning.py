"""Learning a block's bases, an axis at a time, and judging them by the bits that they save.

A fibre is a line of cells along the axis. The atoms are the fibres' principal components, as in the
sequentially truncated HOSVD (Vannieuwenhoven, Vandebril and Meerbergen, 2012), and each is
quantised as finely as it is loaded. All is judged on samples that grow with the block.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from aodl._base.types import Array
from aodl._compression.prediction.bases import MOST_COSINES, Basis, ModelBases, Structure
from aodl._native import codec

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_LEARNED_ATOMS, _CELLS_AN_ATOM = 32, 3000  # at most, and at least
FEWEST_LEARNED_CELLS = 5000  # a smaller block takes wavelets, and no atoms but a model's
_JUDGED_CELLS, _LEARNED_CELLS = 20_000, 80_000  # at most
_THOROUGH = 6  # times as many of each
_ATOM_CHARGE = 3e-4  # the share of the bits that an atom has to save, for the time that it takes
_SLOW_COSINES = 600  # so many would have to halve the bits


@dataclass(frozen=True)
class Analysis:
    bases: tuple[Basis, ...]
    coefficients: Array

    @property
    def structures(self) -> tuple[Structure, ...]:
        return tuple(basis.structure for basis in self.bases)


def analyse(
    block: Array, structures: tuple[Structure, ...], step: float, given: ModelBases
) -> Analysis:
    """Learn atoms for bases of these structures."""
    block, bases = block.copy(), {}
    for axis in sorted(_in_turn(block), key=lambda axis: structures[axis].n_atoms > 0):
        structure, vectors = structures[axis], given[axis]
        basis = Basis.fixed(structure, block.shape[axis])
        if structure.given and vectors is not None:
            basis = Basis(structure, vectors[: structure.n_atoms])
        elif structure.n_atoms and not structure.given:
            components = _Fibres(block, axis).components(structure.n_atoms)
            basis = _quantised(basis, components, step)
        bases[axis] = basis
        basis.apply(block, axis)
    return Analysis(tuple(bases[axis] for axis in range(3)), block)


def choose(block: Array, step: float, given: ModelBases, thorough: bool = False) -> Analysis:
    """Choose the structures too. Each axis gets a first basis, and is then revised in turn.

    To be ``thorough`` pays where no corrections follow, so that the bases decide all of the bytes.
    """
    block, bases = block.copy(), {}
    for axis in _in_turn(block)[::-1]:
        length = block.shape[axis]
        if length == 1 or given[axis] is not None:
            bases[axis] = Basis.fixed(Structure(), length)
        elif block.size < _LEARNED_CELLS:
            bases[axis] = Basis.fixed(_wavelet(length), length)
        else:
            bases[axis] = _Judge(
                _Fibres(block, axis), Basis.fixed(Structure(), length), step
            ).best_fixed()
        bases[axis].apply(block, axis)
    for axis in _in_turn(block):
        first, vectors = bases[axis], given[axis]
        if block.shape[axis] == 1 or (vectors is None and block.size < FEWEST_LEARNED_CELLS):
            continue
        best = bases[axis] = _revised(_Fibres(block, axis, thorough), first, vectors, step)
        if replace(best.structure, n_atoms=0, given=False) == first.structure:
            Basis(Structure(), best.householder).apply(block, axis)
        else:
            best.apply(first.apply(block, axis, inverse=True), axis)
    return Analysis(tuple(bases[axis] for axis in range(3)), block)


def _revised(fibres: "_Fibres", first: Basis, given: Array | None, step: float) -> Basis:
    """The best basis for fibres that are in the ``first`` one: its fixed part, then its atoms."""
    judge = _Judge(fibres, first, step)
    if given is not None:
        return judge.truncated(Basis(Structure(given=True), given))[1]
    fixed = judge.best_fixed()
    if fibres.size < 3 * fibres.length:
        return fixed  # atoms need fibres to share them
    count = min(max(fibres.size // _CELLS_AN_ATOM, 8), _LEARNED_ATOMS)
    components = first.apply(fibres.components(count)[None], 2, inverse=True)
    parts = [fixed]
    if fibres.thorough and fixed.structure != Structure():
        # The atoms may take all that was smooth, and leave spikes that the identity codes best.
        parts.append(Basis.fixed(Structure(), fibres.length))
    options = (judge.truncated(_quantised(part, components[0].copy(), step)) for part in parts)
    return min(options, key=lambda option: option[0])[1]


def usual_structures(box: tuple[int, ...], given: ModelBases) -> tuple[Structure, ...]:
    """Those that are seldom far from the best."""
    return tuple(
        replace(_wavelet(length), n_atoms=8 * (1 < length < math.prod(box) / 8))
        if vectors is None
        else Structure(n_atoms=min(len(vectors), 16), given=True)
        for length, vectors in zip(box, given, strict=True)
    )


def _in_turn(block: Array) -> list[int]:
    """Short axes first: their atoms are cheap, and leave less for the long ones to explain."""
    return sorted(range(3), key=lambda axis: block.shape[axis])


def _wavelet(length: int, band: int = 8) -> Structure:
    """As many levels as leave at most ``band`` cells to cosines."""
    return Structure(((length - 1) // band).bit_length(), length > 1)


def _quantised(fixed: Basis, components: Array, step: float) -> Basis:
    """A fixed basis with atoms. The components are overwritten."""
    fixed.apply(components[None], 2)
    vectors = codec.find_householder(components, np.full(len(components), 1 / step), False)
    count = int(np.flatnonzero(components.any(axis=1)).max(initial=-1)) + 1
    return Basis(replace(fixed.structure, n_atoms=count), vectors[:count], components[:count])


class _Fibres:
    """Importance samples of a block's fibres along one axis."""

    def __init__(self, block: Array, axis: int, thorough: bool = False) -> None:
        self.size, self.length, self.thorough = block.size, block.shape[axis], thorough
        effort = _THOROUGH if thorough else 1
        self.n_judged = min(self.size // 8, effort * _JUDGED_CELLS) // self.length
        self._n_learned = min(self.size // 2, effort * _LEARNED_CELLS) // self.length
        self._rows = block.transpose(*(a for a in range(3) if a != axis), axis)
        self.energies = np.einsum("ijk,ijk->ij", self._rows, self._rows).ravel()
        # Steps of the golden ratio spread the draws evenly, and keep step with no period.
        self._draws = np.arange(len(self.energies)) * 0.6180339887498949
        self._draws -= np.floor(self._draws)

    def sample(self, importance: Array, count: int) -> tuple[Array, Array]:
        """About ``count`` fibres as rows, and how many each stands for."""
        is_uneven = count < len(importance) and importance.any()
        chances = importance if is_uneven else np.ones(len(importance))
        for _ in range(2):
            chances = np.minimum(chances * (count / chances.sum()), 1)
        drawn = np.flatnonzero(self._draws < chances)
        drawn = drawn if len(drawn) else np.array([chances.argmax()])
        rows = self._rows[np.divmod(drawn, self._rows.shape[1])]
        return np.ascontiguousarray(rows), 1 / chances[drawn]

    def components(self, count: int) -> Array:
        """The leading principal components as rows, each as long as its singular value."""
        wanted = max(self._n_learned, 4 * count)
        rows, weights = self.sample(np.sqrt(self.energies), min(wanted, 200 * self.length))
        rows *= np.sqrt(weights)[:, None]
        count = min(count, *rows.shape)
        if min(rows.shape) > 3 * count + 32:  # two rounds of subspace iteration find enough of them
            span = rows[np.argsort(-np.einsum("ij,ij->i", rows, rows))[: count + 8]]
            span = np.linalg.qr((span @ rows.T @ rows).T)[0]
            rows = np.linalg.qr(rows @ span)[0].T @ rows
        if len(rows) < self.length:
            vectors = np.linalg.eigh(rows @ rows.T)[1]
            return np.ascontiguousarray(vectors[:, ::-1][:, :count].T @ rows)
        values, vectors = np.linalg.eigh(rows.T @ rows)
        return np.ascontiguousarray((vectors * np.sqrt(np.abs(values))).T[::-1][:count])


class _Judge:
    """Estimates a block's bits under other bases of one axis, from a sample of its fibres."""

    def __init__(self, fibres: _Fibres, applied: Basis, step: float) -> None:
        self.step, self.length = step, fibres.length
        importance = np.log1p(fibres.energies * (8 / self.length / step**2))
        self.rows, self.weights = fibres.sample(importance, max(fibres.n_judged, 16))
        applied.apply(self.rows[None], 2, inverse=True)

    def best_fixed(self) -> Basis:
        """Of the identity, and wavelets that leave a short band, a long one or all to cosines."""
        wavelets = dict.fromkeys(_wavelet(self.length, band) for band in (8, 64, MOST_COSINES))
        options = (Basis.fixed(structure, self.length) for structure in (Structure(), *wavelets))
        return min(options, key=self._bits_under)

    def _bits_under(self, fixed: Basis) -> float:
        """With a charge for time. Long cosines would take more of it than all else together."""
        structure = fixed.structure
        cosines = structure.cosines * structure.band(self.length) ** 2 / self.length
        rows = fixed.apply(self.rows[None].copy(), 2)
        return self._bits(rows) * (1 + (cosines / _SLOW_COSINES) ** 2)

    def truncated(self, basis: Basis) -> tuple[float, Basis]:
        """The bits, and the basis with as many of its atoms as pay for themselves."""
        rows = Basis.fixed(basis.structure, self.length).apply(self.rows[None].copy(), 2)
        vectors, done = basis.householder, 0
        prices = np.zeros(len(vectors))
        if basis.atoms is not None:
            prices = codec.estimate_bits(basis.atoms, 1.0) + 8
        totals = {0: self._bits(rows)}
        for count in sorted({min(count, len(vectors)) for count in _COUNTS} - {0}):
            # A Householder vector is zero before its own coordinate, so it works from any place.
            Basis(Structure(), vectors[done:count]).apply(rows, 2)
            done = count
            totals[count] = self._bits(rows) * (1 + _ATOM_CHARGE * count) + prices[:count].sum()
            if count > 2 * min(totals, key=totals.__getitem__) + 6:
                break  # not sooner, since the first few atoms may pay only together
        count = min(totals, key=totals.__getitem__)
        atoms = None if basis.atoms is None else basis.atoms[:count]
        return totals[count], Basis(replace(basis.structure, n_atoms=count), vectors[:count], atoms)

    def _bits(self, rows: Array) -> float:
        return float(codec.estimate_bits(rows[0], self.step) @ self.weights)
