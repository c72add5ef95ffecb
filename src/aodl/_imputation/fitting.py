"""Fitting a block: wild readings are set aside, and the rows are shared out among panels."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aodl._base.threads import background, side_by_side
from aodl._base.types import Array
from aodl._data.gaps import unobserved
from aodl._data.outliers import Screen
from aodl._imputation.cells import Block, as_series, in_parts, run_lengths, segments
from aodl._imputation.ensemble.folds import FitSettings, Folds
from aodl._imputation.ensemble.training import Trained, train
from aodl._imputation.inputs.angles import Angles
from aodl._imputation.inputs.continuity import is_continuous
from aodl._imputation.inputs.rescaling import Rescaling
from aodl._imputation.inputs.units import Units
from aodl._imputation.model import Filled, Model, write_gaps
from aodl._imputation.outputs.accuracy import HeldOutErrors, Report
from aodl._imputation.outputs.limits import Limits
from aodl._imputation.outputs.sampling import ErrorProcess

PANEL_ROWS = 400  # the most rows that are modelled together, which keeps the cost linear in them
THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread


class BlockMetadata(NamedTuple):
    """What is known of a block beside its readings."""

    times: Array  # the step at which each sample starts
    slots: Array | None  # the steps at which a table has rows
    periods: list[float]  # of the cycles that it may have
    circular: dict[int, float]  # the period of each circular row
    is_table: bool  # its samples are cuts of one record, and its rows have units of their own


class Fit(NamedTuple):
    model: Model
    filled: Filled
    report: Report
    errors: ErrorProcess


def peak_bytes(shape: tuple[int, int, int], threads: int) -> int:
    """A measured bound on the memory that the fit of such a block takes."""
    cells, learners = math.prod(shape), min(threads, 5)  # that hold their workspaces at once
    stacking = 400 * min(cells, 200_000)  # the held-out cells are limited in number
    return (120 + 60 * learners) * cells + stacking + 64 * learners * shape[2] ** 2


def fit(
    block: Array,
    task: BlockMetadata,
    rng: np.random.Generator,
    threads: int,
    show: Callable[..., Any],
) -> Fit:
    """``show`` is called with the share of a round that has been done."""
    threads = min(threads, math.ceil(block.size * sum(block.shape[1:]) / THREAD_WORK))
    screen, outliers = _screen(block, threads)
    clean = np.where(outliers, np.nan, block) if outliers.any() else block
    angles = Angles.learn(clean, task.circular)
    X = angles.forward(clean)
    rescaling = Rescaling.of_rows(X) if task.is_table else Rescaling.of_columns(X)
    X = rescaling.forward(X)
    units, sources = Units.learn(X, threads), angles.sources(block.shape[1])
    joined, varies = task.is_table or is_continuous(X), np.bincount(sources, units.reach) > 0
    groups = _groups(X, units, np.flatnonzero(varies))
    groups = [np.flatnonzero(np.isin(sources, rows) & (units.reach > 0)) for rows in groups]
    panel_of = np.full(X.shape[1], -1, np.int32)
    for number, rows in enumerate(groups):
        panel_of[rows] = number

    def train_panel(rows: Array, seed: int) -> Trained:
        part = Block(X if len(rows) == X.shape[1] else X.take(rows, 1), task.times, joined)
        return train(Folds(part, units[rows], sources[rows], settings, seed))

    # The jobs of all panels share one pool. No more panels are under way than it has threads.
    with background(threads) as pool:
        share, stopped = max(threads // max(len(groups), 1), 1), threading.Event()
        step = partial(show, 1 / max(len(groups), 1))
        settings = FitSettings(task.periods, task.is_table, len(groups), pool, share, step, stopped)
        limits = pool.start(lambda: Limits.learn(clean, True, joined).without(angles.rows))
        std_floor, gaps = pool.start(_least_std, X, units), pool.start(_gaps, block, task, joined)
        jobs = [partial(train_panel, rows, int(rng.integers(2**63))) for rows in groups]
        try:
            trained = side_by_side(jobs, threads)
        finally:
            stopped.set()
        panels, inputs = [found.panel for found in trained], (screen, angles, rescaling, units)
        model = Model(*inputs, panel_of, panels, std_floor.result(), limits.result())

        def fill() -> Filled:
            mean, std = np.zeros((2, *X.shape), block.dtype)
            for rows, found in zip(groups, trained, strict=True):
                write_gaps(found.prediction, np.isnan(X).take(rows, 1), rows, mean, std)
            return model.complete(block, outliers, panel_of < 0, task.times, mean, std, threads)

        filled, pairs = pool.start(fill), zip(trained, groups, strict=True)
        errors = pool.start(
            lambda: HeldOutErrors.pooled([HeldOutErrors.of(*x, model, clean) for x in pairs])
        )
        report = pool.start(lambda: Report.of(errors.result(), trained, *gaps.result()))
        process = pool.start(lambda: ErrorProcess.fit(errors.result(), clean))
        return Fit(model, filled.result(), report.result(), process.result())


def _screen(block: Array, threads: int) -> tuple[Screen, Array]:
    """Each row's limits, and the outliers beyond them."""

    def screen_rows(rows: slice) -> tuple[Array, ...]:
        screen = Screen.learn(block[:, rows])
        return screen(block[:, rows], True), *vars(screen).values()

    parts = zip(*in_parts(screen_rows, block.shape[1], block.size, threads), strict=True)
    outliers, *limits = map(np.hstack, parts)
    return Screen(*limits), outliers


def _gaps(block: Array, task: BlockMetadata, joined: bool) -> tuple[Array, Array]:
    """The cells that the user's data lacks, and by row and step, the length of their gaps."""
    steps = task.times[:, None, None] + np.arange(block.shape[2])
    slots = steps if task.slots is None else task.slots
    gaps = np.isnan(block) & (slots.min() <= steps) & (steps <= slots.max())
    return gaps, as_series(run_lengths(segments(gaps, joined))) * np.isin(steps, slots).ravel()


def _groups(X: Array, units: Units, rows: Array) -> list[Array]:
    """Recursive bisection along the first principal component, so that like rows stay together."""
    if len(rows) <= PANEL_ROWS:
        return [rows] if len(rows) else []
    some = X[:: math.ceil(len(X) * X.shape[2] / 512), rows]
    scores = np.nan_to_num((some - units.centre[rows, None]) / units.scale[rows, None])
    series = scores.swapaxes(0, 1).reshape(len(rows), -1)
    series -= series.mean(0)
    place = series @ np.linalg.eigh(series.T @ series)[1][:, -1]
    order, parts = np.argsort(place, kind="stable"), math.ceil(len(rows) / PANEL_ROWS)
    halves = np.split(rows[order], [len(rows) * (parts // 2) // parts])
    if not all((~np.isnan(X[:, half])).any() for half in halves):  # deal out the empty rows
        by_count = rows[np.argsort(np.isnan(X[:, rows]).sum((0, 2)), kind="stable")]
        halves = [by_count[::2], by_count[1::2]]
    return [group for half in halves for group in _groups(X, units, np.sort(half))]


def _least_std(X: Array, units: Units) -> Array:
    """For cells that no sample shows. A whole row gets the deviation of all the data.

    A whole column gets that too, but kept between once and twice its row's own.
    """
    gaps = np.isnan(X)
    top = units.scale.max() + np.ptp(units.centre)
    overall = top * np.sqrt(np.mean((units.scale / top) ** 2) + np.var(units.centre / top))
    own = np.clip(overall, units.scale, 2 * units.scale)
    return unobserved(gaps) * np.where(gaps.all((0, 2)), overall, own)[:, None]
