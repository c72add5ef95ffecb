"""A copy of a delimited text file (CSV), with other numbers in the notation of its own."""

import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl.io._formats import compressed_output, read_bytes, suffix
from aodl.io._tables.inference.cell_types import preview_rows
from aodl.io._tables.inference.numbers import value_of
from aodl.io._tables.readings import AddedRows
from aodl.io._tables.text.dialect import (
    CSV_SUFFIXES,
    Dialect,
    escape_formula,
    label,
    quoted,
    unquoted,
)
from aodl.io._tables.text.workbook import write_new_sheet
from aodl.io._tables.text.writers.cells import (
    CellWriter,
    Row,
    ValuePositions,
    decode_column,
    saved_cells,
)

_LINE = re.compile(r"(\A|\r\n|\r|\n)([^\r\n]*)")
_SPEC = re.compile(r"|r|,?\.\d\d?[feEg]")
_SWAP_MARKS = str.maketrans(",.", ".,")


class Notation(NamedTuple):
    """How a column spells its numbers."""

    spec: str = ""  # as for ``format``; "r" is the shortest text, and "" is that without ".0"
    is_quoted: bool = False

    @classmethod
    def of(cls, cells: list[str], decimal: str) -> Self:
        """The one that gives most of these cells."""
        numbers = {cell.strip(): value_of(unquoted(cell), decimal) for cell in cells}
        numbers = {cell: x for cell, x in numbers.items() if math.isfinite(x)}
        if not numbers:
            return cls()
        decimals = [len(re.sub(r"\D.*", "", cell.partition(decimal)[2])) for cell in numbers]
        fixed, is_quoted = f".{min(sorted(decimals)[len(decimals) // 2], 99)}", '"' in min(numbers)
        specs = f"{fixed}f", "", "r", f",{fixed}f", f"{fixed}e", f"{fixed}E", ".17g"
        hits = {}
        for notation in (cls(spec, is_quoted) for spec in specs):
            hits[notation] = sum(notation.spell(x, decimal) == cell for cell, x in numbers.items())
            if hits[notation] == len(numbers):
                break
        return max(hits, key=hits.__getitem__)

    def spell(self, number: float, decimal: str) -> str:
        """With more digits than the column has, if the number needs them."""
        text = format(number, self.spec) if len(self.spec) > 1 else ""
        if not text or float(text.replace(",", "")) != number:
            text = repr(number) if self.spec == "r" else repr(number).removesuffix(".0")
        text = text.translate(_SWAP_MARKS) if decimal == "," else text
        return f'"{text}"' if self.is_quoted else text


@dataclass(frozen=True)
class CsvWriter(CellWriter):
    kind: ClassVar[str] = "delimited"

    dialect: Dialect
    decimal: str
    notations: dict[int, Notation] = field(default_factory=dict)  # by column, once they are needed
    workbook: dict[str, Any] | None = None  # the title and the texts of a sheet that 0.2 saved

    @property
    def suffixes(self) -> tuple[str, ...]:
        return (".xlsx", *CSV_SUFFIXES) if self.workbook else (*CSV_SUFFIXES, ".xlsx")

    def check(self, path: PathLike, adds_rows: bool) -> None:
        if suffix(path) == ".xlsx":
            checks.require("openpyxl", "excel")

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: AddedRows | None
    ) -> None:
        self._learn_notations()
        rows, dialect = self.edited(values, where, added), self.dialect
        if suffix(path) == ".xlsx":
            texts = ([label(unquoted(cell)) for cell in row.cells] for row in rows)
            return write_new_sheet(path, texts, self.decimal, self.workbook)
        between, encode = dialect.delimiter.strip(" "), dialect.encoder()
        with compressed_output(path) as file:
            file.write(encode("\ufeff" * dialect.has_bom))
            for at, (start, cells) in enumerate(rows):
                file.write(encode((start or dialect.newline * (at > 0)) + between.join(cells)))

    def with_number(self, cell: str, number: float, column: int) -> str:
        if math.isnan(number):
            return self.with_label(cell, "")
        text = self.notations[column].spell(number, self.decimal)
        needs_quotes = self.dialect.delimiter in text and text[0] != '"'
        return _padded(cell, f'"{text}"' if needs_quotes else text)

    def with_label(self, cell: str, text: str) -> str:
        text = escape_formula(text) or "nan" * (
            self.dialect.delimiter == " " and bool(cell.strip())
        )
        return _padded(cell, quoted(text, self.dialect.delimiter, cell.strip().startswith('"')))

    def blanked(self, cells: list[str], values: Array, is_exact: Array, column: int) -> Array:
        """A number gives way to the column's first gap, so that little is left of the column."""
        is_gap, is_kept = np.isnan(values), np.zeros(len(cells), bool)
        gap = cells[is_gap.argmax()].strip(" \t") if is_gap.any() else ""
        numbers, exact = values.tolist(), is_exact.tolist()
        for row in np.flatnonzero(~is_gap).tolist():
            cell = cells[row]
            # Padding needs some text to tell its two sides apart.
            blank = _padded(cell, gap or "0" * (cell != cell.strip(" \t")))
            if exact[row] and self.with_number(blank, numbers[row], column) != cell:
                is_kept[row] = True
            else:
                cells[row] = blank
        return is_kept

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        self._learn_notations()
        state, is_kept = self.blank_cells(values, is_exact)
        notations = [tuple(self.notations[j]) for j in self.positions.columns.tolist()]
        spelling = {"dialect": vars(self.dialect), "decimal": self.decimal, "notations": notations}
        return state | spelling, is_kept

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        dialect = Dialect(**state["dialect"])
        decimal = checks.choice("decimal", state["decimal"], (".", ","))
        if "labels" in state:
            positions, read_rows = _earlier_cells(state, shape, dialect)
            return cls(positions, read_rows, dialect, decimal, workbook=state["workbook"])
        positions, read_rows = saved_cells(state, shape)
        notations = [Notation(*notation) for notation in state["notations"]]
        if not all(_SPEC.fullmatch(notation.spec) for notation in notations):
            raise ValueError("a column has an unknown notation")
        by_column = dict(zip(positions.columns.tolist(), notations, strict=True))
        return cls(positions, read_rows, dialect, decimal, by_column)

    def _learn_notations(self) -> None:
        if not self.notations:
            seen = set(self.positions.rows[preview_rows(len(self.positions.rows), 1)].tolist())
            rows = [row.cells for at, row in enumerate(self.read_rows()) if at in seen]
            for j in self.positions.columns.tolist():
                self.notations[j] = Notation.of([r[j] for r in rows if j < len(r)], self.decimal)


