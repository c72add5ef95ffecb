"""Gradient-boosted trees (Friedman 2002), for curved links between rows, and between cycles.

Each row is regressed on a few others and on the calendar, and its residuals are kriged. No tree
sees the row's own readings, so it predicts as well deep in an outage as at its edge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import (
    Block,
    Cells,
    Prediction,
    as_series,
    as_stack,
    in_parts,
    moving_mean,
    steps_of,
)
from aodl._imputation.learners.cycles import Cycles, check_periods
from aodl._imputation.learners.kriging import Kriging
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.stored import check_saved_array
from aodl._native import posterior

FEWEST_TREES, MOST_TREES, ALL_TREES = 15, 60, 900  # for each row, and for all of them
STEP, RIDGE = 6.0, 20.0  # the sum of the trees' learning rates; the ridge on a leaf, in readings
SUBSAMPLE, MOST_READINGS = 0.5, 3000  # that one tree sees
RUNS = 200  # that they are drawn from
DROPOUT = 0.05  # of the time a predictor goes missing in training, even if it never did in the data
# What a row tells others: its mean over each of these windows of steps about the present.
WINDOWS = (0, 1), (-1, 0), (1, 2), (-3, 4), (-12, 0), (-100, 0)
BINS, LEAVES = 64, 32  # as in the core; bin 0 is a missing value


@dataclass(frozen=True)
class Predictors:
    """What each row's trees may ask, in bins."""

    neighbours: Array  # of each row
    periods: list[float]
    cycles: Cycles
    edges: Array  # of the bins, for each row's windows and then its seasonal mean

    @classmethod
    def fit(
        cls, block: Block, neighbours: Array, periods: list[float], cycles: Cycles, threads: int
    ) -> tuple[Self, Array]:
        """Also returns the bins of the block."""
        edges = np.zeros((len(neighbours), len(WINDOWS) + 1, BINS - 2), np.float32)
        predictors = cls(neighbours, periods, cycles, edges)
        return predictors, predictors.bins(block, threads, sets_edges=True)

    def bins(self, block: Block, threads: int, sets_edges: bool = False) -> Array:
        series = as_series(block.values)
        seasonal = as_series(self.cycles(block.times, block.values.shape))
        start, stop = np.transpose(WINDOWS)[..., None] + np.arange(series.shape[1])

        def bin_rows(rows: slice) -> Array:
            means = moving_mean(series[rows], start, stop)
            values = np.hstack([means, seasonal[rows, None]]).reshape(-1, series.shape[1])
            edges = self.edges[rows].reshape(len(values), -1)
            if sets_edges:
                edges[...] = _edges(values)
            return posterior.digitise(values, edges).reshape(len(means), -1, series.shape[1])

        return np.vstack(in_parts(bin_rows, len(series), 4 * series.size, threads))

    def phases(self, block: Block) -> Array:
        """The bins of the calendar. There are nine for each day of a week."""
        assert block.times is not None
        steps = steps_of(block.times, block.values.shape[2]) + 0.5
        shares = steps / np.reshape(self.periods, (-1, 1)) % 1
        return (1 + shares * (BINS - 1)).astype(np.uint8)

    def of(self, row: int, bins: Array, phases: Array) -> Array:
        others = bins[self.neighbours[row], :-1].reshape(-1, bins.shape[2])
        return np.vstack([bins[row, -1:], phases, others])


