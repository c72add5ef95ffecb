"""Arrays that live elsewhere are read in bounded memory, and each chunk once a pass."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from support import assert_same_codes

import aodl
from aodl._data import samples, stored
from aodl._data.samples import Samples

X = np.random.default_rng(0).normal(size=(23, 4, 5))


@pytest.fixture
def counted(monkeypatch):
    """X in uneven chunks that are longer than a block, and the log of their computing."""
    loads = []

    def load(block):
        loads.append(len(block))
        return block

    monkeypatch.setattr(samples, "COPY_BYTES", 2 * X[0].nbytes)
    with dask.config.set(scheduler="sync"):
        yield da.from_array(X, ((9, 0, 3, 11), 4, 5)).map_blocks(load, meta=X[:0, :0, :0]), loads


def test_blocks_of_data_and_mask_compute_each_chunk_once(counted):
    lazy, loads = counted
    blocks = [block for _, block in Samples(lazy, lazy > 0).blocks()]
    np.testing.assert_array_equal(np.concatenate(blocks), np.where(X > 0, X, np.nan))
    assert sorted(filter(None, loads)) == [3, 3, 9, 9, 11, 11]


def test_a_subset_and_a_score_compute_each_chunk_once(counted):
    lazy, loads = counted
    np.testing.assert_array_equal(Samples(lazy).block(np.array([1, 8, 20, 22])), X[[1, 8, 20, 22]])
    assert aodl.metrics.rmse(lazy, X + 2) == pytest.approx(2)
    assert sorted(n for n in loads if n) == [3, 9, 9, 11, 11]


def test_a_chunk_beyond_the_limit_is_held_in_parts(counted, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_BYTES", 4 * X[0].nbytes)
    np.testing.assert_array_equal(Samples(counted[0]).block(), X)


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_a_lazy_dataarray_is_not_loaded_whole(engine, tmp_path, monkeypatch):
    data = np.random.default_rng(0).normal(size=(512, 32, 32))
    stored = xr.Dataset({"v": (("s", "n", "m"), data)})
    if engine == "zarr":
        stored.to_zarr(tmp_path / "x", encoding={"v": {"chunks": (40, 32, 32)}}, consolidated=False)
    else:
        stored.to_netcdf(tmp_path / "x")
    model = aodl.AODL.from_dictionaries(np.eye(32), np.eye(32), max_nnz=2, n_threads=1)
    monkeypatch.setattr(samples, "COPY_BYTES", 1 << 17)
    options = {"consolidated": False} if engine == "zarr" else {}
    with xr.open_dataarray(tmp_path / "x", engine=engine, **options) as lazy:
        tracemalloc.start()
        codes = model.encode(lazy)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < data.nbytes / 2
    assert_same_codes(codes, model.encode(data))


@pytest.mark.parametrize(("samples", "start"), [(4, 0), (13, 0), (13, 10), (30, 0)])
def test_blocks_cut_by_chunks_are_whole_chunks_or_lie_within_one(counted, samples, start):
    lazy, loads = counted
    stack, edges = Samples(lazy), np.cumsum([0, *lazy.chunks[0]])
    slices = stack.slices(n_bytes=samples * X[0].nbytes, start=start, by_chunks=True)
    np.testing.assert_array_equal(np.concatenate([stack.block(at) for at in slices]), X[start:])
    for at in slices:
        assert at.stop - at.start <= samples
        assert {at.start, at.stop} <= {*edges} or not any((at.start < edges) & (edges < at.stop))
    assert len(set(loads) - {0}) == np.count_nonzero(loads)
