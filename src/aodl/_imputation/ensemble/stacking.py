"""Stacking (Wolpert 1992; Breiman 1996): a fill is a weighted mean of the learners' predictions.

The weights are a softmax of a linear model of the gap's features (a mixture-of-experts gate; Jacobs
et al. 1991), fitted under squared loss, so that fills are means. A ridge draws them toward the
straight line, and fades as evidence grows. Gates are cross-fitted: each is fitted without a part of
the held-out gaps and tested on that part, and their mean is kept.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._imputation.cells import Prediction, in_parts
from aodl._imputation.ensemble import conformal, debiasing
from aodl._imputation.ensemble.linear import LinearScores, ranges_of
from aodl._imputation.ensemble.predictions import N_FEATURES, HeldOut, Predictions
from aodl._imputation.inputs.units import Units
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

PARTS = 2  # of the cross-fit
RIDGE = 20.0  # on the terms that rows share
ROW_RIDGES = 5, 30  # on a row's own, it is the number of rows within these: many are mostly alike
LINE_LOGIT, PRIOR_COUNT = 3.0, 10.0  # the line's prior logit, and the evidence that halves it
SHORT_RECORD_LOGIT, SHORT_RECORD_CELLS = (
    12.0,
    300,
)  # the line's extra logit, which fades to zero here
SHARPNESS = 2.5  # a learner's prior weight in a row is its mean squared error ** -SHARPNESS
PRECISION = 2.0  # in each cell, that is multiplied by its standard deviation ** -PRECISION
POOLING = 0.25  # of the learners' mean variance, added to each one's: none is trusted to be sure
RELATIVE = 0.5  # the power to which an error is measured against its own deviation, not its row's
GROUP_COUNT = 3.0  # evidence that a row's error counts for, in that of a group of its cells
_LEAST_WEIGHT = 1e-3
_WORK = 12  # of weighing one cell, in passes over it


def ordered_sum(values: Array) -> Array:
    """The sum over learners, in one order for any number of cells."""
    result: Array = sum(values[1:], values[0])
    return result


def softmax(scores: Array) -> Array:
    weights = np.exp(np.maximum(scores - scores.max(0), -30))
    weights /= ordered_sum(weights)
    return weights


class Design:
    """Some learners' predictions side by side, and the features that tell which to believe."""

    def __init__(self, parts: list[Prediction], features: Array, pooling: float) -> None:
        self.means, self.stds = np.stack(parts, 1)
        variances = np.square(self.stds)
        variances += ordered_sum(variances) * np.float32(pooling / len(parts))
        self.log_stds = np.log(np.sqrt(variances) + np.float32(1e-3))
        typical = ordered_sum(self.log_stds) / len(parts)
        self.log_stds -= typical
        self.std = np.exp(typical)
        disagreement = np.abs(self.means - ordered_sum(self.means) / len(parts)) / self.std
        self.features = np.vstack(
            [features, self.log_stds, np.log1p(disagreement, out=disagreement)]
        )

    @classmethod
    def of(cls, predictions: Predictions, names: tuple[str, ...], pooling: float = POOLING) -> Self:
        return cls([predictions.by_learner[name] for name in names], predictions.features, pooling)

    @staticmethod
    def weights(scores: Array) -> Array:
        """A negligible weight is zero, so that a line which is exact stays so."""
        weights = softmax(scores)
        weights[weights < _LEAST_WEIGHT] = 0
        return weights / ordered_sum(weights)

    def offset_from_line(self, weights: Array) -> Array:
        """From the line to the weighted mean."""
        return ordered_sum(weights * (self.means - self.means[0]))

    def deviation(self, weights: Array) -> tuple[Array, Array]:
        """The log of the learners' mean deviation, and the features that correct it."""
        squares = np.square(self.means - ordered_sum(weights * self.means))
        first = np.log(ordered_sum(weights * self.stds))
        disagreements = (ordered_sum(weights * squares), ordered_sum(squares) / len(squares))
        more = [np.log1p(np.sqrt(part) / np.exp(first)) for part in disagreements]
        return first, np.vstack([self.features, first, *more])


