"""Finding the table among a file's rows: below its titles, above its notes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl.io._dates import is_clock, is_date
from aodl.io._numbers import is_text


@dataclass(frozen=True)
class Sheet:
    above: list[list[str]]
    cells: Array  # of str, with the header if there is one
    lines: Array  # of each row of cells
    below: list[list[str]]


def find_table(rows: dict[int, list[str]]) -> Sheet:
    """Empty rows inside the table are kept if they have its width, since they may be gaps."""
    filled = {line: row for line, row in rows.items() if any(map(str.strip, row))}
    if not filled:
        raise ValueError("it is empty")
    widths = Counter(len(row) for row in filled.values() if not _is_words(row))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    lines = [line for line, row in filled.items() if not _is_note(row, width)]
    if not widths or not lines:
        raise ValueError("it has no row of numbers, with commas, semicolons or tabs between them")
    first, last = lines[0], lines[-1]
    titles = [line for line in filled if line < first]
    # What stands right above the numbers, with about as many cells, is their header.
    if titles and not _is_words(rows[first]):
        nearest = rows[titles[-1]]
        if not _is_comment(nearest) and sum(map(bool, nearest)) > width // 2:
            first = titles[-1]

    table = {}
    for line, row in rows.items():
        is_empty = line not in filled
        if not first <= line <= last or (is_empty and max(len(row), 1) != width):
            continue
        if line > first and (_is_comment(row) or (row == rows[first] and _is_words(row))):
            continue
        # A delimiter at the end of some rows only.
        is_short = len(row) < width and not (is_empty or _ends_empty(filled, len(row), width))
        if is_short or any(map(str.strip, row[width:])):
            raise ValueError(f"line {line} has {len(row)} cells, but most lines have {width}")
        table[line] = (row + [""] * width)[:width]
    cells = np.array(list(table.values()), object)
    while not any(map(str.strip, cells[:, -1])):
        cells = cells[:, :-1]
    while not any(map(str.strip, cells[:, 0])):
        cells = cells[:, 1:]
    above = [row for line, row in rows.items() if line < first]
    below = [row for line, row in rows.items() if last < line <= max(filled)]
    return Sheet(above, cells, np.array(list(table)), below)


def _ends_empty(rows: dict[int, list[str]], start: int, width: int) -> bool:
    return not any(cell.strip() for row in rows.values() for cell in row[start:width])


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("# ")


def _is_word(cell: str) -> bool:
    return is_text(cell) and not is_date(cell.strip()) and not is_clock(cell.strip())


def _is_words(row: list[str]) -> bool:
    return all(_is_word(cell) for cell in row if cell.strip())


def _is_note(row: list[str], width: int) -> bool:
    """A title or a footnote: it starts with words, and does not fill the table's width."""
    if len(row) == width and (row[-1].strip() or not _is_word(row[0])):
        return False
    cells = [cell for cell in row if cell.strip()]
    is_sparse = len(cells) == 1 or len(cells) < width / 2
    return _is_word(cells[0]) and (len(row) != width or is_sparse)
