"""How a fit did on its hidden cells, as users are told."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify, tally
from aodl._imputation.blend import Blend, Candidates
from aodl._imputation.contest import Trial
from aodl._imputation.inputs.units import Units


@dataclass(frozen=True)
class Report:
    """Of one panel, for each kind of gap that was among its hidden cells."""

    squares: Array  # the mean squared error, in units of ``unit``; NaN for other kinds
    gaps: Array  # how many real gaps are of the kind
    weights: dict[str, dict[str, float]]
    unit: float

    @classmethod
    def of(cls, trial: Trial, blend: Blend, X: Array, units: Units) -> Self:
        evidence, unit = trial.evidence, float(units.scale.max())
        errors = (blend(evidence, units).mean - X[evidence.cells.index]) / unit
        shares = blend.weights(Candidates(evidence, blend.names))
        squares, weights = np.full(len(KINDS), np.nan), {}
        for kind in np.unique(evidence.kinds):
            at = evidence.kinds == kind
            squares[kind] = np.mean(errors[at] ** 2)
            means = dict(zip(blend.names, shares[:, at].mean(1, np.float64).tolist(), strict=True))
            weights[KINDS[kind]] = dict.fromkeys(evidence.guesses, 0.0) | means
        return cls(squares, tally(classify(np.isnan(X))), weights, unit)


def pooled_rmse(reports: list[Report]) -> float:
    """Each kind of gap counts as in the data, or all alike if the data has none of them."""
    if not any(report.weights for report in reports):
        return math.nan
    unit = max(report.unit for report in reports)
    squares = np.array([report.squares * (report.unit / unit) ** 2 for report in reports])
    tested = ~np.isnan(squares)
    counts = np.array([report.gaps for report in reports])[tested]
    return unit * math.sqrt(np.average(squares[tested], weights=counts if counts.any() else None))


def pooled_weights(reports: list[Report]) -> dict[str, dict[str, float]]:
    pooled: dict[str, dict[str, float]] = {}
    for report in reports:
        for kind, weights in report.weights.items():
            means, count = pooled.setdefault(kind, {}), sum(kind in r.weights for r in reports)
            for name, weight in weights.items():
                means[name] = means.get(name, 0.0) + weight / count
    return pooled
