"""The number of threads, the one pool of Python threads, and keeping BLAS out of their way.

The core's loops run on OpenMP. The pool is for coarse tasks that release the GIL: calls of the
core, LAPACK, and reading.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from aodl._base import checks
from aodl._base.machine import cpu_count
from aodl._native import core

_T = TypeVar("_T")
_Key = TypeVar("_Key")

_MOST = 1024  # OpenMP ends the process if it cannot start a thread


def thread_count(n_threads: int | None) -> int:
    """None or -1: as many as affinity, cgroup quota, OMP_NUM_THREADS and threadpoolctl allow."""
    if n_threads is None or (isinstance(n_threads, int) and n_threads == -1):
        return min(cpu_count(core.pinned_processors()), core.max_threads())
    return min(checks.integer("n_threads", n_threads), _MOST)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _set_limits(limits: list[tuple[Any, int]]) -> None:
    # threadpoolctl 3.8 lets one thread at a time set OpenBLAS's limit, and takes that right back
    # only at the end of a with block. This one selects no library, so it undoes nothing.
    if limits:
        with _blas().select(user_api=[]).limit():
            for library, count in limits:
                library.set_num_threads(count)


class _Users:
    """Most BLAS have one limit for the process, so the first user sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.threads: list[int] = []
        self.owed: list[tuple[Any, int]] = []  # the limits to put back

    def after_fork(self) -> None:
        self.lock = threading.Lock()
        self.threads = [thread for thread in self.threads if thread == threading.get_ident()]


_USERS = _Users()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_USERS.after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run NumPy's BLAS on one thread: its bits depend on the count, and its idle threads spin."""
    with _USERS.lock:
        counts = ((library, library.num_threads) for library in _blas().lib_controllers)
        found = [(library, count) for library, count in counts if count != 1]
        _set_limits([(library, 1) for library, _ in found])
        own = [limit for limit in found if _is_per_thread(limit[0])]
        _USERS.owed += [limit for limit in found if limit not in own]
        _USERS.threads.append(threading.get_ident())
    try:
        yield
    finally:
        with _USERS.lock:
            _USERS.threads.remove(threading.get_ident())
            if not _USERS.threads:
                own, _USERS.owed = own + _USERS.owed, []
            _set_limits(own)


class _Inline(Executor):
    """Runs each task at once, on the caller's thread."""

    def submit(self, task: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        future: Future[_T] = Future()
        future.set_result(task(*args, **kwargs))
        return future


def _pool(threads: int) -> Executor:
    # Once the main thread has ended, a ThreadPoolExecutor refuses all work.
    is_open = threads > 0 and threading.main_thread().is_alive()
    return ThreadPoolExecutor(threads) if is_open else _Inline()


@contextmanager
def workers(threads: int) -> Iterator[Executor]:
    """A pool, whose tasks have all ended or been cancelled on leaving. One thread is the caller."""
    pool = _pool(threads if threads > 1 else 0)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(futures: Iterable[Future[_T]], threads: int) -> Iterator[_T]:
    """The results. Only a few futures are drawn ahead, which bounds the memory that they hold."""
    return _results(futures, 3 * threads)


def _results(futures: Iterable[Future[_T]], ahead: int) -> Iterator[_T]:
    waiting: deque[Future[_T]] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


@contextmanager
def read_ahead(
    read: Callable[[_Key], _T], keys: Iterable[_Key], depth: int
) -> Iterator[Iterator[_T]]:
    """``read(key)`` of each key in turn, by one thread that keeps ``depth`` reads ahead of the
    caller. Only that thread reads, so the source need not be thread-safe. Depth 0 needs none."""
    pool = _pool(min(depth, 1))
    try:
        yield _results((pool.submit(read, key) for key in keys), depth)
    finally:
        pool.shutdown(cancel_futures=True)


class Background:
    """Runs jobs with serial BLAS. They begin in order, so one may wait for an earlier one."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool

    def start(self, job: Callable[..., _T], *args: Any) -> Future[_T]:
        def run() -> _T:
            with serial_blas():
                return job(*args)

        return self._pool.submit(run)


@contextmanager
def background(threads: int) -> Iterator[Background]:
    """Even one thread is not the caller's: LAPACK cannot be interrupted, but waiting for it can.

    On leaving, jobs that have not begun are cancelled, and the others are not waited for.
    """
    pool = _pool(threads)
    try:
        yield Background(pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(jobs: Sequence[Callable[[], _T]], threads: int) -> list[_T]:
    """Each job's result, from the ``background``. Put the longest first."""
    with background(min(threads, len(jobs))) as pool:
        return [_awaited(future) for future in [pool.start(job) for job in jobs]]


def _awaited(future: Future[_T]) -> _T:
    """A signal that another thread received wakes no waiter, so this one wakes by itself."""
    while not future.done():
        wait([future], 0.05)
    return future.result()
