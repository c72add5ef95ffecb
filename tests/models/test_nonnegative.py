"""``AODL(nonnegative=True)``."""

import numpy as np
import pytest
from scipy.optimize import nnls
from support import (
    assert_same_codes,
    assert_same_models,
    assert_unit_atoms,
    planted_parts,
    positive_stack,
    relative_error,
    stack,
    with_gaps,
)

import aodl
from aodl._native import learning
from aodl.metrics import recovery_f1

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
GOALS = [{}, {"alpha": 0.1}, {"max_nnz": 20}, {"max_error": 0.2}, {"max_l1": 8.0}]
each_goal = pytest.mark.parametrize("goal", GOALS, ids=lambda goal: next(iter(goal), "default"))


def positive(**settings):
    return aodl.AODL(nonnegative=True, **{"max_iter": 6} | settings)


def fixed(left, right, **settings):
    return aodl.AODL.from_dictionaries(left, right, nonnegative=True, **settings)


def assert_nonnegative(model, codes):
    assert_unit_atoms(model)
    assert min(part.min() for part in (model.left_, model.right_, codes.Y, codes.W)) >= 0


@pytest.mark.core
@each_goal
@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_goal_is_met_by_parts_that_add(goal, gaps, dtype):
    X = with_gaps(positive_stack(32), gaps).astype(dtype)
    model = positive(**goal).fit(X[8:])
    for samples, codes in ((X[8:], model.codes_), (X[:8], model.encode(X[:8]))):
        assert_nonnegative(model, codes)
        fit = model.decode(codes)
        assert fit.dtype == dtype
        errors = [relative_error(x, f) for x, f in zip(samples, fit, strict=True)]
        missed = np.greater(errors, goal.get("max_error", 1))
        # An unseen sample can lie beyond the reach of the parts, and must then say so.
        assert not (missed if codes is model.codes_ else missed & codes.converged).any()
        assert np.median(errors) < 0.4
        assert codes.nnz.max() <= goal.get("max_nnz", np.inf)
        assert max(codes.Y.sum((1, 2)).max(), codes.W.sum((1, 2)).max()) <= goal.get("max_l1", 1e9)


def assert_optimal(X, model, codes, alpha):
    """The objective is flat where an entry is positive, and rises where it is zero."""
    L, R = model.left_, model.right_
    for x, Y, W in zip(X, codes.Y, codes.W, strict=True):
        pull = 2 * L.T @ np.nan_to_num(x - L @ Y @ W @ R.T) @ R
        for entries, slope in ((Y, alpha - pull @ W.T), (W, alpha - Y.T @ pull)):
            assert np.abs(slope[entries > 0]).max(initial=0) < 2e-3 * alpha
            assert slope.min() > -2e-3 * alpha


@pytest.mark.core
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_codes_meet_the_optimality_conditions(gaps):
    X, left, right = planted_parts(6, (12, 14), nnz=(8, 8))
    X, model = with_gaps(X, gaps), fixed(left, right, alpha=0.1, tol=1e-13)
    codes = model.encode(X)
    assert codes.nnz.min() > 4
    assert_optimal(X, model, codes, 0.1)


@pytest.mark.core
def test_crowded_codes_of_a_large_dictionary_are_optimal_too():
    rng = np.random.default_rng(0)
    X = (rng.random((420, 5)) ** 2 @ rng.random((5, 12)) ** 6)[None]
    model = fixed(np.eye(420), np.eye(12), alpha=0.05, tol=1e-13, rank=5)
    codes = model.encode(X)
    assert codes.nnz[0] > 1000
    assert_nonnegative(model, codes)
    assert_optimal(X, model, codes, 0.05)


@pytest.mark.core
def test_one_column_without_a_penalty_is_scipys_nnls():
    rng = np.random.default_rng(0)
    left, X = rng.random((15, 8)) ** 2, rng.normal(1, 1, (10, 15, 1))
    model = fixed(left, np.ones((1, 1)), alpha=0.0, tol=1e-14)
    expected = [nnls(model.left_, x[:, 0])[0] for x in X]
    np.testing.assert_allclose(model.encode(X).Z[:, :, 0], expected, atol=1e-5)


