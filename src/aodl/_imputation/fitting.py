"""Fitting a block: wild readings are set aside, and the rows are shared out among panels."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import unobserved
from aodl._data.outliers import Screen
from aodl._imputation.blend import Blend
from aodl._imputation.inputs.columns import Columns
from aodl._imputation.inputs.units import Units
from aodl._imputation.model import Filled, Model, scatter
from aodl._imputation.report import pooled_rmse, pooled_weights
from aodl._imputation.search import Search

PANEL_ROWS = 400  # the most rows that are modelled together, which keeps the cost linear in them


class Fit(NamedTuple):
    model: Model
    wholes: list[Blend]  # for each panel, the blend that has the models across samples too
    filled: Filled
    rmse: float
    weights: dict[str, dict[str, float]]


def fit(
    block: Array, is_table: bool, rng: np.random.Generator, threads: int, show: Callable[..., Any]
) -> Fit:
    """``is_table`` says that the samples are cuts of one record. ``show`` is told of each round."""
    screen = Screen.learn(block)
    wild = screen(block, True)
    X = np.where(wild, np.nan, block) if wild.any() else block
    columns = Columns.times(X.shape[2]) if is_table else Columns.learn(X)
    X = columns.forward(X)
    units = Units.learn(X)
    panel_of = np.full(X.shape[1], -1, np.int32)
    panels, wholes, reports, guesses = [], [], [], []
    groups = _groups(X, units, np.flatnonzero(units.reach > 0))
    for number, rows in enumerate(groups):
        part = X if len(rows) == X.shape[1] else X.take(rows, 1)
        search = Search(part, units[rows], rng, threads, lambda: show(1 / len(groups)))
        outcome = search.run(is_table)
        panel_of[rows] = number
        panels.append(outcome.panel)
        wholes.append(outcome.whole)
        reports.append(outcome.report)
        guesses.append(outcome.guess)
    mean, std = np.zeros_like(X), np.zeros_like(X)
    for rows, guess in zip(groups, guesses, strict=True):
        scatter(guess, np.isnan(X)[:, rows], rows, mean, std)
    model = Model(screen, columns, units, panel_of, panels, _least_std(X, units))
    filled = model.complete(block, wild, panel_of < 0, True, mean, std)
    return Fit(model, wholes, filled, pooled_rmse(reports), pooled_weights(reports))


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
