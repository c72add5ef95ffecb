"""A copy of a workbook, with other numbers in the XML of one sheet (ECMA-376, SpreadsheetML).

Every other part is copied as it is. Loading and saving with openpyxl would drop charts, pictures
and the results of formulas.
"""

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from html import escape
from io import BytesIO
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._formats import suffix
from aodl.io._tables.inference.dates import seconds_of
from aodl.io._tables.readings import AddedRows
from aodl.io._tables.text.dialect import CSV_SUFFIXES, label, write_csv
from aodl.io._tables.text.workbook import (
    FORMULA,
    MERGED,
    MOST_COLUMNS,
    MOST_ROWS,
    Worksheet,
    read_sheet,
)
from aodl.io._tables.text.writers.cells import CellWriter, Row, ValuePositions, saved_cells

_DATA = re.compile(r"<(\w+:|)sheetData\s*>(.*)</\1sheetData\s*>", re.DOTALL)
_ELEMENT = r"<(?:\w+:)?{0}\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?{0}\s*>)"
_ROW, _CELL = (re.compile(_ELEMENT.format(name), re.DOTALL) for name in ("row", "c"))
_ADDRESS = re.compile(r"""\s+r=["']([A-Z]*)(\d+)["']""")
_TYPE = re.compile(r"""\s+t=["'](\w+)["']""")
_PLAIN_NUMBER = re.compile(r"<(\w+:|)v>(?!-?\d{16,}<)[^<]*</\1v>")  # that a float can hold
_BY_ADDRESS = {  # the elements that name a sheet's cells by their addresses
    "conditionalFormatting": "conditional formats",
    "dataValidation": "validations",
    "hyperlink": "links",
    "autoFilter": "filters",
    "tablePart": "tables",
    "legacyDrawing": "comments",
    "drawing": "charts",
    "definedName": "named ranges",
}
_CHAIN = re.compile(rb"<[^<>]*calcChain\.xml[^<>]*/>")


@dataclass(frozen=True)
class WorksheetWriter(CellWriter):
    """A cell is its attributes, less the address, then ">" and its content; "" if there is none."""

    kind: ClassVar[str] = "worksheet"
    suffixes: ClassVar[tuple[str, ...]] = (".xlsx", ".xlsm", *CSV_SUFFIXES)

    sheet: Worksheet

    @classmethod
    def of(cls, positions: ValuePositions, sheet: Worksheet) -> Self:
        return cls(positions, partial(_rows, sheet), sheet)

    def check(self, path: PathLike, adds_rows: bool) -> None:
        if suffix(path) in CSV_SUFFIXES:
            return
        parts = _parts(self.sheet.book)
        if suffix(path) == ".xlsx" and "xl/vbaProject.bin" in parts:
            warn(f"{path} will hold macros, so a spreadsheet opens it only if it ends in .xlsm")
        xml = b"".join(xml for name, xml in parts.items() if re.search("sheets/|workbook", name))
        elements = {name.decode() for name in set(re.findall(rb"<(?:\w+:)?(\w+)", xml))}
        if "f" in elements and adds_rows:
            warn("this sheet's formulas give way to their results, and others keep their addresses")
        elif "f" in elements and self.positions.found:
            warn("formulas are kept, and a spreadsheet may compute them anew, even over a fill")
        if adds_rows and (found := [_BY_ADDRESS[name] for name in _BY_ADDRESS if name in elements]):
            warn(f"the workbook's {', '.join(found)} will not follow the rows that move")

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: AddedRows | None
    ) -> None:
        parts, name = _parts(self.sheet.book), self.sheet.part
        xml = _with_rows(parts[name], self.edited(values, where, added))
        if added is not None:
            xml = re.sub(r"<(\w+:)?dimension\b[^>]*/>", "", xml, count=1)
            xml = MERGED.sub(partial(self._moved, added), xml)
        # Formulas would refer to cells that have moved, or compute over another quantity.
        if added is not None or where is None:
            xml = FORMULA.sub("", xml)
            parts = {k: _CHAIN.sub(b"", v) for k, v in parts.items() if "calcChain" not in k}
        book = _zipped(parts | {name: xml.encode()}, zipfile.ZIP_DEFLATED)
        if suffix(path) in CSV_SUFFIXES:
            with warnings.catch_warnings(action="ignore"):  # they were given for the input
                rows = read_sheet(book, self.sheet.title, path)[1]
            return write_csv(path, (map(label, row) for row in rows))
        with atomic_write(path) as draft:
            draft.write_bytes(book)

    def _moved(self, added: AddedRows, merged: re.Match[str]) -> str:
        """A merged range follows its cells, since it would hide those that took their place."""
        utils, positions = checks.require("openpyxl.utils", "excel"), self.positions
        times = positions.columns if positions.is_transposed else positions.rows
        after = 1 + times[np.maximum(added.before - 1, 0)]
        corners = np.reshape(utils.range_boundaries(merged[2]), (2, 2))
        moving = corners[:, 0 if positions.is_transposed else 1]
        moving += np.searchsorted(after, moving)
        return merged[1] + ":".join(f"{utils.get_column_letter(j)}{n}" for j, n in corners.tolist())

    def with_number(self, cell: str, number: float, column: int) -> str:
        attributes, _, content = cell.partition(">")
        value = "" if math.isnan(number) else f"<v>{repr(number).removesuffix('.0')}</v>"
        return _TYPE.sub("", attributes) + ">" + "".join(FORMULA.findall(content)) + value

    def with_label(self, cell: str, text: str) -> str:
        attributes, _, content = cell.partition(">")
        kind, style = "".join(_TYPE.findall(attributes)), _TYPE.sub("", attributes)
        if not text:
            return style + ">"
        if kind == "b":
            return f"{attributes}><v>{int(text == 'True')}</v>"
        if content and kind in ("", "n", "d"):
            with suppress(ValueError):
                return f"{style}><v>{self._serial(text)!r}</v>"
        return f'{style} t="inlineStr"><is><t>{escape(text)}</t></is>'

    def _serial(self, text: str) -> float:
        """The number that a sheet stores for a date, a clock or a number."""
        if "-" in text[1:] and ":" in text:
            to_excel = checks.require("openpyxl.utils.datetime", "excel").to_excel
            return to_excel(datetime.datetime.fromisoformat(text), self.sheet.epoch)
        if ":" in text:
            return seconds_of(text) / 86_400
        return int(text) if text.isdecimal() else float(text)

    def blanked(self, cells: list[str], values: Array, is_exact: Array, column: int) -> Array:
        """Formulas stay, as do numbers that are stored as text."""
        is_kept = np.zeros(len(cells), bool)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            attributes, _, content = cells[row].partition(">")
            if _TYPE.findall(attributes) in ([], ["n"]) and _PLAIN_NUMBER.fullmatch(content):
                cells[row] = self.with_number(cells[row], math.nan, column).removeprefix(">")
            else:
                is_kept[row] = True
        return is_kept

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        state, is_kept = self.blank_cells(values, is_exact)
        parts, name = _parts(self.sheet.book), self.sheet.part
        book = _zipped(parts | {name: _with_rows(parts[name], []).encode()}, zipfile.ZIP_STORED)
        sheet = {"book": np.frombuffer(book, np.uint8), "title": self.sheet.title, "part": name}
        return state | sheet, is_kept

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        sheet = Worksheet(state["book"].tobytes(), state["title"], state["part"])
        return cls(*saved_cells(state, shape), sheet)


