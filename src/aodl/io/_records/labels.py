"""The labels of the samples that a table is cut into: names of sensors, dates and clock times."""

from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._data.labels import Labels
from aodl._data.labels.axes import TIME_OF_WEEK
from aodl.io._records.time_grid import TimeGrid
from aodl.io._records.times import DAY, UNITS, months_in, nanoseconds, times_of

DIMS = ("sample", "node", "time")


def labels_of(frame: Any, grid: TimeGrid, shape: tuple[int, ...], along: str) -> Labels:
    """For samples of this shape. A sample is labelled by its first time, or its first sensor."""
    sensors, (n_samples, n_sensors, length) = _flat(frame.columns), shape
    if along == "nodes":
        found = {"sample": sensors[::n_sensors], "time": _slot_labels(frame.index, grid, length)}
        return _labels(found, None)
    slots = _slot_labels(frame.index, grid, n_samples * length)
    if slots is None:
        return _labels({"node": sensors}, None)
    times, meaning = _within(slots, grid) if grid.step else (None, None)
    return _labels({"sample": slots[::length], "node": sensors, "time": times}, meaning)


def _labels(found: dict[str, Array | None], meaning: str | None) -> Labels:
    coords: dict[str, Any] = {
        k: ((k,), values) for k, values in found.items() if values is not None
    }
    details = {"time": {"attrs": {"long_name": meaning}}} if meaning else {}
    return Labels(DIMS, coords, details=details)


def _flat(index: Any) -> Array:
    if index.nlevels > 1:
        return np.array([" ".join(map(str, levels)) for levels in index])
    values = index.to_numpy()
    return values.astype(str) if index.inferred_type == "string" else values


def _slot_labels(index: Any, grid: TimeGrid, count: int) -> Array | None:
    """The time of each slot, on the wall clock. Rows that go by position keep their own labels."""
    if not grid.step:
        only_counts = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
        return None if only_counts else _flat(index)
    times = times_of(index)
    times = times.tz_localize(None) if times.dtype.kind == "M" else times
    row = grid.slots.argmin()
    first, steps = times.to_numpy()[row], np.arange(count) - grid.slots[row]
    if months := months_in(grid.step):
        return (first.astype("M8[M]") + steps * months).astype("M8[s]")
    if step := nanoseconds(grid.step):
        unit: Any = next(unit for unit, size in UNITS.items() if step % size == 0)
        return first + steps * np.timedelta64(step // UNITS[unit], unit)
    return None  # parts of a month are not equally long


def _within(slots: Array, grid: TimeGrid) -> tuple[Array, str]:
    """The time of each column of a sample, and what that time is."""
    first = slots[: grid.length]
    if months := months_in(grid.step):
        if grid.length * months == 12:
            return first.astype("M8[M]").astype(np.int64) % 12 + 1, "month"
        return np.arange(grid.length) * months, "months into the sample"
    span = grid.length * nanoseconds(grid.step)
    if first.dtype.kind == "M" and span in (DAY, 7 * DAY):
        since_midnight = first - first[0].astype("M8[D]")
        return since_midnight, "time of day" if span == DAY else TIME_OF_WEEK
    return first - first[0], "time into the sample"
