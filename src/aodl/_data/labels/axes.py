"""Formatting coordinates for people: an axis's name, its kind of scale, and its tick labels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array
from aodl._data.labels import DIMS, Labels
from aodl._data.labels.serialising import plain_array

Kind = Literal["position", "number", "date", "duration", "name"]

TIME_OF_WEEK = "time of week"  # the long name of durations that are counted from Monday
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DURATIONS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s", "nanoseconds": "ns"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_LATITUDE = re.compile(
    r"degrees?_?n(orth)?|(.*[ _])?([rgx]?lat|latitude|northing)s?([ _].*)?", re.I
)
_PROJECTED_Y = re.compile(r"(.*[ _])?y([ _c].*)? (k?m|(kilo)?met(er|re)s?)", re.I)


@dataclass(frozen=True)
class Axis:
    """The samples, rows or columns. Numbers and durations rise or fall; dates are distinct."""

    name: str
    values: Array
    kind: Kind
    units: str = ""
    is_northing: bool = False  # the numbers grow toward the north

    @classmethod
    def of(cls, labels: Labels | None, k: int, size: int, default: str = "") -> Self:
        """Axis ``k`` of these labels. Without a coordinate, its entries go by position."""
        name = default or DIMS[k]
        if labels is None:
            return cls(name, np.arange(size), "position")
        if not re.fullmatch(r"(dim_|axis |phony_dim_)\d+", labels.dims[k]):
            name = labels.dims[k]
        key = labels.shown(k)
        if key is None or len(labels.coords[key][1]) != size:
            return cls(name, np.arange(size), "position")
        values, details = labels.coords[key][1], labels.details.get(key, {})
        attrs = details.get("attrs", {})
        units = _units(attrs)
        if "zone" in details:
            values, units = _on_the_clock(values, details["zone"])
        elif units in _DURATIONS and values.dtype.kind in "iu":  # as NetCDF stores a duration
            values, units = values.astype(f"m8[{_DURATIONS[units]}]"), ""
        axis = cls.labelled(str(attrs.get("long_name", name)), values, units)
        is_northing = axis.kind == "number" and _is_northing([key, axis.name], units)
        return replace(axis, is_northing=is_northing)

    @classmethod
    def labelled(cls, name: str, values: Array, units: str = "") -> Self:
        values = plain_array(values)
        if values.dtype.kind == "S":
            values = np.char.decode(values, "utf-8", "replace")
        if values.dtype.kind == "U" and np.char.endswith(values, " 00:00:00").all():
            values = np.char.replace(values, " 00:00:00", "")  # dates of a climate model
        read = _parsed(values) if values.dtype.kind == "U" else values
        kind = _kind(read, has_units=bool(units))
        return cls(name, values if kind == "name" else read, kind, units)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def title(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name

    @property
    def seconds(self) -> Array:
        """Of durations."""
        return self.values / np.timedelta64(1, "s")

    @property
    def weekdays(self) -> Array:
        """Of dates, with 0 for Monday."""
        return (self.values.astype("M8[D]").astype(np.int64) + 3) % 7

    def texts(self, entries: Sequence[int] | Array) -> list[str]:
        """The labels of these entries. Times are as exact as the whole axis needs."""
        values = self.values[np.asarray(entries, np.intp)]
        if values.dtype.kind == "M":
            exact = np.datetime_as_string(values, _date_unit(self.values))
            return [text.replace("T", " ") for text in exact.tolist()]
        if values.dtype.kind == "m" and _has_length(self.values):
            return self.durations(self.seconds[np.asarray(entries, np.intp)])
        if values.dtype.kind == "f":
            return [f"{value:.{_digits(self.values)}g}" for value in values.tolist()]
        return [str(value) for value in values]

    def durations(self, seconds: Array) -> list[str]:
        """Any durations, in the form that suits this axis, such as 08:30 or Tue 08:30."""
        own = self.seconds
        if (own % 1).any() or np.abs(own).max() < 60:
            return [f"{value:.9g} s" for value in seconds]
        has_days = np.abs(own).max() > 86_400
        has_clock = (own % 86_400).any() and (len(seconds) == 1 or (seconds % 86_400).any())
        texts = []
        for value in np.rint(seconds).astype(np.int64).tolist():
            day, rest = divmod(abs(value), 86_400) if has_days else (0, abs(value))
            clock = f"{rest // 3600:02}:{rest // 60 % 60:02}"
            clock += f":{rest % 60:02}" if (own % 60).any() else ""
            days = WEEKDAYS[day % 7] if self.name == TIME_OF_WEEK else f"{day} d"
            parts = [days] * bool(has_days) + [clock] * bool(has_clock or not has_days)
            texts.append("-" * (value < 0) + " ".join(parts))
        return texts

    def extremes(self, weights: Array, count: int) -> list[tuple[str, list[str]]]:
        """Where ``weights`` is highest and, if it also goes well below zero, lowest."""
        found, largest = [], np.abs(weights).max()
        for word, signed in (("highest", weights), ("lowest", -weights)):
            if signed.max() <= 0.25 * largest:
                continue
            order = np.argsort(-signed, kind="stable")
            is_high = signed >= 0.5 * signed.max()
            order = order[is_high[order]]
            if self.kind in ("number", "duration"):  # each hill of a curve counts once
                hills = np.cumsum(~is_high)[order]
                order = order[np.sort(np.unique(hills, return_index=True)[1])]
            found.append((word, self.texts(order[:count])))
        return found


def axes_of(shape: tuple[int, ...], *sources: Labels | None) -> list[Axis]:
    """The samples, rows and columns, each from the first of ``sources`` that labels it."""
    return [Axis.of(best_for(k, *sources), k, size) for k, size in enumerate(shape)]


def best_for(k: int, *sources: Labels | None) -> Labels:
    known = [labels for labels in sources if labels is not None] or [Labels(DIMS, {})]
    return next((labels for labels in known if labels.shown(k) is not None), known[0])


def quantity_of(*sources: Labels | None) -> str:
    """What the numbers measure, such as "speed (km/h)"; empty if no source says."""
    for labels in (labels for labels in sources if labels is not None):
        name, units = str(labels.attrs.get("long_name", labels.name or "")), _units(labels.attrs)
        if name == "__xarray_dataarray_variable__":  # how xarray stores an array without a name
            name = ""
        if name or units:
            return f"{name} ({units})" if name and units else name or units
    return ""


def _units(attrs: dict[str, Any]) -> str:
    return str(attrs.get("units", attrs.get("unit", "")))


def _is_northing(names: list[str], units: str) -> bool:
    """A latitude, or the y of a map projection. A y without a length's unit may be an image's."""
    is_projected = any(_PROJECTED_Y.fullmatch(f"{name} {units}") for name in names)
    return is_projected or any(map(_LATITUDE.fullmatch, [*names, units]))


def _on_the_clock(times: Array, zone: str) -> tuple[Array, str]:
    """Times in UTC as on the clocks of their zone, or else as they are; and a unit if needed."""
    with suppress(ImportError, LookupError, ValueError):
        index = require("pandas", "pandas").DatetimeIndex(times, tz="UTC")
        return index.tz_convert(zone).tz_localize(None).to_numpy(), ""
    return times, "UTC"


def _parsed(words: Array) -> Array:
    """Text that is all dates, all clock times or all numbers, as those."""
    texts = words.tolist()
    if all(map(_DATE.fullmatch, texts)):
        with suppress(ValueError):  # the 30th of February, in a climate model
            return words.astype("M8[s]")
    if all(map(_CLOCK.fullmatch, texts)):
        fields = np.array([[*map(int, text.split(":")), 0][:3] for text in texts])
        return (fields @ [3600, 60, 1]).astype("m8[s]")
    if all(map(_NUMBER.fullmatch, texts)):
        return words.astype(np.float64 if any("." in text for text in texts) else np.int64)
    return words


def _kind(values: Array, *, has_units: bool) -> Kind:
    code = values.dtype.kind
    if code not in "iufmM" or len(values) < 2 or not np.isfinite(values).all():
        return "name"
    if code == "M":  # samples are often shuffled
        return "date" if len(np.unique(values)) == len(values) else "name"
    if not ((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()):
        return "name"
    if code == "m":
        return "duration" if _has_length(values) else "name"
    # Whole numbers at uneven steps, with no unit, are identifiers.
    is_even = len(np.unique(np.diff(values))) == 1
    return "number" if code == "f" or is_even or has_units else "name"


def _has_length(durations: Array) -> bool:
    """Months and years have none in seconds."""
    return np.datetime_data(durations.dtype)[0] not in "YM" and not np.isnat(durations).any()


def _date_unit(dates: Array) -> Any:
    """The coarsest unit that loses nothing."""
    known = dates[~np.isnat(dates)]
    units = ["Y", "M"] * (len(known) > 1) + ["D", "m", "s", "ms", "us"]
    return next((unit for unit in units if (known.astype(f"M8[{unit}]") == known).all()), "ns")


def _digits(numbers: Array) -> int:
    """Enough significant digits to tell the numbers apart, and to write whole ones in full."""
    distinct = np.unique(numbers[np.isfinite(numbers)].astype(np.float64))
    if len(distinct) < 2:
        return 6
    step = min(np.diff(distinct).min(), 10)
    return int(np.clip(np.ceil(np.log10(np.abs(distinct).max()) - np.log10(step)) + 2, 4, 15))
