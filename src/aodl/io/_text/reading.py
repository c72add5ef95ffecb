"""From the text of a table to its readings."""

import os
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.checks import fits_unpacked, require
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl.io._formats import read_bytes
from aodl.io._tables import numbers
from aodl.io._tables.columns import find_roles
from aodl.io._tables.dates import NoTime
from aodl.io._tables.index import make_index
from aodl.io._tables.options import Options
from aodl.io._tables.readings import Form, NumberType, Readings
from aodl.io._tables.widening import check_words
from aodl.io._text.body import Body
from aodl.io._text.delimited import DelimitedForm, rows_of
from aodl.io._text.dialect import normalise
from aodl.io._text.editing import Places
from aodl.io._text.header import aligned, is_comment, is_marked_gaps, misfit, names_of
from aodl.io._text.rows import Text
from aodl.io._text.sheet import Sheet, as_footer, find_table
from aodl.io._text.workbook import read_sheet
from aodl.io._text.worksheet import WorksheetForm

_BYTES_PER_CELL, _BYTES_PER_COLUMN = 16, 4000  # in memory, while the table is read
_LARGE = 1 << 23  # bytes of text that are worth not holding beside their numbers


def read_delimited(path: PathLike, options: Options) -> Readings:
    data = read_bytes(path)
    is_large = _LARGE <= len(data) == os.stat(path).st_size  # so not compressed either
    (normal, dialect), checksum = normalise(data, options, path), zlib.crc32(data)
    text, is_as_stored = Text(normal, dialect.delimiter), is_large and normal == data
    del data, normal
    body = _read_body(text, options, path, is_as_stored)
    places = _places(body)
    read_rows = partial(rows_of, path, checksum, text.joined, places, dialect)
    return _readings(body, DelimitedForm(places, read_rows, dialect, body.decimal), path)


def read_workbook(path: PathLike, options: Options) -> Readings:
    sheet, rows = read_sheet(Path(path).read_bytes(), options.sheet, path)
    body = _read_body(Text.of_rows(rows, ",", "row"), options, path, False)
    return _readings(body, WorksheetForm.of(_places(body), sheet), path, sheet.epoch)


def _read_body(text: Text, options: Options, path: PathLike, is_as_stored: bool) -> Body:
    """``is_as_stored`` says that the file at ``path`` has the very bytes of the text."""
    size = _BYTES_PER_CELL * text.widths.sum() + _BYTES_PER_COLUMN * float(text.widths.max())
    fits_unpacked(f"the cells of {path}", size)
    sheet = find_table(text, options)
    width, names = len(sheet.glance.kinds), None
    if sheet.header:
        header = [aligned(row, width, text.delimiter) for row in sheet.header]
        names = names_of(header, sheet.glance)
    roles = find_roles(sheet.glance, names, options)
    if not roles.nodes:
        raise ValueError(f"it has no column of numbers; {option('columns=')} reads text as numbers")
    if not roles.time:
        _warn_of_rows_left_out(sheet, options, path)
    body = Body(sheet, names, roles, options)
    if is_as_stored:
        text.leave_in(path)
    body.read()
    _drop_columns(body, path)
    _drop_rows(body, path)
    return body


def _places(body: Body) -> Places:
    return Places.of(replace(body.sheet, rows=body.rows), body.roles)


def _readings(body: Body, form: Form, path: PathLike, epoch: Any = None) -> Readings:
    roles, names, index = body.roles, body.names, _index(body, epoch)

    def cells(column: int) -> Array:
        return body.sheet.text.columns(body.rows, [column])[:, 0]

    check_words(index, body.values, {j: partial(cells, j) for j in roles.words}, names, roles, path)
    nodes = None if roles.names is None else body.texts[roles.names]
    names = names and [names[j] for j in roles.nodes]
    types = [_number_type(body.sheet.glance.cells[:, j]) for j in roles.nodes]
    return Readings(body.values, names, index, nodes, form, roles.nodes, types)


def _number_type(cells: Array) -> NumberType:
    """Whole numbers that are spelled out past a float's digits are integers, such as IDs."""
    texts = [cell.removeprefix("-") for cell in cells] if max(map(len, cells)) > 15 else []
    digits = [text for text in texts if not numbers.is_gap(text)]
    is_long = all(map(str.isdecimal, digits)) and any(int(text) >= 2**53 for text in digits)
    return NumberType("int64" if is_long else "float64")


def _warn_of_rows_left_out(sheet: Sheet, options: Options, path: PathLike) -> None:
    """With no time to tell it by, a row of words next to the data may be a logger's failure."""

    def doubt(row: list[str], reading: str, cure: str) -> None:
        if words := [cell.strip() for cell in row if cell.strip()]:
            warn(
                f"{path}: the row that starts with {words[0][:40]!r} is read as {reading}. If so, "
                f"say {cure}; if it is a row of data, name its words with {option('na_values=')}"
            )

    if options.skip_rows is None and (row := _above_data(sheet, options)):
        reading = "a part of the header" if sheet.header else "a title"
        doubt(row, reading, option("skip_rows", sheet.top))
    row = sheet.text.row(sheet.stop) if sheet.stop < len(sheet.text) else []
    if options.skip_footer is None and row and not is_comment(row):
        doubt(row, "a footnote", as_footer(sheet.text, sheet.stop))


