"""The pool of Python threads, and reading ahead."""

import threading

import numpy as np
import pytest
from support import stack

import aodl
from aodl._base.threads import read_ahead
from aodl._data import samples
from aodl._models import encoding


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_reads_come_in_order_and_only_so_far_ahead(depth):
    begun = []
    with read_ahead(lambda key: begun.append(key) or -key, range(9), depth) as results:
        for key, result in enumerate(results):
            assert result == -key
            assert len(begun) <= key + 1 + depth
    assert begun == list(range(9))


class Store:
    """A stack that tells which blocks were read, and by which threads."""

    def __init__(self, X):
        self.X, self.shape, self.dtype = X, X.shape, X.dtype
        self.readers, self.reads = set(), threading.Semaphore(0)

    def __getitem__(self, where):
        self.readers.add(threading.get_ident())
        self.reads.release()
        return self.X[where]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(samples, "COPY_BYTES", 2000)


def test_the_next_block_is_read_while_this_one_is_coded(small_blocks):
    X = stack(20)
    model = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), max_nnz=8)
    store, calls = Store(X), []

    def code(block, threads):
        for _ in range(0 if calls else 2):
            assert store.reads.acquire(timeout=60)
        calls.append(len(block))
        return model._coder().run(block, model._pair, threads)[0]

    codes = encoding.in_blocks(samples.Samples(store), code, 2)
    assert len(calls) > 2
    assert len(store.readers - {threading.get_ident()}) == len(store.readers) == 1
    np.testing.assert_array_equal(codes.Z, model.encode(X).Z)


def test_a_bad_cell_in_a_later_block_is_named(small_blocks):
    X = stack(20)
    X[13, 2, 3] = np.inf
    model = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), max_nnz=8, n_threads=2)
    with pytest.raises(ValueError, match=r"infinity at \[13, 2, 3\]"):
        model.encode(Store(X))
