"""A sheet of an xlsx workbook as rows of text, and back."""

import datetime
import math
import re
import zipfile
from collections.abc import Iterable
from itertools import islice
from typing import Any

from aodl._base.checks import require
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._tables.numbers import value_of

_MOST = 1_048_576, 16_384  # rows and columns
_STAMP = re.compile(r"(19|[2-9]\d)\d\d-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?")
_CLOCK = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")
_NO_RESULT = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>|</c>)')


def read_sheet(path: PathLike, name: str | None) -> tuple[list[list[str]], dict[str, Any]]:
    """The sheet's cells, and what ``write_sheet`` needs to give each its type again."""
    pandas, _ = require("pandas", "excel"), require("openpyxl", "excel")
    try:
        with open(path, "rb") as file, pandas.ExcelFile(file, engine="openpyxl") as book:
            names = [str(title) for title in book.sheet_names]
            sheets = (
                (title, pandas.read_excel(book, title, header=None, dtype=object, na_filter=False))
                for title in names
                if name in (None, title)
            )
            title, cells = _first_with_numbers(sheets)
    except MemoryError:
        raise
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ValueError(f"it cannot be read as .xlsx ({error}): save the sheet as CSV") from error
    if title is None:
        raise ValueError(f"it has no sheet={name!r}, but {', '.join(map(repr, names))}")
    if name is None and len(names) > 1:
        other = next(other for other in names if other != title)
        warn(f"{path}: only the sheet {title!r} is read; choose another as in sheet={other!r}")
    _warn_of_formulas(path)
    texts = {cell for cell in cells.flat if isinstance(cell, str)}
    disguised = sorted(text for text in texts if _typed(text, ".") != text and text)
    return [list(map(_text, row)) for row in cells], {"title": title, "texts": disguised}


def write_sheet(
    path: PathLike, rows: Iterable[list[str]], decimal: str, source: dict[str, Any] | None
) -> None:
    """Numbers and ISO times get their types. All other text stays text, and is never a formula."""
    openpyxl, source = require("openpyxl", "excel"), source or {"title": "Sheet1", "texts": []}
    book, texts = openpyxl.Workbook(write_only=True), set(source["texts"])
    sheet = book.create_sheet(source["title"])

    def cell(text: str) -> Any:
        value = text if text in texts else _typed(text, decimal)
        if not isinstance(value, str):
            return value
        held = openpyxl.cell.WriteOnlyCell(sheet, re.sub(r"[\0-\x08\v\f\x0e-\x1f]", "\ufffd", text))
        held.data_type, held.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
        return held

    for count, row in enumerate(rows, 1):
        if count > _MOST[0] or len(row) > _MOST[1]:
            sheet.close()
            raise ValueError(f"the table is too large for a sheet of {path}: write a .csv")
        sheet.append(list(map(cell, row)))
    with atomic_write(path) as draft:
        book.save(draft)


def _first_with_numbers(sheets: Iterable[tuple[str, Any]]) -> tuple[Any, Any]:
    """The title and cells of the first sheet that is more than notes, or else of the first."""
    first: tuple[Any, Any] = None, None
    for title, frame in sheets:
        cells = frame.to_numpy()
        numeric = (row for row in cells if any(type(cell) in (int, float) for cell in row))
        if len(list(islice(numeric, 3))) == 3:
            return title, cells
        first = first if first[0] else (title, cells)
    return first


def _warn_of_formulas(path: PathLike) -> None:
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if any(_NO_RESULT.search(archive.read(name)) for name in sheets):
            warn(f"{path}: formulas with no result are gaps; open and save it in a spreadsheet")


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        # A sheet keeps times as fractions of a day, which may miss the second.
        whole = (cell + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
        cell = whole if abs(whole - cell) <= datetime.timedelta(milliseconds=5) else cell
    return "" if isinstance(cell, float) and math.isnan(cell) else str(cell)


def _typed(text: str, decimal: str) -> Any:
    if not text:
        return None
    # A name such as 007, or one too long for a float, is no number.
    if math.isfinite(number := value_of(text, decimal)) and not re.match(r"0\d|\d{16}|\+", text):
        return number
    try:
        if _STAMP.fullmatch(text):
            return datetime.datetime.fromisoformat(text)
        return datetime.time.fromisoformat(text) if _CLOCK.fullmatch(text) else text
    except ValueError:
        return text
