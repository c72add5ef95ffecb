"""Each sample as a ridge regression on the others, with its cells as the cases.

It is the iteration of regularised EM (Schneider 2001), which suits a stack of images under clouds:
the part of a date that is seen tells which other dates it resembles, as in DINEOF.
"""

import math

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.learners.scaling import Scaling, observed_mean
from aodl._imputation.learners.stochastic_em import GROUP

ROUNDS = 5
RIDGE = 0.05  # for each case, on samples that are scaled to a variance of 1


def suits(shape: tuple[int, ...]) -> bool:
    """Whether there are enough other samples, and far more cells than those."""
    return shape[0] >= 8 and shape[1] * shape[2] >= 10 * min(shape[0], GROUP)


def regress(X: Array, cells: Cells) -> Prediction:
    """An empty sample gets the mean of the others."""
    scaling = Scaling.learn(X, np.zeros((X.shape[1], 1), bool))
    values = scaling.forward(X).reshape(len(X), -1)
    gaps, std = np.isnan(values), np.ones(len(X))
    present = np.flatnonzero(~gaps.all(1))
    for group in np.array_split(present, math.ceil(len(present) / GROUP)):
        values[group], std[group] = _fill(values[group], gaps[group])
    values[gaps.all(1)] = values[present].mean(0)
    mean = values.reshape(X.shape)[cells.index]
    return scaling.backward(Prediction(mean, std[cells.sample]), cells)


def _fill(values: Array, gaps: Array) -> tuple[Array, Array]:
    """The filled samples, and the deviation of each one's errors."""
    S, seen = len(values), ~gaps
    level = observed_mean(values, seen, 1)
    size = np.sqrt(observed_mean(np.square(values - level), seen, 1)) + 1e-3
    scores = np.ones((S + 1, values.shape[1]), np.float32)  # the last is for the intercept
    scores[:S] = (values - level) / size
    scores[:S] = np.where(gaps, np.nan_to_num(observed_mean(scores[:S], seen, 0)), scores[:S])
    ridge, std = np.diag(np.r_[np.full(S, RIDGE), 0]), np.ones(S)
    for _ in range(ROUNDS):
        before = scores.astype(np.float64)
        whole = before @ before.T
        for sample in np.flatnonzero(gaps.any(1)):
            lost, count = before[:, gaps[sample]], seen[sample].sum()
            others = np.arange(S + 1) != sample
            gram = whole - lost @ lost.T
            system = (gram + (count + S) * ridge)[others][:, others]
            weights = np.linalg.solve(system, gram[others, sample])
            scores[sample, gaps[sample]] = weights @ lost[others]
            left = gram[sample, sample] - weights @ gram[others, sample]
            std[sample] = np.sqrt((max(left, 0) + 1) / count)
    return level + size * scores[:S], size[:, 0] * std
