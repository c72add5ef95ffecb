"""Warm steps under a budget, and the search in single precision, on samples large enough for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import objectives, with_gaps

import aodl
from aodl._base.atoms import unit_columns
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._learning import update
from aodl._native import learning
from aodl.dictionaries import dct

pytestmark = pytest.mark.core


def fields(n=4, noise=0.02):
    rng = np.random.default_rng(0)
    smooth = gaussian_filter(rng.standard_normal((n, 35, 41)), (0, 1.5, 1.5))
    return smooth + noise * rng.standard_normal(smooth.shape)


def cosines(**params):
    return aodl.AODL.from_dictionaries(dct(35), dct(41), **params)


def warm_steps(X, coder, n=6):
    """The codes after each update of a dictionary, with one sweep in between."""
    pair, codes = Pair.of(dct(35), dct(41)), None
    for step in range(n):
        sums = Sums.zeros(pair, step % 2)
        codes = replace(coder, max_sweeps=1 if step else 50).run(X, pair, 1, codes, sums)[0]
        pair = pair.with_side(sums.side, update.descend(pair, sums, None, 1))
        yield codes


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_warm_codes_keep_their_budget_and_their_error_falls(gaps):
    steps = list(warm_steps(with_gaps(fields(), gaps), Coder("max_nnz", 120, 60, 1e-3, 1)))
    for codes in steps:
        assert set(np.diff(codes.table[0])) <= {118, 119, 120}
    assert (np.diff([codes.rmse.mean() for codes in steps]) < 0).all()


def test_warm_codes_keep_meeting_their_error_as_they_shrink():
    X = fields()
    steps = list(warm_steps(X, Coder("max_error", 0.05, 70, 1e-3, 1)))
    for codes in steps:
        assert (codes.rmse <= 0.05 * np.sqrt(np.mean(X**2, axis=(1, 2)))).all()
    assert steps[-1].table[0][-1] < 0.95 * steps[0].table[0][-1]


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("side", [0, 1])
def test_errors_and_sums_are_exact_in_float64(gaps, side):
    X, pair = with_gaps(fields(), gaps), Pair.of(dct(35), dct(41))
    sums = Sums.zeros(pair, side)
    packed = Coder("max_nnz", 300, 70, 1e-3, 2000).run(X, pair, 1, None, sums)[0]
    codes = cosines(max_nnz=300).encode(X)
    fit = dct(35) @ codes.Z @ dct(41).T
    np.testing.assert_allclose(packed.rmse, np.sqrt(np.nanmean((X - fit) ** 2, (1, 2))), rtol=1e-12)
    filled = np.where(np.isnan(X), fit, X)
    Z, filled = (codes.Z.mT, filled.mT) if side else (codes.Z, filled)
    np.testing.assert_allclose(sums.gram, (Z @ Z.mT).sum(0), atol=1e-11)
    np.testing.assert_allclose(
        sums.cross, (Z @ pair[1 - side].atoms.T @ filled.mT).sum(0), atol=1e-11
    )


@pytest.mark.parametrize("limit", [0.3, 0.01, 2.1e-3, 1e-9])
def test_any_error_is_met_in_float64(limit):
    X, model = fields(2) + 3, cosines(max_error=limit)
    residual = X - model.decode(model.encode(X))
    assert (np.linalg.norm(residual, axis=(1, 2)) <= limit * np.linalg.norm(X, axis=(1, 2))).all()


def test_detail_below_single_precision_is_still_coded():
    Z = np.zeros((1, 35, 41))
    Z[0, 0, 0], Z[0, 3, 5], Z[0, 8, 2] = 1, 1e-9, -2e-9
    codes = cosines(max_nnz=6).encode(dct(35) @ Z @ dct(41).T)
    np.testing.assert_allclose(codes.Z, Z, atol=1e-13)


@pytest.mark.parametrize("budget", [60, 300])
def test_a_code_beats_the_largest_coefficients_at_two_numbers_each(budget):
    X = fields()
    squares = np.sort((dct(35).T @ X @ dct(41)).reshape(len(X), -1) ** 2)
    thresholded = np.sqrt(squares[:, : -budget // 2].sum(1) / X[0].size)
    assert (cosines(max_nnz=budget).encode(X).rmse < 0.95 * thresholded).all()


def test_a_slow_descent_is_not_stopped_far_from_its_end():
    X = fields(2) * 10
    bumps = (gaussian_filter(np.eye(n), (1, 0)) for n in X.shape[1:])
    model = aodl.AODL.from_dictionaries(*bumps, rank=6, alpha=0.3)
    default = objectives(X, model, model.encode(X), 0.3).mean()
    end = objectives(X, model, model.set_params(tol=1e-6).encode(X), 0.3).mean()
    assert default < 1.02 * end


def test_a_large_update_of_atoms_matches_its_numpy_twin():
    rng = np.random.default_rng(0)
    atoms, Y = dct(520), rng.standard_normal((520, 600))
    pair = Pair.of(atoms.copy(), np.eye(2))
    sums = Sums(0, Y @ (atoms @ Y + rng.standard_normal(Y.shape)).T, Y @ Y.T)
    for p in range(520):
        best = sums.cross[p] - atoms @ sums.gram[p] + atoms[:, p] * sums.gram[p, p]
        atom = 1.7 * best / np.linalg.norm(best) - 0.7 * atoms[:, p]
        atoms[:, p] = atom / np.linalg.norm(atom)
    found = learning.update_atoms(pair[0].atoms, sums.cross, sums.gram, 1.7, False, 1)
    np.testing.assert_allclose(found, atoms, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(found, axis=0), 1, rtol=1e-13)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_ridge_on_atoms_matches_its_numpy_twin(dtype):
    rng = np.random.default_rng(0)
    atoms, Y = dct(19, 30), rng.standard_normal((30, 50))
    anchor = unit_columns(rng.standard_normal(atoms.shape))
    weights = rng.exponential(20, 30)
    sums = Sums(0, Y @ rng.standard_normal((50, 19)), Y @ Y.T)
    prior = update.Ridge(Pair.of(anchor.copy(), np.eye(2)), (weights, np.zeros(2)))
    found = update.descend(Pair.of(atoms.astype(dtype), np.eye(2)), sums, prior, 1, 1.0)
    for p in range(30):
        best = sums.cross[p] - atoms @ sums.gram[p] + atoms[:, p] * sums.gram[p, p]
        best += weights[p] * anchor[:, p]
        atoms[:, p] = best / np.linalg.norm(best)
    np.testing.assert_allclose(found, atoms, atol=1e-5)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("pair_at", [(0, 1), (17, 3), (5, 18)])
def test_a_mixed_pair_of_components_is_taken_apart(pair_at, dtype):
    """Sweeps alone would creep: the mixed code fits exactly, and alpha is tiny."""
    (j, other), rank = pair_at, 19
    Y = np.kron(np.eye(rank), [[3.0], [2.0]])
    W = Y.T.copy()
    X, least = (Y @ W)[None].astype(dtype), np.abs(Y).sum() + np.abs(W).sum()
    Y[:, j] += 0.5 * Y[:, other]
    W[other] -= 0.5 * W[j]
    entries = np.hstack([Y.T, W]).ravel().astype(dtype)
    index = np.flatnonzero(entries).astype(np.int32)
    offsets, flags = np.array([0, len(index)]), np.ones(1, bool)
    mixed = Packed(offsets, index, entries[index], np.zeros(1), flags, X.shape[1:], rank)
    pair = Pair.of(*(np.eye(2 * rank, dtype=dtype) for _ in "LR"))
    codes, _ = Coder("alpha", 1e-2, rank, 0, 2, grow=False).run(X, pair, 1, mixed)
    assert np.abs(codes.values).sum() == pytest.approx(least, rel=1e-3)
    np.testing.assert_allclose(codes.Z, X, atol=2e-2)
