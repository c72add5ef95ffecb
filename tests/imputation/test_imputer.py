"""aodl.Imputer as users meet it."""

import multiprocessing
import pickle
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aodl
from aodl._imputation import fitting
from aodl._imputation.ensemble import training
from aodl._imputation.learners.two_way import fit as two_way_fit
from aodl._imputation.learners.two_way import stochastic_em
from aodl._storage import container

NOISE = 0.1
quiet = pytest.mark.filterwarnings("ignore:X has no observed cell in")
wild = pytest.mark.filterwarnings("ignore:X has .* wild reading")


def planted(S=24, N=12, M=16, noise=NOISE, seed=0):
    """Samples with a mean, three atoms a side, and noise."""
    fixed, rng = np.random.default_rng(7), np.random.default_rng(seed)
    L, R = fixed.normal(size=(N, 3)), np.cos(np.outer(np.arange(M), [0.1, 0.3, 0.6]))
    codes = fixed.normal(size=(3, 3)) + rng.normal(size=(S, 3, 3))
    return L @ codes @ R.T + noise * rng.normal(size=(S, N, M))


def holes(X, unit=None, rate=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(unit or X.shape) < rate, np.nan, X)


def rmse(filled, truth, X):
    return np.sqrt(np.mean((filled - truth)[np.isnan(X)] ** 2, dtype=np.float64))


def coverage(filled, std, truth, X):
    return np.mean((np.abs(filled - truth) <= 1.645 * std)[np.isnan(X)])


def fill(X, **params):
    return aodl.Imputer(n_threads=1).fit_transform(X, **params)


TRUTH, UNSEEN = planted(), planted(seed=5)
GAPPY, NEW = holes(TRUTH), holes(UNSEEN)
TINY = holes(planted(6, 5, 7))


@pytest.fixture(scope="module")
def model():
    return aodl.Imputer(n_threads=1).fit(GAPPY)


@pytest.fixture(scope="module")
def tiny_fill():
    return fill(TINY)


@pytest.mark.parametrize("kind", ["cells", "rows", "columns", "blocks"])
@pytest.mark.large
def test_fills_are_near_the_noise_with_honest_error_bars(kind):
    truth = planted(40)
    X = holes(truth, {"rows": (40, 12, 1), "columns": (40, 1, 16)}.get(kind))
    if kind == "blocks":
        lost = np.random.default_rng(0).random((40, 4, 4)) < 0.15
        X = np.where(lost.repeat(3, 1).repeat(4, 2), np.nan, truth)
    imputer = aodl.Imputer(n_threads=1)
    filled, std = imputer.fit_transform(X, return_std=True)
    gaps = np.isnan(X)
    assert filled[~gaps].tobytes() == X[~gaps].tobytes()
    assert np.array_equal(std > 0, gaps)
    assert rmse(filled, truth, X) < 2.5 * NOISE
    assert 0.8 < coverage(filled, std, truth, X) < 0.97
    assert 0.6 < imputer.validation_rmse_ / rmse(filled, truth, X) < 2
    weights = imputer.options_["weights"][kind.replace("blocks", "cells")]
    assert sum(weights.values()) == pytest.approx(1)


@pytest.mark.core
def test_new_samples(model):
    filled, std = model.transform(NEW, return_std=True)
    assert rmse(filled, UNSEEN, NEW) < 1.5 * NOISE
    assert 0.84 < coverage(filled, std, UNSEEN, NEW) < 0.96
    assert np.array_equal(filled[~np.isnan(NEW)], NEW[~np.isnan(NEW)])
    assert np.array_equal(model.transform(UNSEEN), UNSEEN)


def test_a_model_of_complete_data_fills_gaps():
    imputer = aodl.Imputer(n_threads=1)
    assert np.array_equal(imputer.fit_transform(TRUTH), TRUTH)
    for X in (NEW, holes(UNSEEN, (24, 12, 1))):
        assert rmse(imputer.transform(X), UNSEEN, X) < 2.5 * NOISE


@wild
@pytest.mark.core
def test_a_fill_does_not_depend_on_the_batch(model):
    X = NEW[:6].copy()
    X[1, 3] = X[2, :, 5] = np.nan
    X[4] *= 1e20
    together = np.array(model.transform(X, return_std=True))
    alone = np.hstack([model.transform(x[None], return_std=True) for x in X])
    assert np.isfinite(together).all()
    assert np.array_equal(together, alone)
    assert np.array_equal(model.transform(X[::-1])[::-1], together[0])


