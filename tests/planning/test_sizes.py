"""Few atoms on long sides, more atoms than a basis, and ``n_atoms="auto"``."""

import gc
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from support import assert_same_models, assert_unit_atoms, positive_stack, stack, with_gaps

import aodl
from aodl._coding.pair import Dictionary
from aodl._data.samples import Samples
from aodl._learning.feed import LocalFeed
from aodl._planning import arguments, scatter, size

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


def tall(count=12, rows=400, columns=6):
    rng = np.random.default_rng(0)
    X = rng.random((rows, 4)) ** 4 @ rng.exponential(size=(count, 4, columns))
    return X + 0.02 * rng.standard_normal(X.shape)


def sizes(model):
    return model.left_.shape[1], model.right_.shape[1]


@pytest.mark.parametrize("side", [0, 1])
def test_the_range_finder_gives_numpys_leading_directions(side):
    X = tall()
    found = scatter.scatters(LocalFeed(Samples(X.mT if side else X), 1), (4, 4), 0)[side]
    assert isinstance(found, scatter.Sketch)
    lines = np.hstack(X) / scatter.exact_unit(np.sqrt(np.mean(X**2)))
    vectors, values, _ = np.linalg.svd(lines, full_matrices=False)
    np.testing.assert_allclose(found.principal[0][:4], values[:4] ** 2, rtol=1e-6)
    np.testing.assert_allclose(np.abs(np.sum(found.principal[1][:, :4] * vectors[:, :4], 0)), 1)
    rest = np.square(vectors[:, 4:] * values[4:]).sum(1)
    np.testing.assert_allclose(found.unexplained(4), rest, rtol=1e-4)


@pytest.mark.parametrize("rank", [2, 20])
def test_an_svd_by_panels_is_numpys(rank):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((10_001, rank)) @ rng.standard_normal((rank, 20))
    values, vectors = scatter._tall_svd(matrix.copy())
    np.testing.assert_allclose(values, np.linalg.svdvals(matrix), atol=1e-9)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(20), atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(vectors.T @ matrix, axis=1), values, atol=1e-9)


def test_a_local_dask_fit_keeps_no_past_dictionaries():
    X, alive = da.from_array(tall(), (5, -1, -1)), []

    def count(_):
        gc.collect()
        alive.append(sum(type(each) is Dictionary for each in gc.get_objects()))

    with dask.config.set(scheduler="sync"):
        aodl.AODL((4, 3), max_nnz=8, max_iter=4, tol=0, callback=count).fit(X)
    assert alive[-1] <= alive[1]


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_long_side_with_gaps_loses_nothing_to_the_range_finder(nonnegative, monkeypatch):
    X, settings = with_gaps(tall(24), 0.1), {"max_nnz": 16, "nonnegative": nonnegative}
    score = aodl.AODL((4, 4), **settings).fit(X[4:]).score(X[:4])
    monkeypatch.setattr(scatter, "is_sketched", lambda *_: False)
    assert score > 1.05 * aodl.AODL((4, 4), **settings).fit(X[4:]).score(X[:4])


def test_a_long_side_gives_the_same_fit_from_a_memory_map_and_from_dask(tmp_path):
    X, make = with_gaps(tall(), 0.1), lambda: aodl.AODL((4, 3), max_nnz=8, max_iter=2)
    np.save(tmp_path / "X.npy", X)
    model = make().fit(X)
    assert_same_models(make().fit(np.load(tmp_path / "X.npy", mmap_mode="r")), model)
    with dask.config.set(scheduler="sync"):
        chunked = make().fit(da.from_array(X, (5, 150, 6)))
    np.testing.assert_allclose(chunked.left_, model.left_, atol=1e-5)


@pytest.mark.parametrize(
    "settings", [{}, {"nonnegative": True}, {"alpha": 0.1}, {"n_atoms": "auto"}]
)
def test_no_square_of_a_long_side_is_formed(settings):
    X = with_gaps(tall(16, 3000, 4), 0.05)
    tracemalloc.start()
    aodl.AODL(**{"n_atoms": (3, 3), "max_iter": 1} | settings).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 4


def test_square_dictionaries_beyond_memory_are_refused_with_sizes_that_work():
    X = tall(2, 300_000, 2).astype(np.float32)
    with pytest.raises(MemoryError, match=r"set n_atoms=\(32, 2\) or n_atoms='auto'"):
        aodl.AODL().fit(X)
    arguments.check_size(X.shape[1:], (32, 2), scatter=True)


@pytest.mark.filterwarnings("error:by default each")
def test_slow_square_dictionaries_are_named_before_any_work():
    with pytest.raises(UserWarning, match=r"each of the 3,000 columns .* n_atoms=\(4, 32\)"):
        aodl.AODL().fit(tall(2, 3000, 4).mT)


@pytest.mark.parametrize(
    ("n_atoms", "snr", "gaps"),
    [((1, 4), 30, 0), ((6, 8), 20, 0.2), ((12, 16), 5, 0), ((20, 30), 30, 0)],
)
def test_hidden_cells_tell_the_number_of_planted_atoms(n_atoms, snr, gaps):
    nnz = tuple(min(15, 2 * count) for count in n_atoms)
    X = aodl.datasets.make_synthetic(n_atoms=n_atoms, nnz=nnz, snr=snr).X
    assert size.fewest_that_predict(with_gaps(X, gaps), 1, 0) == n_atoms


def test_under_a_budget_more_atoms_are_chosen_where_they_pay():
    X = np.random.default_rng(0).standard_normal((60, 10, 24)).cumsum(2)
    auto, square = (aodl.AODL(n, max_nnz=30).fit(X[15:]) for n in ("auto", None))
    assert min(np.divide(sizes(auto), X.shape[1:])) >= 2
    assert auto.score(X[:15]) > 0.95 * square.score(X[:15])
    assert_same_models(auto, aodl.AODL(sizes(auto), max_nnz=30).fit(X[15:]))


def test_under_a_budget_atoms_that_earn_nothing_are_left_out():
    rng = np.random.default_rng(0)
    X = np.zeros((24, 16, 16))
    X[:, :3, :3] = rng.standard_normal((24, 3, 3))
    auto = aodl.AODL("auto", max_nnz=18).fit(X[4:])
    assert max(sizes(auto)) <= 8
    assert -auto.score(X[:4]) < 0.01


@pytest.mark.parametrize("goal", [{}, {"max_nnz": 6}, {"max_error": 0.3, "nonnegative": True}])
@pytest.mark.parametrize("shape", [(1, 6, 7), (9, 1, 5), (2, 2, 2)])
def test_auto_takes_odd_shapes_and_degenerate_data(goal, shape):
    for X in (positive_stack(shape[0], shape[1:]), np.zeros(shape), np.full(shape, 3.0)):
        assert_unit_atoms(aodl.AODL("auto", max_iter=2, **goal).fit(X))


def test_auto_goes_with_given_atoms_streams_and_saving(tmp_path):
    X, eyes = stack(20), (np.eye(9, 4), np.eye(11, 5))
    assert sizes(aodl.AODL("auto", init=eyes, max_iter=1).fit(X)) == (4, 5)
    assert sizes(aodl.AODL.from_dictionaries(*eyes, n_atoms="auto")) == (4, 5)
    model = aodl.AODL("auto", max_iter=2).partial_fit(X[:8]).partial_fit(X[8:])
    model.save(tmp_path / "model")
    assert aodl.load(tmp_path / "model").n_atoms == "auto"
    with pytest.raises(ValueError, match="n_atoms must be a pair of integers or 'auto', got 'all'"):
        aodl.AODL("all").fit(X)
