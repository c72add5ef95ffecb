"""Parsing dates and clock times. One format has to fit a whole column."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.checks import require
from aodl._base.types import Array
from aodl._base.warnings import warn

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = "|".join(MONTHS)
_WEEKDAY = "mon|tue|wed|thu|fri|sat|sun"
_DATE = re.compile(
    rf"(?:(?:{_WEEKDAY})[a-z]*,? )?"
    rf"\d{{1,4}}([./-]) ?\d\d?\1 ?\d|\d{{4}}([/-][01]\d|M[01]?\d|[ -]?Q[1-4]|-?W\d\d)$"
    rf"|[01]?\d/\d{{4}}$|\d{{8}}[T _:]\d|(?=.*\b({_MONTH})).*\d+\D+\d|\d\d?({_MONTH})\d\d"
    rf"|({_MONTH})[a-z]*[ -]\d{{4}}$|\d{{4}}[ -]({_MONTH})[a-z]*$",
    re.IGNORECASE,
)
_FILE_ENDING = re.compile(rf"\.(?!{_MONTH}|[ap]m$)[a-z][a-z\d]{{1,3}}$", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.](\d\d)(?:[:.](\d\d?(?:[.,]\d+)?))?)?\s?(?:([ap])\.? ?m\.?)?", re.IGNORECASE
)
_ZONE = re.compile(
    r"(.*?(?:\d:\d\d(?::\d\d)?|T\d{2,6})(?:[.,]\d+)?(?:\s?[AP]M)?)"
    r"(\s*(?:Z|[A-Z]{3,5})?\s?(?:[+-]\d\d?(?::?\d\d)?)?)"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DATE_THEN_CLOCK = (
    re.compile(r"(\d{8}|\d+(?:[-/.] ?\d+){2})\.?(?:[T_:,\s]+(\d.*))?()"),
    re.compile(r"(.*?)(?:(?:T|[_:,\s]+(?:at )?)(\d\d?:[\d:.,]+(?:\s?[AaPp][Mm])?)( \d{4})?)?"),
)
# The orders of a date's fields. A month's name is first turned into M and its number.
_ORDERS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%Y %m", "%m %Y", "%Y M%m", "M%m %Y", "%d M%m %Y", "M%m %d %Y", "%Y M%m %d", "%d M%m %y"),
    "%G W%V %u",
)
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
EPOCH = datetime.datetime(1899, 12, 30)  # of a spreadsheet's days, in most workbooks
_ROUND_SECONDS = (3600, 1800, 900, 600, 300, 60, 1)

Locate = Callable[[int], str]  # names a row


class NoTime(ValueError):
    """A row has no time. The reader knows whether it can be left out as a footer."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(f"{message}: correct it")
        self.row = row


def is_date(text: str) -> bool:
    return _DATE.match(text) is not None and not _FILE_ENDING.search(text)


def is_clock(text: str) -> bool:
    if not text[:1].isdecimal():
        return False
    bare = split_zone(text)[0]
    return not re.fullmatch(r"\d+(\.\d+)?", bare) and _CLOCK.fullmatch(bare) is not None


def split_zone(text: str) -> tuple[str, str]:
    found = _ZONE.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def clock_change(before: str, after: str) -> np.timedelta64:
    """How far the clocks go forward between two zones. With names alone, an hour is assumed."""
    minutes = []
    for zone in (before, after):
        if found := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
            minutes.append(int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0)))
        elif zone.strip() in ("Z", "UTC", "GMT"):
            minutes.append(0)
    return np.timedelta64(minutes[1] - minutes[0] if minutes[1:] else 60 * (before != after), "m")


def parse_iso(texts: Sequence[str]) -> Any:
    """Wall-clock times, quickly, if all are ISO 8601 in one form and zone. Otherwise None."""
    bare, zone = split_zone(texts[0])
    if not _ISO.fullmatch(bare) or set(map(len, texts)) != {len(texts[0])}:
        return None
    if zone:
        texts = [text[: len(bare)] if text.endswith(zone) else "" for text in texts]
    to_datetime = require("pandas", "pandas").to_datetime
    times = to_datetime(texts, format="ISO8601", errors="coerce", cache=False)
    return None if times.hasnans else times


