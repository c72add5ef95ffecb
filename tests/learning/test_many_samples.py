"""Of very many samples a fit learns from a subset, and still answers for all of them."""

import dask.array as da
import numpy as np
import pytest
from support import assert_same_codes, assert_same_models

import aodl
from aodl._coding.coder import Coder
from aodl._learning import feed
from aodl._models import checkpoint
from aodl._planning import subsets

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


@pytest.fixture(scope="module")
def windows():
    """Eight sensors by six hours, of days that have no gaps."""
    X = aodl.datasets.load_oslo_bike().X[:, :256]
    X = X[~np.isnan(X).any((1, 2))]
    return X.reshape(-1, 8, 3, 6).swapaxes(1, 2).reshape(-1, 8, 6)


@pytest.fixture(scope="module")
def X(windows):
    return windows[::9][:2100]


def make(**params):
    return aodl.AODL(max_nnz=8, **params)


@pytest.mark.large
def test_most_samples_are_coded_once_and_all_have_codes(windows, monkeypatch):
    coded, run = [], Coder.run
    monkeypatch.setattr(Coder, "run", lambda *args: coded.append(len(args[1])) or run(*args))
    model = make().fit(windows)
    assert [count for count in coded if count > len(windows) / 9] == [len(windows)]
    np.testing.assert_array_equal(model.codes_[::50].Z, model.encode(windows[::50]).Z)
    error = aodl.metrics.rmse(windows, model.decode(model.codes_))
    assert model.history_["rmse"][-1] == pytest.approx(error)


@pytest.mark.large
def test_the_subset_loses_little_on_unseen_samples(X, windows, monkeypatch):
    unseen, model = windows[2::9], make().fit(X)
    monkeypatch.setattr(subsets, "to_learn_from", lambda *_: None)
    assert model.score(unseen) > 1.02 * make().fit(X).score(unseen)


def test_the_subset_does_not_change_the_default_alpha(X, monkeypatch):
    model = aodl.AODL(max_iter=1).fit(X)
    monkeypatch.setattr(subsets, "to_learn_from", lambda *_: None)
    assert model.alpha_ == pytest.approx(aodl.AODL(max_iter=1).fit(X).alpha_, rel=1e-9)


@pytest.mark.large
def test_a_callback_sees_whole_models_and_changes_nothing(X):
    def look(model):
        errors = np.sqrt(np.mean((X - model.decode(model.codes_)) ** 2, axis=(1, 2)))
        np.testing.assert_allclose(model.codes_.rmse, errors, atol=1e-9)
        seen.append(model.n_iter_)

    seen = []
    model = make(callback=look).fit(X)
    assert seen == list(range(1, model.n_iter_ + 1))
    assert_same_models(model, make().fit(X))
    stopped = make(callback=lambda model: model.n_iter_ == 2).fit(X)
    assert (stopped.n_iter_, len(stopped.codes_), stopped.left_.dtype) == (2, len(X), X.dtype)


def test_a_checkpoint_resumes_to_the_same_result(X, tmp_path, monkeypatch):
    def fail(model):
        if model.n_iter_ == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    with pytest.raises(KeyboardInterrupt):
        make(callback=fail).fit(X, checkpoint=tmp_path / "work")
    seen, whole = [], make().fit(X)
    resumed = make(callback=lambda model: seen.append(model.n_iter_))
    assert_same_models(resumed.fit(X, checkpoint=tmp_path / "work"), whole)
    assert_same_codes(resumed.codes_, whole.codes_)
    assert seen[0] == 3


@pytest.mark.parametrize("held", [True, False])
def test_memory_maps_masks_and_dask_give_the_arrays_result(X, held, tmp_path, monkeypatch):
    if not held:
        monkeypatch.setattr(feed, "HELD_CELLS", 200 * X[0].size)
    mask = np.random.default_rng(0).random(X.shape) > 0.05
    plain = make(max_iter=2).fit(np.where(mask, X, np.nan))
    np.save(tmp_path / "X.npy", X)
    mapped = make(max_iter=2).fit(np.load(tmp_path / "X.npy", mmap_mode="r"), mask=mask)
    assert_same_models(mapped, plain)
    chunked = make(max_iter=2).fit(da.from_array(X, chunks=(700, 8, 6)), mask=mask)
    np.testing.assert_allclose(chunked.left_, plain.left_, atol=1e-6)
    np.testing.assert_allclose(chunked.history_["rmse"], plain.history_["rmse"], rtol=1e-6)
