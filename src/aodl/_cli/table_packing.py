"""Compressing a table: its numbers go to the codec, and a template keeps the rest of its file.

Columns that share a limit and a type are one group, and are coded together as a stack of samples.
The first group is the compressed file's own array. The others are kept in its metadata.
"""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import aodl
from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli import report
from aodl._cli.source import as_fitted, cut_of
from aodl._cli.table_layout import TableLayout
from aodl._compression import compress_with_meta, describe
from aodl._imputation.inputs.period import sample_length
from aodl._storage import container
from aodl.io import _grid
from aodl.io._tables.readings import NumberType
from aodl.io._tables.table import Table

_SPARE = 1e-3  # the share of a limit that pays for writing numbers with few digits

# The codec's argument and its value, by column. None stands for the columns that are not named.
Limits = dict[str | None, tuple[str, float]]


@dataclass(frozen=True)
class Scaling:
    """A column's values are ``centre + unit * stored``, rounded to ``digits`` decimals."""

    dtype: str
    centre: Array | None = None
    unit: Array | None = None
    digits: Array | None = None  # -1 for a column that is not rounded
    is_unsigned: Array | None = None  # it had no negative value, so it gets none
    significant: int | None = None  # digits, under a limit that is a share of each value

    def restore(self, stored: Array) -> Array:
        values = stored if self.unit is None else self.centre + self.unit * stored
        if self.is_unsigned is not None:
            values = np.where(self.is_unsigned & (values < 0), 0, values)
        if self.digits is not None:
            for j, digits in enumerate(self.digits.tolist()):
                # Where a float has no more digits than these, there is nothing to round.
                is_long = (digits >= 0) & (np.abs(values[:, j]) < 10.0 ** (15 - digits))
                values[is_long, j] = np.round(values[is_long, j], digits) + 0  # not -0
        if self.significant is not None:
            values = np.char.mod(f"%.{int(self.significant)}g", values).astype(float)
        return values.astype(self.dtype)


class _Goal(NamedTuple):
    name: str  # of the codec's argument
    limit: float
    type: NumberType
    column: int | None = None  # if the limit has to hold for this one by itself


_EXACT = _Goal("max_abs_error", 0.0, NumberType())


def pack(
    args: Namespace, table: Table, limits: Limits, meta: dict[str, Any], **options: Any
) -> None:
    """Write ``args.output``. ``options`` are the codec's, and ``meta`` is kept with the data."""
    model, readings, rows = options["model"], table.readings, _own_rows(table)
    along, length = cut_of(args, model)
    if along != "time":
        raise ValueError("a table is compressed in samples of time, so --along does not apply")
    readings.form.check("table" + readings.form.suffixes[0], False)
    frame, order = as_fitted(args, table, model)
    values = np.full((rows.max() + 1, frame.shape[1]), np.nan, readings.values.dtype)
    values[rows[:, None], table.columns] = readings.values
    slots, length = _slots(frame, len(values), rows is table.rows, length)
    is_plain = bool(options.get("stable") or np.size(options.get("keep") or ()))
    goals = _goals(table, values, limits, args.relative, is_plain)
    layout = TableLayout(readings.form, along, rows, table.columns, slots, order)
    is_exact = np.array([goal == _EXACT for goal in goals])[table.columns]
    template, is_kept = readings.form.template(
        readings.values, np.broadcast_to(is_exact, layout.shape).copy()
    )

    members: dict[_Goal, list[int]] = {}
    for place, column in enumerate(order):
        members.setdefault(goals[column], []).append(place)
    groups, streams = [], []
    for goal, places in members.items():
        columns = order[places]
        if not args.relative and goal.name != "max_rel_error":
            _warn_of_units(values[:, columns], table.frame.columns[columns], goal.limit)
        stored, scaling, left, scale = _scaled(values[:, columns], goal, args.relative, is_plain)
        scaling = replace(scaling, is_unsigned=~(values[:, columns] < 0).any(axis=0))
        # A model's dictionaries need a row for every column.
        width, at = (len(places), range(len(places))) if model is None else (len(order), places)
        stack = _stack(stored, slots, length, width, at)
        streams.append((stack, options | {goal.name: left}))
        names = [str(name) for name in table.frame.columns[columns[:4]]]
        groups.append(
            {
                "columns": columns,
                "names": names,
                "scaling": vars(scaling),
                "limit": goal.limit,
                "scale": scale,
            }
        )
    for group, (stack, settings) in zip(groups[1:], streams[1:], strict=True):
        group["stream"] = np.frombuffer(aodl.compress(stack, **settings), np.uint8)
    meta = meta | {"relative": args.relative, "groups": groups, "layout": layout.state(template)}
    meta["kept"] = np.packbits(is_kept.T)
    compress_with_meta(streams[0][0], **streams[0][1], out=args.output, meta={"command": meta})


