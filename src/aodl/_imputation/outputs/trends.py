"""Trends are carried into a gap at the end of a series by the drift method.

The learners revert to the levels that they saw, which a meter or a growing series has left for
good. See Hyndman and Athanasopoulos, Forecasting: Principles and Practice (2021), section 5.2.
"""

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Prediction, moving_mean

PARTS = 8  # a series has a trend if the means of so many parts of it all rise, or all fall
MEMORY = 7  # the window that estimates a slope, in multiples of the forecast horizon


def extrapolate(
    readings: Array, cycles: Array, direction: int, support: Array, fill: Prediction
) -> None:
    """Moves the ``fill`` of the gaps at both ends of one series toward its trend, in place.

    ``cycles`` is the series' seasonal part, and ``direction`` is that of a meter, or else zero.
    ``support`` is the share of its variance that another row's reading explains, at each time.
    """
    for way in (1, -1):  # a gap at the start is one at the end, with time reversed
        times = np.flatnonzero(~np.isnan(readings[::way]))
        if len(times) < 2 or times[-1] == len(readings) - 1:
            continue
        values, seasonal = readings[::way][times].astype(np.float64), cycles[::way]
        history = values - values[-1]
        if sign := way * direction:  # a meter's reset is no fall
            history = sign * np.r_[0, np.maximum(sign * np.diff(values), 0).cumsum()]
            history -= history[-1]
        history -= seasonal[times]
        if not direction and not _has_trend(history):
            continue
        history = np.interp(np.arange(times[0], times[-1] + 1), times, history)
        mean, std = (part[::way][times[-1] + 1 :] for part in fill)
        drift = _drift(history, len(mean), is_exact=bool(direction))
        # The learners' fill stays where its variance is the smaller, or another row leads it.
        share = (std / np.maximum(std, drift.std + 1e-300)) ** 2
        share = np.where(direction, 1, share * (1 - support[::way][times[-1] + 1 :]))
        mean += share * (values[-1] + drift.mean + seasonal[times[-1] + 1 :] - mean)
        std += share * np.maximum(drift.std - std, 0)


def _has_trend(values: Array) -> bool:
    if len(values) < 2 * PARTS:
        return False
    steps = np.diff([part.mean() for part in np.array_split(values, PARTS)])
    return bool(steps.min() > 0 or steps.max() < 0)


def _drift(history: Array, count: int, is_exact: bool) -> Prediction:
    """The next values. Unless readings are exact, a level is a mean over as long as the horizon."""
    T, ahead = len(history), np.arange(1, count + 1)
    width = np.ones_like(ahead) if is_exact else np.minimum(ahead, T // 2)
    back = np.minimum(MEMORY * ahead, T - width)
    now, then = (moving_mean(history, end - width, end) for end in (np.full(count, T), T - back))
    mean = now + (now - then) / back * (ahead + (width - 1) / 2)
    lags = 2 ** np.arange(max(T // 4, 1).bit_length())
    spread = np.interp(ahead, lags, [np.std(history[lag:] - history[:-lag]) / lag for lag in lags])
    return Prediction(mean, spread * ahead * np.sqrt(1 + ahead / back))
