"""Header detection: the rows that name a table's columns, and the names that they give."""

import re
from itertools import accumulate

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io._tables.inference.cell_types import GAP, NUMBER, TIME, WORD, Preview, kinds_of
from aodl.io._tables.inference.roles import names_time, steps_of
from aodl.io._tables.options import TableOptions
from aodl.io._tables.text.dialect import label
from aodl.io._tables.text.rows import Text

_MOST_ROWS = 4


def find_header(
    text: Text, start: int, first: int, preview: Preview, options: TableOptions
) -> list[int]:
    """The header's rows, given the first that looks like data, which may be one of them."""
    width = len(preview.kinds)
    above = [at for at in range(start, first) if any(map(str.strip, text.row(at)))]
    plain, header = [at for at in above if not is_comment(text.row(at))], list[int]()
    if options.header is not False:
        # A comment is the header only if no other line is, as numpy.savetxt writes it.
        header = _rows_of_words(text, plain, preview, options)
        header = header or _rows_of_words(text, above, preview, options)
    if options.skip_rows is None and TIME in preview.kinds:
        _refuse_cut_off_data(text, [at for at in plain if at > min(header, default=-1)], preview)
    if not header and options.header is not False:
        if above and not is_comment(nearest := text.row(above[-1])) and len(nearest) != width:
            if len(nearest) > max(width // 2, 1):
                raise ValueError(misfit(text, above[-1], width))
            warn(f"{text.locate(above[-1])} has too few cells for a header, and is read as a title")
        is_gaps = is_marked_gaps(text.row(first), options)
        if options.header or (not is_gaps and _numbers_are_names(text, first, preview)):
            header = [first]
    for at in above if options.skip_rows is None else ():
        kinds = kinds_of(row := text.row(at), options.gap_words)
        is_full = len(row) == width and not is_comment(row)
        is_names = header[:1] == [at] and (len(header) == 1 or WORD in kinds)
        if is_full and np.mean(kinds <= NUMBER) > 0.5 and not is_names:
            warn(
                f"{text.locate(at)} holds numbers, but is read as a title or a part of the header: "
                "if it is data, correct it, and if not, say where the header starts with "
                + option("skip_rows=")
            )
            break
    return header


def _refuse_cut_off_data(text: Text, rows: list[int], preview: Preview) -> None:
    """A remark below the first rows of data would make titles of them."""
    for at, row in zip(rows, text.rows(rows), strict=True):
        if at != rows[-1] and np.array_equal(kinds_of(row, frozenset()), preview.kinds):
            raise ValueError(
                f"{text.locate(rows[-1])} is no row of data, but {text.locate(at)} above it is: "
                f"correct it, or say where the table starts with {option('skip_rows=')}"
            )


def is_marked_gaps(row: list[str], options: TableOptions) -> bool:
    """Whether a row holds only gaps, and some in the user's own words for one."""
    is_marked = not options.gap_words.isdisjoint(map(label, row))
    return is_marked and bool((kinds_of(row, options.gap_words) == GAP).all())


def is_comment(row: list[str]) -> bool:
    return row[0][:2] in ("#", "# ")


def misfit(text: Text, at: int, width: int) -> str:
    return (
        f"{text.locate(at)} has {len(text.row(at))} cells, but most lines have {width}: correct "
        f"it, or leave lines out with {option('skip_rows=')} or {option('skip_footer=')}"
    )


def aligned(row: list[str], width: int, delimiter: str) -> list[str]:
    """A header row's text for each column."""
    cells = [label(cell) for cell in row]
    if cells and cells[0].startswith("#") and (len(cells[0]) > 1 or len(cells) > width):
        cells[0] = cells[0].removeprefix("#").strip()
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    if delimiter == " " and len(cells) == width - 1:  # a date and its clock under one name
        cells.insert(0, "")
    return cells


def names_of(rows: list[list[str]], preview: Preview) -> list[str]:
    """Names from as few rows as tell the columns apart: the other rows hold units and the like."""
    width, numeric = len(preview.kinds), np.flatnonzero(preview.is_numeric)
    rows = [(row + [""] * width)[:width] for row in rows]
    main = next((row for row in rows if any(map(names_time, row)) and _differ(row, preview)), None)
    if main is not None or len(rows) == 1:
        return main or rows[0]
    # In a row above another, an empty cell is merged with the one to its left.
    levels = [*(list(accumulate(row, _or_left)) for row in rows[:-1]), rows[-1]]
    columns = list(zip(*rows, strict=True))
    names = [
        next(filter(names_time, parts), "") or next(filter(None, parts), "") for parts in columns
    ]
    for depth in range(1, len(rows) + 1):
        joined = list(names)
        for j in numeric:
            if not names_time(names[j]) and any(columns[j]):
                joined[j] = " ".join(filter(None, (level[j] for level in levels[:depth])))
        if _differ(joined, preview):
            return joined
    return names


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _differ(row: list[str], preview: Preview) -> bool:
    names = [name for name, kind in zip(row, preview.kinds, strict=False) if kind == NUMBER]
    return len(set(names)) == len(names) and all(names[1:])


def _rows_of_words(
    text: Text, above: list[int], preview: Preview, options: TableOptions
) -> list[int]:
    """Of the rows of full width right above the data, those that are not titles."""
    width, block = len(preview.kinds), dict[int, list[str]]()
    used = max(np.flatnonzero(preview.kinds != GAP), default=0) + 1
    for at in reversed(above[-_MOST_ROWS:]):
        raw = text.row(at)
        row = aligned(raw, width, text.delimiter)
        if len(row) < used or any(row[width:]):
            break
        if block and (is_comment(raw) or len(row) != len(block.get(at + 1, []))):
            break
        block = {at: row} | block
    if options.skip_rows is not None and list(block) == above:
        return above

    def is_title(row: list[str]) -> bool:
        kinds = kinds_of(row, frozenset(), width)
        values = kinds[preview.kinds == NUMBER]
        is_mixed = TIME in kinds or (NUMBER in values and WORD in values)
        return is_mixed or np.sum(values != GAP) <= len(values) / 2

    rows = list(block)
    names = [at for at in rows if not is_title(block[at])]
    if not names:  # few of the columns are named, or some by numbers
        named = [at for at in rows if any(block[at][1:])]
        return [at for at in rows if named and at >= named[-1]]
    # Below the row that names the time, a sparse row holds units, and is no title.
    last = max((at for at in names if any(map(names_time, block[at]))), default=names[-1])
    titles = [at for at in rows if at < last and at not in names]
    top = titles[-1] + 1 if titles else rows[0]
    if titles and sum(map(bool, block[titles[-1]])) > 1 and not _differ(block[top], preview):
        top -= 1  # groups in merged cells, over names that repeat
    return [at for at in rows if at >= top]


def _numbers_are_names(text: Text, first: int, preview: Preview) -> bool:
    """Whether a first row that looks like data holds names, as sensors' numbers are."""
    top = [*map(label, text.row(first)), *[""] * len(preview.kinds)]
    kinds = kinds_of(top, frozenset(), len(preview.kinds))
    if TIME in preview.kinds:
        return bool(kinds[np.argmax(preview.kinds == TIME)] != TIME)
    numeric = np.flatnonzero(preview.kinds == NUMBER)
    if not len(numeric):
        return False
    names, body = [top[j] for j in numeric], preview.cells[1:, numeric]
    if kinds[numeric[0]] == WORD or (names[0] == "" and _rises(body[:, 0])):
        return True
    if WORD in kinds[numeric]:
        return all(top[j].isdecimal() or kinds[j] == WORD for j in numeric)
    if all(map(str.isdecimal, names)):
        texts = [cell for cell in body.flat if cell]
        digits = max((len(re.split("[.,]", cell)[0]) for cell in texts), default=0)
        is_run = names in ([str(n + one) for n in range(len(names))] for one in (0, 1))
        is_doubtful = len(set(names)) == len(names)
        is_apart = is_run or (is_doubtful and sum(map(str.isdecimal, texts)) < 0.05 * len(texts))
        if (texts and min(map(len, names)) > digits + 1) or (len(names) > 3 and is_apart):
            return True
    else:
        is_doubtful = len(names) > 5 and _rises(names) and not _rises(body[:1].ravel())
    if is_doubtful:
        raise ValueError(
            f"{text.locate(first)} ({', '.join(top[:3])}, ...) may hold names or values: say "
            f"which, with {option('header', True)} or {option('header', False)}"
        )
    return False


def _rises(cells: list[str] | Array) -> bool:
    steps = steps_of(cells)
    return len(steps) > 0 and bool(np.mean(steps > 0) > 0.9)