def unpack(path: Any, meta: dict[str, Any], layout: TableLayout, to: str, **options: Any) -> None:
    first = aodl.decompress(path, **options)
    try:
        if "groups" not in meta:
            return layout.write(to, Scaling(**meta["scaling"]).restore(layout.frame_of(first)))
        parts = []
        for group in meta["groups"]:
            stack = aodl.decompress(group["stream"], **options) if "stream" in group else first
            stack = np.ma.filled(stack.astype(float), np.nan) if stack.dtype.kind == "i" else stack
            stored = np.concatenate(stack, 1).T[layout.slots]
            if stored.shape[1] != len(columns := group["columns"]):
                stored = stored[:, np.argsort(layout.order)[columns]]
            parts.append(Scaling(**group["scaling"]).restore(stored))
        columns = np.concatenate([group["columns"] for group in meta["groups"]])
        frame, shape = np.hstack(parts)[:, np.argsort(columns)], layout.shape
        is_kept = np.unpackbits(meta["kept"])[: shape[0] * shape[1]].reshape(shape[::-1]).T
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    return layout.write(to, frame, is_kept.astype(bool))


def facts(about: Any) -> report.Facts:
    """The sizes and errors of a compressed table, by group if it has several."""
    meta, size = about.meta["command"], about.compressed_bytes
    groups = meta.get("groups") or [{"limit": meta["limit"], "scaling": meta["scaling"]}]
    parts = [describe(group["stream"]) if "stream" in group else about for group in groups]
    count, file_bytes = sum(part.observed for part in parts), meta["file_bytes"]
    found = {
        "values": f"{count}, in a table",
        "size": f"{size:,} bytes, or {8 * size / max(count, 1):.3g} bits a value",
        "ratio": f"{file_bytes / size:.1f} to the file's {checks.size_text(file_bytes)}",
    }
    for group, part in zip(groups, parts, strict=True):
        scale, unit = group.get("scale", 1.0), ""
        if meta["relative"] and group["limit"] and part.limit != "max_rel_error":
            unit = " of each column's standard deviation"
        errors = {
            "limit": f"{option(part.limit)} {group['limit']:g}{unit}",
            "largest error": f"{part.max_abs_error / scale:.3g}{unit}",
            "RMS error": f"{part.rmse / scale:.3g}{unit}",
        }
        if len(groups) > 1:
            others = sum(other.compressed_bytes for other in parts[1:]) * (part is about)
            names = ", ".join(group["names"][:3]) + ", ..." * (len(group["names"]) > 3)
            taken = f"{part.compressed_bytes - others:,} bytes" + " with the template" * (
                part is about
            )
            errors = {names: "; ".join([taken, *(f"{k} {v}" for k, v in errors.items())])}
        found |= errors
    return found | ({} if about.model is None else {"dictionaries": about.model})


def _goals(
    table: Table, values: Array, limits: Limits, is_relative: bool, is_plain: bool
) -> list[_Goal]:
    """For each of the frame's columns. One that has no limit is kept exactly."""
    count, default = values.shape[1], limits.get(None, _EXACT[:2])
    types = np.resize(
        np.array(table.readings.types or [NumberType(values.dtype.name)], object), (count, 2)
    )
    goals = [_Goal(*default, NumberType(*kind)) for kind in types]
    for column, (name, limit) in limits.items():
        for j in np.flatnonzero(table.find(name, column)) if column is not None else ():
            goals[j] = _Goal(name, limit, goals[j].type, j if name == "max_rmse" else None)
    for j, (goal, largest) in enumerate(zip(goals, np.fmax.reduce(np.abs(values)), strict=True)):
        # A serial number or a count of nanoseconds has more digits than a float.
        is_long = largest >= 2.0**51 / 10.0**goal.type.scale
        is_finer = (
            goal.name != "max_rel_error"
            and not is_relative
            and goal.limit < 4 * np.spacing(largest)
        )
        if goal.limit == 0 or (is_long and (is_finer or goal.type.dtype == "int64")):
            goals[j] = _EXACT
        elif is_relative and is_plain:
            goals[j] = goal._replace(column=j)
    return goals


def _stack(stored: Array, slots: Array, length: int, width: int, rows: Any) -> Array:
    """Samples with these rows filled. Integers come masked, and floats have NaN for gaps."""
    shape = slots.max() // length + 1, length, width
    checks.fits_in_memory("the samples", 9 * np.prod(shape, dtype=float))
    is_masked = np.ma.isMaskedArray(stored)
    stack = (
        np.ma.array(np.zeros(shape, stored.dtype), mask=True)
        if is_masked
        else np.full(shape, np.nan, stored.dtype)
    )
    stack.reshape(-1, width)[np.ix_(slots, rows)] = stored
    return stack.swapaxes(1, 2)


