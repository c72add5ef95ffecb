"""The warning on sentinel values, such as -999, that a table does not declare as gaps."""

from ast import literal_eval
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.sentinels import is_conventional, sentinels_by_column, spelled

_MOST = 8  # sentinels in one warning
_BLOCK = 256  # columns that are searched at once; what they show is then marked in all


def warn_of_sentinels(values: Array, source: object, names: Any = None) -> None:
    """Where a sentinel is a likely reading in another column, the remedy names its own columns."""
    where: dict[float, Array] = {}  # the columns in which each is a gap
    rest = values
    for start in range(0, values.shape[1], _BLOCK):
        # One sentinel may hide a second that lies nearer to the readings.
        while len(where) < _MOST and (found := sentinels_by_column(rest[:, start:][:, :_BLOCK])):
            rest = np.where(np.isin(rest, found), np.nan, rest)
            where |= {sentinel: _is_far(sentinel, rest) for sentinel in found}
    for_all, by_column, cells = [], dict[Any, list[Any]](), 0
    texts = [spelled(values.dtype.type(sentinel)) for sentinel in where]
    for (sentinel, is_far), text in zip(where.items(), texts, strict=True):
        counts = np.count_nonzero(values == sentinel, axis=0)
        if names is None or len(set(is_far[counts > 0])) == 1:
            for_all.append(literal_eval(text))
        else:
            counts *= is_far
            for j in np.flatnonzero(counts):
                by_column.setdefault(names[j], []).append(literal_eval(text))
        cells += counts.sum()
    if where:
        remedy = [*for_all, by_column] if for_all and by_column else for_all or by_column
        warn(
            f"{source}: {' and '.join(texts)} in {cells} cell{'s' * int(cells > 1)}, far from all "
            "other values, is read as a number; if it marks a gap, say "
            + option("na_values", remedy)
        )


def _is_far(sentinel: float, rest: Array) -> Array:
    """For each column, whether the code is no likely reading beside the rest."""
    least, most = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.maximum(least - sentinel, sentinel - most) <= (most - least) / 2
    return (
        ~is_near
        | ((sentinel < 0) & (least >= 0))
        | (is_conventional(sentinel) & (sentinel <= -999))
    )
