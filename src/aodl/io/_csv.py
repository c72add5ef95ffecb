"""A wide CSV: what its cells mean, and how to write other values in their places."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl import _checks
from aodl._types import Array, PathLike
from aodl._warnings import warn
from aodl.io import _dates, _numbers
from aodl.io._sheet import find_table
from aodl.io._text import Dialect, label, read_rows, write_rows

_TIME_NAME = re.compile(
    r"(unix|epoch|utc|local)?[ _]?(date|time|date[ _]?time|time[ _]?stamp|ts|epoch|datum|zeit)"
    r"([ _]?\(?(utc|m?s)\)?)?",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"|unnamed: 0|#|index|id|row|t|(time[ _]?)?step|slot|year|month|week|day|hour|minute",
    re.IGNORECASE,
)
_GLANCE = 200  # rows, spread over the table, that decide what a column holds


def read_csv(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
) -> Any:
    """A wide CSV as a DataFrame for ``split``: a row for each time, a column for each node.

    It needs the ``pandas`` extra. The form of the file is detected; where it is ambiguous, the
    error names the argument that settles it.

    Parameters
    ----------
    path : path
    encoding : str, optional
        The code page of a file that is not UTF-8, UTF-16 or UTF-32.
    decimal : {".", ","}, optional
    date_format : str, optional
        As for ``strptime``, such as ``"%d/%m/%Y %H:%M"``.
    header : bool, optional
        Whether the table's first row holds the names of the nodes.

    Returns
    -------
    DataFrame
        Of float64, with NaN for gaps. Dates, as on the wall clock, become the index.
    """
    return Table.read(path, encoding, decimal, date_format, header).frame


@dataclass(frozen=True)
class Table:
    """The numbers of a CSV, and all that is needed to write it again."""

    frame: Any
    cells: Array  # the text below the header, with a row for each time
    numeric: list[int]  # the columns of cells that are in the frame
    header: list[str] | None
    above: list[list[str]]
    below: list[list[str]]
    is_turned: bool  # the file has a row for each node
    decimal: str
    dialect: Dialect

    @classmethod
    def read(
        cls,
        path: PathLike,
        encoding: str | None,
        decimal: str | None,
        date_format: str | None,
        header: bool | None,
    ) -> Self:
        _checks.require("pandas", "pandas")
        if decimal is not None:
            _checks.choice("decimal", decimal, (".", ","))
        if header is not None and not isinstance(header, bool):
            raise TypeError(f"header must be True, False or None, got {header!r}")
        try:
            return cls._read(path, encoding, decimal, date_format, header)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def _read(
        cls,
        path: PathLike,
        encoding: str | None,
        decimal: str | None,
        date_format: str | None,
        has_header: bool | None,
    ) -> Self:
        rows, dialect = read_rows(path, encoding)
        sheet = find_table(rows)
        cells, places = sheet.cells, np.array([f"line {line}" for line in sheet.lines], object)
        is_filled = np.array([any(map(str.strip, row)) for row in cells])
        if is_turned := _share(cells[0, 1:], _is_time) > 0.5 > _share(cells[1:, 0], _is_time):
            cells = cells[is_filled].T
            places = np.array([f"column {j + 1}" for j in range(len(cells))], object)
            is_filled = np.ones(len(cells), bool)
        if has_header is None:
            has_header = _has_header(cells[is_filled], places[0])
        header = list(cells[0]) if has_header else None
        names = list(map(label, header)) if header else None
        cells, places, is_filled = (part[has_header:] for part in (cells, places, is_filled))
        if not is_filled.any():
            raise ValueError("it has a header, but no row of numbers")

        labels = _label_columns(cells[is_filled], names, date_format)
        if labels:
            cells, places = cells[is_filled], places[is_filled]
        elif not is_filled.all():
            warn(f"{path}: {places[is_filled.argmin()]} is empty, and was read as a time of gaps")
        numeric = [j for j in range(cells.shape[1]) if j not in labels]
        if not numeric:
            raise ValueError("it has no column of numbers")

        def title(j: int) -> str:
            return repr(names[j]) if names else f"column {j + 1}"

        texts = {j: list(map(label, cells[:, j])) for j in labels}
        index = _index(texts, names, date_format, title, places.item)
        values, decimal = _numbers.parse(
            cells[:, numeric],
            decimal,
            dialect.delimiter,
            lambda i, j: f"{places[i]}, {title(numeric[j])}",
        )
        frame = _frame(values, index, names and [names[j] for j in numeric])
        return cls(
            frame, cells, numeric, header, sheet.above, sheet.below, is_turned, decimal, dialect
        )

    def write(self, path: PathLike, values: Array) -> None:
        """Write the file again, with ``values`` in its gaps. Other cells keep their text."""
        cells = self.cells.copy()
        i, j = np.nonzero(self.frame.isna().to_numpy())
        texts = [str(value).replace(".", self.decimal) for value in values[i, j]]
        cells[i, np.array(self.numeric)[j]] = np.array(texts, object)
        if self.header is not None:
            cells = np.vstack([np.array(self.header, object), cells])
        rows = [*self.above, *(cells.T if self.is_turned else cells), *self.below]
        write_rows(path, rows, self.dialect)

    def state(self) -> dict[str, Any]:
        """All but the numbers, as a tree that can be saved."""
        index, columns = self.frame.index, range(self.cells.shape[1])
        labels = [None if j in self.numeric else list(self.cells[:, j]) for j in columns]
        times = index.to_numpy() if index.dtype.kind == "M" else None
        kept = {name: getattr(self, name) for name in _KEPT}
        own = {"rows": len(index), "times": times, "labels": labels, "dialect": vars(self.dialect)}
        return kept | own

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The table with a gap in place of every number."""
        shape = _checks.integer("rows", state["rows"]), len(state["labels"])
        _checks.fits_in_memory("the table", 100 * shape[0] * shape[1])
        cells = np.full(shape, "", object)
        numeric = [j for j, texts in enumerate(state["labels"]) if texts is None]
        for j in set(range(shape[1])) - set(numeric):
            cells[:, j] = state["labels"][j]
        frame = _frame(np.full((shape[0], len(numeric)), np.nan), state["times"], None)
        kept = {name: state[name] for name in _KEPT}
        return cls(frame, cells, numeric, dialect=Dialect(**state["dialect"]), **kept)


