"""Physical limits that are learned from the readings: a floor, a ceiling, and a meter that never
falls. Those that the user gives are in ``options``.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import as_series, segments
from aodl._imputation.learners.interpolation import Lines
from aodl._imputation.stored import check_saved_array

# A row rests at an end of its range if this share of its readings lies this near to it.
RESTING, NEAR = 0.04, 0.01
RESETS = 0.01  # the most steps back, as resets or corrections, for each step forward of a meter
LEAST_READINGS = 20  # that can show a rest, or a direction
SURPRISE = 7.0  # minus the log of the chance of a run at a limit, above which it is a rule


@dataclass(frozen=True)
class Limits:
    """Each has an entry for each row."""

    low: Array
    high: Array
    direction: Array  # 1 if it never falls, -1 if it never rises, and otherwise 0

    @classmethod
    def learn(cls, X: Array, has_zero: bool, joined: bool) -> Self:
        """With ``has_zero``, zero means something, and a row that is never below it stays so."""
        series = as_series(X)
        low, high = (end.reduce(series, 1).astype(np.float64) for end in (np.fmin, np.fmax))
        needed = np.maximum(RESTING * np.sum(~np.isnan(series), 1), LEAST_READINGS / 2)
        near = NEAR * (high - low)
        has_floor = np.sum(series < (low + near)[:, None], 1) >= needed
        has_ceiling = np.sum(series > (high - near)[:, None], 1) >= needed
        is_signed = np.where(np.isnan(low), (low < 0).any(), low < 0) | (not has_zero)
        return cls(
            np.where(has_floor, low, np.where(is_signed, -np.inf, 0)),
            np.where(has_ceiling, high, np.inf),
            np.array([_direction(row) for row in segments(X, joined).swapaxes(0, 1)], np.int8),
        )

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls(np.full(rows, -np.inf), np.full(rows, np.inf), np.zeros(rows, np.int8))

    def without(self, rows: Array) -> Self:
        is_free = np.isin(np.arange(len(self.low)), rows)
        parts = zip(vars(self).values(), (-np.inf, np.inf, 0), strict=True)
        return type(self)(*(np.where(is_free, free, own) for own, free in parts))

    def of(self, X: Array, joined: bool) -> tuple[Array, Array]:
        """By sample and row. Readings that pass a limit move it twice as far."""
        low, high = (end.reduce(X, (0, 2) if joined else 2) for end in (np.fmin, np.fmax))
        low, high = (
            np.fmin(self.low, 2.0 * low - self.low),
            np.fmax(self.high, 2.0 * high - self.high),
        )
        return np.broadcast_to(low, X.shape[:2]), np.broadcast_to(high, X.shape[:2])

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        limits = cls(**state)
        check_saved_array("limits", np.arctan([limits.low, limits.high]), (2, rows), np.float64)
        check_saved_array("directions", limits.direction, (rows,), np.int8)
        if (limits.low >= limits.high).any() or not np.isin(limits.direction, (-1, 0, 1)).all():
            raise ValueError("the limits do not fit the rows")
        return limits


def _direction(row: Array) -> int:
    """``row`` has a line for each stretch of unbroken time."""
    seen = ~np.isnan(row)
    steps = np.diff(row[seen])[np.diff(np.nonzero(seen)[0]) == 0]
    if len(steps) < LEAST_READINGS or np.count_nonzero(steps) < 5:
        return 0
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return int(falls <= RESETS * rises) - int(rises <= RESETS * falls)


def resting(series: Array, limit: float, periods: list[float]) -> Array:
    """The gaps at a phase at which a series rests at a ``limit``, as sunlight does at night.

    It is a runs test. The readings at that phase of the cycles before and after must be at the
    limit, for longer than the series' share of such readings explains.
    """
    is_at, seen, result = series == limit, ~np.isnan(series), np.zeros(len(series), bool)
    if not is_at.any():
        return result
    surprise = np.log(seen.sum() / is_at.sum())
    for period in (int(period) for period in periods if period % 1 == 0):
        rests, moves = (
            np.pad(flags, (0, -len(series) % period)).reshape(-1, period)
            for flags in (is_at, seen & ~is_at)
        )
        before, after = _run(rests, moves), _run(rests[::-1], moves[::-1])[::-1]
        is_rule = (np.minimum(before, after) >= 0) & ((before + after) * surprise > SURPRISE)
        result |= is_rule.ravel()[: len(series)]
    return result & ~seen


def _run(rests: Array, moves: Array) -> Array:
    """Down each column, the rests since the last move; -1 if the last reading was a move."""
    count = np.cumsum(rests, 0, np.int32)
    since = count - np.maximum.accumulate(count * moves)
    result: Array = since - ((since == 0) & np.logical_or.accumulate(moves))
    return result


def monotone(values: Array, lines: Lines, sign: Array) -> Array:
    """Fills of whole gaps, in order of time, made to go one way from reading to reading.

    They are sorted (monotone rearrangement; Chernozhukov et al. 2009). A gap across which a meter
    was reset is left as it is.
    """
    start, end = sign * lines.start, sign * lines.end
    kept = np.fmin(np.fmax(sign * values, start), end)
    kept = kept[np.lexsort((kept, np.cumsum(lines.before == 1)))]
    return np.where(end < start, values, sign * kept)
