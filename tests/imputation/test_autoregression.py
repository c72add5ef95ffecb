"""The autoregressions against dense linear algebra, pandas and known processes."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import correlate1d
from scipy.signal import lfilter

from aodl._imputation.cells import Block, Cells
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.autoregression import fit
from aodl._imputation.learners.autoregression import least_squares as regression
from aodl._imputation.learners.autoregression.model import Filter
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.interpolation import lines
from aodl._native import posterior

pytestmark = pytest.mark.core

N, T, LEAD = 3, 75, 2


def dense(sources, coefficients, lags):
    matrix = np.zeros((N, T, N, T))
    for (i, k), source in np.ndenumerate(sources):
        matrix[i, :, source] += coefficients[i, k] * np.eye(T, k=-lags[k])
    return matrix.reshape(N * T, -1)


def problem(coupling):
    rng, own = np.random.default_rng(0), np.arange(N)[:, None]
    terms = np.array([1, -1.2, 0.35, 0.05, 0.2 * coupling]) * rng.uniform(0.9, 1, (N, 5))
    sources = np.hstack([own.repeat(4, 1), (own + 1) % N]).astype("i")
    innovation = Filter(sources, terms.astype("f"), np.array([0, 1, 2, 4, 1], "i"))
    terms = np.array([[1.5, 0], [1, -0.6 * coupling], [2, coupling]], "f")
    mixing = Filter(np.hstack([own, 0 * own]).astype("i"), terms, np.zeros(2, "i"))
    weights = rng.uniform(0.5, 2, (1, N, T)).astype("f")
    gaps = rng.random((1, N, T)) < 0.25
    gaps[..., :LEAD] = gaps[0, 1, 25:45] = gaps[0, 2, -3:] = gaps[..., 63] = True
    root = dense(*mixing) @ (weights.reshape(-1, 1) * dense(*innovation))
    ridge = np.tile(np.where(np.arange(T) < LEAD, 1 / LEAD, 1e-5), N)
    X = rng.normal(size=gaps.shape).astype("f")
    return X, gaps, (innovation, mixing, weights, LEAD), root, root.T @ root + np.diag(ridge)


def test_a_filter_is_its_matrix():
    X, _, (innovation, *_), *_ = problem(1)
    got = posterior.apply_filter(np.vstack([X, 2 * X]), innovation, 2).reshape(2, -1)
    np.testing.assert_allclose(got, np.outer([1, 2], dense(*innovation) @ X.ravel()), atol=1e-5)


@pytest.mark.parametrize("is_draw", [False, True])
def test_mean_and_draws_are_those_of_the_conditional_normal(is_draw):
    X, gaps, prior, root, precision = problem(1)
    at, noise = gaps.ravel(), np.random.default_rng(1).normal(size=X.shape).astype("f")
    pull = is_draw * (root.T @ noise.ravel())[at] - precision[at][:, ~at] @ X[~gaps]
    got = X.copy()
    posterior.solve_autoregression(
        got, None, gaps, *prior, noise if is_draw else None, 300, 1e-6, 1
    )
    np.testing.assert_allclose(got[gaps], np.linalg.solve(precision[at][:, at], pull), atol=2e-3)
    np.testing.assert_array_equal(got[~gaps], X[~gaps])


def test_unrelated_rows_take_one_step_and_get_exact_variances():
    X, gaps, prior, _, precision = problem(0)
    at, variance = gaps.ravel(), np.zeros_like(X)
    covariance = np.linalg.inv(precision[at][:, at])
    expected = -covariance @ precision[at][:, ~at] @ X[~gaps]
    posterior.solve_autoregression(X, variance, gaps, *prior, None, 1, 0.0, 1)
    np.testing.assert_allclose(X[gaps], expected, atol=1e-3)
    np.testing.assert_allclose(variance[gaps], covariance.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("field", ["sources", "lags"])
def test_a_filter_that_reaches_outside_is_refused(field):
    X, _, (innovation, *_), *_ = problem(1)
    with pytest.raises(ValueError, match="out of range"):
        posterior.apply_filter(X, innovation._replace(**{field: getattr(innovation, field) + 5}), 1)


@pytest.mark.parametrize("shape", [(9, 3, 52), (1, 3, 13_000)])
def test_gram_matrices_are_those_of_the_weighted_terms(shape):
    X, weights = np.random.default_rng(0).random((2, *shape), "f")
    sources, lags, is_step = np.array([[0, 2, 1], [1, 1, 0], [2, 0, 2]], "i"), [0, 3, 1], [0, 1, 0]
    series = np.array([X, np.roll(np.diff(X, prepend=0), 3, 2), np.roll(X, 1, 2)], float)
    terms = (series[np.arange(3), :, sources] * weights.swapaxes(0, 1)[:, None])[..., 4:]
    got = posterior.gram_matrices(X, weights, sources, lags, is_step, 2)
    np.testing.assert_allclose(got, np.einsum("ijst,ikst->ijk", terms, terms), rtol=1e-4, atol=1e-3)


def test_ridge_takes_the_penalty_with_the_most_evidence():
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(3, 7, 60))
    terms[:, -1] += np.array([[0], [0.3], [9]]) * terms[:, :-1].sum(1)
    terms /= np.linalg.norm(terms, axis=2, keepdims=True)
    found = posterior.ridge(terms @ terms.mT, np.full(3, 60.0), 2, np.full(3, 0.01), 2)
    for (*X, y), got in zip(terms, found, strict=True):
        X, fits = np.array(X), []
        for penalty in np.logspace(-5, 3, 17):
            ridge = np.r_[0.01, 0.01, [penalty] * 4]
            covariance = np.eye(60) + X.T / ridge @ X
            left = y @ np.linalg.solve(covariance, y)
            cost = 60 * np.log(left) + np.linalg.slogdet(covariance)[1]
            fits.append((cost, *np.linalg.solve(X @ X.T + np.diag(ridge), X @ y), left))
        np.testing.assert_allclose(got, min(fits)[1:], rtol=1e-6)


def test_local_weights_are_one_over_a_smoothed_scale():
    rng, bell = np.random.default_rng(0), np.arange(1.0, 6)
    own, common = 2 * np.pad(bell, 2) + 3 / 9, 4 * bell
    X, usual = rng.normal(size=(2, 3, 92)).astype("f"), rng.uniform(1, 2, (3, 9)).astype("f")
    evidence, scales = rng.choice([0, 0.4, 1], X.shape).astype("f"), np.tile(usual, 10)

    def smooth(x):
        mean = x.mean(1, keepdims=True)
        return (
            correlate1d(x, own, mode="constant") + correlate1d(mean, common, mode="constant") + 0.1
        )

    shown = evidence[..., 2:]
    expected = np.sqrt(smooth(shown) / smooth((shown > 0) * (X[..., 2:] / scales) ** 2)) / scales
    posterior.local_weights(X, evidence, usual, 2, bell, 9, (2, 3, 0.1, 4), 2)
    np.testing.assert_allclose(X, np.pad(expected, ((0, 0), (0, 0), (2, 0))), rtol=1e-5)


def test_readings_far_from_every_gap_have_no_say():
    X, gaps, (innovation, mixing, weights, _), _, precision = problem(1)
    gaps[...] = False
    gaps[0, 0, 20:23] = gaps[0, 1, 40] = gaps[0, 2, 49] = True
    at, got = gaps.ravel(), X.copy()
    expected = np.linalg.solve(precision[at][:, at], -precision[at][:, ~at] @ X[~gaps])
    posterior.solve_autoregression(
        got, None, gaps, innovation, mixing, weights, LEAD, None, 50, 1e-6, 1
    )
    np.testing.assert_allclose(got[gaps], expected, atol=1e-4)


def test_regression_finds_the_lags_of_a_known_process():
    noise = np.random.default_rng(0).normal(size=(3, 20_000))
    series = lfilter([1], [1, -1.3, 0.5], noise)
    series[1] = lfilter([0, 0.7], [1, -0.4], series[0]) + lfilter([1], [1, -0.4], noise[1])
    series = series.astype("f")
    graph = regression.most_alike(series, np.zeros(3, bool))
    found = regression.fit_innovation(series[None], np.ones_like(series[None]), graph, 2)
    left = posterior.apply_filter(series[None], found, 1)[0]
    assert np.sqrt(np.mean((left - noise) ** 2, 1)).max() < 0.04


def test_a_row_whose_only_move_was_hidden_does_not_upset_the_others():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((7, 40, 24)) < 0.2, np.nan, rng.normal(size=(7, 40, 24)))
    X[:, :10] *= 0
    fold = Block(X.copy(), 24 * np.arange(7), False)
    X[3, :10, 5] = 1
    model = fit.fit("linear", fold, Units.learn(X), Cycles([], []), 1, rng, 1, lambda: None)
    cells = Cells.of(np.isnan(X))
    assert np.abs(model(fold._replace(values=X), cells, 1).mean[cells.row >= 10]).max() < 4


@pytest.mark.parametrize("joined", [False, True])
def test_lines_are_those_of_pandas(joined):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((5, 4, 16)) < 0.4, np.nan, rng.normal(size=(5, 4, 16)))
    series = np.hstack(X) if joined else np.vstack(X)
    expected = pd.DataFrame(series).interpolate(axis=1, limit_direction="both").to_numpy()
    expected = np.array(np.split(expected, 5, int(joined)))
    found = lines(X, Cells.of(np.isnan(X)), Units.learn(X), joined)
    np.testing.assert_allclose(found.line, expected[np.isnan(X)], atol=1e-12)
