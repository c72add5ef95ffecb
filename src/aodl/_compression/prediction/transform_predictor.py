"""The transform predictor: a block's coefficients in learned bases, uniformly quantised.

What it decodes to is the first layer of the block, and the corrections start from there.
"""

from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.prediction import layers, learning
from aodl._compression.prediction.bases import Given, Structure
from aodl._compression.prediction.layers import NO_PREDICTION, Prediction, Target
from aodl._compression.prediction.learning import Analysis
from aodl._compression.sampling import spread_over

_MANY_GAPS = 0.02  # a share of the cells


@dataclass(frozen=True)
class Recipe:
    """What the search found on one block, for blocks like it."""

    structures: tuple[Structure, ...] | None = None  # None for no transform predictor
    coarseness: float = 1.0  # the step of the coefficients, over that of the corrections
    rooted: bool = False
    corrected: bool = True  # false if the predictor alone meets a limit on the RMSE
    stretch: float = 1.0  # under such a limit, how much longer the step of corrections could be
    bits: float = 0.0  # that a cell took


class TransformPredictor:
    """Of a target's heights, or if ``rooted`` of their square roots, which steady the variance."""

    def __init__(self, target: Target, given: Given, rooted: bool = False) -> None:
        self.target, self.given, self.rooted = target, given, rooted
        self.offset = fields.rounded(target.step) if rooted else None
        self.values, self.unit = self._stabilised(target.heights), target.step
        self.has_gaps = target.n_coded < (1 - _MANY_GAPS) * target.heights.size
        if rooted:
            self.unit /= 2 * float(spread_over(self.values).mean())

    def choose(self, coarseness: float, thorough: bool = False) -> Analysis:
        return learning.choose(self.values, coarseness * self.unit, self.given, thorough)

    def analyse(self, coarseness: float, structures: tuple[Structure, ...]) -> Analysis:
        return learning.analyse(self.values, structures, coarseness * self.unit, self.given)

    def refill(self, analysis: Analysis, coarseness: float) -> None:
        """One round of EM, since gaps are cheapest where they hold what would be predicted."""
        if self.has_gaps:
            filling = np.asarray(self.predict(analysis, coarseness, once=True).heights)
            self.values = np.where(self.target.kinds != 0, self._stabilised(filling), self.values)

    def refilled(self, analysis: Analysis, coarseness: float) -> Analysis:
        self.refill(analysis, coarseness)
        return self.analyse(coarseness, analysis.structures) if self.has_gaps else analysis

    def predict(self, analysis: Analysis, coarseness: float, once: bool = False) -> Prediction:
        """An analysis that is needed only ``once`` is overwritten."""
        step = coarseness * self.unit
        return layers.transform_coded(analysis, step, self.target.top, self.offset, once)

    def _stabilised(self, heights: Array) -> Array:
        return heights if self.offset is None else np.sqrt(heights + self.offset)


def follow(recipe: Recipe, target: Target, given: Given) -> Prediction:
    if recipe.structures is None:
        return NO_PREDICTION
    predictor = TransformPredictor(target, given, recipe.rooted)
    analysis = predictor.analyse(recipe.coarseness, recipe.structures)
    return predictor.predict(analysis, recipe.coarseness, once=True)
