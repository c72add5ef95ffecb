"""The filters of an autoregression, by weighted ridge regression of each row on a few others."""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.learners.autoregression.model import LEAD, Filter
from aodl._native import posterior

PAST, PRESENT = 12, 24  # the most other rows whose past, and whose innovation, a row draws on
REACH = 3  # of the stencil of a field, in rows


class Graph(NamedTuple):
    """For each row, the other rows that it draws on."""

    past: Array  # padded with the row itself
    present: Array  # these come before it; padded with -1
    is_tied: bool = False  # all rows share their coefficients


def no_neighbours(rows: int) -> Graph:
    none = np.empty((rows, 0), int)
    return Graph(none, none)


def adjacent(rows: int) -> Graph:
    """The rows of a field, such as an image or the places along a road."""
    own, steps = np.arange(rows)[:, None], np.arange(1, REACH + 1)
    past = np.clip(own + np.r_[-steps, steps], 0, rows - 1)
    return Graph(past, np.maximum(own - steps, -1), True)


def most_alike(series: Array, is_flat: Array) -> Graph:
    """The rows that move most like each row, step by step and in the long run.

    A flat row has no links: scaled by its own tiny size, they would blow up its first move.
    """
    rows, own = len(series), np.arange(len(series))[:, None]
    likeness = _correlations(np.diff(series)) + _correlations(series) / 2
    likeness[is_flat | is_flat[:, None] | np.eye(rows, dtype=bool)] = -1

    def best(likeness: Array, count: int, none: Array | int) -> Array:
        others = np.argsort(-likeness, kind="stable")[:, : min(count, rows - 1)]
        return np.where(likeness[own, others] < 0, none, others)

    earlier = np.where(own > own.T, likeness, -1)
    return Graph(best(likeness, PAST, own), best(earlier, PRESENT, -1))


def _correlations(series: Array) -> Array:
    """In magnitude, and of roots, so that no few events decide."""
    tamed = np.copysign(np.sqrt(np.abs(series)), series)
    products = tamed @ tamed.T
    norms = np.sqrt(products.diagonal()) + 1e-12
    return np.abs(products) / np.outer(norms, norms)


def fit_innovation(segments: Array, weights: Array, graph: Graph, threads: int) -> Filter:
    """Each row on its last ``LEAD`` values, and on the last two of its neighbours.

    The terms are last values and steps: those of a smooth row are far less alike than its lags.
    """
    rows, k = graph.past.shape
    sources = np.hstack([np.arange(rows)[:, None].repeat(LEAD, 1), graph.past, graph.past])
    lags, is_step = (
        np.r_[1, 1:LEAD, np.ones(2 * k, int)],
        np.repeat([0, 1, 0, 1], [1, LEAD - 1, k, k]),
    )
    with_target = np.c_[sources, np.arange(rows)], np.r_[lags, 0], np.r_[is_step, 0]
    grams = _grams(segments, weights, *with_target, threads)
    terms = _ridge(grams, np.sum(weights > 0, (0, 2)), LEAD, graph.is_tied, threads)[0]
    own_steps, levels, other_steps = np.split(terms[:, 1:], [LEAD - 1, LEAD - 1 + k], 1)
    own = np.diff(np.pad(own_steps, ((0, 0), (1, 1))))
    own[:, 0] += terms[:, 0]
    coefficients = np.hstack([np.ones((rows, 1)), -own, -levels - other_steps, other_steps])
    return _filter(
        np.c_[np.arange(rows), sources], coefficients, np.r_[: LEAD + 1, [1] * k, [2] * k]
    )


def fit_mixing(innovations: Array, seen: Array, graph: Graph, threads: int) -> Filter:
    """Each row's innovation on those of earlier rows, scaled to leave a variance of 1."""
    rows, k = graph.present.shape
    own = np.arange(rows)[:, None]
    sources = np.hstack([np.where(graph.present < 0, own, graph.present), own])
    used = np.hstack([graph.present >= 0, np.ones((rows, 1), bool)])
    now = np.zeros(k + 1, int)
    grams = _grams(innovations, seen, sources, now, now, threads)
    grams *= used[:, :, None] & used[:, None]
    terms, variance = _ridge(grams, seen.sum((0, 2)), 0, graph.is_tied, threads)
    coefficients = np.hstack([-terms, np.ones((rows, 1))]) * used
    return _filter(sources, coefficients / np.sqrt(variance + 1e-3)[:, None], now)


def _grams(
    segments: Array, weights: Array, sources: Array, lags: Array, is_step: Array, threads: int
) -> Array:
    terms = sources.astype(np.int32), lags.astype(np.int32), is_step.astype(bool)
    return posterior.gram_matrices(segments, weights, *terms, threads)


def _filter(sources: Array, coefficients: Array, lags: Array) -> Filter:
    rows = np.ascontiguousarray(sources, np.int32)
    return Filter(rows, np.ascontiguousarray(coefficients, np.float32), lags.astype(np.int32))


def _ridge(
    grams: Array, counts: Array, free: int, is_tied: bool, threads: int
) -> tuple[Array, Array]:
    """The coefficients of the last term on the others, and the variance that is left.

    The first ``free`` terms are hardly shrunk. The rest get the penalty under which the row's
    readings are likeliest, so that rows which tell nothing cost nothing.
    """
    if is_tied:
        pooled = _ridge(grams.sum(0)[None], counts.sum()[None], free, False, 1)
        return pooled[0].repeat(len(grams), 0), pooled[1].repeat(len(grams))
    norms = np.sqrt(np.einsum("nkk->nk", grams)) + 1e-12
    grams = grams / norms[:, :, None] / norms[:, None]
    n = np.maximum(counts, 1.0)
    found = posterior.ridge(grams, n, free, 1e-6 + (free / n) ** 2, threads)
    terms = found[:, :-1] * norms[:, -1:] / norms[:, :-1]
    variance = (found[:, -1] * norms[:, -1] ** 2 + 1) / (counts + 1)
    return np.where(norms[:, :-1] > 1e-9, terms, 0), variance
