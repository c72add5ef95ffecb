"""Every sample meets its budget, over random shapes, dtypes, masks and scales."""

import numpy as np
import pytest
from support import assert_unit_atoms, stack, with_gaps

import aodl

pytestmark = pytest.mark.core

quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def random_case(seed):
    rng = np.random.default_rng(seed)
    S, N, M = rng.integers(1, 9), *rng.integers(1, 24, 2)
    k = rng.integers(1, 5)
    X = rng.standard_normal((S, N, k)) @ rng.standard_normal((S, k, M)) + rng.choice([0, 10])
    X += rng.choice([0, 0.01, 1]) * rng.standard_normal(X.shape)
    X *= 10.0 ** rng.integers(-10, 11) * rng.lognormal(0, 1, (S, 1, 1))
    gappy = with_gaps(X, rng.choice([0, 0, 0.2, 0.7]), seed)
    gappy[:, 0, 0] = X[:, 0, 0]
    params = {
        "n_atoms": tuple(rng.integers(1, 30, 2)) if rng.random() < 0.5 else None,
        "rank": rng.integers(1, 8) if rng.random() < 0.5 else "auto",
        "init": rng.choice(["auto", "tucker", "random"]),
        "max_iter": 3,
    }
    return rng, gappy.astype(rng.choice([np.float32, np.float64])), params


def both_codes(X, **params):
    model = aodl.AODL(**params).fit(X)
    assert_unit_atoms(model)
    for codes in (model.codes_, model.encode(X)):
        residual = np.nan_to_num(X.astype(np.float64) - model.decode(codes))
        assert codes.Y.shape == (len(X), model.left_.shape[1], model.rank_)
        assert (codes.nnz == (codes.Y != 0).sum((1, 2)) + (codes.W != 0).sum((1, 2))).all()
        norms = np.sqrt(np.nansum(X.astype(np.float64) ** 2, axis=(1, 2)))
        errors = np.linalg.norm(residual, axis=(1, 2)) / norms
        assert errors.max() <= 1 + 1e-5
        yield codes, errors


@quiet
@pytest.mark.parametrize("seed", range(40))
def test_max_nnz(seed):
    rng, X, params = random_case(seed)
    budget = int(2 ** rng.uniform(1, 9))
    for codes, _ in both_codes(X, max_nnz=budget, **params):
        assert 2 <= codes.nnz.min() <= codes.nnz.max() <= budget


@quiet
@pytest.mark.parametrize("seed", range(100, 140))
def test_max_error(seed):
    rng, X, params = random_case(seed)
    budget = 10 ** rng.uniform(-2, -0.05)
    for codes, errors in both_codes(X, max_error=budget, **params):
        assert (errors[codes.converged] <= budget).all()
        assert (errors[~codes.converged] > 0.999 * budget).all()
        if (params["n_atoms"], params["rank"]) == (None, "auto") and params["init"] != "random":
            assert codes.converged.all()


@quiet
@pytest.mark.parametrize("seed", range(200, 240))
def test_max_l1(seed):
    rng, X, params = random_case(seed)
    budget = float(np.sqrt(np.nanmax(np.abs(X)))) * 10 ** rng.uniform(-1, 2)
    for codes, _ in both_codes(X, max_l1=budget, **params):
        for factor in (codes.Y, codes.W):
            assert 0 < np.abs(factor).sum((1, 2), dtype=np.float64).max() <= budget


@quiet
@pytest.mark.parametrize("seed", range(300, 340))
def test_default_alpha_never_does_worse_than_the_zero_code(seed):
    _, X, params = random_case(seed)
    for codes, _ in both_codes(X, **params):
        assert np.isfinite(codes.rmse).all()


def spikes(**params):
    return aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), **params)


def test_an_exactly_sparse_sample_is_found_by_each_budget():
    X = np.zeros((1, 9, 11))
    X[0, 1:4, 2:6] = np.outer([1, 2, -3], [1, -1, 2, 4])
    X[0, 7, 9] = 5
    assert spikes(max_nnz=9).encode(X).rmse[0] < 1e-4
    assert spikes(max_error=1e-3).encode(X).nnz[0] == 9


def test_max_error_and_max_nnz_trace_the_same_curve():
    X = stack(20)
    codes = spikes(max_error=0.25).encode(X)
    errors = [
        spikes(max_nnz=int(c.nnz[0])).encode(x[None]).rmse for x, c in zip(X, codes, strict=True)
    ]
    assert np.mean(errors) == pytest.approx(codes.rmse.mean(), rel=0.1)


def test_max_l1_matches_the_alpha_that_gives_that_norm():
    X = stack()
    for x, code in zip(X, spikes(alpha=1.0, tol=1e-6).encode(X), strict=True):
        bounded = spikes(max_l1=np.abs(code.Y).sum() + 1e-9).encode(x[None])
        assert bounded.rmse[0] <= 1.03 * code.rmse[0]


def test_an_error_out_of_reach_gives_one_warning_with_the_cure():
    model = aodl.AODL(rank=1, max_error=0.01, max_iter=3)
    for method in (model.fit, model.encode):
        with pytest.warns(aodl.ConvergenceWarning, match="max_error=0.01 .* raise rank") as caught:
            method(stack())
        assert len(caught) == 1
    assert not model.codes_.converged.any()


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_error_curve_falls_and_matches_encode(gaps):
    X, model = with_gaps(stack(30), gaps), spikes()
    nnz, rmse = model.error_curve(X, [40, 5, 10, 20])
    assert (nnz <= [5, 10, 20, 40]).all()
    assert (np.diff(rmse) < 0).all()
    direct = [spikes(max_nnz=n).encode(X).rmse.mean() for n in (5, 10, 20, 40)]
    np.testing.assert_allclose(rmse, direct, rtol=0.1)
    assert (np.diff(model.error_curve(X).rmse) <= 0).all()


