"""How the fills did on the held-out cells, in the data's own units."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify, tally
from aodl._imputation.cells import Z90, Cells, Prediction
from aodl._imputation.ensemble.training import Trained
from aodl._imputation.model import Model
from aodl._imputation.stored import check_saved_array

GROWTH = 4  # the classes of gap are 1, 2 to 4, 5 to 16, ... steps long
_COUNTS = "row", "shortest", "longest", "gaps", "hidden"
_FIGURES = "rmse", "line_rmse", "coverage"


class HeldOutErrors(NamedTuple):
    """Out-of-fold errors. Each has an entry for each held-out cell, and a gap's are consecutive."""

    row: Array
    step: Array
    gap: Array
    span: Array
    kind: Array
    error: Array
    std: Array
    line_error: Array
    importance: Array

    @classmethod
    def of(cls, trained: Trained, rows: Array, model: Model, block: Array) -> Self:
        """Of the panel that has these ``rows`` of the model, and was fitted to this block."""
        held, N = trained.held, block.shape[1]
        found, units, rescaling = held.predictions, model.units, model.rescaling
        cells = Cells(found.cells.sample, rows[found.cells.row], found.cells.column)
        offset, scale = (
            np.broadcast_to(part, units.typical.shape)[cells.row, cells.column]
            for part in (rescaling.offset, rescaling.scale)
        )
        size, line = scale * units.scale[cells.row], offset + scale * found.line
        mean = line + size * (trained.out_of_fold.mean - found.by_learner["line"].mean)
        std, is_known = size * trained.out_of_fold.std, cells.row < N
        for which, row in enumerate(model.angles.rows.tolist()):
            cosine, sine = cells.row == row, cells.row == N + which
            if cosine.sum() != sine.sum():  # one of the two never changed
                is_known &= ~cosine
                continue
            for values, spread in ((line, std.copy()), (mean, std)):
                x, y = (Prediction(values[at], spread[at]) for at in (cosine, sine))
                values[cosine], spread[cosine] = model.angles.combine(x, y, which)
        at, limits = is_known, model.limits
        cells = cells[at]
        truth, mean = (
            block[cells.index],
            mean[at].clip(limits.low[cells.row], limits.high[cells.row]),
        )
        error, line_error = (
            model.angles.shortest(fill - truth, cells.row) for fill in (mean, line[at])
        )
        step, gap = cells.sample * block.shape[2] + cells.column, held.gap[at]
        return cls(
            cells.row,
            step,
            gap,
            found.span[at],
            found.kinds[at],
            error,
            std[at],
            line_error,
            trained.importance[at],
        )

    @classmethod
    def pooled(cls, parts: list[Self]) -> Self:
        if not parts:
            return cls(*np.zeros((len(cls._fields), 0), int))
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return whole._replace(gap=np.cumsum(np.diff([whole.row, whole.gap], prepend=-1).any(0)) - 1)


@dataclass(frozen=True)
class Report:
    rmse: float
    weights: dict[str, dict[str, float]]  # by kind of gap and learner
    by_length: dict[str, Array]  # an entry for each row and class of gap that was tested

    @classmethod
    def of(cls, errors: HeldOutErrors, trained: list[Trained], gaps: Array, spans: Array) -> Self:
        """``spans`` has a line for each row, with the length of the real gap at each step."""
        return cls(_rmse(errors, gaps), _weights(trained), _by_length(errors, spans))

    def accuracy(self, names: list[Any]) -> dict[str, Array]:
        parts = {key: part for key, part in self.by_length.items() if key != "row"}
        return {"column": np.array(names, object)[self.by_length["row"]]} | parts

    def state(self) -> dict[str, Any]:
        rmse = np.array(self.rmse)
        return {"validation_rmse": rmse, "weights": self.weights, "accuracy": self.by_length}

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        """Formats before 4 have no figures by length."""
        weights = {
            kind: {name: float(weight) for name, weight in row.items()}
            for kind, row in state["weights"].items()
        }
        saved = state.get("accuracy") or _by_length(
            HeldOutErrors.pooled([]), np.zeros((rows, 0), int)
        )
        by_length = {key: saved[key] for key in (*_COUNTS, *_FIGURES)}
        for key, part in by_length.items():
            dtype, below = (
                np.int64 if key in _COUNTS else np.float64,
                rows if key == "row" else None,
            )
            check_saved_array(key, part, (len(saved["row"]),), dtype, below=below)
        return cls(float(state["validation_rmse"]), weights, by_length)


def _rmse(errors: HeldOutErrors, gaps: Array) -> float:
    """Each kind of gap counts as in the data, or all alike if the data has none of them."""
    if not len(errors.row):
        return math.nan
    unit, kinds = float(np.abs(errors.error).max()) or 1.0, np.unique(errors.kind)
    squares = [np.mean(np.square(errors.error[errors.kind == kind] / unit)) for kind in kinds]
    counts = tally(classify(gaps))[kinds]
    return unit * math.sqrt(np.average(squares, weights=counts if counts.any() else None))


def _weights(trained: list[Trained]) -> dict[str, dict[str, float]]:
    names, result = dict.fromkeys(name for panel in trained for name in panel.tried), {}
    for number, kind in enumerate(KINDS):
        sums = dict.fromkeys(names, 0.0)
        for panel in trained:
            found = panel.held.predictions
            for name, weights in zip(found.by_learner, panel.out_of_fold.weights, strict=True):
                sums[name] += float(weights.sum(dtype=np.float64, where=found.kinds == number))
        if total := sum(sums.values()):
            result[kind] = {name: part / total for name, part in sums.items()}
    return result


def _by_length(errors: HeldOutErrors, spans: Array) -> dict[str, Array]:
    """A row's classes leave no length out: one that was not tested joins a neighbour."""
    ends = GROWTH ** np.arange(24, dtype=np.int64)
    keys = errors.row * np.int64(len(ends)) + np.searchsorted(ends, errors.span)
    keys, group, hidden = np.unique(keys, return_inverse=True, return_counts=True)
    row, longest = keys // len(ends), ends[keys % len(ends)]
    is_last = np.diff(row, append=-1) != 0
    longest[is_last] = np.maximum(longest, spans.max(1, initial=0)[row])[is_last]
    shortest = np.where(np.roll(is_last, 1), 0, np.roll(longest, 1)) + 1
    ordered = np.sort(spans)
    classes = zip(row, shortest, longest + 1, strict=True)
    gaps = np.array([np.ptp(ordered[at].searchsorted(limits)) for at, *limits in classes])

    shares = errors.importance / np.bincount(group, errors.importance)[group]

    def rms(values: Array) -> Array:
        unit = np.bincount(group, np.abs(values)) / hidden + 1e-300  # keeps the squares in range
        return unit * np.sqrt(np.bincount(group, shares * np.square(values / unit[group])))

    inside = np.bincount(group, shares * (np.abs(errors.error) <= Z90 * errors.std)).astype(float)
    counts = row, shortest, longest, gaps, hidden
    parts = *(part.astype(np.int64) for part in counts), rms(errors.error), rms(errors.line_error)
    return dict(zip((*_COUNTS, *_FIGURES), (*parts, inside), strict=True))