@quiet
def test_a_sequence_fills_its_missing_samples_across_groups(monkeypatch):
    monkeypatch.setattr(stochastic_em, "GROUP", 25)
    hours = np.arange(48)[:, None, None]
    a, b, noise = planted(1), planted(1, seed=1), np.random.default_rng(0).normal(size=(48, 12, 16))
    truth = a * np.sin(hours / 4) + b * np.cos(hours / 7) + NOISE * noise
    X = truth.copy()
    X[[5, 13, 30, 41]] = np.nan
    imputer = aodl.Imputer(n_threads=1)
    assert rmse(imputer.fit_transform(X), truth, X) < 0.2 * truth.std()
    assert imputer.options_["weights"]["samples"]["ordered"] > 0.5


def test_counts_get_no_negative_fill():
    rate = np.exp(TRUTH / 3) / 2
    X = holes(np.random.default_rng(0).poisson(rate).astype(float))
    imputer = aodl.Imputer(n_threads=1)
    assert imputer.fit_transform(X).min() == 0
    assert imputer.transform(X).min() == 0


def test_negative_values_under_a_square_root():
    imputer = aodl.Imputer(n_threads=1).fit(holes((planted(noise=0.01) + 6).clip(0) ** 2))
    assert imputer.options_["sqrt"]
    assert np.isfinite(imputer.transform(NEW)).all()


@pytest.mark.parametrize("shape", [(12, 1), (1, 16)])
def test_rows_or_columns_of_very_different_scale_and_level(shape):
    scale = np.logspace(-4, 4, max(shape)).reshape(shape)
    level = 1e3 * np.random.default_rng(0).integers(-1, 2, shape)
    assert rmse(fill((GAPPY + level) * scale) / scale - level, TRUTH, GAPPY) < 4 * NOISE


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.core
@pytest.mark.large
def test_any_scale_and_dtype(dtype, factor):
    imputer = aodl.Imputer(n_threads=1)
    for run, X, truth in ((imputer.fit_transform, GAPPY, TRUTH), (imputer.transform, NEW, UNSEEN)):
        filled, std = run((X * factor).astype(dtype), return_std=True)
        assert filled.dtype == std.dtype == dtype
        assert rmse(filled / factor, truth, X) < 1.5 * NOISE
        assert 0.5 < np.median(std[np.isnan(X)]) / factor / NOISE < 2


def test_noiseless_data_is_recovered():
    truth = planted(noise=0)
    X = holes(truth)
    assert rmse(fill(X), truth, X) < 0.01 * truth.std()


@pytest.mark.large
def test_more_rows_than_the_samples_can_teach():
    truth = planted(8, 150, 10, noise=1.0)
    X, new_truth = holes(truth), planted(4, 150, 10, noise=1.0, seed=5)
    imputer, new = aodl.Imputer(n_threads=1), holes(new_truth)
    assert rmse(imputer.fit_transform(X), truth, X) < 1.4
    filled, std = imputer.transform(new, return_std=True)
    assert rmse(filled, new_truth, new) < 1.5
    assert 0.8 < coverage(filled, std, new_truth, new) < 0.97


@pytest.mark.large
def test_ninety_percent_missing_with_a_mean():
    truth = planted(30, 20, 20) + 50
    X = holes(truth, rate=0.9)
    assert rmse(fill(X), truth, X) < 0.5 * truth.std()


def test_parts_that_are_never_observed():
    X = GAPPY.copy()
    X[3] = X[:, 2] = X[:, :, 5] = np.nan
    imputer = aodl.Imputer(n_threads=1)
    with pytest.warns(UserWarning, match="sample 3; row 2; column 5"):
        first = imputer.fit_transform(X, return_std=True)
    with pytest.warns(UserWarning, match="sample 3"):
        second = imputer.transform(X, return_std=True)
    for filled, std in (first, second):
        assert np.isfinite([filled, std]).all()
        assert min(std[:, 2].min(), std[:, :, 5].min(), np.median(std[3])) > 0.3 * TRUTH.std()
        assert np.median(np.abs(filled - TRUTH)[np.isnan(GAPPY)]) < 2 * NOISE


@quiet
@pytest.mark.parametrize(
    "shape", [(1, 6, 8), (2, 6, 8), (8, 1, 8), (8, 6, 1), (1, 1, 2), (3, 1, 1)]
)
@pytest.mark.core
def test_thin_shapes(shape):
    X = planted(*shape)
    X.flat[1::5] = np.nan
    imputer = aodl.Imputer(n_threads=1)
    assert np.isfinite(imputer.fit_transform(X, return_std=True)).all()
    assert np.isfinite(imputer.transform(X, return_std=True)).all()


@pytest.mark.parametrize("value", [0.0, -3.7])
def test_constant_data(value):
    X = np.where(np.isnan(TINY), np.nan, value)
    imputer = aodl.Imputer(n_threads=1)
    np.testing.assert_allclose(imputer.fit_transform(X), value, atol=1e-4)
    assert np.isfinite(imputer.transform(np.abs(TINY) * 1e6, return_std=True)).all()