def _padded(cell: str, text: str) -> str:
    """Text in a cell's place. Several spaces before it align it on the right, and one parts it."""
    if (bare := cell.strip(" \t")) == cell:
        return text
    pad = len(cell) - len(cell.lstrip(" \t"))
    before = cell[: min(pad, 1)] + " " * (pad > 1) * (pad - 1 + len(bare) - len(text))
    return before + text + cell[pad + len(bare) :]


def rows_of(
    path: PathLike, checksum: int, joined: Any, positions: ValuePositions, dialect: Dialect
) -> Iterator[Row]:
    """The file's rows, read again. ``joined`` lines go on with a quoted cell of the line before.

    Only a label that a spreadsheet would run as a formula is changed.
    """
    data = read_bytes(path)
    if zlib.crc32(data) != checksum:
        raise ValueError(f"{path} changed while it was in use")
    lines = _LINE.findall(data.decode(dialect.encoding).removeprefix("\ufeff"))
    del data
    for at in joined[::-1]:
        lines[at - 1], lines[at] = (lines[at - 1][0], lines[at - 1][1] + "".join(lines[at])), None
    body, values, changed = set(positions.rows.tolist()), set(positions.columns.tolist()), ""
    end = max(values) + 1
    labels = sorted(set(range(end)) - values)
    for at, (start, line) in enumerate(filter(None, lines)):
        cells = dialect.split(line)
        for j in (*labels, *range(end, len(cells))) if at in body else range(len(cells)):
            if j < len(cells) and escape_formula(text := unquoted(cells[j])) != text:
                cells[j], changed = re.sub(r'^[ \t]*"?', r"\g<0>'", cells[j]), changed or text
        yield Row(start, cells)
    if changed:
        warn(f"{path}: text such as {changed[:40]!r} gets an apostrophe, so that it is no formula")


def _earlier_cells(
    state: dict[str, Any], shape: tuple[int, int], dialect: Dialect
) -> tuple[ValuePositions, Any]:
    """0.1 and 0.2 saved the plain text of the titles, the header, the labels and the notes."""
    columns = [decode_column("" if cells is None else cells, shape[0]) for cells in state["labels"]]
    sensors = np.array(state["nodes"])
    if len(sensors) != shape[1] or any(state["labels"][j] is not None for j in sensors):
        raise ValueError("the table's columns do not agree")
    table = [*state["header"], *zip(*columns, strict=True)]
    top, times = len(state["above"]), len(state["header"]) + np.arange(shape[0])
    if len(table) != times[-1] + 1:
        raise ValueError("the table's rows do not agree")
    positions = ValuePositions(top + times, sensors, False)
    if state["is_turned"]:
        table, positions = (
            list(zip(*table, strict=True)),
            ValuePositions(top + sensors, times, True),
        )

    def read_rows() -> Iterator[Row]:
        gap, pad = ("nan", " ") if dialect.delimiter == " " else ("", "")
        for row in (*state["above"], *table, *state["below"], []):
            cells = [quoted(escape_formula(cell), dialect.delimiter) or gap for cell in row]
            yield Row("", [*cells[:1], *(pad + cell for cell in cells[1:])])

    return positions, read_rows
