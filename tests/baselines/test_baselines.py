import numpy as np
import pytest
from sklearn.linear_model import Lasso, orthogonal_mp

import aodl
from aodl._coding.pair import Pair
from aodl.baselines import CMOD, OSubDiL, SeDiL
from aodl.baselines._coders import UnfactoredCoder
from aodl.baselines._manifold import Objective, _retract, _tangent, descend

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]

ALL = {
    "cmod": (CMOD, {}),
    "mod": (CMOD, {"correction": False}),
    "cmod-admm": (CMOD, {"coder": "admm"}),
    "sedil": (SeDiL, {}),
    "osubdil": (OSubDiL, {}),
}
each = pytest.mark.parametrize(("cls", "params"), ALL.values(), ids=ALL)


def unit(atoms):
    return atoms / np.linalg.norm(atoms, axis=0)


def problem(seed, gaps=0.0, n_samples=3):
    """Noise, with one over-complete and one under-complete dictionary."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_samples, 7, 9))
    X[rng.random(X.shape) < gaps] = np.nan
    return X, unit(rng.standard_normal((7, 10))), unit(rng.standard_normal((9, 6)))


def flattened(x, left, right):
    seen = ~np.isnan(x.ravel())
    return np.kron(left, right)[seen], x.ravel()[seen]


def planted(n_samples, nnz, seed=0):
    rng = np.random.default_rng(seed)
    left, right = (unit(rng.standard_normal((n, p))) for n, p in ((10, 8), (12, 9)))
    Z = np.zeros((n_samples, 72))
    Z[:, :nnz] = rng.standard_normal((n_samples, nnz))
    X = left @ rng.permuted(Z, axis=1).reshape(-1, 8, 9) @ right.T
    return X + 0.01 * X.std() * rng.standard_normal(X.shape), left, right


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("nnz", [1, 8, 30])
def test_omp_is_scikit_learns_on_the_kronecker_dictionary(seed, nnz):
    X, left, right = problem(seed)
    expected = orthogonal_mp(np.kron(left, right), X.reshape(3, -1).T, n_nonzero_coefs=nnz).T
    codes = UnfactoredCoder(nnz).encode(X, Pair.of(left, right), 1)
    np.testing.assert_allclose(codes.Z.reshape(3, -1), expected, atol=1e-8)
    np.testing.assert_allclose(codes.rmse**2, np.square(X - left @ codes.Z @ right.T).mean((1, 2)))


@pytest.mark.parametrize("seed", range(3))
def test_omp_with_gaps_is_omp_on_the_observed_rows(seed):
    X, left, right = problem(seed, gaps=0.3)
    for x, z in zip(X, UnfactoredCoder(10).encode(X, Pair.of(left, right), 1).Z, strict=True):
        (A, b), chosen, weights = flattened(x, left, right), [], np.empty(0)
        for _ in range(10):
            chosen.append(np.argmax(np.abs((b - A[:, chosen] @ weights) @ A)))
            weights = np.linalg.lstsq(A[:, chosen], b)[0]
        assert np.count_nonzero(z) == 10
        np.testing.assert_allclose(z.ravel()[chosen], weights, atol=1e-8)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("alpha", [0.2, 2])
def test_admm_reaches_the_lassos_objective(gaps, alpha):
    X, left, right = problem(0, gaps)
    codes = UnfactoredCoder(1, admm=True, alpha=alpha).encode(X, Pair.of(left, right), 1)
    assert codes.converged.all()
    for x, z in zip(X, codes.Z, strict=True):
        A, b = flattened(x, left, right)
        lasso = Lasso(alpha / 2 / len(b), fit_intercept=False, tol=1e-10, max_iter=10**5).fit(A, b)
        ours, best = (
            np.square(b - A @ w).sum() + alpha * np.abs(w).sum() for w in (z.ravel(), lasso.coef_)
        )
        assert ours == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_admm_meets_a_budget_and_refits(gaps):
    X, left, right = problem(1, gaps)
    for x, z in zip(
        X, UnfactoredCoder(9, admm=True).encode(X, Pair.of(left, right), 1).Z, strict=True
    ):
        (A, b), support = flattened(x, left, right), np.flatnonzero(z)
        assert len(support) == 9
        np.testing.assert_allclose(z.flat[support], np.linalg.lstsq(A[:, support], b)[0], atol=1e-2)


@pytest.mark.parametrize("correction", [False, True])
def test_cmod_matches_a_numpy_twin(correction):
    X, *start = problem(2, n_samples=40)
    (L, R), (L0, R0), Z = start, start, np.zeros((40, 10, 6))
    for _ in range(3):
        target = X - correction * ((L - L0) @ Z @ R0.T + L0 @ Z @ (R - R0).T)
        Z = orthogonal_mp(np.kron(L, R), target.reshape(40, -1).T, n_nonzero_coefs=6)
        Z, L0, R0 = Z.T.reshape(40, 10, 6), L, R
        L = np.linalg.lstsq(np.vstack(R @ Z.mT), np.vstack(X.mT))[0].T
        R = np.linalg.lstsq(np.vstack(L @ Z), np.vstack(X))[0].T
        L, R = unit(L), unit(R)
    model = CMOD(max_nnz=6, correction=correction, init=start, max_iter=3).fit(X)
    np.testing.assert_allclose(model.left_, L, atol=1e-5)
    np.testing.assert_allclose(model.right_, R, atol=1e-5)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("q", [1, 2])
def test_sedils_gradient_matches_finite_differences(gaps, q):
    (X, *atoms), rng = problem(3, gaps), np.random.default_rng(0)
    objective = Objective(X, alpha=0.3, mu=5, q=q, kappa=0.7)
    point = [*atoms, 0.3 * rng.standard_normal((3, 10, 6))]
    for block, gradient in enumerate(objective.gradient(point)):
        way = [rng.standard_normal(x.shape) * (i == block) for i, x in enumerate(point)]
        way = _tangent(point, way)
        up, down = (objective.value(_retract(point, way, h)) for h in (1e-6, -1e-6))
        assert np.vdot(gradient, way[block]) == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_sedil_descends_to_a_stationary_point():
    X, *atoms = problem(4)
    objective, start = Objective(X, alpha=0.3, mu=5, q=1, kappa=0.7), [*atoms, np.zeros((3, 10, 6))]
    end = descend(objective, start, 400)
    before, after = (sum(map(np.linalg.norm, objective.gradient(p))) for p in (start, end))
    assert objective.value(end) < objective.value(start)
    assert after < 1e-3 * before


def best_of_three(cls, params, X):
    """A random start can end in a local minimum, which the training error shows."""
    params = params | {"max_nnz": 4, "init": "random", "max_iter": 20, "tol": 0}
    models = (cls((8, 9), random_state=seed, **params).fit(X) for seed in range(3))
    return min(models, key=lambda model: model.history_["rmse"][-1])


@each
@pytest.mark.large
def test_planted_dictionaries_are_recovered(cls, params):
    X, left, right = planted(120, 4)
    model = best_of_three(cls, params, X[:100])
    assert aodl.metrics.recovery_f1(model.left_, left) > 0.99
    assert aodl.metrics.recovery_f1(model.right_, right) > 0.99
    assert -model.score(X[100:]) < 0.1 * X.std()


@each
def test_gaps_are_filled(cls, params):
    X, *true = planted(60, 4)
    seen = np.random.default_rng(0).random(X.shape) > 0.2
    start = [side + 0.1 * np.random.default_rng(1).standard_normal(side.shape) for side in true]
    model = cls(max_nnz=4, init=start, max_iter=15, tol=0, **params).fit(X, mask=seen)
    assert aodl.metrics.rmse(X, model.impute(X, mask=seen), mask=~seen) < 0.15 * X.std()


@each
def test_history_and_codes_are_those_of_the_final_model(cls, params):
    X = planted(12, 4)[0]
    model = cls(max_nnz=4, max_iter=3, **params).fit(X)
    codes = model.encode(X)
    np.testing.assert_array_equal(model.codes_.Z, codes.Z)
    assert model.history_["rmse"][-1] == pytest.approx(aodl.metrics.rmse(X, model.decode(codes)))
    used = aodl.patterns.usage(codes, "right")
    np.testing.assert_array_equal(used.n_samples, codes.Z.any(1).sum(0)[used.atom])


def test_learning_under_alpha_does_not_stop_early():
    data = aodl.datasets.make_synthetic(snr=30)
    model = CMOD(coder="admm", alpha=0.3, init="random").fit(data.X)
    assert aodl.metrics.recovery_f1(model.left_, data.left) > 0.98


def test_a_large_alpha_is_named():
    with pytest.warns(UserWarning, match="alpha=1e.06 made every code zero"):
        CMOD(coder="admm", alpha=1e6).fit(problem(0)[0])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CMOD(coder="lars"), "coder"),
        (CMOD(alpha=1), "needs coder='admm'"),
        (CMOD(coder="admm", alpha=1, max_nnz=3), "at most one"),
        (CMOD(correction="no"), "correction"),
        (CMOD(init="auto"), "init"),
        (CMOD(init=3), "init must be 'tucker', 'random' or a pair"),
        (OSubDiL(max_nnz=0), "max_nnz"),
        (SeDiL(q=0.5), "q must"),
        (SeDiL(mu=-1), "mu"),
    ],
    ids=repr,
)
def test_bad_settings(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(problem(0)[0])
    assert not hasattr(model, "left_")
