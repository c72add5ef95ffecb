"""Choosing options on hidden cells, and the fill that the chosen options give."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from aodl._base.types import Array
from aodl._imputation.chain import MODELS, Learner
from aodl._imputation.gaps import KINDS, classify, hide, tally
from aodl._imputation.scaling import Scaling

ROUNDS, KEPT = 10, 6  # of a chain, and how many of the last are averaged
SMALL = 1e7  # multiplications in one change of basis, below which more folds cost little
THREAD_WORK = 1e6  # of them that are worth one more thread
LEAST_WEIGHT = 0.1  # that is worth a chain's final run
COVERAGE = 0.9  # at which standard deviations are calibrated


@dataclass(frozen=True)
class Blend:
    """For each kind of gap, the models' weights, and a factor on the standard deviation."""

    weights: Array
    widths: Array


@dataclass(frozen=True)
class Trial:
    """One option's results on the hidden cells, in units of the largest value."""

    error: Array
    std: Array


def _weights(errors: Array) -> Array:
    """The convex combination of the rows that has the least norm, less its small parts."""
    gram = errors @ errors.T
    if not gram.any():
        return np.eye(len(errors))[0]
    # Minimising |E'w|^2 + (sum w - 1)^2 over w >= 0 gives the direction of the convex solution.
    system = np.vstack([errors.T / np.sqrt(gram.trace()), np.ones(len(errors))])
    weights = nnls(system, np.r_[np.zeros(errors.shape[1]), 1.0])[0]
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def _width(error: Array, std: Array) -> float:
    ratio = np.abs(error) / np.maximum(std, 1e-30)
    return float(np.quantile(ratio, COVERAGE) / ndtri((1 + COVERAGE) / 2))


class Search:
    """Settles the square root on the first model, starts the others from it, and blends them."""

    def __init__(self, X: Array, positive: bool, rng: np.random.Generator, threads: int) -> None:
        self.X, self.positive, self.rng = X, positive, rng
        work = X.size * (X.shape[1] + X.shape[2])
        self.threads = min(threads, math.ceil(work / THREAD_WORK))
        self.gaps = np.isnan(X)
        self.unit = float(np.nanmax(np.abs(X))) or 1.0
        folds = 3 if work < SMALL else 1
        self.folds = [hide(self.gaps, rng) for _ in range(folds)]
        self.kinds = np.concatenate([classify(self.gaps | fold)[fold] for fold in self.folds])
        self.tested = [int(kind) for kind in np.unique(self.kinds)]
        counts = tally(classify(self.gaps))[self.tested]
        self.shares = counts / counts.sum() if counts.any() else np.ones_like(counts) / len(counts)
        # EM moves at a rate near the share of cells that is observed.
        self.rounds = round(ROUNDS * np.clip(0.4 / (1 - self.gaps.mean()), 1, 3))
        self.most_rounds = self.rounds * (folds * (len(MODELS) + positive) + len(MODELS))

    def run(self, tick: Callable[[], None]) -> None:
        self.tick = tick
        roots = (False, True) if self.positive else (False,)
        self.scaling, starts, first = min(map(self._start, roots), key=lambda r: self._loss(r[2]))
        self.chains, trials = [starts[0]], [first]
        for model in MODELS[1:]:
            chains = [start.branch(model) for start in starts]
            trials.append(self._try(chains, self.scaling))
            self.chains.append(chains[0])
        self.blend, squares = self._combine(trials)
        self.alone = self._combine(trials[:1])[0]
        self.rmse = self.unit * float(np.sqrt(self.shares @ squares)) if self.tested else np.nan

    def finish(self) -> tuple[Array, Array]:
        """Run the chosen models on all observed cells: the mean and standard deviation."""
        kinds, values = classify(self.gaps), self._values(self.scaling)
        mean, std = np.zeros_like(self.X), np.zeros_like(self.X)
        for chain, weights in zip(self.chains, self.blend.weights.T, strict=True):
            weight = weights.astype(mean.dtype)[kinds] * self.gaps
            if weight.any() or chain is self.chains[0]:  # the first is kept for new samples
                chain.reveal(values, self.gaps)
                part = self._estimate(chain, self.scaling)
                mean += weight * part[0]
                std += weight * part[1]
        return mean, std * self.blend.widths.astype(std.dtype)[kinds]

    def _values(self, scaling: Scaling) -> Array:
        return scaling.forward(self.X).astype(np.float32, copy=False)

    def _start(self, root: bool) -> tuple[Scaling, list[Learner], Trial]:
        scaling = Scaling.learn(self.X, root)
        values = self._values(scaling)
        chains = [Learner.start(values, self.gaps | f, self.rng, self.threads) for f in self.folds]
        return scaling, chains, self._try(chains, scaling)

    def _estimate(self, chain: Learner, scaling: Scaling) -> tuple[Array, Array]:
        moments = chain.run(self.rounds, KEPT, self.tick)
        mean, std = scaling.backward(*(part.astype(self.X.dtype, copy=False) for part in moments))
        return np.maximum(mean, 0) if self.positive else mean, std

    def _try(self, chains: list[Learner], scaling: Scaling) -> Trial:
        parts = []
        for chain, fold in zip(chains, self.folds, strict=True):
            mean, std = self._estimate(chain, scaling)
            parts.append([mean[fold] - self.X[fold], std[fold]])
        return Trial(*np.hstack(parts).astype(np.float64) / self.unit)

    def _loss(self, trial: Trial) -> float:
        """Relative gains count alike in every kind of gap, however hard it is."""
        squares = [np.mean(trial.error[self.kinds == kind] ** 2) for kind in self.tested]
        return float(self.shares @ np.log(np.maximum(squares, 1e-300)))

    def _combine(self, trials: list[Trial]) -> tuple[Blend, Array]:
        """The best blend, and its mean squared error on each kind that was tested."""
        errors, stds = np.array([t.error for t in trials]), np.array([t.std for t in trials])
        weights, widths, squares = np.empty((len(KINDS), len(trials))), np.ones(len(KINDS)), []
        for kind in range(len(KINDS)):
            at = self.kinds == kind if kind in self.tested else slice(None)
            weights[kind] = _weights(errors[:, at])
            error = weights[kind] @ errors[:, at]
            if error.size:
                widths[kind] = _width(error, weights[kind] @ stds[:, at])
            if kind in self.tested:
                squares.append(np.mean(error**2))
        return Blend(weights, widths), np.array(squares)
