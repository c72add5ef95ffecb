"""The level-one data of stacking: each learner's prediction for some gaps, and their features."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify
from aodl._imputation.cells import Block, Cells, Prediction, as_series
from aodl._imputation.inputs.units import OUT_OF_RANGE, Units
from aodl._imputation.learners.interpolation import lines
from aodl._imputation.outputs.limits import Limits
from aodl._imputation.stored import check_saved_array

NEIGHBOURS = 6
N_FEATURES = 8 + len(KINDS) - 1
_ARRAYS = ("kinds", "span", "start", "features", "line", "ends")


@dataclass(frozen=True)
class RowContext:
    """What fit knows of the rows beside their units."""

    neighbours: Array  # the rows that each is most correlated with
    shared: Array  # the squares of those correlations
    limits: Limits

    @classmethod
    def learn(cls, block: Block, units: Units, has_zero: bool) -> Self:
        N = block.values.shape[1]
        series = as_series(units.scores(block.values, np.arange(N)[:, None]))
        seen, series = (~np.isnan(series)).astype(np.float32), np.nan_to_num(series)
        energy = np.square(series) @ seen.T + 1
        shared = np.square(series @ series.T) / (energy * energy.T)
        np.fill_diagonal(shared, -1)
        neighbours = np.argsort(-shared, kind="stable")[:, : min(NEIGHBOURS, N - 1)]
        shared = np.take_along_axis(shared, neighbours, 1).clip(0, 1)
        limits = Limits.learn(block.values, has_zero, block.joined)
        return cls(neighbours.astype(np.int32), shared, limits)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"limits": vars(self.limits)}

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        shape = rows, min(NEIGHBOURS, rows - 1)
        check_saved_array("neighbours", state["neighbours"], shape, np.int32, below=rows)
        check_saved_array("correlations", state["shared"], shape, np.float32, below=2)
        return cls(state["neighbours"], state["shared"], Limits.from_state(state["limits"], rows))


def standardised(prediction: Prediction, rows: Array, units: Units) -> Prediction:
    """In float32 standard scores."""
    std = (prediction.std / units.scale[rows]).clip(1e-6, (OUT_OF_RANGE * units.reach)[rows])
    return Prediction(units.scores(prediction.mean, rows), std.astype(np.float32))


@dataclass
class Predictions:
    """They are in standard scores, so no row's unit matters. Arrays end in an axis of cells."""

    cells: Cells
    kinds: Array
    span: Array  # of the gap along time
    start: Array  # its first step, counted along the row
    features: Array
    line: Array  # in the block's units, where it is exact
    ends: Array  # the least and the greatest standard score that a fill may have
    by_learner: dict[str, Prediction]

    @classmethod
    def gather(
        cls, block: Block, cells: Cells, units: Units, context: RowContext, threads: int
    ) -> Self:
        """With the straight line as the one learner so far. ``cells`` are gaps of the block."""
        X, rows = block.values, cells.row
        found, gaps = lines(X, cells, units, block.joined, threads), np.isnan(X)
        kinds, span = classify(gaps)[cells.index], found.before + found.after - 1
        start = cells.sample * X.shape[2] + cells.column - found.before + 1
        limits = (end[cells.sample, rows] for end in context.limits.of(X, block.joined))
        reach = OUT_OF_RANGE * units.reach[rows].astype(np.float32)
        ends = np.array([units.scores(end, rows).clip(-reach, reach) for end in limits])
        features = np.empty((N_FEATURES, len(cells)), np.float16)
        result = cls(cells, kinds, span, start, features, found.line, ends, {})
        result.add("line", standardised(Prediction(found.line, found.std), rows, units))
        line, support = result.by_learner["line"], np.zeros(len(cells), np.float32)
        for others, shared in zip(context.neighbours.T, context.shared.T, strict=True):
            is_read = ~gaps[cells.sample, others[rows], cells.column]
            np.maximum(support, shared[rows] * is_read, out=support)
        features[0] = np.log(found.depth) / 2
        features[1] = np.log(span) / 2
        features[2] = found.is_open
        features[3] = found.is_flat
        features[4] = 2 * gaps.mean(1)[cells.sample, cells.column]
        features[5] = np.log(line.std + 1e-3) / 2
        features[6] = np.arcsinh(line.mean)
        features[7] = np.log((1.02 - support) / (1.02 - context.shared.max(1, initial=0)[rows])) / 2
        features[8:] = kinds == np.arange(1, len(KINDS))[:, None]
        return result

    def add(self, name: str, prediction: Prediction) -> None:
        """It has been ``standardised``."""
        self.by_learner[name] = Prediction(prediction.mean.clip(*self.ends), prediction.std)

    @property
    def is_closed(self) -> Array:
        """Whether a gap has a reading on both sides."""
        return self.features[2] == 0

    @property
    def is_unsupported(self) -> Array:
        """Whether the rows that tell most about a cell's are missing too."""
        return self.features[7] > 0.25

    def __getitem__(self, part: slice | Array) -> Self:
        arrays = {name: getattr(self, name)[..., part] for name in _ARRAYS}
        parts = {k: Prediction(mean[part], std[part]) for k, (mean, std) in self.by_learner.items()}
        return type(self)(self.cells[part], by_learner=parts, **arrays)

    @classmethod
    def pooled(cls, parts: list[Self], names: tuple[str, ...]) -> Self:
        cells = Cells(*np.hstack([part.cells.index for part in parts]))
        arrays = {name: np.hstack([getattr(part, name) for part in parts]) for name in _ARRAYS}
        by_learner = {
            name: Prediction(*np.hstack([part.by_learner[name] for part in parts]))
            for name in names
        }
        return cls(cells, by_learner=by_learner, **arrays)


@dataclass(frozen=True)
class HeldOut:
    """Predictions for the held-out cells of some folds, in the order of their rows and gaps."""

    predictions: Predictions
    truth: Array  # in standard scores
    fold: Array
    gap: Array  # counts up from zero, and is the same for the cells of one gap
    n_rows: int

    @classmethod
    def of(cls, folds: list[Predictions], names: tuple[str, ...], X: Array, units: Units) -> Self:
        pooled = Predictions.pooled(folds, names)
        fold = np.arange(len(folds)).repeat([len(part.cells) for part in folds])
        order = np.lexsort((fold, pooled.cells.row))
        pooled, fold = pooled[order], fold[order]
        is_first = np.diff([pooled.cells.row, fold, pooled.start], prepend=-1).any(0)
        truth = units.scores(X[pooled.cells.index], pooled.cells.row)
        return cls(pooled, truth, fold, np.cumsum(is_first) - 1, X.shape[1])

    @property
    def rows(self) -> Array:
        return self.predictions.cells.row

    @property
    def counts(self) -> Array:
        """What each cell counts for as evidence: the errors in one long gap are much alike."""
        return np.bincount(self.gap)[self.gap].astype(np.float32) ** -0.5

    def importance(self, real: Predictions) -> Array:
        """Weights under which held-out cells lack support as often as their row's real gaps do."""
        hidden, wanted = (
            np.bincount(2 * part.cells.row + part.is_unsupported, None, 2 * self.n_rows).reshape(
                -1, 2
            )
            + 1e-9
            for part in (self.predictions, real)
        )
        wanted = wanted + hidden / hidden.sum(1, keepdims=True)
        return (wanted / hidden)[self.rows, self.predictions.is_unsupported.astype(int)]
