"""The first step of the learning loop: samples and dictionaries give codes, and those give sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Protocol, Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import COPY_BYTES, Samples, Summary


@dataclass(frozen=True)
class Report:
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
        """The sum over blocks of ``function(block, threads, *args)``."""

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        """``function(these samples, threads, *args)``, run where the samples are."""

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> Report:
        """Code every sample, keep the codes, and report the sums for one side."""

    def codes(self) -> Packed | None:
        """The kept codes, if they are in this process."""


class LocalFeed:
    """An array or a memory map, read a block at a time."""

    def __init__(self, samples: Samples, threads: int, codes: Packed | None = None) -> None:
        self.samples, self.threads = samples, threads
        self._slices = samples.slices(threads)
        self._codes = [None if codes is None else codes[where] for where in self._slices]

    def summary(self) -> Summary:
        return self.samples.summary

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        # These blocks are the same for every layout and thread count, and so is the rounding.
        blocks = map(self.samples.block, self.samples.slices(n_bytes=COPY_BYTES))
        return reduce(add, (function(block, self.threads, *args) for block in blocks))

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        return function(self.samples.block(index), self.threads, *args)

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> Report:
        sums, parts, objectives = Sums.zeros(pair, side), [], []
        for i, where in enumerate(self._slices):
            start = self._codes[i] if warm else None
            codes, objective = coder.run(self.samples.block(where), pair, self.threads, start, sums)
            self._codes[i] = codes
            parts.append(codes)
            objectives.append(objective)
        return Report.of(sums, parts, objectives)

    def codes(self) -> Packed | None:
        parts = [part for part in self._codes if part is not None]
        return Packed.join(parts) if parts else None
