"""The memory that an object holds. Dask plans and spills by ``sys.getsizeof``."""

import sys
from typing import Any

import numpy as np


def bytes_held(value: Any, seen: set[int] | None = None) -> int:
    """The arrays inside containers and inside this package's objects, each counted once."""
    seen = set() if seen is None else seen
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        parts = list(value.values())
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, Sized) or type(value).__module__.startswith("aodl."):
        parts = list(getattr(value, "__dict__", {}).values())
    else:
        return sys.getsizeof(value)
    return object.__sizeof__(value) + sum(bytes_held(part, seen) for part in parts)


class Sized:
    """Makes ``sys.getsizeof`` count what the attributes hold."""

    def __sizeof__(self) -> int:
        return bytes_held(self)
