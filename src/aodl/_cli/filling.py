"""``aodl impute``."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from typing import Any

import numpy as np

import aodl
from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli import flags, report
from aodl._cli.data import Stored, read_data
from aodl._cli.layout import check_table_output, is_matrix_output, write_matrix
from aodl._cli.models import for_this_run, load
from aodl._cli.paths import check_outputs
from aodl._cli.source import as_fitted, as_samples, cut_of
from aodl._data.samples import Samples
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table
from aodl.io._tables.variable_form import VariableForm


def impute_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, data=flags.DATA)
    add = parser.add_argument
    add("--model", metavar="PATH", help="default: fit an Imputer to the data")
    add("--std", metavar="PATH", help="also write the fills' standard deviations")
    add("--add-rows", action="store_true", help="add and fill rows for absent times")
    flags.add_reading(parser)


def impute(args: Namespace) -> str:
    """Fill the gaps in data."""
    check_outputs([args.output, args.std], [args.data, args.model])
    fitted = None if args.model is None else load(args.model)
    if isinstance(fitted, aodl.Codes):
        raise ValueError(f"{args.model} holds Codes, but a model is needed there")
    if args.std is not None and isinstance(fitted, DictionaryModel):
        raise ValueError(f"--std needs an Imputer, but {args.model} holds {type(fitted).__name__}")
    data, model = read_data(args), for_this_run(fitted or aodl.Imputer(), args)
    paths = [path for path in (args.output, args.std) if path is not None]
    if args.add_rows and (isinstance(data, Stored) or isinstance(data.readings.form, VariableForm)):
        raise ValueError(f"--add-rows does not apply to {args.data}, an array")
    if isinstance(data, Stored):
        done = _fill_array(args, data, model, fitted, paths)
    else:
        done = _fill_table(args, data, model, fitted, paths)
    if fitted is None:
        report.show({"validation RMSE": f"{model.validation_rmse_:.6g}"})
    return f"{done}, and wrote {' and '.join(paths)}"


def _fill(model: Any, is_fitted: bool, X: Any, outs: list[Array], consecutive: bool) -> None:
    """Into ``outs``: the filled samples and, if there is a second, their standard deviations."""
    if isinstance(model, DictionaryModel):
        model.impute(X, out=outs[0])
        return
    results = {"return_std": len(outs) == 2, "out": tuple(outs) if len(outs) == 2 else outs[0]}
    if is_fitted:
        model.transform(X, consecutive=consecutive, **results)
    else:
        model.fit_transform(X, **results)


def _fill_array(args: Namespace, data: Stored, model: Any, fitted: Any, paths: list[str]) -> str:
    source = as_samples(args, data, fitted)
    X, dtype = source.samples, checks.working_dtype(source.samples.dtype)
    for path in paths:
        source.layout.check_output(path)
    with ExitStack() as stack:
        outs = [stack.enter_context(source.layout.writing(p, X.shape, dtype)) for p in paths]
        _fill(model, fitted is not None, X, outs, source.layout.along == "time")
    report.show(report.of_samples(X))
    gaps = np.prod(data.array.shape) - Samples(X).summary.observed
    return f"Filled {report.count(int(gaps), 'gap')}"


def _fill_table(args: Namespace, table: Table, model: Any, fitted: Any, paths: list[str]) -> str:
    form = table.readings.form
    for path in paths:
        check_table_output(path, form)
    frame, order = as_fitted(args, table, fitted)
    absent = table.absent()[0]
    if args.add_rows and not table.is_dated:
        raise ValueError(f"--add-rows needs times, and {args.data} has none: name them with --time")
    if args.add_rows and len(new := absent.difference(frame.index)):
        frame = checks.require("pandas", "pandas").concat([frame, frame.iloc[:0].reindex(new)])

    results = _fill_frame(args, frame, model, fitted, len(paths))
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


def _fill_frame(args: Namespace, frame: Any, model: Any, fitted: Any, n_results: int) -> list[Any]:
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
    _fill(model, fitted is not None, X, outs, along == "time")
    report.show(report.of_samples(X))
    # Where the clocks go back, join would take a reading for its own standard deviation.
    likes = frame, frame.where(frame.isna(), 0)
    return [io.join(out, like, along=along) for out, like in zip(outs, likes, strict=False)]
