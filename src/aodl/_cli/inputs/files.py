"""Opening a command's files: data in any format, and saved models and codes."""

import os
import sys
from argparse import Namespace
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

import aodl
from aodl._base.advice import option
from aodl._base.types import PathLike
from aodl._compression import is_compressed
from aodl._data.labels import Labels
from aodl._models.dictionary_model import DictionaryModel
from aodl._storage import container
from aodl.io._arrays.contents import ArrayFile
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.lazy import start_of
from aodl.io._arrays.reading import check_axes, open_file, read_values
from aodl.io._arrays.record import read_record
from aodl.io._formats import TABLES, format_of, seekable
from aodl.io._tables.options import TableOptions
from aodl.io._tables.sentinels import warn_of_sentinels
from aodl.io._tables.table import Table

_TABLE_FLAGS = [field.name for field in fields(TableOptions)]
_KINDS = {DictionaryModel: "a model that fit wrote", aodl.Codes: "a file that encode wrote"}
_SHARED_FLAGS = ("na_values", "step", "columns")  # which files of arrays take too


@dataclass(frozen=True)
class ArrayData:
    """An array with its axes as in the file, where it stays if the format allows."""

    array: Any
    about: ArrayMetadata
    labels: Labels | None


def is_saved(path: PathLike) -> bool:
    if os.path.isdir(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(container.MAGIC)) == container.MAGIC


def open_data(args: Namespace) -> ArrayFile | Table:
    path = args.data = seekable(args.data)
    if is_saved(path):
        raise ValueError(f"{path} holds a model or codes, but data is needed there")
    if is_compressed(path):
        raise ValueError(f"{path} is compressed, but data is needed there: use aodl decompress")
    options = TableOptions(**{name: getattr(args, name) for name in _TABLE_FLAGS})
    if format_of(path) in TABLES:
        refuse(args, ["variable", "sample_axis"], "a table")
        return Table.read(path, options)
    refuse(args, [name for name in _TABLE_FLAGS if name not in _SHARED_FLAGS], "an array")
    if options.gap_words:
        words = option("na_values", sorted(options.gap_words))
        raise ValueError(f"{words} must be numbers for an array")
    file = open_file(path)
    own = {file.choose(str(n)): options.gap_numbers_in(n) for n in options.gap_marks if n}
    variables = dict(file.variables)
    for name in file.numeric:
        shared = [] if name in file.coordinates else options.gap_numbers
        variables[name] = replace(variables[name], sentinels=(*shared, *own.get(name, ())))
    return replace(file, variables=variables)


def named_variables(args: Namespace, file: ArrayFile) -> list[str]:
    return list(dict.fromkeys(map(file.choose, [*(args.variable or ()), *(args.columns or ())])))


def read_data(args: Namespace) -> ArrayData | Table:
    """A table, or one variable of a file."""
    data = open_data(args)
    return data if isinstance(data, Table) else select(args, data)


def select(args: Namespace, file: ArrayFile) -> ArrayData | Table:
    """The one stack or matrix that the flags mean."""
    if len(names := named_variables(args, file)) > 1:
        raise ValueError(f"this command takes one variable, but got {', '.join(map(repr, names))}")
    name = names[0] if names else file.choose(None)
    check_axes(file, name)
    return read_variable(args, file, name)


def is_record(file: ArrayFile, name: str) -> bool:
    """Whether a variable is a matrix of sensors and times."""
    return len(file.variables[name].shape) == 2 and file.time_axis(name) is not None


def read_variable(args: Namespace, file: ArrayFile, name: str) -> ArrayData | Table:
    return read_table(args, file, [name]) if is_record(file, name) else read_array(args, file, name)


def read_table(args: Namespace, file: ArrayFile, names: list[str]) -> Table:
    refuse(args, ["sample_axis"], "a record of sensors and times")
    file.check_size(names)
    return Table.of(read_record(file, names), TableOptions(step=args.step), file.path)


def read_array(args: Namespace, file: ArrayFile, name: str) -> ArrayData:
    refuse(args, ["step"], "an array")
    file.check_size([name])
    about, array = ArrayMetadata.of(file, name), read_values(file, name)
    check_for_sentinels(file, name)
    return ArrayData(array, about, Labels.of(about.wrap(array)) if about.dims else None)


def refuse(args: Namespace, names: list[str], what: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(f"{option(name)} does not apply to {args.data}, {what}")


def check_for_sentinels(file: ArrayFile, name: str) -> None:
    """Of numbers that look as if they mark gaps, though nothing says so."""
    variable = file.variables[name]
    if (part := start_of(variable.values)).size:
        source = f"{name!r} in {file.path}" if len(file.data) > 1 else file.path
        values = part.astype(np.result_type(part.dtype, np.float32)).reshape(-1, 1)
        warn_of_sentinels(
            values, source if part.shape == variable.shape else f"the start of {source}"
        )


def load(path: str, kind: type | None = None) -> Any:
    saved = aodl.load(path)
    if kind is not None and not isinstance(saved, kind):
        raise ValueError(f"{path} holds {type(saved).__name__}, but {_KINDS[kind]} is needed there")
    return saved


def for_this_run(model: Any, args: Namespace) -> Any:
    settings = {"n_threads": args.n_threads, "verbose": sys.stderr.isatty()}
    return model.set_params(**{k: v for k, v in settings.items() if k in model.get_params()})