@pytest.mark.core
@pytest.mark.parametrize("relax", [1.0, 1.7])
def test_atoms_descend_to_the_optimality_conditions(relax):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(0.3, 1, (10, 40)), rng.random((6, 40)) ** 4
    cross, gram = weights @ X.T, weights @ weights.T
    atoms, errors = np.full((10, 6), 10**-0.5), []
    for _ in range(200):
        atoms = learning.update_atoms(atoms, cross, gram, relax, True, 1)
        errors.append(np.sum((X - atoms @ weights) ** 2))
    assert np.diff(errors).max() < 1e-9
    slope = atoms @ gram - cross.T
    slope -= atoms * (atoms * slope).sum(axis=0)  # along the sphere
    assert atoms.min() == 0
    assert np.abs(slope[atoms > 0]).max() < 1e-8
    assert slope.min() > -1e-8


@pytest.mark.parametrize(
    ("settings", "density", "gaps"),
    [
        ({}, 1, 0),
        ({"max_nnz": 30}, 0.5, 0.2),
        ({"rank": 3, "alpha": 0.1, "init": "random"}, 0.25, 0),
    ],
)
@pytest.mark.large
def test_planted_atoms_are_recovered(settings, density, gaps):
    X, left, right = planted_parts(density=density)
    model = aodl.AODL(nonnegative=True, **settings).fit(with_gaps(X, gaps))
    assert min(recovery_f1(model.left_, left), recovery_f1(model.right_, right)) >= 0.98


def test_unseen_error_is_near_the_signed_models():
    X = aodl.datasets.load_oslo_bike().X[138:171, :60]
    signed, parts = (aodl.AODL(max_nnz=60, nonnegative=on).fit(X[8:]) for on in (False, True))
    assert parts.score(X[:8]) > 1.2 * signed.score(X[:8])


@pytest.mark.parametrize("max_error", [0.3, 0.01])
def test_learning_does_not_put_max_error_out_of_reach(max_error):
    rng = np.random.default_rng(0)
    rates = positive_stack(160, (8, 8)) * rng.lognormal(1, 1, (160, 1, 1))
    X = rng.poisson(rates).astype(float)
    model = aodl.AODL(nonnegative=True, max_error=max_error).fit(X[:130])
    assert model.codes_.converged.all()
    assert model.partial_fit(X[130:145]).encode(X[145:]).converged.all()


@each_goal
def test_a_stream_stays_nonnegative_and_learns(goal):
    X = with_gaps(positive_stack(200), 0.1)
    model = positive(**goal)
    for batch in np.split(X[:180], [2, 130, 155]):
        assert_nonnegative(model.partial_fit(batch), model.codes_)
    assert relative_error(X[180:], model.decode(model.encode(X[180:]))) < 0.45


@pytest.mark.core
@pytest.mark.filterwarnings("ignore:alpha=.* made every code zero")
@pytest.mark.parametrize("init", ["auto", "tucker", "random"])
@pytest.mark.parametrize("goal", [{}, {"max_error": 0.2}])
@pytest.mark.parametrize(
    ("shape", "n_atoms"),
    [((20, 4, 5), (9, 19)), ((20, 9, 11), (1, 2)), ((1, 6, 7), None), ((17, 1, 9), None)],
)
def test_odd_shapes_and_degenerate_data(init, goal, shape, n_atoms):
    for X in (np.random.default_rng(0).random(shape), np.zeros(shape), np.full(shape, 3.0)):
        model = positive(n_atoms=n_atoms, init=init, max_iter=2, **goal).fit(X)
        assert_nonnegative(model, model.codes_)
        assert np.linalg.norm(X - model.decode(model.codes_)) <= 0.7 * np.linalg.norm(X)


