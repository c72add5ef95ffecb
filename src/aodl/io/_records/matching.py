"""Matching a table to a model: its columns by name, and its rows by the model's time step."""

from collections import Counter
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl.io._records import time_grid
from aodl.io._records.times import nanoseconds, with_step


def match(frame: Any, names: list[str] | None, step: str, source: object) -> tuple[Any, Array]:
    """The frame as the model needs it, and the frame's column for each of the model's.

    ``names`` and ``step`` are the model's, if it has them. A single row shows no step, so it takes
    the model's, and is then placed by its own time.
    """
    order = np.arange(frame.shape[1])
    if names is not None:
        order = _order([str(name) for name in frame.columns], names, source)
        frame = frame.iloc[:, order]
    if step:
        frame = frame.set_axis(with_step(frame.index, step))
        if (own := time_grid.place(frame.index, 1).step) not in ("", step):
            remedy = f": read it with {option('step', step)}" if nanoseconds(step) else ""
            raise ValueError(f"{source} has a row every {own}, but the model, every {step}{remedy}")
    return frame, order


def _order(names: list[str], fitted: list[str], source: object) -> Array:
    if names == fitted:
        return np.arange(len(names))
    if absent := list(Counter(fitted) - Counter(names)):
        raise ValueError(
            f"{source} lacks the model's sensor {absent[0]!r}: add it, as an empty column"
        )
    if extra := list(Counter(names) - Counter(fitted)):
        others = option("columns", fitted) if len(fitted) <= 8 else option("columns=")
        raise ValueError(
            f"{source} has the column {extra[0]!r}, which the model lacks: remove it, or read the "
            f"others with {others}"
        )
    column = {name: j for j, name in enumerate(names)}
    if len(column) < len(names):
        raise ValueError(f"{source} repeats a name, so its columns must be in the model's order")
    return np.array([column[name] for name in fitted])
