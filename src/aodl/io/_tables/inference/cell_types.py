"""Type inference: what a cell holds, and by a vote over some rows, what a column holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl.io._tables.inference.dates import is_clock, is_date
from aodl.io._tables.inference.numbers import is_gap, is_number
from aodl.io._tables.text.dialect import label

# In the order of preference, where a column has as many of one as of another.
TIME, NUMBER, WORD, GAP = range(4)
AS_TEXT = "\x1f"  # before digits that a file stores as text; stripping takes it for a space
_PREVIEW_CELLS = 4000


def kinds_of(row: list[str], gaps: frozenset[str], width: int | None = None) -> Array:
    """The kind of each cell, with gaps up to ``width``. ``gaps`` are the user's words for one."""
    kinds = np.full(width or len(row), GAP)
    kinds[: len(row)] = [_kind(cell, gaps) for cell in row[:width]]
    return kinds


def _kind(cell: str, gaps: frozenset[str]) -> int:
    if cell.removeprefix("-").replace(".", "", 1).isdecimal() or is_number(text := label(cell)):
        return WORD if cell.startswith(AS_TEXT) else NUMBER
    if text in gaps or is_gap(text):
        return GAP
    return TIME if is_date(text) or is_clock(text) else WORD


def mostly(texts: list[str], test: Callable[[str], bool]) -> bool:
    return sum(map(test, texts)) > len(texts) / 2


def preview_rows(n_rows: int, width: int) -> Array:
    """The rows to look at, from first to last. An odd stride meets every hour of a day."""
    most = int(np.clip(_PREVIEW_CELLS // width, 9, 200))
    stride = n_rows // most + 1
    while stride > 1 and np.gcd(stride, 2 * 3 * 5 * 7) > 1:
        stride += 1
    return np.arange(0, n_rows, stride)


@dataclass(frozen=True)
class Preview:
    """Rows spread over a table, which decide what each column is for."""

    cells: Array  # of str
    kinds: Array  # the usual one of each column; GAP if it showed nothing else

    @classmethod
    def of(cls, rows: list[list[str]], width: int, gaps: frozenset[str]) -> Self:
        cells = np.full((len(rows), width), "", object)
        for into, row in zip(cells, rows, strict=True):
            into[: len(row)] = [label(cell) for cell in row[:width]]
        kinds = np.array([kinds_of(row, gaps, width) for row in rows])
        counts = [np.sum(kinds == kind, axis=0) for kind in (TIME, NUMBER, WORD)]
        return cls(cells, np.argmax([*counts, np.full(width, 0.5)], axis=0))

    @property
    def is_numeric(self) -> Array:
        return (self.kinds == NUMBER) | (self.kinds == GAP)

    def texts(self, column: int) -> list[str]:
        """Without the gaps."""
        return [text for text in self.cells[:, column] if not is_gap(text)]
