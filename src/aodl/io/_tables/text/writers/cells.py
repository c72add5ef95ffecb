"""Replacing cells, and adding rows, in a copy of a CSV or a worksheet.

A cell is the very text that the file has for it, so one that is not replaced comes back as it was.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat, zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl.io._tables.inference.cell_types import preview_rows
from aodl.io._tables.inference.dates import split_zone
from aodl.io._tables.inference.roles import ColumnRoles
from aodl.io._tables.inference.timestamp_format import format_like, lag_of
from aodl.io._tables.readings import AddedRows, rows_before
from aodl.io._tables.text.area import TableArea
from aodl.io._tables.text.dialect import label

# The labels and numbers of absent times, by the row or column of the file that they follow.
_NewTimes = dict[int, list[list[Any]]]


class Row(NamedTuple):
    start: str  # what stands before its cells: a line break, or the attributes of its XML element
    cells: list[str]


@dataclass(frozen=True)
class ValuePositions:
    """The rows and the columns of the file that hold the table's values."""

    rows: Array
    columns: Array
    is_transposed: bool  # a row is a sensor, and a column a time
    found: tuple[TableArea, ColumnRoles] | None = None  # how they were found, until they are saved

    @classmethod
    def of(cls, area: TableArea, roles: ColumnRoles) -> Self:
        if area.transposed_from is None:
            return cls(area.rows, np.array(roles.sensors), False, (area, roles))
        return cls(area.transposed_from[roles.sensors], area.rows, True, (area, roles))


