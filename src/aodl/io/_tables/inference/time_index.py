"""Parsing a table's columns of time into a pandas index."""

import re
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.checks import require
from aodl._base.warnings import warn
from aodl.io._tables.inference import dates
from aodl.io._tables.inference.cell_types import mostly
from aodl.io._tables.inference.numbers import is_number
from aodl.io._tables.inference.roles import COUNTER_NAME, is_even, steps_of

_MONTHS = {name: str(k + 1) for k, name in enumerate(dates.MONTHS)}
_QUARTERS = {"1": "1", "2": "4", "3": "7", "4": "10"}

Parts = dict[str, list[str]]  # the text of "date", of "clock", or of a calendar's fields


def make_index(
    parts: Parts, name: str | None, date_format: str | None, locate: dates.Locate, epoch: Any = None
) -> Any:
    """The rows' times if these columns give them, or else the labels in the first."""
    first = next(iter(parts.values()))
    if date_format is None:
        days = _calendar(parts, locate) if "year" in parts else _stamps(first, name, locate, epoch)
    elif "date" in parts and dates.fits(first[0], date_format):
        days = dates.parse(first, date_format, locate)
    else:
        texts = [" ".join(row) for row in zip(*parts.values(), strict=True)]
        return dates.parse(texts, date_format, locate).rename(name)
    if days is None:
        return _labels(first, name, locate)
    if (clock := _clock(parts)) is not None and days.is_normalized:
        days += dates.parse_clocks(dates.without_zones(clock, locate), locate)
    return days.rename(None if "year" in parts and len(parts) > 1 else name)


def warn_if_in_order(index: Any, source: object) -> None:
    """Rows without dates go by position. That is said, unless their labels count evenly."""
    texts = [str(label) for label in index]
    if all(map(is_number, texts)):
        steps = steps_of(texts)
    elif all(map(dates.is_clock, set(texts))):
        steps = np.diff([dates.seconds_of(dates.split_zone(text)[0]) for text in texts]) % 86_400
    else:
        steps = None
    if steps is None:
        trouble = "holds no dates of a known form"
    elif is_even(steps):
        return
    else:
        at = int(np.argmax(~np.isclose(steps, np.median(steps), rtol=1e-3, atol=0)))
        trouble = f"holds no dates, and steps unevenly from {texts[at]} to {texts[at + 1]}"
    warn(
        f"{source}: {_title(index.name)} {trouble}, so rows are taken in order; "
        f"{option('time=')} names the columns of time, and {option('date_format=')} their form"
    )


def _title(name: str | None) -> str:
    return repr(name) if name else "the column of time"


def _preview(texts: list[str]) -> list[str]:
    return texts[:: len(texts) // 200 + 1]


def _whole(texts: list[str]) -> list[str]:
    return [text.removesuffix(".0") for text in texts]


def _clock(parts: Parts) -> list[str] | None:
    if "hour" not in parts:
        return parts.get("clock")
    fields = [_whole(parts[field]) for field in ("hour", "minute", "second") if field in parts]
    return [":".join(text.zfill(2) for text in row) for row in zip(*fields, strict=True)]


def _calendar(parts: Parts, locate: dates.Locate) -> Any:
    fields = {field: _whole(texts) for field, texts in parts.items()}
    ones = ["1"] * len(fields["year"])
    year, digits = ("%y", 2) if max(map(len, fields["year"])) <= 2 else ("%Y", 4)
    if "doy" in fields and "month" not in fields:
        is_day = [bool(re.fullmatch(r"\d{1,3}([.,]\d+)?", text)) for text in fields["doy"]]
        pattern, rest = "%j", [["1" if is_one else "?" for is_one in is_day]]
    elif "quarter" in fields and "month" not in fields:
        pattern, rest = (
            "%m",
            [[_QUARTERS.get(text.lstrip("Qq"), "?") for text in fields["quarter"]]],
        )
    else:
        months = [_MONTHS.get(text[:3].lower(), text) for text in fields.get("month", ones)]
        pattern, rest = "%m-%d", [months, fields.get("day", ones)]
    years = [text and text.zfill(digits) for text in fields["year"]]
    texts = ["-".join(row) for row in zip(years, *rest, strict=True)]
    days = require("pandas", "pandas").to_datetime(
        texts, format=f"{year}-{pattern}", errors="coerce"
    )
    if len(parts) == 1 and (days.hasnans or digits == 2):  # a count of years
        return None
    if days.hasnans:
        row = int(days.isna().argmax())
        said = " ".join(texts[row] for texts in parts.values())
        raise dates.NoTime(f"{said[:40]!r} ({locate(row)}) is not a date", row)
    if pattern == "%j":  # a year may end with the midnight that starts its day 366
        days += dates.durations(fields["doy"], 86_400) - np.timedelta64(1, "D")
    return dates.in_one_run(days) if digits == 2 else days


def _stamps(texts: list[str], name: str | None, locate: dates.Locate, epoch: Any) -> Any:
    if mostly(_preview(texts), dates.is_date):
        return dates.parse(texts, None, locate)
    is_counter = name not in (None, "", "t") and COUNTER_NAME.fullmatch(name or "")
    is_count = mostly(_preview(texts), is_number) and not is_counter
    if is_count and not _is_elapsed(texts, name or ""):
        return dates.from_numbers(texts, epoch or dates.EPOCH)
    return None


def _is_elapsed(texts: list[str], name: str) -> bool:
    """Seconds since a start can be as large as a spreadsheet's days, but take larger steps."""
    if re.search("dat|day|month", name.lower()) or len(re.split("[.,]", texts[0])[0]) != 5:
        return False
    has_unit = re.search(r"[ _(][mun]?s\)?$", name) is not None
    return has_unit or bool((np.abs(steps_of(texts[:9])) > 31).sum() > len(texts[:9]) / 2)


def _labels(texts: list[str], name: str | None, locate: dates.Locate) -> Any:
    for test in (is_number, dates.is_clock):
        if mostly(_preview(texts), test) and not all(map(test, texts)):
            row = next(row for row, text in enumerate(texts) if not test(text))
            said = f"{texts[row][:40]!r} ({locate(row)}, {_title(name)}) is not a time"
            raise dates.NoTime(said, row)
    return require("pandas", "pandas").Index(texts, name=name)
