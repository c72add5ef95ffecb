"""The step of the transform predictor that makes a block smallest, when corrections follow it.

A finer step takes more bytes and leaves less to correct, so their sum has one minimum over the log
of the step. That is searched by octaves, from the size of what the neighbours alone cannot predict.
A trial codes the coefficients in full, and the corrections of a sample of the block. Where that
sample cannot speak for the block, it codes them all.
``bench/compression_ablation.py`` turns each rule off in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aodl._base.types import Array
from aodl._compression.prediction import layers
from aodl._compression.prediction.bases import ModelBases, has_model
from aodl._compression.prediction.layers import NO_PREDICTION, Layer, Target, TransformLayer
from aodl._compression.prediction.learning import FEWEST_LEARNED_CELLS, Analysis
from aodl._compression.prediction.transform_predictor import Recipe, TransformPredictor
from aodl._compression.sampling import band_indices, systematic_sample

_SAMPLE_CELLS = 25_000  # that are coded
_BAND = (10, 10, 100)  # the proportions of a band, and its least size if there are several
_FEWEST_CELLS = 200  # that a transform could pay for
_HEAD_BYTES = 14  # that corrections take, however few they are
_HIGH_RATE = 2.5  # steps to a correction, from which the minimum is so flat that the start will do
_FAR = 4.0  # bases that were chosen for a step so many times off are chosen again
_FINEST = 0.8  # coarseness, which leaves few cells to correct
_ALIKE = 0.12  # a share of the bytes
_FEW_CORRECTIONS = 0.4  # a share of the bytes below which the step is likely too fine
_UNLIKE = 1.5  # a sample whose cells take so many times more or fewer bits is unlike its block
_SEAM_BIAS = 0.94  # on a sample, a transform seems about so much better than it is
_ROOTS_PAY = 0.9  # the most that roots may leave of the differences


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    prediction: TransformLayer
    corrections: Layer  # of the sample
    scale: float  # from the sample's bytes to the block's
    exact: Layer | None = None  # the block's own corrections, if they were coded

    @property
    def correction_bytes(self) -> float:
        """Of the whole block, without their head, which does not grow with it."""
        if self.exact is not None:
            return max(len(self.exact.data) - _HEAD_BYTES, 0)
        return self.scale * max(len(self.corrections.data) - _HEAD_BYTES, 0)

    @property
    def size(self) -> float:
        return len(self.prediction.data) + self.correction_bytes


class StepSearch:
    def __init__(self, target: Target, given: ModelBases) -> None:
        self.target, self.given = target, given
        self._bands = _bands(target.heights.shape, target.n_coded / target.heights.size)
        self.sample = target
        if self._bands is not None:
            heights, kinds = target.heights[self._bands], self.sampled(target.kinds)
            self.sample = replace(target, heights=heights, kinds=kinds)
            if self.sample.n_coded < _FEWEST_CELLS:  # the bands lie in gaps
                self._bands, self.sample = None, target

    def best(self) -> Trial:
        """It may be without a transform predictor."""
        plain = self._trial(Recipe(), NO_PREDICTION)
        is_small = self.target.heights.size < FEWEST_LEARNED_CELLS
        if self.target.n_coded < _FEWEST_CELLS or (is_small and not has_model(self.given)):
            return plain  # without atoms, a transform would take thrice the time to save little
        start = self._unpredicted(plain)
        # A model's atoms were learned from the values themselves, not from their roots.
        uses_sqrt = not has_model(self.given) and _roots_pay(self.target)
        predictor = TransformPredictor(self.target, self.given, uses_sqrt)
        while True:
            once = is_small or start > _FAR * _HIGH_RATE  # no other step will be tried
            attempt = partial(self._attempt, predictor, predictor.choose(start), once)
            best = attempt(start)
            if _FAR * self._unpredicted(best) > start:
                break
            start = self._unpredicted(best)  # the atoms found much, and finer ones may find more
        gains = best.size < (1 - _ALIKE) * replace(plain, scale=best.scale).size
        if gains and not once and self._unpredicted(best) < _HIGH_RATE:
            best = _descend(attempt, best)
        if (step := best.recipe.coarseness) >= _FAR * start:
            again = self._attempt(predictor, predictor.choose(step), True, step)
            best = min(best, again, key=lambda trial: trial.size)
        return self._better(plain, best)

    def corrections(self, trial: Trial) -> Layer:
        """Of the whole block."""
        return trial.exact or layers.corrected(self.target, trial.prediction.heights)

    def sampled(self, block: Array | None) -> Array | None:
        return block if block is None or self._bands is None else block[self._bands]

    def _better(self, plain: Trial, best: Trial) -> Trial:
        """The trial without a transform, or the best with one: both in full, or both sampled."""
        if best.exact is not None and plain.size < 2 * best.size:
            plain = replace(plain, exact=self.corrections(plain))
            return min(plain, best, key=self._cost)
        plain = replace(plain, scale=best.scale)
        return best if self._cost(best) < _SEAM_BIAS * self._cost(plain) else plain

    def _cost(self, trial: Trial) -> float:
        """Bytes, raised by the squared bias as a share of the most that the bound allows.

        That matters for small counts, whose zeros DPCM alone turns into ones.
        """
        bias = float(self.sample.residuals(trial.corrections.heights).sum()) / self.sample.n_coded
        return trial.size * (1 + (2 * bias / self.target.step) ** 2)

    def _unpredicted(self, trial: Trial) -> float:
        """About how many steps a correction spans."""
        bits = 8 * trial.correction_bytes / self.target.n_coded
        return float(2 ** min(bits, math.log2(1 + self.target.top / self.target.step)))

    def _attempt(
        self, predictor: TransformPredictor, analysis: Analysis, once: bool, coarseness: float
    ) -> Trial:
        recipe = Recipe(analysis.structures, coarseness, predictor.uses_sqrt)
        return self._trial(recipe, predictor.predict(analysis, coarseness, once))

    def _trial(self, recipe: Recipe, prediction: TransformLayer) -> Trial:
        sampled = self.sampled(prediction.heights)
        corrections = layers.corrected(self.sample, sampled)
        if self._bands is None:
            return Trial(recipe, prediction, corrections, 1.0, corrections)
        by_cells = self.target.n_coded / self.sample.n_coded
        if prediction.heights is None or sampled is None:
            return Trial(recipe, prediction, corrections, by_cells)
        # A ratio estimator, since the bands may be unlike the rest.
        scale = _rough_bits(self.target, prediction.heights) / _rough_bits(self.sample, sampled)
        trial = Trial(recipe, prediction, corrections, scale)
        # Corrections so rare that the sample misses them can still be much of a small total.
        is_too_coarse = 2 * scale * _HEAD_BYTES > _ALIKE * trial.size
        if is_too_coarse or not 1 / _UNLIKE < scale / by_cells < _UNLIKE:
            return replace(trial, exact=self.corrections(trial))
        return trial


def _descend(attempt: Callable[[float], Trial], best: Trial) -> Trial:
    """By octaves while that gains much. Between two steps that do alike lies the minimum."""
    factor = 2.0 if len(best.prediction.data) > (1 - _FEW_CORRECTIONS) * best.size else 0.5
    while True:
        last = best.recipe.coarseness
        coarseness = max(factor * last, _FINEST)
        if coarseness == last:
            return best
        trials = [best, attempt(coarseness)]
        gain = 1 - trials[1].size / best.size
        if abs(gain) < _ALIKE and abs(math.log2(coarseness / last)) > 0.75:
            trials.append(attempt(math.sqrt(last * coarseness)))
        best = min(trials, key=lambda trial: trial.size)
        if gain < _ALIKE:
            return best


def _rough_bits(target: Target, predicted: Array) -> float:
    """Of all the corrections, from cells all over the target. It is never 0."""
    residuals = np.abs(systematic_sample(target.heights, 8192) - systematic_sample(predicted, 8192))
    if target.kinds is not None:
        residuals *= systematic_sample(target.kinds, 8192) == 0
    return target.heights.size * (
        float(np.log2(1 + np.rint(residuals / target.step)).mean()) + 0.002
    )


def _roots_pay(target: Target) -> bool:
    """Whether second differences are likelier under square roots (Box and Cox, 1964)."""
    cells = target.heights.ravel()
    triples = (
        np.array([systematic_sample(cells[k : len(cells) - 2 + k]) for k in range(3)]) + target.step
    )
    roots = np.sqrt(triples)
    plain, uses_sqrt = (np.abs(x[0] + x[2] - 2 * x[1]).sum() for x in (triples, roots))
    jacobian = 2 * math.exp(np.log(roots[1]).mean())
    return bool(uses_sqrt * jacobian < _ROOTS_PAY * plain)


def _bands(box: tuple[int, ...], coded_share: float) -> tuple[Array, ...] | None:
    """The index of a few bands along each axis. None if the whole block is small enough.

    Rows stay long, since a seam misleads the neighbours and so flatters the transform.
    """
    if coded_share * math.prod(box) <= 2 * _SAMPLE_CELLS:
        return None
    lengths = list(box)
    while coded_share * math.prod(lengths) > _SAMPLE_CELLS:
        axis = max(range(3), key=lambda axis: lengths[axis] / _BAND[axis])
        lengths[axis] = lengths[axis] * 7 // 8
    indices = []
    for whole, length, least in zip(box, lengths, _BAND, strict=True):
        count = min(max(length // least, 1), 4) if length < whole else 1
        indices.append(band_indices(whole, length, count))
    return np.ix_(*indices)
