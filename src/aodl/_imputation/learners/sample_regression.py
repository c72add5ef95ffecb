"""Each sample as a ridge regression on the others, with its cells as the cases.

It is the iteration of regularised EM (Schneider 2001), which suits a stack of images under clouds:
the part of a date that is seen tells which other dates it resembles, as in DINEOF.
"""

import math

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction, in_parts
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.learners.two_way.stochastic_em import GROUP

ROUNDS = 5
RIDGE = 0.05  # for each case, on samples that are scaled to a variance of 1


def suits(shape: tuple[int, ...]) -> bool:
    """Whether there are enough other samples, and far more cells than those."""
    return shape[0] >= 8 and shape[1] * shape[2] >= 10 * min(shape[0], GROUP)


def regress(X: Array, cells: Cells, threads: int = 1) -> Prediction:
    """An empty sample gets the mean of the others."""
    scaling = Scaling.learn(X, np.zeros((X.shape[1], 1), bool), threads)
    values = scaling.forward(X, threads).reshape(len(X), -1)
    gaps, std = np.isnan(values), np.ones(len(X))
    present = np.flatnonzero(~gaps.all(1))
    groups = np.array_split(present, math.ceil(len(present) / GROUP))

    def fill(part: slice) -> None:
        for group in groups[part]:
            values[group], std[group] = _fill(values[group], gaps[group])

    in_parts(fill, len(groups), X.size, threads)
    values[gaps.all(1)] = values[present].mean(0)
    mean = values.reshape(X.shape)[cells.index]
    return scaling.backward(Prediction(mean, std[cells.sample]), cells)


def _fill(values: Array, gaps: Array) -> tuple[Array, Array]:
    """The filled samples, and the deviation of each one's errors."""
    S, seen = len(values), ~gaps
    count, scores = seen.sum(1, keepdims=True), np.ones((S + 1, values.shape[1]), np.float32)
    level = np.where(gaps, 0, values).sum(1, keepdims=True) / count
    scores[:S] = np.where(gaps, 0, values - level.astype(np.float32))  # the last is the intercept's
    size = np.sqrt(np.square(scores[:S]).sum(1, keepdims=True) / count) + 1e-3
    scores[:S] /= size.astype(np.float32)
    scores[:S] += gaps * (scores[:S].sum(0) / np.maximum(seen.sum(0, np.float32), 1))
    lost = [np.flatnonzero(row) for row in gaps]
    for _ in range(ROUNDS):
        weights, std = _ridge_weights(np.ascontiguousarray(scores.T), lost)
        scores[:S] = np.where(gaps, weights @ scores, scores[:S])
    return level + size * scores[:S], size[:, 0] * std


def _ridge_weights(by_cell: Array, lost: list[Array]) -> tuple[Array, Array]:
    """Each sample's on the others and the intercept, over its readings; and its errors' size."""
    S, whole = len(lost), by_cell.T @ by_cell
    weights, std = np.zeros((S, S + 1), np.float32), np.ones(S)
    ridge = np.diag(np.r_[np.full(S, RIDGE), 0])
    for sample in (sample for sample in range(S) if len(lost[sample])):
        count = len(by_cell) - len(lost[sample])
        if count > len(lost[sample]):  # the fewer cells are less work, and lose fewer digits
            part = by_cell.take(lost[sample], 0)
            gram = whole - part.T @ part
        else:
            part = np.delete(by_cell, lost[sample], 0)
            gram = part.T @ part
        system, right = gram + (count + S) * ridge, gram[sample].astype(np.float64)
        system[sample] = system[:, sample] = right[sample] = 0
        system[sample, sample] = 1
        weights[sample] = found = np.linalg.solve(system, right)
        std[sample] = np.sqrt((max(gram[sample, sample] - found @ right, 0) + 1) / count)
    return weights, std
