"""Dates as people write them."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base.checks import require

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    rf"\d{{1,4}}([./-]) ?\d\d?\1 ?\d|(19|20)\d\d[/-][01]\d$|\d{{8}}[T ]\d"
    rf"|(?=.*\b({_MONTH})).*\d+\D+\d|({_MONTH})[a-z]*[ -]\d{{4}}$",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AP]M)?", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b,?(.*)")
_ZONE = re.compile(
    r"(.*?(?:\d:\d\d(?::\d\d)?|T\d{4,6})(?:[.,]\d+)?(?:\s?[AP]M)?)"
    r"\s*(Z|[A-Z]{3,4})?([+-]\d\d(?::?\d\d)?)?"
)
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Counts of a unit since an origin, by the range that they have in these decades.
_COUNTS = ((2e4, 8e4, 86_400, "1899-12-30"), (3e8, 4e9, 1, "1970"), (3e11, 4e12, 1e-3, "1970"))

_Place = Callable[[int], str]


def is_date(text: str) -> bool:
    return _DATE.match(text) is not None


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text) is not None


def parse(texts: Sequence[str], date_format: str | None, place: _Place) -> Any:
    """A DatetimeIndex of wall-clock times. ``place`` names a row."""
    pd = require("pandas", "pandas")
    bare = list(texts)
    if date_format is None or "%z" in date_format.lower():
        bare = _without_zones(texts, place)
    if date_format is not None:
        date_format = re.sub(r"\s*%[zZ]", "", date_format)
        times = pd.to_datetime(bare, format=date_format, errors="coerce")
    else:
        ends_day = np.array([re.search(r"[ T]24:00(:00)?$", text) is not None for text in bare])
        bare = [re.sub(r"(?<=[ T])24(?=:00(:00)?$)", "00", text) for text in bare]
        bare = [text if is_date(text) else "" for text in _year_first(bare, place)]
        times = pd.to_datetime(bare, format="ISO8601", errors="coerce")
        if times.hasnans:
            times = pd.to_datetime(bare, format="mixed", errors="coerce")
        times += pd.to_timedelta(ends_day.astype(int), "D")
    is_odd = times.isna() | (times.year < 1678) | (times.year > 2261)
    if is_odd.any():
        row = int(is_odd.argmax())
        raise ValueError(
            f"{texts[row][:40]!r} ({place(row)}) is not a date: correct or remove it, or give the "
            "form of the dates, as in date_format='%d.%m.%Y %H:%M'"
        )
    return times


def from_numbers(texts: Sequence[str]) -> Any:
    """Times written as 20240131, as a spreadsheet's days or as Unix time; otherwise None."""
    pd = require("pandas", "pandas")
    numbers = pd.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
    sizes = set(map(len, texts))
    if len(sizes) == 1 and (form := _DIGITS.get(sizes.pop())) and texts[0].startswith(("19", "20")):
        times = pd.to_datetime(texts, format=form, errors="coerce")
        if not times.hasnans:
            return times
    for low, high, seconds, origin in _COUNTS:
        if ((low < numbers) & (numbers < high)).all():
            offsets = pd.to_timedelta(numbers * seconds, "s").round("ms" if seconds <= 1 else "s")
            return pd.Timestamp(origin) + offsets
    return None


def _without_zones(texts: Sequence[str], place: _Place) -> list[str]:
    """Days follow the wall clock, so offsets are dropped: they may change twice a year."""
    matches = [_ZONE.fullmatch(text) for text in texts]
    zoned = [(row, m[3] or m[2]) for row, m in enumerate(matches) if m and (m[3] or m[2])]
    changes = [b for a, b in pairwise(zoned) if a[1] != b[1]]
    years = {year for text in texts for year in re.findall(r"(?<![+\d])(?:19|20)\d\d", text)}
    if len(changes) > 2 * max(len(years), 1) or len({zone for _, zone in zoned}) > 2:
        row = changes[0][0]
        raise ValueError(f"{texts[row]!r} ({place(row)}) is in another time zone: use one for all")
    return [m[1] if m else text for text, m in zip(texts, matches, strict=True)]


def _year_first(texts: list[str], place: _Place) -> list[str]:
    """Turn 31/01/2024 or 01/31/2024 into 2024-01-31, with one order for the whole column."""
    found = {row: m for row, text in enumerate(texts) if (m := _YEAR_LAST.fullmatch(text))}

    def first(test: Callable[[re.Match[str]], bool]) -> str | None:
        return next((f"{m[0]!r} ({place(row)})" for row, m in found.items() if test(m)), None)

    day_first, month_first = first(lambda m: int(m[1]) > 12), first(lambda m: int(m[3]) > 12)
    if day_first and month_first:
        raise ValueError(f"{day_first} has the day first, but {month_first} has the month first")
    unclear = first(lambda m: m[2] == "-" and len(m[4]) == 2)
    if not (day_first or month_first):
        # Dots are written only where the day comes first.
        unclear = unclear or first(lambda m: m[2] != "." and int(m[1]) != int(m[3]))
    if unclear:
        raise ValueError(
            f"the order of day and month in {unclear} is not clear: give it, as in "
            "date_format='%d/%m/%Y %H:%M' or date_format='%m/%d/%Y %H:%M'"
        )
    dates = list(texts)
    for row, m in found.items():
        month, day = (m[1], m[3]) if month_first else (m[3], m[1])
        year = m[4] if len(m[4]) == 4 else ("19" if m[4] >= "69" else "20") + m[4]
        dates[row] = f"{year}-{month:0>2}-{day:0>2}{m[5]}"
    return dates
