"""``aodl impute``."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from typing import Any

import numpy as np

import aodl
from aodl._base import checks
from aodl._cli import flags, report, table_filling
from aodl._cli.data import Stored, read_data
from aodl._cli.models import for_this_run, load
from aodl._cli.paths import check_outputs
from aodl._cli.source import as_samples
from aodl._data.samples import Samples
from aodl._models.dictionary_model import DictionaryModel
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
        done = table_filling.fill(args, data, model, fitted, paths)
    if fitted is None:
        report.show({"validation RMSE": f"{model.validation_rmse_:.6g}"})
    return f"{done}, and wrote {' and '.join(paths)}"


def _fill_array(args: Namespace, data: Stored, model: Any, fitted: Any, paths: list[str]) -> str:
    source = as_samples(args, data, fitted)
    X, dtype = source.samples, checks.working_dtype(source.samples.dtype)
    for path in paths:
        source.layout.check_output(path)
    with ExitStack() as stack:
        outs = [stack.enter_context(source.layout.writing(p, X.shape, dtype)) for p in paths]
        table_filling.fill_samples(
            model, fitted is not None, X, outs, source.layout.along == "time"
        )
    report.show(report.of_samples(X))
    gaps = np.prod(data.array.shape) - Samples(X).summary.observed
    return f"Filled {report.count(int(gaps), 'gap')}"
