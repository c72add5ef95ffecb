"""What a user can say about a table, where the file does not."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from aodl._base import checks
from aodl._base.advice import option

ColumnKey = str | int


@dataclass(frozen=True)
class TableOptions:
    """The arguments of ``read_csv``, checked. One column or value becomes a list of one."""

    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    time: list[ColumnKey] | None = None
    columns: list[ColumnKey] | None = None
    long: list[ColumnKey] | None = None
    na_values: list[Any] | None = None  # marks for all columns, and dicts of marks by column
    step: Any = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.header is not None and not isinstance(self.header, bool):
            raise TypeError(f"header must be True, False or None, got {self.header!r}")
        for name in ("encoding", "date_format", "delimiter", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be text, got {getattr(self, name)!r}")
        if self.delimiter is not None and not _is_delimiter(self.delimiter):
            raise ValueError(
                f"{option('delimiter', self.delimiter)} must be one character, such as ;"
            )
        for name in ("skip_rows", "skip_footer"):
            if getattr(self, name) is not None:
                checks.integer(name, getattr(self, name), 0)
        for name in ("time", "columns", "long"):
            if (value := getattr(self, name)) is not None:
                items = _checked(name, value, Integral, "names or positions of columns")
                object.__setattr__(self, name, items)
        _ = self.gap_marks
        if self.long is not None and len(self.long) != 3:
            raise ValueError(
                f"{option('long=')} must name three columns: the time, sensor and value"
            )

    @cached_property
    def gap_marks(self) -> dict[ColumnKey | None, list[Any]]:
        """By column. Under None are those for all."""
        marks: dict[ColumnKey | None, list[Any]] = {None: []}
        for item in [] if self.na_values is None else _listed(self.na_values):
            for column, given in item.items() if isinstance(item, dict) else [(None, item)]:
                given = _checked("na_values", given, Real, "numbers or words, or a dict of such")
                marks.setdefault(column, []).extend(given)
        return marks

    @cached_property
    def gap_numbers(self) -> list[float]:
        """Those for all columns."""
        return self.gap_numbers_in(None)

    def gap_numbers_in(self, column: ColumnKey | None) -> list[float]:
        """Those that were given for this column alone."""
        numbers = map(_number, self.gap_marks.get(column, []))
        return [number for number in numbers if number is not None]

    @cached_property
    def gap_words(self) -> frozenset[str]:
        """A word is a reading in no column, so it counts in all."""
        marks = (mark for marks in self.gap_marks.values() for mark in marks)
        return frozenset(str(x).strip() for x in marks if not math.isfinite(_number(x, math.nan)))


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | dict) or not hasattr(value, "__iter__") else [*value]


def _checked(name: str, value: Any, number: type, what: str) -> list[Any]:
    items = _listed(value)
    if any(isinstance(x, bool) or not isinstance(x, (str, number)) for x in items):
        raise TypeError(f"{name} must be a list of {what}, got {value!r}")
    return items


def _is_delimiter(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'


def _number(value: str | float, default: Any = None) -> Any:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return default
