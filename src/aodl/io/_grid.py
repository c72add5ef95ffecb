"""Placing the rows of a table on an even grid of times."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array

_DAY = 86_400 * 10**9
_MONDAY = 4 * _DAY  # the first after the epoch
_SPARSEST = 100  # slots for each row, above which a date is taken for a slip


@dataclass(frozen=True)
class Grid:
    slots: Array  # of each row
    is_repeat: Array  # rows in the second pass of the hour when the clocks go back
    length: int  # slots in a sample
    step: str = ""  # between slots; empty if rows go by position


def place(index: Any, length: Any) -> Grid:
    """The grid for a pandas index, with samples of ``length`` rows or of that duration."""
    pd = checks.require("pandas", "pandas")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or len(index) < 2:
        return Grid(np.arange(len(index)), np.zeros(len(index), bool), count(length))
    if index.hasnans:
        raise ValueError(f"row {index.isna().argmax()} has no time (NaT): drop it, or give it one")
    is_dated = isinstance(index, pd.DatetimeIndex)
    # On the wall clock, each day has the same slots.
    clock = index.tz_localize(None) if is_dated else index
    is_repeat = _repeats(index, clock, is_dated)
    if is_dated and _is_monthly(clock):
        months = (clock.year * 12 + clock.month - 1).to_numpy(np.int64)
        step, length = _step(months, clock), count(length)
        unit = next((n for n in (length * step, 12) if 12 % n == length * step % n == 0), 1)
        return Grid(
            months // step - months.min() // unit * unit // step,
            is_repeat,
            length,
            f"{step} months",
        )

    ticks = clock.as_unit("ns").asi8
    step = _step(ticks, clock)
    length = _slots_in(length, step)
    span = length * step
    units = [span] if _DAY % span == 0 else [7 * _DAY, _DAY]
    unit = next((n for n in units if is_dated and span % n == 0), 1)
    start = ticks.min() - (ticks.min() - _MONDAY) % unit
    return Grid((ticks - start) // step, is_repeat, length, _duration(step))


def count(length: Any) -> int:
    if _is_duration(length):
        raise ValueError(
            f"length={length!r} is a duration, which needs rows with dates at a fixed step: give a "
            "number of steps"
        )
    return checks.integer("length", length)


def _is_duration(length: Any) -> bool:
    return isinstance(length, str | datetime.timedelta | np.timedelta64)


def _duration(ticks: int) -> str:
    return str(datetime.timedelta(microseconds=ticks / 1000)).removesuffix(", 0:00:00")


def _slots_in(length: Any, step: int) -> int:
    if not _is_duration(length):
        return count(length)
    try:
        ticks = checks.require("pandas", "pandas").Timedelta(length).value
    except ValueError:
        ticks = 0
    if ticks < step or ticks % step:
        raise ValueError(
            f"length={length!r} must be a number of steps, or a duration such as '1D' or '6h' that "
            f"is a multiple of the step of {_duration(step)}"
        )
    return ticks // step


def _is_monthly(clock: Any) -> bool:
    same_day = clock.day.nunique() == 1 or clock.is_month_end.all()
    return bool(same_day and clock.normalize().is_unique)


def _repeats(index: Any, clock: Any, is_dated: bool) -> Array:
    is_repeat = clock.duplicated()
    if getattr(index, "tz", None) is not None:
        twice = index[index.duplicated()]
    else:
        twice = clock[is_repeat]
        if is_dated and len(twice) and twice.is_unique and len(twice) < len(clock) / 4:
            twice = twice[~_could_be_clock_change(twice)]
    if len(twice):
        raise ValueError(
            f"the time {twice[0]} has more than one row, but a row for each time and a column for "
            "each node are needed: drop the repeats or, if the table is long, use pivot_table"
        )
    return is_repeat


def _could_be_clock_change(times: Any) -> Array:
    """Clocks go back by an hour, in the night before a Sunday of autumn in either hemisphere."""
    night = times + datetime.timedelta(hours=1)
    in_one_hour = times.floor("h").nunique() == times.year.nunique()
    is_autumn = np.isin(night.month, (3, 4, 9, 10, 11))
    return in_one_hour & is_autumn & (night.day_of_week == 6) & (night.hour <= 4)


def _step(ticks: Array, clock: Any) -> int:
    """The usual distance between rows, of which all others must be multiples."""
    times, rows = np.unique(ticks, return_index=True)
    jumps = np.diff(times)
    sizes, counts = np.unique(jumps, return_counts=True)
    step = int(sizes[counts.argmax()]) if len(sizes) else 1

    def pair(at: Any) -> str:
        return f"{clock[rows[at]]} is followed by {clock[rows[at + 1]]}"

    if (jumps % step).any():
        raise ValueError(
            f"the times are not evenly spaced: {pair(np.argmax(jumps % step > 0))}, but usually "
            f"{pair(np.argmax(jumps == step))}. Put them on a grid first, with pandas' resample"
        )
    if jumps.sum() // step > _SPARSEST * len(times):
        raise ValueError(
            f"over 99% of the times have no row: {pair(jumps.argmax())}. Correct that date, or "
            "take the parts one at a time"
        )
    return step
