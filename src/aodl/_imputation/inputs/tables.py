"""A DataFrame as a stack of samples, and results back in its form."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._data.output import given, output
from aodl._data.samples import Samples, warn_unobserved
from aodl._imputation.inputs.period import sample_length, usual_step


def is_table(X: Any) -> bool:
    return "pandas" in sys.modules and isinstance(X, sys.modules["pandas"].DataFrame)


def check_observed(samples: Samples, is_table: bool) -> None:
    """The samples of a table are our own cuts, so only its empty columns are worth a warning."""
    summary = samples.summary
    if not is_table or summary.observed == 0:
        return summary.check_learnable()
    is_empty = summary.row_gaps == summary.cells // len(summary.row_gaps)
    return warn_unobserved({"column": np.flatnonzero(is_empty)})


@dataclass(frozen=True)
class Heading:
    """What a fitted imputer remembers of a table."""

    columns: list[str]
    step: float | None  # in seconds, if the rows have times

    @classmethod
    def of(cls, frame: Any) -> Self:
        return cls([str(name) for name in frame.columns], usual_step(frame.index))

    def check_against(self, fitted: "Heading") -> None:
        if self.columns != fitted.columns:
            is_shuffled = sorted(self.columns) == sorted(fitted.columns)
            raise ValueError(
                f"X has {'its columns in another order' if is_shuffled else 'other columns'} than "
                f"at fit, which had {len(fitted.columns)} starting {fitted.columns[:3]}: use "
                "X.reindex(columns=...)"
            )
        if self.step and fitted.step and not 0.8 < self.step / fitted.step < 1.25:
            raise ValueError(
                f"X has a row every {self.step:g} seconds, but fit had one every {fitted.step:g}: "
                "put X on that step with asfreq or resample"
            )

    @classmethod
    def from_state(cls, state: dict[str, Any], rows: int) -> Self:
        columns, step = state["columns"], state["step"]
        if len(columns) != rows or not all(isinstance(name, str) for name in columns):
            raise ValueError("the names of the columns do not fit the rows")
        return cls(list(columns), None if step is None else checks.number("step", step))


class Table:
    """A DataFrame with a row for each time, cut into samples of ``length`` or of its period."""

    def __init__(self, frame: Any, mask: Any, length: Any) -> None:
        if frame.empty:
            raise ValueError(f"X needs a row and a column, but has shape {frame.shape}")
        self.pandas = sys.modules["pandas"]
        self.frame = frame if mask is None else frame.where(self._flags(frame, mask))
        self.stack = io.split(self.frame, sample_length(self.frame) if length is None else length)
        if np.isinf(self.stack).any():  # its place in the stack would mean nothing to the caller
            row, column = np.argwhere(np.isinf(self.frame.to_numpy(float, na_value=np.nan)))[0]
            raise ValueError(
                f"X holds infinity in column {frame.columns[column]!r} at {frame.index[row]}; "
                "observed cells must be finite (mark a gap with NaN or mask)"
            )

    def _flags(self, frame: Any, mask: Any) -> Array:
        if is_table(mask) and not (
            mask.index.equals(frame.index) and mask.columns.equals(frame.columns)
        ):
            raise ValueError("mask must have the index and the columns of X")
        flags = checks.real_array("mask", mask)
        if flags.shape != frame.shape:
            raise ValueError(f"mask must have shape {frame.shape}, got {flags.shape}")
        if not np.isin(flags, (0, 1)).all():
            raise ValueError("mask must hold True or 1 (observed) and False or 0 (gap)")
        return flags.astype(bool)

    def results(self, run: Callable[[], Any], return_std: bool, out: Any) -> Any:
        """What ``run`` gives for the stack, in the form of the table."""
        targets = [
            output(part, self.frame.shape, self.stack.dtype)
            for part in given(out, return_std)
            if part is not None
        ]
        if return_std:
            values, std = run()
            frames = [self.filled(values), self.std(std)]
        else:
            frames = [self.filled(run())]
        for target, frame in zip(targets, frames, strict=False):
            target[...] = frame.to_numpy(target.dtype)
        return tuple(frames) if return_std else frames[0]

    def spread(self, stack: Array) -> Any:
        """Each of the table's cells gets the value of its place in the stack."""
        blank = np.full(self.frame.shape, np.nan, stack.dtype)
        return io.join(stack, self.pandas.DataFrame(blank, self.frame.index, self.frame.columns))

    def filled(self, stack: Array) -> Any:
        """Columns of floats, and those with no gap, keep their type."""
        values = self.spread(stack).to_numpy()
        own = self.frame.to_numpy(values.dtype, na_value=np.nan)
        gaps = np.isnan(own)
        result = self._like(np.where(gaps, values, own))
        for at, dtype in enumerate(self.frame.dtypes):
            if dtype != values.dtype and not gaps[:, at].any():
                result.isetitem(at, self.frame.iloc[:, at].array.copy())
            elif dtype != values.dtype and dtype.kind == "f":
                result.isetitem(at, result.iloc[:, at].astype(dtype).array)
        return result

    def std(self, stack: Array) -> Any:
        return self._like(self.spread(stack).to_numpy() * self.frame.isna().to_numpy())

    def flags(self, stack: Array) -> Any:
        """A gap is never flagged."""
        spread = self.spread(stack.astype(np.float32)).to_numpy()
        return self._like((spread > 0) & self.frame.notna().to_numpy())

    def _like(self, values: Array) -> Any:
        return self.pandas.DataFrame(values, self.frame.index, self.frame.columns)
