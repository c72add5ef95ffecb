"""``aodl impute`` on a table."""

from argparse import Namespace
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli.commands.impute.filler import Filler
from aodl._cli.outputs.table_layout import check_table_output, is_matrix_output, write_matrix
from aodl.io._tables.readings import NumberType
from aodl.io._tables.table import Table

_PREVIEW_ROWS = 2000


def fill(args: Namespace, table: Table, filler: Filler) -> str:
    writer, frame = table.readings.writer, table.frame
    if args.add_rows and not table.is_dated:
        raise ValueError(f"--add-rows needs times, and {args.data} has none: name them with --time")
    for path in filler.paths:
        check_table_output(path, writer, args.add_rows)
    _name_columns(args, table)
    absent = table.absent()[0]
    if args.add_rows and len(new := absent.difference(frame.index)):
        frame = checks.require("pandas", "pandas").concat([frame, frame.iloc[:0].reindex(new)])

    (values, *std), is_gap = filler.fill_table(table, frame), frame.isna().to_numpy()
    types, bounds = table.types, filler.by_sensor("bounds", list(map(str, frame.columns)))
    for j in np.flatnonzero(is_gap.any(axis=0)).tolist():
        gaps, readings = is_gap[:, j], values[~is_gap[:, j], j]
        if types[j].dtype == "int64" and (np.abs(readings) >= 2.0**53).any():
            warn(f"{frame.columns[j]!r} has more digits than a float, as IDs do: its gaps stay")
            for cells in (values, *std):
                cells[gaps, j] = np.nan
        elif (digits := _decimals(readings, types[j])) is not None:
            low, high = bounds.get(j, (None, None))
            near = np.round(values[gaps, j], digits) + 0  # not -0
            values[gaps, j] = near.clip(-np.inf if low is None else low, high)
    marks = is_gap & ~np.isnan(values)
    results = {args.std: _shortened(std[0])} if std else {}
    results |= {args.mark: marks.astype(values.dtype)} if args.mark is not None else {}
    for path, cells in (results | {args.output: values}).items():
        result = type(frame)(cells, frame.index, frame.columns)
        if is_matrix_output(path, writer):
            write_matrix(path, (result.sort_index() if args.add_rows else result).to_numpy())
        else:
            table.write(path, result, only_gaps=path == args.output, adds_rows=args.add_rows)

    was_gap = np.isnan(table.readings.values)
    left = was_gap & np.isnan(values[table.rows[:, None], table.columns])
    filler.count(int(was_gap.sum()), int(left.sum()))
    filler.absent_rows += len(absent)
    return filler.summary() + " (--add-rows fills them)" * (len(absent) > 0 and not args.add_rows)


def _name_columns(args: Namespace, table: Table) -> None:
    """Let the flags that take a column by its name or position give the frame's name for it."""

    def names(flag: str, column: str | None) -> list[Any]:
        if column is None:
            return [None]
        return [str(name) for name in table.frame.columns[table.find(flag, column)]]

    args.predictors = [name for c in args.predictors or () for name in names("predictors", c)]
    for flag in ("bounds", "circular"):
        given = getattr(args, flag) or ()
        setattr(args, flag, [(name, value) for c, value in given for name in names(flag, c)])


def _shortened(std: Array) -> Array:
    """To significant digits, since with the fills' decimals a small one would become 0."""
    short, is_fill = std.copy(), std > 0
    short[is_fill] = np.char.mod("%.4g", std[is_fill]).astype(std.dtype)
    return short


def _decimals(readings: Array, kind: NumberType) -> int | None:
    """For a column's fills: as many as its readings have, if they were rounded.

    Where the readings take few steps, as rain does, one more keeps the sum of the fills true.
    """
    some = readings[:: len(readings) // _PREVIEW_ROWS + 1]
    some = some.astype(np.float32) if kind.dtype == "float32" else some
    for digits in range(np.finfo(some.dtype).precision if len(some) else 0):
        if (np.round(some, digits) == some).all():
            return digits + int(some.std() * 10**digits < 100)
    return None
