"""Sparse samples, labelled samples in a list, and advice on shapes that are not taken."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from support import assert_same_codes

import aodl
from aodl._data.samples import Samples
from aodl._data.stored import load

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")

rng = np.random.default_rng(0)
X = rng.poisson(0.5, (10, 6, 9)) * np.arange(1, 7)[:, None]
NAMES = list("abcdef")
STACK = xr.DataArray(X, {"sensor": NAMES}, ["day", "sensor", "hour"])
SPARSE = {
    "3-D": sparse.coo_array,
    "arrays": lambda A: [sparse.csc_array(x) for x in A],
    "matrices, and a dense one": lambda A: [A[0], *map(sparse.lil_matrix, A[1:])],
}
LISTS = {
    "frames": lambda A: [pd.DataFrame(x, NAMES) for x in A],
    "DataArrays": lambda A: list(STACK.copy(data=A)),
}


def fitted(data):
    return aodl.AODL(max_nnz=8, max_iter=2, init="tucker").fit(data)


def shuffled(samples):
    orders = np.random.default_rng(1).permuted(np.tile(np.arange(6), (len(samples), 1)), axis=1)
    return [getattr(x, "iloc", x)[order] for x, order in zip(samples, orders, strict=True)]


@pytest.mark.parametrize("form", SPARSE.values(), ids=SPARSE)
def test_sparse_samples_give_the_results_of_dense_ones(form):
    model = fitted(form(X))
    np.testing.assert_array_equal(model.left_, fitted(X).left_)
    assert_same_codes(model.encode(form(X), mask=form(X < 4)), model.encode(X, mask=X < 4))
    np.testing.assert_array_equal(load("X", form(X)), X)


def test_sparse_samples_are_never_dense_all_at_once():
    samples = [sparse.random_array((300, 200), density=0.001, rng=s) for s in range(200)]
    tracemalloc.start()
    energy = Samples(samples).summary.energy
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(energy, [x.power(2).sum() for x in samples])
    assert peak < 200 * 300 * 200 * 8 / 4


def test_bad_sparse_samples():
    with pytest.raises(TypeError, match="complex"):
        Samples(sparse.coo_array(X * 1j))
    with pytest.raises(ValueError, match=r"x.resize\(6, 9\)"):
        Samples([sparse.csr_array(X[0]), sparse.csr_array(X[1, :4])])


@pytest.mark.parametrize("form", LISTS.values(), ids=LISTS)
def test_a_list_is_matched_by_label(form, tmp_path):
    model, seen = fitted(STACK), rng.random(X.shape) > 0.2
    assert_same_codes(model.encode(shuffled(form(X))), model.encode(X))
    own = fitted([form(X)[0], *shuffled(form(X)[1:])])
    np.testing.assert_array_equal(own.left_, model.left_)
    own.codes_.save(tmp_path / "codes.aodl")
    assert type(own.decode(aodl.load(tmp_path / "codes.aodl"))) is np.ndarray
    assert_same_codes(own.encode([x[::-1] for x in form(X)]), own.encode(X))
    # A plain mask, and a plain result, go by the positions of the samples as they were given.
    expected = np.array(shuffled(model.impute(X, mask=seen)))
    for mask in form(seen), np.array(shuffled(seen)):
        np.testing.assert_array_equal(model.impute(shuffled(form(X)), mask=mask), expected)


def test_times_that_run_on_go_by_position_and_other_names_are_refused():
    times = pd.date_range("2024", periods=90, freq="h").to_numpy().reshape(10, 9)
    days = [pd.DataFrame(x, NAMES, columns) for x, columns in zip(X, times, strict=True)]
    np.testing.assert_array_equal(Samples(days).block(), X)
    with pytest.raises(ValueError, match=r"row labels of sample 1 .* differ in 'f'.*reindex"):
        Samples([days[0], days[1].rename({"f": "g"})])
    with pytest.raises(ValueError, match="sample 0 of X has its axes swapped"):
        fitted(STACK).encode([day.T for day in STACK])


def test_the_recipes_in_errors_work():
    with pytest.raises(ValueError, match="merge the axes") as error:
        Samples(four := X.reshape(10, 2, 3, 9))
    recipe = str(error.value).partition("as in ")[2].partition(". For")[0]
    np.testing.assert_array_equal(eval(recipe, {"np": np, "X": four}), X)
    with pytest.raises(ValueError, match=r"sample 1 has \(6, 4\)") as error:
        Samples(ragged := [X[0], X[1, :, :4]])
    padded = eval(str(error.value).partition("a gap: ")[2], {"np": np, "X": ragged})
    assert Samples(padded).summary.sample_gaps.tolist() == [0, 30]


def test_a_lazy_fill_computes_no_coordinate_and_counts_samples_from_the_start():
    def fail(block):
        raise AssertionError("a coordinate was computed")

    gappy = np.where(np.arange(10)[:, None, None] == 7, np.nan, X)
    height = da.zeros(X.shape).map_blocks(fail, meta=gappy[:0, :0, :0])
    lazy = STACK.copy(data=gappy).chunk(day=5).assign_coords(height=(STACK.dims, height))
    filled = fitted(X).impute(lazy)
    with dask.config.set(scheduler="sync"), pytest.warns(UserWarning, match="in sample 7:"):
        filled.data.compute()
