"""Placing the rows of a table on a regular grid of times. A slot is one step of that grid."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import either, option
from aodl._base.types import Array
from aodl.io._records.times import (
    DAY,
    UNITS,
    as_text,
    is_duration,
    months_in,
    nanoseconds,
    stated_step,
    times_of,
)

_MONDAY = 4 * DAY  # the first after the epoch
_SPARSEST = 100  # slots for each row, above which a date is taken for a typing error
_FEW_SLOTS = 10_000  # that do no harm, however few the rows


class _Uneven(ValueError):
    """No step fits all the times."""


@dataclass(frozen=True)
class TimeGrid:
    slots: Array  # of each row
    is_repeat: Array  # rows in the second pass of the hour when the clocks go back
    length: int  # slots in a sample
    step: str = ""  # between slots; empty if rows go by position


def place(index: Any, length: Any) -> TimeGrid:
    """The grid for a pandas index, with samples of ``length`` rows or of that duration."""
    times = times_of(index)
    if times is None or not len(times):
        return TimeGrid(np.arange(len(index)), np.zeros(len(index), bool), count(length))
    if times.hasnans:
        raise ValueError(f"row {times.isna().argmax()} has no time (NaT): drop it, or give it one")
    step = None
    if len(times) == 1:
        step = stated_step(index) or (length if is_duration(length) else None)
        if step is None:
            return TimeGrid(np.zeros(1, int), np.zeros(1, bool), count(length))
    if times.dtype.kind == "m":
        return _by_ticks(times, _repeats(times, times), length, step)
    # On the wall clock, each day has the same slots.
    clock = times.tz_localize(None)
    is_repeat = _repeats(times, clock)
    if months := months_in(step):
        return _by_months(clock, np.zeros(len(clock), int), length, months)
    if step is None and _is_monthly(clock):
        return _by_months(clock, np.zeros(len(clock), int), length)
    try:
        return _by_ticks(clock, is_repeat, length, step)
    except _Uneven:
        if (part := _parts_of_month(clock)) is not None:
            return _by_months(clock, part, length)
        if times.tz is None:
            raise
    # Steps that are even in absolute time, but not across a change of the clocks.
    steady = times.tz_convert(None) + times.min().utcoffset()
    return _by_ticks(steady, np.zeros(len(times), bool), length, step)


def absent_times(index: Any) -> Any:
    """The times of the slots that have no row, between the first and the last that have."""
    pd, times = checks.require("pandas", "pandas"), times_of(index)
    grid = place(index, 1)
    slots, rows = np.unique(grid.slots, return_index=True)
    absent = np.setdiff1d(np.arange(slots[0], slots[-1]), slots, assume_unique=True)
    if not len(absent):
        return index[:0]
    zone = getattr(times, "tz", None)
    clock = times.tz_localize(None) if zone else times
    at = np.searchsorted(slots, absent) - 1
    before, steps = clock[rows[at]], absent - slots[at]
    if months := months_in(grid.step):
        offset = pd.offsets.MonthEnd if clock.is_month_end.all() else _months_later
        return pd.DatetimeIndex(
            [t + offset(months * int(n)) for t, n in zip(before, steps, strict=True)]
        ).tz_localize(zone)
    # Parts of a month are not equally long, so each gap is divided by itself.
    wanted = before + (clock[rows[at + 1]] - before) // np.diff(slots)[at] * steps
    if zone is None:
        return wanted
    return wanted.tz_localize(zone, np.ones(len(wanted), bool), nonexistent="NaT").dropna()


def count(length: Any) -> int:
    if is_duration(length):
        raise ValueError(
            f"{option('length', length)} is a duration, which needs rows with dates at a fixed "
            "step: give a number of steps"
        )
    return checks.integer("length", length)


def _months_later(n: int) -> Any:
    return checks.require("pandas", "pandas").DateOffset(months=n)


def _by_ticks(clock: Any, is_repeat: Array, length: Any, given: Any) -> TimeGrid:
    unit, first = UNITS[clock.unit], int(clock.asi8.min())
    ticks = (clock.asi8 - first).view(np.uint64)  # right even where the difference wraps
    step = nanoseconds(given) or _step(ticks, clock) * unit
    if is_duration(length):
        span = nanoseconds(length)
        if span < step or span % step:
            raise ValueError(
                f"{option('length', length)} must be a number of steps, or a duration such as '1D' "
                f"or '6h' that is a multiple of the step of {as_text(step)}"
            )
        length = span // step
    span = count(length) * step
    units = [span] if DAY % span == 0 else [7 * DAY, DAY]
    whole = next((n for n in units if clock.dtype.kind == "M" and span % n == 0), 1)
    lead = (first * unit - _MONDAY) % whole // step
    slots = (ticks // max(step // unit, 1)).astype(np.int64) + lead
    return TimeGrid(slots, is_repeat, length, as_text(step))


def _by_months(clock: Any, part: Array, length: Any, step: int = 0) -> TimeGrid:
    """``part`` numbers the rows of a month, where it has several."""
    parts, months = int(part.max()) + 1, clock.year.to_numpy(np.int64) * 12 + clock.month - 1
    ticks = np.asarray(months * parts + part)
    step, year = step or _step(ticks - ticks.min(), clock), 12 * parts
    if (span := months_in(length) * parts) and span % step == 0:
        length = span // step
    span = count(length) * step
    whole = next((n for n in (span, year) if year % n == span % n == 0), 1)
    slots = ticks // step - ticks.min() // whole * whole // step
    text = f"{step} months" if parts == 1 else f"{step}/{parts} of a month"
    return TimeGrid(slots, np.zeros(len(clock), bool), length, text)


def _is_monthly(clock: Any) -> bool:
    if not clock[:2].normalize().is_unique:
        return False
    same_day = clock.day.nunique() == 1 or clock.is_month_end.all()
    return bool(same_day and clock.normalize().is_unique)


def _parts_of_month(clock: Any) -> Array | None:
    """For one row a month on any day, as on its first working day, or two or three on set days."""
    if not clock.normalize().is_unique:
        return None
    days, part = np.unique(np.where(clock.is_month_end, 31, clock.day), return_inverse=True)
    if (clock.year * 12 + clock.month).is_unique:
        return np.zeros(len(clock), int)
    return part if len(days) <= 3 and np.diff(days).min() >= 9 else None


def _repeats(index: Any, clock: Any) -> Array:
    if clock.is_monotonic_increasing and clock.is_unique:
        return np.zeros(len(clock), bool)
    is_repeat = clock.duplicated()
    if getattr(index, "tz", None) is not None:
        twice = index[index.duplicated()]
    else:
        twice = clock[is_repeat]
        if clock.dtype.kind == "M" and twice.is_unique and 0 < len(twice) < len(clock) / 4:
            twice = twice[~_could_be_clock_change(twice)]
    if len(twice):
        raise ValueError(
            f"the time {twice[0]} has more than one row, but a row for each time is needed: read a "
            f"long table with {option('long=')}, or average the repeats by reading with "
            + option("step=")
        )
    return is_repeat


def _could_be_clock_change(times: Any) -> Array:
    """Clocks go back by an hour, in the night before a Sunday of autumn in either hemisphere."""
    night = times + datetime.timedelta(hours=1)
    in_one_hour = times.floor("h").nunique() == times.year.nunique()
    is_autumn = np.isin(night.month, (3, 4, 9, 10, 11))
    return in_one_hour & is_autumn & (night.day_of_week == 6) & (night.hour <= 4)


def _step(ticks: Array, clock: Any) -> int:
    """The distance between slots, of which those between rows must be multiples.

    It is the least distance that is common, so that one mistyped time does not set it.
    """
    times, rows = np.unique(ticks, return_index=True)
    jumps = np.diff(times)
    sizes, counts = np.unique(jumps, return_counts=True)
    if not len(sizes):
        return 1
    usual, least = int(sizes[counts.argmax()]), int(sizes[np.argmax(counts * 5 >= counts.max())])
    step = usual if (jumps % least).any() else least

    def pair(at: Any) -> str:
        return f"{clock[rows[at]]} is followed by {clock[rows[at + 1]]}"

    if (jumps % step).any():
        raise _Uneven(
            f"the times are not evenly spaced: {pair(np.argmax(jumps % step > 0))}, but usually "
            f"{pair(np.argmax(jumps == usual))}. Round them to a grid, by reading the file with "
            + option("step=")
            + either(" or with pandas' resample", "")
        )
    if int(times[-1]) // step > max(_SPARSEST * len(times), _FEW_SLOTS):
        raise ValueError(
            f"over 99% of the times have no row: {pair(jumps.argmax())}. Correct that date, or "
            "take the parts one at a time"
        )
    return step
