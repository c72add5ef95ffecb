"""Numbers that stand for a gap, such as -999."""

import re
from ast import literal_eval
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn

# Nines, round negative numbers, the ends of the integer types, and the huge.
_LOOKS_LIKE_A_CODE = re.compile(
    r"-?9\.?9[9.]*0*|-9|-\d00+|-?3276[678]|65535|-?2147483\d+|.*e\+\d\d+"
)
_NINES = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)  # hardly ever readings
_GLANCE_CELLS, _MOST_CODES = 1 << 17, 8


def mark(values: Array, codes: list[float]) -> None:
    """Turn the user's codes into NaN, in place."""
    for code in codes:
        with np.errstate(over="ignore"):
            values[values == values.dtype.type(code)] = np.nan
            single = float(np.float32(code))
        # A code such as -999.9 or 1e20 is not quite itself once it has been a float32.
        if (code % 1 or abs(code) > 2**63) and 0 < abs(single - code) < 1e-6 * abs(code):
            values[values == single] = np.nan


def warn_of_codes(values: Array, source: object, names: Any = None) -> None:
    """Warn of a column's least or greatest value if it repeats, far from all the others.

    Where the same number is a likely reading in another column, the cure names its columns.
    """
    for_all: list[Any] = []
    by_column: dict[Any, list[Any]] = {}
    texts, cells = [], 0
    while len(texts) < _MOST_CODES and (found := _next_code(values)) is not None:
        code, column = found
        is_code = values == code
        is_held, rest = is_code.any(axis=0), np.where(is_code, np.nan, values)
        is_far = _is_far(code, rest) | _is_nines(values.dtype.type(code))
        is_far[column] = True
        texts.append(_text(values.dtype.type(code)))
        if names is None or is_far[is_held].all():
            for_all.append(number := literal_eval(texts[-1]))
        else:
            is_code, number = is_code & is_far, literal_eval(texts[-1])
            for j in np.flatnonzero(is_held & is_far):
                by_column.setdefault(names[j], []).append(number)
        values, cells = np.where(is_code, np.nan, values), cells + np.count_nonzero(is_code)
    if texts:
        cure = [*for_all, by_column] if for_all and by_column else for_all or by_column
        warn(
            f"{source}: {' and '.join(texts)} in {cells} cell{'s' * int(cells > 1)}, far from all "
            f"other values, is read as a number; if it marks a gap, say {option('na_values', cure)}"
        )


def _next_code(values: Array) -> tuple[float, int] | None:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    # Fewer rows can only make an end look farther off, so they clear most columns.
    some = values[:: values.size // _GLANCE_CELLS + 1]
    suspects = np.flatnonzero(_apart(some, low, high)[0].any(axis=0) | _is_nines(low))
    return next(((x, j) for j in suspects for x in _codes(values[:, j], low[j], high[j])), None)


def _is_far(code: float, rest: Array) -> Array:
    """For each column, whether the code lies well outside the range of the rest."""
    least, most = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        return ~(np.maximum(least - code, code - most) <= (most - least) / 2) | (
            (code < 0) & (least >= 0)
        )


def _is_nines(values: Any) -> Array:
    return np.isin(values, np.array(_NINES, values.dtype))


def _text(code: float) -> str:
    return str(code).removesuffix(".0")


def _apart(values: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """Whether each end may stand apart from the values between them, and whether very far."""
    rest = np.where((values == low) | (values == high), np.nan, values)
    least, most = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        distances, span = np.array([least - low, high - most]), most - least
        is_apart = ~(distances <= span / 2)
        is_apart[0] |= (low < 0) & (least >= 0)
        return is_apart, distances > 5 * span


def _codes(column: Array, low: Any, high: Any) -> list[float]:
    n_distinct, (apart, remote) = len(np.unique(column)), _apart(column, low, high)
    # These count even alone, in a dead sensor's column, or beside a second code.
    is_sure = _is_nines(low) and (apart[0] or np.count_nonzero(column == low) > 1)
    return [float(low)] * bool(is_sure) + [
        float(end)
        for end, is_apart, is_remote in zip((low, high), apart, remote, strict=True)
        if is_apart and np.count_nonzero(column == end) > 1 and n_distinct > 3
        if _LOOKS_LIKE_A_CODE.fullmatch(_text(end)) or (is_remote and n_distinct > 12)
    ]
