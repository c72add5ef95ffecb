"""How much each model counts in each gap, and how wide its error bar is, from hidden cells."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit, ndtri

from aodl._base.types import Array
from aodl._imputation.cells import Guess
from aodl._imputation.evidence import N_SITUATION, Evidence
from aodl._imputation.scores import Scores
from aodl._imputation.units import Units

COVERAGE = 0.9  # at which standard deviations are calibrated
WEIGHT_PENALTIES, WIDTH_PENALTIES = (2.0, 2.0), (3.0, 4.0)  # on shared terms, and on a row's own
BEND = 1.5  # the error, in typical ones, beyond which its loss grows only linearly
CALM = 0.75  # the power to which an error is measured against its own error bar, not its row's
SHARP = 1.5  # a row's weights start as this power of one over each model's squared error
_LEAST_WEIGHT = 1e-3
_SOFT = 0.08  # the rounding of the corner in the loss of a quantile
_RUN = 1 << 12  # cells at a time


@dataclass(frozen=True)
class Trial:
    """Hidden cells in the order of their rows, and their true standard scores."""

    evidence: Evidence
    truth: Array
    worth: float  # of a cell; less than 1 if errors are alike across rows too

    @property
    def counts(self) -> Array:
        """What each cell counts for: the errors in one long gap are much alike."""
        return self.worth * self.evidence.span.astype(np.float32) ** -0.5

    def row_means(self, values: Array, n_rows: int) -> Array:
        """Drawn a little toward the mean of all rows, on a log scale."""
        rows, counts = self.evidence.cells.row, self.counts
        mass = np.bincount(rows, counts, n_rows)
        logs = np.log(np.bincount(rows, counts * values, n_rows) / (mass + 1e-9) + 1e-12)
        overall = (mass @ logs) / (mass.sum() + 1e-9)
        return np.exp((mass * logs + 5 * overall) / (mass + 5))


class _Candidates:
    """The guesses of some models side by side, and the features that tell whom to trust."""

    def __init__(self, evidence: Evidence, names: tuple[str, ...]) -> None:
        self.means, self.stds = np.stack([evidence.guesses[name] for name in names], 1)
        logs = np.log(self.stds + np.float32(1e-3))
        typical = _total(logs) / len(names)
        logs -= typical
        self.std = np.exp(typical)
        apart = np.abs(self.means - _total(self.means) / len(names)) / self.std
        self.features = np.vstack([evidence.situation, logs, np.log1p(apart, out=apart)])

    def spread(self, weights: Array) -> tuple[Array, Array]:
        """The log of a first standard deviation of the blend, and the features that correct it."""
        squares = np.square(self.means - _total(weights * self.means))
        first = np.log(_total(weights * self.stds))
        discord = (_total(weights * squares), _total(squares) / len(squares))
        more = [np.log1p(np.sqrt(part) / np.exp(first)) for part in discord]
        return first, np.vstack([self.features, first, *more])


def _total(values: Array) -> Array:
    """The sum over models, in one order for any number of cells."""
    total: Array = sum(values[1:], values[0])
    return total


def _softmax(scores: Array) -> Array:
    weights = np.exp(np.maximum(scores - scores.max(0), -30))
    weights /= _total(weights)
    return weights


def _is_straight(trial: Trial, errors: Array, n_rows: int) -> Array:
    """The rows, such as a clock or a steady meter, on which a line had no error but rounding."""
    evidence = trial.evidence
    rows, between = evidence.cells.row, evidence.situation[2] == 0
    moves = evidence.guesses["line"].std > 1e-5
    tried = np.bincount(rows, between & moves, n_rows)
    missed = np.bincount(rows, between & (np.abs(errors) > 1e-6), n_rows)
    return (tried >= 10) & (missed == 0)


class Contest:
    """The loss of a blend on hidden cells. Each row's errors are measured against its own."""

    def __init__(self, trial: Trial, names: tuple[str, ...], n_rows: int) -> None:
        self.trial, self.names, self.counts = trial, names, trial.counts
        self.rows = trial.evidence.cells.row
        self.candidates = _Candidates(trial.evidence, names)
        errors = self.candidates.means - trial.truth
        squares = np.array([trial.row_means(error**2, n_rows) for error in errors])
        self.start = -SHARP * np.log(squares / squares.min(0))
        self.start[1:, _is_straight(trial, errors[0], n_rows)] = -100
        own = self.candidates.std ** (2 * CALM)
        unit = (squares.min(0) / trial.row_means(own, n_rows))[self.rows] * own
        self.errors = np.divide(errors, np.sqrt(unit), out=errors)

    def loss(self, scores: Array) -> tuple[float, Array]:
        weights = _softmax(scores)
        error = _total(weights * self.errors)
        bent = np.sqrt(1 + np.square(error / BEND))
        weights *= self.errors - error
        weights *= self.counts * error / bent
        return BEND**2 * float(np.sum(self.counts * (bent - 1), dtype=np.float64)), weights

    def gate(self) -> Scores:
        known = self.candidates.features, self.rows, self.counts, self.start
        return Scores.fit(*known, self.loss, WEIGHT_PENALTIES)

    def needed(self, gate: Scores, costs: dict[str, float]) -> tuple[str, ...]:
        """The models, without those that lower the loss by less than their share in ``costs``."""
        scores = gate(self.candidates.features, self.rows)
        kept, loss = list(self.names), self.loss(scores)[0]
        for name in (name for name in costs if name in self.names):
            without = scores.copy()
            without[self.names.index(name)] = -np.inf
            worse = self.loss(without)[0]
            if worse < loss * (1 + costs[name]):
                scores, loss = without, worse
                kept.remove(name)
        return tuple(kept)

    def blend(self, gate: Scores) -> "Blend":
        """Adds the widths: a regression of the errors' 90% quantile, on a log scale."""
        weights = _weights(gate, self.candidates, self.rows)
        first, features = self.candidates.spread(weights)
        error = np.abs(_total(weights * self.candidates.means) - self.trial.truth)
        target = np.log(error / np.float32(ndtri((1 + COVERAGE) / 2)) + 1e-12) - first

        def loss(scores: Array) -> tuple[float, Array]:
            over = (scores - target) / _SOFT
            value = _SOFT * (np.maximum(over, 0) + np.log1p(np.exp(-np.abs(over).clip(0, 30))))
            value -= COVERAGE * _SOFT * over
            pull = (expit(over) - COVERAGE) * self.counts
            return float(np.sum(value * self.counts, dtype=np.float64)), pull

        start = np.zeros_like(self.start[:1])
        widths = Scores.fit(features, self.rows, self.counts, start, loss, WIDTH_PENALTIES)
        return Blend(self.names, gate, widths)


