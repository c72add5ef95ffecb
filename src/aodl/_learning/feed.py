"""Feeds: sources of samples that keep the codes of their last pass.

They do the first half of alternating minimisation, in which samples and dictionaries give codes,
and those give the sufficient statistics of a dictionary.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import reduce
from operator import add, iadd
from typing import Any, Protocol, Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import COPY_BYTES, Samples, Subset, Summary

Precision = np.dtype[Any] | None  # that samples are rounded to; None leaves them
MEASURES = ("objective", "rmse", "nnz")
HELD_CELLS = 1 << 23  # of a subset that is copied into memory; a larger one is read at each step


@dataclass(frozen=True)
class Totals:
    """Over the samples that have an observed cell. Those of blocks add up."""

    samples: int = 0
    objective: float = 0.0
    rmse: float = 0.0
    nnz: float = 0.0

    @classmethod
    def of(cls, rmse: Array, nnz: Array, objective: Array) -> Self:
        rmse = rmse[~np.isnan(rmse)]
        return cls(len(rmse), *(float(x.sum(dtype=np.float64)) for x in (objective, rmse, nnz)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(add, astuple(self), astuple(other)))

    def means(self) -> dict[str, float]:
        return {name: getattr(self, name) / max(self.samples, 1) for name in MEASURES}

    def loss(self, coder: Coder) -> float:
        """The mean that alternating minimisation lowers."""
        return self.means()["nnz" if coder.goal == "max_error" else "objective"]


@dataclass(frozen=True)
class StepReport:
    """One side's sums, and the totals of the codes behind them. Reports of blocks add up."""

    sums: Sums
    totals: Totals

    def __add__(self, other: Self) -> Self:
        return type(self)(self.sums + other.sums, self.totals + other.totals)

    def energy_in(self, samples: int) -> Array:
        """That each atom would carry in so many samples like these."""
        return np.diag(self.sums.gram) * (samples / max(self.totals.samples, 1))


class Feed(Protocol):
    """Samples with their warm codes, wherever they live."""

    samples: Samples
    threads: int

    def summary(self) -> Summary: ...

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        """The sum over blocks of ``function(block, threads, *args)``, which gives a new array."""

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        """``function(these samples, threads, *args)``, run where the samples are. ``index`` is
        sorted, and the function must not write to the samples."""

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> StepReport:
        """Code every sample in the pair's precision, keep the codes, and report one side's sums."""

    def score(self, pair: Pair, coder: Coder) -> Totals:
        """As a step from no codes, but with no sums."""

    def subset(self, index: Array) -> "Feed":
        """A feed of these samples, with no codes yet. ``index`` is sorted."""

    def codes(self) -> Packed | None:
        """The kept codes, if they are in this process."""


def most_held(samples: Samples) -> int:
    """How many of the samples may be copied into one process. It is the same in any precision."""
    return HELD_CELLS // (samples.shape[1] * samples.shape[2])


class LocalFeed:
    """An array or a memory map, read a block at a time."""

    def __init__(self, samples: Samples, threads: int, codes: Packed | None = None) -> None:
        self.samples, self.threads = samples, threads
        self._slices = samples.slices(threads)
        self._codes = [None if codes is None else codes[where] for where in self._slices]
        self._rounded: Array | None = None  # the only block, in the precision of the last step

    def summary(self) -> Summary:
        return self.samples.summarise(self.threads)

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        # These blocks are the same for every layout and thread count, and so is the rounding.
        blocks = map(self.samples.block, self.samples.slices(n_bytes=COPY_BYTES))
        return reduce(iadd, (function(block, self.threads, *args) for block in blocks))

    def on_subset(self, index: Array, function: Callable[..., Any], *args: Any) -> Any:
        where = index if len(index) < len(self.samples) else slice(None)
        return function(self.samples.block(where), self.threads, *args)

    def step(self, pair: Pair, coder: Coder, side: int, *, warm: bool) -> StepReport:
        sums = Sums.zeros(pair, side)
        return StepReport(sums, self._code(pair, coder, sums, warm=warm))

    def score(self, pair: Pair, coder: Coder) -> Totals:
        return self._code(pair, coder, None, warm=False)

    def _code(self, pair: Pair, coder: Coder, sums: Sums | None, *, warm: bool) -> Totals:
        dtype, parts = pair[0].atoms.dtype, []
        for i, where in enumerate(self._slices):
            start = self._codes[i] if warm else None
            if start is not None and start.dtype != dtype:
                start = replace(start, values=start.values.astype(dtype))
            codes, objective = coder.run(self._block(where, dtype), pair, self.threads, start, sums)
            self._codes[i] = codes
            parts.append((codes.rmse, codes.nnz, objective))
        return Totals.of(*map(np.concatenate, zip(*parts, strict=True)))

    def _block(self, where: slice, dtype: np.dtype[Any]) -> Array:
        if dtype == self.samples.dtype or len(self._slices) > 1:
            return self.samples.block(where).astype(dtype, copy=False)
        if self._rounded is None:
            self._rounded = self.samples.block(where).astype(dtype)
        return self._rounded

    def subset(self, index: Array) -> "LocalFeed":
        held = len(index) <= most_held(self.samples)
        chosen = self.samples.gather(index, self.threads) if held else Subset(self.samples, index)
        return LocalFeed(Samples(chosen), self.threads)

    def codes(self) -> Packed | None:
        parts = [part for part in self._codes if part is not None]
        return Packed.join(parts) if parts else None
