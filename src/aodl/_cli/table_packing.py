"""A table as the stack that is compressed. Each of the file's values has a cell of its own."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import aodl
from aodl._base import checks
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli.source import as_fitted, cut_of
from aodl._cli.table_layout import TableLayout
from aodl._compression import compress_with_meta
from aodl._imputation.inputs.period import sample_length
from aodl._storage import container
from aodl.io import _grid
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

    def restore(self, stored: Array) -> Array:
        values = stored if self.unit is None else self.centre + self.unit * stored
        if self.is_unsigned is not None:
            values = np.where(self.is_unsigned & (values < 0), 0, values)
        if self.digits is not None:
            for j, digits in enumerate(self.digits.tolist()):
                # Where a float has no more digits than these, there is nothing to round.
                is_long = (digits >= 0) & (np.abs(values[:, j]) < 10.0 ** (15 - digits))
                values[is_long, j] = np.round(values[is_long, j], digits) + 0  # not -0
        return values.astype(self.dtype)


def pack(
    args: Namespace, table: Table, limits: Limits, meta: dict[str, Any], **options: Any
) -> None:
    """Write ``args.output``. ``options`` are the codec's, and ``meta`` is kept with the data."""
    name, limit = limits[None]
    X, layout, scaling, left = _stack(args, table, options["model"], limit)
    meta = meta | {"limit": limit, "relative": args.relative, "unit": 1.0}
    meta |= {"scaling": vars(scaling), "layout": layout.state()}
    compress_with_meta(X, **options | {name: left}, out=args.output, meta={"command": meta})


def unpack(path: Any, meta: dict[str, Any], layout: TableLayout, to: str, **options: Any) -> None:
    samples = aodl.decompress(path, **options)
    try:
        frame = Scaling(**meta["scaling"]).restore(layout.frame_of(samples))
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    layout.write(to, frame)


def _stack(
    args: Namespace, table: Table, model: Any, limit: float
) -> tuple[Array, TableLayout, Scaling, float]:
    """The stack, its way back to the file, and the limit that the stack has to keep."""
    along, length = cut_of(args, model)
    if along != "time":
        raise ValueError("a table is compressed in samples of time, so --along does not apply")
    frame, order = as_fitted(args, table, model)
    rows = _own_rows(table)
    values = np.full((rows.max() + 1, frame.shape[1]), np.nan, table.readings.values.dtype)
    values[rows[:, None], table.columns] = table.readings.values
    slots, length = _slots(frame, len(values), rows is table.rows, length)
    _warn_of_long_integers(values, table.frame.columns, limit)
    if not args.relative:
        _warn_of_units(values, table.frame.columns, limit)
    stored, scaling, limit = _scaled(values, limit, args.relative)
    scaling = replace(scaling, is_unsigned=np.asarray(~(values < 0).any(axis=0)))
    stack = np.full((slots.max() // length + 1, frame.shape[1], length), np.nan, stored.dtype)
    stack[slots // length, :, slots % length] = stored[:, order]
    layout = TableLayout(table.readings.form, along, rows, table.columns, slots, order)
    return stack, layout, scaling, limit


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


def _scaled(values: Array, limit: float, is_relative: bool) -> tuple[Array, Scaling, float]:
    dtype, exact = values.dtype.name, (values, Scaling(values.dtype.name), 0.0)
    if limit == 0:
        return exact
    if not is_relative and (dtype == "float32" or not np.nansum(values % 1)):
        # These print short as they are, and whole numbers gain from a whole limit.
        return values, Scaling(dtype), limit
    centre, unit = _moments(values) if is_relative else (None, np.ones(values.shape[1]))
    is_varied = unit > 0
    divisor = np.where(is_varied, unit, 1)
    # Scaling, rounding and casting each move a value by up to the spacing of its floats.
    spacing = np.spacing(np.nan_to_num(np.fmax.reduce(np.abs(values))))
    left = limit * (1 - _SPARE) - 4 * np.max(spacing / divisor, where=is_varied, initial=0)
    if not left > 0:
        return exact
    needed = np.ceil(-np.log10(2 * _SPARE * limit * divisor))
    is_rounded = is_varied & (needed <= 22)  # larger powers of ten are not exact
    digits = np.where(is_rounded, np.maximum(needed, 0), -1).astype(np.int64)
    if centre is None:
        return values, Scaling(dtype, digits=digits), float(left)
    return (values - centre) / divisor, Scaling(dtype, centre, unit, digits), float(left)


def _warn_of_long_integers(values: Array, names: Any, limit: float) -> None:
    """A serial number or a count of nanoseconds has more digits than a float."""
    largest = np.fmax.reduce(np.abs(values))
    lost = np.flatnonzero(
        (largest > 2.0**53) & (largest <= 2.0**64) & (np.spacing(largest) > limit)
    )
    if len(lost) and values.dtype == np.float64:
        warn(
            f"{names[lost[0]]!r} keeps only 16 digits, whatever the limit: a column that --columns "
            "leaves out is kept as it is"
        )


def _warn_of_units(values: Array, names: Any, limit: float) -> None:
    spread = _moments(values)[1]
    lost = np.flatnonzero((spread > 0) & (spread < limit) & (10 * spread < spread.max()))
    if len(lost):
        warn(
            f"the limit of {limit:g} is above the standard deviation of {names[lost[0]]!r}, "
            f"{spread[lost[0]]:.3g}; for columns in different units, --relative makes it a share "
            "of each one's own"
        )
