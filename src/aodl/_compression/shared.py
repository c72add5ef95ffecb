"""What compressing and decompressing share: a user's model, and the threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from aodl._compression.bases import Given, mirrors_of
from aodl._compression.tiling import Tile, Tiling
from aodl._models.dictionary_model import pair_of
from aodl._native import codec

T = TypeVar("T")


class Dictionaries:
    """A model's dictionaries, which the bytes leave out. With no model there are none."""

    def __init__(self, model: Any) -> None:
        pair = None if model is None else pair_of(model)
        self.fingerprint = None if pair is None else pair.fingerprint
        self._mirrors = {axis: mirrors_of(side.atoms) for axis, side in enumerate(pair or (), 1)}

    def given(self, tiling: Tiling, tile: Tile) -> Given:
        """A dictionary serves an axis that the block holds whole."""
        if not self._mirrors or len(tiling.order) != 3:
            return (None, None, None)
        found = zip(map(self._mirrors.get, tiling.order), tiling.box(tile), strict=True)
        return tuple(m if m is not None and m.shape[1] == length else None for m, length in found)


def check_arithmetic() -> None:
    if not codec.arithmetic_is_strict():
        raise RuntimeError(
            "compressed data needs IEEE arithmetic that rounds each step to the nearest: build "
            "aodl without -ffp-contract=fast, and leave the rounding mode alone"
        )


class _Inline:
    """Stands in for a pool of one thread."""

    def submit(self, task: Callable[..., T], /, *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(task(*arguments))
        return future


@contextmanager
def workers(threads: int) -> Iterator[ThreadPoolExecutor | _Inline]:
    """The kernels and NumPy release the GIL, so reading, learning and coding all overlap."""
    if threads <= 1:
        yield _Inline()
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(futures: Iterable[Future[T]], threads: int) -> Iterator[T]:
    """The results. Only a few futures are drawn ahead, which bounds the memory that they hold."""
    waiting: deque[Future[T]] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > 3 * threads:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
