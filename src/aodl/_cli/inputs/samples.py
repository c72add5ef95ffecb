"""A command's data as samples. A model gives its own cut, and the order of its sensors."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aodl import Imputer, io
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli.inputs.files import ArrayData
from aodl._cli.outputs.layout import ArrayLayout, Layout
from aodl._cli.outputs.table_layout import TableLayout
from aodl._data.labels import Labels
from aodl._imputation import schema_of
from aodl._imputation.inputs.period import sample_length
from aodl._models.protocol import domain_of
from aodl.io._arrays.reading import samples_first
from aodl.io._arrays.record import VariableWriter
from aodl.io._records import time_grid
from aodl.io._records.labels import DIMS, labels_of
from aodl.io._records.matching import match
from aodl.io._records.times import as_text, nanoseconds
from aodl.io._tables.table import Table

_UNNAMED = ("axis 0", "axis 1", "axis 2")


@dataclass(frozen=True)
class InputSamples:
    samples: Any
    layout: Layout
    labels: Labels | None = None  # with the cut and the time step among their attributes

    @property
    def for_model(self) -> Labels | None:
        return self.labels and replace(self.labels.layout(), attrs=self.labels.attrs)

    @property
    def for_codes(self) -> dict[str, Any]:
        """What codes keep for figures. Labels of their own would make them decode to xarray."""
        return {"labels": self.labels.state()} if self.labels and self.labels.coords else {}


def as_samples(args: Namespace, data: ArrayData | Table, model: Any = None) -> InputSamples:
    if isinstance(data, ArrayData) and data.array.ndim == 3:
        return _stack(args, data, model)
    along, length = cut_of(args, model)
    if length is None:
        steps = 288 if isinstance(data, ArrayData) or along != "time" else sample_length(data.frame)
        raise ValueError(
            f"{args.data} holds one long record: say how long a sample is, in steps or as a "
            f"duration such as 1D, as in {option('length', steps)}"
        )
    if isinstance(data, ArrayData):
        matrix = samples_first(data.array, args.sample_axis or 0, args.data)
        layout = ArrayLayout(data.about, along=along, shape=matrix.shape)
        labels = Labels(DIMS, {}, attrs={"along": along})
        return InputSamples(io.split(matrix, length, along=along), layout, labels)

    frame, order = as_fitted(args, data, model)
    grid = time_grid.place(frame.index, length if along == "time" else 1)
    samples = io.split(frame, length, along=along)
    labels = _of_table(data, labels_of(frame, grid, samples.shape, along), along)
    labels = replace(labels, attrs=labels.attrs | {"along": along, "step": grid.step})
    return InputSamples(samples, TableLayout.of(data, along, grid.slots, order), labels)


def _of_table(table: Table, labels: Labels, along: str) -> Labels:
    """Names are text, and times are beside their axis: later data is matched by its step alone."""
    coords, sensors = dict(labels.coords), "node" if along == "time" else "sample"
    dims, names = coords.pop(sensors)
    if table.is_named:
        coords[sensors] = dims, names.astype(str)
    if "time" in coords:
        coords["clock"] = coords.pop("time")
    details = {"clock": labels.details.get("time", {})}
    labels, writer = replace(labels, coords=coords, details=details), table.readings.writer
    if isinstance(writer, VariableWriter):
        labels = replace(labels, name=writer.about.name, attrs=writer.about.attrs)
    return labels.layout((0, 1, 2))


def cut_of(args: Namespace, model: Any) -> tuple[str, Any]:
    """The axis along which a record is cut, and the length of a sample if it is known."""
    along = args.along or _remembered(model).get("along", "time")
    if args.length is None and model is not None:
        return along, domain_of(model).shape[along == "time"]
    return along, args.length


def as_fitted(args: Namespace, table: Table, model: Any) -> tuple[Any, Array]:
    """The table's frame with the model's order of sensors, and its column for each of those."""
    if model is None:
        return table.frame, np.arange(table.frame.shape[1])
    names, step = _heading(model)
    if step == "" and table.is_dated and len(table.frame) > 1:
        warn(f"the model's samples went by position, but those of {args.data} follow its dates")
    is_by_name = table.is_named and cut_of(args, model)[0] == "time"
    return match(table.frame, names if is_by_name else None, step or "", args.data)


def _heading(model: Any) -> tuple[list[str] | None, str | None]:
    """The names of a model's sensors, and its time step: "" if it has none, and None if unknown."""
    if isinstance(model, Imputer) and (heading := schema_of(model)):
        return heading.columns, None  # it keeps to its own step
    if (fitted := domain_of(model).labels) is None:
        return None, None
    sensors, times = (fitted.coords.get(dim, (None, None))[1] for dim in fitted.dims[1:])
    step = fitted.attrs.get("step")
    if step is None and times is not None and times.dtype.kind == "m" and len(times) > 1:
        step = as_text(nanoseconds(times[1] - times[0]))  # as ``split`` labels its samples
    return None if sensors is None else [str(name) for name in sensors], step


def _remembered(model: Any) -> dict[str, Any]:
    fitted = None if model is None else domain_of(model).labels
    return fitted.attrs if fitted else {}


def _stack(args: Namespace, data: ArrayData, model: Any) -> InputSamples:
    if args.length is not None or args.along is not None:
        raise ValueError(
            f"--length and --along cut a matrix, but {args.data} has samples: {data.array.shape}"
        )
    axis = _sample_axis(data, model) if args.sample_axis is None else args.sample_axis
    if axis is None and data.about.format.startswith("mat"):
        shape = data.array.shape
        warn(f"the first axis of {shape} is taken as the samples; --sample-axis chooses")
    axis, labels = axis or 0, None
    if data.labels is not None:
        dims = list(data.labels.dims)
        labels = replace(data.labels, dims=(dims.pop(axis), *dims)).layout((0, 1, 2))
        if model is not None and (fitted := domain_of(model).labels):
            labels.check_against(fitted)
    if labels or args.sample_axis is not None:
        labels = labels or Labels(_UNNAMED, {})
        labels = replace(labels, attrs=labels.attrs | {"sample_axis": axis})
    samples = samples_first(data.array, axis, args.data)
    return InputSamples(samples, ArrayLayout(data.about, axis), labels)


def _sample_axis(data: ArrayData, model: Any) -> int | None:
    """The model's own: by its name, or else by its place, if that gives samples of its shape."""
    if model is None or (fitted := domain_of(model).labels) is None:
        return None
    if data.labels and fitted.dims[0] in data.labels.dims:
        return data.labels.dims.index(fitted.dims[0])
    axis = fitted.attrs.get("sample_axis")
    fits = axis in (0, 1, 2) and tuple(np.delete(data.array.shape, axis)) == domain_of(model).shape
    return axis if fits else None
