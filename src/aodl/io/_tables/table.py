"""A table in a file: its numbers as a frame, and how to write others in their places."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import listing, option
from aodl._base.types import Array, PathLike
from aodl._data.sentinels import mark_sentinels
from aodl.io._formats import TABLES, format_of, seekable
from aodl.io._records import time_grid
from aodl.io._tables import sentinels
from aodl.io._tables.inference.dates import clock_change
from aodl.io._tables.inference.time_index import warn_if_in_order
from aodl.io._tables.options import ColumnKey, TableOptions
from aodl.io._tables.parquet.files import read_parquet
from aodl.io._tables.pivoting import pivot
from aodl.io._tables.readings import AddedRows, NumberType, Readings, rows_before
from aodl.io._tables.text.reading import read_delimited, read_workbook

_READERS = {"csv": read_delimited, "xlsx": read_workbook, "parquet": read_parquet}
_ONLY_FOR = {
    "encoding": ["csv"],
    "delimiter": ["csv"],
    "sheet": ["xlsx"],
    **{name: ["csv", "xlsx"] for name in ("decimal", "header", "skip_rows", "skip_footer")},
}


def read_csv(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    sheet: str | None = None,
    time: Any = None,
    columns: Any = None,
    long: Any = None,
    na_values: Any = None,
    step: Any = None,
) -> Any:
    """A table as a DataFrame for ``split``: a row for each time, a column for each sensor.

    The file is a CSV, which may be compressed or a pipe, a Parquet table or an xlsx workbook. These
    need the extras ``pandas``, ``parquet`` and ``excel``. Its form is detected; what is unsure
    gives an error or a warning that names the argument that settles it. A column is given by its
    name, or by its position from 0.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        The code page of a file that is not UTF-8, UTF-16 or UTF-32.
    decimal : {".", ","}, optional
        The decimal mark.
    date_format : str, optional
        As for ``strptime``, such as ``"%d/%m/%Y %H:%M"``. A space joins several columns of time.
    header : bool, optional
        Whether the table has a row of names.
    delimiter : str, optional
        One character. A space stands for any run of spaces and tabs.
    skip_rows, skip_footer : int, optional
        The lines to leave out at the top, and at the bottom.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first that holds a table.
    time : column or list of columns, optional
        A date or time; a date and a clock; or year, month, day, hour and so on. With an empty
        list, rows go by position.
    columns : list of columns, optional
        The sensors. By default, every other column of numbers.
    long : three columns, optional
        The time, the sensor and the value, in a table that has a row for each reading.
    na_values : list of numbers or words, or dict, optional
        What marks a gap, such as -999, beside an empty cell, ``NA`` and the like. A dict gives
        such marks by column, as in ``{"waves": [99]}``, and may be an item of the list.
    step : duration, optional
        Such as ``"30min"``: round the times to this grid, and average values that then meet.

    Returns
    -------
    DataFrame
        Of floats, with NaN for gaps. Dates, as on the wall clock, become the index.

    See Also
    --------
    read : Opens an array.
    split : Cuts the table into samples.
    aodl.Imputer : Fills its gaps.
    """
    arguments = dict(locals())
    return Table.read(arguments.pop("path"), TableOptions(**arguments)).frame


@dataclass(frozen=True)
class Table:
    frame: Any
    readings: Readings
    rows: Array  # the frame's row for each of the file's
    columns: Array  # and its column for each of the file's values, in a shape that broadcasts

    @classmethod
    def read(cls, path: PathLike, options: TableOptions) -> Self:
        checks.require("pandas", "pandas")
        path = seekable(path)
        if (kind := format_of(path)) not in TABLES:
            raise ValueError(f"{path} holds an array, and no table: use read")
        for name, kinds in _ONLY_FOR.items():
            if getattr(options, name) is not None and kind not in kinds:
                raise ValueError(f"{option(name + '=')} does not apply to {path}, a .{kind} file")
        try:
            return cls.of(_READERS[kind](path, options), options, path)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def of(cls, readings: Readings, options: TableOptions, source: object) -> Self:
        pandas, values, index = checks.require("pandas", "pandas"), readings.values, readings.index
        names, columns, is_long = readings.names, np.arange(values.shape[1])[None], False
        if readings.sensors is not None:
            codes, distinct = pandas.factorize(np.array(readings.sensors, object))
            names, columns, is_long = list(distinct), codes[:, None], True
        mark_sentinels(values, options.gap_numbers)
        for column in (key for key in options.gap_marks if key is not None):
            is_named = _find("na_values", column, names, readings)
            where = np.broadcast_to(is_named[columns], values.shape)
            mark_sentinels(part := values[where], options.gap_numbers_in(column))
            values[where] = part
        if is_long or options.step is not None:
            frame, rows = pivot(values, index, names, columns, is_long, options.step, source)
        else:
            frame, rows = pandas.DataFrame(values, index, names, copy=False), np.arange(len(values))
        sentinels.warn_of_sentinels(frame.to_numpy(), source, names or readings.positions)
        if index is not None and index.dtype.kind not in "mM":
            warn_if_in_order(frame.index, source)
        return cls(frame, readings, rows, columns)

    @property
    def is_dated(self) -> bool:
        return self.frame.index.dtype.kind in "mM"

    @property
    def is_named(self) -> bool:
        return self.readings.names is not None or self.readings.sensors is not None

    @property
    def types(self) -> list[NumberType]:
        """Of the frame's columns. In a long table, they share that of its one column of values."""
        types = self.readings.types or [NumberType(self.readings.values.dtype.name)]
        return types * (self.frame.shape[1] // len(types))

    def find(self, argument: str, column: ColumnKey) -> Array:
        """Which of the frame's columns the user means, by this name or position."""
        return _find(argument, column, list(self.frame) if self.is_named else None, self.readings)

    def absent(self) -> tuple[Any, Array | None]:
        """The times that have no row in the file and, in a long table, the sensor of each."""
        index = self.frame.index
        if not self.is_dated:
            return index[:0], None
        times = index.append(self._on_the_clock(time_grid.absent_times(index)))
        is_long = self.readings.sensors is not None
        is_absent = np.ones((len(times), self.frame.shape[1] if is_long else 1), bool)
        is_absent[self.rows, self.columns[:, 0] if is_long else 0] = False
        order = times.argsort()
        sensors, rows = np.nonzero(is_absent[order].T)
        return times[order[rows]], sensors if is_long else None

    def _on_the_clock(self, times: Any) -> Any:
        """Without the hour that is lost where the file's offsets show that clocks go forward."""
        known, writer = self.readings.index, self.readings.writer
        order = known.argsort()
        after = known[order].searchsorted(times)
        is_kept = np.ones(len(times), bool)
        for at in np.unique(after) if len(times) and writer.zone(0) else ():
            if change := clock_change(writer.zone(order[at - 1]), writer.zone(order[at])):
                is_kept[(after == at) & (times + change >= known[order[at]])] = False
        return times[is_kept]

    def write(self, path: PathLike, result: Any, *, only_gaps: bool, adds_rows: bool) -> None:
        """Write the file again, with the numbers of ``result``.

        That is like the frame, and then has rows for the absent times if they are to be added.
        """
        values = self.readings.values
        cells = result.to_numpy()[self.rows[:, None], self.columns]
        where = np.isnan(values) & ~np.isnan(cells) if only_gaps else None
        if where is not None:
            cells = np.where(where, cells, values)
        self.readings.writer.write(path, cells, where, self._added(result) if adds_rows else None)

    def _added(self, result: Any) -> AddedRows | None:
        """The rows for the absent times, with their values from a frame that has them."""
        (times, sensors), known = self.absent(), self.readings.index
        if not len(times):
            return None
        result = result[~result.index.duplicated()]
        values = result.to_numpy()[result.index.get_indexer(times)]
        if sensors is not None:
            names = [self.frame.columns[sensor] for sensor in sensors]
            values = values[np.arange(len(times)), sensors][:, None]
            return AddedRows(np.full(len(times), len(known)), times, values, names, known)
        # Next to the row of the time before, which is below it in a table that runs backward.
        is_backward = known[0] > known[-1]
        before = rows_before(known, times) + (not is_backward)
        at = np.lexsort([-np.arange(len(times)) if is_backward else np.arange(len(times)), before])
        return AddedRows(before[at], times[at], values[at], None, known)


def _find(argument: str, column: ColumnKey, names: Any, readings: Readings) -> Array:
    """Which of the frame's columns have this name or, failing that, this position in the file."""
    is_long, count = readings.sensors is not None, len(names or readings.values[0])
    found = np.array([str(name) == str(column) for name in names or [None] * count])
    if not found.any():
        positions = readings.positions or range(count)
        found = np.array([str(j) == str(column) for j in positions])
        found = np.broadcast_to(found | (is_long and readings.names == [column]), count)
    if not found.any():
        known = listing(names) if names else "no names"
        raise ValueError(f"{option(argument + '=')} names {column!r}, but the sensors have {known}")
    return found
