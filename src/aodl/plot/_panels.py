"""The parts of a page: weights along one axis, and a matrix along two."""

from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._data.labels.axes import Axis
from aodl.plot import _ticks
from aodl.plot._text import escaped, literal, names, shortened

ABOVE, BELOW, NEUTRAL = "#c4452f", "#2f6db0", "0.45"
_BARS = 8  # names that fit beside a panel
_DISTINCT = 60  # entries up to which each can be seen on its own
_LETTERS = 44  # of a line of a title


def profile(ax: Any, axis: Axis, weights: Array) -> None:
    """An atom: a bar for each of the names that matter most, or else a curve."""
    if axis.kind != "name":
        return series(ax, axis, weights)
    entries = largest_entries(weights[:, None], _BARS)
    colours = np.where(weights[entries] < 0, BELOW, ABOVE)
    ax.barh(np.arange(len(entries)), weights[entries], 0.75, color=colours)
    name_bars(ax, axis, entries)
    title(ax, title_with_count(axis, len(entries)))
    return None


def bars(ax: Any, axis: Axis, atoms: dict[str, Array], most: int) -> None:
    """Several atoms over names, as a group of bars for each name."""
    entries, height = largest_entries(np.column_stack(list(atoms.values())), most), 0.8 / len(atoms)
    for k, (label, atom) in enumerate(atoms.items()):
        at = np.arange(len(entries)) - 0.4 + k * height
        ax.barh(at, atom[entries], height, align="edge", label=label)
    name_bars(ax, axis, entries)
    for between in np.arange(0.5, len(entries) - 1) if len(atoms) > 1 else []:
        ax.axhline(between, color="0.9", linewidth=0.6)
    ax.set_ylabel(literal(title_with_count(axis, len(entries))))


def curves(ax: Any, axis: Axis, atoms: dict[str, Array], x: Any) -> None:
    """Several atoms over their axis, or over a user's own ``x``."""
    if x is None:
        ax.set_xlabel(literal(axis.title))
    elif (given := np.asarray(x)).dtype.kind in "SUm" or isinstance(given[0], str):
        axis, x = Axis.labelled("", given), None
    ax.axhline(0, color="0.8", linewidth=0.8)
    for label, atom in atoms.items():
        ordered, values = _in_order(axis, atom)
        ax.plot(*(_ticks.x_positions(ordered), values) if x is None else (x, atom), label=label)
    if x is None:
        _ticks.mark_curve(ax, axis)
    else:
        _ticks.integer_ticks(ax.xaxis, np.asarray(x).dtype.kind in "iu")


def mark_pair(ax: Any, rows: Axis, columns: Axis, captions: list[str]) -> None:
    """Label two images that lie from 0 to 1 and from 1.04 to 2.04."""
    ax.set(xlim=(0, 2.04), ylabel=literal(rows.title), frame_on=False)
    ax.set_xticks([0.5, 1.54], captions)
    ax.tick_params("x", length=0)
    if rows.kind == "position":
        _ticks.integer_ticks(ax.yaxis)
    else:
        ax.set_yticks(*_ticks.by_position(rows, 14 if rows.kind == "name" else 7))
    if columns.kind == "position":
        return
    at, texts = _ticks.by_position(columns, 4, 14)
    at = (at + 0.5) / len(columns)
    ax.xaxis.remove_overlapping_locs = False
    ax.set_xticks([*at, *(at + 1.04)], texts * 2, minor=True)
    ax.tick_params("x", which="minor", labelrotation=90 * (len("".join(texts)) > 12))
    ax.tick_params("x", which="major", labeltop=True, labelbottom=False)
    ax.set_xlabel(literal(columns.title))


def largest_entries(atoms: Array, most: int) -> Array:
    """The entries to show of these columns: all if they fit, or the largest of each in turn."""
    if len(atoms) <= most:
        return np.arange(len(atoms))
    in_turn = np.argsort(-np.abs(atoms), axis=0, kind="stable")[:most].ravel()
    entries = np.array(list(dict.fromkeys(in_turn.tolist()))[:most])
    if (is_used := atoms[entries].any(1)).any():
        entries = entries[is_used]
    owner = np.abs(atoms[entries]).argmax(1)
    return entries[np.lexsort((-atoms[entries, owner], owner))]


def title_with_count(axis: Axis, shown: int) -> str:
    return axis.title + f": the {shown} largest of {len(axis):,}" * (shown < len(axis))


def name_bars(ax: Any, axis: Axis, entries: Array) -> None:
    ax.set_yticks(np.arange(len(entries)), names(axis, entries))
    ax.set_ylim(len(entries) - 0.4, -0.6)
    ax.tick_params("y", length=0)
    ax.axvline(0, color="0.3", linewidth=0.6)


