"""A recipe is what a search found on one block. It makes the guess of any block like that one."""

from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression import fields, layers, learning
from aodl._compression.bases import Given, Shape
from aodl._compression.layers import NO_GUESS, Guess, Target
from aodl._compression.sampling import spread_over


@dataclass(frozen=True)
class Recipe:
    shapes: tuple[Shape, ...] | None = None  # None for no guess
    coarseness: float = 1.0  # the step of the coefficients, over that of the corrections
    rooted: bool = False  # the guess is of square roots, in which the noise of counts is even
    corrected: bool = True  # false if the guess alone meets a limit on the RMSE
    stretch: float = 1.0  # under such a limit, how much longer the step of corrections could be
    bits: float = 0.0  # that a cell took


class Guesser:
    """Makes guesses of a target's heights, or of their square roots."""

    def __init__(self, target: Target, given: Given, rooted: bool = False) -> None:
        self.target, self.given, self.rooted = target, given, rooted
        self.offset = fields.rounded(target.step) if rooted else None
        self.values, self.unit = target.heights, target.step
        self.has_gaps = target.n_coded < 0.98 * target.heights.size
        if self.offset is not None:
            self.values = np.sqrt(target.heights + self.offset)
            self.unit /= 2 * float(spread_over(self.values).mean())

    def choose(self, coarseness: float, like: tuple[Shape, ...] | None = None) -> learning.Analysis:
        return learning.choose(self.values, coarseness * self.unit, self.given, like)

    def analyse(self, coarseness: float, shapes: tuple[Shape, ...]) -> learning.Analysis:
        return learning.analyse(self.values, shapes, coarseness * self.unit, self.given)

    def guess(self, analysis: learning.Analysis, coarseness: float, once: bool = False) -> Guess:
        return layers.guess(analysis, coarseness * self.unit, self.target.top, self.offset, once)

    def refined(self, coarseness: float, shapes: tuple[Shape, ...]) -> learning.Analysis:
        """``analyse``, after one round of ``refill``."""
        if self.has_gaps:
            self.refill(self.guess(self.analyse(coarseness, shapes), coarseness, once=True).heights)
        return self.analyse(coarseness, shapes)

    def refill(self, guessed: Array | None) -> bool:
        """Gaps are cheapest where they hold what the guess would say. False if there are few."""
        if guessed is None or not self.has_gaps:
            return False
        filling = guessed if self.offset is None else np.sqrt(guessed + self.offset)
        self.values = np.where(self.target.kinds != 0, filling, self.values)
        return True


def follow(recipe: Recipe, target: Target, given: Given) -> Guess:
    if recipe.shapes is None:
        return NO_GUESS
    guesser = Guesser(target, given, recipe.rooted)
    return guesser.guess(
        guesser.refined(recipe.coarseness, recipe.shapes), recipe.coarseness, once=True
    )
