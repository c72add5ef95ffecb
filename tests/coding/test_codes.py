"""Codes, metrics and data sets."""

import numpy as np
import pytest
from support import stack

import aodl
from aodl.datasets import load_oslo_bike, make_synthetic
from aodl.metrics import recovery_f1, rmse

CODES = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), rank=4, alpha=1).encode(stack())


@pytest.mark.parametrize(
    "key",
    [
        3,
        -1,
        np.int64(2),
        slice(2, 7),
        slice(None, None, -2),
        slice(0),
        [4, 4, 1],
        np.arange(12) > 8,
    ],
)
def test_codes_are_indexed_as_arrays_are(key):
    chosen = np.atleast_1d(np.arange(12)[key])
    assert len(CODES[key]) == len(chosen)
    for name in ("Y", "W", "Z", "nnz", "rmse", "converged"):
        np.testing.assert_array_equal(getattr(CODES[key], name), getattr(CODES, name)[chosen])


def test_an_index_out_of_range_is_refused():
    with pytest.raises(IndexError, match="index 12 is out of range for 12 codes"):
        CODES[12]


def test_rmse_is_a_mean_over_samples_of_observed_cells():
    X, fit = stack(), stack(seed=1)
    mask = X > -1
    expected = np.mean(
        [np.sqrt(np.mean((x - f)[m] ** 2)) for x, f, m in zip(X, fit, mask, strict=True)]
    )
    assert rmse(X, fit, mask=mask) == pytest.approx(expected)
    with pytest.raises(ValueError, match="X_hat must have the shape of X"):
        rmse(X, fit[1:])


def test_recovery_ignores_order_sign_and_scale_and_counts_missing_atoms():
    true = make_synthetic().left
    assert recovery_f1(-3 * true[:, ::-1], true) == pytest.approx(1)
    assert recovery_f1(true[:, :10], true) == pytest.approx(2 / 3)
    assert recovery_f1([[1], [1]], [[1], [0]]) == pytest.approx(0.5**0.5)


def test_synthetic_data_follows_the_model():
    data = make_synthetic(snr=10)
    np.testing.assert_allclose(data.clean, data.left @ data.Y @ data.W @ data.right.T, atol=1e-12)
    assert {*(data.Y != 0).sum((1, 2)), *(data.W != 0).sum((1, 2))} == {15}
    assert np.mean(data.clean**2) / np.var(data.X - data.clean) == pytest.approx(10, rel=0.03)


def test_oslo_bikes_have_their_labels():
    data = load_oslo_bike()
    assert (
        data.X.shape == (len(data.dates), len(data.station_name), len(data.hours)) == (230, 259, 18)
    )
    assert np.isnan(data.X).mean() == pytest.approx(0.008, abs=0.001)


@pytest.mark.parametrize("shape", [(401, 131), (131, 401)])
@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(("dtype", "rtol"), [("f4", 1e-5), ("f8", 1e-12)])
def test_a_sample_that_is_measured_in_parts_has_its_true_error(shape, gaps, dtype, rtol):
    rng = np.random.default_rng(0)
    X = (1e3 * rng.standard_normal((1, *shape)).cumsum(1)).astype(dtype)
    X[rng.random(X.shape) < gaps] = np.nan
    model = aodl.AODL.from_dictionaries(*(aodl.dictionaries.dct(n, 9) for n in shape), max_nnz=30)
    codes = model.encode(X)
    true = np.sqrt(np.nanmean((model.decode(codes) - X.astype(float)) ** 2))
    np.testing.assert_allclose(codes.rmse, true, rtol=rtol)
