"""Which blocks search for a recipe and which follow one, and the order in which they start.

It depends on the number of blocks alone, so that the bytes do not depend on the threads.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from itertools import pairwise
from typing import TypeVar

from aodl._compression.prediction.transform_predictor import Recipe

_T = TypeVar("_T")
_GROUP = 16  # the most blocks that share one search
_FEW = 4  # so few blocks each search for themselves, and none waits


class SharedRecipe:
    """What a group's leader finds. The others go on as soon as it is found."""

    def __init__(self) -> None:
        self._future: Future[Recipe | None] = Future()

    def announce(self, recipe: Recipe | None) -> None:
        """Only the first counts."""
        if not self._future.done():
            self._future.set_result(recipe)

    def wait(self) -> Recipe | None:
        return self._future.result()


def scheduled(
    code: Callable[[int, SharedRecipe | None, bool], _T], count: int, pool: Executor, threads: int
) -> Iterator[Future[_T]]:
    """``code(index, shared, is_leader)`` for each block in order. A group's middle is its leader.

    Leaders start ahead of their groups, so that later groups find their recipes ready.
    """

    def lead(index: int, shared: SharedRecipe) -> _T:
        try:
            return code(index, shared, True)
        finally:
            shared.announce(None)  # it may have failed, or had nothing to search

    if count <= _FEW:
        yield from [pool.submit(code, index, None, False) for index in range(count)]
        return
    n_groups = 2 * -(-count // (2 * _GROUP))
    groups = list(pairwise(count * k // n_groups for k in range(n_groups + 1)))
    middles = [(first + last - 1) // 2 for first, last in groups]
    started: dict[int, tuple[SharedRecipe, Future[_T]]] = {}
    for number, (first, last) in enumerate(groups):
        for middle in middles[number : number + threads]:
            if middle not in started:
                shared = SharedRecipe()
                started[middle] = shared, pool.submit(lead, middle, shared)
        shared, future = started.pop(middles[number])
        for index in range(first, last):
            yield future if index == middles[number] else pool.submit(code, index, shared, False)
