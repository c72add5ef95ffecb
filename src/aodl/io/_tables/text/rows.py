"""The rows of a CSV, found without taking its cells apart, so that pandas can do that."""

import csv
import io
import weakref
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import IO, Any, Self

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array, PathLike
from aodl.io._tables.text.dialect import as_line

_SCAN_BYTES = 1 << 18
_PARSE_BYTES = 1 << 22
_COLUMN_BYTES = 8000  # of a block, at least, to hide pandas' fixed cost for each column


class Text:
    """Normalised text, with where each row starts and how many cells it has.

    A row is a line, or several if a quoted cell holds a line break.
    """

    def __init__(self, data: bytes, delimiter: str, unit: str = "line") -> None:
        self.data, self.delimiter, self._unit = data, delimiter, unit
        self._file: IO[bytes] | None = None
        cuts = [0]
        while cuts[-1] < len(data):
            cuts.append(data.find(b"\n", cuts[-1] + _SCAN_BYTES) + 1 or len(data))
        parts = [self._scan(start, stop) for start, stop in pairwise(cuts)]
        ends, self.widths, unpaired = map(np.concatenate, zip(*parts, strict=True))
        self.starts = np.concatenate([[0], ends])  # and the end of the last row
        self.joined = np.zeros(0, int)  # the lines that go on with a quoted cell
        if unpaired.any():
            self._join_quoted(np.flatnonzero(unpaired))

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[str]], delimiter: str, unit: str) -> Self:
        """Cells from another source. ``unit`` is what messages call one of these rows."""
        lines = (as_line(row, delimiter).replace("\r", "\n") + "\n" for row in rows)
        return cls("".join(lines).encode() or b"\n", delimiter, unit)

    def __len__(self) -> int:
        return len(self.widths)

    def leave_in(self, path: PathLike) -> None:
        """Give up ``data``, and read rows from now on from the file that has the same bytes."""
        self._file = open(path, "rb")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        del self.data

    def locate(self, row: int) -> str:
        if self._unit != "line":
            return f"{self._unit} {row + 1}"
        breaks = self._bytes(0, row).count(b"\n")
        return f"line {breaks + 1}"

    def row(self, at: int) -> list[str]:
        return next(self.rows([at]))

    def rows(self, which: Iterable[int]) -> Iterator[list[str]]:
        for at in which:
            yield self._cells([self._bytes(at, at + 1).decode()], at)

    def frames(
        self, which: Array, wanted: list[int], **options: Any
    ) -> Iterator[tuple[slice, Any]]:
        """The wanted columns of these rows as pandas reads them, a block at a time.

        In ``options``, a column's name is its position as text.
        """
        pandas = require("pandas", "pandas")
        width = max(self.widths[which].max(), max(wanted) + 1)
        top = self.delimiter.join(map(str, range(width))).encode() + b"\n"
        marks = np.arange(0, self.starts[-1], max(_PARSE_BYTES, _COLUMN_BYTES * width))
        cuts = np.searchsorted(which, np.searchsorted(self.starts, marks))
        for start, stop in pairwise(np.unique([*cuts, len(which)])):
            runs = np.split(which[start:stop], np.flatnonzero(np.diff(which[start:stop]) > 1) + 1)
            block = b"".join([top, *(self._bytes(run[0], run[-1] + 1) for run in runs)])
            frame = pandas.read_csv(
                io.BytesIO(block),
                sep=self.delimiter,
                usecols=wanted if len(wanted) < width else None,
                # pandas reads a padded number either way, and faster without this.
                skipinitialspace=b'"' in block and b' "' in block,
                skip_blank_lines=False,
                keep_default_na=False,
                low_memory=False,
                **options,
            )
            if len(frame) != stop - start:
                raise ValueError(f"a quote below {self.locate(which[start])} is out of place")
            frame.columns = np.sort(wanted)
            del block
            yield slice(start, stop), frame
            del frame

    def columns(self, which: Array, wanted: list[int]) -> Array:
        """The text of these columns in these rows."""
        cells = np.empty((len(which), len(wanted)), object)
        for where, frame in self.frames(which, wanted, dtype=object) if wanted else ():
            cells[where] = frame[wanted].to_numpy(na_value="")
        return cells

    def _bytes(self, first: int, stop: int) -> bytes:
        start, end = int(self.starts[first]), int(self.starts[stop])
        if self._file is None:
            return self.data[start:end]
        self._file.seek(start)
        data = self._file.read(end - start)
        if len(data) < end - start or data[-1:] not in b"\n":
            raise ValueError("the table's file changed while it was in use")
        return data

    def _cells(self, lines: Iterable[str], at: int) -> list[str]:
        try:
            return next(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            raise self._open_quote(at) from None

    def _open_quote(self, at: int) -> ValueError:
        return ValueError(f"{self.locate(at)} has a quote that is never closed")

    def _scan(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        """For each line: its end, its cells, and whether it has an odd number of quotes."""
        block = np.frombuffer(self.data, np.uint8, stop - start, start)
        ends = np.flatnonzero(block == ord("\n")) + 1
        is_mark = block == ord(self.delimiter)
        unpaired = np.zeros(len(ends), bool)
        if self.data.find(b'"', start, stop) >= 0:
            quotes = np.flatnonzero(block == ord('"'))
            lines = np.searchsorted(ends, quotes, "right")
            unpaired = np.bincount(lines, minlength=len(ends)) % 2 == 1
            is_quote = np.zeros(len(block), bool)
            is_quote[quotes[~unpaired[lines]]] = True
            is_mark &= ~np.logical_xor.accumulate(is_quote)
        marks = np.diff(_count_before(is_mark, ends), prepend=0)
        return start + ends, (marks + 1).astype(np.int32), unpaired

    def _join_quoted(self, unpaired: Array) -> None:
        """The csv module says whether an odd quote opens a cell, and where that cell ends."""
        begins_row = np.ones(len(self.starts), bool)
        for first in unpaired:
            if not begins_row[first]:
                continue
            left = iter(range(first, len(self)))
            cells = self._cells((self._bytes(at, at + 1).decode() for at in left), first)
            stop = next(left, len(self))
            # Two stray quotes would hide the whole rows between them.
            hides_rows = len(cells) > 1 and (self.widths[first + 1 : stop] == len(cells)).any()
            is_open = self._bytes(first, stop).count(b'"') % 2
            if stop > first + 1 and (is_open or (hides_rows and self.widths[first] >= len(cells))):
                raise self._open_quote(first)
            if stop == len(self) and cells[-1].endswith("\n") and is_open:
                raise self._open_quote(first)
            self.widths[first] = len(cells)
            begins_row[first + 1 : stop] = False
        self.joined = np.flatnonzero(~begins_row)
        self.starts, self.widths = self.starts[begins_row], self.widths[begins_row[:-1]]


def _count_before(flags: Array, places: Array) -> Array:
    """How many flags are set before each place, counted 64 at a time."""
    bits = np.packbits(flags, bitorder="little")
    words = np.concatenate([bits, np.zeros(8 - len(bits) % 8, np.uint8)]).view("<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    return totals[places >> 6] - np.bitwise_count(words[places >> 6] >> (places & 63).view("u8"))
