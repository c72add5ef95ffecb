"""Running a few independent jobs at once. NumPy's LAPACK and the core both release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from aodl._base.threads import serial_blas

_T = TypeVar("_T")


def side_by_side(jobs: Sequence[Callable[[], _T]], threads: int) -> list[_T]:
    """Each job's result. Jobs begin in order, so the longest should come first.

    Even one thread is not the caller's: LAPACK cannot be interrupted, but waiting for it can.
    """
    futures: list[Future[_T]] = [Future() for _ in jobs]
    waiting = deque(zip(jobs, futures, strict=True))

    def work() -> None:
        with serial_blas(), suppress(IndexError):
            while True:
                job, future = waiting.popleft()
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)

    workers = [threading.Thread(target=work) for _ in range(min(threads, len(jobs)))]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
    finally:
        waiting.clear()
    return [future.result() for future in futures]
