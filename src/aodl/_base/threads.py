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


class _Users:
    """The BLAS limit belongs to the process, so the first user sets it and the last lifts it."""

    lock = threading.Lock()
    count = 0
    limit: Any = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_Users, "lock", threading.Lock()))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run NumPy's BLAS on one thread: its bits depend on the count, and its idle threads spin."""
    with _Users.lock:
        if _Users.count == 0:
            _Users.limit = _blas().limit(limits=1)
        _Users.count += 1
    try:
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if _Users.count == 0:
                _Users.limit.restore_original_limits()
