"""The rows of cells in a CSV file, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from aodl._base import checks
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._numbers import is_number

# UTF-32's mark begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
# The comma is last, since it may be a decimal mark.
_DELIMITERS = "\t;|,"
_BOM = "\ufeff"
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_MEMORY_PER_BYTE = 20  # each cell becomes a Python string


@dataclass(frozen=True)
class Dialect:
    encoding: str
    has_bom: bool
    delimiter: str
    newline: str


def read_rows(path: PathLike, encoding: str | None) -> tuple[dict[int, list[str]], Dialect]:
    """Rows by line number."""
    n_bytes = _MEMORY_PER_BYTE * Path(path).stat().st_size
    checks.fits_in_memory(f"reading {path}", n_bytes, "a .npy file is read in place")
    text, encoding = _decode(path, encoding)
    has_bom, text = text.startswith(_BOM), text.replace(_BOM, "").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is not text; a CSV, .npy, .npz or MAT file is needed")
    ending = re.search(r"\r\n|\r|\n", text)
    dialect = Dialect(encoding, has_bom, _delimiter(text), ending[0] if ending else "\n")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=dialect.delimiter)
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = row, reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a quote that is never closed ({error})") from None
    return rows, dialect


def write_rows(path: PathLike, rows: Iterable[Iterable[str]], dialect: Dialect) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    with (
        atomic_write(path) as draft,
        open(draft, "x", encoding=dialect.encoding, newline="") as file,
    ):
        file.write(_BOM * dialect.has_bom)
        for row in rows:
            # The writer quotes only the line breaks that are in its own terminator.
            line = io.StringIO()
            csv.writer(line, delimiter=dialect.delimiter).writerow(map(_inert, row))
            file.write(line.getvalue().removesuffix("\r\n") + dialect.newline)


def label(cell: str) -> str:
    """A cell's text, without padding or the apostrophe of ``write_rows``."""
    text = cell.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':  # a space before it hid the quote from csv
        text = text[1:-1]
    return text[1:].strip() if text.startswith("'") and _FORMULA.match(text, 1) else text


def _inert(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) and not is_number(cell) else cell


def _decode(path: PathLike, encoding: str | None) -> tuple[str, str]:
    data = Path(path).read_bytes()
    known = next((name for name in _MARKED if data.startswith(_BOM.encode(name))), encoding)
    if known is None:
        even, odd = (data[side:2000:2].count(0) / max(len(data[side:2000:2]), 1) for side in (0, 1))
        if abs(even - odd) > 0.6:
            known = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(known or "utf-8"), codecs.lookup(known or "utf-8").name.removesuffix(
            "-sig"
        )
    except LookupError:
        raise ValueError(f"encoding={known!r} is unknown; one example is 'cp1252'") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known is not None:
            raise ValueError(f"line {line} is not valid {known}: {error.reason}") from None
    # Numbers are the same in every code page, and both of these write back the bytes they read.
    guess = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    if b"\0" not in data:
        warn(
            f"{path}: line {line} is not UTF-8, so the labels were read as {guess}; if they look "
            "wrong, name the code page, as in encoding='cp1250'"
        )
    return data.decode(guess), guess


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]
    lines = list(islice(filter(str.strip, io.StringIO(text, newline="")), 200))
    for delimiter in _DELIMITERS:
        bare = (re.sub(r'"[^"]*"', "", line) for line in lines)
        if Counter(delimiter in line for line in bare)[True] > len(lines) / 2:
            return delimiter
    return ","
