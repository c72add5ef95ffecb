"""Seasonal decomposition: each row's mean course through a day, a week and a year.

Cycles are taken off one after another, shortest first, as in MSTL (Bandara et al. 2021). Each
harmonic is shrunk by how much it varies from one repetition to the next (James and Stein 1961), so
a cycle that the data does not show comes out as nearly nothing.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from aodl._base.types import Array
from aodl._imputation.cells import as_series, as_stack, in_parts, moving_mean, steps_of
from aodl._imputation.stored import check_saved_array

FINE, COARSE = 2016, 73  # the most phases in a cycle of whole steps, and in any other
LEAST_REPEATS = 1.25  # of a cycle in the record
_SHRINKAGE = 2.0  # a harmonic counts once its power is this many times that of chance


@dataclass(frozen=True)
class Cycles:
    periods: list[float]  # in steps
    profiles: list[Array]  # each of shape (N, phases)

    @classmethod
    def fit(cls, X: Array, times: Array | None, periods: list[float], threads: int = 1) -> Self:
        """``X`` is a stack of float32 with gaps, and ``periods`` rise."""
        assert times is not None
        steps = steps_of(times, X.shape[2])
        periods = [period for period in periods if len(steps) >= LEAST_REPEATS * period]

        def fit_rows(rows: slice) -> list[Array]:
            series, profiles = as_series(X[:, rows]), []
            for period in periods:
                profiles.append(_profile(series, steps, period))
                series = series - _evaluate(profiles[-1], steps, period)
            return profiles

        parts = in_parts(fit_rows, X.shape[1], X.size, threads)
        profiles = [np.vstack(profile) for profile in zip(*parts, strict=True)]
        kept = [k for k, profile in enumerate(profiles) if profile.any()]
        return cls([periods[k] for k in kept], [profiles[k] for k in kept])

    def longer_than(self, length: int) -> Self:
        """Those whose phase differs from one sample of this length to the next."""
        kept = [k for k, period in enumerate(self.periods) if length % period]
        return type(self)([self.periods[k] for k in kept], [self.profiles[k] for k in kept])

    def __call__(self, times: Array | None, shape: tuple[int, ...], threads: int = 1) -> Array:
        """Their sum, as a stack. Without ``times``, only cycles that fit in a sample are known."""
        M = shape[2]
        steps = np.arange(M) if times is None else steps_of(times, M)
        pairs = zip(self.periods, self.profiles, strict=True)
        known = [(period, x) for period, x in pairs if times is not None or M % period == 0]
        if not known:
            return np.broadcast_to(np.float32(0), shape)
        total = np.zeros((len(known[0][1]), len(steps)), np.float32)

        def add(rows: slice) -> None:
            for period, profile in known:
                total[rows] += _evaluate(profile[rows], steps, period)

        in_parts(add, len(total), total.size // 4, threads)
        return np.broadcast_to(as_stack(total, M), shape)

    def phase(self, series: Array, expected: int, stride: int) -> int:
        """The step at which a series starts: ``expected``, plus a multiple of ``stride``.

        It is the one at which the cycles fit best, if that is clearly better than the expected.
        """
        count = math.ceil(max(self.periods, default=1))
        if count <= stride:
            return expected
        series = series[:, : 8 * count]
        steps = expected + np.arange(count + series.shape[1])
        course = as_series(self(steps[:1], (1, len(series), len(steps))))
        seen, values = ~np.isnan(series), np.nan_to_num(series).astype(np.float64)
        size = next_fast_len(len(steps), real=True)
        spectrum = rfft(course**2, size) * rfft(seen, size).conj()
        spectrum -= 2 * rfft(course, size) * rfft(values, size).conj()
        errors = np.sum(values**2) + irfft(spectrum.sum(0), size)[:count:stride]
        # Noise is alike at all phases, so a gain is judged against the worst loss.
        is_clear = errors[0] - errors.min() > max(np.ptp(errors) / 50, errors.min() / 10)
        return expected + stride * int(errors.argmin()) * bool(is_clear)

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        cycles = cls(**state)
        check_periods(cycles.periods)
        for period, profile in zip(cycles.periods, cycles.profiles, strict=True):
            check_saved_array("a cycle", profile, (rows, _phases(period)), np.float32)
        return cycles


def check_periods(periods: list[float]) -> None:
    if not all(1 <= period < 1e12 for period in periods):
        raise ValueError("the period of a cycle is out of range")


def _phases(period: float) -> int:
    return min(round(period), COARSE if period % 1 else FINE)


def _evaluate(profile: Array, steps: Array, period: float) -> Array:
    count = profile.shape[1]
    if count == period:
        return profile.take(steps % count, 1)
    place = (steps + 0.5) * (count / period) - 0.5
    left = np.floor(place).astype(int)
    first, second = (profile.take((left + k) % count, 1) for k in (0, 1))
    return first + (second - first) * (place - left).astype(np.float32)


def _profile(series: Array, steps: Array, period: float) -> Array:
    """The shrunken mean of the repetitions, each less the moving mean over one period."""
    table = _fold(series, steps, period)
    N, repeats, phases = table.shape
    seen, flat = ~np.isnan(table), table.reshape(N, -1)
    counts = seen.sum(1, np.float32)
    # The level is found at a few places in each period, and held between them.
    hold = math.ceil(phases / 16)
    start = (np.arange(0, flat.shape[1], hold) + (hold - phases) // 2).clip(0)
    start = np.minimum(start, flat.shape[1] - phases)
    mean = np.zeros((N, phases), np.float32)
    for _ in range(2):  # gaps bias the first level toward the phases that were read
        level = moving_mean((table - mean[:, None]).reshape(N, -1), start, start + phases)
        level = level.repeat(hold, 1)[:, : flat.shape[1]].reshape(N, repeats, phases)
        departures = np.where(seen, table - level, np.float32(0))
        mean = departures.sum(1) / np.maximum(counts, 1)
    departures -= mean[:, None] * seen
    freedom = np.maximum(counts - 1, 0).sum(1, keepdims=True)
    chance = np.square(np.abs(rfft(departures))).sum(1) / np.maximum(freedom, 1)
    chance *= np.sum(1 / np.maximum(counts, 1), 1, keepdims=True, where=counts > 0)
    is_known = counts >= np.clip(np.median(counts, 1, keepdims=True), 1, 2)  # once may be a holiday
    for row in np.flatnonzero(is_known.any(1) & ~is_known.all(1)):
        at = np.flatnonzero(is_known[row])
        mean[row] = np.interp(np.arange(phases), at, mean[row, at], period=phases)
    spectrum = rfft(mean)
    gain = np.maximum(1 - _SHRINKAGE * chance / (np.square(np.abs(spectrum)) + 1e-20), 0)
    gain *= freedom >= (LEAST_REPEATS - 1) * np.count_nonzero(counts, 1, keepdims=True)
    gain[:, 0] = 0
    return irfft(spectrum * gain, phases).astype(np.float32)


def _fold(series: Array, steps: Array, period: float) -> Array:
    """The mean reading by row, repetition and phase."""
    phases = _phases(period)
    slots = steps if phases == period else ((steps + 0.5) * (phases / period)).astype(int)
    firsts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
    if len(firsts) < len(slots):
        series, slots = moving_mean(series, firsts, np.r_[firsts[1:], len(slots)]), slots[firsts]
    repeat = np.unique(slots // phases, return_inverse=True)[1]
    table = np.full((len(series), repeat[-1] + 1, phases), np.nan, np.float32)
    table[:, repeat, slots % phases] = series
    return table
