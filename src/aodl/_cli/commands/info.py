"""``aodl info``."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

import aodl
from aodl._base.advice import listing
from aodl._base.warnings import warn
from aodl._cli import flags, report
from aodl._cli.commands.compress import summary
from aodl._cli.inputs.files import ArrayData, is_saved, named_variables, open_data, select
from aodl._cli.inputs.samples import as_samples
from aodl._compression import is_compressed
from aodl.io._arrays.contents import ArrayFile
from aodl.io._arrays.lazy import n_bytes
from aodl.io._formats import seekable
from aodl.io._records import time_grid
from aodl.io._tables.table import Table


def info_flags(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="FILE", nargs="?", help="data, or a file that aodl wrote")
    parser.add_argument("--wild", action="store_true", help="list the data's wild readings")
    flags.add_reading(parser)


def info(args: Namespace) -> str:
    """Describe data, or a file that aodl wrote; with no file, this build of aodl."""
    if args.data is None:
        report.show(aodl.build_info())
        return "Described this build of aodl"
    path = args.data = seekable(args.data)
    if is_compressed(path) and not args.wild:
        summary.show(path)
        return f"Described {path}, which holds compressed data"
    if is_saved(path) and not args.wild:
        saved = aodl.load(path)
        report.show((report.of_codes if isinstance(saved, aodl.Codes) else report.of_model)(saved))
        return f"Described {path}, which holds {type(saved).__name__}"
    found = open_data(args)
    if isinstance(found, ArrayFile) and not args.wild:
        named = named_variables(args, found)
        meant = named or found.likely
        is_one = len(meant) == 1 and len(found.variables[meant[0]].shape) in (2, 3)
        if not is_one or len(named or found.data) > 1:
            _list_variables(found, named or found.data)
        if not is_one:
            return f"Described {path}, which holds {report.count(len(found.variables), 'array')}"
    data = select(args, found) if isinstance(found, ArrayFile) else found
    if args.wild:
        count = (
            _list_wild_cells(args, data) if isinstance(data, ArrayData) else _list_wild_rows(data)
        )
        return f"Listed {report.count(count, 'wild reading')} of {path}"
    report.show(_facts(args, data))
    return (
        f"Described {path}, which holds {'an array' if isinstance(data, ArrayData) else 'a table'}"
    )


def _list_variables(file: ArrayFile, names: list[str]) -> None:
    rows = [["variable", "type", "shape", "axes", "units", "gaps"]]
    for name in names:
        variable = file.variables[name]
        dtype = variable.stored.dtype.name + " (packed)" * (variable.encoding.packing is not None)
        axes = ", ".join(dim.rpartition("/")[2] for dim in variable.dims)
        units, gaps = variable.attrs.get("units", ""), "?"
        if n_bytes(variable.stored) <= file.most_bytes:
            file.check_size([name])
            gaps = str(variable.count_gaps()) if variable.is_readable else gaps
        rows.append([name, dtype, " x ".join(map(str, variable.shape)), axes, str(units), gaps])
    report.table(rows)


def _facts(args: Namespace, data: ArrayData | Table) -> report.Facts:
    facts = _of_array(data) if isinstance(data, ArrayData) else _of_table(data)
    values = data.array if isinstance(data, ArrayData) else data.frame.to_numpy().T
    if values.ndim == 2:
        facts = {"record": "{} sensors x {} times".format(*values.shape)} | facts
    if values.ndim == 2 and args.length is None:
        return facts | report.of_cells(np.asarray(values)[:, None])
    X = as_samples(args, data).samples
    return facts | report.of_samples(X) | report.of_cells(X)


def _of_array(data: ArrayData) -> report.Facts:
    facts = (
        {} if data.about.format == "npy" or not data.about.name else {"variable": data.about.name}
    )
    return facts | ({"axes": ", ".join(data.about.dims)} if data.about.dims else {})


def _of_table(table: Table) -> report.Facts:
    index, names, facts = table.frame.index, table.frame.columns.tolist(), {}
    if table.is_dated:
        facts["times"] = f"{index.min()} to {index.max()}"
        try:
            facts["step"] = time_grid.place(index, 1).step or "unknown"
            facts["absent rows"] = str(len(table.absent()[0]))
        except ValueError as error:
            warn(str(error))
    if table.is_named:
        facts["sensors"] = listing(names, 5)
    return facts


def _list_wild_rows(table: Table) -> int:
    frame = table.frame
    rows, columns = np.nonzero(aodl.patterns.wild_readings(frame).to_numpy())
    for row, column in zip(rows, columns, strict=True):
        report.line(f"{frame.index[row]}\t{frame.columns[column]!r}\t{frame.iat[row, column]}")
    return len(rows)


def _list_wild_cells(args: Namespace, data: ArrayData) -> int:
    X: Any = as_samples(args, data).samples
    flags, found = aodl.patterns.wild_readings(X), 0
    for s in np.flatnonzero(flags.any(axis=(1, 2))).tolist():
        sample = X[s]
        for i, j in np.argwhere(flags[s]).tolist():
            report.line(f"sample {s}\trow {i}\tcolumn {j}\t{sample[i, j]}")
            found += 1
    return found
