"""The imputer's kernels against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax

from aodl._data import gaps as patterns
from aodl._native import posterior

pytestmark = pytest.mark.core

SHAPE, FLOOR = (5, 6, 9), 0.01


def problem(groups):
    rng = np.random.default_rng(0)
    left, right, *across = (
        np.linalg.qr(rng.normal(size=(n, n)))[0].astype("f") for n in (*SHAPE[1:], *groups)
    )
    factors = [(rng.random((n, 3)) ** 3 + 0.01).astype("f") for n in SHAPE]
    gaps = rng.random(SHAPE) < 0.2
    gaps[0, 2] = gaps[0, :, 4] = gaps[1, 3] = gaps[3] = True
    gaps[4] = False
    basis = np.kron(block_diag(*across) if across else np.eye(5), np.kron(left, right))
    variances = np.einsum("sr,pr,qr->spq", *factors).astype(float)
    return (
        rng.normal(size=SHAPE).astype("f"),
        gaps,
        (left, right, across),
        factors,
        basis,
        variances,
    )


def solve(X, gaps, bases, factors, seeds=None):
    X, spread = X.copy(), np.zeros_like(X)
    Z = posterior.analyse(X, None, bases, 1)
    posterior.solve_two_way(X, spread, gaps, Z, bases, factors, FLOOR, seeds, 200, 1e-5, 1)
    return X, spread


@pytest.mark.parametrize("groups", [(), (5,), (3, 2)])
def test_mean_and_draws_are_those_of_the_conditional_normal(groups):
    X, gaps, bases, factors, basis, variances = problem(groups)
    np.testing.assert_allclose(
        posterior.analyse(X, None, bases, 1).ravel(), X.ravel() @ basis, atol=1e-5
    )
    precision = basis / (variances.ravel() + FLOOR) @ basis.T
    at = gaps.ravel()
    covariance = np.linalg.inv(precision[at][:, at])
    mean, spread = solve(X, gaps, bases, factors)
    expected = -covariance @ precision[at][:, ~at] @ X[~gaps]
    np.testing.assert_allclose(mean[gaps], expected, atol=1e-3)
    np.testing.assert_array_equal(mean[~gaps], X[~gaps])
    np.testing.assert_allclose(spread[gaps], 1 / precision.diagonal()[at], rtol=1e-4)

    seeds = np.arange(5 * 600, dtype=np.uint64).reshape(-1, 5)
    draws = np.array([solve(X, gaps, bases, factors, row)[0][gaps] for row in seeds]) - expected
    std = np.sqrt(covariance.diagonal())
    assert np.abs((draws.T @ draws / len(draws) - covariance) / np.outer(std, std)).max() < 0.25


@pytest.mark.parametrize("where", [np.s_[0, 2], np.s_[0, :, 4], np.s_[0]])
def test_a_whole_row_column_or_sample_takes_one_step(where):
    X, _, bases, factors, *_ = problem((5,))
    gaps = np.zeros(SHAPE, bool)
    gaps[where] = True
    expected, Z = solve(X, gaps, bases, factors)[0], posterior.analyse(X, None, bases, 1)
    posterior.solve_two_way(X, None, gaps, Z, bases, factors, FLOOR, None, 1, 0.0, 1)
    np.testing.assert_allclose(X, expected, atol=1e-4)


def test_variances_take_the_multiplicative_steps_of_their_likelihood():
    rng = np.random.default_rng(0)
    for shape in ((5, 6, 9), (7, 3, 37)):
        Z = rng.normal(size=shape).astype("f")
        factors = [rng.uniform(0.1, 1, (n, 3)).astype("f") for n in shape]
        got = posterior.fit_variances(Z, factors, FLOOR, (0, 1, 2, 0), 2)
        for axis in (0, 1, 2, 0):
            V = np.einsum("sr,pr,qr->spq", *factors) + FLOOR
            up, down = (
                np.einsum(f"spq,sr,pr,qr->{'spq'[axis]}r", terms, *factors)
                for terms in (Z**2 / V**2, 1 / V)
            )
            factors[axis] = factors[axis] * np.sqrt(up / down)
        np.testing.assert_allclose(np.vstack(got), np.vstack(factors), rtol=1e-4)


def test_scatters_and_a_centre():
    rng = np.random.default_rng(0)
    X, rows, columns = (rng.random(shape, "f") for shape in ((300, 7, 19), 7, 19))
    left, right = posterior.scatters(X, rows, columns, 2)
    np.testing.assert_allclose(left, (X * columns @ X.mT).sum(0, float), rtol=1e-4)
    np.testing.assert_allclose(right, (X.mT * rows @ X).sum(0, float), rtol=1e-4)
    centred = posterior.analyse(X, X[0], (np.eye(7, dtype="f"), np.eye(19, dtype="f"), []), 1)
    np.testing.assert_array_equal(centred, X - X[0])


def test_the_gate_and_its_gradient():
    rng, K, F, N, n = np.random.default_rng(0), 5, 11, 7, 2500
    shapes = (F, n), (K, F), (K, N), (K, N), (K, n), n
    features, shared, base, slope, errors, counts = (rng.random(shape, "f") for shape in shapes)
    rows = rng.integers(N, size=n // 20, dtype="i").repeat(20)
    scores = posterior.linear_scores(features, rows, shared, base, slope)
    expected = shared @ features + base[:, rows] + slope[:, rows] * features[0]
    np.testing.assert_allclose(scores, expected, rtol=1e-5)
    alone = posterior.linear_scores(features[:, 7:8], rows[7:8], shared, base, slope)
    np.testing.assert_array_equal(alone, scores[:, 7:8])

    def losses(scores):
        return counts * np.sum(softmax(scores, 0) * errors, 0) ** 2 / 2

    loss, pull = posterior.softmax_loss(scores, errors, counts)
    assert loss == pytest.approx(losses(scores).sum(), rel=1e-5)
    steps = [losses(scores + h) - losses(scores - h) for h in 1e-5 * np.eye(K)[..., None]]
    np.testing.assert_allclose(pull, np.array(steps) / 2e-5, atol=1e-6)
    own = np.eye(N)[rows]
    design = np.hstack([features.T, own, own * features[0, :, None]])
    got = posterior.linear_gradient(features, rows, pull, N)
    np.testing.assert_allclose(got, pull @ design, atol=1e-4)


def test_shapes_are_checked():
    X, gaps, (left, right, across), factors, *_ = problem((3,))
    with pytest.raises(ValueError, match="across"):
        posterior.analyse(X, None, (left, right, across), 1)
    with pytest.raises(ValueError, match="gaps"):
        solve(X, gaps[1:], (left, right, []), factors)


@pytest.mark.parametrize(
    ("kind", "unit"), list(enumerate([(30, 20, 24), (30, 20, 1), (30, 1, 24), (30, 1, 1)]))
)
def test_hidden_cells_are_of_the_kind_of_the_real_gaps(kind, unit):
    rng = np.random.default_rng(0)
    gaps = np.broadcast_to(rng.random(unit) < 0.2, (30, 20, 24))
    hidden = patterns.hide(gaps, rng)
    assert not (hidden & gaps).any()
    assert 0.05 < hidden.sum() / np.sum(~gaps) < 0.15
    assert (patterns.classify(gaps | hidden)[hidden] == kind).all()


def test_hidden_cells_come_in_blocks_if_the_real_gaps_do():
    rng = np.random.default_rng(0)
    blocks = (rng.random((30, 5, 4)) < 0.15).repeat(4, 1).repeat(6, 2)
    for gaps, low, high in ((blocks, 0.7, 1), (rng.random(blocks.shape) < 0.15, 0, 0.2)):
        hidden = patterns.hide(gaps, rng)
        assert low < np.sum(hidden[..., 1:] & hidden[..., :-1]) / hidden.sum() < high
