"""The first step of the learning loop: samples and dictionaries give codes, and those give sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd
from typing import Any, Protocol, Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import COPY_BYTES, Samples, Summary

Precision = np.dtype[Any] | None  # that samples are rounded to; None leaves them
HELD_CELLS = 1 << 23  # of a subset that is copied into memory; a larger one is read at each step


@dataclass(frozen=True)
class StepReport:
    """Totals over the samples that have an observed cell. Reports of blocks add up."""

    sums: Sums
    totals: Array  # samples, objective, rmse, nnz, squared rmse

    @classmethod
    def of(cls, sums: Sums, codes: list[Packed], objectives: list[Array]) -> Self:
        rmse = np.concatenate([part.rmse for part in codes], dtype=np.float64)
        rmse = rmse[~np.isnan(rmse)]
        nnz = sum(len(part.values) for part in codes)
        objective = np.concatenate(objectives).sum()
        return cls(sums, np.array([len(rmse), objective, rmse.sum(), nnz, np.square(rmse).sum()]))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.sums + other.sums, self.totals + other.totals)

    def means(self) -> dict[str, float]:
        values = (self.totals[1:4] / max(self.totals[0], 1)).tolist()
        return dict(zip(("objective", "rmse", "nnz"), values, strict=True))

    def loss(self, coder: Coder) -> float:
        """The mean that a fit lowers."""
        return self.means()["nnz" if coder.goal == "max_error" else "objective"]

    def loads(self, samples: int) -> Array:
        """The energy that each atom would carry in so many samples like these."""
        return np.diag(self.sums.gram) * (samples / max(self.totals[0], 1))

    @property
    def variance(self) -> float:
        """Of a cell's residual."""
        return float(self.totals[4] / max(self.totals[0], 1))


class Feed(Protocol):
    """Samples with their warm codes, wherever they live."""

    samples: Samples
    threads: int

    def summary(self) -> Summary: ...

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        """The sum over blocks of ``function(block, threads, *args)``, which gives a new array."""

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        """``function(these samples, threads, *args)``, run where the samples are."""

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> StepReport:
        """Code every sample in the pair's precision, keep the codes, and report one side's sums."""

    def subset(self, index: Array) -> "Feed":
        """A feed of these samples, with no codes yet. ``index`` is sorted."""

    def codes(self) -> Packed | None:
        """The kept codes, if they are in this process."""


def most_held(samples: Samples) -> int:
    """How many of the samples may be copied into one process. It is the same in any precision."""
    return HELD_CELLS // (samples.shape[1] * samples.shape[2])


class _Chosen:
    """Some samples of a stack, as an array that reads them when they are asked for."""

    def __init__(self, samples: Samples, index: Array) -> None:
        self._samples, self._index = samples, index
        self.shape, self.dtype = (len(index), *samples.shape[1:]), samples.dtype

    def __getitem__(self, where: slice | Array) -> Array:
        return self._samples.block(self._index[where])


class LocalFeed:
    """An array or a memory map, read a block at a time."""

    def __init__(self, samples: Samples, threads: int, codes: Packed | None = None) -> None:
        self.samples, self.threads = samples, threads
        self._slices = samples.slices(threads)
        self._codes = [None if codes is None else codes[where] for where in self._slices]
        self._narrow: Array | None = None  # the only block, in the precision of the last step

    def summary(self) -> Summary:
        return self.samples.summary

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        # These blocks are the same for every layout and thread count, and so is the rounding.
        blocks = map(self.samples.block, self.samples.slices(n_bytes=COPY_BYTES))
        return reduce(iadd, (function(block, self.threads, *args) for block in blocks))

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        return function(self.samples.block(index), self.threads, *args)

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> StepReport:
        sums, parts, objectives = Sums.zeros(pair, side), [], []
        dtype = pair[0].atoms.dtype
        for i, where in enumerate(self._slices):
            start = self._codes[i] if warm else None
            if start is not None and start.dtype != dtype:
                start = replace(start, values=start.values.astype(dtype))
            codes, objective = coder.run(self._block(where, dtype), pair, self.threads, start, sums)
            self._codes[i] = codes
            parts.append(codes)
            objectives.append(objective)
        return StepReport.of(sums, parts, objectives)

    def _block(self, where: slice, dtype: np.dtype[Any]) -> Array:
        if dtype == self.samples.dtype or len(self._slices) > 1:
            return self.samples.block(where).astype(dtype, copy=False)
        if self._narrow is None:
            self._narrow = self.samples.block(where).astype(dtype)
        return self._narrow

    def subset(self, index: Array) -> "LocalFeed":
        held = len(index) <= most_held(self.samples)
        chosen = self.samples.block(index) if held else _Chosen(self.samples, index)
        return LocalFeed(Samples(chosen), self.threads)

    def codes(self) -> Packed | None:
        parts = [part for part in self._codes if part is not None]
        return Packed.join(parts) if parts else None
