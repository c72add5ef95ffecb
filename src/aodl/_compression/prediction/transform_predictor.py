"""The transform predictor: a block's coefficients in learned bases, uniformly quantised.

What it decodes to is the first layer of the block, and the corrections start from there.
"""

from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.prediction import layers, learning
from aodl._compression.prediction.bases import ModelBases, Structure
from aodl._compression.prediction.layers import NO_PREDICTION, Target, TransformLayer
from aodl._compression.prediction.learning import Analysis
from aodl._compression.sampling import systematic_sample

_MANY_GAPS = 0.02  # a share of the cells


@dataclass(frozen=True)
class Recipe:
    """What the search found on one block, for blocks like it."""

    structures: tuple[Structure, ...] | None = None  # None for no transform predictor
    coarseness: float = 1.0  # the step of the coefficients, over that of the corrections
    uses_sqrt: bool = False
    corrected: bool = True  # false if the predictor alone meets a limit on the RMSE
    stretch: float = 1.0  # under such a limit, how much longer the step of corrections could be
    bits: float = 0.0  # that a cell took


class TransformPredictor:
    """Of a target's heights, or of their square roots, which stabilise the variance."""

    def __init__(self, target: Target, given: ModelBases, uses_sqrt: bool = False) -> None:
        self.target, self.given, self.uses_sqrt = target, given, uses_sqrt
        self.offset = fields.rounded(target.step) if uses_sqrt else None
        self.values, self.unit = self._stabilised(target.heights), target.step
        self.has_gaps = target.n_coded < (1 - _MANY_GAPS) * target.heights.size
        if uses_sqrt:
            self.unit /= 2 * float(systematic_sample(self.values).mean())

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

    def predict(self, analysis: Analysis, coarseness: float, once: bool = False) -> TransformLayer:
        """An analysis that is needed only ``once`` is overwritten."""
        step = coarseness * self.unit
        return layers.transform_coded(analysis, step, self.target.top, self.offset, once)

    def _stabilised(self, heights: Array) -> Array:
        return heights if self.offset is None else np.sqrt(heights + self.offset)


def follow(recipe: Recipe, target: Target, given: ModelBases) -> TransformLayer:
    if recipe.structures is None:
        return NO_PREDICTION
    predictor = TransformPredictor(target, given, recipe.uses_sqrt)
    analysis = predictor.analyse(recipe.coarseness, recipe.structures)
    return predictor.predict(analysis, recipe.coarseness, once=True)