@pytest.mark.core
def test_the_same_bits_on_any_number_of_threads(model, monkeypatch):
    monkeypatch.setattr(two_way_fit, "SMALL", 0)
    monkeypatch.setattr(training, "MOST_FOLDS", 1)
    X = holes(planted(3, 110, 96))  # large enough for three threads, and for shared products
    X[0, 3] = X[1, :, 4] = np.nan
    results = [aodl.Imputer(n_threads=n).fit_transform(X, return_std=True) for n in (1, 3)]
    assert np.array_equal(*results)
    other = pickle.loads(pickle.dumps(model))
    expected = model.transform(NEW[:8])
    for n in (2, 7, 256):
        assert np.array_equal(other.set_params(n_threads=n).transform(NEW[:8]), expected)


def test_the_seed_matters(tiny_fill):
    assert not np.array_equal(aodl.Imputer(random_state=1).fit_transform(TINY), tiny_fill)


def test_every_way_to_mark_gaps(tiny_fill):
    seen = ~np.isnan(TINY)
    junk = np.where(seen, TINY, np.resize([0, 1e9, np.inf, np.nan], TINY.shape))
    assert np.array_equal(fill(junk, mask=seen.astype(int)), tiny_fill)
    assert np.array_equal(fill(np.ma.array(junk, mask=~seen)), tiny_fill)


def test_one_mask_for_all_samples():
    seen = ~np.isnan(GAPPY[0])
    imputer = aodl.Imputer(n_threads=1)
    X = np.where(seen, TRUTH, np.nan)
    assert rmse(imputer.fit_transform(TRUTH, mask=seen), TRUTH, X) < 0.2 * TRUTH.std()
    assert rmse(imputer.transform(UNSEEN, mask=seen), UNSEEN, X) < 0.3 * TRUTH.std()


@wild
def test_any_layout(model, tiny_fill, tmp_path):
    np.save(tmp_path / "x.npy", np.asfortranarray(TINY).astype(">f8"))
    assert np.array_equal(fill(np.load(tmp_path / "x.npy", mmap_mode="r")), tiny_fill)
    X, seen = np.round(UNSEEN[:3] * 10), ~np.isnan(NEW[:3])
    expected = model.transform(X, mask=seen)
    for form in (X.astype(np.int16), X.astype(np.float16), X.tolist(), X[::-1].copy()[::-1]):
        assert np.array_equal(model.transform(form, mask=seen), expected)


def test_input_is_not_written_to(model):
    X = TINY.copy()
    fill(X)
    assert np.array_equal(X, TINY, equal_nan=True)
    assert not np.shares_memory(model.transform(UNSEEN), UNSEEN)


def peak_bytes(run):
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.large
def test_memory(model, monkeypatch):
    X = np.tile(UNSEEN.astype(np.float32), (400, 1, 1))
    X[::100, 0, 0] = np.nan
    assert peak_bytes(lambda: model.transform(X)) < 1.5 * X.nbytes
    monkeypatch.setattr(two_way_fit, "SMALL", 0)
    monkeypatch.setattr(training, "MOST_FOLDS", 1)  # as for any data whose size matters
    X = holes(planted(24, 32, 32)).astype(np.float32)
    assert peak_bytes(lambda: fill(X)) < fitting.peak_bytes(X.shape, 1)


def test_labels_are_kept(tmp_path):
    xr = pytest.importorskip("xarray")
    X = xr.DataArray(TINY, dims=("day", "site", "hour"), coords={"site": list("abcde")}, name="n")
    imputer = aodl.Imputer(n_threads=1)
    results = imputer.fit_transform(X, return_std=True)
    imputer.save(tmp_path / "m")
    imputer = aodl.load(tmp_path / "m")
    for result in (*results, *imputer.transform(X, return_std=True)):
        xr.testing.assert_identical(result, X.copy(data=result.values))
    with pytest.raises(ValueError, match="another order"):
        imputer.transform(X.isel(site=slice(None, None, -1)))


def test_scikit_learn():
    base, pipeline = map(pytest.importorskip, ("sklearn.base", "sklearn.pipeline"))
    steps = pipeline.make_pipeline(base.clone(aodl.Imputer(n_threads=1, random_state=3)))
    assert repr(steps[0]) == "Imputer(n_threads=1, random_state=3)"
    assert np.isfinite(steps.fit(TINY).transform(TINY)).all()


def test_verbose(capsys, tiny_fill):
    assert np.array_equal(aodl.Imputer(verbose=True).fit_transform(TINY), tiny_fill)
    assert "100%" in capsys.readouterr().err


