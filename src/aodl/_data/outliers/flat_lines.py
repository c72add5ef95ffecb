"""The persistence test: a run of equal readings that is far longer than a row's other runs.

A row may rest at its floor or ceiling, as solar power does at night, or hold a true plateau.
"""

import numpy as np

from aodl._base.types import Array
from aodl._data.outliers.spikes import MIN_READINGS

MIN_RUN = 12  # the fewest equal readings that can be a stuck sensor
RUN_RATIO = 3  # and they are more than this many times as many as in the row's usual long runs
REST_MARGIN = 0.01  # of a row's range: this near to its least or greatest reading, it is at rest
STEP_QUANTILE = 0.95  # of a row's steps, that is still no jump


def _runs(series: Array) -> tuple[Array, Array]:
    """The value and the length of each run of equal readings."""
    readings = series[~np.isnan(series)]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    return readings[starts], np.diff(starts, append=len(readings))


def run_limits(series: Array, ends: Array) -> tuple[float, Array]:
    """The longest run of equal readings that suits this row, and where it may rest for longer."""
    levels, lengths = _runs(series)
    if len(np.unique(levels)) < MIN_READINGS or np.mean(lengths > 1) > 0.4:  # it moves in steps
        return np.inf, ends
    longest, step = _longest(lengths), np.median(np.abs(np.diff(levels)))
    resting = _rest_levels(*ends)
    for side, end in enumerate(ends):  # a row comes near its floor often, but drops to a dead zero
        is_near = np.abs(levels - end) <= step
        if not (is_near & (lengths <= longest)).any():
            resting[side] = (-np.inf, np.inf)[side]
    is_between = (resting[0] < levels) & (levels < resting[1])
    return _longest(np.where(is_between, lengths, 1)), resting


def _longest(lengths: Array) -> float:
    """Long runs are the row's nature if there are many, as with nights and dry spells."""
    return float(max(MIN_RUN - 1, RUN_RATIO * np.sort(lengths)[-1 - _max_faults(len(lengths))]))


def _rest_levels(low: Array, high: Array) -> Array:
    with np.errstate(invalid="ignore"):  # a row may have no limits
        margin = np.nan_to_num(REST_MARGIN * high - REST_MARGIN * low, posinf=0)
    return np.array([low + margin, high - margin])


def _max_faults(runs: Array | int) -> Array:
    """How many of a row's runs of equal readings can be faults."""
    return np.maximum(3, runs // 400)


def step_limit(series: Array, run: float, sample: int) -> float:
    """The largest ordinary step of a row that drifts, as a meter or the level in a tank does.

    A row that holds each value for a while, as a setting does, can step to any other.

    A row of noise, or one that comes round with each sample, is soon back where it was. There a
    stuck sensor need not jump when it comes back, so no run passes for a plateau.
    """

    def move(lag: int, quantile: float = 0.5) -> float:
        moves = np.abs(series[lag:] - series[:-lag])
        moves = np.sort(moves[moves > 0])
        return float(moves[int(quantile * len(moves))]) if len(moves) else 0.0

    if run == np.inf:
        return np.inf if np.median(_runs(series)[1]) >= 3 else 0.0
    drifts = move(int(run)) >= 2 * move(1) and move(sample) >= move(max(sample // 2, 1))
    return move(1, STEP_QUANTILE) if drifts else 0.0


def may_be_stuck(series: Array, counts: Array) -> Array:
    """For each row, whether it has a long run of equal readings that may not be its habit."""
    # In a row with no gap, a long run holds three of these in a row.
    probes = series[:, :: MIN_RUN // 3]
    repeats = probes[:, 1:] == probes[:, :-1]
    suspects = (repeats[:, 1:] & repeats[:, :-1]).any(1) | (counts < series.shape[1])
    if suspects.any():
        suspects[suspects] = _has_odd_run(series[suspects], counts[suspects])
    return suspects


def _has_odd_run(series: Array, counts: Array) -> Array:
    readings, row = series[~np.isnan(series)], np.arange(len(series)).repeat(counts)
    is_start = np.ones(len(row), bool)
    is_start[1:] = (readings[1:] != readings[:-1]) | (row[1:] != row[:-1])
    starts = np.flatnonzero(is_start)
    lengths, row = np.diff(starts, append=len(readings)), row[starts]
    longest = np.zeros(len(series), int)
    np.maximum.at(longest, row, lengths)
    alike = np.bincount(row, RUN_RATIO * lengths >= longest[row], len(series))
    is_odd = (longest >= MIN_RUN) & (alike <= _max_faults(np.bincount(row, minlength=len(series))))
    # Long rests, such as nights, excuse no run in the middle of the row's range.
    long = np.flatnonzero(lengths >= MIN_RUN)
    floor, ceiling = _rest_levels(np.fmin.reduce(series, 1), np.fmax.reduce(series, 1))[
        :, row[long]
    ]
    levels = readings[starts[long]]
    is_odd[row[long][(floor < levels) & (levels < ceiling)]] = True
    return is_odd
