"""From the rows of a file to a row for each time and a column for each node."""

from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io import _grid
from aodl.io._tables.readings import Readings
from aodl.io._times import DAY, nanoseconds

_ROUND_STEPS = [
    *(f"{n}{unit}" for unit in ("s", "min") for n in (1, 2, 5, 10, 15, 20, 30)),
    *(f"{n}h" for n in (1, 2, 3, 4, 6, 8, 12)),
    *("1D", "7D"),
]


def widen(readings: Readings, step: Any, source: object) -> tuple[Any, Array, Array]:
    """The frame, and its row and column for each of the file's values.

    Values that share a cell are averaged.
    """
    pandas, values = checks.require("pandas", "pandas"), readings.values
    index, names, columns = readings.index, readings.names, np.arange(values.shape[1])[None]
    is_dated = index is not None and index.dtype.kind in "mM"
    if step is not None and not is_dated:
        raise ValueError(f"step={step!r} needs rows with dates: name their columns with time=")
    if is_dated and index.hasnans:
        raise ValueError(f"row {index.isna().argmax()} has no time: drop it, or give it one")
    if readings.nodes is not None:
        codes, names = pandas.factorize(np.array(readings.nodes, object))
        if "" in names:
            raise ValueError(f"a row at {index[np.argmax(names[codes] == '')]} names no node")
        names, columns = list(names), codes[:, None]
        if step is None and is_dated:
            step = _needed_step(index, codes, source)
    rows, times = _distinct(index) if step is None else _rounded(index, step)
    shape = len(times), int(columns.max()) + 1
    checks.fits_in_memory(
        f"a table of {shape[0]} times and {shape[1]} nodes", 24 * shape[0] * shape[1]
    )

    is_seen = ~np.isnan(values)
    cells = (rows[:, None] * shape[1] + columns)[is_seen]
    counts = np.bincount(cells, minlength=np.prod(shape))
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, values[is_seen], len(counts)) / counts
    if shared := np.count_nonzero(~np.isclose(means[cells], values[is_seen], rtol=1e-12, atol=0)):
        first = times[np.argmax(counts > 1) // shape[1]]
        warn(f"{source}: {shared} values share a node and a time, as at {first}, and are averaged")
    frame = pandas.DataFrame(means.reshape(shape).astype(values.dtype), times, names)
    return frame, rows, columns


def warn_or_refuse_words(readings: Readings, source: object) -> None:
    """Columns of text are left out, unless they are what tells the rows of one time apart."""
    index = readings.index
    if readings.words and index is not None and index.duplicated().mean() >= 0.25:
        pandas = checks.require("pandas", "pandas")
        counts = {
            title: pandas.Series(cells()).value_counts() for title, cells in readings.words.items()
        }
        title = max(counts, key=lambda title: len(counts[title]))
        if 1 < len(counts[title]) <= len(index) / 2:
            value = (readings.names or ["VALUE"])[-1]
            raise ValueError(
                f"the table seems long, with {counts[title].index[0][:40]!r} in "
                f"{counts[title].iloc[0]} rows of {title}: name its columns of time, node and "
                f"value, as in long=[{index.name or 'TIME'!r}, {title}, {value!r}], or use pandas' "
                "pivot_table"
            )
    if titles := list(readings.words):
        listed = ", ".join(titles[:8]) + ", ..." * (len(titles) > 8)
        warn(
            f"{source}: {listed} holds text, and is not read as a node; columns= names the nodes, "
            "and na_values= the words for a gap"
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
        raise ValueError(f"step={step!r} must be a duration, such as '15min' or '1D'")
    step, is_dated = pandas.Timedelta(ticks), index.dtype.kind == "M"
    clock = index.tz_localize(None) if is_dated else index
    origin = clock.min().normalize() if is_dated else clock.min().floor(step)
    rows = np.asarray((clock - origin + step * (0.5 if ticks % DAY else 0)) // step)
    if np.ptp(rows) > max(100 * len(rows), 10_000):
        raise ValueError(
            f"with this step=, over 99% of the times from {clock.min()} to {clock.max()} would "
            "have no row: correct those dates, or take a longer step"
        )
    make = pandas.date_range if is_dated else pandas.timedelta_range
    start = origin + step * rows.min()
    return rows - rows.min(), make(start, periods=np.ptp(rows) + 1, freq=step, name=index.name)


def _needed_step(index: Any, nodes: Array, source: object) -> str | None:
    """For a long table whose nodes each report at their own moments, the step that they keep."""
    ticks = index.as_unit("us").asi8
    order = np.lexsort([ticks, nodes])
    jumps = np.diff(ticks[order])[np.diff(nodes[order]) == 0]
    if not (jumps > 0).any():
        return None
    usual = 1000 * float(np.median(jumps[jumps > 0]))
    try:
        if not 0 < 4 * nanoseconds(_grid.place(index.unique(), 1).step) < usual:
            return None
    except ValueError:
        pass
    step = min(_ROUND_STEPS, key=lambda step: abs(np.log(nanoseconds(step) / usual)))
    if not 0.5 < nanoseconds(step) / usual < 2:
        return None
    warn(f"{source}: the nodes' times differ, so they are rounded as by step={step!r}")
    return step