def test_save_and_pickle(model, tmp_path):
    model.save(tmp_path / "m")
    for copy in (aodl.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert (copy.options_, copy.validation_rmse_) == (model.options_, model.validation_rmse_)
        assert np.array_equal(*(m.transform(NEW, return_std=True) for m in (copy, model)))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("panels/0/learners/separate/prior/left", lambda a: a[:-1]),
        ("panels/0/learners/separate/prior/right", lambda a: a * 2),
        ("panels/0/learners/separate/prior/centre", lambda a: a * np.nan),
        ("panels/0/learners/separate/prior/factors", lambda a: a[:2]),
        ("panels/0/learners/separate/prior/factors", lambda a: [-part for part in a]),
        ("panels/0/learners/separate/prior/floor", lambda a: "text"),
        ("panels/0/learners/separate/scaling/scale", lambda a: a * 0),
        ("panels/0/alone/deviation/base", lambda a: a[:, :1]),
        ("panels/0/alone/names", lambda a: (*a[:-1], "similar")),
        ("panels/0/alone/shift", lambda a: a[1:]),
        ("panels/0/context/neighbours", lambda a: a + 12),
        ("panels/0/learners/seasonal/kriging/sills", lambda a: -a),
        ("limits/low", lambda a: a * np.nan),
        ("errors/sills", lambda a: 0 * a),
        ("accuracy/row", lambda a: a + 12),
        ("angles/rows", lambda a: np.array([12], "i")),
        ("screen/gentle", lambda a: a[1:]),
        ("drift", lambda a: "text"),
        ("panel_of", lambda a: a + 1),
        ("screen/spikes", lambda a: a[:1]),
        ("units/scale", lambda a: -a),
        ("least_std", lambda a: a.T),
        ("weights", lambda a: 3),
    ],
)
def test_a_file_that_disagrees_with_itself_is_refused(model, tmp_path, path, change):
    model.save(tmp_path / "m")
    kind, state = container.read(tmp_path / "m")
    *parents, key = path.split("/")
    node = state["fit"]
    for parent in parents:
        node = node[int(parent) if parent.isdigit() else parent]
    node[key] = change(node[key])
    container.write(tmp_path / "m", kind, state)
    with pytest.raises(ValueError, match="damaged"):
        aodl.load(tmp_path / "m")


def test_bad_input(model):
    infinite = np.where(np.isnan(NEW), np.inf, NEW)
    for run, error, text in [
        (lambda: fill(infinite), ValueError, "X holds infinity"),
        (lambda: model.transform(infinite), ValueError, "X holds infinity"),
        (lambda: fill(NEW * np.nan), ValueError, "no observed cell"),
        (lambda: fill(NEW * 1j), TypeError, "complex"),
        (lambda: fill(NEW[0]), ValueError, r"X\[None\]"),
        (lambda: fill(NEW[:0]), ValueError, "empty"),
        (lambda: fill(NEW, mask=np.ones(3)), ValueError, "mask must have shape"),
        (lambda: model.transform(TINY), ValueError, r"needs \(12, 16\)"),
        (lambda: aodl.Imputer().transform(NEW), ValueError, "not fitted"),
        (lambda: aodl.Imputer(n_threads=0).fit(NEW), ValueError, "n_threads"),
        (lambda: aodl.Imputer(random_state="a").fit(NEW), TypeError, "random_state"),
    ]:
        with pytest.raises(error, match=text):
            run()


def test_too_large_input_is_refused_with_its_size(model):
    for run, shape in ((fill, (10**10, 12, 16)), (fill, (2, 2, 10**6)), (model.transform, None)):
        with pytest.raises(MemoryError, match=r"would need [\d.]+ TB"):
            run(np.broadcast_to(1.0, shape or (10**10, 12, 16)))


def test_python_threads_share_a_model(model):
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(model.transform, np.split(NEW, 4)))
    assert np.array_equal(np.concatenate(parts), model.transform(NEW))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_pool(model):
    imputer = pickle.loads(pickle.dumps(model)).set_params(n_threads=2)
    expected = imputer.transform(NEW[:4])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        filled = pool.apply_async(imputer.transform, (NEW[:4],)).get(60)
    assert np.array_equal(filled, expected)


def test_ctrl_c_leaves_the_model_as_it_was(model):
    imputer, X = pickle.loads(pickle.dumps(model)), holes(planted(60, 150, 150))
    timer = threading.Timer(0.5, signal.raise_signal, (signal.SIGINT,))
    previous, start = signal.signal(signal.SIGINT, signal.default_int_handler), time.process_time()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            imputer.fit(X)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.process_time() - start < 1.5
    assert np.array_equal(imputer.transform(NEW), model.transform(NEW))
