"""Error bars by normalised split-conformal prediction (Lei et al. 2018, section 5.2).

A regression predicts the size of each out-of-fold error from the stack's own deviation. Each row's
bars are then scaled by the quantile of its errors over those sizes.
"""

from dataclasses import replace

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Z90
from aodl._imputation.ensemble.linear import LinearScores, ranges_of
from aodl._imputation.ensemble.predictions import HeldOut

COVERAGE = 0.9
RIDGES = 30.0, 4.0  # on the terms that rows share, and on a row's own
PRIOR_GAPS = 10.0  # that all rows' errors count for in the quantile of one
_LEAST_ERROR = 0.1  # in deviations; the log of an exact fill's error would bend every slope


def calibrate(
    held: HeldOut, errors: Array, log_std: Array, features: Array
) -> tuple[LinearScores, Array]:
    """The model of the log of a factor on the deviation, and the held-out cells' own deviations."""
    rows, counts = held.rows, held.counts
    sizes = np.abs(errors) / np.exp(log_std)
    floored = np.maximum(sizes, _LEAST_ERROR)

    def loss(scores: Array) -> tuple[float, Array]:
        """Of a hyperbolic law, whose tails are heavier than Laplace's: no few errors decide."""
        ratio = floored * np.exp(-scores.clip(-20, 20))
        value = scores + 4 * np.log1p(ratio / 3)
        return float(np.sum(counts * value, dtype=np.float64)), counts * (
            1 - 4 * ratio / (3 + ratio)
        )

    start = np.zeros((1, held.n_rows))
    model = LinearScores.fit(features, rows, counts, start, loss, RIDGES, ranges_of(features))
    factor = np.exp(model(features, rows)[0].clip(-10, 10))
    scaling = (_quantiles(held, floored / factor) / Z90).astype(np.float32)
    std = np.exp(log_std) * factor * scaling[rows]
    return replace(model, base=model.base + np.log(scaling)), std


def _quantiles(held: HeldOut, scores: Array) -> Array:
    """By row, at the level (1 + 1/n) COVERAGE, where n is the effective number of its gaps."""
    if not len(scores):
        return np.full(held.n_rows, 2.0)
    sizes, cells = np.bincount(held.gap), np.bincount(held.rows, minlength=held.n_rows)
    gaps = cells**2 / np.maximum(np.bincount(held.rows, sizes[held.gap], held.n_rows), 1)
    level = np.minimum(COVERAGE * (1 + 1 / (gaps + PRIOR_GAPS)), 0.99)
    ordered = scores[np.lexsort((scores, held.rows))]
    places = np.cumsum(cells) - cells + level * (cells - 1)
    own = np.where(cells > 0, np.interp(places, np.arange(len(scores)), ordered), 1)
    common = np.quantile(scores, COVERAGE * (1 + 1 / (gaps.sum() + PRIOR_GAPS)))
    share = gaps / (gaps + PRIOR_GAPS)
    return own**share * common ** (1 - share)
