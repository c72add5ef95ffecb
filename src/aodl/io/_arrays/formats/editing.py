"""What the formats share in copying a file and putting values in it."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl.io._arrays.lazy import regions

# Takes a variable's path, an array of its stored values, and attributes to add.
Put = Callable[[str, Any, Mapping[str, Any]], None]

_PIECE = 1 << 22


def copy_with_holes(path: PathLike, draft: Path, holes: Iterable[tuple[int, int]]) -> None:
    """Each hole, a start and a size in bytes, reads as zeros in the copy, and takes no disk."""
    size, at = os.stat(path).st_size, 0
    with open(path, "rb") as source, open(draft, "xb") as copy:
        copy.truncate(size)
        for start, length in [*sorted(holes), (size, 0)]:
            source.seek(at)
            copy.seek(at)
            for offset in range(at, start, _PIECE):
                copy.write(source.read(min(start - offset, _PIECE)))
            at = max(at, start + length)


def write_values(name: str, target: Any, values: Any, *, may_be_lossy: bool = True) -> None:
    """Write an array a region at a time, and read it back if the file's filters may be lossy."""
    if tuple(target.shape) != tuple(values.shape):
        raise ValueError(f"{name!r} has the shape {target.shape}, and its values {values.shape}")
    is_moved = False
    for region in regions(target):
        part = np.asarray(values[region]).astype(target.dtype, copy=False)
        # Chunks that were never written stay so. Zeros may only be what the reader began with.
        is_even = part.flat[0] and part.tobytes() == part.flat[:1].tobytes() * part.size
        if is_even and np.asarray(target[region]).tobytes() == part.tobytes():
            continue
        target[region] = part
        if may_be_lossy and not is_moved:
            is_moved = bool(((np.asarray(target[region]) != part) & (part == part)).any())
    if is_moved:
        warn(f"the file stores {name!r} through a lossy filter, which adds an error of its own")
