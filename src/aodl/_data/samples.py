"""Users' samples and masks, checked once and read as plain blocks with NaN for gaps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.labels import Labels, is_labelled, the_data
from aodl._data.labels.reindexing import Reindexer, is_labelled_list
from aodl._data.stored import ChunkReader, in_memory, is_stored, unwrap
from aodl._native import scan

COPY_BYTES = 4 << 20  # of a block that has to be converted
VIEW_BYTES = 64 << 20  # of a block that is read in place


@dataclass(frozen=True)
class Summary:
    """Squared norms by sample, and the number of gaps by sample, row and column."""

    energy: Array
    sample_gaps: Array
    row_gaps: Array
    column_gaps: Array

    def __add__(self, later: "Summary") -> "Summary":
        return Summary.join([self, later])

    @staticmethod
    def join(parts: "Iterable[Summary]") -> "Summary":
        """Of consecutive blocks."""
        energy, by_sample = [], []
        by_row: Any = 0
        by_column: Any = 0
        for part in parts:
            energy.append(part.energy)
            by_sample.append(part.sample_gaps)
            by_row, by_column = by_row + part.row_gaps, by_column + part.column_gaps
        return Summary(np.concatenate(energy), np.concatenate(by_sample), by_row, by_column)

    @property
    def cells(self) -> int:
        return len(self.energy) * len(self.row_gaps) * len(self.column_gaps)

    @property
    def observed(self) -> int:
        return self.cells - int(self.sample_gaps.sum())

    @property
    def rms(self) -> float:
        return float(np.sqrt(self.energy.sum() / max(self.observed, 1)))

    def check_learnable(self) -> None:
        """Refuse data with no observed cell, and warn of the parts that have none."""
        if self.observed == 0:
            raise ValueError(f"{the_data()} has no observed cell: every value is NaN or masked")
        gaps = {"sample": self.sample_gaps, "row": self.row_gaps, "column": self.column_gaps}
        warn_unobserved({k: np.flatnonzero(n == self.cells // len(n)) for k, n in gaps.items()})


def warn_unobserved(empty: dict[str, Array]) -> None:
    parts = [
        f"{kind} {', '.join(map(str, at[:5]))}{f' and {len(at) - 5} more' if len(at) > 5 else ''}"
        for kind, at in empty.items()
        if len(at)
    ]
    if parts:
        warn(
            f"{the_data()} has no observed cell in {'; '.join(parts)}: nothing can be "
            "inferred there"
        )


def _wrong_axes(name: str, shape: tuple[int, ...]) -> str:
    message = f"{name} must have shape (samples, rows, columns), got {shape}"
    if len(shape) == 2:
        return (
            f"{message}; for one sample pass {name}[None], and cut a long record into samples "
            "with aodl.io.split"
        )
    if len(shape) > 3:
        rows = math.prod(shape[1:-1])
        return (
            f"{message}: merge the axes that belong together, such as a grid's or a sensor's "
            f"channels, as in "
            f"np.reshape(np.asanyarray({name}), ({shape[0]}, {rows}, {shape[-1]})). "
            "For a DataArray, use its stack and transpose"
        )
    return message


def _reader(array: Any) -> Any:
    return ChunkReader(array) if is_stored(array) else array


class Samples:
    """A stack of S matrices of N x M. The input is never written to, and never copied whole.

    NaN, a masked array, or False in ``mask`` marks a gap.
    """

    def __init__(
        self,
        X: Any,
        mask: Any = None,
        *,
        name: str = "X",
        first: int = 0,
        fitted: Labels | None = None,
    ) -> None:
        """``name`` and ``first`` are for messages: the argument, and where this part of it starts.
        A list of labelled samples is aligned with the ``fitted`` labels."""
        self.name, self.first = name, first
        self._summary: Summary | None = None
        self._reindexer = Reindexer.of(name, X, fitted) if is_labelled_list(X) else None
        self.data: Any = unwrap(name, X)
        if self._reindexer is not None:
            self.data = self._reindexer.apply(name, self.data)
        shape = tuple(self.data.shape)
        if len(shape) != 3:
            raise ValueError(_wrong_axes(name, shape))
        if 0 in shape:
            raise ValueError(f"{name} is empty: it has shape {shape}, and each axis needs an entry")
        self.shape: tuple[int, int, int] = shape
        self.dtype = checks.working_dtype(self.data.dtype)
        self.labels = Labels.of(X) if is_labelled(X) else None
        if is_labelled(X) and is_labelled(mask):
            mask = aligned(mask, X)
        self.mask = None if mask is None else unwrap("mask", mask)
        if self.mask is not None and tuple(self.mask.shape) not in (shape, shape[1:]):
            raise ValueError(f"mask must have shape {shape} or {shape[1:]}, got {self.mask.shape}")
        if self._reindexer is not None:
            self.labels = self._reindexer.labels
            if is_labelled_list(mask):
                self.mask = Reindexer.of("mask", mask, self.labels).apply("mask", mask)
            elif self.mask is not None:
                self.mask = self._reindexer.apply("mask", as_mask(in_memory(self.mask[:])))
        if self.mask is not None and len(self.mask.shape) == 2:
            self.mask = in_memory(self.mask[:])
        self._cells, self._flags = _reader(self.data), _reader(self.mask)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def is_view(self) -> bool:
        """Whether blocks are views of the input, and so cost nothing."""
        X = self.data
        if self.mask is not None or type(X) is not np.ndarray:
            return False
        return X.dtype == self.dtype and X.flags.c_contiguous and X.flags.aligned

    def block(self, index: slice | Array = slice(None)) -> Array:
        """These samples, C-contiguous in the working dtype, with NaN for gaps. Do not write."""
        part = self._cells[index]
        if self.is_view:
            return part
        if self.mask is None and not np.ma.isMaskedArray(part):
            return np.require(part, self.dtype, ["C", "ALIGNED", "ENSUREARRAY"])
        block = np.array(part, dtype=self.dtype, order="C")
        if np.ma.isMaskedArray(part):
            np.copyto(block, np.nan, where=np.ma.getmaskarray(part))
        if self.mask is not None:
            mask = self.mask if self.mask.ndim == 2 else self._flags[index]
            np.copyto(block, np.nan, where=~as_mask(mask))
        return block

    def slices(
        self, threads: int = 1, n_bytes: int | None = None, start: int = 0, by_chunks: bool = False
    ) -> list[slice]:
        """Consecutive blocks of bounded memory, each with work for every thread.

        Cutting ``by_chunks`` of a store saves copies, for work that the cuts cannot change.
        """
        n_bytes = n_bytes or (VIEW_BYTES if self.is_view else COPY_BYTES)
        sample_bytes = self.shape[1] * self.shape[2] * self.dtype.itemsize
        step = max(n_bytes // sample_bytes, 1) * threads
        if not (by_chunks and isinstance(self._cells, ChunkReader)):
            return [slice(at, min(at + step, len(self))) for at in range(start, len(self), step)]
        edges = [start]
        while edges[-1] < len(self):
            edges.append(self._cells.block_end(edges[-1], min(edges[-1] + step, len(self))))
        return [slice(*ends) for ends in pairwise(edges)]

    def blocks(self, threads: int = 1) -> Iterator[tuple[slice, Array]]:
        return ((where, self.block(where)) for where in self.slices(threads))

    @property
    def summary(self) -> Summary:
        return self.summarise(1)

    def summarise(self, threads: int) -> Summary:
        """Reads every cell once, and refuses infinities. Later calls give the same summary."""
        if self._summary is None:
            jobs = [partial(self._tally, where) for where in self.slices(n_bytes=COPY_BYTES)]
            is_shared = self.is_view and min(threads, len(jobs)) > 1
            parts = side_by_side(jobs, threads) if is_shared else (job() for job in jobs)
            self._summary = Summary.join(parts)
        return self._summary

    def _tally(self, where: slice) -> Summary:
        block = self.block(where)
        summary = Summary(np.empty(len(block)), *(np.zeros(n, np.int64) for n in block.shape))
        scan.tally(
            block, summary.energy, summary.sample_gaps, summary.row_gaps, summary.column_gaps
        )
        self.check_range(summary.energy, where.start)
        return summary

    def gather(self, index: Array, threads: int) -> Array:
        """As ``block``, but threads share a large copy."""
        count = min(threads, len(index) * self.shape[1] * self.shape[2] >> 18)
        if count < 2 or not self.is_view:
            return self.block(index)
        out = np.empty((len(index), *self.shape[1:]), self.dtype)
        parts = zip(np.array_split(index, count), np.array_split(out, count), strict=True)
        side_by_side([partial(self.data.take, at, 0, to, "wrap") for at, to in parts], threads)
        return out

    def check_range(self, energy: Array, first: int = 0) -> None:
        """Given squared norms from sample ``first`` on, refuse what cannot be computed with."""
        largest = 1e70 if self.dtype == np.float32 else 1e280
        if energy.max() < largest:
            return
        s = first + int(np.argmin(energy < largest))
        sample = self.block(slice(s, s + 1))[0]
        i, j = np.unravel_index(np.nanargmax(np.abs(sample)), sample.shape)
        where = f"[{self.first + s}, {i}, {j}]"
        if np.isinf(sample[i, j]):
            raise ValueError(
                f"{self.name} holds infinity at {where}; observed cells must be finite (mark a "
                "gap with NaN or mask)"
            )
        raise ValueError(
            f"{self.name} holds {sample[i, j]:.3g} at {where}, too large for {self.dtype} "
            f"arithmetic; scale samples to a norm below {largest**0.5:.0e}"
        )

    def check_refused(self, rmse: Array, first: int = 0) -> None:
        """A coder reads every cell anyway, so only the samples that it gave up on are scanned."""
        for s in (first + np.flatnonzero(np.isnan(rmse))).tolist():
            with np.errstate(over="ignore"):
                energy = np.nansum(np.square(self.block(slice(s, s + 1)), dtype=np.float64))
            self.check_range(np.array([energy]), s)

    def wrap(self, values: Array) -> Any:
        """A result of this shape, with the input's labels if it had any."""
        values = self.as_given(values)
        return values if self.labels is None else self.labels.wrap(values)

    def as_given(self, values: Array, axes: Sequence[int] = (0, 1, 2)) -> Array:
        """A result along these axes, with the rows and columns of each sample as they came."""
        if self._reindexer is not None:
            self._reindexer.undo(values, axes)
        return values


class Subset:
    """Some samples of a stack, as an array that reads them when they are asked for."""

    def __init__(self, samples: Samples, index: Array) -> None:
        self._samples, self._index = samples, index
        self.shape, self.dtype = (len(index), *samples.shape[1:]), samples.dtype

    def __getitem__(self, where: slice | Array) -> Array:
        return self._samples.block(self._index[where])


def aligned(mask: Any, X: Any) -> Any:
    try:
        same = checks.require("xarray", "xarray").align(mask, X, join="exact", copy=False)[0]
        return same.transpose(*X.dims[X.ndim - mask.ndim :])
    except ValueError as error:
        raise ValueError(f"mask must have the dimensions and labels of X: {error}") from error


def as_mask(mask: Any) -> Array:
    values = np.asarray(np.ma.filled(mask, 0))
    flags = values.astype(bool, copy=False)
    if flags is not values and (values != flags).any():
        odd = values[values != flags][0]
        raise ValueError(f"mask must hold True or 1 (observed) and False or 0 (gap), got {odd}")
    return flags
