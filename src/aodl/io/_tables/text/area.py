"""Table detection: the rows of a file that hold the table, below its titles and above its notes."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io._tables.inference.cell_types import (
    GAP,
    NUMBER,
    TIME,
    WORD,
    Preview,
    kinds_of,
    preview_rows,
)
from aodl.io._tables.options import TableOptions
from aodl.io._tables.text.header import find_header, misfit
from aodl.io._tables.text.rows import Text

_RUN = 3  # consecutive rows of data, which mark the end of the titles
_TITLES = 100  # the rows in which a header of times is sought
_FIRST_CELLS = 40  # of such a row, which are enough to tell

Rows = list[list[str]]


@dataclass(frozen=True)
class TableArea:
    """A table with a row for each time, even if the file has a column for each."""

    text: Text
    rows: Array  # those of the text that hold data
    preview: Preview
    header: Rows
    top: int  # the first row of the header, or else of the data
    stop: int  # the first row below the data
    transposed_from: Array | None = None  # the file's row for each column, if times run across it


def find_table(text: Text, options: TableOptions) -> TableArea:
    start, stop = _bounds(text, options)
    filled = start + np.flatnonzero(np.diff(text.starts[start : stop + 1]) > 1)
    filled = filled[~_is_comment(text, filled)]
    if not len(filled):
        raise ValueError("it is empty" if len(text.data.strip()) == 0 else "it has no row left")
    preview = _preview(text, filled, options)
    while len(filled) > 1 and _is_note(text, filled[-1], preview, options):
        filled = filled[:-1]
    if (top := _row_of_times(text, filled, preview, options)) is not None:
        return _transposed(text, filled[filled >= top], options)

    first = _first_data(text, filled, preview, options)
    header = find_header(text, start, first, preview, options)
    if header and header[-1] == first:
        first += 1
    if (preview.kinds == TIME).any():
        stop = filled[-1] + 1
    else:
        first, stop = _with_empty_edges(text, (start, first, filled[-1] + 1, stop), preview, header)
    rows = _body(text, np.arange(first, stop), len(preview.kinds), header)
    if not len(rows):
        raise ValueError("it has a header, but no row of numbers")
    seen = list(text.rows(rows[preview_rows(len(rows), len(preview.kinds))]))
    preview = Preview.of(seen, len(preview.kinds), options.gap_words)
    return TableArea(
        text, rows, preview, list(text.rows(header)), int([*header, first][0]), int(stop)
    )


def _bounds(text: Text, options: TableOptions) -> tuple[int, int]:
    """The rows that the user did not skip. Blank lines at the very end do not count."""
    stop = _end(text) - options.skip_footer if options.skip_footer else len(text)
    return min(options.skip_rows or 0, len(text)), max(stop, 0)


def _end(text: Text) -> int:
    return int(np.flatnonzero(np.diff(text.starts) > 1).max(initial=0)) + 1


def as_footer(text: Text, at: int) -> str:
    """The option that leaves out this row and those below it."""
    return option("skip_footer", _end(text) - int(at))


def _is_empty(row: list[str]) -> bool:
    return not any(map(str.strip, row))


def _is_comment(text: Text, rows: Array) -> Array:
    data, starts = np.frombuffer(text.data, np.uint8), text.starts[rows]
    is_comment = data[starts] == ord("#")
    is_comment[is_comment] = np.isin(data[starts[is_comment] + 1], list(b" \n"))
    return is_comment


def _preview(text: Text, rows: Array, options: TableOptions) -> Preview:
    """A first look, at the rows of the usual width that hold a number or a time."""
    seen = text.rows(rows[preview_rows(len(rows), text.widths[rows[len(rows) // 2]])])
    gaps = options.gap_words
    data = [row for row in seen if any(kinds_of([cell], gaps)[0] <= NUMBER for cell in row)]
    if not data:  # a table of gaps has few rows that say anything
        rest = (row for row in text.rows(rows) if kinds_of(row, gaps).min() <= NUMBER)
        data = list(islice(rest, _TITLES))
    if not data:
        raise ValueError(
            "it has no row of numbers; if its cells are parted by an unusual mark, name it with "
            + option("delimiter=")
        )
    widths = Counter(map(len, data))
    width = max(widths, key=lambda n: (widths[n], n))
    return Preview.of([row for row in data if len(row) == width], width, gaps)


def _is_note(text: Text, at: int, preview: Preview, options: TableOptions) -> bool:
    """A last row that is empty, or starts with words and does not fill the table's width."""
    row, width = text.row(at), len(preview.kinds)
    kinds = kinds_of(row, options.gap_words)
    if _is_empty(row) or options.skip_footer is not None:
        return _is_empty(row)
    held = kinds[kinds != GAP]
    if not len(held) or held[0] != WORD or width == 1:
        return False
    if WORD in preview.kinds[np.argmax(kinds == WORD) :][:1]:  # the table's rows start with words
        is_apart = _is_empty(text.row(at - 1)) or ":" in row[0] or len(row) != width
        return bool(is_apart and (held == WORD).all())
    # Without a time to tell it by, a row of few numbers may well be data.
    is_sparse = len(held) < width / 2 and (TIME in preview.kinds or NUMBER not in held)
    return len(row) != width or len(held) == 1 or (is_sparse and not row[-1].strip())


