"""A table's rows of data. pandas converts the plain numbers, and the rest are looked at here."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.checks import require
from aodl._base.types import Array
from aodl.io._tables.inference import dates, numbers
from aodl.io._tables.inference.roles import ColumnRoles, title
from aodl.io._tables.options import TableOptions
from aodl.io._tables.text.area import TableArea
from aodl.io._tables.text.dialect import label

_NO_MARK = "\x01"  # for pandas, to make text of every number that has a decimal mark
_QUOTED_COMMA = re.compile(rb'"[^",]*\d,\d')


@dataclass
class Body:
    """The rows of data, while they are read and sorted out."""

    area: TableArea
    names: list[str] | None
    roles: ColumnRoles
    options: TableOptions
    rows: Array = field(init=False)
    values: Array = field(init=False)
    decimal: str = field(init=False)
    times: Any = None  # if they were simple enough to parse as they came
    texts: dict[int, list[str]] = field(default_factory=dict)  # otherwise, the labels' cells
    non_numbers: dict[int, tuple[int, str]] = field(
        default_factory=dict
    )  # a column's first non-number

    def locate(self, row: int, column: int | None = None) -> str:
        line = self.area.text.locate(self.rows[row])
        return line if column is None else f"{line}, {title(self.names, column)}"

    def __post_init__(self) -> None:
        self.rows = self.area.rows
        self.decimal = self.options.decimal or self._decimal_mark()

    def read(self) -> None:
        # Column by column, as pandas keeps a frame.
        self.values = np.empty((len(self.rows), len(self.roles.sensors)), order="F")
        if not (self._has_plain_times() and self._read_with_times()):
            self._read_with_texts()

    def _has_plain_times(self) -> bool:
        time, is_wide = self.roles.time, self.roles.names is None
        if list(time) != ["date"] or not is_wide or self.options.date_format is not None:
            return False
        return dates.parse_iso(self.area.preview.cells[:, time["date"]].tolist()) is not None

    def _read_with_times(self) -> bool:
        """pandas parses them as it reads. False if some time is not as plain as those seen."""
        column, times = self.roles.time["date"], []
        options = {"parse_dates": [str(column)], "date_format": "ISO8601"}
        for where, frame in self._frames([column], self.decimal, **options):
            part = frame.pop(column)
            if part.dtype.kind != "M" or part.hasnans:
                return False
            times.append(part.dt.tz_localize(None).to_numpy())
            self._take_numbers(where, frame)
        self.times = require("pandas", "pandas").DatetimeIndex(np.concatenate(times))
        return True

    def _read_with_texts(self) -> None:
        labels = [j for j in (*self.roles.time.values(), self.roles.names) if j is not None]
        self.texts = {j: [] for j in labels}
        types = {str(j): object for j in labels}
        for where, frame in self._frames(labels, self.decimal, dtype=types or None):
            for j, texts in self.texts.items():
                texts += map(label, frame.pop(j).to_numpy(na_value=""))
            self._take_numbers(where, frame)

    def _frames(self, labels: list[int], decimal: str, **options: Any) -> Any:
        pandas, sensors = require("pandas", "pandas"), self.roles.sensors
        # Before 3.1, pandas' quick conversion is exact for short numbers only.
        is_old = tuple(map(int, re.findall(r"\d+", pandas.__version__)[:2])) < (3, 1)
        seen = self.area.preview.cells[:, sensors].flat
        if is_old and any(len(cell) > 15 or "e" in cell.lower() for cell in seen):
            options["float_precision"] = "round_trip"
        gaps, wanted = [*numbers.USUAL_GAPS, *self.options.gap_words], sorted({*labels, *sensors})
        return self.area.text.frames(
            self.rows,
            wanted,
            # In a long table, NA may be the name of a sensor.
            na_values=gaps if self.roles.names is None else {str(sensors[0]): gaps},
            decimal=decimal,
            **options,
        )

    def _take_numbers(self, where: slice, frame: Any) -> None:
        sensors, block = self.roles.sensors, self.values[where]
        if frame.columns.tolist() != sensors:
            frame = frame[sensors]
        is_plain = np.array([dtype.kind in "fi" for dtype in frame.dtypes])
        if is_plain.all():
            block[...] = frame.to_numpy(float)
        else:
            block[:, is_plain] = frame.loc[:, is_plain].to_numpy(float)
            cells = frame.loc[:, ~is_plain].to_numpy(object, na_value="")
            which, distinct = require("pandas", "pandas").factorize(cells.ravel())
            values = np.array([self._value(str(cell)) for cell in distinct])
            block[:, ~is_plain] = values[which].reshape(cells.shape)
        is_unread = np.isinf(block)
        for k in np.flatnonzero(is_unread.any(axis=0)).tolist():
            row = where.start + int(is_unread[:, k].argmax())
            cell = self.area.text.row(self.rows[row])[sensors[k]]
            self.non_numbers.setdefault(sensors[k], (row, cell))

    def _value(self, cell: str) -> float:
        is_gap = cell.strip() in self.options.gap_words
        return np.nan if is_gap else numbers.value_of(cell, self.decimal)

    def _decimal_mark(self) -> str:
        """From a preview if that settles it, or else from every cell that has a mark."""
        text, sensors = self.area.text, self.roles.sensors
        if mark := numbers.sure_mark(self.area.preview.cells[:, sensors].flat, self._find):
            return mark
        usual, doubtful = numbers.usual_mark(text.delimiter)
        start = text.starts[self.rows[0]]
        if text.delimiter == ",":  # a comma in a number needs quotes
            is_marked = text.data.find(b'"', start) >= 0 and bool(_QUOTED_COMMA.search(text.data))
        else:
            is_marked = any(text.data.find(mark.encode(), start) >= 0 for mark in doubtful)
        if not is_marked:
            return usual
        cells: dict[str, None] = {}
        for _, frame in self._frames([], _NO_MARK):
            for _, column in frame.items():
                cells |= dict.fromkeys(
                    map(str, column.unique() if column.dtype.kind == "O" else ())
                )
        if mark := numbers.sure_mark(cells, self._find):
            return mark
        for cell in filter(numbers.is_number, cells):
            if any(mark in cell for mark in doubtful):
                raise ValueError(
                    f"{cell.strip()!r} ({self._find(cell)}) may hold a decimal mark or a mark of "
                    f"thousands: name the decimal mark, with {option('decimal', '.')} or "
                    f"{option('decimal', ',')}"
                )
        return usual

    def _find(self, cell: str) -> str:
        for row, cells in enumerate(self.area.text.rows(self.rows)):
            for j in self.roles.sensors:
                if cells[j : j + 1] and cells[j].strip() == cell.strip():
                    return self.locate(row, j)
        return "in the table"
