"""Kriging, trees, cycles and the hidden cells, against dense algebra and known answers."""

import numpy as np
import pandas as pd
import pytest

from aodl._imputation.cells import Cells, as_series, moving_mean, run_lengths
from aodl._imputation.ensemble.holdout import are_tracks, hold_out
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.kriging import DECAYS
from aodl._imputation.learners.sample_regression import regress
from aodl._imputation.learners.scaling import ABSOLUTE, Scaling
from aodl._native import posterior


@pytest.mark.core
def test_kriging_is_the_conditional_normal():
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(*[np.arange(90)] * 2))
    X, sills = rng.normal(size=(2, 3, 90)).astype("f"), rng.uniform(0.01, 1, (3, 9)).astype("f")
    gaps = rng.random(X.shape) < 0.3
    gaps[:, 0, :20] = gaps[:, 1, -30:] = gaps[1, 2] = True
    got, variance = np.where(gaps, np.nan, X), np.zeros_like(X)
    posterior.krige(got, variance, sills, DECAYS, 2)
    for s, i in np.ndindex(2, 3):
        K = sills[i, 0] * (lags == 0) + DECAYS.astype(float) ** lags[..., None] @ sills[i, 1:]
        at = gaps[s, i]
        weights = np.linalg.solve(K[~at][:, ~at], K[~at][:, at])
        np.testing.assert_allclose(got[s, i, at], X[s, i, ~at] @ weights, atol=1e-5)
        left = np.diag(K[at][:, at] - K[at][:, ~at] @ weights)
        np.testing.assert_allclose(variance[s, i, at], left, rtol=1e-4)
    np.testing.assert_array_equal(got[~gaps], X[~gaps])


@pytest.mark.core
def test_trees_learn_an_interaction_and_where_a_missing_value_belongs():
    rng = np.random.default_rng(0)
    bins = rng.integers(0, 64, (20, 6000), dtype=np.uint8)
    truth = (np.isin(bins[3], [0, *range(40, 64)]) * (bins[17] / 20)).astype("f")
    training, residual = np.ascontiguousarray(bins[:, :4000]), truth[:4000].copy()
    splits, leaves = posterior.boost_trees(training, residual, 60, 0.2, 5, 2000, 10, 1)
    got = np.zeros(6000, "f")
    posterior.predict_trees(bins, splits, leaves, got)
    np.testing.assert_allclose(truth[:4000] - got[:4000], residual, atol=1e-5)
    assert np.std((got - truth)[4000:]) < 0.1 * truth.std()
    walked = np.zeros(6000)
    for tree, values in zip(splits, leaves, strict=True):
        node = np.ones(6000, int)
        for _ in range(5):
            predictor, cut, missing_right = tree[node].T
            value = bins[predictor, np.arange(6000)]
            node = 2 * node + np.where(value == 0, missing_right, value > cut)
        walked += values[node - 32]
    np.testing.assert_allclose(got, walked, atol=1e-5)
    with pytest.raises(ValueError, match="out of range"):
        posterior.predict_trees(bins[:3], splits, leaves, got)
    with pytest.raises(ValueError, match="out of range"):
        posterior.boost_trees(bins + 64, got, 1, 0.2, 5, 2000, 10, 1)


@pytest.mark.core
def test_moving_means_variograms_and_bins_skip_the_gaps():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((2, 3, 70)) < 0.3, np.nan, rng.normal(size=(2, 3, 70))).astype("f")
    expected = pd.DataFrame(X[0].T).rolling(3, min_periods=1).mean().T
    got = moving_mean(X[0], np.arange(70) - 2, np.arange(70) + 1)
    np.testing.assert_allclose(got, expected, rtol=1e-6)
    steps = X[..., 21:] - X[..., :-21]
    expected = np.nansum(steps**2, (0, 2)), np.sum(~np.isnan(steps), (0, 2))
    np.testing.assert_allclose(np.array(posterior.variogram(X, [1, 21], 2))[..., 1], expected, 1e-5)
    edges = np.sort(np.nan_to_num(X[0, :, :62]))
    expected = [
        (row.searchsorted(x) + 1) * ~np.isnan(x) for row, x in zip(edges, X[0], strict=True)
    ]
    np.testing.assert_array_equal(posterior.digitise(X[0], edges), expected)


