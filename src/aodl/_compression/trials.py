"""Finding the guess that makes a block smallest, when corrections follow it.

A finer guess takes more bytes and leaves less to correct. Each trial codes a guess in full, and the
corrections of a part of the block.
"""

import math
from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._compression import layers
from aodl._compression.bases import Given, has_model
from aodl._compression.layers import NO_GUESS, Guess, Target
from aodl._compression.learning import Analysis
from aodl._compression.recipes import Guesser, Recipe
from aodl._compression.sampling import spread_over

_PART_CELLS = 70_000
_FINEST = 0.8  # a guess this fine leaves few cells to correct
_WORTHWHILE = 0.995  # a guess also costs time
_FEWEST_CELLS = 200  # that a guess could pay for


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    guess: Guess
    corrections: float  # bytes, estimated

    @property
    def size(self) -> float:
        return len(self.guess.data) + self.corrections


class Trials:
    def __init__(self, target: Target, given: Given) -> None:
        self.target, self.given = target, given
        self.index = _part(target.heights.shape)
        self.part = target.take(self.index)
        self.share = self.part.heights.size / target.heights.size

    def best(self, earlier: Analysis | None = None) -> Trial:
        plain = self._judge(Recipe(), NO_GUESS)
        if self.target.n_coded < _FEWEST_CELLS:
            return plain
        guesser, coarseness = Guesser(self.target, self.given), self._suited(plain)
        analysis = guesser.choose(coarseness, earlier.shapes if earlier else None)
        best = self._try(guesser, analysis, coarseness)
        if guesser.refill(best.guess.heights):
            analysis = guesser.choose(coarseness, analysis.shapes)
            best = self._try(guesser, analysis, coarseness)

        if best.corrections > 0.2 * best.size and self._noise_grows(best.guess):
            rooted = Guesser(self.target, self.given, rooted=True)
            rooted.refill(best.guess.heights)
            other = rooted.choose(coarseness, analysis.shapes)
            trial = self._try(rooted, other, coarseness)
            if trial.size < best.size:
                guesser, analysis, best = rooted, other, trial
        if not has_model(self.given) or self._suited(best) < coarseness / 3:
            best = self._descend(guesser, analysis, best)
        return best if best.size < _WORTHWHILE * plain.size else plain

    def _descend(self, guesser: Guesser, analysis: Analysis, best: Trial) -> Trial:
        """Walk along the coarseness while that helps. Atoms are learned again after a long way."""
        start, learned_at = best, best.recipe.coarseness
        for factor in (2.0, 0.5) if best.corrections < 0.2 * best.size else (0.5, 2.0):
            while True:
                coarseness = best.recipe.coarseness * factor
                if factor < 1:
                    coarseness = min(coarseness, 1.5 * self._suited(best))
                    coarseness = coarseness if coarseness > 1.3 * _FINEST else _FINEST
                if coarseness == best.recipe.coarseness:
                    break
                if not 0.24 < coarseness / learned_at < 4.1:
                    analysis, learned_at = guesser.choose(coarseness, analysis.shapes), coarseness
                trial = self._try(guesser, analysis, coarseness)
                is_done = trial.size > 0.99 * best.size
                best = min(best, trial, key=lambda trial: trial.size)
                if is_done:
                    break
            if best is not start:
                break
        return best

    def _noise_grows(self, guess: Guess) -> bool:
        """Whether high cells miss the guess by much more than low ones do, as counts would."""
        heights, guessed = spread_over(self.target.heights), spread_over(np.asarray(guess.heights))
        misses = np.abs(heights - guessed)[np.argsort(guessed)]
        low, _, high = map(np.median, np.array_split(misses, 3))
        return bool(high > 2 * low)

    def _suited(self, trial: Trial) -> float:
        """A guess is best at a few times the size of what nothing predicts."""
        return 1.4 * 2 ** (8 * trial.corrections / self.target.n_coded)

    def _try(self, guesser: Guesser, analysis: Analysis, coarseness: float) -> Trial:
        recipe = Recipe(analysis.shapes, coarseness, guesser.rooted)
        return self._judge(recipe, guesser.guess(analysis, coarseness))

    def _judge(self, recipe: Recipe, guess: Guess) -> Trial:
        corrections = layers.corrected(self.part, self.part_of(guess))
        return Trial(recipe, guess, len(corrections.data) / self.share)

    def part_of(self, guess: Guess) -> Array | None:
        return None if guess.heights is None else guess.heights[self.index]


def _part(box: tuple[int, ...]) -> tuple[Array, ...]:
    """The index of a few bands along each axis, spread over the block."""
    lengths = list(box)
    while math.prod(lengths) > _PART_CELLS:
        axis = max(range(3), key=lambda axis: lengths[axis] / (3 if axis == 2 else 1))
        lengths[axis] = lengths[axis] * 7 // 8
    indices = []
    for whole, length in zip(box, lengths, strict=True):
        bands = min(max(length // 10, 1), 4)
        width, room = length // bands, whole // bands
        starts = np.arange(bands) * room + (room - width) // 2
        indices.append(
            (starts[:, None] + np.arange(width)).ravel() if length < whole else np.arange(whole)
        )
    return np.ix_(*indices)
