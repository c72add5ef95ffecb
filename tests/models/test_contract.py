"""What holds for every dictionary model, on awkward input too."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import (
    assert_same_codes,
    assert_same_models,
    assert_unit_atoms,
    relative_error,
    stack,
    with_gaps,
)

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
ignore_zero_codes = pytest.mark.filterwarnings("ignore:alpha=.* made every code zero")


def round_trip(model, X):
    return model.decode(model.encode(X))


@pytest.mark.core
def test_decode_is_the_product_and_rmse_is_its_error(make):
    X = with_gaps(stack())
    model = make().fit(X)
    for codes in (model.encode(X), model.codes_):
        fit = model.decode(codes)
        np.testing.assert_allclose(fit, model.left_ @ codes.Z @ model.right_.T, atol=1e-12)
        np.testing.assert_allclose(codes.rmse, np.sqrt(np.nanmean((X - fit) ** 2, axis=(1, 2))))
        assert relative_error(X, fit) < 0.6


@pytest.mark.core
def test_impute_keeps_observed_cells_and_does_not_lose_to_the_mean_sample(make):
    rng = np.random.default_rng(0)
    truth = stack(30) + 20 + rng.normal(size=(9, 11))
    X = np.where(rng.random((30, 9, 1)) < 0.2, np.nan, with_gaps(truth, 0.1))
    filled, gaps = make().fit(X).impute(X), np.isnan(X)
    np.testing.assert_array_equal(filled[~gaps], X[~gaps])
    ours, mean = (np.mean((fill - truth)[gaps] ** 2) for fill in (filled, np.nanmean(X, 0)))
    assert ours < 1.1 * mean


def test_impute_takes_gaps_from_codes_that_fit_well():
    data = aodl.datasets.make_synthetic(20, (12, 16), n_atoms=(5, 6), rank=2, nnz=(4, 4), snr=40)
    X, model = (
        with_gaps(data.X, 0.2),
        aodl.AODL.from_dictionaries(data.left, data.right, max_nnz=12),
    )
    np.testing.assert_array_equal(model.impute(X), np.where(np.isnan(X), round_trip(model, X), X))


def test_impute_of_one_new_sample_knows_the_mean_of_the_fit():
    truth = 0.3 * stack(30) + 20 + 5 * np.random.default_rng(0).normal(size=(9, 11))
    model, X = aodl.AODL(max_error=0.01, max_iter=3).fit(truth[1:]), truth[:1].copy()
    X[0, 4] = np.nan
    assert np.abs(model.impute(X) - truth[:1]).max() < 1.5


def test_transform_gives_the_energy_on_each_atom(make):
    X = stack()
    model = make().fit(X)
    power = model.encode(X).Z ** 2
    expected = np.hstack([power.sum(2), power.sum(1)])
    np.testing.assert_allclose(model.transform(X), expected, atol=1e-10)
    assert model.score(X) == pytest.approx(-aodl.metrics.rmse(X, round_trip(model, X)))


@ignore_zero_codes
@pytest.mark.parametrize(
    ("shape", "n_atoms"),
    [
        ((6, 4, 5), (9, 12)),
        ((6, 9, 11), (1, 2)),
        ((1, 6, 7), None),
        ((7, 1, 9), None),
        ((7, 9, 1), None),
        ((1, 1, 1), None),
    ],
)
@pytest.mark.parametrize("init", ["tucker", "random"])
@pytest.mark.core
def test_odd_shapes_give_finite_results(make, shape, n_atoms, init):
    X = np.random.default_rng(0).standard_normal(shape) + 1
    model = make(n_atoms=n_atoms, init=init)
    if isinstance(model, aodl.AODL):
        model.set_params(rank=13)
    assert_unit_atoms(model.fit(X))
    assert relative_error(X, round_trip(model, X)) <= 1


@ignore_zero_codes
@pytest.mark.parametrize("kind", ["zero", "one zero sample", "constant"])
@pytest.mark.core
def test_degenerate_data_gives_unit_atoms(make, kind):
    X = {"zero": np.zeros((5, 6, 7)), "constant": np.full((5, 6, 7), 3.0)}.get(kind, stack())
    if kind == "one zero sample":
        X[2] = 0
    model = make().fit(X)
    assert_unit_atoms(model)
    fit = round_trip(model, X)
    assert not fit[~X.any(axis=(1, 2))].any()
    assert np.linalg.norm(X - fit) <= 0.7 * np.linalg.norm(X)


@pytest.mark.core
def test_far_more_atoms_than_the_data_has(make):
    X = aodl.datasets.make_synthetic(12, (9, 11), n_atoms=(4, 4), rank=1, nnz=(2, 2)).X * 10
    model = make(n_atoms=(32, 32)).fit(X)
    assert_unit_atoms(model)
    assert relative_error(X, round_trip(model, X)) < 0.6


@pytest.mark.core
def test_start_with_zero_and_repeated_columns(make):
    left, right = np.eye(9), np.eye(11)
    left[:, :2], right[:, 1:4] = 0, right[:, :1]
    model = make(init=(left, right)).fit(stack())
    assert_unit_atoms(model)
    assert np.isfinite(model.codes_.rmse).all()
    assert not left[:, :2].any()


@pytest.mark.core
def test_a_code_ignores_its_batch(make):
    X = np.concatenate([stack(5), with_gaps(stack(5, seed=1)) * 1.7])
    model = make().fit(X)
    codes, order = model.encode(X), np.random.default_rng(0).permutation(len(X))
    assert_same_codes(model.encode(X[order]), codes[order])
    for s in range(len(X)):
        assert_same_codes(model.encode(X[s : s + 1]), codes[s])


@pytest.mark.parametrize("threads", [2, 3, 7, 256])
@pytest.mark.core
def test_bits_ignore_the_thread_count(make, threads):
    X = np.concatenate([stack(6), with_gaps(stack(3, seed=1))])
    one, many = (make(n_threads=n, random_state=5).fit(X) for n in (1, threads))
    assert_same_models(one, many)
    assert_same_codes(one.encode(X), many.encode(X))


def _read_only_map(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


LAYOUTS = {
    "memory map": _read_only_map,
    "fortran": lambda X, _: np.asfortranarray(X),
    "negative strides": lambda X, _: X[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    "big-endian": lambda X, _: X.astype(">f8"),
    "unaligned": lambda X, _: np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape),
    "integers": lambda X, _: X.astype(np.int16),
    "float16": lambda X, _: X.astype(np.float16),
    "lists": lambda X, _: X.tolist(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_plain_result(make, layout, tmp_path):
    X = np.round(3 * stack(6))
    odd = LAYOUTS[layout](X.copy(), tmp_path)
    plain, model = make().fit(X), make().fit(odd)
    assert_same_models(model, plain)
    assert_same_codes(model.encode(odd), plain.encode(X))
    np.testing.assert_array_equal(odd, X)


@pytest.mark.core
def test_float32_stays_float32(make):
    X = with_gaps(stack()).astype(np.float32)
    model = make().fit(X)
    codes = model.encode(X)
    results = model.left_, codes.Z, model.decode(codes), model.impute(X), model.transform(X)
    assert {result.dtype for result in results} == {np.dtype(np.float32)}
    assert relative_error(X, model.decode(codes)) < 0.6


@pytest.mark.parametrize("order", "CF")
@pytest.mark.large
def test_float32_data_is_not_copied_whole(order):
    X = np.asarray(np.tile(stack(8, (64, 64)).astype(np.float32), (320, 1, 1)), order=order)
    tracemalloc.start()
    aodl.AODL(rank=2, alpha=2.0, max_iter=1, n_threads=1).fit(X).encode(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.core
def test_scale_does_not_change_the_relative_error(make, dtype):
    if {"alpha", "max_l1"} & set(make.keywords):
        pytest.skip("these are in the data's units")
    errors = []
    for scale in (1, 1e-12, 1e12):
        X = (stack() * scale).astype(dtype)
        errors.append(relative_error(X, round_trip(make().fit(X), X)))
    np.testing.assert_allclose(errors, errors[0], rtol=0.02)


@pytest.mark.parametrize("placeholder", [0, 1e9, np.inf])
@pytest.mark.core
def test_masked_cells_are_never_read(make, placeholder):
    X = with_gaps(stack(6))
    mask = ~np.isnan(X)
    other = np.where(mask, X, placeholder)
    plain, model = make().fit(X), make().fit(other, mask=mask)
    assert_same_models(model, plain)
    np.testing.assert_array_equal(model.impute(other, mask=mask), plain.impute(X))


@pytest.mark.core
def test_mostly_missing_data(make):
    X = with_gaps(stack(40) + 5, 0.9)
    model = make().fit(X)
    assert np.isfinite(model.impute(X)).all()
    error = aodl.metrics.rmse(X, model.decode(model.codes_))
    assert model.history_["rmse"][-1] == pytest.approx(error, abs=1e-9)


def test_wholly_missing_parts_are_named(make):
    X = stack()
    X[3], X[:, 2], X[:, :, 4] = np.nan, np.nan, np.nan
    with pytest.warns(UserWarning, match="sample 3; row 2; column 4"):
        model = make().fit(X)
    error = aodl.metrics.rmse(X, model.decode(model.codes_))
    assert model.history_["rmse"][-1] == pytest.approx(error)
    with pytest.warns(UserWarning, match="no observed cell in sample 3"):
        assert np.isfinite(model.impute(X)).all()


def test_every_way_to_mark_gaps(make):
    X = stack()
    model = make().fit(X)
    seen = np.random.default_rng(0).random(X.shape[1:]) > 0.3
    full = np.broadcast_to(seen, X.shape)
    expected = model.encode(np.where(seen, X, np.nan))
    assert_same_codes(model.encode(np.ma.array(X, mask=~full)), expected)
    for mask in (seen, full, full.astype(int), full.astype(float)):
        assert_same_codes(model.encode(X, mask=mask), expected)


def test_python_threads_share_a_model(make):
    batches = [with_gaps(stack(seed=seed), 0.1 * (seed % 2)) for seed in range(6)]
    model = pickle.loads(pickle.dumps(make().fit(batches[0])))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(model.encode, batches))
    for batch, codes in zip(batches, results, strict=True):
        assert_same_codes(codes, model.encode(batch))


def test_save_and_load(make, tmp_path):
    X = with_gaps(stack())
    model = make().fit(X)
    model.save(tmp_path / "model")
    model.encode(X).save(tmp_path / "codes")
    for copy in (aodl.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert repr(copy) == repr(model)
        assert_same_models(copy, model)
        assert_same_codes(copy.codes_, model.codes_)
        assert_same_codes(copy.encode(X), aodl.load(tmp_path / "codes"))
        np.testing.assert_array_equal(
            copy.decode(aodl.load(tmp_path / "codes")), round_trip(model, X)
        )


def _with_infinity():
    X = stack()
    X[3, 1, 2] = -np.inf
    return X


@pytest.mark.parametrize(
    ("X", "mask", "error", "message"),
    [
        (_with_infinity(), None, ValueError, r"X holds infinity at \[3, 1, 2\]"),
        (stack() * 1e200, None, ValueError, "X holds .* too large"),
        (stack() * 1j, None, TypeError, "X must hold real numbers, got complex"),
        (stack().astype(str), None, TypeError, "X must hold real numbers, got text"),
        (np.empty((0, 9, 11)), None, ValueError, "X is empty"),
        (stack()[0], None, ValueError, r"X must have shape .* got \(9, 11\).*X\[None\]"),
        ([np.ones((9, 11)), np.ones((9, 3))], None, ValueError, "samples of X differ in size"),
        (stack(), np.ones((11, 9)), ValueError, r"mask must have shape .* got \(11, 9\)"),
        (stack(), np.full((9, 11), 0.5), ValueError, "mask must hold True or 1.* got 0.5"),
    ],
)
def test_bad_data_is_refused_by_name(make, X, mask, error, message):
    model = make().fit(stack(4))
    before = model.left_
    for method in (model.fit, model.encode, model.impute):
        with pytest.raises(error, match=message):
            method(X, mask=mask)
    assert model.left_ is before


def test_misuse_is_refused_by_name(make, tmp_path):
    X = stack()
    with pytest.raises(ValueError, match="not fitted"):
        make().encode(X)
    with pytest.raises(ValueError, match="not fitted"):
        make().save(tmp_path / "model")
    with pytest.raises(ValueError, match="X has no observed cell"):
        make().fit(X * np.nan)
    model = make().fit(X)
    with pytest.raises(ValueError, match=r"shape \(11, 9\), but the model needs \(9, 11\)"):
        model.encode(X.mT)
    with pytest.raises(ValueError, match="codes were made by another model"):
        model.decode(make().fit(stack(seed=1)).codes_)
    with pytest.raises(TypeError, match="codes must be"):
        model.decode(model.codes_.Z)


def test_not_converged_gives_one_warning_with_a_cure(make):
    with pytest.warns(aodl.ConvergenceWarning, match="raise max_iter") as caught:
        make(max_iter=2, tol=1e-3).fit(stack())
    assert [warning.filename for warning in caught] == [__file__]


def test_dictionaries_beyond_memory_are_refused_with_their_size(make):
    with pytest.raises(MemoryError, match=r"would need [\d.]+ [TP]B"):
        make(n_atoms=(5_000_000, 5)).fit(stack())