def _above_data(sheet: Sheet, options: Options) -> list[str]:
    """The row over the first of data, unless it gives names or is plainly a title."""
    width = len(sheet.glance.kinds)
    row = sheet.header[-1] if sheet.header else sheet.text.row(sheet.top - 1) if sheet.top else []
    if len(row) != width or is_comment(row):
        return []
    if not sheet.header:
        return row
    header = [aligned(cells, width, sheet.text.delimiter) for cells in sheet.header]
    names = names_of(header, sheet.glance)
    if len(header) > 1:
        return row if names_of(header[:-1], sheet.glance) == names else []
    return row if width > 1 and len(set(names)) == 1 and not options.header else []


def _drop_columns(body: Body, path: PathLike) -> None:
    """Those that turned out to hold only text, and empty ones in the margins."""
    nodes, words = list(body.roles.nodes), list(body.roles.words)
    is_chosen = body.options.columns is not None or body.options.long is not None
    position = {j: k for k, j in enumerate(nodes)}
    for j, (row, cell) in sorted(body.odd.items(), key=lambda item: item[1]):
        column = body.values[:, position[j]]
        if is_chosen or np.isfinite(column).any() or numbers.is_number(cell):
            raise ValueError(numbers.complaint(cell, body.decimal, body.place(row, j)))
        nodes.remove(j)
        words.append(j)

    def is_margin(j: int) -> bool:
        if is_chosen or any(body.sheet.glance.cells[:, j]) or (body.names and body.names[j]):
            return False
        return bool(np.isnan(body.values[:, position[j]]).all())

    labels = [*body.roles.time.values(), *words]
    while nodes and nodes[-1] > max(labels, default=-1) and is_margin(nodes[-1]):
        if (j := nodes.pop()) and body.names is None:
            cure = option("columns=")
            warn(f"{path}: the last column, {j}, is empty and not read; {cure} keeps it")
    while nodes and is_margin(nodes[0]):
        if body.names is None and nodes[0] > max(labels, default=-1):
            warn(f"{path}: column {nodes[0]} is empty, and was read as a node of gaps")
            break
        nodes.pop(0)
    if not nodes:
        raise ValueError("it has no column of numbers")
    if nodes != body.roles.nodes:
        body.values = body.values[:, np.isin(body.roles.nodes, nodes)]
    body.roles = replace(body.roles, nodes=nodes, words=sorted(words))
    is_short = body.sheet.text.widths[body.rows] <= max([*nodes, *body.roles.time.values()])
    if is_short.any():
        at = body.rows[is_short.argmax()]
        raise ValueError(misfit(body.sheet.text, at, len(body.sheet.glance.kinds)))


def _drop_rows(body: Body, path: PathLike) -> None:
    """Those with neither a time nor a number, such as spacers, unless rows go by position."""
    if body.times is not None:
        return
    void = np.flatnonzero(np.isnan(body.values).all(axis=1))
    if not body.roles.time:
        rows = zip(void, body.sheet.text.rows(body.rows[void]), strict=True)
        # It may have been meant as a spacer or, at the top, as units.
        unsure = ((row, cells) for row, cells in rows if not is_marked_gaps(cells, body.options))
        doubtful = (row for row, cells in unsure if row == 0 or not any(map(str.strip, cells)))
        if (row := next(doubtful, None)) is not None:
            warn(f"{path}: {body.place(int(row))} has no number, and was read as a time of gaps")
        return
    void = void[[all(numbers.is_gap(c[row]) for c in body.texts.values()) for row in void]]
    if len(void) == len(body.rows):
        raise ValueError("it has a header, but no row of numbers")
    if len(void):
        body.rows, body.values = np.delete(body.rows, void), np.delete(body.values, void, 0)
        kept = {j: np.delete(np.array(texts, object), void) for j, texts in body.texts.items()}
        body.texts = {j: texts.tolist() for j, texts in kept.items()}


def _index(body: Body, epoch: Any) -> Any:
    if not (time := body.roles.time):
        return None
    name = body.names[next(iter(time.values()))] if body.names else None
    if body.times is not None:
        return body.times.rename(name)
    parts = {part: body.texts[j] for part, j in time.items()}
    try:
        index = make_index(parts, name, body.options.date_format, body.place, epoch)
    except NoTime as error:
        rest = "".join(next(iter(parts.values()))[error.row + 1 :])
        if error.row and body.sheet.turned_from is None and not any(map(str.isdigit, rest)):
            cure = f"leave it out with {as_footer(body.sheet.text, body.rows[error.row])}"
        else:
            cure = (
                f"give the times' {option('date_format=')}, or their columns with {option('time=')}"
            )
        raise ValueError(f"{error}, or {cure}") from None
    is_coarse = "year" in time and not time.keys() & {"day", "doy"}
    if is_coarse and body.roles.names is None and index.has_duplicates:  # only labels, then
        return require("pandas", "pandas").Index(parts["year"], name=name)
    return index
