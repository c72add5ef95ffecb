"""Where a table's cells are among its samples, so that results go back into its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.outputs.paths import check_ending
from aodl.io import _grid
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.record import VariableForm
from aodl.io._arrays.writing import new_array
from aodl.io._cuts import AXES
from aodl.io._formats import suffix
from aodl.io._tables.parquet import ParquetForm
from aodl.io._tables.readings import Form
from aodl.io._tables.table import Table
from aodl.io._text.delimited import DelimitedForm
from aodl.io._text.worksheet import WorksheetForm

_FORMS: dict[str, Any] = {
    **{form.kind: form for form in (DelimitedForm, WorksheetForm, ParquetForm, VariableForm)},
    "text": DelimitedForm,  # the kinds that 0.1 and 0.2 saved
    "parquet": ParquetForm,
}


@dataclass(frozen=True)
class TableLayout:
    form: Form
    along: str
    rows: Array  # the frame's row for each of the file's
    columns: Array  # and its column for each of the file's values
    slots: Array  # where each of the frame's rows is in the joined samples
    order: Array  # the frame's column for each of the samples' nodes
    times: Array | None = None  # which stand for the slots, in codes of the first release

    @classmethod
    def of(cls, table: Table, along: str, slots: Array, order: Array) -> Self:
        return cls(table.readings.form, along, table.rows, table.columns, slots, order)

    def check_output(self, path: str) -> None:
        check_table_output(path, self.form)

    @contextmanager
    def writing(self, path: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Iterator[Array]:
        yield (samples := np.empty(shape, dtype))
        self.write(path, self.frame_of(samples))

    def frame_of(self, samples: Array) -> Array:
        """Samples as a matrix with the frame's rows and columns."""
        axis, slots = AXES.index(self.along), self.slots
        if self.times is not None:
            index = checks.require("pandas", "pandas").DatetimeIndex(self.times)
            slots = _grid.place(index, samples.shape[2] if axis else 1).slots
        return np.concatenate(samples, axis)[np.argsort(self.order)].T[slots]

    def write(self, path: str, frame: Array, is_kept: Array | None = None) -> None:
        """With ``is_kept``, the frame has the file's own readings, whose gaps stay as they are."""
        if is_matrix_output(path, self.form):
            return write_matrix(path, frame)
        values = frame[self.rows[:, None], self.columns]
        where = None if is_kept is None else ~(is_kept | np.isnan(values))
        self.form.write(path, values, where, None)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the file's values."""
        return len(self.rows), self.columns.shape[1]

    def state(self, template: dict[str, Any] | None = None) -> dict[str, Any]:
        """By default, with a template in which every value is to be replaced."""
        if template is None:
            template, _ = self.form.template(np.zeros(self.shape), np.zeros(self.shape, bool))
        arrays = {name: getattr(self, name) for name in ("rows", "columns", "slots", "order")}
        return arrays | {"along": self.along, "kind": self.form.kind, "form": template}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        if state.get("table") is not None:
            state = _from_first_release(state)
        rows, columns, slots, order = (state[k] for k in ("rows", "columns", "slots", "order"))
        if rows.max() >= len(slots) or columns.max() >= len(order):
            raise ValueError("the table's cells are not among its samples")
        form = _FORMS[state["kind"]].from_state(state["form"], (len(rows), columns.shape[1]))
        along = checks.choice("along", state["along"], AXES)
        return cls(form, along, rows, columns, slots, order, state.get("times"))


def check_table_output(path: str, form: Form, adds_rows: bool = False) -> None:
    check_ending(path, tuple(dict.fromkeys([*form.suffixes, ".npy"])))
    if not is_matrix_output(path, form):
        form.check(path, adds_rows)


def is_matrix_output(path: str, form: Form) -> bool:
    return suffix(path) == ".npy" and ".npy" not in form.suffixes


def write_matrix(path: str, frame: Array) -> None:
    """A table's numbers as a .npy file of nodes x rows."""
    with new_array(path, frame.T.shape, frame.dtype, ArrayMetadata()) as array:
        array[...] = frame.T


def _from_first_release(state: dict[str, Any]) -> dict[str, Any]:
    table = state["table"]
    checks.fits_in_memory("the table", 100 * checks.integer("rows", table["rows"]))
    nodes = [j for j, cells in enumerate(table["labels"]) if cells is None]
    header = [] if table["header"] is None else [table["header"]]
    rows, columns = np.arange(table["rows"]), np.arange(len(nodes))
    return {
        "kind": "text",
        "form": table | {"header": header, "nodes": nodes, "workbook": None},
        "along": state["along"],
        "rows": rows,
        "columns": columns[None],
        "slots": rows,
        "order": columns if state["order"] is None else state["order"],
        "times": table["times"],
    }