def parse(texts: Sequence[str], date_format: str | None, locate: Locate) -> Any:
    """A DatetimeIndex of wall-clock times."""
    if date_format is None and (times := parse_iso(texts)) is not None:
        return times
    pandas, bare = require("pandas", "pandas"), without_zones(texts, locate)
    if date_format is not None:
        date_format = re.sub(r"\s*%:?[zZ]", "", date_format)
        if not (times := _by_format(bare, date_format)).hasnans:
            return times
        # The form may leave the clock out, or the clock may run to 24:00.
        date_format = re.split(r"[T_:,\s]*%[HI]", date_format)[0]
    dates, clocks = zip(*map(_date_and_clock, bare), strict=True)
    which, distinct = pandas.factorize(np.array(dates, object))

    def row_of(k: int) -> int:
        return int(np.argmax(which == k))

    def quote(k: int) -> str:
        return f"{texts[row_of(k)][:40]!r} ({locate(row_of(k))})"

    if date_format is None:
        days = _days(distinct, quote, row_of)
    elif (days := _by_format(distinct, date_format)).hasnans:
        k = days.isna().argmax()
        raise NoTime(f"{quote(k)} does not fit the {option('date_format')} given", row_of(k))
    return days[which] + parse_clocks(clocks, locate)


def parse_clocks(texts: Sequence[str], locate: Locate) -> Array:
    """Times since midnight. Bare numbers are all hours, or else all HHMM, or all HHMMSS."""
    which, distinct = require("pandas", "pandas").factorize(np.array(texts, object))
    if are_decimal_hours(distinct):
        return durations(distinct, 3600)[which]
    digits = max((len(text) for text in distinct if text.isdecimal()), default=0)
    seconds = np.empty(len(distinct))
    for k, text in enumerate(distinct):
        if text.isdecimal() and digits > 2:
            text = ":".join(re.findall("..", text.zfill(digits + digits % 2)))
        seconds[k] = seconds_of(text or "0")
        if not 0 <= seconds[k] <= 86_400:
            row = int(np.argmax(which == k))
            raise NoTime(f"{texts[row][:40]!r} ({locate(row)}) is not a time of day", row)
    return np.rint(seconds * 1e6).astype("m8[us]")[which]


def are_decimal_hours(texts: Sequence[str]) -> bool:
    """As 10.5 is, and not a clock such as 10.30, whose minutes have two digits."""
    found = [re.fullmatch(r"(?:[01]?\d|2[0-4])(?:[.,](\d+))?", text) for text in texts]
    parts = {match[1] for match in found if match and match[1]}
    is_clock = all(len(part) == 2 and part < "60" for part in parts) and parts - {"00", "25", "50"}
    return all(found) and bool(parts) and not is_clock


def durations(texts: Sequence[str], unit: int) -> Array:
    """Decimal counts of ``unit`` seconds, on the roundest step that their digits allow."""
    seconds = unit * np.array([text.replace(",", ".") for text in texts], float)
    # A column is rounded to some decimals, or else to some significant digits.
    parts = [re.split("[.,]", text.lstrip("0") + ".") for text in texts]
    whole, decimals = (np.array([len(part[k]) for part in parts]) for k in (0, 1))
    slack = unit / 2 / 10.0 ** np.minimum(decimals.max(), (whole + decimals).max() - whole)
    slack *= not np.allclose(seconds, np.round(seconds / 60) * 60, 0, 1e-3)  # exact as it stands
    steps = (step * np.round(seconds / step) for step in _ROUND_SECONDS)
    near = next((s for s in steps if (abs(s - seconds) <= slack + 1e-3).all()), seconds)
    return np.rint(near * 1e6).astype("m8[us]")


