"""What a user can say about a table, where the file does not."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from aodl._base import checks

Column = str | int


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_csv``, checked. One column or value becomes a list of one."""

    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    time: list[Column] | None = None
    columns: list[Column] | None = None
    long: list[Column] | None = None
    na_values: list[str | float] | None = None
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
            raise ValueError(f"delimiter={self.delimiter!r} must be one character, such as ';'")
        for name in ("skip_rows", "skip_footer"):
            if getattr(self, name) is not None:
                checks.integer(name, getattr(self, name), 0)
        for name in ("time", "columns", "long"):
            self._make_list(name, Integral, "names or positions of columns")
        self._make_list("na_values", Real, "numbers or words")
        if self.long is not None and len(self.long) != 3:
            raise ValueError(f"long={self.long} must name three columns: the time, node and value")

    def _make_list(self, name: str, number: type, what: str) -> None:
        value = getattr(self, name)
        if value is None:
            return
        is_one = isinstance(value, str) or not hasattr(value, "__iter__")
        items = [value] if is_one else list(value)
        is_wrong = [isinstance(x, bool) or not isinstance(x, (str, number)) for x in items]
        if isinstance(value, dict) or any(is_wrong):
            raise TypeError(f"{name} must be a list of {what}, got {value!r}")
        object.__setattr__(self, name, items)

    @cached_property
    def gap_numbers(self) -> list[float]:
        numbers = map(_number, self.na_values or [])
        return [number for number in numbers if number is not None]

    @cached_property
    def gap_words(self) -> frozenset[str]:
        return frozenset(str(x).strip() for x in self.na_values or [] if _number(x) is None)


def _is_delimiter(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'


def _number(value: str | float) -> float | None:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return None
