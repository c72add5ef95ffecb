"""Which axis of an array is time, for a file's variable and a DataArray alike (CF, section 4.4)."""

import posixpath
import re
from collections.abc import Mapping, Sequence
from typing import Any

_TIME_UNITS = re.compile(r"\s*\w+\s+since\s+-?\d")


def has_time_units(attrs: Mapping[str, Any]) -> bool:
    return bool(_TIME_UNITS.match(str(attrs.get("units"))))


def find_time_axis(dims: Sequence[Any], times: Mapping[Any, Any]) -> int | None:
    """``times`` has the coordinates that hold times, each with its one dimension.

    A sensor may have a date of its own, so an axis's own coordinate comes first, then the name
    "time", and then any other. There is no time axis if two have the same claim.
    """
    own = {dim for name, dim in times.items() if name == dim}
    named = {times.get(n, n) for n in (*times, *dims) if posixpath.basename(str(n)) == "time"}
    found = own or named or set(times.values())
    return dims.index(found.pop()) if len(found) == 1 else None


def time_axis(array: Any) -> int | None:
    """The one axis of a two-axis DataArray that has times, or is said to be time."""
    if array.ndim != 2:
        return None
    times: dict[Any, Any] = {}
    for axis, dim in enumerate(array.dims):
        found = array[dim] if _is_time(array[dim]) else _time_beside(array, axis)
        times |= {} if found is None else {found.name: dim}
    chosen = find_time_axis(array.dims, times)
    # A last axis that has no times makes it sensors x time, as any matrix is.
    return None if chosen == 1 and array.dims[1] not in times.values() else chosen


def times_along(array: Any, axis: int) -> Any:
    """The index of a ``time_axis``, or None. It may be in a coordinate beside the axis's own."""
    dim = array.dims[axis]
    beside = None if _is_time(array[dim]) else _time_beside(array, axis)
    return array.indexes.get(dim) if beside is None else beside.to_index().rename(beside.name)


def _time_beside(array: Any, axis: int) -> Any:
    along = {k: c for k, c in array.coords.items() if c.dims == (array.dims[axis],)}
    if "time" in along and along["time"].dtype.kind in "mMO":
        return along["time"]
    return next(filter(_is_time, along.values()), None)


def _is_time(coordinate: Any) -> bool:
    """Whether it holds dates of any calendar, or numbers in CF's units of time."""
    is_of_a_model = coordinate.size and hasattr(coordinate.values.flat[0], "calendar")
    return bool(coordinate.dtype.kind in "mM" or is_of_a_model or has_time_units(coordinate.attrs))
