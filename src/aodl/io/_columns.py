"""Telling labels from numbers in a table's cells, and making an index of the labels."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io import _dates
from aodl.io._numbers import is_gap, is_number, is_text
from aodl.io._text import label

_TIME_NAME = re.compile(
    r"ts|(?i:(unix|epoch|utc|local)?[ _]?(date|time|date[ _]?time|time[ _]?stamp|epoch|datum|zeit)"
    r"([ _]?\(?(utc|m?s)\)?)?)"
)
_COUNTER_NAME = re.compile(r"t|(?i:|unnamed: 0|#|index|id|row|(time[ _]?)?step|slot|week)")
_CALENDAR = ("year", "month", "day", "hour", "minute")
_GLANCE = 200  # rows, spread over the table, that decide what a column holds
_WIDE = "A wide table is needed: a row for each time, and a column of numbers for each node"

_Namer = Callable[[int], str]


def has_times_on_top(cells: Array) -> bool:
    return _share(cells[0, 1:], _is_time) > 0.5 > _share(cells[1:, :2].ravel(), _is_time) * 2


def has_header(cells: Array, place: str) -> bool:
    """Whether the first row holds names, which are often numbers themselves."""
    top, body = [label(cell) for cell in cells[0]], cells[1:]
    for text, column in zip(top, body.T, strict=True):
        if _share(column, _is_time) > 0.5:
            return not _is_time(text)
    numeric = [j for j, column in enumerate(body.T) if _share(column, is_text) <= 0.5]
    names = [top[j] for j in numeric]
    if not names or is_text(names[0]) or (names[0] == "" and _rises(body[:, numeric[0]])):
        return True
    if any(map(is_text, names)):
        return _share(names, lambda text: is_text(text) or text.isdecimal()) > 0.5
    if all(map(str.isdecimal, names)):
        texts = [label(cell) for cell in body[:_GLANCE, numeric].flat]
        digits = max((len(re.split("[.,]", text)[0]) for text in texts), default=0)
        is_run = names in ([str(n + first) for n in range(len(names))] for first in (0, 1))
        is_distinct = len(set(names)) == len(names)
        is_apart = is_run or (is_distinct and _share(texts, str.isdecimal) < 0.05)
        if min(map(len, names)) > digits + 1 or (len(names) > 3 and is_apart):
            return True
        is_doubtful = is_distinct
    else:
        is_doubtful = len(names) > 5 and _rises(names) and not _rises(body[:1, numeric].ravel())
    if is_doubtful:
        raise ValueError(
            f"{place} ({', '.join(top[:3])}, ...) may hold names or values: say which, with "
            "header=True or header=False"
        )
    return False


def find_labels(
    cells: Array, names: list[str] | None, date_format: str | None
) -> tuple[list[int], list[int]]:
    """The columns that label the rows, and those of remarks to the right of the nodes."""
    labels: list[int] = []
    for j, column in enumerate(cells.T):
        is_leading = j == len(labels)
        if _share(column, is_text) > 0.5 or (
            is_leading and names and _names_time(names[j], column)
        ):
            labels.append(j)
    is_counted = cells.shape[1] > 1 and _is_even(cells[:, 0]) and not _is_even(cells[:, 1])
    if 0 not in labels and (is_counted or (date_format is not None and not labels)):
        labels.insert(0, 0)
    nodes = [j for j in range(cells.shape[1]) if j not in labels]
    # A long table has its names before its values.
    after = [j for j in labels if len(nodes) > 1 and j > nodes[-1]]
    notes = [j for j in after if _share(cells[:, j], _is_time) <= 0.5]
    return [j for j in labels if j not in notes], notes


def make_index(
    columns: dict[int, list[str]],
    names: list[str] | None,
    date_format: str | None,
    title: _Namer,
    place: _Namer,
) -> Any:
    """The rows' times if the label columns give them, else their labels, else None."""
    if not columns:
        return None
    words = [j for j, texts in columns.items() if _share(texts, is_text) > 0.5]
    dates = [j for j in words if _share(columns[j], _dates.is_date) > 0.5][:1]
    clocks = [j for j in words if _share(columns[j], _dates.is_clock) > 0.5][:1]
    named = [j for j in columns if names and _TIME_NAME.fullmatch(names[j])]
    main = (dates or named or words or list(columns))[0]
    texts, name = columns[main], names[main] if names else None
    for j in words:
        if j not in (main, *clocks):
            raise ValueError(_too_much_text(title(j), title(main), columns[j]))
    for j in set(columns) - set(words) | set(clocks):
        test = _dates.is_clock if j in clocks else is_number
        for row, text in enumerate(columns[j]):
            if not test(text):
                raise ValueError(f"{text[:40]!r} ({place(row)}, {title(j)}) is not a time")

    parts = {names[j].lower(): columns[j] for j in columns if names and j not in words}
    is_calendar = not dates and set(parts) >= set(_CALENDAR[:3])
    if is_calendar:
        days = zip(*(parts[unit] for unit in _CALENDAR[:3]), strict=True)
        texts, name = ["-".join(day) for day in days], None
    if clocks and (is_calendar or clocks != [main]):
        texts = [f"{day} {clock}" for day, clock in zip(texts, columns[clocks[0]], strict=True)]
    elif (is_calendar or dates) and "hour" in parts and ":" not in texts[0]:
        clock = zip(texts, parts["hour"], parts.get("minute", ["0"] * len(texts)), strict=True)
        texts = [f"{day} {hour:0>2}:{minute:0>2}" for day, hour, minute in clock]
    if dates or is_calendar or date_format is not None:
        return _dates.parse(texts, date_format, place).rename(name)
    if main in named and (times := _dates.from_numbers(texts)) is not None:
        return times.rename(name)
    if main in words and clocks != [main]:
        if len(set(texts)) < len(texts) / 2:
            raise ValueError(_too_much_text(title(main), "TIME", texts))
        warn(f"{title(main)} holds no dates of a known form, so its rows are taken in order")
    return require("pandas", "pandas").Index(texts, name=name)


