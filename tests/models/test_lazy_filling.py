"""Filling a Dask array gives a lazy one, equal to the result in memory."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from support import stack, with_gaps

import aodl
from aodl._data import lazy

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
TRUTH = stack(30, (5, 6))
X = with_gaps(TRUTH, 0.1)


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture(scope="module")
def imputer():
    return aodl.Imputer().fit(X)


@pytest.fixture(params=["impute", "transform"])
def fill(request, imputer):
    if request.param == "transform":
        return imputer.transform
    return aodl.AODL(max_nnz=12, max_iter=2).fit(X).impute


def test_nothing_is_computed_until_asked_and_then_once_a_pass(fill):
    loads = []

    def load(block):
        loads.append(len(block))
        return block

    filled = fill(da.from_array(X, (10, 5, 6)).map_blocks(load, meta=X[:0, :0, :0]))
    assert (type(filled), loads) == (da.Array, [])
    np.testing.assert_array_equal(filled.compute(), fill(X))
    assert len(loads) == 3 * (2 if fill.__name__ == "impute" else 1)


@pytest.mark.parametrize("mask", [~np.isnan(X), np.eye(5, 6) == 0], ids=["whole", "one sample"])
def test_tiles_empty_chunks_and_masks(fill, mask):
    tiled = da.from_array(TRUTH.astype("f4"), ((11, 0, 19), 2, 6))
    filled = fill(tiled, mask=mask)
    assert filled.dtype == np.float32
    np.testing.assert_array_equal(filled.compute(), fill(TRUTH.astype("f4"), mask=mask))


def test_from_zarr_to_zarr(fill, tmp_path):
    data = xr.DataArray(X, {"day": np.arange(30)}, ("day", "node", "slot"), "flow")
    data.chunk(day=8).to_zarr(tmp_path / "in", consolidated=False)
    stored = xr.open_zarr(tmp_path / "in", consolidated=False).flow
    fill(stored).to_zarr(tmp_path / "out", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out", consolidated=False).flow, fill(data))


def test_an_error_names_the_place_in_the_whole_stack(fill):
    bad = X.copy()
    bad[17, 1, 2] = np.inf
    with pytest.raises(ValueError, match=r"infinity at \[17, 1, 2\]"):
        fill(da.from_array(bad, (10, 5, 6))).compute()


def test_a_gap_that_the_subset_misses_is_filled(monkeypatch):
    monkeypatch.setattr(lazy, "_SUBSET_CELLS", 1)
    model, one = aodl.AODL(max_nnz=20, max_iter=2).fit(TRUTH), TRUTH.copy()
    one[3, 2, 2] = np.nan
    filled = model.impute(da.from_array(one, (10, 5, 6))).compute()
    np.testing.assert_allclose(filled, TRUTH, atol=2)


def test_consecutive_samples_inform_each_other_across_chunks():
    truth = np.cumsum(np.random.default_rng(0).normal(size=(3, 30 * 8)), axis=1)
    truth = truth.reshape(3, 30, 8).transpose(1, 0, 2)
    record = with_gaps(truth, 0.1)
    record[10, 1] = np.nan  # the first sample of a chunk
    imputer = aodl.Imputer().fit(record)
    options = {"consecutive": True, "return_std": True}
    filled, std = dask.compute(*imputer.transform(da.from_array(record, (10, 3, 8)), **options))
    expected, spread = imputer.transform(record, **options)
    assert (np.abs(filled - expected) <= 0.5 * spread).all()
    np.testing.assert_allclose(std, spread, rtol=0.5)
