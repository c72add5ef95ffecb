"""Reading the data of a command as samples."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl import io
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli.layout import Layout
from aodl._data.labels import Labels
from aodl._models.protocol import domain_of
from aodl._storage import container
from aodl.io import _grid
from aodl.io._arrays import format_of
from aodl.io._csv import Table

_CSV_FLAGS = ("encoding", "decimal", "date_format", "header")
_DIMS = ("sample", "node", "time")


@dataclass(frozen=True)
class Source:
    samples: Array
    layout: Layout
    labels: Labels | None = None  # for a model to remember: the cut, the nodes and the time step


def is_saved(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(len(container.MAGIC)) == container.MAGIC


def read_file(args: Namespace) -> Array | Table:
    if is_saved(args.data):
        raise ValueError(f"{args.data} holds a model or codes, but data is needed there")
    kind = format_of(args.data)
    for name in _CSV_FLAGS if kind else ("variable", "sample_axis"):
        if getattr(args, name) is not None:
            flag = name.replace("_", "-")
            raise ValueError(
                f"--{flag} does not apply to {args.data}, a .{(kind or 'csv')[:3]} file"
            )
    if kind is None:
        return Table.read(args.data, *(getattr(args, name) for name in _CSV_FLAGS))
    array = io.read(args.data, variable=args.variable, sample_axis=args.sample_axis or 0)
    if kind.startswith("mat") and array.ndim == 3 and args.sample_axis is None:
        warn(f"the first axis of {array.shape} is taken as the samples; --sample-axis chooses")
    return array


def as_samples(args: Namespace, data: Array | Table, model: Any = None) -> Source:
    """A model gives the cut that it was fitted on, and the order of the nodes."""
    if not isinstance(data, Table) and data.ndim == 3:
        if args.length is not None or args.along is not None:
            raise ValueError(
                f"--length and --along cut a matrix, but {args.data} has samples: {data.shape}"
            )
        return Source(data, Layout(args.sample_axis or 0))
    fitted = None if model is None else domain_of(model).labels
    known = fitted.attrs if fitted else {}
    along, length = args.along or known.get("along", "time"), args.length
    if length is None and model is not None:
        length = domain_of(model).shape[along == "time"]
    if length is None:
        raise ValueError(
            f"{args.data} holds one long record: say how to cut it into samples, as in "
            "--length 288 (steps) or --length 1D (for dated rows)"
        )
    if not isinstance(data, Table):
        layout = Layout(along=along, shape=data.shape)
        labels = Labels(_DIMS, {}, attrs={"along": along})
        return Source(io.split(data, length, along=along), layout, labels)

    frame, order = data.frame, None
    coords: dict[str, Any] = {}
    if data.header is not None and along == "time":
        if fitted and fitted.dims[1] in fitted.coords:
            nodes = [str(name) for name in fitted.coords[fitted.dims[1]][1]]
            order = _order(list(frame.columns), nodes, args.data)
            frame = frame.iloc[:, order]
        coords = {"node": (("node",), np.array(frame.columns, str))}
    step = _grid.place(frame.index, 1).step
    if step and known.get("step") not in (None, "", step):
        raise ValueError(
            f"{args.data} has a row every {step}, but the model, every {known['step']}"
        )
    layout = Layout(along=along, table=data, order=order)
    labels = Labels(_DIMS, coords, attrs={"along": along, "step": step})
    return Source(io.split(frame, length, along=along), layout, labels)


def _order(names: list[str], nodes: list[str], path: str) -> Array:
    """The column of each of the model's nodes."""
    if names == nodes:
        return np.arange(len(names))
    if absent := list(Counter(nodes) - Counter(names)):
        raise ValueError(f"{path} lacks the model's node {absent[0]!r}: add it, as an empty column")
    if extra := list(Counter(names) - Counter(nodes)):
        raise ValueError(f"{path} has the column {extra[0]!r}, which the model lacks: remove it")
    column = {name: j for j, name in enumerate(names)}
    if len(column) < len(names):
        raise ValueError(f"{path} repeats a name, so its columns must be in the model's order")
    return np.array([column[node] for node in nodes])
