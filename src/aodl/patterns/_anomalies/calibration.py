"""Test statistics as scores: -log10 of the chance that a usual part is as odd.

The chance comes from a logistic tail through the median and the upper decile of the usual parts'
statistic. Ranks could not go beyond the number of samples, and faults among the usual samples
would spoil a higher quantile. A part's statistics are combined by the rarest (Tippett's method).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl.patterns._anomalies.moments import mean
from aodl.patterns._anomalies.residuals import shift_spreads

Statistics = dict[str, Array]  # by the kind of part; the first axis lists the statistics
_LINES = ("row", "column")
GROSS = 4.0  # a score that leaves no doubt
_WORST_SHARE = 0.05  # of the rows, whose mean score speaks for a sample
# Few samples, or rare counts, can put the two quantiles close together. So their distance is at
# least a share of the median and, for a statistic in units of a deviation, about a Gaussian's.
_LEAST_SHARE, _DEVIATION, _OTHER = 0.1, 0.6, 0.01
_FLOORS = {"cell": [_DEVIATION] * 2, "sample": [_OTHER] * 5}
_FLOORS |= {per: [_DEVIATION, _OTHER, _DEVIATION] for per in _LINES}
_FEW = 3  # quantiles of n values are unsure, so their distance is widened by 1 + this / n


@dataclass(frozen=True)
class _Tail:
    """Takes the median of a statistic to 0, and its upper decile to 1."""

    middle: float
    spread: float

    @classmethod
    def fit(cls, usual: Array, least: float) -> Self:
        known = usual[~np.isnan(usual)]
        middle, high = np.quantile(known, [0.5, 0.9]) if len(known) else (0, 0)
        spread = max(high - middle, _LEAST_SHARE * middle, least)
        return cls(middle, spread * (1 + _FEW / max(len(known), 1)))

    def __call__(self, values: Array) -> Array:
        return (values - self.middle) / self.spread


@dataclass(frozen=True)
class _Combination:
    tails: list[_Tail]
    of_rarest: _Tail

    @classmethod
    def fit(cls, usual: Array, floors: Iterable[float]) -> Self:
        tails = [_Tail.fit(values, least) for values, least in zip(usual, floors, strict=True)]
        return cls(tails, _Tail.fit(_rarest(tails, usual), _DEVIATION))

    def __call__(self, statistics: Array) -> Array:
        log_odds = np.log(9) * self.of_rarest(_rarest(self.tails, statistics))
        with np.errstate(invalid="ignore"):
            return np.logaddexp(0, log_odds) / np.log(10)


def _rarest(tails: list[_Tail], statistics: Array) -> Array:
    return np.max([tail(values) for tail, values in zip(tails, statistics, strict=True)], 0)


class Calibration:
    """Fitted on the held-out statistics of usual samples."""

    def __init__(self, usual: Statistics) -> None:
        self._spreads = {per: shift_spreads(usual[per][-1]) for per in usual.keys() & _LINES}
        self._combinations: dict[str, _Combination] = {}
        for per in sorted(usual, key=lambda per: per == "sample"):  # which needs the rows' scores
            self._combinations[per] = _Combination.fit(self._evidence(per, usual), _FLOORS[per])

    def __call__(self, per: str, statistics: Statistics) -> Array:
        return self._combinations[per](self._evidence(per, statistics))

    def _evidence(self, per: str, statistics: Statistics) -> Array:
        own = statistics[per]
        if per in _LINES:
            return np.stack([*own[:-1], own[-1] / self._spreads[per]])
        if per == "sample":
            rows = self("row", statistics)
            worst = -np.sort(-rows)[:, : math.ceil(_WORST_SHARE * rows.shape[1])]
            return np.stack([*own, mean(np.minimum(rows, GROSS), 1), mean(worst, 1)])
        return own