def series(ax: Any, axis: Axis, values: Array, colour: str | None = None) -> None:
    """Values in the order of their axis, under a title that says where they peak."""
    axis, values = _in_order(axis, values.astype(np.float64))
    x = _ticks.x_positions(axis)
    is_bars = axis.kind in ("position", "name", "date") or len(axis) < 4
    if is_bars and len(axis) <= _DISTINCT:
        width = 0.8 * np.abs(np.diff(_as_numbers(ax, x))).min() if len(x) > 1 else 0.8
        ax.bar(x, values, width, color=colour or np.where(values < 0, BELOW, ABOVE))
    else:
        style = {"step": "mid" if is_bars else None, "lw": 0.4, "rasterized": len(axis) > 5000}
        for part, own in ((values > 0, ABOVE), (values < 0, BELOW)):
            if is_bars and part.any():
                ax.fill_between(x, values * part, color=colour or own, **style)
            elif part.any():
                ax.fill_between(x, values, 0, part, True, color=colour or own, **style)
        ax.set_xlim(x.min(), x.max())  # also where the values are zero
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.yaxis.set_major_formatter("{x:.6g}")  # a common factor would lie under the title
    _ticks.mark_curve(ax, axis)
    ends = axis.extremes(np.nan_to_num(values), 1)
    said = [f"{word} at {shortened(where[0], 24)}" for word, where in ends]
    if len(values) > 1 and np.ptp(values) < 0.05 * np.abs(values).max():
        said = ["nearly even"]
    if _ticks.is_slanted(ax):  # the ticks take the room of a label
        said.insert(0, shortened(axis.title, 24))
    else:
        ax.set_xlabel(literal(axis.title, 36) + " (weekends shaded)" * _shade_weekends(ax, axis))
    title(ax, *_in_two_lines(said))


def north_up(rows: Axis, columns: Axis, values: Array) -> tuple[Axis, Axis, Array]:
    """Turn the last two axes of a map so that its first row, drawn on top, is the northernmost."""
    if columns.is_northing and not rows.is_northing and rows.kind == "number":
        rows, columns, values = columns, rows, values.mT
    if rows.is_northing and rows.values[0] < rows.values[-1]:
        rows, values = replace(rows, values=rows.values[::-1]), values[..., ::-1, :]
    return rows, columns, values


def matrix(ax: Any, rows: Axis, columns: Axis, values: Array, *, is_sketch: bool = False) -> Any:
    """Red is above zero and blue below. What is never negative gets the reds alone.

    A sketch has no ticks and no colour bar, so its colours always start at zero.
    """
    rows, columns, values = north_up(rows, columns, values)
    # A few extreme cells would leave all the others one colour.
    low, high = np.percentile(values, [0.3, 99.7])
    if high - low < 0.1 * np.ptp(values):
        low, high = values.min(), values.max()
    if min(-low, high) > 0.03 * max(-low, high):
        colours, low, high = "RdBu_r", min(low, -high), max(high, -low)
    else:
        colours = "Reds" if high > -low else "Blues_r"
        # Far from zero, a scale that began there would leave one colour.
        if is_sketch or not 0 < high - low < max(-low, high) / 2:
            low, high = (0, high) if high > -low else (low or -1, 0)
    # Each of many rows must leave its mark, and few columns must stay sharp.
    repeats = [max(200 // n, 1) for n in values.shape]
    large = values.repeat(repeats[0], 0).repeat(repeats[1], 1)
    extent = -0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5
    # Plain rows and columns may be an image's, which stretching would disguise.
    is_image = rows.kind == columns.kind == "position" and 0.5 <= len(rows) / len(columns) <= 2
    aspect = "equal" if is_image else "auto"
    image = ax.imshow(large, colours, vmin=low, vmax=high, aspect=aspect, extent=extent)
    ax.set(xlabel=literal(columns.title, 24), xticks=[], yticks=[])
    if is_sketch or rows.kind != "name":
        ax.set_ylabel(literal(rows.title, 20))
    if not is_sketch:
        ax.set_xticks(*_ticks.by_position(columns, 5, 14))
        ax.set_yticks(*_ticks.by_position(rows, 8))
        _ticks.slant(ax)
    if _ticks.is_slanted(ax):
        ax.set_xlabel("")
    return image


def title(ax: Any, *lines: str) -> None:
    text = "\n".join(escaped(shortened(line, 64)) for line in lines if line)
    ax.set_title(text, loc="left", y=1, fontsize=9)


def _in_two_lines(phrases: list[str]) -> list[str]:
    """A third line would run into the ticks of the panel above, so the first phrase gives way."""
    lines = phrases[:1]
    for phrase in phrases[1:]:
        joined = f"{lines[-1]}, {phrase}"
        lines[-1:] = [joined] if len(joined) <= _LETTERS else [lines[-1], phrase]
    return lines[-2:]


def _in_order(axis: Axis, values: Array) -> tuple[Axis, Array]:
    if axis.kind != "date":
        return axis, values
    order = np.argsort(axis.values)
    return replace(axis, values=axis.values[order]), values[order]


def _as_numbers(ax: Any, x: Array) -> Array:
    ax.xaxis.update_units(x)
    return np.asarray(ax.xaxis.convert_units(x), np.float64)


def _shade_weekends(ax: Any, axis: Axis) -> bool:
    """Where samples are days or parts of days, and span few enough weeks to tell them apart."""
    if axis.kind != "date":
        return False
    days = np.unique(axis.values.astype("M8[D]"))
    weeks = (days[-1] - days[0]) / np.timedelta64(7, "D")
    weekend = days[~np.is_busday(days)]
    if not (0.5 < weeks < 40 and np.diff(days).min() == np.timedelta64(1, "D") and len(weekend)):
        return False
    # The bar of a whole day is centred on its midnight.
    early = np.timedelta64(12 * (len(days) == len(axis)), "h")
    for start in weekend - early:
        ax.axvspan(start, start + np.timedelta64(1, "D"), color="0.9", linewidth=0, zorder=0)
    return True
