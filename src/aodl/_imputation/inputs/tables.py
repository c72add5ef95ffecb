"""A DataFrame as a stack of samples, and results back in its form."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._data.output import given, output
from aodl._data.samples import Samples, warn_unobserved
from aodl._imputation.cells import as_series, as_stack
from aodl._imputation.inputs.angles import Angles
from aodl._imputation.inputs.clock_change import fill_second_pass
from aodl._imputation.inputs.period import exact_step, sample_length, step_text, usual_step
from aodl.io._records.time_grid import place
from aodl.io._records.times import times_of, with_step

_DAY = 86_400  # seconds


def is_table(X: Any) -> bool:
    return "pandas" in sys.modules and isinstance(X, sys.modules["pandas"].DataFrame)


def check_observed(samples: Samples, names: list[str] | None) -> None:
    """The samples of a table are our own cuts, so only its empty columns are worth a warning."""
    summary = samples.summary
    if names is None or summary.observed == 0:
        return summary.check_learnable()
    is_empty = summary.row_gaps == summary.cells // len(summary.row_gaps)
    return warn_unobserved({"column": np.array([repr(name) for name in names])[is_empty]})


@dataclass(frozen=True)
class TableSchema:
    """What a fitted imputer remembers of a table."""

    columns: list[str]
    step: float | None  # in seconds, if the rows have times
    origin: float | None = None  # the time in seconds, or else the number, of the fit's step 0
    zone: str | None = None  # whose wall clock the cycles follow
    is_numbered: bool = False  # whether the names of the columns are integers

    @classmethod
    def of(cls, frame: Any, lead: int = 0) -> Self:
        """``lead`` steps come before the first row."""
        step = usual_step(frame.index)
        first = _first_time(frame.index) if step else _first_number(frame.index)
        origin = None if first is None else first - lead * exact_step(step or 1)
        zone = getattr(frame.index, "tz", None)
        names, is_numbered = list(map(str, frame.columns)), frame.columns.inferred_type == "integer"
        return cls(names, step, origin, zone and str(zone), is_numbered)

    @property
    def labels(self) -> list[Any]:
        return [int(name) if self.is_numbered else name for name in self.columns]

    def clock(self, index: Any) -> Any:
        """A later table's index in the zone of the fit, and with its step if it has one row."""
        if self.zone and getattr(index, "tz", None):
            with suppress(LookupError, ValueError):  # a zone that has no standard name
                index = index.tz_convert(self.zone)
        return with_step(index, step_text(self.step)) if self.step else index

    def position(self, index: Any) -> tuple[int, bool]:
        """The step of a later table's first row, and whether that is sure. Numbers may be reset."""
        first = _first_time(index) if self.step else _first_number(index)
        if first is None or self.origin is None:
            return 0, False
        return round((first - self.origin) / exact_step(self.step or 1)), self.step is not None

    def check_against(self, fitted: "TableSchema") -> None:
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
        origin = state.get("origin")
        if origin is not None and not abs(origin) < 1e19:
            raise ValueError("the first time is out of range")
        step, zone = None if step is None else checks.number("step", step), state.get("zone")
        return cls(list(columns), step, origin, zone and str(zone), bool(state.get("is_numbered")))


def _first_time(index: Any) -> float | None:
    """In seconds on the wall clock."""
    times = times_of(index)
    if times is None:
        return None
    clock = times.tz_localize(None) if times.dtype.kind == "M" else times
    return float(clock.as_unit("us").asi8.min()) / 1e6


def _first_number(index: Any) -> float | None:
    return float(index[0]) if index.dtype.kind in "iu" else None