class OutOfFold(NamedTuple):
    """A stack on the held-out cells, from gates that never saw them. It is in standard scores."""

    mean: Array
    std: Array
    weights: Array


@dataclass(frozen=True)
class Ensemble:
    names: tuple[str, ...]  # of the learners; the first is the straight line
    gate: LinearScores
    deviation: LinearScores  # the log of a factor on the learners' mean deviation
    shift: Array  # of each row's fills, in their standard deviations
    pooling: float
    precision: float

    @classmethod
    def fit(
        cls, held: HeldOut, names: tuple[str, ...], precision: float = PRECISION
    ) -> tuple[Self, OutOfFold]:
        problem, part = _Problem(held, names, precision), held.gap % PARTS
        design, gates = problem.design, [problem.gate(part != k) for k in range(PARTS)]
        weights = np.empty_like(design.means)
        for k, gate in enumerate(gates):
            at = part == k
            weights[:, at] = design.weights(
                _scores(gate, design.features.compress(at, 1), held.rows[at], precision)
            )
        mean = design.means[0] + design.offset_from_line(weights)
        log_std, features = design.deviation(weights)
        del problem, design  # the calibration is the peak of a fit's memory
        deviation, std = conformal.calibrate(held, held.truth - mean, log_std, features)
        shift = debiasing.shifts(held, mean, std)
        tested = OutOfFold(mean + shift[held.rows] * std, std, weights)
        return cls(names, LinearScores.mean(gates), deviation, shift, POOLING, precision), tested

    def __call__(self, predictions: Predictions, units: Units, threads: int = 1) -> Prediction:
        """In the block's units."""
        mean, std = np.empty((2, len(predictions.cells)))

        def weigh(run: slice) -> None:
            part = predictions[run]
            design, rows = Design.of(part, self.names, self.pooling), part.cells.row
            weights = design.weights(_scores(self.gate, design.features, rows, self.precision))
            log_std, features = design.deviation(weights)
            log_std += self.deviation(features, rows)[0].clip(-10, 10)
            std[run] = units.scale[rows] * np.exp(log_std)
            offset_from_line = design.offset_from_line(weights) + self.shift[rows] * np.exp(log_std)
            mean[run] = part.line + units.scale[rows] * offset_from_line

        in_parts(weigh, len(mean), len(mean) * _WORK, threads)
        return Prediction(mean, std)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"gate": vars(self.gate), "deviation": vars(self.deviation)}

    @classmethod
    def from_state(cls, state: dict[str, Any], known: set[str], rows: int) -> Self:
        names = tuple(state["names"])
        if names[0] != "line" or not known.issuperset(names):
            raise ValueError("a stack names learners that are not there")
        check_saved_array("shifts", state["shift"], (rows,), np.float32)
        features = N_FEATURES + 2 * len(names)
        return cls(
            names,
            LinearScores.from_state(state["gate"], len(names), features, rows),
            LinearScores.from_state(state["deviation"], 1, features + 3, rows),
            state["shift"],
            checks.number("pooling", state.get("pooling", 0.0)),
            checks.number("precision", state.get("precision", 2.0)),
        )


def _scores(gate: LinearScores, features: Array, rows: Array, precision: float) -> Array:
    """The inverse-variance term is outside the gate, so it holds beyond all that fit saw."""
    return gate(features, rows) - precision * features[N_FEATURES : N_FEATURES + len(gate.base)]


