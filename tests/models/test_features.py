"""``features="core"``, and fixed dictionaries in pipelines."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from support import stack, with_gaps

import aodl
from aodl.dictionaries import dct

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


def core(**params):
    return aodl.AODL(features="core", max_iter=3, **params)


@pytest.mark.parametrize("n_atoms", [(4, 3), None, (14, 15)])
@pytest.mark.parametrize("center", [False, True])
def test_under_a_budget_features_hold_the_decoded_samples(n_atoms, center):
    X = with_gaps(stack())
    model = core(n_atoms=n_atoms, max_nnz=12, center=center).fit(X)
    features, decoded = model.transform(X), model.decode(model.encode(X))
    assert features.min() < 0 < features.max()
    np.testing.assert_allclose(model.inverse_transform(features), decoded, atol=1e-5)
    np.testing.assert_allclose(pdist(features), pdist(decoded.reshape(len(X), -1)), atol=1e-5)


def test_with_no_budget_they_are_the_tucker_core_of_the_filled_sample():
    X = with_gaps(stack())
    model = core(n_atoms=(4, 3)).fit(X)
    filled = np.where(np.isnan(X), model.decode(model.encode(X)), X)
    left, right = (atoms @ np.linalg.pinv(atoms) for atoms in (model.left_, model.right_))
    for samples in X, filled:
        again = model.inverse_transform(model.transform(samples))
        np.testing.assert_allclose(again, left @ filled @ right, atol=1e-9)


def test_a_high_level_does_not_leak_into_the_coefficients_that_are_dropped():
    left = dct(40) + 0.2 * dct(40)[:, :1]  # each atom overlaps the constant one
    X = 300 + dct(40)[:, :5] @ np.random.default_rng(0).normal(size=(10, 5, 5)) @ dct(40)[:, :5].T
    model = aodl.AODL.from_dictionaries(left, left, features="core")
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-6)


def test_atoms_beyond_a_basis_add_no_features():
    atoms = np.hstack([dct(9), np.eye(9)])
    model = aodl.AODL.from_dictionaries(atoms, dct(11), features="core")
    assert model.transform(stack()).shape[1] == 9 * 11


def test_on_orthonormal_atoms_they_are_z():
    X = stack().astype(np.float32)
    model = aodl.AODL.from_dictionaries(dct(9), dct(11), max_nnz=12, features="core")
    frame = model.set_output(transform="pandas").transform(X)
    Z = model.encode(X).Z
    np.testing.assert_allclose(frame, Z.reshape(len(X), -1), atol=1e-5)
    np.testing.assert_allclose(frame["left2_right5"], Z[:, 2, 5], atol=1e-5)
    assert model.inverse_transform(frame).dtype == np.float32


def test_a_large_core_keeps_what_the_fit_used_also_when_saved(tmp_path):
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.normal(size=(2, 40, 40)))[0]
    X = left[:, -5:] @ rng.normal(size=(30, 5, 5)) @ right[:, 20:25].T
    model = core(init=(left, right), max_nnz=30).fit(X)
    features = model.transform(X)
    assert features.shape == (30, 256) == (30, len(set(model.get_feature_names_out())))
    assert np.std(model.inverse_transform(features) - X) < 0.1 * X.std()
    model.save(tmp_path / "m.aodl")
    for again in aodl.load(tmp_path / "m.aodl"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(again.transform(X), features)
    fixed = aodl.AODL.from_dictionaries(dct(90), dct(80), features="core")
    assert len(fixed.get_feature_names_out()) == 1024


def test_classes_that_differ_only_in_the_pairing_of_atoms_are_told_apart():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=120)
    kinds = np.kron(np.array([np.eye(2), np.eye(2)[::-1]]), np.ones((4, 5)))
    X = rng.poisson(2 + 3 * kinds[y]).astype(float)

    def accuracy(step, data):
        pipeline = make_pipeline(step, LogisticRegression()).fit(data[:60], y[:60])
        return pipeline.score(data[60:], y[60:])

    assert accuracy(core(n_atoms=(4, 4)), X) >= accuracy(PCA(16), X.reshape(120, -1)) > 0.95


def test_bad_arguments():
    with pytest.raises(ValueError, match="features must be one of 'energy', 'core'"):
        aodl.AODL(features="Z").fit(stack())
    model = aodl.AODL.from_dictionaries(dct(9), dct(11))
    with pytest.raises(ValueError, match="needs features='core'"):
        model.inverse_transform(np.ones((2, 20)))
    with pytest.raises(ValueError, match=r"shape \(samples, 99\)"):
        model.set_params(features="core").inverse_transform(np.ones((2, 20)))


def test_fit_says_how_to_keep_given_dictionaries_and_the_advice_works(tmp_path):
    X, left = stack(), dct(9)[:, :4]
    y = np.arange(len(X)) % 2
    fixed = aodl.AODL.from_dictionaries(left, dct(11)[:, :3], max_nnz=6, max_iter=1, tol=0)
    with warnings.catch_warnings(action="error"):
        pipeline = clone(make_pipeline(FrozenEstimator(fixed), LogisticRegression())).fit(X, y)
    np.testing.assert_allclose(pipeline[0].left_, left)
    fixed.save(tmp_path / "m.aodl")
    for model in clone(fixed), aodl.load(tmp_path / "m.aodl"), fixed:
        with pytest.warns(UserWarning, match="FrozenEstimator"):
            model.fit(X)
    with warnings.catch_warnings(action="error"):
        fixed.fit(X)
