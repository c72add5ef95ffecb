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
