"""Pivoting a long table to a column for each sensor, and resampling rows to a step."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io._records import time_grid
from aodl.io._records.times import DAY, nanoseconds
from aodl.io._tables.inference.roles import ColumnRoles, title

_ROUND_STEPS = [
    *(f"{n}{unit}" for unit in ("s", "min") for n in (1, 2, 5, 10, 15, 20, 30)),
    *(f"{n}h" for n in (1, 2, 3, 4, 6, 8, 12)),
    *("1D", "7D"),
]


def pivot(
    values: Array, index: Any, names: Any, columns: Array, is_long: bool, step: Any, source: object
) -> tuple[Any, Array]:
    """The frame, and its row for each of the file's. Values that share a cell are averaged."""
    pandas = checks.require("pandas", "pandas")
    is_dated = index is not None and index.dtype.kind in "mM"
    if step is not None and not is_dated:
        raise ValueError(
            f"{option('step', step)} needs rows with dates: name their columns with "
            + option("time=")
        )
    if is_dated and index.hasnans:
        raise ValueError(f"row {index.isna().argmax()} has no time: drop it, or give it one")
    if is_long and "" in names:
        raise ValueError(f"a row at {index[np.argmax(columns == names.index(''))]} names no sensor")
    if is_long and step is None and is_dated:
        step = _needed_step(index, columns[:, 0], source)
    rows, times = _distinct(index) if step is None else _rounded(index, step)
    shape = len(times), int(columns.max()) + 1
    checks.fits_unpacked(
        f"a table of {shape[0]} times and {shape[1]} sensors", 24 * shape[0] * shape[1]
    )

    is_seen = ~np.isnan(values)
    cells = (rows[:, None] * shape[1] + columns)[is_seen]
    counts = np.bincount(cells, minlength=np.prod(shape))
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, values[is_seen], len(counts)) / counts
    if shared := np.count_nonzero(~np.isclose(means[cells], values[is_seen], rtol=1e-12, atol=0)):
        first = times[np.argmax(counts > 1) // shape[1]]
        warn(
            f"{source}: {shared} values share a sensor and a time, as at {first}, and are averaged"
        )
    frame = pandas.DataFrame(means.reshape(shape).astype(values.dtype), times, names)
    return frame, rows


def check_words(
    index: Any,
    values: Array,
    words: Mapping[int, Callable[[], Any]],
    names: list[str] | None,
    roles: ColumnRoles,
    source: object,
) -> None:
    """Columns of text are left out, unless they are what tells the rows of one time apart."""
    if words and index is not None and index.duplicated().mean() >= 0.25:
        pandas = checks.require("pandas", "pandas")
        counts = {j: pandas.Series(cells()).value_counts() for j, cells in words.items()}
        sensor = max(counts, key=lambda j: len(counts[j]))
        if 1 < len(counts[sensor]) <= len(index) / 2:
            value = roles.sensors[np.argmax([len(np.unique(column)) for column in values.T])]
            three = next(iter(roles.time.values())), sensor, value
            remedy = option("long", [names[j] if names and names[j] else j for j in three])
            raise ValueError(
                f"the table seems long, with {counts[sensor].index[0][:40]!r} in "
                f"{counts[sensor].iloc[0]} rows of {title(names, sensor)}: name its columns of "
                f"time, sensor and value, as in {remedy}, or use pandas' pivot_table"
            )
    if titles := [title(names, j) for j in words]:
        listed = ", ".join(titles[:8]) + ", ..." * (len(titles) > 8)
        warn(
            f"{source}: {listed} holds text, and is not read as a sensor; {option('columns=')} "
            f"names the sensors, and {option('na_values=')} the words for a gap"
        )


def _distinct(index: Any) -> tuple[Array, Any]:
    pandas = checks.require("pandas", "pandas")
    if index.dtype.kind not in "mM":
        numbers = pandas.to_numeric(index, errors="coerce")
        index = index if numbers.hasnans else numbers
    rows, times = index.factorize(sort=index.dtype.kind in "mMiuf")
    return rows, times.rename(index.name)


def _rounded(index: Any, step: Any) -> tuple[Array, Any]:
    """To the nearest multiple of the step, or down for whole days, which go by their date."""
    pandas = checks.require("pandas", "pandas")
    if not (ticks := nanoseconds(step)):
        raise ValueError(f"{option('step', step)} must be a duration, such as '15min' or '1D'")
    step, is_dated = pandas.Timedelta(ticks), index.dtype.kind == "M"
    zone = getattr(index, "tz", None)
    clock = index.tz_localize(None) if zone else index
    # Parts of an hour are counted in absolute time, which keeps an hour that comes twice.
    offset = index.min().utcoffset() if zone and DAY // 24 % ticks == 0 else None
    clock = clock if offset is None else index.tz_convert(None) + offset
    origin = clock.min().normalize() if is_dated else clock.min().floor(step)
    rows = np.asarray((clock - origin + step * (0.5 if ticks % DAY else 0)) // step)
    if np.ptp(rows) > max(100 * len(rows), 10_000):
        raise ValueError(
            f"with this {option('step=')}, over 99% of the times from {clock.min()} to "
            f"{clock.max()} would have no row: correct those dates, or take a longer step"
        )
    make = pandas.date_range if is_dated else pandas.timedelta_range
    start = origin + step * rows.min()
    times = make(start, periods=np.ptp(rows) + 1, freq=step, name=index.name)
    if offset is not None:
        times = (times - offset).tz_localize("UTC").tz_convert(zone)
    elif zone:  # a time that the clocks skip goes to the next one
        zoned = times.tz_localize(zone, np.ones(len(times), bool), nonexistent="NaT")
        kept = np.minimum(np.cumsum(zoned.notna()) - zoned.notna(), zoned.notna().sum() - 1)
        return kept[rows - rows.min()], zoned.dropna()
    return rows - rows.min(), times


def _needed_step(index: Any, sensors: Array, source: object) -> str | None:
    """For a long table whose sensors each report at their own moments, the step that they keep."""
    ticks = index.as_unit("us").asi8
    order = np.lexsort([ticks, sensors])
    jumps = np.diff(ticks[order])[np.diff(sensors[order]) == 0]
    if not (jumps > 0).any():
        return None
    usual = 1000 * float(np.median(jumps[jumps > 0]))
    try:
        if not 0 < 4 * nanoseconds(time_grid.place(index.unique(), 1).step) < usual:
            return None
    except ValueError:
        pass
    step = min(_ROUND_STEPS, key=lambda step: abs(np.log(nanoseconds(step) / usual)))
    if not 0.5 < nanoseconds(step) / usual < 2:
        return None
    warn(f"{source}: the sensors' times differ, so they are rounded as by {option('step', step)}")
    return step
