"""Coordinate descent against the optimality conditions of its objective."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso
from support import objectives, relative_error, stack, with_gaps

import aodl

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]


def fixed(n_atoms=(12, 14), **params):
    rng = np.random.default_rng(3)
    atoms = rng.standard_normal((9, n_atoms[0])), rng.standard_normal((11, n_atoms[1]))
    return aodl.AODL.from_dictionaries(*atoms, **params)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_atoms", [(12, 14), (5, 6)])
@pytest.mark.parametrize("alpha", [(0.5, 0.5), (0.2, 1.5)])
def test_codes_meet_the_conditions_of_each_lasso_block(gaps, n_atoms, alpha):
    X = with_gaps(stack(), gaps)
    model = fixed(n_atoms, rank=3, alpha=alpha, tol=1e-13)
    codes = model.encode(X)
    L, R, Y, W = model.left_, model.right_, codes.Y, codes.W
    pull = 2 * L.T @ np.nan_to_num(X - L @ Y @ W @ R.T) @ R
    assert codes.nnz.mean() > 5
    for factor, gradient, a in ((Y, pull @ W.mT, alpha[0]), (W, Y.mT @ pull, alpha[1])):
        used = factor != 0
        np.testing.assert_allclose(gradient[used], a * np.sign(factor[used]), rtol=2e-3)
        assert np.abs(gradient[~used]).max() <= a * 1.002


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_crowded_codes_of_a_large_dictionary_meet_them_too(gaps):
    rng = np.random.default_rng(0)
    X = with_gaps(rng.standard_normal((1, 410, 7)) * np.arange(1, 8), gaps)
    atoms = np.eye(410) + 0.02 * rng.standard_normal((410, 410)), np.eye(7)
    model = aodl.AODL.from_dictionaries(*atoms, rank=5, alpha=20, tol=1e-12)
    codes = model.encode(X)
    gradient = 2 * model.left_.T @ np.nan_to_num(X - model.decode(codes)) @ codes.W.mT
    used = codes.Y != 0
    assert used.mean() > 0.5
    np.testing.assert_allclose(gradient[used], 20 * np.sign(codes.Y[used]), rtol=2e-3)
    assert np.abs(gradient[~used]).max() <= 20 * 1.002


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_scikit_learns_lasso_finds_no_better_left_factor(gaps):
    X, alpha = with_gaps(stack(4), gaps), 0.5
    model = fixed(rank=2, alpha=alpha, tol=1e-10)
    codes = model.encode(X)
    for x, W, ours in zip(X, codes.W, objectives(X, model, codes, alpha), strict=True):
        seen = ~np.isnan(x).ravel()
        design, target = np.kron(model.left_, model.right_ @ W.T)[seen], x.ravel()[seen]
        lasso = Lasso(alpha / (2 * len(target)), fit_intercept=False, tol=1e-10, max_iter=10**5)
        y = lasso.fit(design, target).coef_
        theirs = np.sum((target - design @ y) ** 2) + alpha * (np.abs(y).sum() + np.abs(W).sum())
        assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.5])
def test_no_sweep_raises_the_objective(gaps):
    X, alpha = with_gaps(stack(), gaps), 0.2
    model = fixed(rank=4, alpha=alpha)
    coder, codes, values = model._coder(), None, []
    one_sweep = type(coder)(**vars(coder) | {"max_sweeps": 1})
    for _ in range(25):
        codes, reported = one_sweep.run(X, model._pair, 1, codes)
        values.append(objectives(X, model, codes, alpha))
        np.testing.assert_allclose(reported, values[-1])
    assert np.diff(values, axis=0).max() <= 1e-10
    assert values[-1].sum() < values[0].sum()


@pytest.mark.parametrize("gaps", [0, 0.5])
@pytest.mark.parametrize("init", ["tucker", "random"])
def test_no_iteration_raises_the_objective(gaps, init):
    X, alpha, values = with_gaps(stack(30), gaps), 0.4, []

    def record(model):
        values.append(objectives(X, model, model.codes_, alpha).mean())

    model = aodl.AODL((12, 14), 3, alpha=alpha, init=init, max_iter=30, callback=record).fit(X)
    np.testing.assert_allclose(model.history_["objective"], values)
    assert np.diff(values).max() <= 1e-10
    assert values[-1] < 0.95 * values[0]


def test_learned_atoms_are_stationary_on_the_sphere():
    X = stack(30)
    model = aodl.AODL((6, 7), 2, alpha=1.0, max_iter=1500, tol=1e-12).fit(X)
    L, R, Z = model.left_, model.right_, model.codes_.Z
    residual = X - L @ Z @ R.T
    for atoms, gradient in ((L, residual @ R @ Z.mT), (R, residual.mT @ L @ Z)):
        gradient = gradient.sum(0)
        tangent = gradient - atoms * (atoms * gradient).sum(0)
        assert np.abs(tangent).max() < 1e-3 * np.abs(gradient).max()


def test_with_no_penalty_the_code_is_the_truncated_svd():
    X = stack(snr=5)
    model = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), rank=2, alpha=0, tol=1e-12)
    tail = np.linalg.svd(X, compute_uv=False)[:, 2:]
    np.testing.assert_allclose(model.encode(X).rmse, np.sqrt((tail**2).sum(1) / 99), rtol=1e-6)


@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_exact_rank_one_data_keeps_the_factors_bounded(solver):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((2, 5, 1)) @ rng.standard_normal((2, 1, 6))).astype(np.float32)
    max_iter = 2000 if solver == "cd" else 20  # each ADMM iteration is 2,000 steps
    model = aodl.AODL(rank=3, alpha=0, tol=0, max_iter=max_iter, solver=solver).fit(X)
    assert max(np.abs(model.codes_.Y).max(), np.abs(model.codes_.W).max()) < 100
    assert relative_error(X, model.decode(model.codes_)) < 1e-3


@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_full_rank_and_tiny_alpha_do_not_hand_back_placeholders(solver):
    rng = np.random.default_rng(0)
    X = (5 + rng.random((20, 8, 1))) * np.linspace(1, 4, 10) * rng.uniform(1, 2, (20, 1, 1))
    gappy = with_gaps(X)
    hidden = np.isnan(gappy)
    filled = aodl.AODL(rank=8, alpha=1e-6, solver=solver, max_iter=10).fit(gappy).impute(gappy)
    means = np.broadcast_to(np.nanmean(gappy, axis=(1, 2), keepdims=True), X.shape)
    assert relative_error(X[hidden], filled[hidden]) < 0.7 * relative_error(
        X[hidden], means[hidden]
    )


@pytest.mark.parametrize("goal", [{}, {"max_nnz": 40}, {"max_error": 0.05}, {"max_l1": 60}])
def test_whole_missing_rows_are_filled_from_the_atoms(goal):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, (30, 1, 1)) * rng.uniform(1, 5, (24, 1)) * rng.uniform(1, 5, 16)
    X += 0.2 * rng.standard_normal(X.shape)
    seen = np.broadcast_to(rng.random((30, 24, 1)) > 0.2, X.shape)
    filled = aodl.AODL(**goal).fit(X, mask=seen).impute(X, mask=seen)
    assert relative_error(X[~seen], filled[~seen]) < 0.1


@pytest.mark.parametrize("goal", [{"alpha": 0.3}, {"max_nnz": 20}])
def test_the_norms_of_given_atoms_do_not_matter(goal):
    X, plain = stack(), fixed(**goal)
    scaled = [d * np.geomspace(1e-3, 1e3, d.shape[1]) for d in (plain.left_, plain.right_)]
    model = aodl.AODL.from_dictionaries(*scaled, **goal)
    codes = model.encode(X)
    assert codes.rmse.mean() == pytest.approx(plain.encode(X).rmse.mean(), rel=0.01)
    np.testing.assert_allclose(
        model.decode(codes), model.left_ @ codes.Z @ model.right_.T, atol=1e-12
    )


@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_an_alpha_that_zeroes_every_code_is_named(solver):
    with pytest.warns(UserWarning, match=r"alpha=1(e\+06|000000.0) made every code zero"):
        model = aodl.AODL(alpha=1e6, solver=solver).fit(stack())
    np.testing.assert_allclose(np.linalg.norm(model.left_, axis=0), 1)


def test_large_products_give_the_same_bits_when_threads_share_them():
    X = np.random.default_rng(0).standard_normal((2, 130, 190))
    X[1, ::3, ::2] = np.nan
    one, many = (aodl.AODL(rank=30, alpha=4, max_iter=2, n_threads=n).fit(X) for n in (1, 5))
    np.testing.assert_array_equal(one.right_, many.right_)
    np.testing.assert_array_equal(one.codes_.Y, many.codes_.Y)
    np.testing.assert_allclose(
        one.history_["objective"][-1], objectives(X, one, one.codes_, 4).mean()
    )
