"""Fitting a block: wild readings are set aside, and the rows are shared out among panels."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import unobserved
from aodl._data.outliers import Screen
from aodl._imputation.cells import Block, as_series, run_lengths, segments
from aodl._imputation.ensemble.folds import Folds, Setting
from aodl._imputation.ensemble.training import Trained, train
from aodl._imputation.inputs.angles import Angles
from aodl._imputation.inputs.continuity import is_continuous
from aodl._imputation.inputs.rescaling import Rescaling
from aodl._imputation.inputs.units import Units
from aodl._imputation.model import Filled, Model, scatter
from aodl._imputation.outputs.accuracy import Errors, Report
from aodl._imputation.outputs.limits import Limits
from aodl._imputation.outputs.sampling import ErrorProcess

PANEL_ROWS = 400  # the most rows that are modelled together, which keeps the cost linear in them


class Task(NamedTuple):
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


def fit(
    block: Array, task: Task, rng: np.random.Generator, threads: int, show: Callable[..., Any]
) -> Fit:
    """``show`` is told of each round."""
    screen = Screen.learn(block)
    wild = screen(block, True)
    sound = np.where(wild, np.nan, block) if wild.any() else block
    angles = Angles.learn(sound, task.circular)
    X = angles.forward(sound)
    rescaling = Rescaling.of_rows(X) if task.is_table else Rescaling.of_columns(X)
    X = rescaling.forward(X)
    units, sources = Units.learn(X), angles.sources(block.shape[1])
    joined, varies = task.is_table or is_continuous(X), np.bincount(sources, units.reach) > 0
    groups = _groups(X, units, np.flatnonzero(varies))
    groups = [np.flatnonzero(np.isin(sources, rows) & (units.reach > 0)) for rows in groups]
    setting = Setting(task.periods, task.is_table, threads, lambda: show(1 / len(groups)))
    panel_of = np.full(X.shape[1], -1, np.int32)
    trained: list[Trained] = []
    for number, rows in enumerate(groups):
        part = Block(X if len(rows) == X.shape[1] else X.take(rows, 1), task.times, joined)
        seed, panel_of[rows] = int(rng.integers(2**63)), number
        trained.append(train(Folds(part, units[rows], sources[rows], setting, seed)))
    mean, std = np.zeros((2, *X.shape), block.dtype)
    for rows, found in zip(groups, trained, strict=True):
        scatter(found.prediction, np.isnan(X)[:, rows], rows, mean, std)
    limits = Limits.learn(sound, True, joined).without(angles.rows)
    panels = [found.panel for found in trained]
    model = Model(screen, angles, rescaling, units, panel_of, panels, _least_std(X, units), limits)
    filled = model.complete(block, wild, panel_of < 0, task.times, mean, std)
    errors = Errors.pooled(
        [Errors.of(*pair, model, sound) for pair in zip(trained, groups, strict=True)]
    )
    steps = task.times[:, None, None] + np.arange(block.shape[2])
    slots = steps if task.slots is None else task.slots
    gaps = np.isnan(block) & (slots.min() <= steps) & (steps <= slots.max())
    spans = as_series(run_lengths(segments(gaps, joined))) * np.isin(steps, slots).ravel()
    report = Report.of(errors, trained, gaps, spans)
    return Fit(model, filled, report, ErrorProcess.fit(errors, sound))


def _groups(X: Array, units: Units, rows: Array) -> list[Array]:
    """Halves the rows along their main direction until they fit, so that like stays with like."""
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
    """What no sample shows is as open as all the data; a column, at most twice as its row."""
    gaps = np.isnan(X)
    top = units.scale.max() + np.ptp(units.centre)
    overall = top * np.sqrt(np.mean((units.scale / top) ** 2) + np.var(units.centre / top))
    own = np.clip(overall, units.scale, 2 * units.scale)
    return unobserved(gaps) * np.where(gaps.all((0, 2)), overall, own)[:, None]
