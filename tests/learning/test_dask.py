"""Dask arrays on a cluster of local processes give the result of an array in memory."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.sizeof import sizeof
from distributed import Client
from support import assert_same_codes, positive_stack, stack, with_gaps

import aodl

pytestmark = [pytest.mark.system, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]
X = with_gaps(stack(30), 0.1)


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as c:
        yield c


def assert_close(model, expected):
    np.testing.assert_allclose(model.left_, expected.left_, atol=1e-7)
    np.testing.assert_allclose(model.right_, expected.right_, atol=1e-7)
    np.testing.assert_allclose(model.history_["rmse"], expected.history_["rmse"], rtol=1e-7)


def test_a_fit_loads_each_chunk_once_and_checks_them_all_for_wild_readings():
    data, loads = stack(30), []
    data[-1, 2, 3] = 9999

    def load(block):
        loads.append(len(block))
        return block

    lazy = da.from_array(data, chunks=(10, -1, -1)).map_blocks(load, meta=data[:0])
    with dask.config.set(scheduler="synchronous"), pytest.warns(UserWarning, match="1 wild"):
        aodl.AODL(alpha=0.3, max_iter=1).fit(lazy)
    assert loads == [10, 10, 10]


@pytest.mark.parametrize("option", ["center", "nonnegative"])
def test_options(client, option):
    X = with_gaps(positive_stack(12), 0.1)
    chunked, settings = da.from_array(X, chunks=(5, 5, 11)), {option: True, "max_nnz": 15}
    model, local = (aodl.AODL(max_iter=3, **settings).fit(data) for data in (chunked, X))
    assert_close(model, local)
    assert_same_codes(model.encode(chunked), model.encode(X))
    assert not np.isnan(model.partial_fit(chunked).impute(chunked).compute()).any()
    if option == "center":
        np.testing.assert_allclose(model.mean_, np.nanmean(X, 0))


@pytest.mark.parametrize("goal", [{}, {"alpha": 0.3}, {"max_nnz": 15}])
def test_fit_and_encode(client, goal):
    chunked = da.from_array(X, chunks=(7, 5, 11))
    model = aodl.AODL(max_iter=3, **goal).fit(chunked)
    assert_close(model, aodl.AODL(max_iter=3, **goal).fit(X))
    assert model.codes_ is None
    assert_same_codes(model.encode(chunked), model.encode(X))


def test_masks_and_labels(client):
    model = aodl.AODL(alpha=0.3, max_iter=2).fit(X)
    chunked = xr.DataArray(da.from_array(np.nan_to_num(X), chunks=(11, 9, 11)), dims=list("snm"))
    np.testing.assert_array_equal(model.impute(chunked, mask=~np.isnan(X)), model.impute(X))
    assert model.decode(model.encode(chunked, mask=np.eye(9, 11))).dims == ("s", "n", "m")


def test_a_masked_dask_array_keeps_its_gaps(client):
    model = aodl.AODL(alpha=0.3, max_iter=2).fit(X)
    masked = da.ma.masked_equal(da.from_array(np.nan_to_num(X, nan=-999), chunks=10), -999)
    np.testing.assert_array_equal(model.impute(masked), model.impute(X))


def test_an_error_names_the_place_in_the_whole_array(client):
    bad = X.copy()
    bad[17, 1, 2] = np.inf
    with pytest.raises(ValueError, match=r"infinity at \[17, 1, 2\]"):
        aodl.AODL().fit(da.from_array(bad, chunks=(7, 9, 11)))


def test_a_killed_worker_changes_nothing(client):
    killed = []

    def kill(model):
        if model.n_iter_ == 3:
            held = client.has_what()
            killed.append(client.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))])
            os.kill(killed[0], signal.SIGKILL)

    model = aodl.AODL(alpha=0.3, max_iter=6, callback=kill).fit(da.from_array(X, chunks=(5, 9, 11)))
    assert killed[0] not in client.run(os.getpid, on_error="ignore").values()
    assert_close(model, aodl.AODL(alpha=0.3, max_iter=6).fit(X))


def test_the_scheduler_forgets_old_iterations_and_a_late_loss_changes_nothing(client):
    client.wait_for_workers(2)
    tasks = []

    def watch(model):
        tasks.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if model.n_iter_ == 17:
            held = client.has_what()
            os.kill(client.run(os.getpid)[max(held, key=lambda w: len(held[w]))], signal.SIGKILL)

    settings = {"alpha": 0.3, "max_iter": 19, "tol": 0}
    model = aodl.AODL(**settings, callback=watch).fit(da.from_array(X, chunks=(15, 9, 11)))
    assert max(tasks[10:15]) <= 1.25 * max(tasks[:5])
    assert_close(model, aodl.AODL(**settings).fit(X))


def test_dask_is_told_true_sizes():
    model = aodl.AODL(max_nnz=60, max_iter=1).fit(stack(40, (20, 30)))
    entries, atoms = 12 * model.codes_.nnz.sum(), model.left_.nbytes + model.right_.nbytes
    assert entries < sizeof(model.codes_) < 1.2 * entries
    assert entries + atoms < sizeof(model) < 1.5 * (entries + atoms)
