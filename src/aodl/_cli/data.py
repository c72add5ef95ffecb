"""Reading the data of a command, in any format."""

import os
from argparse import Namespace
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aodl._base.types import PathLike
from aodl._compression import is_compressed
from aodl._data.labels import Labels, is_labelled
from aodl._storage import container
from aodl.io._arrays.reading import open_array
from aodl.io._arrays.variable import LazyArray, Variable, start_of
from aodl.io._cuts import time_axis
from aodl.io._formats import TABLES, format_of, seekable
from aodl.io._gap_codes import warn_of_codes
from aodl.io._tables.options import Options
from aodl.io._tables.table import Table
from aodl.io._tables.variable_form import read_variable

_TABLE_FLAGS = [field.name for field in fields(Options)]


@dataclass(frozen=True)
class Stored:
    """An array with its axes as in the file, where it stays if the format allows."""

    array: Any
    about: Variable
    labels: Labels | None


def is_saved(path: PathLike) -> bool:
    if os.path.isdir(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(container.MAGIC)) == container.MAGIC


def read_data(args: Namespace) -> Stored | Table:
    path = args.data = seekable(args.data)
    if is_saved(path):
        raise ValueError(f"{path} holds a model or codes, but data is needed there")
    if is_compressed(path):
        raise ValueError(f"{path} is compressed, but data is needed there: use aodl decompress")
    kind, options = format_of(path), Options(**{name: getattr(args, name) for name in _TABLE_FLAGS})
    if kind in TABLES:
        _refuse(args, ["variable", "sample_axis"], "a table")
        return Table.read(path, options)

    array, about = open_array(path, args.variable)
    is_dated = is_labelled(array) and time_axis(array) is not None
    allowed = ["na_values", "step"] if is_dated else ["na_values"]
    _refuse(args, [name for name in _TABLE_FLAGS if name not in allowed], "an array")
    if options.gap_words:
        raise ValueError(f"na_values={sorted(options.gap_words)} must be numbers for an array")
    if is_dated:
        _refuse(args, ["sample_axis"], "a record of nodes and times")
        return Table.of(read_variable(array, about), options, path)
    labels = Labels.of(array) if is_labelled(array) else None
    if labels or options.gap_numbers:
        array = LazyArray(array.variable if labels else array, options.gap_numbers)
    _check_for_codes(array, path)
    return Stored(array, about, labels)


def _refuse(args: Namespace, names: list[str], what: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {args.data}, {what}")


def _check_for_codes(array: Any, path: PathLike) -> None:
    part = start_of(array)
    values = part.astype(np.result_type(part.dtype, np.float32)).reshape(-1, 1)
    warn_of_codes(values, path if part.shape == array.shape else f"the start of {path}")
