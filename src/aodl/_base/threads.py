"""The number of threads to run on, and keeping BLAS out of their way."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from aodl._base import checks
from aodl._base.machine import cpu_count
from aodl._native import core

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