def test_no_share_of_gaps_makes_single_cells_swing():
    """Fewer cells are easier to fit, beside the code that the whole sample would get. The ridge
    for gaps costs a little."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, (60, 20, 1)) * rng.lognormal(0, 1.5, (60, 1, 20))
    X = rng.poisson(rates * rng.lognormal(0, 0.5, rates.shape)).astype(float)
    atoms = np.hstack([np.ones((20, 1)), np.eye(20)])
    model = aodl.AODL.from_dictionaries(atoms, atoms, max_nnz=30)
    whole, draws = model.decode(model.encode(X)), rng.random(X.shape)
    masks = [draws > share for share in (0.2, 0.3, 0.4, 0.5, 0.6)]
    ratios = [-model.score(X, mask=m) / aodl.metrics.rmse(X, whole, mask=m) for m in masks]
    assert np.diff([1.05, *ratios]).max() < 0


def test_a_fast_decaying_spectrum_is_coded_about_as_well_as_by_its_largest_cells():
    sizes = np.exp(-((np.arange(32) / 6) ** 2))
    X = np.random.default_rng(0).standard_normal((20, 32, 32)) * np.outer(sizes, sizes)
    codes = aodl.AODL.from_dictionaries(np.eye(32), np.eye(32), max_nnz=240).encode(X)
    # Each of some 20 rows spends one non-zero in Y, and the rest of the budget buys cells.
    dropped = np.sort(np.square(X).reshape(20, -1))[:, :-220]
    assert codes.rmse.mean() < 1.1 * np.sqrt(dropped.sum(axis=1) / 1024).mean()


def bands(length, count, rng):
    """Bells that overlap their neighbours."""
    centres = np.linspace(0.2, 0.8, count) + rng.uniform(-0.3, 0.3, count) / count
    widths = rng.uniform(0.35, 0.6, count) / count
    return np.exp(-0.5 * ((np.linspace(0, 1, length)[:, None] - centres) / widths) ** 2)


def overlapping(seed, size=1):
    """Atoms, and samples of three components with ``size`` atoms of their own on each side."""
    rng = np.random.default_rng(seed)
    atoms = [bands(length, 3 * size + seed % 4, rng) for length in (40, 30)]
    factors = []
    for side in atoms:
        own = np.kron(np.eye(3), np.ones((size, 1)))
        support = rng.permutation(np.vstack([own, np.zeros((seed % 4, 3))]))
        factors.append(side @ (support * rng.uniform(0.3, 1, (10, *support.shape))))
    return atoms, factors[0] @ factors[1].mT


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_an_exact_small_code_on_overlapping_atoms_is_found(seed, size, nonnegative):
    atoms, X = overlapping(seed, size)
    X = X.astype("f4" if seed % 2 else "f8")

    def encode(**goal):
        return aodl.AODL.from_dictionaries(*atoms, nonnegative=nonnegative, **goal).encode(X)

    assert encode(max_nnz=6 * size).rmse.max() < 1e-4 * X.std()
    assert encode(max_error=1e-3).nnz.max() <= 6 * size


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_an_exchange_keeps_the_weakest_entry_of_an_exact_code(tol):
    bells = (80, [15, 24, 48], [5, 7, 11]), (40, [11, 22, 23], [6, 5, 11])
    left, right = (np.exp(-0.5 * ((np.arange(n)[:, None] - at) / by) ** 2) for n, at, by in bells)
    X = np.einsum("sk,ik,jk->sij", np.random.default_rng(0).uniform(0.1, 1, (50, 3)), left, right)
    codes = aodl.AODL.from_dictionaries(left, right, max_nnz=6, tol=tol).encode(X)
    assert codes.rmse.max() < 1e-4 * X.std()


@pytest.mark.parametrize("goal", [{"max_nnz": 6}, {"alpha": 1e-3}])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_small_code_on_overlapping_atoms_is_found_under_noise(goal, gaps):
    atoms, clean = overlapping(1)
    X = with_gaps(clean + 0.002 * np.random.default_rng(0).standard_normal(clean.shape), gaps)
    codes = aodl.AODL.from_dictionaries(*atoms, nonnegative=True, **goal).encode(X)
    assert codes.rmse.max() < 1.2 * 0.002


def test_with_gaps_a_code_predicts_them_better_than_least_squares_on_its_atoms():
    rng = np.random.default_rng(0)
    atoms, sizes = aodl.dictionaries.dct(16), 1 / np.arange(1, 17)
    X = atoms @ (rng.standard_normal((40, 16, 16)) * np.outer(sizes, sizes)) @ atoms.T
    X += 0.05 * rng.standard_normal(X.shape)
    seen = rng.random(X.shape) > 0.5
    model = aodl.AODL.from_dictionaries(atoms, atoms, max_nnz=50)
    codes = model.encode(X, mask=seen)
    refitted = np.empty_like(X)
    for s, (Y, W) in enumerate(zip(codes.Y, codes.W, strict=True)):
        design = np.kron(atoms, atoms @ W.T)[:, Y.ravel() != 0]
        y = np.linalg.lstsq(design[seen[s].ravel()], X[s][seen[s]])[0]
        refitted[s] = (design @ y).reshape(16, 16)
    ours, theirs = (aodl.metrics.rmse(X, f, mask=~seen) for f in (model.decode(codes), refitted))
    assert ours < 0.98 * theirs
