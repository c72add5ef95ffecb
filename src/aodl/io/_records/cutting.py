"""Cutting one long record of sensors x time into samples, and joining them back."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import either, option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.labels import Labels, is_frame, is_labelled
from aodl._data.stored import load
from aodl.io._records import time_grid
from aodl.io._records.labels import DIMS, labels_of
from aodl.io._records.time_axis import time_axis, times_along
from aodl.io._records.times import times_of
from aodl.io._tables.inference.dates import is_date

AXES = ("nodes", "time")


def split(data: Any, length: Any, *, along: str = "time", as_xarray: bool = False) -> Any:
    """Cut one long record into samples. A ragged end and absent times become gaps (NaN).

    Parameters
    ----------
    data : array-like of shape (sensors, time), DataFrame or DataArray
        A DataFrame has a row for each time and a column for each sensor. With an index of times,
        samples of a day (or an even part of one) start at midnight, and those of whole weeks on
        a Monday. With any other index, rows go by position. A DataArray that has a coordinate
        of times along one of its two axes is cut in the same way.
    length : int, or a duration such as "1D"
        The time steps, or the sensors, in a sample.
    along : {"time", "nodes"}
        The axis to cut: that of time, or that of the sensors.
    as_xarray : bool
        Give a DataArray, so that a model which is fitted on it keeps the labels. Its dimensions
        are "sample", labelled by each one's start; "node", the sensors; and "time", the time within
        a sample. This needs the ``xarray`` extra.

    Returns
    -------
    ndarray or DataArray of shape (S, sensors, length), or (S, length, time) with ``along="nodes"``
        A view of an array that ``length`` divides, so that a memory map stays on disk.

    See Also
    --------
    join : The way back.
    read_csv : Opens a table as such a DataFrame.

    Examples
    --------
    >>> split([[1, 2, 3], [4, 5, 6]], 2)[1]
    array([[ 3., nan],
           [ 6., nan]])
    """
    samples = _split(data, length, AXES.index(checks.choice("along", along, AXES)))
    return _labels(data, length, samples.shape, along).wrap(samples) if as_xarray else samples


def _labels(data: Any, length: Any, shape: tuple[int, ...], along: str) -> Labels:
    frame = as_frame(data)
    if frame is None and is_labelled(data):
        frame = data.T.to_pandas()
    if frame is None:
        return Labels(DIMS, {})
    grid = time_grid.place(frame.index, length if along == "time" else 1)
    labels = labels_of(frame, grid, shape, along)
    return replace(labels, name=data.name, attrs=dict(data.attrs)) if is_labelled(data) else labels


def _split(data: Any, length: Any, axis: int) -> Array:
    if (frame := as_frame(data)) is not None:
        data, grid = frame, time_grid.place(frame.index, length if axis else 1)
        _warn_if_by_position(data.index, grid)
        matrix, length = _on_grid(data, grid), grid.length if axis else length
    else:
        matrix = _matrix("data", data)
    length = time_grid.count(length)
    if spare := -matrix.shape[axis] % length:
        padded = _gaps(np.add(matrix.shape, spare * (np.arange(2) == axis)), matrix.dtype)
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
        matrix = padded
    if axis:
        return matrix.reshape(len(matrix), -1, length).swapaxes(0, 1)
    return matrix.reshape(-1, length, matrix.shape[1])


def join(samples: Any, like: Any, *, along: str = "time") -> Any:
    """Undo ``split``: put samples in the form of ``like``, the record that they were cut from.

    Parameters
    ----------
    samples : array-like of shape (S, N, M)
        As ``split`` gave them, or results of that shape, such as decoded or filled samples.
    like : array-like of shape (sensors, time), DataFrame or DataArray
        The record that was cut.
    along : {"time", "nodes"}
        The axis that was cut.

    Returns
    -------
    ndarray, DataFrame or DataArray
        A DataFrame, or a DataArray with times, keeps its labels. Anything else gives an array.

    See Also
    --------
    split : Cuts the record.

    Examples
    --------
    >>> record = [[1, 2, 3], [4, 5, 6]]
    >>> join(split(record, 2), record)
    array([[1., 2., 3.],
           [4., 5., 6.]])
    """
    axis = AXES.index(checks.choice("along", along, AXES))
    stack = load("samples", samples)
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"samples must have shape (samples, rows, columns), got {stack.shape}")
    length = stack.shape[1 + axis]
    if (frame := as_frame(like)) is None:
        return _joined(stack, _shape(like), axis)
    grid = time_grid.place(frame.index, length if axis else 1)
    values = _joined(stack, (frame.shape[1], grid.slots.max(initial=0) + 1), axis).T[grid.slots]
    if grid.is_repeat.any():
        own = _numbers(frame[grid.is_repeat])
        values[grid.is_repeat] = np.where(np.isnan(own), values[grid.is_repeat], own)
    if is_labelled(like):
        return like.copy(data=values.T if time_axis(like) else values)
    return sys.modules["pandas"].DataFrame(values, frame.index, frame.columns)


def as_frame(data: Any) -> Any:
    """A DataFrame, or a DataArray with times as one. Anything else gives None."""
    if is_labelled(data) and (axis := time_axis(data)) is not None:
        frame, times = (data.T if axis else data).to_pandas(), times_along(data, axis)
        return frame if times is None else frame.set_axis(times)
    return data if is_frame(data) else None


def _warn_if_by_position(index: Any, grid: time_grid.TimeGrid) -> None:
    if grid.step or grid.length == 1 or not len(index):
        return
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    if len(levels) == 1 and times_of(index) is not None:
        remedy = either("give its index a freq", f"give one with {option('step')}")
        warn(f"one row gives no step, so it is put first in its sample: {remedy}")
    elif any(times_of(level[:1]) is not None or is_date(str(level[0])) for level in levels):
        warn(
            "the index holds dates, but is no index of times, so rows are taken in order: make "
            "it one, as with pandas.to_datetime"
        )


def _shape(like: Any) -> tuple[int, ...]:
    shape = tuple(getattr(like, "shape", ()))
    return shape if len(shape) == 2 and all(shape) else _matrix("like", like).shape


def _joined(stack: Array, shape: tuple[int, ...], axis: int) -> Array:
    length = stack.shape[1 + axis]
    needed = -(-shape[axis] // length), *((shape[0], length) if axis else (length, shape[1]))
    if stack.shape != needed:
        raise ValueError(
            f"samples has shape {stack.shape}, but like, cut along {AXES[axis]}, gives "
            f"{tuple(map(int, needed))}"
        )
    return np.concatenate(stack, axis)[: shape[0], : shape[1]]


def _matrix(name: str, data: Any) -> Array:
    matrix = load(name, data)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a matrix of sensors x time, got shape {matrix.shape}")
    return matrix


def _gaps(shape: Any, dtype: np.dtype[Any]) -> Array:
    dtype = checks.working_dtype(dtype)
    checks.fits_in_memory("the samples", dtype.itemsize * float(shape[0]) * float(shape[1]))
    return np.full(shape, np.nan, dtype)


def _numbers(frame: Any) -> Array:
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(
                f"column {name!r} holds {dtype}, but each sensor needs a column of numbers: "
                "move times to the index with set_index or, if the table is long, use pivot_table"
            )
    is_single = all(dtype.kind == "f" and dtype.itemsize == 4 for dtype in frame.dtypes)
    return frame.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)


def _on_grid(frame: Any, grid: time_grid.TimeGrid) -> Array:
    values, first = _matrix("data", _numbers(frame).T), ~grid.is_repeat
    if not first.all():
        warn(
            f"the hour of {frame.index[grid.is_repeat][0]} comes twice, as when clocks go back: "
            "its second pass is in no sample, and keeps its own values when samples are joined"
        )
    matrix = _gaps((len(values), grid.slots.max() + 1), values.dtype)
    matrix[:, grid.slots[first]] = values[:, first]
    return matrix