def _is_time(text: str) -> bool:
    return _dates.is_date(text) or _dates.is_clock(text)


def _share(cells: Any, test: Callable[[str], bool]) -> float:
    """The share of cells that pass the test, gaps aside."""
    texts = [label(cell) for cell in cells[:: len(cells) // _GLANCE + 1]]
    passed = [test(text) for text in texts if not is_gap(text)]
    return sum(passed) / max(len(passed), 1)


def _steps(cells: Any) -> Array:
    texts = [label(cell).replace(",", ".") for cell in cells]
    numbers = require("pandas", "pandas").to_numeric(texts, errors="coerce").astype(float)
    return np.diff(np.where(np.isfinite(numbers), numbers, np.nan))


def _rises(cells: Any) -> bool:
    steps = _steps(cells)
    return len(steps) > 0 and bool(np.mean(steps > 0) > 0.9)


def _is_even(cells: Array) -> bool:
    """A count of rows or of seconds, whatever its name."""
    steps = _steps(cells)
    return len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def _names_time(name: str, column: Array) -> bool:
    if name.lower() in _CALENDAR:
        return _share(column, str.isdecimal) > 0.5
    if _COUNTER_NAME.fullmatch(name):
        return _rises(column) or (len(name) > 1 and _share(column, str.isdecimal) > 0.5)
    return _TIME_NAME.fullmatch(name) is not None


def _too_much_text(column: str, time: str, texts: list[str]) -> str:
    text, repeats = Counter(texts).most_common(1)[0]
    if repeats == 1 or not text:
        return f"{column} holds text, such as {max(texts, key=bool)[:40]!r}. {_WIDE}: remove it"
    return (
        f"the table seems long, with {text[:40]!r} in {repeats} rows of {column}. {_WIDE}. Remove "
        f"that column or, if it names nodes, choose VALUES and STEP in pandas.read_csv(path, "
        f"parse_dates=[{time}]).pivot_table(VALUES, {time}, {column}).resample(STEP).mean()"
    )
