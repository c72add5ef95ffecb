"""One fill from the models' guesses: how much each counts in a gap, and how wide the bar is."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Prediction
from aodl._imputation.ensemble.linear import LinearScores
from aodl._imputation.evidence import N_SITUATION, Evidence
from aodl._imputation.inputs.units import Units
from aodl._imputation.stored import expect
from aodl._imputation.trust import N_CLASSES, classes

_LEAST_WEIGHT = 1e-3
_RUN = 1 << 12  # cells at a time


def total(values: Array) -> Array:
    """The sum over models, in one order for any number of cells."""
    result: Array = sum(values[1:], values[0])
    return result


def softmax(scores: Array) -> Array:
    weights = np.exp(np.maximum(scores - scores.max(0), -30))
    weights /= total(weights)
    return weights


class Candidates:
    """The guesses of some models side by side, and the features that tell whom to believe."""

    def __init__(self, evidence: Evidence, names: tuple[str, ...]) -> None:
        self.rows, self.classes = evidence.cells.row, classes(evidence)
        self.means, self.stds = np.stack([evidence.guesses[name] for name in names], 1)
        logs = np.log(self.stds + np.float32(1e-3))
        typical = total(logs) / len(names)
        logs -= typical
        self.std = np.exp(typical)
        apart = np.abs(self.means - total(self.means) / len(names)) / self.std
        self.features = np.vstack([evidence.situation, logs, np.log1p(apart, out=apart)])

    def weights(self, gate: LinearScores) -> Array:
        weights = softmax(gate(self.features, self.rows))
        weights[weights < _LEAST_WEIGHT] = 0
        return weights / total(weights)

    def trusted(self, weights: Array, trust: Array) -> Array:
        """The weights, with the share that is not trusted handed to the line."""
        share = trust[self.classes, self.rows]
        weights = weights * share
        weights[0] += 1 - share
        return weights

    def move(self, weights: Array) -> Array:
        """From the line to the blend."""
        return total(weights * (self.means - self.means[0]))

    def spread(self, weights: Array) -> tuple[Array, Array]:
        """The log of a first standard deviation of the blend, and the features that correct it."""
        squares = np.square(self.means - total(weights * self.means))
        first = np.log(total(weights * self.stds))
        discord = (total(weights * squares), total(squares) / len(squares))
        more = [np.log1p(np.sqrt(part) / np.exp(first)) for part in discord]
        return first, np.vstack([self.features, first, *more])


@dataclass(frozen=True)
class Blend:
    names: tuple[str, ...]  # of the models; the first is the straight line
    gate: LinearScores  # their weights, before a softmax
    trust: Array  # by class of gap and row, the share of the weight that the gate hands out
    widths: LinearScores  # the log of a factor on the standard deviation

    def weights(self, candidates: Candidates) -> Array:
        return candidates.trusted(candidates.weights(self.gate), self.trust)

    def __call__(self, evidence: Evidence, units: Units) -> Prediction:
        """In the data's units."""
        mean, std = np.empty((2, len(evidence.cells)))
        for first in range(0, len(mean), _RUN):
            run = slice(first, first + _RUN)
            part = evidence[run]
            candidates, scale = Candidates(part, self.names), units.scale[part.cells.row]
            weights = self.weights(candidates)
            mean[run] = np.maximum(part.line + scale * candidates.move(weights), part.floor)
            log_std, features = candidates.spread(weights)
            log_std += self.widths(features, part.cells.row)[0].clip(-10, 10)
            std[run] = scale * np.exp(log_std)
        return Prediction(mean, std)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"gate": vars(self.gate), "widths": vars(self.widths)}

    @classmethod
    def from_state(cls, state: dict[str, Any], known: set[str], rows: int) -> Self:
        names = tuple(state["names"])
        if names[0] != "line" or not known.issuperset(names):
            raise ValueError("a blend names models that are not there")
        features = N_SITUATION + 2 * len(names)
        gate = LinearScores.from_state(state["gate"], len(names), features, rows)
        trust = state.get("trust", np.ones((N_CLASSES, rows), np.float32))  # format 2 has none
        expect("trust", trust, (N_CLASSES, rows), np.float32)
        if trust.min() < 0 or trust.max() > 1:
            raise ValueError("trust: values must lie between 0 and 1")
        return cls(
            names, gate, trust, LinearScores.from_state(state["widths"], 1, features + 3, rows)
        )