def from_numbers(texts: Sequence[str], epoch: datetime.datetime = EPOCH) -> Any:
    """Times written as 20240131, as a spreadsheet's days or as Unix time; otherwise None."""
    pandas = require("pandas", "pandas")
    sizes = set(map(len, texts))
    if (
        len(sizes) == 1
        and (pattern := _DIGITS.get(sizes.pop()))
        and texts[0].startswith(("19", "20"))
    ):
        if not (times := _by_format(texts, pattern)).hasnans:
            return times
        # Hours may run from 1 to 24.
        days = _by_format([text[:8] for text in texts], "%Y%m%d")
        clocks = [seconds_of(":".join(re.findall("..", text[8:]))) for text in texts]
        if not days.hasnans and all(0 <= clock <= 86_400 for clock in clocks):
            return days + np.array(clocks).astype("m8[s]")
    numbers = pandas.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
    # Each kind of count has its own range in these decades.
    if ((numbers > 2e4) & (numbers < 8e4)).all():
        seconds = np.rint(numbers * 86_400.0).astype("m8[s]")
        return pandas.DatetimeIndex(np.datetime64(epoch, "s") + seconds)
    for power, unit in enumerate(("s", "ms", "us", "ns")):
        if ((numbers > 3e8 * 1000**power) & (numbers < 4e9 * 1000**power)).all():
            times = pandas.to_datetime(numbers, unit=unit)
            return times.round("ms") if unit == "s" else times
    return None


