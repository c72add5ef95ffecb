"""Rate control: the longest step that meets a limit on the RMSE, with little to spare.

The step is that of the transform predictor alone, or of the corrections. It is found by the secant
method on the log of the error, inside a shrinking bracket.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from aodl._base.types import Array
from aodl._compression.prediction import layers
from aodl._compression.prediction.bases import ModelBases, has_model
from aodl._compression.prediction.layers import Layer, Target
from aodl._compression.prediction.learning import Analysis, usual_structures
from aodl._compression.prediction.step_search import StepSearch
from aodl._compression.prediction.transform_predictor import Recipe, TransformPredictor, follow
from aodl._compression.sampling import systematic_sample
from aodl._native import codec

_MARGIN = 2e-5  # so that the limit also holds as float32 arithmetic would measure it
_WIDER_ZERO = 0.06  # a slightly wider bin around zero saves more bits than it adds error
_DEAD_ZONE = 0.65  # in steps: about what the coefficients' coder rounds to zero
_TIGHT, _LOOSE, _HASTY = 0.004, 0.02, 0.05  # shares of the limit that a search may leave unused


def search(target: Target, given: ModelBases) -> tuple[Layer, Recipe]:
    predictor = TransformPredictor(target, given)
    analysis = predictor.analyse(1.0, usual_structures(target.heights.shape, given))
    coarseness = _Distortion(predictor, analysis).coarseness(target.tolerance)
    predictor.refill(analysis, coarseness)
    analysis = predictor.refilled(predictor.choose(coarseness, thorough=True), coarseness)
    # Better bases allow a longer step, and just above the noise a far longer one. Their atoms are
    # then stored too finely, so they are chosen again.
    if (longer := _Distortion(predictor, analysis).coarseness(target.tolerance)) > 2 * coarseness:
        coarseness = math.sqrt(longer * coarseness)
        analysis = predictor.refilled(predictor.choose(coarseness, thorough=True), coarseness)
    layer, recipe = _alone(predictor, analysis, 1.0, _TIGHT)

    # Corrections can win where the rate is high, or the cells are far from Gaussian.
    if 8 * len(layer.data) < (1.5 if has_model(given) else 0.4) * target.n_coded:
        return layer, recipe
    steps = StepSearch(target, given)
    best = steps.best()
    prediction = best.prediction
    part, stretch = _corrected(steps.sample, steps.sampled(prediction.heights), 1.0, _LOOSE)
    if len(prediction.data) + best.scale * len(part.data) > 1.03 * len(layer.data):
        return layer, recipe
    other, stretch = _corrected(target, prediction.heights, stretch, _TIGHT)
    options = [(layer, recipe), (other.after(prediction), replace(best.recipe, stretch=stretch))]
    return min(options, key=lambda option: len(option[0].data))


def by_recipe(target: Target, given: ModelBases, recipe: Recipe) -> Layer:
    stretch = 0.993 * recipe.stretch  # so that the first attempt mostly passes
    if recipe.corrected or recipe.structures is None:
        prediction = follow(recipe, target, given)
        return _corrected(target, prediction.heights, stretch, _LOOSE)[0].after(prediction)
    predictor = TransformPredictor(target, given)
    analysis = predictor.analyse(recipe.coarseness, recipe.structures)
    return _alone(predictor, predictor.refilled(analysis, recipe.coarseness), stretch, _LOOSE)[0]


def multilevel(target: Target) -> Layer:
    return _quantised(partial(layers.multilevel, target), target, 1 - _HASTY, _HASTY)[0]


def _alone(
    predictor: TransformPredictor, analysis: Analysis, stretch: float, spare: float
) -> tuple[Layer, Recipe]:
    """The search runs over the error that plain rounding would give, which is nearly the real."""
    target, distortion = predictor.target, _Distortion(predictor, analysis)

    def attempt(stretch: float) -> Layer:
        prediction = predictor.predict(analysis, distortion.coarseness(stretch * target.tolerance))
        return layers.uncorrected(target, prediction).after(prediction)

    layer, stretch = _longest(attempt, target, stretch, spare)
    coarseness = distortion.coarseness(stretch * target.tolerance)
    return layer, Recipe(analysis.structures, coarseness, corrected=False, stretch=stretch)


def _corrected(
    target: Target, predicted: Array | None, stretch: float, spare: float
) -> tuple[Layer, float]:
    return _quantised(partial(layers.sequential, target, predicted), target, stretch, spare)


def _quantised(
    coder: Callable[[float, float], Layer], target: Target, stretch: float, spare: float
) -> tuple[Layer, float]:
    """``coder`` takes a step and a dead zone."""
    coder = cache(coder) if target.whole else coder  # whole steps recur

    def attempt(stretch: float) -> Layer:
        step = min(stretch * target.step, 2 * target.top + 1)
        step = max(round(step), 1) if target.whole else max(step, 0.125)
        return coder(step, 0.0 if step == 1 else _WIDER_ZERO)

    return _longest(attempt, target, stretch, spare)


def _longest(
    attempt: Callable[[float], Layer], target: Target, stretch: float, spare: float
) -> tuple[Layer, float]:
    """The longest stretch whose error is within tolerance."""
    aim = math.log(target.tolerance * (1 - spare / 2))
    passed: tuple[Layer, float] | None = None
    low, high, at, slope = -math.inf, math.inf, math.log(stretch), 1.0
    last = None
    for count in range(24):
        layer = attempt(math.exp(at))
        squares = codec.measure(target.heights, layer.heights, target.kinds, 1.0)[1]
        error = math.sqrt(squares / target.n_coded)
        if error <= target.tolerance * (1 - _MARGIN):
            low, passed = at, (layer, math.exp(at))
        else:
            high = at
        if passed and (count >= 5 or (low == at and error >= target.tolerance * (1 - spare))):
            break
        level = math.log(max(error, 0.05 * target.tolerance))
        if last is not None:
            slope = min(max((level - last[1]) / (at - last[0]), 0.25), 4)
        last = at, level
        at += min(max((aim - level) / slope * max(count - 3, 1), -1.5), 1.5)
        if not low < at < high:
            at = (low + high) / 2
        if at == last[0]:
            break
    return passed or (layer, stretch)


class _Distortion:
    """What a dead-zone quantiser does to the coefficients, from a sample of them."""

    def __init__(self, predictor: TransformPredictor, analysis: Analysis) -> None:
        self.unit = predictor.unit
        self.sizes = np.sort(np.abs(systematic_sample(analysis.coefficients, 60_000)))
        self.dropped = np.cumsum(np.square(self.sizes))

    def coarseness(self, error: float) -> float:
        """Coefficients in the dead zone are lost; each other is off by up to half a step."""
        steps = self.sizes / _DEAD_ZONE
        kept = np.arange(len(steps))[::-1]
        total = error**2 * len(steps)
        count = int(np.searchsorted(self.dropped + kept * np.square(steps) / 11, total))
        if count == len(steps):
            return 4 * max(steps[-1], error) / self.unit
        lost = self.dropped[count - 1] if count else 0.0
        step = math.sqrt(11 * (total - lost) / (len(steps) - count))
        return min(step, steps[count]) / self.unit