def _own_rows(table: Table) -> Array:
    """The frame's rows, unless values would share a cell: then each node's values are counted."""
    nodes = np.broadcast_to(table.columns[:, 0], table.rows.shape)
    cells = checks.require("pandas", "pandas").DataFrame({"row": table.rows, "node": nodes})
    return cells.groupby("node").cumcount().to_numpy() if cells.duplicated().any() else table.rows


def _slots(frame: Any, n_rows: int, is_framed: bool, length: Any) -> tuple[Array, int]:
    """On the grid of times, where that keeps every row, less the samples that have none."""
    try:
        grid = _grid.place(frame.index, sample_length(frame) if length is None else length)
    except ValueError:  # times on no grid, which need none to be kept
        return np.arange(n_rows), _grid.count(round(n_rows**0.5) if length is None else length)
    if not is_framed:
        return np.arange(n_rows), grid.length
    slots = grid.slots[:n_rows].copy()
    repeats = np.flatnonzero(grid.is_repeat[:n_rows])
    slots[repeats] = slots.max() + 1 + np.arange(len(repeats))
    samples = np.unique(slots // grid.length, return_inverse=True)[1]
    return samples * grid.length + slots % grid.length, grid.length


def _moments(values: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation. A constant has itself and 0, exactly."""
    first = np.nan_to_num(np.fmax.reduce(values)).astype(np.float64)
    offsets = np.ma.masked_invalid(values - first)
    return first + offsets.mean(axis=0).filled(0), offsets.std(axis=0).filled(0)


def _scaled(
    values: Array, goal: _Goal, is_relative: bool, is_plain: bool
) -> tuple[Array, Scaling, float, float]:
    """What the codec gets, its way back, its limit, and its units in one of the user's limit."""
    limit, is_share = goal.limit, goal.name == "max_rel_error"
    if limit == 0:
        return values, Scaling(values.dtype.name), 0.0, 1.0
    if goal.type.dtype != "int64":
        values = values.astype(goal.type.dtype)
    elif is_relative or is_share:  # rounding to the column's type may double an error
        values, limit = values.astype(float), limit / 2
    else:
        scale, is_gap = 10.0**goal.type.scale, np.isnan(values)
        counts = np.ma.array(np.rint(np.nan_to_num(values) * scale), np.int64, mask=is_gap)
        return counts, Scaling("float64", np.zeros(1), np.array([1 / scale])), limit * scale, scale
    dtype = values.dtype.name
    if is_share:
        significant = int(np.ceil(1 - np.log10(_SPARE * limit)))
        if is_plain or dtype != "float64" or significant > 15:
            return values, Scaling(dtype), limit, 1.0
        return values, Scaling(dtype, significant=significant), limit * (1 - 2 * _SPARE), 1.0
    if is_relative and is_plain:
        scale = float(_moments(values)[1][0])
        return values, Scaling(dtype), limit * scale, scale or 1.0
    if not is_relative and (is_plain or dtype != "float64" or not np.nansum(values % 1)):
        # These print short as they are, and whole numbers gain from a whole limit.
        return values, Scaling(dtype), limit, 1.0
    return *_rounded(values, limit, is_relative), 1.0


def _rounded(values: Array, limit: float, is_relative: bool) -> tuple[Array, Scaling, float]:
    """With a part of the limit set aside for short numbers, and standardised if it is relative."""
    dtype = values.dtype.name
    centre, unit = _moments(values) if is_relative else (None, np.ones(values.shape[1]))
    is_varied = unit > 0
    divisor = np.where(is_varied, unit, 1)
    # Scaling, rounding and casting each move a value by up to the spacing of its floats.
    spacing = np.spacing(np.nan_to_num(np.fmax.reduce(np.abs(values))))
    left = limit * (1 - _SPARE) - 4 * np.max(spacing / divisor, where=is_varied, initial=0)
    if not left > 0:
        return values, Scaling(dtype), 0.0
    needed = np.ceil(-np.log10(2 * _SPARE * limit * divisor))
    is_rounded = is_varied & (needed <= 22)  # larger powers of ten are not exact
    digits = np.where(is_rounded, np.maximum(needed, 0), -1).astype(np.int64)
    if centre is None:
        return values, Scaling(dtype, digits=digits), float(left)
    return (values - centre) / divisor, Scaling(dtype, centre, unit, digits), float(left)


def _warn_of_units(values: Array, names: Any, limit: float) -> None:
    spread = _moments(values)[1]
    lost = np.flatnonzero((spread > 0) & (spread < limit) & (10 * spread < spread.max()))
    if len(lost):
        warn(
            f"the limit of {limit:g} is above the standard deviation of {names[lost[0]]!r}, "
            f"{spread[lost[0]]:.3g}; for columns in different units, --relative makes it a share "
            "of each one's own, and NAME=E gives one its own"
        )