def without_zones(texts: Sequence[str], locate: Locate) -> list[str]:
    """Days follow the wall clock, so offsets are dropped: they may change twice a year."""
    bare, zones = zip(*map(split_zone, texts), strict=True)
    zoned = [(row, zone) for row, zone in enumerate(zones) if zone]
    # Two zones are summer and winter time, unless they share days, as two places would.
    days = {(_date_and_clock(bare[row])[0], zone) for row, zone in zoned[:: len(zoned) // 999 + 1]}
    n_days = len({day for day, _ in days})
    if len({zone for _, zone in zoned}) > 2 or len(days) - n_days > 1 + n_days // 20:
        row = next(b[0] for a, b in pairwise(zoned) if a[1] != b[1])
        raise ValueError(f"{texts[row]!r} ({locate(row)}) is in another time zone: use one for all")
    return list(bare)


def fits(text: str, date_format: str) -> bool:
    return not _by_format([text], re.sub(r"\s*%:?[zZ]", "", date_format)).hasnans


def _by_format(texts: Any, pattern: str) -> Any:
    try:
        times = require("pandas", "pandas").to_datetime(texts, format=pattern, errors="coerce")
    except (ValueError, re.error):
        raise ValueError(
            f"{option('date_format', pattern)} repeats a code or has an unknown one: %m is the "
            "month, and %M the minute"
        ) from None
    return in_one_run(times) if "%y" in pattern and not times.hasnans else times


def _date_and_clock(text: str) -> tuple[str, str]:
    found = _DATE_THEN_CLOCK[0].fullmatch(text) or _DATE_THEN_CLOCK[1].fullmatch(text)
    return (found[1] + (found[3] or ""), found[2] or "") if found else (text, "")


def seconds_of(clock: str) -> float:
    if not (found := _CLOCK.fullmatch(clock)):
        return np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in found.groups()[:3])
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    return 3600 * hour + 60 * minute + second if max(minute, second) < 60 else np.nan


def _fields(date: str) -> str:
    """A date's numbers, with a space between them."""
    date = re.sub(rf"\b({_WEEKDAY})[a-z]*|(?<=\d)(st|nd|rd|th)", "", date.lower())
    date = re.sub(r"(?<=\d)m(\d+)$", r" \1", date)
    date = re.sub(r"q([1-4])$", lambda m: f" {3 * int(m[1]) - 2}", date)
    date = re.sub(r"w(\d\d)$", r" W\1 1", date)
    date = re.sub(rf"({_MONTH})[a-z]*", lambda m: f" M{MONTHS.index(m[1]) + 1} ", date)
    return " ".join(re.findall(r"[^\W_]+", date))


def _day(fields: str, order: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(fields, order)
    except ValueError:
        return None


def _days(dates: Array, quote: Locate, row_of: Callable[[int], int]) -> Any:
    """Distinct dates, read in the one order of fields that fits them all."""
    fields = list(map(_fields, dates))
    preview = fields[:: len(fields) // 20 + 1]
    hits = {order: sum(_day(text, order) is not None for text in preview) for order in _ORDERS}
    orders = [order for order in _ORDERS if hits[order] and 2 * hits[order] >= max(hits.values())]
    if "." in dates[0]:  # dots are written only where the day comes before the month
        orders = [order for order in orders if not order.startswith("%m %d")]
    readings = {o: np.array([_day(text, o) for text in fields], "M8[us]") for o in orders}
    whole = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not whole:
        raise _no_order({o: np.isnat(days) for o, days in readings.items()}, quote, row_of)
    if "%y %m %d" in whole and len(whole) > 1:
        whole = _settle_short_year(whole, dates[0], quote)
    first, *others = whole.values()
    for other in others:
        if (other != first).any():
            raise ValueError(
                f"the order of day and month in {quote(int(np.argmax(other != first)))} is not "
                f"clear: give it, with {' or '.join(_as_option(o, dates[0]) for o in whole)}"
            )
    days = require("pandas", "pandas").DatetimeIndex(first)
    return in_one_run(days) if "%y" in next(iter(whole)) else days


def in_one_run(days: Any) -> Any:
    """Of years in two digits, 68 is read as 2068 and 69 as 1969. That must not cut a record."""
    years = np.unique(days.year)
    jumps = np.diff(years)
    if jumps.max(initial=0) <= years[0] + 100 - years[-1]:
        return days
    century = require("pandas", "pandas").DateOffset(years=100)
    return days.where(days.year <= years[jumps.argmax()], days - century)


def _as_option(order: str, date: str) -> str:
    """An order of fields, with the marks that this date has between them."""
    codes = iter(order.replace("M%m", "").split())

    def code(field: re.Match[str]) -> str:
        if field[1]:
            return next(codes, "") + field[2]
        short = "%b" if field[0][:3].lower() in MONTHS else "%a"
        return short if len(field[0]) == 3 else short.upper()

    return option("date_format", re.sub(r"(\d+)(st|nd|rd|th|)|[A-Za-z]{3,}", code, date))


def _no_order(misfits: dict[str, Array], quote: Locate, row_of: Callable[[int], int]) -> ValueError:
    for year in "Yy":
        day, month = misfits.get(f"%d %m %{year}"), misfits.get(f"%m %d %{year}")
        if day is not None and month is not None and not (day & month).any():
            first, second = quote(int(month.argmax())), quote(int(day.argmax()))
            return ValueError(f"{first} has the day first, but {second} has the month first")
    best = min(misfits.values(), key=np.count_nonzero, default=np.ones(1))
    return NoTime(f"{quote(int(best.argmax()))} is not a date", row_of(int(best.argmax())))


def _settle_short_year(readings: dict[str, Array], date: str, quote: Locate) -> dict[str, Array]:
    """In 24/03/01 the year may be first or last. The wrong end scatters the days over years."""
    last = {order: days for order, days in readings.items() if order != "%y %m %d"}
    sides = [last, {"%y %m %d": readings["%y %m %d"]}]
    sides.sort(key=lambda side: min(np.ptp(days) for days in side.values()))
    for days in sides[1].values():
        steps = np.diff(days).astype(np.int64)
        if (steps > 0).all() or (steps < 0).all():
            taken, other = (_as_option(next(iter(side)), date) for side in sides)
            warn(f"{quote(0)} may have its year first or last, and is read as {taken}, not {other}")
            break
    return sides[0]