@dataclass(frozen=True)
class CellWriter(ABC):
    positions: ValuePositions
    read_rows: Callable[[], Iterable[Row]]

    @abstractmethod
    def with_number(self, cell: str, number: float, column: int) -> str:
        """The cell with another number, or with a gap for NaN."""

    @abstractmethod
    def with_label(self, cell: str, text: str) -> str:
        """A new cell like this one."""

    @abstractmethod
    def blanked(self, cells: list[str], values: Array, is_exact: Array, column: int) -> Array:
        """Take a column's numbers out of its cells, and say which of them had to stay."""

    def zone(self, row: int) -> str:
        assert self.positions.found
        cells, time = self._labels(row), self.positions.found[1].time
        return "".join(split_zone(cells[j])[1] for j in time.values())

    def edited(self, values: Array, where: Array | None, added: AddedRows | None) -> Iterator[Row]:
        """The file's rows, with the arguments of ``TableWriter.write``."""
        rows = self._replaced(values, np.ones(values.shape, bool) if where is None else where)
        if added is None:
            return rows
        insert = self._with_columns if self.positions.is_transposed else self._with_rows
        return insert(rows, self._new_times(added))

    def _replaced(self, values: Array, where: Array) -> Iterator[Row]:
        if self.positions.is_transposed:
            values, where = values.T, where.T
        columns, width = self.positions.columns, self.positions.columns.max() + 1
        position = {at: k for k, at in enumerate(self.positions.rows.tolist())}
        for at, (start, cells) in enumerate(self.read_rows()):
            if (k := position.get(at)) is not None:
                cells += [""] * (width - len(cells))
                numbers = _as_printed(values[k, where[k]])
                for j, number in zip(columns[where[k]].tolist(), numbers, strict=True):
                    cells[j] = self.with_number(cells[j], number, j)
            yield Row(start, cells)

    def _with_rows(self, rows: Iterator[Row], new: _NewTimes) -> Iterator[Row]:
        for at, row in enumerate(rows):
            yield row
            for time in new.get(at, ()):
                pairs = enumerate(zip_longest(row.cells, time, fillvalue=""))
                yield Row(row.start, [self._new(like, item, j) for j, (like, item) in pairs])

    def _with_columns(self, rows: Iterator[Row], new: _NewTimes) -> Iterator[Row]:
        transposed_from: Any = self.positions.found and self.positions.found[0].transposed_from
        item_of = {at: k for k, at in enumerate(transposed_from)}
        for at, (start, cells) in enumerate(rows):
            for j in sorted(new, reverse=True) if at in item_of else ():
                cells += [""] * (j + 1 - len(cells))
                cells[j + 1 : j + 1] = [self._new(cells[j], t[item_of[at]], j) for t in new[j]]
            yield Row(start, cells)

    def _new(self, like: str, item: float | str, column: int) -> str:
        if isinstance(item, str):
            return self.with_label(like, item)
        return self.with_number(like, item, column)

    def _labels(self, row: int) -> list[str]:
        assert self.positions.found
        area = self.positions.found[0]
        cells, width = area.text.row(area.rows[row]), len(area.preview.kinds)
        return [*map(label, cells), *repeat("", width)][:width]

    def _new_times(self, added: AddedRows) -> _NewTimes:
        """A constant label is copied, and an offset from UTC is that of the time before."""
        assert self.positions.found
        (area, roles), seen = self.positions.found, preview_rows(len(added.known), 1)
        examples = np.array([self._labels(row) for row in seen], object)
        constant = [cells[0] if len(set(cells)) == 1 else "" for cells in examples.T]
        time = list(roles.time.values())
        stamps = format_like(examples[:, time], added.known[seen], added.times)
        texts = dict(zip(time, zip(*stamps, strict=True), strict=True))
        for j in set(range(len(constant))) - {*time, *roles.sensors}:
            if (lag := lag_of(examples[:, j].tolist(), added.known[seen])) is not None:
                stamps = format_like(examples[:, [j]], added.known[seen] + lag, added.times + lag)
                texts[j] = next(zip(*stamps, strict=True))
        new: _NewTimes = {}
        earlier = rows_before(added.known, added.times)
        for k, row in enumerate(np.maximum(added.before - 1, 0)):
            items, beside = np.array(constant, object), self._labels(earlier[k])
            for j, column in texts.items():
                items[j] = column[k] + split_zone(beside[j])[1]
            for j, number in zip(roles.sensors, _as_printed(added.values[k]), strict=True):
                is_code = re.fullmatch(r"0\d+", constant[j])  # such as a site's, with its zeros
                if not (is_code and float(constant[j]) == number):
                    items[j] = number
            if added.sensors is not None:
                items[roles.names] = added.sensors[k]
            new.setdefault(int(area.rows[row]), []).append(items.tolist())
        return new

    def blank_cells(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        """As ``TableWriter.template``. The body is saved by column, which compresses well."""
        positions, is_body = self.positions, set(self.positions.rows.tolist())
        if positions.is_transposed:
            values, is_exact = values.T, is_exact.T
        body, others, width = [], [], positions.columns.max() + 1
        for at, (start, cells) in enumerate(self.read_rows()):
            if at in is_body:
                body.append([start, *cells, *repeat("", width - len(cells))])
            else:
                others.append("\0".join([start, *cells]))
        sizes, order = np.array(list(map(len, body))), np.argsort(positions.rows)
        columns = list(map(list, zip_longest(*body, fillvalue="")))
        values, is_exact, is_kept = values[order], is_exact[order], np.zeros_like(is_exact)
        for k, j in enumerate(positions.columns.tolist()):
            is_kept[order, k] = self.blanked(columns[1 + j], values[:, k], is_exact[:, k], j)
        state: dict[str, Any] = {"rows": positions.rows, "columns": positions.columns}
        state |= {
            "is_turned": positions.is_transposed,
            "sizes": sizes,
            "body": list(map(_encode_column, columns)),
            "others": others,
        }
        return state, is_kept.T if positions.is_transposed else is_kept


def saved_cells(state: dict[str, Any], shape: tuple[int, int]) -> tuple[ValuePositions, Any]:
    """The first two fields of a ``CellWriter``, from what ``blank_cells`` gave for these values."""
    positions, sizes = (
        ValuePositions(state["rows"], state["columns"], state["is_turned"]),
        state["sizes"],
    )
    body, is_body = (
        [decode_column(cells, len(sizes)) for cells in state["body"]],
        set(positions.rows),
    )
    found, n_rows = (len(is_body), len(positions.columns)), len(sizes) + len(state["others"])
    if found != (shape[::-1] if positions.is_transposed else shape) or len(sizes) != found[0]:
        raise ValueError("the table's rows or columns do not agree")
    if max(is_body) >= n_rows or positions.columns.max() >= len(body):
        raise ValueError("the table's values are not among its cells")

    def read_rows() -> Iterator[Row]:
        rows, others = zip(sizes, zip(*body, strict=True), strict=True), iter(state["others"])
        for at in range(n_rows):
            size, cells = next(rows) if at in is_body else (None, next(others).split("\0"))
            yield Row(cells[0], list(cells[1:size]))

    return positions, read_rows


def _as_printed(numbers: Array) -> list[float]:
    """A float32 would get digits that it lacks, if it were simply widened."""
    return (numbers.astype(str).astype(float) if numbers.dtype == np.float32 else numbers).tolist()


def _encode_column(cells: list[str]) -> Any:
    """One cell if all are alike. Short ones are byte-shuffled, which leaves little of times."""
    if len(set(cells)) == 1:
        return cells[0]
    texts = [cell.encode() for cell in cells]
    if max(map(len, texts)) > 8 + 2 * sum(map(len, texts)) / len(texts):
        return "\0".join(cells)
    return np.array(texts).view(np.uint8).reshape(len(texts), -1).T


def decode_column(cells: Any, count: int) -> Any:
    if isinstance(cells, np.ndarray):
        texts = np.ascontiguousarray(cells.T).view(f"S{len(cells)}")
        return [text.decode() for text in texts[:, 0]]
    if isinstance(cells, str) and "\0" not in cells:
        return np.broadcast_to(np.array(cells, object), count)
    return cells.split("\0") if isinstance(cells, str) else cells
