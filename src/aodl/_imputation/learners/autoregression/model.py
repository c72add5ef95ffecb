"""A sparse vector autoregression: each row follows from the past of itself and a few others.

What the past does not predict is a row's innovation. Innovations of one time are correlated across
rows, and each has a scale of its own, so that calm and rough hours differ. The gaps get
their posterior mean in this Gaussian Markov random field (Rue and Held 2005).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction, as_samples
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

LEAD = 4  # unknown cells before a segment, and so the longest lag
TOL = 0.015  # of a solve
# The most steps of a first solve, which only finds the local scales, and of the second.
STEPS, TRIAL_STEPS, WARM_STEPS = (40, 40), (8, 25), (3, 15)
SLOW = 25  # steps over which a row's roughness is taken to last
# The shares of a local variance: the row now, the row lately, all rows now, and the usual.
NOW, LATELY, COMMON, USUAL = 0.5, 0.1, 0.25, 0.01
SHOWN = 0.4  # of the variance of an innovation that is not observed
_BELL = 0.06, 0.24, 0.4, 0.24, 0.06


class Filter(NamedTuple):
    """out[i, t] is the sum over k of coefficients[i, k] x[sources[i, k], t - lags[k]]."""

    sources: Array
    coefficients: Array
    lags: Array

    def checked(self, rows: int, most_lag: int) -> Self:
        shape = rows, len(self.lags)
        check_saved_array("sources", self.sources, shape, np.int32)
        check_saved_array("coefficients", self.coefficients, shape, np.float32)
        check_saved_array("lags", self.lags, shape[1:], np.int32)
        for array, end in ((self.sources, rows), (self.lags, most_lag + 1)):
            if array.min() < 0 or array.max() >= end:
                raise ValueError("a filter has a source or a lag out of range")
        return self


def with_lead(stack: Array, joined: bool, value: float) -> Array:
    """Segments that start with ``LEAD`` cells of this value."""
    S, N, M = stack.shape
    result = np.full((1, N, LEAD + S * M) if joined else (S, N, LEAD + M), value, stack.dtype)
    as_samples(result[..., LEAD:], M)[...] = stack
    return result


def bridge(values: Array, gaps: Array, threads: int) -> None:
    """Fill each row as a slowly fading random walk.

    A solve starts there: from zero, it would take many steps where all rows are missing at once.
    """
    rows = np.arange(values.shape[1], dtype=np.int32)[:, None]
    ones, lags = np.ones(rows.shape, np.float32), np.arange(2, dtype=np.int32)
    walk = Filter(rows.repeat(2, 1), np.hstack([ones, -0.99 * ones]), lags)
    weights = np.ones_like(values)
    weights[..., :LEAD] = 0
    values.ravel()[np.flatnonzero(gaps)] = 0
    prior = walk, Filter(rows, ones, lags[:1]), weights, LEAD
    posterior.solve_autoregression(values, None, gaps, *prior, None, 1, 0.0, threads)


def local_weights(
    innovations: Array, evidence: Array, usual: Array, is_lone: bool, threads: int
) -> Array:
    """One over each innovation's local scale, which is taken from those that have ``evidence``.

    ``usual`` is the scale at each place in a sample. A lone row takes nothing from the others.
    ``innovations`` is overwritten.
    """
    shares = NOW, LATELY + is_lone * COMMON, USUAL, (not is_lone) * COMMON
    posterior.local_weights(innovations, evidence, usual, LEAD, _BELL, SLOW, shares, threads)
    return innovations


class Solution(NamedTuple):
    """Whole segments, with the posterior's mean and variance in their gaps."""

    values: Array
    variance: Array
    joined: bool
    seasonal: Array  # what was taken off the samples

    def at(self, gaps: Array) -> Array:
        """A start for another solve, which has only these gaps."""
        return self.values.take(np.flatnonzero(with_lead(gaps, self.joined, True)))


@dataclass(frozen=True)
class Autoregression:
    """The prior under which mixing(weights * innovation(scaled values)) is white noise."""

    scaling: Scaling  # its offset holds each row's usual course through a sample
    innovation: Filter
    mixing: Filter
    usual: Array  # the innovations' scale at each place in a sample
    cycles: Cycles  # those that are longer than a sample
    is_robust: bool  # whether the scales follow the readings nearby, or are always the usual

    def __call__(self, block: Block, cells: Cells, threads: int) -> Prediction:
        """``cells`` are gaps of the block."""
        return self.predict(self.posterior(block, threads), cells)

    def posterior(
        self, block: Block, threads: int, steps: tuple[int, int] = STEPS, start: Array | None = None
    ) -> Solution:
        """``start`` has a value for each unknown cell of the segments, as ``Solution.at`` gives."""
        X, times, joined = block
        seasonal = self.cycles(times, X.shape, threads)
        values = with_lead(self.scaling.forward(X, threads) - seasonal, joined, np.nan)
        gaps = np.isnan(values)
        if start is None:
            bridge(values, gaps, threads)
        else:
            values.ravel()[np.flatnonzero(gaps)] = start
        weights = with_lead(np.broadcast_to(1 / self.usual, X.shape), joined, 0)
        if not self.is_robust:
            variance = np.zeros_like(values)
            self.solve(values, variance, gaps, weights, None, (sum(steps), TOL), threads)
            return Solution(values, variance, joined, seasonal)
        # A mean is smoother than the truth, so in and just after a gap it shows only a part.
        evidence = np.where(gaps | np.roll(gaps, 1, 2), np.float32(SHOWN), np.float32(1))
        self.solve(values, None, gaps, weights, None, (steps[0], 2 * TOL), threads)
        weights = posterior.apply_filter(values, self.innovation, threads)
        weights = local_weights(weights, evidence, self.usual, len(self.mixing.lags) == 1, threads)
        variance = evidence
        self.solve(values, variance, gaps, weights, None, (steps[1], TOL), threads)
        return Solution(values, variance, joined, seasonal)

    def predict(self, solution: Solution, cells: Cells) -> Prediction:
        at = cells.in_segments(self.usual.shape[1], solution.joined)
        mean, variance = solution.values[..., LEAD:][at], solution.variance[..., LEAD:][at]
        mean += solution.seasonal[cells.index]
        return self.scaling.backward(Prediction(mean, np.sqrt(variance)), cells)

    def solve(
        self,
        values: Array,
        variance: Array | None,
        gaps: Array,
        weights: Array,
        noise: Array | None,
        stop: tuple[int, float],
        threads: int,
    ) -> None:
        prior = self.innovation, self.mixing, weights, LEAD
        posterior.solve_autoregression(values, variance, gaps, *prior, noise, *stop, threads)

    def state(self) -> dict[str, Any]:
        filters = {"innovation": tuple(self.innovation), "mixing": tuple(self.mixing)}
        parts = {"scaling": vars(self.scaling), "cycles": vars(self.cycles)}
        return parts | filters | {"usual": self.usual, "is_robust": self.is_robust}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        check_saved_array("usual scale", state["usual"], shape, np.float32, positive=True)
        return cls(
            Scaling.from_state(state["scaling"], shape),
            Filter(*state["innovation"]).checked(shape[0], LEAD),
            Filter(*state["mixing"]).checked(shape[0], 0),
            state["usual"],
            Cycles.from_state(state["cycles"], shape[0]) if "cycles" in state else Cycles([], []),
            bool(state.get("is_robust", True)),
        )