def _parts(book: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(BytesIO(book)) as archive:
        checks.fits_unpacked("the workbook", sum(part.file_size for part in archive.infolist()))
        return {name: archive.read(name) for name in archive.namelist()}


def _zipped(parts: dict[str, bytes], method: int) -> bytes:
    with zipfile.ZipFile(book := BytesIO(), "w") as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return book.getvalue()


def _data(xml: bytes) -> re.Match[str]:
    if found := _DATA.search(xml.decode(errors="replace")):
        return found
    raise ValueError("the sheet's XML cannot be edited: save it again in a spreadsheet")


def _rows(sheet: Worksheet) -> Iterator[Row]:
    """Every row from the first, with no namespace prefix. An element may leave its address out."""
    column_of = checks.require("openpyxl.utils", "excel").column_index_from_string
    data, count = _data(_parts(sheet.book)[sheet.part]), 0
    xml = re.sub(rf"(</?){data[1]}", r"\1", data[2]) if data[1] else data[2]
    for row in _ROW.finditer(xml):
        cells: list[str] = []
        for attributes, content in _CELL.findall(row[2] or ""):
            if address := _ADDRESS.search(attributes):
                cells += [""] * (column_of(address[1]) - 1 - len(cells))
            cells.append(f"{_ADDRESS.sub('', attributes).rstrip()}>{content}")
        number = int(address[2]) if (address := _ADDRESS.search(row[1])) else count + 1
        yield from (Row("", []) for _ in range(count + 1, min(number, MOST_ROWS + 1)))
        yield Row(re.sub(r'\s+spans="[^"]*"', "", _ADDRESS.sub("", row[1])), cells)
        count = number


def _with_rows(xml: bytes, rows: Iterable[Row]) -> str:
    letters = checks.require("openpyxl.utils", "excel").get_column_letter
    data, elements = _data(xml), []
    for n, (attributes, cells) in enumerate(rows, 1):
        if not (attributes or any(cells)):
            continue
        if n > MOST_ROWS or len(cells) > MOST_COLUMNS:
            raise ValueError("the table is too large for a sheet: write a .csv")
        held = (f'<c r="{letters(j)}{n}"{cell}</c>' for j, cell in enumerate(cells, 1) if cell)
        elements.append(f'<row r="{n}"{attributes}>{"".join(held)}</row>')
    body = "".join(elements)
    body = re.sub(r"(</?)(?=\w+[\s/>])", rf"\g<1>{data[1]}", body) if data[1] else body
    return data.string[: data.start(2)] + body + data.string[data.end(2) :]
