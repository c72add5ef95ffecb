"""Dask arrays: samples and warm codes stay on the workers, and dictionaries and sums travel."""

import sys
from collections.abc import Callable
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from aodl._base.sizes import Sized
from aodl._base.threads import serial_blas, thread_count
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import Samples, Summary
from aodl._learning.feed import Feed, LocalFeed, StepReport, Totals, most_held
from aodl._learning.warm_codes import WarmCodes

_FAN_IN = 8  # of the tree that adds up the workers' sums


def _feed(
    chunk: Any, mask: Any, first: int, threads: int, codes: Packed | None = None
) -> LocalFeed:
    return LocalFeed(Samples(chunk, mask, first=first), threads, codes)


def _summarise(*chunk: Any) -> Summary:
    return _feed(*chunk).summary()


def _total(function: Callable[..., Array], args: tuple[Any, ...], *chunk: Any) -> Array:
    with serial_blas():
        return _feed(*chunk).total(function, *args)


def _pick(index: Array, *chunk: Any) -> Array:
    return _feed(*chunk).samples.block(index)


def _apply(function: Callable[..., Any], args: tuple[Any, ...], block: Array) -> Any:
    with serial_blas():
        return function(block, *args)


def _step(job: tuple[Pair, Coder, int], *chunk: Any) -> tuple[Packed | None, StepReport]:
    feed = _feed(*chunk)
    report = feed.step(*job, warm=True)
    return feed.codes(), report


def _score(job: tuple[Pair, Coder], *chunk: Any) -> Totals:
    return _feed(*chunk).score(*job)


def _encode(job: tuple[Pair, Coder], *chunk: Any) -> Packed:
    (pair, coder), feed = job, _feed(*chunk)
    blocks = feed.samples.blocks(feed.threads)
    codes = Packed.join([coder.run(block, pair, feed.threads)[0] for _, block in blocks])
    feed.samples.check_refused(codes.rmse)
    return codes


def _sum(*parts: Any) -> Any:
    return reduce(add, parts)


class _Parcel(Sized):
    """What tasks take and give. Dask does not look inside, and is told its true size."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[..., Any], shared: _Parcel, *args: Any) -> _Parcel:
    opened = (arg.value if isinstance(arg, _Parcel) else arg for arg in args)
    return _Parcel(function(*shared.value, *opened))


def _item(pair: _Parcel, index: int) -> _Parcel:
    return _Parcel(pair.value[index])


class DaskFeed:
    """One task for each chunk. Every task is pure, so Dask can redo what a lost worker held."""

    def __init__(self, samples: Samples, threads: int | None) -> None:
        self._dask = sys.modules["dask"]
        self.samples = samples
        self._asked = threads
        self.threads = threads or 1  # Dask already runs a task on each core
        data: Any = samples.data
        self._data = data.rechunk({1: -1, 2: -1})
        self._firsts = np.cumsum([0, *self._data.chunks[0]]).tolist()
        self._warm = WarmCodes()

    @cached_property
    def _chunks(self) -> list[tuple[Any, ...]]:
        mask = self.samples.mask
        chunks = self._data.to_delayed().ravel()
        if mask is not None and mask.ndim == 3:
            mask = sys.modules["dask.array"].asanyarray(mask).rechunk(self._data.chunks)
            masks = mask.to_delayed().ravel()
        else:
            masks = [None if mask is None else self._dask.delayed(mask)] * len(chunks)
        parts = zip(chunks, masks, self._firsts, self._firsts[1:], strict=False)
        return [(chunk, mask, at, self.threads) for chunk, mask, at, end in parts if end > at]

    def _map(self, function: Callable[..., Any], shared: Any, chunks: list[Any]) -> list[Any]:
        once = self._dask.delayed(_Parcel(shared), traverse=False)
        return [self._dask.delayed(_call)(function, once, *chunk) for chunk in chunks]

    def _add(self, parts: list[Any]) -> Any:
        while len(parts) > 1:
            groups = (parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN))
            parts = self._map(_sum, (), list(groups))
        return parts[0]

    @cached_property
    def _summary(self) -> Summary:
        # A fit reads the samples many times, so they are loaded once and kept on the workers.
        (self._chunks,) = self._dask.persist(self._chunks)
        return self._add(self._map(_summarise, (), self._chunks)).compute().value

    def summary(self) -> Summary:
        return self._summary

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        return self._add(self._map(_total, (function, args), self._chunks)).compute().value

    def _picked(self, index: Array) -> list[tuple[Any, int]]:
        """For each chunk that holds some of these samples, a task that gives them, and how many."""
        groups = np.split(index, np.searchsorted(index, [chunk[2] for chunk in self._chunks[1:]]))
        return [
            (self._dask.delayed(_pick)(group - chunk[2], *chunk), len(group))
            for group, chunk in zip(groups, self._chunks, strict=True)
            if len(group)
        ]

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        # A task of its own joins the parts, so that they are freed before the function runs.
        block = self._dask.delayed(np.concatenate)([part for part, _ in self._picked(index)])
        return self._map(_apply, (function, (self.threads, *args)), [[block]])[0].compute().value

    def subset(self, index: Array) -> Feed:
        """A small one comes to the client, since a step on it takes less than a round trip."""
        shape, dtype = self.samples.shape[1:], self.samples.dtype
        parts = [
            self._dask.array.from_delayed(part, (count, *shape), dtype)
            for part, count in self._picked(index)
        ]
        chosen = self._dask.array.concatenate(parts)
        if len(index) <= most_held(self.samples):
            return LocalFeed(Samples(chosen.compute()), thread_count(self._asked))
        return DaskFeed(Samples(chosen), self._asked)

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> StepReport:
        if not warm:
            self._warm.clear()
        return self._warm.step(self._advance, (pair, coder, side))

    def score(self, pair: Pair, coder: Coder) -> Totals:
        return self._add(self._map(_score, ((pair, coder),), self._chunks)).compute().value

    def _advance(self, job: Any, starts: list[Any] | None) -> tuple[list[Any], StepReport]:
        starts = starts or [None] * len(self._chunks)
        chunks = [(*chunk, start) for chunk, start in zip(self._chunks, starts, strict=True)]
        results = self._map(_step, (job,), chunks)
        codes, reports = ([self._dask.delayed(_item)(r, i) for r in results] for i in (0, 1))
        codes, report = self._dask.persist(codes, self._add(reports))
        return codes, report.compute().value

    def codes(self) -> None:
        return None

    def encode(self, pair: Pair, coder: Coder) -> Packed:
        parts = self._dask.compute(*self._map(_encode, ((pair, coder),), self._chunks))
        return Packed.join([part.value for part in parts])
