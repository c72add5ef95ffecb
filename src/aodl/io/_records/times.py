"""pandas' many kinds of times and durations, each in one form."""

import datetime
import re
from typing import Any

import numpy as np

from aodl._base import checks

# Durations are Python's integers, in nanoseconds, so that no span of years overflows.
DAY = 86_400 * 10**9
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def times_of(index: Any) -> Any:
    """Any kind of pandas' index of times as a DatetimeIndex or TimedeltaIndex; others as None."""
    pd = checks.require("pandas", "pandas")
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        return times_of(index.get_level_values(0)) if index.nlevels == 1 else None
    if isinstance(index, pd.CategoricalIndex):
        return times_of(pd.Index(list(index)))
    if isinstance(index, pd.IntervalIndex):
        return times_of(index.left)
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr.endswith(("ms", "us", "ns")):
            return index.to_timestamp()
        return pd.DatetimeIndex(index.asfreq("s", "start").asi8.view("M8[s]"))
    if index.dtype.kind in "mM":  # Arrow's types
        index = pd.Index(list(index), dtype=object)
    kind = pd.api.types.infer_dtype(index) if index.dtype == object else None
    if kind == "period":
        return times_of(pd.PeriodIndex(index))
    if kind in ("date", "datetime"):  # each may have its own offset: keep the wall clock
        naive = [t.replace(tzinfo=None) if getattr(t, "tzinfo", None) else t for t in index]
        return pd.DatetimeIndex(np.array([t if t == t else None for t in naive], "M8[us]"))
    if kind in ("time", "timedelta"):
        return pd.to_timedelta([str(t) for t in index] if kind == "time" else index)
    return None


def stated_step(index: Any) -> Any:
    """The step of a single row, if its index knows one."""
    freq = getattr(index, "freqstr", None) or ""
    if isinstance(index, checks.require("pandas", "pandas").IntervalIndex):
        return index.length[0]
    freq = re.sub(r"^(\d*)W-.*", r"\1W", re.sub(r"^(\d*)[BC]$", r"\1D", freq))
    return freq if months_in(freq) or nanoseconds(freq) else None


def with_step(index: Any, step: str) -> Any:
    """An index of one time, made to know its step. Longer ones show their own."""
    pd = checks.require("pandas", "pandas")
    if len(index) != 1 or index.dtype.kind not in "mM" or stated_step(index):
        return index
    if months := months_in(step):
        month = index.to_period("M")[0]
        return pd.period_range(month, periods=1, freq=f"{months}M", name=index.name)
    return type(index)(index, freq=pd.Timedelta(nanoseconds(step))) if nanoseconds(step) else index


def is_duration(length: Any) -> bool:
    is_offset = type(length).__module__.startswith("pandas")
    return is_offset or isinstance(length, str | datetime.timedelta | np.timedelta64)


def nanoseconds(duration: Any) -> int:
    """Of a duration as pandas or ``TimeGrid.step`` spells it; 0 if it is none."""
    pd = checks.require("pandas", "pandas")
    if isinstance(duration, str):
        if duration.strip().isdecimal():
            return 0
        # A unit alone, as in "D", is one of it; and pandas has dropped the capital H.
        duration = re.sub(r"^(?=[A-Za-z]+$)", "1", duration.strip())
        duration = re.sub(r"(?<=\d)[Hd]$", lambda unit: unit[0].swapcase(), duration)
    elif not is_duration(duration):
        return 0
    try:
        delta = pd.Timedelta(duration)
    except (ValueError, OverflowError):
        return 0
    return 0 if delta is pd.NaT else max(int(delta.asm8.view(np.int64)) * UNITS[delta.unit], 0)


def months_in(duration: Any) -> int:
    """Of "3 months", or of pandas' names for months, quarters and years; otherwise 0."""
    text = getattr(duration, "freqstr", duration)
    pattern = r"(\d*) ?(?:(months?)|B?([MQY])[SE]?(?:-[A-Z]+)?)"
    found = re.fullmatch(pattern, text) if isinstance(text, str) else None
    return int(found[1] or 1) * {"Q": 3, "Y": 12}.get(found[3], 1) if found else 0


def as_text(ticks: int) -> str:
    if ticks % 1000:
        return f"{ticks}ns"
    return str(datetime.timedelta(microseconds=ticks // 1000)).removesuffix(", 0:00:00")
