"""Ticks for labelled axes: round numbers, dates, clock times, or as many names as fit."""

import math
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.labels.axes import Axis
from aodl.plot._text import names

_ROUND_SECONDS = [
    unit * n
    for unit, counts in {60: (1, 2, 5, 10, 15, 30), 3600: (1, 2, 3, 6, 12), 86_400: (1, 2)}.items()
    for n in counts
]


def x_positions(axis: Axis) -> Array:
    """Where each entry lies along a curve. Durations are in hours."""
    if axis.kind == "duration":
        return axis.seconds / 3600
    return np.arange(len(axis)) if axis.kind == "name" else axis.values


def mark_curve(ax: Any, axis: Axis, most: int = 6) -> None:
    """Tick the x axis of a curve that was drawn at ``x_positions``."""
    if axis.kind == "date":
        dates = checks.require("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=3, maxticks=most + 1)
        # The corner names the last tick. Its month would mislead, and month ticks say it anyway.
        corners = ["", "%Y", "%Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
        if np.ptp(axis.values.astype("M8[M]")).astype(int) == 0:
            corners[2] = "%Y-%m"
        formatter = dates.ConciseDateFormatter(locator, offset_formats=corners)
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    elif axis.kind == "duration":
        seconds = _round_seconds(axis, most - 1)  # clock times are wide
        ax.set_xticks(seconds / 3600, axis.durations(seconds))
    elif axis.kind == "name":
        ax.set_xticks(*by_position(axis, 2 * most, 15))
        slant(ax)
    else:
        integer_ticks(ax.xaxis, axis.values.dtype.kind in "iu")


def by_position(axis: Axis, most: int, width: int = 26) -> tuple[Array, list[str]]:
    """About ``most`` ticks for entries that lie at 0, 1, 2 and so on, as in an image."""
    entries = np.arange(len(axis))
    if axis.kind in ("name", "date") or len(axis) == 1:
        entries = entries[:: math.ceil(len(axis) / most)]
        return entries, names(axis, entries, width)
    if axis.kind == "duration":
        own, ticks = axis.seconds, _round_seconds(axis, most)
        texts = axis.durations(ticks)
    else:
        own = axis.values.astype(np.float64)
        ticks = _round_numbers(own, most, axis.values.dtype.kind in "iu")
        texts = [f"{tick:.12g}" for tick in ticks]
    order = np.argsort(own)
    return np.interp(ticks, own[order], entries[order]), texts


def slant(ax: Any) -> None:
    """Turn the labels of the x axis, unless they are short."""
    labels = ax.get_xticklabels()
    if sum(len(label.get_text()) + 1 for label in labels) > 36:
        for label in labels:
            label.set(rotation=24, horizontalalignment="right", rotation_mode="anchor")


def is_slanted(ax: Any) -> bool:
    return bool(ax.xaxis.majorTicks[0].label1.get_rotation())


def integer_ticks(mpl_axis: Any, wanted: bool = True) -> None:
    if wanted:
        ticker = checks.require("matplotlib.ticker", "plot")
        steps = [1, 2, 5, 10]
        mpl_axis.set_major_locator(
            ticker.MaxNLocator("auto", steps=steps, integer=True, min_n_ticks=1)
        )


def _round_numbers(values: Array, most: int, is_whole: bool) -> Array:
    ticker = checks.require("matplotlib.ticker", "plot")
    locator = ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=is_whole)
    ticks = locator.tick_values(values.min(), values.max())
    return ticks[(ticks >= values.min()) & (ticks <= values.max())] + 0.0


def _round_seconds(axis: Axis, most: int) -> Array:
    low, high = axis.seconds.min(), axis.seconds.max()
    if high - low < 120:
        return _round_numbers(axis.seconds, most, False)
    least = max((high - low) / most, np.abs(np.diff(axis.seconds)).min())
    week = 7 * 86_400
    step = next((s for s in _ROUND_SECONDS if s >= least), math.ceil(least / week) * week)
    return np.arange(math.ceil(low / step), high // step + 1) * step
