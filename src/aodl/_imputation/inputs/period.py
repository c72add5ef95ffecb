"""The periods of a table: the cycles of its calendar, and the length of a sample that suits it."""

import sys
from typing import Any

import numpy as np

from aodl._base.types import Array

SHORTEST, LONGEST = 4, 300  # steps in a sample; the cost of a fit grows with the square
LEAST_CYCLES = 3
_MINUTE, _HOUR, _DAY, _YEAR = 60, 3600, 86_400, 31_556_952
_PLAIN = 24  # steps, where nothing repeats


def usual_step(index: Any) -> float | None:
    """The seconds between rows, if they have times."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        return None
    times = index.dropna().unique().sort_values()
    if len(times) < 3:
        return None
    return float(np.quantile((times[1:] - times[:-1]).total_seconds(), 0.5, method="lower"))


def exact_step(step: float) -> float:
    """Months differ in length, so a step of months becomes that many twelfths of a year."""
    months = 12 * step / _YEAR
    return (
        round(months) * _YEAR / 12 if months > 0.9 and abs(months - round(months)) < 0.1 else step
    )


def step_text(step: float) -> str:
    """As ``aodl.io`` reads it."""
    months = round(12 * exact_step(step) / _YEAR, 6)
    return f"{months:.0f} months" if months >= 1 and months % 1 == 0 else f"{round(step * 1e9)}ns"


def cycle_periods(length: int, step: float | None, is_table: bool) -> list[float]:
    """In steps. Without times, a sample is taken for a day, and so is a table's row."""
    days = [_DAY / exact_step(step)] if step else [length, 1] if is_table else [length]
    periods = {round(day * n / _DAY, 6) for day in days for n in (_DAY, 7 * _DAY, _YEAR)}
    return sorted({float(period) for period in (length, *periods) if period >= 2} or {2.0})


def sample_length(frame: Any) -> int:
    """In steps."""
    step, longest = usual_step(frame.index), min(LONGEST, len(frame) // LEAST_CYCLES)
    for cycle in (_DAY, 7 * _DAY, _YEAR, _HOUR, _MINUTE) if step else ():
        steps = cycle / (step or 1)
        # Months differ in length, and a clock may jitter.
        if SHORTEST <= round(steps) <= longest and abs(steps / round(steps) - 1) < 0.03:
            return round(steps)
    numbers = frame.select_dtypes(["number", "bool"])
    some = numbers.iloc[: 40 * LONGEST, :: max(numbers.shape[1] // 16, 1)]
    found = _period(some.to_numpy(np.float64, na_value=np.nan), longest)
    return found or max(min(_PLAIN, round(len(frame) ** 0.5)), 1)


def _period(table: Array, longest: int) -> int | None:
    """The shortest period whose mean course explains nearly as much as the best one's."""
    if longest < SHORTEST:
        return None
    ranks = sys.modules["pandas"].DataFrame(table).rank(pct=True).to_numpy() - 0.5
    series, periods = _whitened(ranks), np.arange(SHORTEST, longest + 1)
    chance = periods * series.shape[1]
    gains = np.array([_explained(series, period) for period in periods.tolist()]) - 1.5 * chance
    if gains.max() < 10 * series.shape[1] + 1:
        return None
    near = periods[np.argmax(gains >= 0.7 * gains.max())]
    close = periods[np.abs(periods - near) <= near / 10]
    # Whitening takes much of a slow cycle away, so the values themselves say which it is.
    return int(max(close.tolist(), key=lambda period: _explained(np.nan_to_num(ranks), period)))


def _explained(series: Array, period: int) -> float:
    """The energy of the mean course."""
    padded = np.pad(series, ((0, -len(series) % period), (0, 0)))
    sums = padded.reshape(-1, period, series.shape[1]).sum(0)
    return float(np.sum(sums**2)) * period / len(series)


def _whitened(ranks: Array) -> Array:
    """Ranks, less what each step inherits from the last, with variance 1 and zero in the gaps."""
    products = ranks[1:] * ranks[:-1]
    energy = np.sum(ranks[:-1] ** 2, 0, where=~np.isnan(products))
    memory = np.nansum(products, 0) / (energy + 1e-12)
    news = np.nan_to_num(ranks[1:] - memory * ranks[:-1])
    news -= news.mean(0)
    return news / (news.std(0) + 1e-9)
