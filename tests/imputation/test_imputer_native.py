"""The imputer's kernels against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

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
    Z = posterior.analyse(X, bases, 1)
    posterior.solve(X, spread, gaps, Z, bases, factors, FLOOR, seeds, 200, 1e-5, 1)
    return X, spread


@pytest.mark.parametrize("groups", [(), (5,), (3, 2)])
def test_mean_and_draws_are_those_of_the_conditional_normal(groups):
    X, gaps, bases, factors, basis, variances = problem(groups)
    np.testing.assert_allclose(posterior.analyse(X, bases, 1).ravel(), X.ravel() @ basis, atol=1e-5)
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
    expected, Z = solve(X, gaps, bases, factors)[0], posterior.analyse(X, bases, 1)
    posterior.solve(X, None, gaps, Z, bases, factors, FLOOR, None, 1, 0.0, 1)
    np.testing.assert_allclose(X, expected, atol=1e-4)


@pytest.mark.parametrize(("side", "spec"), [(0, "spq,qr->srp"), (1, "spq,pr->srq")])
def test_variance_sums(side, spec):
    Z, _, _, factors, _, V = problem(())
    V += FLOOR
    sums = posterior.variance_sums(Z, factors, FLOOR, side, 1)
    for got, terms in zip(sums, (Z**2 / V**2, 1 / V), strict=True):
        np.testing.assert_allclose(got, np.einsum(spec, terms, factors[2 - side]), rtol=1e-3)


def test_shapes_are_checked():
    X, gaps, (left, right, across), factors, *_ = problem((3,))
    with pytest.raises(ValueError, match="across"):
        posterior.analyse(X, (left, right, across), 1)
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
