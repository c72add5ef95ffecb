"""The bytes of a block's two layers: a prediction from a transform, and corrections to each cell.

Corrections are uniformly quantised, which gives the bound. They are sparse, or each is predicted
from its decoded neighbours: sequentially (DPCM), or by multilevel interpolation in the fast mode.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._compression.prediction.bases import Basis, ModelBases
from aodl._compression.prediction.learning import Analysis
from aodl._compression.sampling import systematic_sample
from aodl._native import codec

_NO_PREDICTION, _PLAIN, _SQUARED = range(3)
_UNCORRECTED, _SPARSE, _SEQUENTIAL, _MULTILEVEL = range(4)
_STEPS = 2.0**-30, 2.0**60
_LAGRANGE = 0.11  # of rate-distortion optimised quantisation: a bit is worth so many squared steps
_FEW_CORRECTED = 0.015  # a share of the cells so small that predicting each one does not pay


@dataclass(frozen=True)
class Target:
    """The heights to code, and how far they may be off: each, or with ``is_rmse`` as an RMSE."""

    heights: Array
    kinds: Array | None
    top: float
    whole: bool
    centre: float
    tolerance: float
    is_rmse: bool

    @property
    def step(self) -> float:
        """The longest step of corrections that keeps within tolerance."""
        if self.is_rmse:
            step = self.tolerance * 12**0.5
            return round(math.hypot(step, 1)) if self.whole else step
        return 2 * (self.tolerance // 1) + 1 if self.whole else 2 * self.tolerance

    @cached_property
    def n_coded(self) -> int:
        return self.heights.size - (0 if self.kinds is None else int(np.count_nonzero(self.kinds)))

    def residuals(self, heights: Array) -> Array:
        residuals = self.heights - heights
        if self.kinds is not None:
            np.copyto(residuals, 0, where=self.kinds != 0)
        return residuals


@dataclass(frozen=True)
class TransformLayer:
    """The first layer's bytes, and the heights that they decode to."""

    data: bytes
    heights: Array | None


@dataclass(frozen=True)
class Layer:
    """The same of the second layer, or of both."""

    data: bytes
    heights: Array

    def after(self, prediction: TransformLayer) -> "Layer":
        return Layer(prediction.data + self.data, self.heights)


NO_PREDICTION = TransformLayer(fields.varint(_NO_PREDICTION), None)


def transform_coded(
    analysis: Analysis, step: float, top: float, offset: float | None, once: bool
) -> TransformLayer:
    """With an ``offset``, the analysis is of the square roots of the heights plus that offset.

    An analysis that is needed only ``once`` is overwritten.
    """
    step = fields.rounded(float(np.clip(step, *_STEPS)))
    levels = analysis.coefficients if once else np.empty_like(analysis.coefficients)
    data = codec.encode_levels(levels, analysis.coefficients, step, False, _LAGRANGE)
    head = (
        fields.varint(_PLAIN) if offset is None else fields.varint(_SQUARED) + fields.real(offset)
    )
    head += b"".join(basis.data for basis in analysis.bases) + fields.real(step)
    return TransformLayer(
        head + fields.part(data), _synthesise(levels, analysis.bases, top, offset)
    )


def _synthesise(levels: Array, bases: tuple[Basis, ...], top: float, offset: float | None) -> Array:
    for axis in (2, 1, 0):
        bases[axis].apply(levels, axis, inverse=True)
    if offset is not None:
        np.square(levels, out=levels)
        levels -= offset
    return _clipped(levels, top)


def _clipped(heights: Array, top: float) -> Array:
    """In place, and several times quicker than NumPy's."""
    codec.restore(heights, heights, 0.0, top, 1.0)
    return heights


def uncorrected(target: Target, prediction: TransformLayer) -> Layer:
    heights = _base(prediction.heights, target.heights.shape, 0.0, target.whole)
    return Layer(fields.varint(_UNCORRECTED), heights)


def corrected(target: Target, predicted: Array | None, *, prefer_sparse: bool = False) -> Layer:
    """Corrections that bring each cell within tolerance, in the way that suits their number.

    Predicting each cell takes longer than all else, so ``prefer_sparse`` asks for more of them.
    """
    base = target.centre if predicted is None else systematic_sample(predicted)
    off = np.abs(systematic_sample(target.heights) - base) > target.step / 2
    if target.kinds is not None:
        off &= systematic_sample(target.kinds) == 0
    if off.mean() > _FEW_CORRECTED * (4 if prefer_sparse else 1):
        return sequential(target, predicted, target.step)
    base = _base(predicted, target.heights.shape, target.centre, target.whole)
    levels = target.residuals(base)
    data = codec.encode_levels(levels, levels, target.step, False, 0.0)
    head = fields.varint(_SPARSE) + fields.real(target.step) + fields.real(target.centre)
    return Layer(head + fields.part(data), _add(levels, base, target.top))


def sequential(
    target: Target, predicted: Array | None, step: float, dead_zone: float = 0.0
) -> Layer:
    heights = np.empty_like(target.heights)
    settings = step, target.top, target.whole, target.centre
    data = codec.encode_cells(
        heights, target.heights, *settings, predicted, target.kinds, dead_zone
    )
    head = fields.varint(_SEQUENTIAL) + fields.real(step) + fields.real(target.centre)
    return Layer(head + fields.part(data), heights)


def multilevel(target: Target, step: float, dead_zone: float = 0.0) -> Layer:
    heights = np.empty_like(target.heights)
    settings = step, target.top, target.whole, target.kinds, dead_zone
    data = codec.encode_multilevel(heights, target.heights, *settings)
    return Layer(fields.varint(_MULTILEVEL) + fields.real(step) + fields.part(data), heights)


def _base(predicted: Array | None, box: tuple[int, ...], centre: float, whole: bool) -> Array:
    base = np.full(box, centre) if predicted is None else predicted
    return np.rint(base) if whole else base


def _add(levels: Array, base: Array, top: float) -> Array:
    levels += base
    return _clipped(levels, top)


def decode(
    source: FieldReader,
    box: tuple[int, ...],
    top: float,
    whole: bool,
    kinds: Array | None,
    given: ModelBases,
) -> Array:
    """The heights, from both layers."""
    predicted = _decode_prediction(source, box, top, given)
    way = source.varint(_MULTILEVEL)
    if way == _MULTILEVEL:
        step, heights = source.real(*_STEPS), np.empty(box)
        codec.decode_multilevel(heights, source.part(), step, top, whole, kinds)
        return heights
    if way == _UNCORRECTED:
        return _base(predicted, box, 0.0, whole)
    step, centre = source.real(*_STEPS), source.real(0, top)
    heights = np.empty(box)
    if way == _SEQUENTIAL:
        codec.decode_cells(heights, source.part(), step, top, whole, centre, predicted, kinds)
        return heights
    codec.decode_levels(heights, source.part(), step, False)
    return _add(heights, _base(predicted, box, centre, whole), top)


def _decode_prediction(
    source: FieldReader, box: tuple[int, ...], top: float, given: ModelBases
) -> Array | None:
    kind = source.varint(_SQUARED)
    if kind == _NO_PREDICTION:
        return None
    offset = source.real(0, _STEPS[1]) if kind == _SQUARED else None
    levels = np.empty(box)
    bases = tuple(Basis.parse(source, n, levels.size, g) for n, g in zip(box, given, strict=True))
    step = source.real(*_STEPS)
    codec.decode_levels(levels, source.part(), step, False)
    return _synthesise(levels, bases, top, offset)