@pytest.mark.core
@pytest.mark.parametrize("dtype", ["f", "d"])
def test_standard_scores_and_their_moments(dtype):
    rng, root = np.random.default_rng(0), np.array([[True], [False], [True]])
    X = np.where(rng.random((4, 3, 90)) < 0.3, np.nan, rng.normal(size=(4, 3, 90))).astype(dtype)
    scaling = Scaling(root, *rng.uniform(1, 2, (2, 3, 90)))
    y = (np.where(root, np.sqrt(X.clip(0), dtype=float), X) - scaling.offset) / scaling.scale
    np.testing.assert_allclose(scaling.forward(X, 2), y, rtol=1e-6)
    for power, terms in {ABSOLUTE: np.abs(y), 1: y, 2: y**2, 3: y**3}.items():
        got = scaling.moments(X, power, 2).mean(1).ravel()
        np.testing.assert_allclose(got, np.nanmean(terms, (0, 2)))


def test_cycles_are_found_beside_a_trend_and_noise_gives_almost_none():
    rng, t = np.random.default_rng(0), np.arange(7 * 300)
    seasonal = (t % 7 >= 5) - 2 / 7 + np.sin(2 * np.pi * t / 365.2425)
    series = np.array([seasonal + t / 2000, 0 * t]) + rng.normal(0, 0.5, (2, len(t)))
    series[:, np.repeat(rng.random(70) < 0.2, 30)] = np.nan
    X, times = series.reshape(2, -1, 7).swapaxes(0, 1).astype("f"), t[::7]
    found = as_series(Cycles.fit(X, times, [7.0, 365.2425])(times, X.shape))
    assert np.std(found[0] - seasonal) < 0.12
    assert np.std(found[1]) < 0.06


def test_samples_are_filled_from_those_that_they_resemble():
    rng = np.random.default_rng(0)
    truth = np.tensordot(rng.normal(size=(20, 3)), rng.normal(size=(3, 20, 20)), 1)
    X = truth.copy()
    X[2, :12], X[5, :, 8:], X[9] = np.nan, np.nan, np.nan
    cells = Cells.of(np.isnan(X) & (np.arange(20) != 9)[:, None, None])
    assert np.std(regress(X, cells).mean - truth[cells.index]) < 0.1 * truth.std()


def test_hidden_cells_copy_the_lengths_of_the_gaps_and_who_shares_them():
    rng = np.random.default_rng(0)
    series = np.zeros((4, 4800), bool)
    series[[0, 2]] = np.repeat(rng.random(120) < 0.2, 40)
    series[1] = rng.random(4800) < 0.4
    gaps = series.reshape(4, -1, 24).swapaxes(0, 1)
    hidden = as_series(hold_out(gaps, True, rng))
    assert not (hidden & series).any()
    np.testing.assert_allclose(
        hidden.sum(1) / (~series).sum(1), [0.14, 0.14, 0.14, 0.07], atol=0.05
    )
    lengths = [np.median(run_lengths(row)[row]) for row in hidden]
    assert lengths[0] >= 30
    assert lengths[1] <= 2
    assert hidden[2, hidden[0]].mean() > 0.7


def test_tracks_are_told_from_scattered_readings_and_from_scraps_between_outages():
    rng, (rows, columns) = np.random.default_rng(0), np.ogrid[:96, :120]
    assert are_tracks(((rows + columns) % 12 > 2)[None])
    assert not are_tracks(rng.random((1, 96, 120)) < 0.7)
    since = np.arange(48) - rng.integers(12, size=(100, 7, 1))
    assert not are_tracks((since >= 0) & (since < 36) & (rng.random((100, 7, 1)) < 0.7))
