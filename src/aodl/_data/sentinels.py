"""Sentinel values: numbers, such as -999, that a logger or a file format writes for a gap.

A sentinel is the least or the greatest value of a series. It gives itself away by its spelling,
by its distance from the other values, or by both.
"""

import re
from typing import Any

import numpy as np

from aodl._base.types import Array

_NINES = [round(10**n - part, 2) for n in range(3, 10) for part in (1, 0.1, 0.01)] + [99.9, 99.99]
_INTEGER_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1]
CONVENTIONAL = (-99, *(sign * n for n in _NINES + _INTEGER_LIMITS for sign in (1, -1)))
_CONVENTIONAL = np.sort(np.array(CONVENTIONAL, np.float32))
# Real readings are often spelled so too: short nines, round negative numbers, and the huge.
_ROUND = re.compile(r"-?9\.?9[9.]*0*|-9|-\d00+|-?32766|-?2147483\d+|.*e\+\d\d+")
_APART, _REMOTE = 0.5, 5.0  # distances from the other values, in units of their range
_FEW_LEVELS, _MANY_LEVELS = 3, 12  # distinct values that make each of those distances telling
_SCREENED_CELLS = 1 << 17


def is_conventional(values: Any) -> Array:
    """Whether each value is a customary sentinel: a run of nines, or an integer type's limit."""
    with np.errstate(over="ignore"):
        single = np.asarray(values).astype(np.float32)
    return _CONVENTIONAL.take(np.searchsorted(_CONVENTIONAL, single), mode="clip") == single


def find_sentinels(values: Array, low: Any = None, high: Any = None) -> list[float]:
    """The sentinels of one series or field, which may hold NaN: none, one end, or both.

    If ``values`` is only a sample of the field, ``low`` and ``high`` are the ends of the whole.
    An end that the sample lacks is then judged by its distance alone.
    """
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False).ravel()
    ends = [
        extreme.reduce(values) if end is None else values.dtype.type(end)
        for end, extreme in ((low, np.fmin), (high, np.fmax))
    ]
    n_levels, found = len(np.unique(values)), []
    for end, apart, remote in zip(ends, *_isolation(values, *ends), strict=True):
        count = np.count_nonzero(values == end)
        is_suspect = is_conventional(end) or _ROUND.fullmatch(spelled(end))
        if (
            (end == ends[0] and _is_telltale(end) and (apart or count > 1))
            or (is_suspect and apart and count > 1 and n_levels > _FEW_LEVELS)
            or (remote and count != 1 and n_levels > _MANY_LEVELS)
        ):
            found.append(float(end))
    return list(dict.fromkeys(found))


def sentinels_by_column(table: Array) -> list[float]:
    """The distinct sentinels of a table of floats, each column judged on its own."""
    low, high = np.fmin.reduce(table), np.fmax.reduce(table)
    # Fewer rows can only make an end look farther off, so they clear most columns.
    some = table[:: table.size // _SCREENED_CELLS + 1]
    suspects = np.flatnonzero(_isolation(some, low, high)[0].any(axis=0) | _is_telltale(low))
    return list(dict.fromkeys(value for j in suspects for value in find_sentinels(table[:, j])))


def mark_sentinels(values: Array, sentinels: list[float]) -> None:
    """Turn these sentinels into NaN, in place."""
    for sentinel in sentinels:
        with np.errstate(over="ignore"):
            values[values == values.dtype.type(sentinel)] = np.nan
            single = float(np.float32(sentinel))
        # A number such as -999.9 or 1e20 is not quite itself once it has been a float32.
        is_inexact = sentinel % 1 or abs(sentinel) > 2**63
        if is_inexact and 0 < abs(single - sentinel) < 1e-6 * abs(sentinel):
            values[values == single] = np.nan


def spelled(sentinel: Any) -> str:
    """As a person would type it. A NumPy scalar gets the digits of its own precision."""
    return str(sentinel).removesuffix(".0")


def _is_telltale(values: Any) -> Array:
    """Negative nines are hardly ever readings. They count even alone, or in a dead column."""
    return np.isin(np.abs(values), np.array(_NINES, values.dtype)) & (values <= -999)


def _isolation(values: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """Whether each end stands apart from the values between them, and whether it is remote."""
    rest = np.where((values == low) | (values == high), np.nan, values)
    least, most = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        distances, span = np.array([least - low, high - most]), most - least
        is_apart = ~(distances <= _APART * span)
        is_apart[0] |= (low < 0) & (least >= 0)
        return is_apart, distances > _REMOTE * span
