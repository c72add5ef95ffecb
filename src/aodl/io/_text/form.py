"""The text around a table's numbers, and writing other numbers into it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl.io._formats import suffix
from aodl.io._tables.cells import spread
from aodl.io._tables.columns import Roles
from aodl.io._tables.dates import split_zone
from aodl.io._tables.readings import Added
from aodl.io._tables.stamps import stamps_like
from aodl.io._text.dialect import Dialect, inert, label, write_rows
from aodl.io._text.sheet import Rows, Sheet
from aodl.io._text.workbook import write_sheet

CSV_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_SAVED = ("above", "header", "below", "is_turned", "decimal", "workbook")


@dataclass(frozen=True)
class TextForm:
    """A CSV or a worksheet. Its rows come from the ``sheet`` or, once saved, from ``labels``."""

    kind: ClassVar[str] = "text"

    above: Rows
    header: Rows
    below: Rows
    is_turned: bool  # the file has a row for each node
    decimal: str
    dialect: Dialect
    roles: Roles
    sheet: Sheet | None = None
    labels: list[Any] | None = None  # each column's cells, or None for a column of values
    workbook: dict[str, Any] | None = None  # what ``write_sheet`` needs, if it came from one

    @classmethod
    def of(cls, sheet: Sheet, roles: Roles, decimal: str, dialect: Dialect, workbook: Any) -> Self:
        parts = sheet.above, sheet.header, sheet.below, sheet.is_turned
        return cls(*parts, decimal, dialect, roles, sheet, workbook=workbook)

    @property
    def suffixes(self) -> tuple[str, ...]:
        return (".xlsx", *CSV_SUFFIXES) if self.workbook else (*CSV_SUFFIXES, ".xlsx")

    @property
    def width(self) -> int:
        return len(self.sheet.glance.kinds if self.sheet else self.labels or [])

    def zone(self, row: int) -> str:
        cells = self._row(row)
        return "".join(split_zone(label(cells[j]))[1] for j in self.roles.time.values())

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: Added | None
    ) -> None:
        table: Any = chain(self.header, self._body(values, where, added))
        if self.is_turned:
            table = map(list, zip(*table, strict=True))
        if suffix(path) == ".xlsx":
            rows = chain(self.above, table, self.below)
            return write_sheet(path, rows, self.decimal, self.workbook)
        rows = chain(map(_inert, self.above), self._inert(table), map(_inert, self.below))
        write_rows(path, rows, self.dialect)

    def _inert(self, table: Iterator[list[str]]) -> Iterator[list[str]]:
        """Cells of values hold only numbers and gaps, and are too many to look through."""
        labels = sorted(set(range(self.width)) - set(self.roles.nodes))
        for k, row in enumerate(table):
            if self.is_turned or k < len(self.header):
                row = _inert(row)
            else:
                for j in labels:
                    row[j] = inert(row[j])
            yield row

    def _row(self, at: int) -> list[str]:
        if self.sheet is None:
            return ["" if cells is None else cells[at] for cells in self.labels or []]
        row = self.sheet.text.row(self.sheet.rows[at])
        return row[: self.width] + [""] * (self.width - len(row))

    def _body(self, values: Array, where: Array | None, added: Added | None) -> Iterator[list[str]]:
        nodes, extra = np.array(self.roles.nodes), self._added(added) if added else {}
        for at, numbers in enumerate(values):
            yield from extra.get(at, [])
            cells = slice(None) if where is None else where[at]
            yield self._filled(self._row(at), nodes[cells], numbers[cells])
        yield from extra.get(len(values), [])

    def _filled(self, row: list[str], columns: Array, numbers: Array) -> list[str]:
        gap = "nan" if self.dialect.delimiter == " " else ""
        # Python's own floats print fastest, but would give a float32 digits that it lacks.
        texts = map(str, numbers if numbers.dtype == np.float32 else numbers.tolist())
        for j, text in zip(columns.tolist(), texts, strict=True):
            row[j] = gap if text == "nan" else text.removesuffix(".0").replace(".", self.decimal)
        return row

    def _added(self, added: Added) -> dict[int, Rows]:
        """New rows, by the row that they go before. A label that never changes is copied."""
        seen = spread(len(added.known), 1)
        examples = np.array([[label(cell) for cell in self._row(at)] for at in seen], object)
        gap = "nan" if self.dialect.delimiter == " " else ""
        constant = [column[0] if len(set(column)) == 1 else gap for column in examples.T]
        time = list(self.roles.time.values())
        stamps = stamps_like(examples[:, time], added.known[seen], added.times)
        rows: dict[int, Rows] = {}
        for k, at in enumerate(added.before.tolist()):
            row, beside = list(constant), self._row(max(at - 1, 0))
            for j, text in zip(time, stamps[k], strict=True):
                row[j] = text + split_zone(label(beside[j]))[1]
            if added.nodes is not None and self.roles.names is not None:
                row[self.roles.names] = added.nodes[k]
            self._filled(row, np.array(self.roles.nodes), added.values[k])
            rows.setdefault(at, []).append(row)
        return rows

    def state(self) -> dict[str, Any]:
        labels, nodes = self.labels, self.roles.nodes
        if self.sheet is not None:
            others = sorted(set(range(self.width)) - set(nodes))
            cells = dict(
                zip(others, self.sheet.text.columns(self.sheet.rows, others).T, strict=True)
            )
            labels = [_packed(cells[j].tolist()) if j in cells else None for j in range(self.width)]
        saved = {name: getattr(self, name) for name in _SAVED}
        return saved | {"labels": labels, "nodes": nodes, "dialect": vars(self.dialect)}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        """``shape`` is that of the values."""
        labels = list(map(_unpacked, state["labels"]))
        nodes = [j for j, cells in enumerate(labels) if cells is None]
        if sorted(state["nodes"]) != nodes or len(nodes) != shape[1]:
            raise ValueError("the table's columns do not agree")
        if any(cells is not None and len(cells) != shape[0] for cells in labels):
            raise ValueError("the table's rows do not agree")
        checks.choice("decimal", state["decimal"], (".", ","))
        saved = {name: state[name] for name in _SAVED}
        roles, dialect = Roles({}, list(state["nodes"]), []), Dialect(**state["dialect"])
        return cls(**saved, dialect=dialect, roles=roles, labels=labels)


def _inert(row: list[str]) -> list[str]:
    return list(map(inert, row))


def _packed(cells: list[str]) -> Any:
    """Short labels as a row for each place in them. That makes times compress to almost nothing."""
    texts = [cell.encode() for cell in cells]
    if max(map(len, texts)) > 8 + 2 * sum(map(len, texts)) / len(texts):
        return cells
    return np.array(texts).view(np.uint8).reshape(len(texts), -1).T


def _unpacked(cells: Any) -> Any:
    if not isinstance(cells, np.ndarray):
        return cells
    texts = np.ascontiguousarray(cells.T).view(f"S{len(cells)}")
    return [text.decode() for text in texts[:, 0]]
