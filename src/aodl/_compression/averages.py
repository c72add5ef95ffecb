"""Meeting a limit on the RMSE with little to spare: by a guess alone, or with corrections."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aodl._base.types import Array
from aodl._compression import layers
from aodl._compression.bases import Given, has_model
from aodl._compression.layers import Layer, Target
from aodl._compression.learning import Analysis, usual_shapes
from aodl._compression.recipes import Guesser, Recipe, follow
from aodl._compression.sampling import spread_over
from aodl._compression.trials import Trials
from aodl._native import codec

_MARGIN = 2e-5  # so that the limit also holds as float32 arithmetic would measure it
_SLACK = 0.06  # a slightly wider bin around zero saves more bits than it adds error
_DEAD_ZONE = 0.65  # in steps: about what the coder of levels rounds to zero


def search(target: Target, given: Given) -> tuple[Layer, Recipe]:
    guesser = Guesser(target, given)
    analysis = guesser.analyse(1.0, usual_shapes(target.heights.shape, given))
    coarseness = _Rounding(guesser, analysis).coarseness(target.reach)
    if guesser.has_gaps:
        guesser.refill(guesser.guess(analysis, coarseness).heights)
    analysis = guesser.choose(coarseness)
    if guesser.has_gaps:
        guesser.refill(guesser.guess(analysis, coarseness).heights)
        analysis = guesser.analyse(coarseness, analysis.shapes)
    layer, recipe = _alone(guesser, analysis, 1.0, 0.004)

    # Cell by cell can win where the rate is high, or the cells are far from Gaussian.
    if 8 * len(layer.data) < (1.5 if has_model(given) else 0.4) * target.n_coded:
        return layer, recipe
    trials = Trials(target, given)
    best = trials.best(analysis)
    part, stretch = _corrected(trials.part, trials.part_of(best.guess), 1.0, 0.02)
    if len(best.guess.data) + len(part.data) / trials.share > 1.03 * len(layer.data):
        return layer, recipe
    other, stretch = _corrected(target, best.guess.heights, stretch, 0.004)
    options = [(layer, recipe), (other.after(best.guess), replace(best.recipe, stretch=stretch))]
    return min(options, key=lambda option: len(option[0].data))


def by_recipe(target: Target, given: Given, recipe: Recipe) -> Layer:
    stretch = 0.993 * recipe.stretch  # so that the first attempt mostly passes
    if recipe.corrected or recipe.shapes is None:
        guess = follow(recipe, target, given)
        return _corrected(target, guess.heights, stretch, 0.02)[0].after(guess)
    guesser = Guesser(target, given)
    analysis = guesser.refined(recipe.coarseness, recipe.shapes)
    return _alone(guesser, analysis, stretch, 0.02)[0]


def _alone(
    guesser: Guesser, analysis: Analysis, stretch: float, spare: float
) -> tuple[Layer, Recipe]:
    """The search runs over the error that plain rounding would give, which is nearly the real."""
    target, rounding = guesser.target, _Rounding(guesser, analysis)

    def attempt(stretch: float) -> Layer:
        guess = guesser.guess(analysis, rounding.coarseness(stretch * target.reach))
        return layers.uncorrected(target, guess).after(guess)

    layer, stretch = _longest(attempt, target, stretch, spare)
    coarseness = rounding.coarseness(stretch * target.reach)
    return layer, Recipe(analysis.shapes, coarseness, corrected=False, stretch=stretch)


def _corrected(
    target: Target, guessed: Array | None, stretch: float, spare: float
) -> tuple[Layer, float]:
    made: dict[float, Layer] = {}

    def attempt(stretch: float) -> Layer:
        step = min(stretch * target.step, 2 * target.top + 1)
        step = max(round(step), 1) if target.whole else max(step, 0.125)
        if step not in made:
            made[step] = layers.predicted(target, guessed, step, 0.0 if step == 1 else _SLACK)
        return made[step]

    return _longest(attempt, target, stretch, spare)


def fast(target: Target) -> Layer:
    def attempt(stretch: float) -> Layer:
        step = min(stretch * target.step, 2 * target.top + 1)
        step = max(round(step), 1) if target.whole else max(step, 0.125)
        return layers.multilevel(target, step, 0.0 if step == 1 else _SLACK)

    return _longest(attempt, target, 0.97, 0.05)[0]


def _longest(
    attempt: Callable[[float], Layer], target: Target, stretch: float, spare: float
) -> tuple[Layer, float]:
    """The longest stretch whose error is within reach, by secants inside a shrinking bracket."""
    aim = math.log(target.reach * (1 - spare / 2))
    passed: tuple[Layer, float] | None = None
    low, high, at, slope = -math.inf, math.inf, math.log(stretch), 1.0
    last = None
    for count in range(24):
        layer = attempt(math.exp(at))
        squares = codec.measure(target.heights, layer.heights, target.kinds, 1.0)[1]
        error = math.sqrt(squares / target.n_coded)
        if error <= target.reach * (1 - _MARGIN):
            low, passed = at, (layer, math.exp(at))
        else:
            high = at
        if passed and (count >= 5 or (low == at and error >= target.reach * (1 - spare))):
            break
        level = math.log(max(error, 0.05 * target.reach))
        if last is not None:
            slope = min(max((level - last[1]) / (at - last[0]), 0.25), 4)
        last = at, level
        at += min(max((aim - level) / slope * max(count - 3, 1), -1.5), 1.5)
        if not low < at < high:
            at = (low + high) / 2
        if at == last[0]:
            break
    return passed or (layer, stretch)


class _Rounding:
    """What rounding does to the coefficients, from a sample of them."""

    def __init__(self, guesser: Guesser, analysis: Analysis) -> None:
        self.unit = guesser.unit
        self.sizes = np.sort(np.abs(spread_over(analysis.coefficients, 60_000)))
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
