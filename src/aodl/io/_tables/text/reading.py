"""Reading a CSV or a sheet: from its text to its readings."""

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
from aodl.io._tables.inference import numbers
from aodl.io._tables.inference.dates import NoTime
from aodl.io._tables.inference.roles import find_roles
from aodl.io._tables.inference.time_index import make_index
from aodl.io._tables.options import TableOptions
from aodl.io._tables.pivoting import check_words
from aodl.io._tables.readings import NumberType, Readings, TableWriter
from aodl.io._tables.text.area import TableArea, as_footer, find_table
from aodl.io._tables.text.body import Body
from aodl.io._tables.text.dialect import normalise
from aodl.io._tables.text.header import aligned, is_comment, is_marked_gaps, misfit, names_of
from aodl.io._tables.text.rows import Text
from aodl.io._tables.text.workbook import read_sheet
from aodl.io._tables.text.writers.cells import ValuePositions
from aodl.io._tables.text.writers.csv import CsvWriter, rows_of
from aodl.io._tables.text.writers.xlsx import WorksheetWriter

_BYTES_PER_CELL, _BYTES_PER_COLUMN = 16, 4000  # in memory, while the table is read
_LARGE = 1 << 23  # bytes of text that are worth not holding beside their numbers


def read_delimited(path: PathLike, options: TableOptions) -> Readings:
    data = read_bytes(path)
    is_large = _LARGE <= len(data) == os.stat(path).st_size  # so not compressed either
    (normal, dialect), checksum = normalise(data, options, path), zlib.crc32(data)
    text, is_as_stored = Text(normal, dialect.delimiter), is_large and normal == data
    del data, normal
    body = _read_body(text, options, path, is_as_stored)
    positions = _positions(body)
    read_rows = partial(rows_of, path, checksum, text.joined, positions, dialect)
    return _readings(body, CsvWriter(positions, read_rows, dialect, body.decimal), path)


def read_workbook(path: PathLike, options: TableOptions) -> Readings:
    sheet, rows = read_sheet(Path(path).read_bytes(), options.sheet, path)
    body = _read_body(Text.of_rows(rows, ",", "row"), options, path, False)
    return _readings(body, WorksheetWriter.of(_positions(body), sheet), path, sheet.epoch)


def _read_body(text: Text, options: TableOptions, path: PathLike, is_as_stored: bool) -> Body:
    """``is_as_stored`` says that the file at ``path`` has the very bytes of the text."""
    size = _BYTES_PER_CELL * text.widths.sum() + _BYTES_PER_COLUMN * float(text.widths.max())
    fits_unpacked(f"the cells of {path}", size)
    area = find_table(text, options)
    width, names = len(area.preview.kinds), None
    if area.header:
        header = [aligned(row, width, text.delimiter) for row in area.header]
        names = names_of(header, area.preview)
    roles = find_roles(area.preview, names, options)
    if not roles.sensors:
        raise ValueError(f"it has no column of numbers; {option('columns=')} reads text as numbers")
    if not roles.time:
        _warn_of_rows_left_out(area, options, path)
    body = Body(area, names, roles, options)
    if is_as_stored:
        text.leave_in(path)
    body.read()
    _drop_columns(body, path)
    _drop_rows(body, path)
    return body


def _positions(body: Body) -> ValuePositions:
    return ValuePositions.of(replace(body.area, rows=body.rows), body.roles)


def _readings(body: Body, writer: TableWriter, path: PathLike, epoch: Any = None) -> Readings:
    roles, names, index = body.roles, body.names, _index(body, epoch)

    def cells(column: int) -> Array:
        return body.area.text.columns(body.rows, [column])[:, 0]

    check_words(index, body.values, {j: partial(cells, j) for j in roles.words}, names, roles, path)
    sensors = None if roles.names is None else body.texts[roles.names]
    names = names and [names[j] for j in roles.sensors]
    types = [_number_type(body.area.preview.cells[:, j]) for j in roles.sensors]
    return Readings(body.values, names, index, sensors, writer, roles.sensors, types)


def _number_type(cells: Array) -> NumberType:
    """Whole numbers that are spelled out past a float's digits are integers, such as IDs."""
    texts = [cell.removeprefix("-") for cell in cells] if max(map(len, cells)) > 15 else []
    digits = [text for text in texts if not numbers.is_gap(text)]
    is_long = all(map(str.isdecimal, digits)) and any(int(text) >= 2**53 for text in digits)
    return NumberType("int64" if is_long else "float64")


def _warn_of_rows_left_out(area: TableArea, options: TableOptions, path: PathLike) -> None:
    """With no time to tell it by, a row of words next to the data may be a logger's failure."""

    def doubt(row: list[str], reading: str, remedy: str) -> None:
        if words := [cell.strip() for cell in row if cell.strip()]:
            warn(
                f"{path}: the row that starts with {words[0][:40]!r} is read as {reading}. If so, "
                f"say {remedy}; if it is a row of data, name its words with {option('na_values=')}"
            )

    if options.skip_rows is None and (row := _above_data(area, options)):
        reading = "a part of the header" if area.header else "a title"
        doubt(row, reading, option("skip_rows", area.top))
    row = area.text.row(area.stop) if area.stop < len(area.text) else []
    if options.skip_footer is None and row and not is_comment(row):
        doubt(row, "a footnote", as_footer(area.text, area.stop))


