"""``aodl impute`` on a table."""

from argparse import Namespace
from typing import Any

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli import report
from aodl._cli.source import as_fitted, cut_of
from aodl._cli.table_layout import check_table_output, is_matrix_output, write_matrix
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table
from aodl.io._tables.variable_form import VariableForm


def fill(args: Namespace, table: Table, model: Any, fitted: Any, paths: list[str]) -> str:
    form = table.readings.form
    for path in paths:
        check_table_output(path, form, args.add_rows)
    frame, order = as_fitted(args, table, fitted)
    absent = table.absent()[0]
    if args.add_rows and not table.is_dated:
        raise ValueError(f"--add-rows needs times, and {args.data} has none: name them with --time")
    if args.add_rows and len(new := absent.difference(frame.index)):
        frame = checks.require("pandas", "pandas").concat([frame, frame.iloc[:0].reindex(new)])

    results = fill_frame(args, frame, model, fitted, len(paths))
    for path, result, is_fill in zip(paths, results, (True, False), strict=False):
        result = result.iloc[:, np.argsort(order)]
        if is_matrix_output(path, form):
            write_matrix(path, (result.sort_index() if args.add_rows else result).to_numpy())
        else:
            table.write(path, result, only_gaps=is_fill, adds_rows=args.add_rows)
    done = f"Filled {report.count(int(np.isnan(table.readings.values).sum()), 'gap')}"
    if not len(absent):
        return done
    rows = report.count(len(absent), "absent row")
    if args.add_rows:
        return f"{done}, added {rows}"
    return f"{done}, left out {rows}" + " (--add-rows fills them)" * (
        form.kind != VariableForm.kind
    )


def fill_frame(args: Namespace, frame: Any, model: Any, fitted: Any, n_results: int) -> list[Any]:
    """The filled frame and, as a second result, its standard deviations."""
    along, length = cut_of(args, fitted)
    if along == "time" and fitted is None:
        results = model.set_params(length=length).fit_transform(frame, return_std=n_results == 2)
        report.show({"sample": f"{frame.shape[1]} x {model.length_}"})
        return list(results) if n_results == 2 else [results]
    if along == "time" and args.length is None and not isinstance(model, DictionaryModel):
        results = model.transform(frame, return_std=n_results == 2)
        return list(results) if n_results == 2 else [results]
    if length is None:
        raise ValueError("--along nodes needs --length, the number of nodes in a sample")
    X = io.split(frame, length, along=along)
    outs = [np.empty(X.shape, X.dtype) for _ in range(n_results)]
    fill_samples(model, fitted is not None, X, outs, along == "time")
    report.show(report.of_samples(X))
    # Where the clocks go back, join would take a reading for its own standard deviation.
    likes = frame, frame.where(frame.isna(), 0)
    return [io.join(out, like, along=along) for out, like in zip(outs, likes, strict=False)]


def fill_samples(model: Any, is_fitted: bool, X: Any, outs: list[Array], consecutive: bool) -> None:
    """Into ``outs``: the filled samples and, if there is a second, their standard deviations."""
    if isinstance(model, DictionaryModel):
        model.impute(X, out=outs[0])
        return
    results = {"return_std": len(outs) == 2, "out": tuple(outs) if len(outs) == 2 else outs[0]}
    if is_fitted:
        model.transform(X, consecutive=consecutive, **results)
    else:
        model.fit_transform(X, **results)
