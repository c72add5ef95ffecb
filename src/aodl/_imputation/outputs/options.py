"""The arguments that say what a fill may be: ``max_gap``, ``bounds`` and ``circular``."""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._data.samples import Samples
from aodl._imputation.cells import as_samples, as_series, as_stack, run_lengths, segments
from aodl._imputation.inputs.period import exact_step
from aodl._imputation.inputs.tables import StackedFrame
from aodl.io._records.times import is_duration, nanoseconds

_BLOCK_CELLS = 1 << 18


@dataclass(frozen=True)
class FillConstraints:
    """What is applied to the fills last."""

    low: Array  # for each row
    high: Array
    max_gap: int | None  # in steps

    @classmethod
    def of(cls, bounds: Any, max_gap: Any, names: list[str], step: float | None) -> Self:
        ends = np.array([[-np.inf], [np.inf]]).repeat(len(names), 1)
        for row, pair in _by_row("bounds", bounds, names).items():
            ends[:, row] = _interval(pair, names[row])
        return cls(ends[0], ends[1], _steps(max_gap, step))

    def margin(self, length: int) -> int:
        """The samples on each side of one that tell whether its gaps are too long."""
        return math.ceil((self.max_gap or 0) / length)

    def apply(
        self, samples: Samples, results: list[Array], joined: bool, table: StackedFrame | None
    ) -> None:
        """To the filled samples and, if there is a second result, their standard deviations."""
        if self.max_gap is None and np.isinf([self.low, self.high]).all():
            return
        for where, spans in self._spans(samples, joined, table):
            is_left = spans > (math.inf if self.max_gap is None else self.max_gap)
            values = results[0][where]
            bounded = values.clip(self.low[:, None], self.high[:, None])
            results[0][where] = np.where(spans > 0, bounded, values)
            for result in results if is_left.any() else ():
                result[where] = np.where(is_left, np.nan, result[where])

    def _spans(
        self, samples: Samples, joined: bool, table: StackedFrame | None
    ) -> Iterator[tuple[slice, Array]]:
        """Some samples at a time, with the length of the gap at each of their cells."""
        S, N, M = samples.shape
        if table is not None:
            is_due, spans = table.due(), np.zeros((N, S * M), np.int32)
            spans[:, is_due] = run_lengths(as_series(np.isnan(table.stack))[:, is_due])
            yield slice(0, S), as_stack(spans, M)
            return
        margin = self.margin(M) * joined
        count = max(_BLOCK_CELLS // (N * M), margin, 1)
        for start in range(0, S, count):
            first, where = max(start - margin, 0), slice(start, min(start + count, S))
            gaps = np.isnan(samples.block(slice(first, min(where.stop + margin, S))))
            yield where, as_samples(run_lengths(segments(gaps, joined)), M)[start - first :][:count]


def circular_periods(circular: Any, names: list[str]) -> dict[int, float]:
    if isinstance(circular, str | list | tuple):
        raise TypeError(f"circular takes periods, as in {{'direction': 360}}, but got {circular!r}")
    return {
        row: checks.number(
            f"the period of {names[row]!r} in {option('circular')}", period, positive=True
        )
        for row, period in _by_row("circular", circular, names).items()
    }


def serialisable(value: Any) -> Any:
    """An argument in a form that a file can hold, and that means the same."""
    if isinstance(value, Mapping):
        return {str(key): serialisable(item) for key, item in value.items()}
    return f"{nanoseconds(value)}ns" if is_duration(value) and not isinstance(value, str) else value


def _by_row(name: str, given: Any, names: list[str]) -> dict[int, Any]:
    """A mapping goes by the rows' names, and any other value is for all of them."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(range(len(names)), given)
    values = {str(key): value for key, value in given.items()}
    if unknown := sorted(values.keys() - set(names)):
        shown = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
        raise ValueError(f"{option(name)} names {unknown[0]!r}, which is none of {shown}")
    return {row: values[label] for row, label in enumerate(names) if label in values}


def _interval(pair: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in pair):
        raise TypeError(
            f"{option('bounds')} needs (low, high) for {name!r}, with None for an open side, "
            f"but got {pair!r}"
        )
    low = -math.inf if pair[0] is None else float(pair[0])
    high = math.inf if pair[1] is None else float(pair[1])
    if not low <= high or math.inf in (low, -high):
        raise ValueError(f"{option('bounds')} for {name!r} needs low <= high, but got {pair!r}")
    return low, high


def _steps(max_gap: Any, step: float | None) -> int | None:
    if not is_duration(max_gap):
        return None if max_gap is None else checks.integer("max_gap", max_gap, 0)
    if not nanoseconds(max_gap) or str(max_gap).endswith("MS"):  # pandas' months, not milliseconds
        raise ValueError(
            f"{option('max_gap')} must be a number of steps, or a duration such as '6h' or '2D', "
            f"but got {max_gap!r}"
        )
    if step is None:
        raise ValueError(
            f"{option('max_gap', max_gap)} is a duration, which needs a table with times: give a "
            "number of steps"
        )
    return math.floor(nanoseconds(max_gap) / 1e9 / exact_step(step) + 1e-6)
