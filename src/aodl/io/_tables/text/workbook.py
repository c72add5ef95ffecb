"""A sheet of an xlsx workbook as rows of text, read by openpyxl, and a new sheet of such rows."""

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from operator import itemgetter
from typing import Any

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._tables.inference.cell_types import AS_TEXT
from aodl.io._tables.inference.dates import EPOCH
from aodl.io._tables.inference.numbers import is_number, value_of

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
FORMULA = re.compile(r"<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)")
MERGED = re.compile(r"""(<(?:\w+:)?mergeCell\s+ref=["'])([A-Z]+\d+:[A-Z]+\d+)""")
_NO_RESULT = re.compile(rf'<c (?![^>]*t="str")[^>]*>{FORMULA.pattern}(<v ?/>|<v></v>|</c>)')
_STAMP = re.compile(r"(19|[2-9]\d)\d\d-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?")
_CLOCK = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")
_BYTES_PER_BYTE, _BYTES_PER_CELL = 10, 32  # in memory, for a workbook's XML and for an empty cell
_FAR = 10_000  # empty rows, after which a lone cell is no part of the table
_TIMES = datetime.datetime, datetime.time, datetime.timedelta
_DRIFT = 5000  # microseconds by which times that were summed down a column may miss the second


@dataclass(frozen=True)
class Worksheet:
    book: bytes
    title: str
    part: str  # the name of its XML among the workbook's parts
    epoch: datetime.datetime = EPOCH  # from which its days are counted


def read_sheet(book: bytes, name: str | None, source: object) -> tuple[Worksheet, list[list[str]]]:
    """The named sheet, or else the first that is more than notes, with the text of its cells."""
    excel = checks.require("openpyxl.reader.excel", "excel")
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(BytesIO(book)).infolist())
        checks.fits_unpacked(f"reading {source}", _BYTES_PER_BYTE * size)
        reader = excel.ExcelReader(BytesIO(book), read_only=True, data_only=True, keep_links=False)
        with warnings.catch_warnings(action="ignore"):  # of what openpyxl drops, and a copy keeps
            reader.read()
            sheets = {s.title: s for s in reader.wb.worksheets}
            tables = [] if name else [title for title, s in sheets.items() if _has_table(s)]
            title = name or next(iter(tables or sheets))
            rows = _values(sheets[title], source) if title in sheets else None
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    except MemoryError:
        raise
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ValueError(f"it cannot be read as .xlsx ({error}): save the sheet as CSV") from error
    if rows is None:
        raise ValueError(f"it has no {option('sheet', name)}, but {', '.join(map(repr, sheets))}")
    if len(tables) > 1:
        other = option("sheet", tables[1])
        warn(f"{source}: only the sheet {title!r} is read; choose another as in {other}")
    xml = reader.archive.read(parts[title]).decode(errors="replace")
    _warn_of_formulas(xml, reader.archive.read(reader.parser.workbook_part_name), source)
    _repeat_merged_labels(rows, xml)
    return Worksheet(book, title, parts[title], reader.wb.epoch), _texts(rows, source)


def write_new_sheet(
    path: PathLike, rows: Iterable[list[str]], decimal: str, source: dict[str, Any] | None
) -> None:
    """Of a CSV's rows. Numbers and ISO times get types; other text stays text, never a formula."""
    openpyxl = checks.require("openpyxl", "excel")
    source = source or {"title": "Sheet1", "texts": []}
    book, texts = openpyxl.Workbook(write_only=True), set(source["texts"])
    sheet = book.create_sheet(source["title"])

    def cell(text: str) -> Any:
        value = text if text in texts else _typed(text, decimal)
        if not isinstance(value, str | float):
            return value
        # A float goes as its own text, since openpyxl would round it to 16 digits.
        is_text, text = value is text, re.sub(r"[\0-\x08\v\f\x0e-\x1f]", "\ufffd", str(value))
        held = openpyxl.cell.WriteOnlyCell(sheet, text if is_text else text.removesuffix(".0"))
        held.data_type = "s" if is_text else "n"
        if is_text and text.startswith(("=", "+", "-", "@")):
            held.quotePrefix = True
        return held

    with atomic_write(path) as draft:
        try:
            for count, row in enumerate(rows, 1):
                if any(row) and (count > MOST_ROWS or len(row) > MOST_COLUMNS):
                    raise ValueError(f"the table is too large for a sheet of {path}: write a .csv")
                if count <= MOST_ROWS:
                    sheet.append(list(map(cell, row)))
        finally:
            sheet.close()  # left open, it would fail again, aloud, when it is collected
        book.save(whole := BytesIO())
        draft.write_bytes(whole.getvalue())


