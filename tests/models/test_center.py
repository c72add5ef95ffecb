"""``AODL(center=True)``."""

import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from support import assert_same_codes, assert_same_models, stack, with_gaps

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
OFFSET = 300 + 20 * np.random.default_rng(0).standard_normal((9, 11))


def centred(**settings):
    return aodl.AODL(center=True, **{"max_iter": 4} | settings)


@pytest.mark.parametrize(
    "goal", [{}, {"alpha": 0.3}, {"max_nnz": 20}, {"max_l1": 8.0}, {"solver": "admm", "rank": 2}]
)
def test_it_is_the_plain_model_of_what_is_left(goal):
    X, new = (with_gaps(stack(20, seed=seed) + OFFSET, 0.2) for seed in (0, 1))
    model = centred(**goal).fit(X)
    np.testing.assert_allclose(model.mean_, np.nanmean(X, 0), rtol=1e-14)
    plain = aodl.AODL(max_iter=4, **goal).fit(X - model.mean_)
    assert plain.mean_ is None
    assert_same_models(model, plain)
    codes, rest = model.encode(new), new - model.mean_
    assert_same_codes(codes, plain.encode(rest))
    expected = model.mean_ + model.left_ @ codes.Z @ model.right_.T
    np.testing.assert_allclose(model.decode(codes), expected)
    fills = model.impute(new), plain.impute(rest) + model.mean_  # only one knows the fit's mean
    ours, theirs = (np.linalg.norm(fill - stack(20, seed=1) - OFFSET) for fill in fills)
    assert ours < 1.1 * theirs
    np.testing.assert_array_equal(model.error_curve(new, [5, 9]), plain.error_curve(rest, [5, 9]))
    assert model.score(new) == pytest.approx(-aodl.metrics.rmse(new, expected))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_max_error_is_a_share_of_what_is_left(dtype):
    X = (stack(20) + OFFSET).astype(dtype)
    model = centred(max_error=0.1).fit(X)
    fit = model.decode(model.encode(X))
    assert fit.dtype == model.mean_.dtype == dtype
    shares = np.linalg.norm(X - fit, axis=(1, 2)) / np.linalg.norm(X - model.mean_, axis=(1, 2))
    assert 0.05 < shares.max() <= 0.1001


def test_a_stream_keeps_the_mean_of_all_that_it_saw(tmp_path):
    X = with_gaps(stack(200) + OFFSET + np.linspace(0, 1, 200)[:, None, None], 0.2)
    model, seen = centred(max_nnz=20), 0
    for batch in np.split(X, [9, 12, 140, 170]):
        model.partial_fit(batch).save(tmp_path / "model")
        model, seen = aodl.load(tmp_path / "model"), seen + len(batch)
        np.testing.assert_allclose(model.mean_, np.nanmean(X[:seen], 0))
        error = aodl.metrics.rmse(batch, model.decode(model.codes_))
        assert error == pytest.approx(model.history_["rmse"][-1], rel=0.3)
    with pytest.raises(ValueError, match="the stream so far was learned with center=True"):
        model.set_params(center=False).partial_fit(X[:5])


def test_a_cell_that_was_never_seen_takes_after_its_row_and_column():
    level = 300 + np.add.outer(np.arange(9.0), np.arange(11.0))
    X = 0.1 * stack(20) + level
    X[:, 4, 5] = np.nan
    model = centred().fit(X)
    assert model.mean_[4, 5] == pytest.approx(level[4, 5], abs=0.2)


def test_impute_keeps_readings_and_fills_new_samples_one_at_a_time():
    truth = (0.3 * stack(60) + OFFSET).astype(np.float32)
    model, truth = centred(max_nnz=20).fit(truth[20:]), truth[:20]
    X = truth.copy()
    X[:, 4] = np.nan
    filled = np.concatenate([model.impute(x[None]) for x in X])
    np.testing.assert_array_equal(np.delete(filled, 4, 1), np.delete(X, 4, 1))
    assert np.linalg.norm(filled - truth) < 1.1 * np.linalg.norm((model.mean_ - truth)[:, 4])


@pytest.mark.large
def test_a_large_memory_map_is_not_copied_whole(tmp_path):
    np.save(tmp_path / "X.npy", np.tile(stack(8, (64, 64)).astype(np.float32) + 9, (640, 1, 1)))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    model = centred(rank=1, alpha=8.0, max_iter=1, n_threads=1).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    np.testing.assert_allclose(model.mean_, X[:8].mean(0), rtol=1e-6)


def test_labels_and_pickles():
    X = xr.DataArray(stack() + OFFSET, dims=("day", "node", "slot"), coords={"node": range(9)})
    model = pickle.loads(pickle.dumps(centred(max_nnz=30).fit(X)))
    fit = model.decode(model.codes_)
    assert fit.dims == X.dims
    assert float(abs(fit - X).mean()) < 0.3
    with pytest.raises(ValueError, match="read-only"):
        model.mean_[0, 0] = 1


def test_a_killed_fit_resumes(tmp_path):
    X, path = stack() + OFFSET, tmp_path / "checkpoint"

    def kill(model):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        centred(tol=0, callback=kill).fit(X, checkpoint=path)
    with pytest.raises(ValueError, match="other data or settings"):
        aodl.AODL(tol=0, max_iter=4).fit(X, checkpoint=path)
    resumed, whole = centred(tol=0).fit(X, checkpoint=path), centred(tol=0).fit(X)
    np.testing.assert_array_equal(resumed.decode(whole.codes_), whole.decode(whole.codes_))


def test_misuse_is_refused():
    X = stack() + OFFSET
    model = centred().fit(X)
    with pytest.raises(ValueError, match="codes were made by another model"):
        aodl.AODL.from_dictionaries(model.left_, model.right_).decode(model.codes_)
    with pytest.raises(ValueError, match="center=True needs samples"):
        aodl.AODL.from_dictionaries(model.left_, model.right_, center=True)
    assert not hasattr(centred(), "mean_")
    X[3, 1, 2], X[5, 1, 2] = np.inf, -np.inf
    for method in (model.fit, model.partial_fit, model.encode):
        with pytest.raises(ValueError, match=r"X holds infinity at \[3, 1, 2\]"):
            method(X)


def test_a_subclass_need_not_list_the_options():
    class Older(aodl.AODL):
        def get_params(self, deep=True):
            params = super().get_params()
            return {name: params[name] for name in params.keys() - {"center", "nonnegative"}}

    assert Older(max_iter=1).fit(stack()).mean_ is None


@pytest.mark.parametrize("scale", [1e-120, 1, 1e120])
def test_gaps_do_not_roughen_the_mean_of_samples_that_rise_and_fall_as_a_whole(scale):
    rng = np.random.default_rng(0)
    shape, levels = rng.random((9, 11)), rng.uniform(0, 10, (30, 1, 1))
    whole = OFFSET + levels * shape + 0.01 * rng.standard_normal((30, 9, 11))
    X = with_gaps(whole, 0.3)
    X[:, 0, 0] = whole[:, 0, 0]
    mean = centred(max_nnz=4).fit(scale * X).mean_ / scale
    own, plain = (np.linalg.norm(each - whole.mean(0)) for each in (mean, np.nanmean(X, 0)))
    assert own < 0.25 * plain
    assert mean[0, 0] == pytest.approx(whole[:, 0, 0].mean(), rel=1e-14)
