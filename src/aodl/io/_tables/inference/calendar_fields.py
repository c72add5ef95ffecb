"""Columns of numbers that tell the time: a calendar's fields, and stamps such as 20240131."""

import re

import numpy as np

from aodl.io._tables.inference.cell_types import NUMBER, Preview, mostly
from aodl.io._tables.inference.dates import MONTHS, are_decimal_hours, durations, from_numbers

_CALENDAR = {
    "year": ("year", "yr", "yyyy", "yy"),
    "quarter": ("quarter",),
    "month": ("month", "mo", "mon", "mm"),
    "day": ("day", "dy", "dd", "da"),
    "doy": ("doy", "dayofyear", "day_of_year"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn", "mm"),
    "second": ("second", "sec", "ss"),
}
_GREATEST = {"quarter": 4, "month": 12, "day": 31, "doy": 367, "hour": 24, "minute": 60}
_TIME_WORD = re.compile(r"dat[eu]|time|zeit|stamp|epoch|clock|hour|^dt$", re.IGNORECASE)


def field_of(name: str, taken: dict[str, int]) -> str | None:
    """The calendar's field that a name stands for. Short names of minutes need an hour first."""
    fields = (f for f, known in _CALENDAR.items() if name.lower() in known and f not in taken)
    field = next(fields, None)
    needed = {"minute": "hour", "second": "minute"}.get(field or "")
    return field if needed is None or needed in taken else None


def find_fields(preview: Preview, names: list[str], free: list[int]) -> dict[str, int]:
    """The column of each field. A sensor may have a field's name, as HR, MO or min."""
    fields: dict[str, int] = {}
    has_max = "max" in map(str.lower, names)
    for j in free:
        field, name = field_of(names[j], fields), names[j].lower()
        if field is None or not _holds(field, preview.texts(j)) or (name == "min" and has_max):
            continue
        follows_time = j == 0 or j - 1 in fields.values() or preview.kinds[j - 1] != NUMBER
        follows_time = follows_time or are_timestamps(preview.texts(j - 1))
        if follows_time or name == field or field not in ("hour", "minute", "second"):
            fields[field] = j
    return fields


def _holds(field: str, texts: list[str]) -> bool:
    if field == "hour" and are_decimal_hours(texts):  # and not hours of sunshine, say
        minutes = durations(texts, 3600) / np.timedelta64(1, "m")
        steps = np.diff(minutes) % 1440
        return not (minutes % 5).any() or 2 * len(set(steps)) < len(steps)

    def fits(text: str) -> bool:
        if (digits := re.sub(r"[.,]\d+$" if field == "doy" else r"\.0$", "", text)).isdecimal():
            return field not in _GREATEST or len(digits) > 3 or int(digits) <= _GREATEST[field]
        return text[:3].lower() in MONTHS or (field == "quarter" and text[:1] in ("Q", "q"))

    return mostly(texts, fits)


def hints_at_time(name: str) -> bool:
    return _TIME_WORD.search(name) is not None


def are_timestamps(texts: list[str]) -> bool:
    """Dates in digits or Unix times, in order, as a sensor's readings seldom are."""
    if len(set(texts)) < 2 or not all(text.isdecimal() and len(text) >= 8 for text in texts):
        return False
    times = from_numbers(texts)
    if times is None:
        return False
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def unread_time(preview: Preview, free: list[int]) -> list[int]:
    """The first columns that look like time whatever their names: stamps, or a calendar."""
    for j in free[:4]:
        years = preview.texts(j)
        if are_timestamps(years):
            return [j]
        if years and all(re.fullmatch(r"(19|20)\d\d", year) for year in years):
            found = [j]
            for field in ("month", "day", "hour", "minute"):
                texts = preview.texts(k) if (k := found[-1] + 1) in free else []
                if not (texts and all(t.isdecimal() and int(t) <= _GREATEST[field] for t in texts)):
                    break
                if field != "month" and not _is_cyclic(list(map(int, texts)), _GREATEST[field]):
                    break
                found.append(k)
            if len(found) > 1:
                return found
    return []


def _is_cyclic(counts: list[int], cycle: int) -> bool:
    """Whether they mostly advance by one or two amounts, as days and hours do between rows."""
    steps = np.bincount(np.diff(counts) % cycle if len(counts) > 1 else [0])
    return len(set(counts)) > 1 and bool(np.sort(steps)[-2:].sum() > 0.8 * steps.sum())
