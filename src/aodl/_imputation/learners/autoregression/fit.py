"""Stochastic EM for the autoregressions: regress on a draw of the gaps, then draw them again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from aodl._base.types import Array
from aodl._imputation.cells import Block, as_samples, as_series, in_parts
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.autoregression import least_squares
from aodl._imputation.learners.autoregression.model import (
    LEAD,
    TOL,
    Autoregression,
    bridge,
    local_weights,
    with_lead,
)
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.scaling import ABSOLUTE, Scaling, moments
from aodl._native import posterior

ROUNDS = {"own": 2, "neighbours": 3, "field": 4, "linear": 3}
_SEASONAL = "neighbours", "linear"  # these model the departures from each row's cycles
DRAW = 15, 4 * TOL  # the most steps, and the tolerance: each draw goes on from the last
POWER = 0.5  # of the local weights in the regression: in full, calm hours alone would decide
_ENOUGH = 300  # readings for a first regression
_FLAT = 1e-3  # of the variance of all of a row's readings
_PRIOR_COUNT = 10  # readings that a row's overall scale counts for, at each place in a sample


def is_field(X: Array) -> bool:
    """Whether adjacent rows are far more alike than others, as those of an image are."""
    rows = X.shape[1]
    return rows > 4 * least_squares.REACH and _distance(X, 1) < _distance(X, rows // 3) / 2


def _distance(X: Array, rows: int) -> float:
    return float(moments(X[:, rows:] - X[:, :-rows], ABSOLUTE).mean(None).item())


def _scaling(name: str, units: Units, columns: int) -> Scaling:
    centre, scale = units.centre, units.scale
    if name == "field":  # its rows share one unit
        centre, scale = np.full_like(centre, centre.mean()), np.full_like(scale, scale.mean())
    return Scaling.by_row(centre, scale, columns)


def fit(
    name: str,
    block: Block,
    units: Units,
    cycles: Cycles,
    slowdown: float,
    rng: np.random.Generator,
    threads: int,
    tick: Callable[[], None],
) -> Autoregression:
    """``cycles`` are in standard scores. ``slowdown`` is a factor on the number of rounds."""
    X, times, joined = block
    _, N, M = X.shape
    scaling, is_gap = _scaling(name, units, M), np.isnan(X)
    cycles = cycles.longer_than(M) if name in _SEASONAL else Cycles([], [])
    draw = with_lead(scaling.forward(X, threads) - cycles(times, X.shape, threads), joined, np.nan)
    gaps = np.isnan(draw)
    bridge(draw, gaps, threads)
    seen = ~gaps
    counted = seen.copy()  # the readings whose past lies inside the segment
    counted[..., : LEAD + min(LEAD, (draw.shape[2] - LEAD) // 4)] = False
    weights, graph = np.ones_like(draw), least_squares.no_neighbours(N)
    by_rows = partial(in_parts, count=N, cells=X.size, threads=threads)

    def take_off_course(rows: slice) -> Array:
        own = draw[:, rows, LEAD:]
        course = _course(as_samples(own, M), joined)
        own -= np.tile(course, own.shape[2] // M)
        return course

    def keep_within_reach(rows: slice) -> None:
        """A model that is still poor can draw wildly in a long gap, and would learn from that."""
        own = draw[:, rows]
        reach = 1 + np.abs(own * seen[:, rows]).max((0, 2), keepdims=True)
        np.clip(own, -reach, reach, out=own)

    rounds = round(slowdown * ROUNDS[name])
    for done in range(rounds):
        if name in _SEASONAL:
            course = np.vstack(by_rows(take_off_course))
            scaling = replace(scaling, offset=scaling.offset + scaling.scale * course)
        if name == "field":
            graph = least_squares.adjacent(N)
        elif name != "own" and not done:
            bridge(draw, gaps, threads)
            graph = least_squares.most_alike(as_series(draw), _is_flat(X, units, threads))
        relevance = weights**POWER * (counted if done else _unbroken(counted, seen))
        innovation = least_squares.fit_innovation(draw, relevance, graph, threads)
        del relevance, weights
        innovations = posterior.apply_filter(draw, innovation, threads)
        usual = _usual(as_samples(innovations[..., LEAD:], M), ~is_gap, graph.is_tied, threads)
        is_lone = graph.present.size == 0
        if is_robust := name != "linear":
            weights = local_weights(
                innovations.copy(), seen.astype(np.float32), usual, is_lone, threads
            )
        else:
            usual[...] = np.sqrt(np.mean(usual**2, 1, keepdims=True))
            weights = with_lead(np.broadcast_to(1 / usual, X.shape), joined, 0)
        innovations *= weights
        mixing = least_squares.fit_mixing(innovations, counted, graph, threads)
        model = Autoregression(scaling, innovation, mixing, usual, cycles, is_robust)
        if done + 1 < rounds:
            _draw_noise(innovations.ravel(), rng, threads)
            model.solve(draw, None, gaps, weights, innovations, DRAW, threads)
            by_rows(keep_within_reach)
        del innovations
        tick()
    return model


def _is_flat(X: Array, units: Units, threads: int) -> Array:
    """The rows whose only moves are hidden in this fold, as a rare count's may be."""
    about = units.centre[:, None], units.scale[:, None]
    mean, square = (moments(X, power, *about, threads).mean(1).ravel() for power in (1, 2))
    return square - mean**2 < _FLAT


def _unbroken(counted: Array, seen: Array) -> Array:
    """The readings whose whole past was read too, in rows that have enough of them.

    The first fill has corners, from which a smooth row would learn to be rough.
    """
    whole = counted.copy()
    for lag in range(1, LEAD + 1):
        whole[..., lag:] &= seen[..., :-lag]
    return np.where(whole.sum((0, 2), keepdims=True) >= _ENOUGH, whole, counted)


def _draw_noise(out: Array, rng: np.random.Generator, threads: int) -> None:
    seed = int(rng.integers(2**63))

    def fill(part: slice) -> None:
        np.random.default_rng([seed, part.start]).standard_normal(dtype=np.float32, out=out[part])

    in_parts(fill, len(out), len(out), threads)


def _course(samples: Array, joined: bool) -> Array:
    """Each row's mean course through a sample, without the cosines that chance explains."""
    S, _, M = samples.shape
    if S < 3:
        return np.zeros(samples.shape[1:], np.float32)
    if joined:  # a slow drift is no course
        drift = np.diff(samples[..., :1], axis=0)
        samples = samples[:-1] - drift * np.linspace(-0.5, 0.5, M, False, dtype=np.float32)
    spectra = dct(samples, norm="ortho")
    mean, chance = spectra.mean(0), spectra.var(0, ddof=1) / len(samples)
    gain = np.maximum(1 - 2 * chance / (mean**2 + 1e-30), 0)
    return idct(mean * gain, norm="ortho")


def _usual(innovations: Array, seen: Array, is_tied: bool, threads: int) -> Array:
    squares, counts = (
        moments(innovations * seen, 2, threads=threads).sums,
        seen.sum(0, np.int32) * 1.0,
    )
    pooled = squares.sum() / max(counts.sum(), 1)
    if is_tied:
        return np.full(squares.shape, np.sqrt(pooled + 1e-10), np.float32)
    count = counts.sum(1, keepdims=True)
    row = np.where(count > LEAD, squares.sum(1, keepdims=True) / np.maximum(count, 1), 1)
    squares, counts = (3 * np.abs(uniform_filter1d(part, 3)) for part in (squares, counts))
    variance = (squares + _PRIOR_COUNT * row) / (counts + _PRIOR_COUNT)
    return np.sqrt(variance + 1e-10).astype(np.float32)
