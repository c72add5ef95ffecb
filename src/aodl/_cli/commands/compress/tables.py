"""Compressing a table: its numbers go to the codec, and a template keeps the rest of its file.

Columns that share a limit and a type are one group, and are coded together as a stack of samples.
The first group is the compressed file's own array. The others are kept in its metadata.
"""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import aodl
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.commands.compress.table_limits import (
    EXACT,
    ColumnLimit,
    ColumnScaling,
    Limits,
    column_limits,
    is_whole,
    scaled,
)
from aodl._cli.inputs.samples import as_fitted, cut_of
from aodl._cli.outputs.table_layout import TableLayout
from aodl._compression import compress_with_meta, reading
from aodl._imputation.inputs.period import sample_length
from aodl._storage import container
from aodl.io._records import time_grid
from aodl.io._tables.table import Table


def pack(
    args: Namespace, table: Table, limits: Limits, meta: dict[str, Any], **options: Any
) -> None:
    """Write ``args.output``. ``options`` are the codec's, and ``meta`` is kept with the data."""
    model, readings = options["model"], table.readings
    values, layout, length = _laid_out(args, table, model)
    is_verbatim = bool(options.get("stable") or options.get("keep"))
    by_column = column_limits(table, values, limits, args.relative, is_verbatim)
    # Under a limit below 1 whole numbers do not move, so a code such as 007 keeps its spelling.
    is_fine = [g.name == "max_abs_error" and not g.is_relative and g.limit < 1 for g in by_column]
    is_exact = [wanted == EXACT for wanted in by_column] | (is_whole(values) & is_fine)
    template, is_kept = readings.writer.template(
        readings.values, np.broadcast_to(is_exact[table.columns], layout.shape)
    )

    members: dict[ColumnLimit, list[int]] = {}
    for place, column in enumerate(layout.order):
        members.setdefault(by_column[column], []).append(place)
    groups: list[dict[str, Any]] = []
    for wanted, places in members.items():
        columns = layout.order[places]
        names = table.frame.columns[columns]
        stored, scaling, limit, scale = scaled(values[:, columns], names, wanted)
        # A model's dictionaries need a row for every column.
        rows, width = (
            (range(len(places)), len(places)) if model is None else (places, len(by_column))
        )
        stack, settings = (
            _stack(stored, layout.slots, length, rows, width),
            options | {wanted.name: limit},
        )
        if wanted.type.dtype == "int64":  # in the column's steps, which hold only some numbers
            steps = np.round(np.multiply(options.get("keep", []), 10**wanted.type.scale), 6)
            settings["keep"] = [int(step) for step in steps if step % 1 == 0]
        group = {"columns": columns, "names": list(map(str, names[:4])), "scaling": vars(scaling)}
        group |= {"limit": wanted.limit, "relative": wanted.is_relative, "scale": scale}
        if groups:
            group["stream"] = np.frombuffer(aodl.compress(stack, **settings), np.uint8)
        else:
            write = partial(compress_with_meta, stack, **settings, out=args.output)
        groups.append(group)
    kept = {"layout": layout.state(template), "kept": np.packbits(is_kept.T)}
    write(meta={"command": meta | kept | {"groups": groups}})


def unpack(path: Any, meta: dict[str, Any], layout: TableLayout, to: str, **options: Any) -> int:
    """Write the table, and give the number of its readings."""
    first, is_kept = reading.decompress(path, **options), None
    try:
        if "groups" in meta:
            frame, shape = _joined(first, meta["groups"], layout, options), layout.shape
            is_kept = np.unpackbits(meta["kept"])[: np.prod(shape)].reshape(shape[::-1]).T > 0
        else:  # as 0.2 saved it
            frame = ColumnScaling(**meta["scaling"]).restore(layout.frame_of(first))
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    layout.write(to, frame, is_kept)
    return int(np.isfinite(frame).sum())


def _joined(first: Array, groups: list[Any], layout: TableLayout, options: Any) -> Array:
    """The values of all groups, with the frame's rows and columns."""
    parts = []
    for group in groups:
        stack = aodl.decompress(group["stream"], **options) if "stream" in group else first
        stack = np.ma.filled(stack.astype(float), np.nan) if stack.dtype.kind == "i" else stack
        stored = np.concatenate(stack, 1).T[layout.slots]
        if stored.shape[1] != len(group["columns"]):  # it has a model's rows
            stored = stored[:, np.argsort(layout.order)[group["columns"]]]
        parts.append(ColumnScaling(**group["scaling"]).restore(stored))
    return np.hstack(parts)[:, np.argsort(np.concatenate([group["columns"] for group in groups]))]


def _laid_out(args: Namespace, table: Table, model: Any) -> tuple[Array, TableLayout, int]:
    """A matrix with a cell for each of the file's values, its layout, and a sample's length."""
    along, length = cut_of(args, model)
    if along != "time":
        raise ValueError("a table is compressed in samples of time, so --along does not apply")
    (frame, order), rows, readings = as_fitted(args, table, model), _own_rows(table), table.readings
    values = np.full((rows.max() + 1, frame.shape[1]), np.nan, readings.values.dtype)
    values[rows[:, None], table.columns] = readings.values
    slots, length = _slots(frame, len(values), rows is table.rows, length)
    return values, TableLayout(readings.writer, along, rows, table.columns, slots, order), length


def _stack(stored: Array, slots: Array, length: int, rows: Any, width: int) -> Array:
    """Samples with these rows filled. Integers come masked, and floats have NaN for gaps."""
    shape = (slots.max() // length + 1) * length, width
    checks.fits_in_memory("the samples", 9 * np.prod(shape, dtype=float))
    stack: Array
    if np.ma.isMaskedArray(stored):
        stack = np.ma.array(np.zeros(shape, stored.dtype), mask=True)
    else:
        stack = np.full(shape, np.nan, stored.dtype)
    stack[np.ix_(slots, rows)] = stored
    return stack.reshape(-1, length, width).swapaxes(1, 2)


def _own_rows(table: Table) -> Array:
    """The frame's rows, unless values would share a cell: then each sensor's values are counted."""
    sensors = np.broadcast_to(table.columns[:, 0], table.rows.shape)
    cells = checks.require("pandas", "pandas").DataFrame({"row": table.rows, "sensor": sensors})
    return cells.groupby("sensor").cumcount().to_numpy() if cells.duplicated().any() else table.rows


def _slots(frame: Any, n_rows: int, is_framed: bool, length: Any) -> tuple[Array, int]:
    """On the grid of times, where that keeps every row, less the samples that have none."""
    try:
        grid = time_grid.place(frame.index, sample_length(frame) if length is None else length)
    except ValueError:  # times on no grid, which need none to be kept
        return np.arange(n_rows), time_grid.count(round(n_rows**0.5) if length is None else length)
    if not is_framed:
        return np.arange(n_rows), grid.length
    slots = grid.slots[:n_rows].copy()
    repeats = np.flatnonzero(grid.is_repeat[:n_rows])
    slots[repeats] = slots.max() + 1 + np.arange(len(repeats))
    samples = np.unique(slots // grid.length, return_inverse=True)[1]
    return samples * grid.length + slots % grid.length, grid.length
