"""Where a table's cells are among its samples, so that results go back into its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.outputs.paths import check_ending
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.record import VariableWriter
from aodl.io._arrays.writing import new_array
from aodl.io._formats import suffix
from aodl.io._records import time_grid
from aodl.io._records.cutting import AXES
from aodl.io._tables.parquet.files import ParquetWriter
from aodl.io._tables.readings import TableWriter
from aodl.io._tables.table import Table
from aodl.io._tables.text.writers.csv import CsvWriter
from aodl.io._tables.text.writers.xlsx import WorksheetWriter

_WRITERS: dict[str, Any] = {
    **{
        writer.kind: writer
        for writer in (CsvWriter, WorksheetWriter, ParquetWriter, VariableWriter)
    },
    "text": CsvWriter,  # the kinds that 0.1 and 0.2 saved
    "parquet": ParquetWriter,
}


@dataclass(frozen=True)
class TableLayout:
    writer: TableWriter
    along: str
    rows: Array  # the frame's row for each of the file's
    columns: Array  # and its column for each of the file's values
    slots: Array  # where each of the frame's rows is in the joined samples
    order: Array  # the frame's column for each of the samples' sensors
    times: Array | None = None  # which stand for the slots, in codes of the first release

    @classmethod
    def of(cls, table: Table, along: str, slots: Array, order: Array) -> Self:
        return cls(table.readings.writer, along, table.rows, table.columns, slots, order)

    def check_output(self, path: str) -> None:
        check_table_output(path, self.writer)

    @contextmanager
    def writing(self, path: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Iterator[Array]:
        yield (samples := np.empty(shape, dtype))
        self.write(path, self.frame_of(samples))

    def frame_of(self, samples: Array) -> Array:
        """Samples as a matrix with the frame's rows and columns."""
        axis, slots = AXES.index(self.along), self.slots
        if self.times is not None:
            index = checks.require("pandas", "pandas").DatetimeIndex(self.times)
            slots = time_grid.place(index, samples.shape[2] if axis else 1).slots
        return np.concatenate(samples, axis)[np.argsort(self.order)].T[slots]

    def write(self, path: str, frame: Array, is_kept: Array | None = None) -> None:
        """With ``is_kept``, the frame has the file's own readings, whose gaps stay as they are."""
        if is_matrix_output(path, self.writer):
            return write_matrix(path, frame)
        values = frame[self.rows[:, None], self.columns]
        where = None if is_kept is None else ~(is_kept | np.isnan(values))
        self.writer.write(path, values, where, None)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the file's values."""
        return len(self.rows), self.columns.shape[1]

    def state(self, template: dict[str, Any] | None = None) -> dict[str, Any]:
        """By default, with a template in which every value is to be replaced."""
        if template is None:
            template, _ = self.writer.template(np.zeros(self.shape), np.zeros(self.shape, bool))
        arrays = {name: getattr(self, name) for name in ("rows", "columns", "slots", "order")}
        return arrays | {"along": self.along, "kind": self.writer.kind, "form": template}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        if state.get("table") is not None:
            state = _from_first_release(state)
        rows, columns, slots, order = (state[k] for k in ("rows", "columns", "slots", "order"))
        if rows.max() >= len(slots) or columns.max() >= len(order):
            raise ValueError("the table's cells are not among its samples")
        writer = _WRITERS[state["kind"]].from_state(state["form"], (len(rows), columns.shape[1]))
        along = checks.choice("along", state["along"], AXES)
        return cls(writer, along, rows, columns, slots, order, state.get("times"))


def check_table_output(path: str, writer: TableWriter, adds_rows: bool = False) -> None:
    check_ending(path, tuple(dict.fromkeys([*writer.suffixes, ".npy"])))
    if not is_matrix_output(path, writer):
        writer.check(path, adds_rows)


def is_matrix_output(path: str, writer: TableWriter) -> bool:
    return suffix(path) == ".npy" and ".npy" not in writer.suffixes


def write_matrix(path: str, frame: Array) -> None:
    """A table's numbers as a .npy file of sensors x rows."""
    with new_array(path, frame.T.shape, frame.dtype, ArrayMetadata()) as array:
        array[...] = frame.T


def _from_first_release(state: dict[str, Any]) -> dict[str, Any]:
    table = state["table"]
    checks.fits_in_memory("the table", 100 * checks.integer("rows", table["rows"]))
    sensors = [j for j, cells in enumerate(table["labels"]) if cells is None]
    header = [] if table["header"] is None else [table["header"]]
    rows, columns = np.arange(table["rows"]), np.arange(len(sensors))
    return {
        "kind": "text",
        "form": table | {"header": header, "nodes": sensors, "workbook": None},
        "along": state["along"],
        "rows": rows,
        "columns": columns[None],
        "slots": rows,
        "order": columns if state["order"] is None else state["order"],
        "times": table["times"],
    }