class StackedFrame:
    """A DataFrame with a row for each time, cut into samples of ``length`` or of its period."""

    def __init__(self, frame: Any, mask: Any, length: Any, index: Any = None) -> None:
        """``index`` places the rows, instead of the frame's own."""
        if frame.empty:
            raise ValueError(f"X needs a row and a column, but has shape {frame.shape}")
        self.pandas = sys.modules["pandas"]
        self.frame = frame if mask is None else frame.where(self._flags(frame, mask))
        length = sample_length(self.frame) if length is None else length
        index = frame.index if index is None else index
        grid, placed = place(index, length), self.frame.set_axis(index)
        self.index, self.slots, self.is_repeat = index, grid.slots, grid.is_repeat
        self.stack = io.split(placed[~grid.is_repeat] if grid.is_repeat.any() else placed, length)
        if np.isinf(self.stack).any():  # its place in the stack would mean nothing to the caller
            row, column = np.argwhere(np.isinf(self.frame.to_numpy(float, na_value=np.nan)))[0]
            raise ValueError(
                f"X holds infinity in column {frame.columns[column]!r} at {frame.index[row]}; "
                "observed cells must be finite (mark a gap with NaN or mask)"
            )

    @property
    def extent(self) -> slice:
        """The steps of the stack from the first row to the last. The others are padding."""
        return slice(int(self.slots.min()), int(self.slots.max()) + 1)

    def due(self) -> Array:
        """For each step of the stack, whether a reading was due then.

        None was in the padding, in an hour that clocks skip, or at a time of the week that came
        round more than once and never had a row, such as a weekend among business days.
        """
        extent, step = self.extent, usual_step(self.index)
        is_due = np.zeros(self.stack.shape[0] * self.stack.shape[2], bool)
        is_due[extent] = True
        absent = np.setdiff1d(np.flatnonzero(is_due), self.slots)
        if not step or not len(absent):
            return is_due
        for period in (_DAY / step, 7 * _DAY / step):
            if period % 1 == 0:
                _, phase, count = np.unique(
                    absent % period, return_inverse=True, return_counts=True
                )
                is_due[
                    absent[(count[phase] > 1) & ~np.isin(absent % period, self.slots % period)]
                ] = False
        if step < _DAY and (zone := getattr(self.index, "tz", None)):
            since = self.pandas.to_timedelta((absent - extent.start) * step, "s")
            clock = self.index.tz_localize(None).min() + since
            times = clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT")
            is_due[absent[times.isna()]] = False
        return is_due

    def recut(self, lead: int) -> None:
        """Put the first row at this place in its sample."""
        extent, length = self.extent, self.stack.shape[2]
        if lead != extent.start:
            padding = (0, 0), (lead, -(lead + extent.stop - extent.start) % length)
            series = np.pad(as_series(self.stack)[:, extent], padding, constant_values=np.nan)
            self.stack, self.slots = as_stack(series, length), self.slots + (lead - extent.start)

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

    def targets(self, out: Any, return_std: bool) -> list[Array]:
        """The arrays that ``out`` names, checked against the table."""
        parts = (part for part in given(out, return_std) if part is not None)
        return [output(part, self.frame.shape, self.stack.dtype) for part in parts]

    def frames(self, stacks: list[Array], angles: Angles) -> list[Any]:
        """The filled stack, and its deviations if they are given, in the form of the table."""
        own = self.frame.to_numpy(stacks[0].dtype, na_value=np.nan)
        gaps = np.isnan(own)
        values = np.where(gaps, self.spread(stacks[0]), own)
        std = np.where(gaps, self.spread(stacks[1]), 0) if stacks[1:] else np.zeros_like(values)
        fill_second_pass(values, std, gaps, self.slots, self.is_repeat, angles)
        filled = self._like(values)
        # Columns of floats, and those with no gap, keep their type.
        for at, dtype in enumerate(self.frame.dtypes):
            if dtype != values.dtype and not gaps[:, at].any():
                filled.isetitem(at, self.frame.iloc[:, at].array.copy())
            elif dtype != values.dtype and dtype.kind == "f":
                filled.isetitem(at, filled.iloc[:, at].astype(dtype).array)
        return [filled, self._like(std)] if stacks[1:] else [filled]

    def spread(self, stack: Array) -> Array:
        """Each of the table's cells gets the value of its place in the stack."""
        return as_series(stack).T[self.slots]

    def flags(self, stack: Array) -> Any:
        """A gap is never flagged."""
        return self._like(self.spread(stack) & self.frame.notna().to_numpy())

    def _like(self, values: Array) -> Any:
        return self.pandas.DataFrame(values, self.frame.index, self.frame.columns)