def _has_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = filter(None, islice(sheet.iter_rows(values_only=True), MOST_ROWS))
    numeric = (row for row in rows if any(type(cell) in (int, float) for cell in row))
    return len(list(islice(numeric, 3))) == 3


def _values(sheet: Any, source: object) -> list[list[Any]]:
    """Each row up to its last value, whatever size the sheet claims. Far strays are left out."""
    sheet.reset_dimensions()
    rows: dict[int, list[Any]] = {}
    size = end = 0
    for at, row in filter(itemgetter(1), enumerate(islice(sheet.iter_rows(), MOST_ROWS))):
        size += _BYTES_PER_CELL * len(row)
        checks.fits_unpacked(f"the cells of {source}", size)
        values = [_clock(c) if type(c.value) is datetime.datetime else c.value for c in row]
        while values and values[-1] in (None, ""):
            values.pop()
        if values and (at < end + _FAR or not end or len(values) - values.count(None) > 1):
            end = at + 1
        rows[at] = values
    return [rows.get(at, []) for at in range(end)]


def _repeat_merged_labels(rows: list[list[Any]], xml: str) -> None:
    """A date or a name that is merged down several rows of data is the label of each."""
    boundaries = checks.require("openpyxl.utils", "excel").range_boundaries
    for _, cells in MERGED.findall(xml):
        column, top, last_column, bottom = boundaries(cells)
        first, *rest = rows[top - 1 : bottom] or [[]]
        if column == last_column <= len(first) and type(first[column - 1]) not in (int, float):
            # A header's names are merged downward too, but have no time or number beside them.
            is_data = any(type(c) in (int, float, *_TIMES) for c in first[column:])
            for row in (row for row in rest if is_data and len(row) > column):
                row[column - 1] = first[column - 1]


def _clock(cell: Any) -> Any:
    """24:00 is stored as the number 1, which openpyxl takes for the epoch's first day."""
    if cell.value.year > 1904 or re.search("[dy]", cell.number_format.lower()):
        return cell.value
    to_excel = checks.require("openpyxl.utils.datetime", "excel").to_excel
    return datetime.timedelta(days=to_excel(cell.value, cell.parent.parent.epoch))


def _texts(rows: list[list[Any]], source: object) -> list[list[str]]:
    """The table's rows get one width. A lone cell beyond them, as a stray one is, widens none."""
    spans = [(at, len(row)) for at, row in enumerate(rows) if len(row) - row.count(None) > 1]
    spans = spans or [(at, len(row)) for at, row in enumerate(rows) if row] or [(0, 0)]
    width, end = max(size for _, size in spans), spans[-1][0]
    n_padded = end + sum(map(bool, rows[end:]))
    checks.fits_unpacked(f"the cells of {source}", _BYTES_PER_CELL * width * n_padded)
    numeric = {j for row in rows for j, cell in enumerate(row) if type(cell) in (int, float)}
    times = (c for row in rows for c in row if isinstance(c, _TIMES))
    fractions = (getattr(c, "microsecond", getattr(c, "microseconds", 0)) for c in times)
    is_whole = all(min(part, 10**6 - part) <= _DRIFT for part in fractions)
    texts = []
    for at, row in enumerate(rows):
        cells = [_text(cell, is_whole) for cell in row]
        # Digits that are stored as text are text, unless they stand among numbers, or all do.
        is_data = not all(cell is None or isinstance(cell, str) for cell in row)
        for j, cell in enumerate(row if numeric else ()):
            if isinstance(cell, str) and not (is_data and j in numeric) and is_number(cell):
                cells[j] = AS_TEXT + cell
        texts.append(cells + [""] * (width - len(row) if row or at < end else 0))
    return texts


def _text(cell: Any, is_whole: bool) -> str:
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 0 if is_whole else 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(cell, datetime.datetime) and is_whole and cell.microsecond:
        cell = (cell + datetime.timedelta(microseconds=_DRIFT)).replace(microsecond=0)
    return "" if cell is None else str(cell)


def _warn_of_formulas(xml: str, settings: bytes, source: object) -> None:
    if _NO_RESULT.search(xml):
        warn(f"{source}: formulas with no result are gaps; open and save it in a spreadsheet")
    elif re.search(b'fullCalcOnLoad="(1|true)"', settings) and FORMULA.search(xml):
        warn(
            f"{source}: its formulas have yet to be calculated, so their results may be wrong; "
            "open and save it in a spreadsheet"
        )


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