def prune(held: HeldOut, names: tuple[str, ...], costs: dict[str, float]) -> tuple[str, ...]:
    """Backward elimination of learners that lower the loss by a smaller share than they cost."""
    problem = _Problem(held, names, PRECISION)
    scores = _scores(problem.gate(held.gap >= 0), problem.design.features, held.rows, PRECISION)
    kept, loss = list(names), _loss(scores, problem.errors, problem.counts)[0]
    for name in (name for name in costs if name in names):
        without = scores.copy()
        without[names.index(name)] = -np.inf
        worse = _loss(without, problem.errors, problem.counts)[0]
        if worse <= loss * (1 + costs[name]):
            scores, loss = without, worse
            kept.remove(name)
    return tuple(kept)


class _Problem:
    """The learners' errors on held-out cells, each against those of its row's best learner."""

    def __init__(self, held: HeldOut, names: tuple[str, ...], precision: float) -> None:
        self.precision = precision
        self.held, self.counts, self.design = held, held.counts, Design.of(held.predictions, names)
        errors, own = self.design.means - held.truth, self.design.std ** (2 * RELATIVE)
        best = self._row_means(errors**2 / own, self.counts).min(0)
        errors /= np.sqrt(best[held.rows] * own)
        # Cells whose best predictor is missing too are scaled apart: they would drown the rest.
        group = 2 * held.rows + held.predictions.is_unsupported
        if "nearby" in names and held.fold.any():
            # In images under a few clouds, the hardest date would: each is scaled apart.
            group = held.predictions.cells.sample * (held.fold.max() + 1) + held.fold
        best = np.min([np.bincount(group, self.counts * part**2) for part in errors], 0)
        best = (best + GROUP_COUNT) / (np.bincount(group, self.counts) + GROUP_COUNT)
        self.errors = errors / np.sqrt(best, dtype=np.float32)[group]
        self.ranges = ranges_of(self.design.features)

    def _row_means(self, values: Array, counts: Array) -> Array:
        rows, N = self.held.rows, self.held.n_rows
        sums = np.array([np.bincount(rows, counts * part, N) for part in values])
        return sums / (np.bincount(rows, counts, N) + 1e-30) + 1e-12

    def gate(self, at: Array) -> LinearScores:
        """Fitted to these cells."""
        counts, rows = self.counts * at, self.held.rows
        # Open gaps are rare, and their large errors would hide that a line is otherwise exact.
        usual = counts * np.where(self.held.predictions.is_closed, 1, 1e-9)
        evidence = np.bincount(rows, counts, self.held.n_rows)
        logs = np.log(self._row_means(self.errors**2, usual))
        logs -= logs[0]
        # A row follows the others, and they follow the line, as far as their evidence is little.
        common = logs.clip(-3, 3) @ evidence / (evidence.sum() + PRIOR_COUNT)
        start = -SHARPNESS * (evidence * logs + PRIOR_COUNT * common[:, None])
        start /= evidence + PRIOR_COUNT
        start[0] += LINE_LOGIT * PRIOR_COUNT / (evidence + PRIOR_COUNT)
        start += self.precision * np.log(self._row_means(np.exp(self.design.log_stds), self.counts))
        errors, counts = self.errors.compress(at, 1), counts[at]
        offset = -self.precision * self.design.log_stds.compress(at, 1)
        known = self.design.features.compress(at, 1), rows[at], counts, start
        ridges = RIDGE, float(np.clip(self.held.n_rows, *ROW_RIDGES))
        gate = LinearScores.fit(
            *known, lambda scores: _loss(scores + offset, errors, counts), ridges, self.ranges
        )
        prior_share = np.minimum(
            2.5 * np.exp(logs.min(0)), 1
        )  # a far better learner needs less proof
        gate.base[0] += (
            SHORT_RECORD_LOGIT * max(1 - len(rows) / SHORT_RECORD_CELLS, 0) * prior_share
        )
        return gate


def _loss(scores: Array, errors: Array, counts: Array) -> tuple[float, Array]:
    """Half the squared error of the weighted mean, and its gradient in the scores."""
    return posterior.softmax_loss(scores, errors, counts)
