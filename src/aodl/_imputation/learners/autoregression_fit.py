"""Stochastic EM for the local models: regress on a draw of the gaps, then draw them again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from aodl._base.types import Array
from aodl._imputation.cells import as_samples
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners import least_squares as regression
from aodl._imputation.learners.autoregression import (
    LEAD,
    TOL,
    Autoregression,
    bridge,
    local_weights,
    with_lead,
)
from aodl._imputation.learners.scaling import Scaling, observed_mean
from aodl._native import posterior

ROUNDS = {"own": 2, "neighbours": 3, "roots": 4, "field": 4}
DRAW = 15, 4 * TOL  # the most steps, and the tolerance: each draw goes on from the last
POWER = 0.5  # of the local weights in the regression: in full, calm hours alone would decide
_ENOUGH = 300  # readings for a first regression
_PRIOR_COUNT = 10  # readings that a row's overall scale counts for, at each place in a sample


def suitable(X: Array, units: Units) -> list[str]:
    """The local models that are worth trying."""
    names = ["own", "neighbours"]
    if _skewed(X, units).any():
        names.append("roots")
    if X.shape[1] > 4 * regression.REACH:
        near, far = (_distance(X, rows) for rows in (1, X.shape[1] // 3))
        if near < far / 3:
            names.append("field")
    return names


def _distance(X: Array, rows: int) -> float:
    apart = np.abs(X[:, rows:] - X[:, :-rows])
    return float(observed_mean(apart, ~np.isnan(apart), None).item())


def _skewed(X: Array, units: Units) -> Array:
    """The rows that are never negative, and whose peaks stand far above their mean."""
    scores = units.scores(X, np.arange(X.shape[1])[:, None])
    skew = observed_mean(scores * scores * scores, ~np.isnan(X), (0, 2)).ravel()
    return (units.floor == 0) & (skew > 0.5) & (units.centre < 4 * units.scale)


def _scaling(name: str, X: Array, units: Units) -> Scaling:
    root = (_skewed(X, units) if name == "roots" else np.zeros(X.shape[1], bool))[:, None]
    if root.any():
        units = Units.learn(np.sqrt(X, out=X.copy(), where=root))
    centre, scale = units.centre, units.scale
    if name == "field":  # its rows share one unit
        centre, scale = np.full_like(centre, centre.mean()), np.full_like(scale, scale.mean())
    return Scaling(root, *(part[:, None].repeat(X.shape[2], 1) for part in (centre, scale)))


def learn(
    name: str,
    X: Array,
    units: Units,
    joined: bool,
    pace: float,
    rng: np.random.Generator,
    threads: int,
    tick: Callable[[], None],
) -> Autoregression:
    """The model of this name. ``pace`` is a factor on the number of rounds."""
    _, N, M = X.shape
    scaling, is_gap = _scaling(name, X, units), np.isnan(X)
    draw = with_lead(scaling.forward(X), joined, np.nan)
    gaps = np.isnan(draw)
    bridge(draw, gaps, threads)
    seen = ~gaps
    counted = seen.copy()  # the readings whose past lies inside the segment
    counted[..., : LEAD + min(LEAD, (draw.shape[2] - LEAD) // 4)] = False
    weights, graph = np.ones_like(draw), regression.no_neighbours(N)
    rounds = round(pace * ROUNDS[name])
    for done in range(rounds):
        if name in ("neighbours", "roots"):
            course = _course(as_samples(draw[..., LEAD:], M), joined)
            draw[..., LEAD:].reshape(len(draw), N, -1, M)[...] -= course[:, None]
            scaling = replace(scaling, offset=scaling.offset + scaling.scale * course)
            if not done:
                bridge(draw, gaps, threads)
                graph = regression.most_alike(_series(draw))
        elif name == "field":
            graph = regression.adjacent(N)
        trust = _series(weights**POWER * (counted if done else _unbroken(counted, seen)))
        innovation = regression.fit_innovation(_series(draw), trust, graph)
        del trust, weights
        innovations = posterior.apply_filter(draw, innovation, threads)
        usual = _usual(as_samples(innovations[..., LEAD:], M), ~is_gap, graph.is_tied)
        is_lone = graph.present.size == 0
        weights = local_weights(innovations.copy(), seen.astype(np.float32), usual, is_lone)
        innovations *= weights
        mixing = regression.fit_mixing(_series(innovations), _series(counted), graph)
        model = Autoregression(scaling, innovation, mixing, usual)
        if done + 1 < rounds:
            rng.standard_normal(dtype=np.float32, out=innovations)
            model.solve(draw, None, gaps, weights, innovations, DRAW, threads)
            np.clip(draw, *_bounds(draw, seen), out=draw)
        del innovations
        tick()
    return model


def _series(stretches: Array) -> Array:
    """One long series for each row."""
    return stretches.swapaxes(0, 1).reshape(stretches.shape[1], -1)


def _unbroken(counted: Array, seen: Array) -> Array:
    """The readings whose whole past was read too, in rows that have enough of them.

    The first fill has corners, from which a smooth row would learn to be rough.
    """
    whole = counted.copy()
    for lag in range(1, LEAD + 1):
        whole[..., lag:] &= seen[..., :-lag]
    return np.where(whole.sum((0, 2), keepdims=True) >= _ENOUGH, whole, counted)


def _bounds(draw: Array, seen: Array) -> tuple[Array, Array]:
    """A model that is still poor can draw wildly in a long gap, and would then learn from that."""
    reach = 1 + np.abs(draw * seen).max((0, 2), keepdims=True)
    return -reach, reach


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


def _usual(innovations: Array, seen: Array, is_tied: bool) -> Array:
    squares = np.square(innovations * seen).sum(0, np.float64)
    counts = seen.sum(0, np.float64)
    pooled = squares.sum() / max(counts.sum(), 1)
    if is_tied:
        return np.full(squares.shape, np.sqrt(pooled + 1e-10), np.float32)
    count = counts.sum(1, keepdims=True)
    row = np.where(count > LEAD, squares.sum(1, keepdims=True) / np.maximum(count, 1), 1)
    squares, counts = (3 * np.abs(uniform_filter1d(part, 3)) for part in (squares, counts))
    variance = (squares + _PRIOR_COUNT * row) / (counts + _PRIOR_COUNT)
    return np.sqrt(variance + 1e-10).astype(np.float32)