@pytest.mark.core
@each_goal
def test_bits_ignore_threads_batches_and_saving(goal, tmp_path):
    X = with_gaps(positive_stack(), 0.05)
    one, many = (positive(n_threads=n, **goal).fit(X) for n in (1, 3))
    assert_same_models(one, many)
    many.save(tmp_path / "model")
    assert_same_codes(aodl.load(tmp_path / "model").encode(X[3:5]), one.encode(X)[3:5])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scale_does_not_change_the_relative_error(dtype):
    errors = []
    for scale in (1, 2.0**-40, 1e12):
        X = (positive_stack() * scale).astype(dtype)
        model = positive(max_nnz=20).fit(X)
        errors.append(relative_error(X, model.decode(model.codes_)))
    np.testing.assert_allclose(errors, errors[0], rtol=0.05)


def test_a_given_start_may_have_zero_columns():
    left = np.eye(9)
    left[:, 0] = 0
    model = positive(init=(left, np.eye(11))).fit(positive_stack())
    assert_nonnegative(model, model.codes_)


def test_signed_data_gets_a_warning():
    with pytest.warns(UserWarning, match=r"negative cells hold \d+% of the energy of X"):
        model = positive(max_nnz=20).fit(stack())
    assert_nonnegative(model, model.codes_)


def test_what_cannot_be_nonnegative_is_refused():
    X, signed = positive_stack(), (-np.eye(9), np.eye(11))
    with pytest.raises(ValueError, match="nonnegative=True and center=True cannot go together"):
        positive(center=True).fit(X)
    with pytest.raises(ValueError, match="for nonnegative use solver='cd'"):
        positive(solver="admm").fit(X)
    with pytest.raises(ValueError, match=r"init\[0\] holds -1 at \[0, 0\]"):
        positive(init=signed).fit(X)
    with pytest.raises(ValueError, match="left holds -1"):
        fixed(*signed)
    with pytest.raises(ValueError, match="left_ holds -"):
        aodl.AODL(max_iter=1).fit(X).set_params(nonnegative=True).encode(X)
    with pytest.raises(TypeError, match="nonnegative must be True or False, got 'no'"):
        aodl.AODL(nonnegative="no").fit(X)


@pytest.mark.parametrize(
    ("settings", "gaps"),
    [
        ({}, 0),
        ({"n_atoms": "auto"}, 0.1),
        ({"max_nnz": 9}, 0.1),
        ({"init": "random", "rank": 3}, 0),
    ],
)
def test_overlapping_spectra_of_three_dyes_are_recovered(settings, gaps):
    def bands(length, centres, widths):
        atoms = np.exp(-0.5 * np.square((np.arange(length)[:, None] - centres) / widths))
        return atoms / np.linalg.norm(atoms, axis=0)

    rng = np.random.default_rng(1)
    left, right = bands(50, [10, 16, 30], [3, 5, 7]), bands(30, [8, 16, 17], [4, 4, 8])
    X = left * rng.uniform(0.1, 1, (12, 1, 3)) @ right.T
    X = with_gaps(X + rng.normal(0, 0.01 * X.std(), X.shape), gaps)
    model = aodl.AODL(**{"n_atoms": (3, 3)} | settings, nonnegative=True).fit(X)
    for true, found in ((left, model.left_), (right, model.right_)):
        assert found.shape == true.shape
        assert (true.T @ found).max(axis=1).min() > 0.99


def test_the_automatic_start_is_as_good_as_a_search_on_sliding_tones():
    rng, bins, frames = np.random.default_rng(0), np.arange(24)[:, None], np.linspace(0, 1, 16)
    pitch = rng.uniform(4, 20, (160, 2, 1, 1)) + rng.normal(0, 2, (160, 2, 1, 1)) * frames
    X = np.exp(-np.square(bins - pitch) / 3).sum(1)
    auto, searched = (
        -aodl.AODL(max_nnz=24, nonnegative=True, init=init).fit(X[:120]).score(X[120:])
        for init in ("auto", "random")
    )
    assert auto < 1.1 * searched