_KEPT = ("header", "above", "below", "is_turned", "decimal")


def _frame(values: Array, index: Any, names: list[str] | None) -> Any:
    return _checks.require("pandas", "pandas").DataFrame(values, index, names)


def _is_time(text: str) -> bool:
    return _dates.is_date(text) or _dates.is_clock(text)


def _share(cells: Any, test: Callable[[str], bool]) -> float:
    """The share of cells that pass the test, gaps aside."""
    texts = [label(cell) for cell in cells[:: len(cells) // _GLANCE + 1]]
    passed = [test(text) for text in texts if not _numbers.is_gap(text)]
    return sum(passed) / max(len(passed), 1)


def _has_header(cells: Array, place: str) -> bool:
    top, body = [label(cell) for cell in cells[0]], cells[1:]
    for text, column in zip(top, body.T, strict=True):
        if _share(column, _is_time) > 0.5:
            return not _is_time(text)
    numeric = [j for j, column in enumerate(body.T) if _share(column, _numbers.is_text) <= 0.5]
    names = [top[j] for j in numeric]
    if any(map(_numbers.is_text, names)):
        return True
    # Nodes often have numbers for names.
    if names and names[0] == "" and _is_counter(body[:, 0]):
        return True
    if not names or any(map(_numbers.is_gap, names)) or len(set(names)) < len(names):
        return False
    if all(name.isdecimal() for name in names):
        ids = [int(name) for name in names]
        texts = [label(cell) for cell in body[:_GLANCE, numeric].flat]
        digits = {len(re.split(r"[.,]", text)[0]) for text in texts if _numbers.is_number(text)}
        is_apart = min(map(len, names)) > max(digits, default=0) + 1
        is_run = len(ids) > 3 and ids in (list(range(len(ids))), list(range(1, len(ids) + 1)))
        if is_apart or is_run or (len(ids) > 3 and _share(texts, str.isdecimal) < 0.05):
            return True
        raise ValueError(
            f"{place} ({', '.join(top[:3])}, ...) may hold names or values: say which, with "
            "header=True or header=False"
        )
    return False


def _is_counter(column: Array) -> bool:
    texts = [label(cell) for cell in column]
    if not all(text.isdecimal() and len(text) < 19 for text in texts):
        return False
    return bool((np.diff([int(text) for text in texts]) > 0).all())


def _label_columns(cells: Array, names: list[str] | None, date_format: str | None) -> list[int]:
    """The columns that label rows: those of text, and numbers that are named as time."""
    labels: list[int] = []
    for j, column in enumerate(cells.T):
        is_named = names is not None and j == len(labels)  # no node has come yet
        name = names[j] if names else ""
        counts = _COUNTER_NAME.fullmatch(name) and (name or _is_counter(column))
        if (is_named and (counts or _TIME_NAME.fullmatch(name))) or (
            _share(column, _numbers.is_text) > 0.5
        ):
            labels.append(j)
    return labels or ([0] if date_format is not None else [])


def _index(
    columns: dict[int, list[str]],
    names: list[str] | None,
    date_format: str | None,
    title: Callable[[int], str],
    place: Callable[[int], str],
) -> Any:
    """The rows' times if the label columns give them, else their labels, else None."""
    if not columns:
        return None
    words = [j for j, texts in columns.items() if _share(texts, _numbers.is_text) > 0.5]
    dates = [j for j in words if _share(columns[j], _dates.is_date) > 0.5][:1]
    clocks = [j for j in words if _share(columns[j], _dates.is_clock) > 0.5][:1]
    named = [j for j in columns if names and _TIME_NAME.fullmatch(names[j])]
    main = (dates or named or words or list(columns))[0]
    for j in words:
        if j not in (main, *clocks):
            raise ValueError(_too_much_text(title(j), title(main), columns[j], columns[main]))
    texts, name = columns[main], names[main] if names else None
    if clocks and clocks != [main]:
        texts = [f"{day} {clock}" for day, clock in zip(texts, columns[clocks[0]], strict=True)]
    if dates or date_format is not None:
        return _dates.parse(texts, date_format, place).rename(name)
    if main in named and (times := _dates.from_numbers(texts)) is not None:
        return times.rename(name)
    if main in words and not clocks:
        if len(set(texts)) < len(texts) / 2:
            raise ValueError(_too_much_text(title(main), "TIME", texts, texts))
        warn(f"{title(main)} holds no dates that are known, so rows are taken as times in order")
    return _checks.require("pandas", "pandas").Index(texts, name=name)


def _too_much_text(column: str, time: str, texts: list[str], times: list[str]) -> str:
    text, repeats = Counter(texts).most_common(1)[0]
    need = "A wide table is needed: a row for each time, and a column of numbers for each node"
    is_ordered = len(set(times)) == len(times) and times in (sorted(times), sorted(times)[::-1])
    if repeats == 1 or is_ordered:
        return f"{column} holds text, such as {max(texts, key=bool)[:40]!r}. {need}: remove it"
    return (
        f"the table is long, with {text[:40]!r} in {repeats} rows of {column}. {need}. In pandas, "
        f"choose VALUES and STEP in read_csv(path, parse_dates=[{time}]).pivot_table(VALUES, "
        f"{time}, {column}).resample(STEP).mean().to_csv('wide.csv')"
    )
