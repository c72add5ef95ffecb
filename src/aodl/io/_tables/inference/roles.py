"""The role of each column of a table: time, sensor, row label or text."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aodl._base.advice import listing, option
from aodl._base.checks import require
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io._tables.inference.calendar_fields import (
    are_timestamps,
    field_of,
    find_fields,
    hints_at_time,
    unread_time,
)
from aodl.io._tables.inference.cell_types import NUMBER, TIME, WORD, Preview, mostly
from aodl.io._tables.inference.dates import from_numbers, is_clock, is_date
from aodl.io._tables.options import ColumnKey, TableOptions

_TIME_NAME = re.compile(
    r"ts|(?i:(unix|epoch|utc|local)?[ _]?(date|time|date[ _]?time|time[ _]?stamp|epoch|datum|zeit)"
    r"([ _]?\(?(utc|[mun]?s)\)?)?|yyyymmdd(hh(mm)?)?|hhmm|timestamp_start)"
)
COUNTER_NAME = re.compile(
    r"t|(?i:|unnamed: 0|#|index|id|no\.?|row(names)?|(time[ _]?)?step|slot|week|sec(ond)?s?)"
)


@dataclass(frozen=True)
class ColumnRoles:
    time: dict[str, int]  # the column of each part: "date", "clock", or a calendar's field
    sensors: list[int]  # the columns of values
    words: list[int]  # columns of text, which are left out
    names: int | None = None  # in a long table, the column that names each row's sensor


def names_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name)) or name.lower() in ("year", "month", "day", "hour")


def title(names: list[str] | None, column: int) -> str:
    return repr(names[column]) if names and names[column] else f"column {column}"


def steps_of(cells: Sequence[str] | Array) -> Array:
    texts = [cell.replace(",", ".") for cell in cells]
    numbers = require("pandas", "pandas").to_numeric(texts, errors="coerce").astype(float)
    return np.diff(np.where(np.isfinite(numbers), numbers, np.nan))


def find_roles(preview: Preview, names: list[str] | None, options: TableOptions) -> ColumnRoles:
    """What the options say and, where they are silent, what the names and cells show."""

    def positions(name: str) -> list[int]:
        wanted = getattr(options, name) or []
        return [j for one in wanted for j in _positions(name, one, names, len(preview.kinds))]

    chosen = positions("columns")
    for name in ("time", "columns", "long"):
        if len(found := positions(name)) > len(set(found)):
            raise ValueError(f"{option(name, getattr(options, name))} names a column twice")
    if set(chosen) & set(positions("time")):
        both = f"{option('time=')} and {option('columns=')}"
        raise ValueError(f"{both} name the same column, which can only be one of them")
    if options.long is not None:
        when, sensor, value = positions("long")
        time = _parts(positions("time") or [when], names)
        if options.time is None and preview.kinds[when] != WORD:  # a clock may stand beside it
            with warnings.catch_warnings(action="ignore"):
                seen = _find_time(preview, names, [sensor, value], False)[0]
            time = seen if list(seen.values())[:1] == [when] else time
        return ColumnRoles(time, [value], [], sensor)
    labels: list[int] = []
    if options.time is not None:
        time = _parts(positions("time"), names)
    else:
        time, labels = _find_time(preview, names, chosen, options.date_format is not None)
    if options.columns is not None:
        return ColumnRoles(time, chosen, [])
    rest = [j for j in range(len(preview.kinds)) if j not in (*time.values(), *labels)]
    if options.time is None and not any(preview.kinds[j] == TIME for j in time.values()):
        _warn_of_unread_time(preview, names, rest)
    is_numeric = preview.is_numeric
    return ColumnRoles(
        time, [j for j in rest if is_numeric[j]], [j for j in rest if not is_numeric[j]]
    )


def _positions(argument: str, column: ColumnKey, names: list[str] | None, width: int) -> list[int]:
    if isinstance(column, str) and column in (names or []):
        found = [j for j, name in enumerate(names or []) if name == column]
        return found if argument == "columns" else found[:1]
    if re.fullmatch(r"\d+", str(column)) and int(column) < width:
        return [int(column)]
    known = listing(names) if names else "no names"
    raise ValueError(
        f"{option(argument, [column])} is no column: the table has {known}, at positions 0 to "
        f"{width - 1}"
    )


def _parts(columns: list[int], names: list[str] | None) -> dict[str, int]:
    """The user's time columns: by their names if those are a calendar's, or else in order."""
    parts: dict[str, int] = {}
    for j in columns:
        if names and (field := field_of(names[j], parts)):
            parts[field] = j
    if len(parts) == len(columns) and (not parts or "year" in parts):
        return parts
    if list(parts) == ["year", "doy"] and len(columns) == 3:
        return parts | {"clock": columns[2]}
    if len(columns) <= 2:
        order = ["date", "clock"]
    elif "hour" in parts:
        order = ["date", "hour", "minute", "second"]
    else:
        order = ["year", "month", "day", "hour", "minute", "second"]
    return dict(zip(order, columns, strict=False))


def _find_time(
    preview: Preview, names: list[str] | None, sensors: list[int], is_dated: bool
) -> tuple[dict[str, int], list[int]]:
    """The columns of time, and the other columns of numbers that only label the rows."""
    free = [j for j in range(len(preview.kinds)) if j not in sensors]
    name = names or [""] * len(preview.kinds)
    stamps = [j for j in free if preview.kinds[j] == TIME]
    clocks = [j for j in stamps if mostly(preview.texts(j), is_clock)]
    if len(clocks) == len(stamps):  # 11.03.24 is a date, unless there is another
        clocks = [j for j in clocks if not mostly(preview.texts(j), is_date)] or clocks[1:]
    dates = [j for j in stamps if j not in clocks]
    named = [j for j in free if _TIME_NAME.fullmatch(name[j]) and preview.texts(j)]
    if dates:  # beside them, ts is more likely a temperature
        named = [j for j in named if name[j] != "ts" or are_timestamps(preview.texts(j))]
    digits = [j for j in free if hints_at_time(name[j]) and are_timestamps(preview.texts(j))]
    named = sorted({*named, *digits})
    fields = find_fields(preview, name, free)

    labels = []
    for j in free:  # numbers label rows only on the left, before any sensor
        if preview.kinds[j] == NUMBER:
            is_counter = names is not None and _is_counter(name[j], preview.texts(j), bool(dates))
            if not (is_counter or j in named or j in fields.values()):
                break
            labels.append(j)
    if 0 in free and not labels and _counts_rows(preview):
        warn(
            f"{title(names, 0)} rises evenly, so it is read as time and not as a sensor: confirm "
            f"that with {option('time', [0])}, or name the sensors with {option('columns=')}"
        )
        labels.append(0)

    counts = [j for j in named if j in labels or from_numbers(preview.texts(j)) is not None]
    hours = {k: j for k, j in fields.items() if k in ("hour", "minute", "second")}
    if dates:  # a clock among the sensors is a reading, such as the time of sunrise
        clocks = [
            j for j in clocks if hints_at_time(name[j]) or _adjoin(preview, j, dates[0], labels)
        ]
    clock = {"clock": clocks[0]} if clocks else hours
    is_calendar = "year" in fields and (
        fields["year"] in labels or not fields.keys().isdisjoint(("month", "doy"))
    )
    if is_calendar and not dates and (len(fields) > 1 or not counts):
        beside = max(fields.values()) + 1
        if (
            not clock
            and fields.keys() & {"day", "doy"}
            and beside in named
            and beside not in digits
        ):
            clock = {"clock": beside}
        return {k: j for k, j in fields.items() if k not in hours} | clock, labels
    ranked = [
        *dates,
        *counts,
        *(j for j in named if preview.kinds[j] != NUMBER and j not in clocks),
    ]
    if not ranked:
        words = [j for j in free if preview.kinds[j] == WORD and (is_dated or _differ(preview, j))]
        ranked = [*words, *free] if is_dated else [*clocks, *labels, *(j for j in words if j == 0)]
        if not (ranked and is_dated):
            return ({"date": ranked[0]} if ranked else {}), labels
    beside = ranked[0] + 1
    if not clock and beside in named and beside in labels and beside not in digits:
        clock = {"clock": beside}
    return {"date": ranked[0]} | clock, labels


def _adjoin(preview: Preview, one: int, other: int, labels: list[int]) -> bool:
    """Whether no sensor lies between two columns."""
    between = range(min(one, other) + 1, max(one, other))
    return all(preview.kinds[j] != NUMBER or j in labels for j in between)


def _warn_of_unread_time(preview: Preview, names: list[str] | None, rest: list[int]) -> None:
    if found := unread_time(preview, rest):
        warn(
            f"{title(names, found[0])} looks like time, but is read as a sensor: name all the "
            f"columns of time, as in {option('time', found)}, or the sensors with "
            + option("columns=")
        )


def _differ(preview: Preview, column: int) -> bool:
    return len(set(preview.texts(column))) > len(preview.cells) / 2


def _is_counter(name: str, texts: list[str], has_dates: bool) -> bool:
    if not COUNTER_NAME.fullmatch(name):
        return False
    steps = steps_of(texts)
    if has_dates and name.lower() in ("t", "no") and not is_even(steps):
        return all(map(str.isdecimal, texts)) and bool(
            (steps > 0).all()
        )  # or it is a sensor, such as NO
    is_rising = len(steps) > 0 and np.mean(steps > 0) > 0.9
    return bool(is_rising) or (len(name) > 2 and mostly(texts, str.isdecimal))


def is_even(steps: Array) -> bool:
    return not len(steps) or bool(steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _counts_rows(preview: Preview) -> bool:
    """A first column of rows or seconds, whatever its name."""
    if len(preview.cells) < 10 or len(preview.kinds) < 2:
        return False
    first, second = steps_of(preview.texts(0)), steps_of(preview.cells[:, 1])
    return len(first) > 8 and bool(first[0] > 0) and is_even(first) and not is_even(second)
