"""Sniffing a CSV's dialect (encoding, line ends and delimiter), and quoting cells (RFC 4180)."""

import codecs
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from aodl._base.advice import option
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl.io._formats import compressed_output
from aodl.io._tables.inference.numbers import is_number
from aodl.io._tables.options import TableOptions

CSV_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
# UTF-32's mark begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
# The comma is last, since it may be a decimal mark.
_DELIMITERS = "\t;|,"
_BOM = "\ufeff"
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_QUOTED = '"(?:[^"]|"")*+"'
_NEEDS_QUOTES = re.compile('["\r\n]')
_PREVIEW_LINES = 100  # lines, from each end of the file


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8"
    has_bom: bool = False
    delimiter: str = ","
    newline: str = "\n"

    def encoder(self) -> Callable[[str], bytes]:
        return codecs.getincrementalencoder(self.encoding)().encode

    def split(self, line: str) -> list[str]:
        """A row's cells, with their quotes and padding. A run of spaces is the next cell's."""
        if self.delimiter == " ":
            return re.findall(rf"(?=.)[ \t]*(?:{_QUOTED})?[^ \t]*", line, re.DOTALL)
        if '"' not in line:
            return line.split(self.delimiter)
        mark = re.escape(self.delimiter)
        return re.findall(rf"{mark}((?: *{_QUOTED})?[^{mark}]*)", self.delimiter + line)


def normalise(data: bytes, options: TableOptions, path: PathLike) -> tuple[bytes, Dialect]:
    """The text in UTF-8, with each line ended by one line feed and no run of delimiting spaces."""
    encoding = options.encoding or "utf-8"
    if options.encoding or not data.isascii() or b"\0" in data:
        text, encoding = _decode(data, options.encoding, path)
        has_bom, data = text.startswith(_BOM), text.replace(_BOM, "").encode()
        if b"\0" in data:
            raise ValueError("it is not text, nor any other format that aodl reads")
    else:
        has_bom = False
    ending = re.search(rb"\r\n|\r|\n", data)
    newline = ending[0].decode() if ending else "\n"
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.endswith(b"\n"):
        data = data.rstrip(b"\x1a") + b"\n"
    delimiter = options.delimiter or _delimiter(data, options.skip_rows or 0)
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")
    return data, Dialect(encoding, has_bom, delimiter, newline)


def write_csv(path: PathLike, rows: Iterable[Iterable[str]]) -> None:
    """A plain CSV, of a table that came in another format."""
    with compressed_output(path) as file:
        for row in rows:
            file.write((as_line(map(escape_formula, row), ",") + "\n").encode())


def as_line(row: Iterable[str], delimiter: str) -> str:
    return delimiter.join([quoted(cell, delimiter) for cell in row])


def quoted(text: str, delimiter: str, always: bool = False) -> str:
    is_plain = not (always or delimiter in text or _NEEDS_QUOTES.search(text))
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def unquoted(cell: str) -> str:
    """The text of a cell as ``Dialect.split`` gives it."""
    text = cell.strip(" \t")
    return text[1:].removesuffix('"').replace('""', '"') if text.startswith('"') else text


def escape_formula(cell: str) -> str:
    """Against CSV injection: text that a spreadsheet would run gets an apostrophe before it."""
    is_formula = _FORMULA.match(cell) and cell.strip("- ") and not is_number(cell)
    return "'" + cell if is_formula else cell


def label(cell: str) -> str:
    """A cell's text, without padding or the apostrophe of ``escape_formula``."""
    text = cell.strip()
    return text[1:].strip() if text.startswith("'") and _FORMULA.match(text, 1) else text


def _decode(data: bytes, encoding: str | None, path: PathLike) -> tuple[str, str]:
    known = next((name for name in _MARKED if data.startswith(_BOM.encode(name))), encoding)
    if known is None:
        even, odd = (data[side:2000:2].count(0) / max(len(data[side:2000:2]), 1) for side in (0, 1))
        if abs(even - odd) > 0.6:
            known = "utf-16-be" if even > odd else "utf-16-le"
    try:
        name = codecs.lookup(known or "utf-8").name.removesuffix("-sig")
        return data.decode(name), name
    except LookupError:
        raise ValueError(f"{option('encoding', known)} is unknown; one example is cp1252") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known is not None:
            raise ValueError(f"line {line} is not valid {known}: {error.reason}") from None
    # Numbers are the same in every code page, and both of these write back the bytes they read.
    guess = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    if b"\0" not in data:
        warn(
            f"{path}: line {line} is not UTF-8, so the labels were read as {guess}; if they look "
            f"wrong, name the code page (cp1250, say) with {option('encoding=')}"
        )
    return data.decode(guess), guess


def _delimiter(data: bytes, skipped: int) -> str:
    """The first of the usual delimiters that most lines have; failing that, spaces."""
    if declared := re.match(rb'"?sep=([\t -~])"?\n', data):
        return declared[1].decode()
    lines = data[: 1 << 20].split(b"\n", skipped + _PREVIEW_LINES)[
        skipped : skipped + _PREVIEW_LINES
    ]
    if len(data) > 1 << 13:
        lines += data[-(1 << 19) :].rsplit(b"\n", 2 * _PREVIEW_LINES)[1:]
    bare = [re.sub(rb'"[^"]*"', b"x", line).strip(b" ") for line in lines if line.strip()]
    bare = [line for line in bare if not line.startswith(b"# ")]
    # Titles say little of the table, and most of them have no digit.
    bare = [line for line in bare if re.search(rb"\d", line)] or bare
    for delimiter in _DELIMITERS + " ":
        if sum(delimiter.encode() in line for line in bare) > len(bare) / 2:
            return delimiter
    return ","