def _above_data(area: TableArea, options: TableOptions) -> list[str]:
    """The row over the first of data, unless it gives names or is plainly a title."""
    width = len(area.preview.kinds)
    row = area.header[-1] if area.header else area.text.row(area.top - 1) if area.top else []
    if len(row) != width or is_comment(row):
        return []
    if not area.header:
        return row
    header = [aligned(cells, width, area.text.delimiter) for cells in area.header]
    names = names_of(header, area.preview)
    if len(header) > 1:
        return row if names_of(header[:-1], area.preview) == names else []
    return row if width > 1 and len(set(names)) == 1 and not options.header else []


def _drop_columns(body: Body, path: PathLike) -> None:
    """Those that turned out to hold only text, and empty ones in the margins."""
    sensors, words = list(body.roles.sensors), list(body.roles.words)
    is_chosen = body.options.columns is not None or body.options.long is not None
    position = {j: k for k, j in enumerate(sensors)}
    for j, (row, cell) in sorted(body.non_numbers.items(), key=lambda item: item[1]):
        column = body.values[:, position[j]]
        if is_chosen or np.isfinite(column).any() or numbers.is_number(cell):
            raise ValueError(numbers.complaint(cell, body.decimal, body.locate(row, j)))
        sensors.remove(j)
        words.append(j)

    def is_margin(j: int) -> bool:
        if is_chosen or any(body.area.preview.cells[:, j]) or (body.names and body.names[j]):
            return False
        return bool(np.isnan(body.values[:, position[j]]).all())

    labels = [*body.roles.time.values(), *words]
    while sensors and sensors[-1] > max(labels, default=-1) and is_margin(sensors[-1]):
        if (j := sensors.pop()) and body.names is None:
            remedy = option("columns=")
            warn(f"{path}: the last column, {j}, is empty and not read; {remedy} keeps it")
    while sensors and is_margin(sensors[0]):
        if body.names is None and sensors[0] > max(labels, default=-1):
            warn(f"{path}: column {sensors[0]} is empty, and was read as a sensor of gaps")
            break
        sensors.pop(0)
    if not sensors:
        raise ValueError("it has no column of numbers")
    if sensors != body.roles.sensors:
        body.values = body.values[:, np.isin(body.roles.sensors, sensors)]
    body.roles = replace(body.roles, sensors=sensors, words=sorted(words))
    is_short = body.area.text.widths[body.rows] <= max([*sensors, *body.roles.time.values()])
    if is_short.any():
        at = body.rows[is_short.argmax()]
        raise ValueError(misfit(body.area.text, at, len(body.area.preview.kinds)))


def _drop_rows(body: Body, path: PathLike) -> None:
    """Those with neither a time nor a number, such as spacers, unless rows go by position."""
    if body.times is not None:
        return
    empty = np.flatnonzero(np.isnan(body.values).all(axis=1))
    if not body.roles.time:
        rows = zip(empty, body.area.text.rows(body.rows[empty]), strict=True)
        # It may have been meant as a spacer or, at the top, as units.
        unsure = ((row, cells) for row, cells in rows if not is_marked_gaps(cells, body.options))
        doubtful = (row for row, cells in unsure if row == 0 or not any(map(str.strip, cells)))
        if (row := next(doubtful, None)) is not None:
            warn(f"{path}: {body.locate(int(row))} has no number, and was read as a time of gaps")
        return
    empty = empty[[all(numbers.is_gap(c[row]) for c in body.texts.values()) for row in empty]]
    if len(empty) == len(body.rows):
        raise ValueError("it has a header, but no row of numbers")
    if len(empty):
        body.rows, body.values = np.delete(body.rows, empty), np.delete(body.values, empty, 0)
        kept = {j: np.delete(np.array(texts, object), empty) for j, texts in body.texts.items()}
        body.texts = {j: texts.tolist() for j, texts in kept.items()}


def _index(body: Body, epoch: Any) -> Any:
    if not (time := body.roles.time):
        return None
    name = body.names[next(iter(time.values()))] if body.names else None
    if body.times is not None:
        return body.times.rename(name)
    parts = {part: body.texts[j] for part, j in time.items()}
    try:
        index = make_index(parts, name, body.options.date_format, body.locate, epoch)
    except NoTime as error:
        rest = "".join(next(iter(parts.values()))[error.row + 1 :])
        if error.row and body.area.transposed_from is None and not any(map(str.isdigit, rest)):
            remedy = f"leave it out with {as_footer(body.area.text, body.rows[error.row])}"
        else:
            remedy = (
                f"give the times' {option('date_format=')}, or their columns with {option('time=')}"
            )
        raise ValueError(f"{error}, or {remedy}") from None
    is_coarse = "year" in time and not time.keys() & {"day", "doy"}
    if is_coarse and body.roles.names is None and index.has_duplicates:  # so they are no times
        return require("pandas", "pandas").Index(parts["year"], name=name)
    return index