def _weights(gate: Scores, candidates: _Candidates, rows: Array) -> Array:
    weights = _softmax(gate(candidates.features, rows))
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / _total(weights)


@dataclass(frozen=True)
class Blend:
    names: tuple[str, ...]  # of the models; the first is the straight line
    gate: Scores  # their weights, before a softmax
    widths: Scores  # the log of a factor on the standard deviation

    @classmethod
    def learn(cls, trial: Trial, names: tuple[str, ...], n_rows: int) -> "Blend":
        contest = Contest(trial, names, n_rows)
        return contest.blend(contest.gate())

    def weights(self, evidence: Evidence) -> Array:
        return _weights(self.gate, _Candidates(evidence, self.names), evidence.cells.row)

    def __call__(self, evidence: Evidence, units: Units) -> Guess:
        """In the data's units."""
        mean, std = np.empty((2, len(evidence.cells)))
        for first in range(0, len(mean), _RUN):
            run = slice(first, first + _RUN)
            part = evidence[run]
            candidates, rows = _Candidates(part, self.names), part.cells.row
            weights = _weights(self.gate, candidates, rows)
            shift = _total(weights * (candidates.means - candidates.means[0]))
            mean[run] = np.maximum(part.line + units.scale[rows] * shift, part.floor)
            log_std, features = candidates.spread(weights)
            log_std += self.widths(features, rows)[0].clip(-10, 10)
            std[run] = units.scale[rows] * np.exp(log_std)
        return Guess(mean, std)

    def state(self) -> dict[str, Any]:
        return {"names": self.names, "gate": vars(self.gate), "widths": vars(self.widths)}

    @classmethod
    def from_state(cls, state: dict[str, Any], known: set[str], rows: int) -> Self:
        names = tuple(state["names"])
        if names[0] != "line" or not known.issuperset(names):
            raise ValueError("a blend names models that are not there")
        features = N_SITUATION + 2 * len(names)
        gate = Scores.from_state(state["gate"], len(names), features, rows)
        return cls(names, gate, Scores.from_state(state["widths"], 1, features + 3, rows))
