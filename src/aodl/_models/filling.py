"""Filling gaps from codes, as far as hidden cells show that they beat the mean sample.

A sparse code says nothing of the cells that none of its atoms reach. Left alone, it fills a
missing row, or a cloud over a warm sea, with values near zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify, hide
from aodl._data.samples import Samples
from aodl._learning.mean import additive_mean, cell_sums, mean_sample

TRIAL_CELLS, LEAST_SAMPLES = 1 << 16, 8  # that are coded again, with some cells hidden
CLEAR = 0.1  # codes whose squared error is below this share of the mean sample's are left alone
SURE = 1.5, 3.5  # a gain, in standard errors, at which a blend starts to count, and counts in full
STRAY = 3.0  # see MeanSample.restrained
_SUMMED_CELLS = 1 << 16  # at a time
_CODES, _CENTRED, _MEAN, _KNOWN = range(4)

Redraw = Callable[[Array], Array]  # codes a plain block, and decodes it


@dataclass(frozen=True)
class MeanSample:
    """The mean sample of the stack that is filled, and how far its readings stray from it."""

    values: Array
    spread: Array  # of each row's readings about it, as a column

    @classmethod
    def of(cls, read: Callable[[slice], Array], shape: tuple[int, int, int]) -> Self:
        S, N, M = shape
        step = max(_SUMMED_CELLS // (N * M), 1)
        blocks = [slice(first, first + step) for first in range(0, S, step)]
        sums = reduce(add, (cell_sums(read(where)) for where in blocks))
        values, counts = mean_sample(sums), sums[1]
        squares = sum(np.nansum(np.square(read(where) - values), 0) for where in blocks)
        # The mean of a few samples hugs them, so their spread about the additive model counts too.
        scatter = squares + squares / np.maximum(counts, 1)
        scatter += (counts > 0) * np.square(values - additive_mean(sums))
        by_row = scatter.sum(1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), 1)
        variance = by_row + 0.1 * scatter.sum() / max(counts.sum(), 1)
        return cls(values, np.sqrt(variance) + 1e-150)

    def restrained(self, guess: Array, block: Array) -> Array:
        """Fills that stray from the mean ``STRAY`` times as far as readings do are drawn back."""
        gaps = np.isnan(block)
        squares = np.square((np.where(gaps, guess, block) - self.values) / self.spread).clip(
            0, 1e30
        )
        filled, read = (
            (squares * at).sum((1, 2)) / np.maximum(at.sum((1, 2)), 1) for at in (gaps, ~gaps)
        )
        allowed = np.maximum(read, 1)
        strays = filled > STRAY**2 * allowed
        guess = guess.copy()
        share = (allowed[strays] / filled[strays])[:, None, None]
        guess[strays] = self.values + share * (guess[strays] - self.values)
        return guess


@dataclass(frozen=True)
class FillWeights:
    """For each kind of gap, the weights of four fills.

    They are the sample's code, the code of its departure from the mean sample, that mean, and the
    mean of the samples that the model was fitted on.
    """

    redraw: Redraw
    mean: MeanSample
    known: Array | None
    weights: Array

    @classmethod
    def learn(cls, samples: Samples, redraw: Redraw, known: Array | None) -> Self:
        S, N, M = samples.shape
        mean = MeanSample.of(samples.block, samples.shape)
        gaps = samples.summary.sample_gaps
        partial = np.flatnonzero((gaps > 0) & (gaps < N * M))
        count = min(max(TRIAL_CELLS // (N * M), LEAST_SAMPLES), len(partial))
        weights = np.eye(4)[[_MEAN] * len(KINDS)]
        blend = cls(redraw, mean, known, weights)
        if count:
            index = partial[np.linspace(0, len(partial) - 1, count).astype(int)]
            weights[:-1] = blend._weigh(samples, index)
        if known is not None and S - np.sum(gaps == N * M) < LEAST_SAMPLES:
            weights[-1] = np.eye(4)[_KNOWN]
        return blend

    def __call__(self, block: Array, decoded: Array) -> Array:
        """A plain block with its gaps filled. ``decoded`` is what its codes stand for."""
        gaps = np.isnan(block)
        kinds = classify(gaps)[gaps]
        total = np.zeros(len(kinds))
        for which, weights in enumerate(self.weights.T):
            if weights[kinds].any():
                total += weights[kinds] * self.guess(which, block, decoded)[gaps]
        filled = block.copy()
        filled[gaps] = total
        return filled

    def guess(self, which: int, block: Array, decoded: Array | None = None) -> Array:
        centre = self.mean.values
        if which == _CODES:
            return self.mean.restrained(self.redraw(block) if decoded is None else decoded, block)
        if which == _CENTRED:
            departure = self.redraw((block - centre).astype(block.dtype))
            return self.mean.restrained(centre + departure, block)
        if which == _KNOWN and self.known is not None:
            centre = self.known
        return np.broadcast_to(centre, block.shape)

    def _weigh(self, samples: Samples, index: Array) -> Array:
        """The weights for each kind but whole samples, from hiding cells of these samples."""
        block, rng = samples.block(index), np.random.default_rng(0)
        gaps = np.isnan(block)
        parts = []
        for _ in range(1 if block.size > TRIAL_CELLS / 4 else 3):
            hidden = hide(gaps, rng)
            rest = np.where(hidden, np.nan, block)
            trial = self._without(samples, index, rest)
            guesses = [trial.guess(which, rest) - trial.mean.values for which in range(4)]
            kinds = classify(gaps | hidden)
            rows = [*guesses, block - trial.mean.values, kinds, hidden, _lines(kinds)]
            parts.append(np.array([row[gaps | hidden] for row in rows]))
        table = np.hstack(parts)
        departures, truth, kinds, is_hidden = table[:4], table[4], table[5], table[6] > 0
        weights = []
        for kind in range(len(KINDS) - 1):
            real, tried = (kinds == kind) & ~is_hidden, (kinds == kind) & is_hidden
            tried = tried if tried.any() else is_hidden
            line = table[7, tried].astype(int)
            weights.append(_weights(departures[:, tried], truth[tried], line, departures[:, real]))
        return np.array(weights)

    def _without(self, samples: Samples, index: Array, rest: Array) -> "FillWeights":
        """The blend whose mean has seen only ``rest`` of the samples at ``index``."""

        def read(where: slice) -> Array:
            block = samples.block(where).copy()
            inside = (where.start <= index) & (index < where.stop)
            block[index[inside] - where.start] = rest[inside]
            return block

        if len(samples) > 100 * len(index):  # a sample has next to no say in the mean
            return self
        return FillWeights(
            self.redraw, MeanSample.of(read, samples.shape), self.known, self.weights
        )


def _lines(kinds: Array) -> Array:
    """A number for each row of each sample, or in a missing column, for that column."""
    S, N, M = kinds.shape
    within = np.where(kinds == KINDS.index("columns"), N + np.arange(M), np.arange(N)[:, None])
    return within + (N + M) * np.arange(S)[:, None, None]


def _weights(hidden: Array, truth: Array, line: Array, real: Array) -> Array:
    """The best convex blend, given each fill's departures from the mean at hidden and real gaps.

    The errors of hidden cells in one ``line`` are much alike.
    """
    from scipy.optimize import nnls  # late, to keep `import aodl` light

    unit = np.abs(truth).max(initial=0)
    if unit == 0:
        return np.eye(4)[_MEAN]
    hidden, truth, real = hidden / unit, truth / unit, real / unit
    errors, power = hidden - truth, np.mean(truth**2)
    # The dictionaries may have seen the hidden cells, but never the real gaps. Where a fill strays
    # farther in those than the readings do, the excess is error.
    excess = np.zeros(4)
    if real.size:
        excess = np.maximum(np.mean(real**2, 1) - np.maximum(np.mean(hidden**2, 1), power), 0)
    excess[_KNOWN] = 0  # it is the same in hidden cells and real gaps
    if np.mean(errors[_CODES] ** 2) < CLEAR * power and excess[_CODES] < 2 * power:
        return np.eye(4)[_CODES]
    # Minimising |E'w|^2 + (sum w - 1)^2 over w >= 0 gives the direction of the convex solution.
    system = np.vstack([errors.T / np.sqrt(len(truth)), np.diag(np.sqrt(excess))]) / np.sqrt(power)
    weights = nnls(np.vstack([system, np.ones(4)]), np.r_[np.zeros(len(system)), 1.0])[0]
    weights[weights < 0.05 * weights.sum()] = 0
    weights /= weights.sum()
    # The best blend always gains on the cells that chose it. A gain that rests on few is luck.
    plain = min(_MEAN, _KNOWN, key=lambda which: np.sum(errors[which] ** 2))
    gains = np.bincount(line, errors[plain] ** 2 - (weights @ errors) ** 2)
    evidence = gains.sum() / (np.linalg.norm(gains) + 1e-30)
    share = np.interp(evidence, SURE, (0, 1))
    mixed: Array = share * weights + (1 - share) * np.eye(4)[plain]
    return mixed
