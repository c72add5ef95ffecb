import numpy as np
import pytest

import aodl
from aodl import patterns


@pytest.fixture(scope="module")
def data():
    return aodl.datasets.make_synthetic(30, (12, 16), n_atoms=(5, 6), rank=2, nnz=(4, 4), snr=25)


@pytest.fixture(scope="module")
def model(data):
    return aodl.AODL.from_dictionaries(data.left, data.right, max_nnz=8)


@pytest.mark.parametrize(("side", "axis"), [("left", 2), ("right", 1)])
def test_usage_matches_the_dense_codes(model, data, side, axis):
    codes = model.encode(data.X)
    counts = (codes.Y if side == "left" else codes.W).any(axis).sum(0)
    energy = np.square(codes.Z).sum((0, axis))
    ranked = patterns.usage(codes, side)
    assert list(ranked.atom) == sorted(range(len(counts)), key=lambda i: (-counts[i], -energy[i]))
    np.testing.assert_array_equal(ranked.n_samples, counts[ranked.atom])
    np.testing.assert_allclose(ranked.energy, energy[ranked.atom])


def test_alignment_finds_when_and_where(model, data):
    X = 0.01 * data.X
    X[:20, :, 7] -= data.left[:, 2]
    X[20:, 3] += data.right[:, 4]
    when = patterns.alignment(model, X[:20], "left", 2)
    np.testing.assert_allclose(when.scores, np.einsum("n,snm->sm", data.left[:, 2], X[:20]))
    np.testing.assert_array_equal(when.counts, 20 * np.eye(16)[7])
    where = patterns.alignment(model, X[20:], "right", 4, top=3)
    assert (where.scores.shape, where.counts[3], where.counts.sum()) == ((10, 12), 10, 30)


def test_alignment_never_counts_a_gap(model, data):
    mask = np.ones((12, 16), bool)
    mask[:, 5] = False
    counts = patterns.alignment(model, data.X, "left", 0, top=99, mask=mask).counts
    np.testing.assert_array_equal(counts, 30 * mask[0])


def test_scores_find_planted_outliers(model, data):
    X = data.X.copy()
    X[4, 2, 9] += 3
    X[11, 6] += np.random.default_rng(0).choice([-1, 1], 16)
    X[20] = 0.6 * np.random.default_rng(1).standard_normal((12, 16))
    for per, expected in {"cell": (4, 2, 9), "row": (11, 6), "sample": (20,)}.items():
        scores = patterns.residual_scores(model, X, per)
        assert np.unravel_index(scores.argmax(), scores.shape) == expected


def test_scores_skip_gaps(model, data):
    X = data.X.astype(np.float32)
    X[3, :, 5] = X[7, 1, 1] = np.nan
    scores = patterns.residual_scores(model, X, "column")
    assert scores.dtype == np.float32
    assert np.argwhere(np.isnan(scores)).tolist() == [[3, 5]]
    np.testing.assert_array_equal(np.isnan(patterns.residual_scores(model, X, "cell")), np.isnan(X))
    np.testing.assert_allclose(patterns.residual_scores(model, X), model.encode(X).rmse, rtol=1e-2)


def test_bad_input(model, data):
    with pytest.raises(ValueError, match="side"):
        patterns.alignment(model, data.X, "up", 0)
    with pytest.raises(ValueError, match="atom must be below 5"):
        patterns.alignment(model, data.X, "left", 5)
    with pytest.raises(ValueError, match="infinity"):
        patterns.alignment(model, np.full((1, 12, 16), np.inf), "left", 0)
    with pytest.raises(ValueError, match="per"):
        patterns.residual_scores(model, data.X, "day")
    with pytest.raises(ValueError, match="not fitted"):
        patterns.residual_scores(aodl.AODL(), data.X)
    with pytest.raises(TypeError, match="model"):
        patterns.residual_scores(data.X, model)
    with pytest.raises(TypeError, match="codes"):
        patterns.usage(model)