def _edges(values: Array) -> Array:
    """Half are quantiles and half are evenly spaced, so that both a crowd and a tail get bins."""
    ordered = np.sort(values[:, :: values.shape[1] // 4096 + 1])
    counts = np.maximum(np.sum(~np.isnan(ordered), 1, keepdims=True), 1)
    shares = np.arange(1, BINS // 2) / (BINS // 2)
    quantiles = np.take_along_axis(ordered, (shares * counts).astype(int), 1)
    low, high = ordered[:, :1], np.take_along_axis(ordered, counts - 1, 1)
    return np.nan_to_num(np.sort(np.hstack([quantiles, low + shares * (high - low)])))


@dataclass(frozen=True)
class Boosting:
    scaling: Scaling
    predictors: Predictors
    splits: Array  # by row, tree and node
    leaves: Array
    kriging: Kriging

    @classmethod
    def fit_predict(
        cls,
        block: Block,
        cells: Cells,
        scaling: Scaling,
        neighbours: Array,
        periods: list[float],
        cycles: Cycles,
        rng: np.random.Generator,
        threads: int,
        check: Callable[[], None],
    ) -> tuple[Self, Prediction]:
        """``cycles`` are those of the scaled block. ``check`` is called for each row."""
        block = scaling.of(block, threads)
        predictors, bins = Predictors.fit(block, neighbours, periods, cycles, threads)
        series, phases = as_series(block.values), predictors.phases(block)
        trend, generators = np.zeros(series.shape, np.float32), rng.spawn(len(series))
        trees = min(max(ALL_TREES // len(series), FEWEST_TREES), MOST_TREES)
        rate, known = min(STEP / trees, 0.25), 1 + len(phases)

        def grow(row: int) -> tuple[Array, Array]:
            target, rng = series[row], generators[row]
            table, seen = predictors.of(row, bins, phases), ~np.isnan(target)
            training = _as_in_gaps(table, seen, known, rng)
            count = training.shape[1]
            readings = min(round(SUBSAMPLE * count), MOST_READINGS)
            schedule = trees, rate, RIDGE, readings, count // RUNS + 1, int(rng.integers(2**63))
            # A first tree that lacked the other rows' present values would leave much to undo.
            windows = np.arange(len(table) - known) % len(WINDOWS)
            order = np.r_[:known, known + np.argsort(windows, kind="stable")]
            forest = posterior.boost_trees(training[order], target[seen], *schedule)
            forest[0][..., 0] = order[forest[0][..., 0]]
            posterior.predict_trees(table, *forest, trend[row])
            check()
            return forest

        rows, work = range(len(series)), 8 * series.size  # each cell is passed over many times
        parts = in_parts(lambda part: list(map(grow, rows[part])), len(rows), work, threads)
        splits, leaves = map(np.array, zip(*chain(*parts), strict=True))
        trend = as_stack(trend, block.values.shape[2])
        kriging = Kriging.fit(block, trend, threads)
        prediction = scaling.backward(kriging(block, trend, cells, threads), cells)
        return cls(scaling, predictors, splits, leaves, kriging), prediction

    def __call__(self, block: Block, cells: Cells, threads: int) -> Prediction:
        block = self.scaling.of(block, threads)
        bins, phases = self.predictors.bins(block, threads), self.predictors.phases(block)
        trend = np.zeros((len(bins), bins.shape[2]), np.float32)
        for row in np.unique(cells.row).tolist():
            table = self.predictors.of(row, bins, phases)
            posterior.predict_trees(table, self.splits[row], self.leaves[row], trend[row])
        scaled = self.kriging(block, as_stack(trend, block.values.shape[2]), cells, threads)
        return self.scaling.backward(scaled, cells)

    def state(self) -> dict[str, Any]:
        predictors = vars(self.predictors) | {"cycles": vars(self.predictors.cycles)}
        parts = {"scaling": vars(self.scaling), "kriging": vars(self.kriging)}
        return vars(self) | parts | {"predictors": predictors}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        rows, saved, splits, leaves = (
            shape[0],
            state["predictors"],
            state["splits"],
            state["leaves"],
        )
        predictors = Predictors(**saved | {"cycles": Cycles.from_state(saved["cycles"], rows)})
        neighbours = predictors.neighbours
        check_periods(predictors.periods)
        check_saved_array(
            "neighbours", neighbours, (rows, neighbours.shape[1]), np.int32, below=rows
        )
        check_saved_array(
            "edges of bins", predictors.edges, (rows, len(WINDOWS) + 1, BINS - 2), np.float32
        )
        check_saved_array("leaves", leaves, (rows, leaves.shape[1], LEAVES), np.float32)
        check_saved_array("splits", splits, (*leaves.shape, 3), np.uint8)
        count = 1 + len(predictors.periods) + len(WINDOWS) * neighbours.shape[1]
        check_saved_array(
            "predictors", splits[..., 0], leaves.shape, np.uint8, below=min(count, 256)
        )
        kriging = Kriging.from_state(state["kriging"], rows)
        return cls(Scaling.from_state(state["scaling"], shape), predictors, splits, leaves, kriging)


def _as_in_gaps(table: Array, seen: Array, known: int, rng: np.random.Generator) -> Array:
    """The predictors at a row's readings, with those missing that are missing in its gaps.

    Rows of one instrument fail together, and trees must not lean on what they will then lack.
    The first ``known`` predictors never fail.
    """
    training = table.compress(seen, 1)
    others, count = training[known:], training.shape[1]
    if not seen.all():
        is_read = table[known:].compress(~seen, 1) > 0
        others *= np.tile(is_read, count // is_read.shape[1] + 1)[:, :count]
    is_kept = rng.random((len(others) // len(WINDOWS), count)) > DROPOUT
    others *= is_kept.repeat(len(WINDOWS), 0)
    return training
