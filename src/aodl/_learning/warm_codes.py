"""Warm codes on a Dask cluster, without a lineage that grows.

Each step's codes depend on the last step's, and the scheduler keeps every task that a lost result
might need. So now and then the codes are handed back to the workers as plain data, which lets it
forget the past. Dask cannot redo plain data, so a copy waits in a temporary file of the client.
"""

import pickle
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import IO, Any

_LONGEST_TRAIL = 10  # steps that the scheduler remembers
_TRIES = 4  # as many as Dask gives a task whose workers die

# Given a job and the codes of each chunk (None for none), gives the new codes and a report.
Advance = Callable[[Any, list[Any] | None], tuple[list[Any], Any]]


def _futures_of(value: Any) -> list[Any]:
    return sys.modules["distributed"].futures_of(value) if "distributed" in sys.modules else []


class WarmCodes:
    def __init__(self) -> None:
        self._codes: list[Any] | None = None
        self._copy: IO[bytes] | None = None  # of the codes at the start of the trail
        self._homes: list[Any] = []  # the workers that held them
        self._trail: list[Any] = []  # the jobs since then

    def clear(self) -> None:
        if self._copy is not None:
            self._copy.close()
        self._codes, self._copy, self._trail = None, None, []

    __del__ = clear

    def step(self, advance: Advance, job: Any) -> Any:
        """Replace the codes by those that ``advance`` makes of them, and give its report."""
        for tries_left in reversed(range(_TRIES)):
            try:
                if self._codes is None and self._copy is not None:
                    self._replay(advance)
                if len(self._trail) >= _LONGEST_TRAIL:
                    self._cut()
                self._codes, report = advance(job, self._codes)
                break
            except CancelledError:
                if self._copy is None or not tries_left:
                    raise
                self._codes = None
        # A local scheduler loses no result, so its jobs, with their dictionaries, are not kept.
        self._trail = [*self._trail, job] if self._futures() else []
        return report

    def _futures(self) -> list[Any]:
        return [future for part in self._codes or [] for future in _futures_of(part)]

    def _cut(self) -> None:
        futures = self._futures()
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        for future in futures:
            pickle.dump(future.result(), copy)
        self._client = futures[0].client
        held = self._client.who_has(futures)
        self.clear()
        self._copy, self._homes = copy, [held[future.key] for future in futures]
        self._codes = self._hand_out()

    def _hand_out(self) -> list[Any]:
        assert self._copy is not None
        self._copy.seek(0)
        alive = self._client.nthreads().keys()
        return [
            self._client.scatter(
                pickle.load(self._copy), workers=list(alive & home) or None, hash=False
            )
            for home in self._homes
        ]

    def _replay(self, advance: Advance) -> None:
        codes = self._hand_out()
        for job in self._trail:
            codes = advance(job, codes)[0]
        self._codes = codes