def _is_data(
    row: list[str], preview: Preview, options: TableOptions, *, surely: bool = False
) -> bool:
    """Whether a row holds what the columns usually do. With ``surely``, a row of gaps does not."""
    kinds = kinds_of(row, options.gap_words, len(preview.kinds))
    times, values = kinds[preview.kinds == TIME], kinds[preview.is_numeric]
    if len(times) and (surely or times[0] in (TIME, WORD)):
        return bool(times[0] == TIME)
    numbers, words = np.sum(values == NUMBER), np.sum(values == WORD)
    if surely:
        return bool(numbers > words)
    # A title's first word has few cells after it.
    return bool(not words or numbers > words or (numbers and values[-1] != GAP))


def _first_data(text: Text, rows: Array, preview: Preview, options: TableOptions) -> int:
    """The top of the first run of data, which takes in all that looks like data above it."""
    width, run = len(preview.kinds), []
    for k, row in enumerate(text.rows(rows)):
        fits = len(row) >= width - 1 and _is_empty(row[width:])
        if fits and _is_data(row, preview, options, surely=True):
            run.append(k)
        elif not (_is_empty(row) or _is_data(row, preview, options)) and k < len(rows) - _RUN:
            run = []
        if len(run) == _RUN:
            break
    if not run:
        raise ValueError("it has a header, but no row of numbers")
    first = run[0]
    for k in reversed(range(first)):
        row = text.row(rows[k])
        if not _is_data(row, preview, options) or (len(row) == 1 < width and not _is_empty(row)):
            break
        first = first if _is_empty(row) else k
    return int(rows[first])


def _with_empty_edges(
    text: Text, marks: tuple[int, int, int, int], preview: Preview, header: list[int]
) -> tuple[int, int]:
    """Where rows go by position, an empty one at either end is a time of gaps like any other."""
    start, first, last, stop = marks
    width = len(preview.kinds)

    def are_gaps(rows: range) -> bool:
        return all(_is_empty(row) and len(row) in (0, width) for row in text.rows(rows))

    top = header[-1] + 1 if header else start
    if width == 1:  # a blank line at the very end is no row
        stop = max((at + 1 for at in range(last, stop) if text.row(at)), default=last)
    first = top if are_gaps(range(top, first)) else first
    return first, stop if are_gaps(range(last, stop)) else last


def _body(text: Text, rows: Array, width: int, header: list[int]) -> Array:
    """These rows without blank lines, comments and a repeated header. Each must fit the width."""
    sizes = text.starts[rows + 1] - text.starts[rows]
    is_kept = ~_is_comment(text, rows) & ((sizes > 1) | (width == 1))
    data = np.frombuffer(text.data, np.uint8)
    for at in header:
        names, size = text.row(at), text.starts[at + 1] - text.starts[at]
        alike = np.flatnonzero((sizes == size) & (data[text.starts[rows]] == data[text.starts[at]]))
        if WORD in kinds_of(names, frozenset()):
            line = text.data[text.starts[at] : text.starts[at + 1]]
            is_kept[[k for k in alike if text.data.startswith(line, text.starts[rows[k]])]] = False
    for k in np.flatnonzero(is_kept & (text.widths[rows] != width)):
        row = text.row(rows[k])
        is_kept[k] = not _is_empty(row) or width == 1
        text.widths[rows[k]] = max(len(row), 1)
        if not _is_empty(row[width:]):
            raise ValueError(misfit(text, rows[k], width))
    return rows[is_kept]


def _row_of_times(text: Text, rows: Array, preview: Preview, options: TableOptions) -> int | None:
    """The header of a table that has a column for each time, if this is one."""
    if TIME in preview.kinds[:3] and len(preview.cells) > _TITLES // 10:
        return None
    for k, row in enumerate(text.rows(rows[: min(_TITLES, len(rows) - 1)])):
        start = kinds_of(row[:_FIRST_CELLS], options.gap_words)
        times = np.sum(start == TIME)
        if len(row) >= len(preview.kinds) > 1 and times > (len(start) - 1) / 2:
            below = [kinds_of(row, options.gap_words) for row in text.rows(rows[k + 1 : k + 4])]
            kinds = np.concatenate(below)
            is_named = times > 1 or all(row[0] != NUMBER for row in below)
            return int(rows[k]) if is_named and NUMBER in kinds and TIME not in kinds else None
    return None


def _transposed(text: Text, rows: Array, options: TableOptions) -> TableArea:
    rows = rows[[not _is_empty(row) for row in text.rows(rows)]]
    cells = list(text.rows(rows))
    width = max(j + 1 for j, cell in enumerate(cells[0]) if cell.strip())
    for at, row in zip(rows, cells, strict=True):
        if len(row) < width or not _is_empty(row[width:]):
            raise ValueError(misfit(text, at, width))
    if _is_empty(cells[-1][1:]) and options.skip_footer is None:
        remedy = as_footer(text, rows[-1])
        warn(f"{text.locate(rows[-1])} is read as a sensor of gaps; if it is a note, say {remedy}")
    columns = [[row[j] for row in cells] for j in range(width)]
    first = int(np.argmax(kinds_of(cells[0], options.gap_words) == TIME))
    seen = [columns[first + k] for k in preview_rows(width - first, len(cells))]
    return TableArea(
        Text.of_rows(columns, text.delimiter, "column"),
        np.arange(first, width),
        Preview.of(seen, len(cells), options.gap_words),
        header=columns[:first],
        top=0,
        stop=width,
        transposed_from=rows,
    )
