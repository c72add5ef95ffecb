"""``aodl impute`` on a file of arrays. Variables along one time axis are filled as one table."""

import math
from argparse import Namespace
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import listing, option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli import report
from aodl._cli.commands.impute.filler import Filler
from aodl._cli.inputs.files import named_variables, read_array, read_table, refuse
from aodl._cli.inputs.samples import as_samples
from aodl._cli.outputs.layout import ArrayLayout
from aodl._cli.outputs.paths import check_ending
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.lazy import Deferred, LazyArray, Region
from aodl.io._arrays.record import split_record
from aodl.io._arrays.writing import new_array, scratch_array, suffixes_for, write_file
from aodl.io._formats import suffix

# What a variable's attributes say that holds for a quantity that is derived from it too.
_PLACE = ("coordinates", "grid_mapping", "cell_measures")

Results = dict[str, list[Array]]  # by variable: its filled values, and perhaps their deviations


def fill(args: Namespace, file: ArrayFile, filler: Filler) -> str:
    if args.add_rows:
        raise ValueError(f"--add-rows does not apply to {args.data}, an array")
    jobs = _jobs(args, file, filler)
    names = [name for job in jobs for name in job]
    for path in filler.paths:
        check_ending(path, suffixes_for(file.format), file.ending)
        if suffix(path) == ".npy" and len(names) != 1:
            raise ValueError(f"{path} can hold one variable: name it with {option('variable')}")
    results: Results = {}
    paths = [args.output, args.std][: filler.n_results]  # those that are still to be written
    with ExitStack() as outputs:

        def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[Array]:
            """An array for each result. That of a .npy file is the file, and needs no writing."""
            arrays = []
            for path in list(paths):
                if suffix(path) == ".npy" and len(shape) <= 3:
                    paths.remove(path)
                    new = new_array(path, shape, dtype, ArrayMetadata())
                    arrays.append(outputs.enter_context(new))
                else:
                    arrays.append(scratch_array(shape, dtype, path))
            return arrays

        for job in jobs:
            filler.variables, filler.elsewhere = job, file.variables.keys() - job
            if len(names) > 1:
                report.show({"variables": listing(job)})
            if _is_series(args, file, job[0], filler):
                results |= _fill_record(args, file, job, filler)
            else:
                results[job[0]] = _fill_stack(args, file, job[0], filler, allocate)
        for name in names:
            filler.count(file.variables[name].count_gaps(), _count_nan(results[name][0]))
        if args.std in paths:
            deviations = {name: _deviation(file, name, results[name][1]) for name in names}
            _write_derived(args.std, file, deviations)
        if args.mark is not None:
            _write_derived(args.mark, file, {n: _marks(file, n, results[n][0]) for n in names})
        if args.output in paths:
            write_file(args.output, file, {name: arrays[0] for name, arrays in results.items()})
    return filler.summary()


def _jobs(args: Namespace, file: ArrayFile, filler: Filler) -> list[list[str]]:
    """The variables that are filled together: a stack alone, and series by their time axis."""
    names = named_variables(args, file) or _unnamed(args, file, filler)
    predictors = [file.choose(name) for name in args.predictors or ()]
    file.check_size(names + predictors)
    file.check_changeable(names)
    jobs: dict[Any, list[str]] = defaultdict(list)
    for name in dict.fromkeys(names + predictors):
        variable, axis = file.variables[name], file.time_axis(name) or 0
        if not variable.shape or 0 in variable.shape:
            raise ValueError(f"{name!r} in {file.path} has the shape {variable.shape}: no series")
        along = variable.dims[axis : axis + 1], variable.shape[axis]
        jobs[along if _is_series(args, file, name, filler) else name].append(name)
    _tell_of_others(args, file, names)
    if len(jobs) == 1:
        return list(jobs.values())
    if filler.is_fitted:
        raise ValueError(f"a model fills one stack or table, but got {listing(names)}")
    return [job for job in jobs.values() if _can_be_filled(file, job)]


def _unnamed(args: Namespace, file: ArrayFile, filler: Filler) -> list[str]:
    """The main variable or, if there is none to fill, every stack and all that runs along time."""
    axes = {name: len(variable.shape) for name, variable in file.variables.items()}
    found = [name for name in file.data if axes[name] > 2 or file.time_axis(name) is not None]
    # A matrix without times, such as a map of depths, is filled only if a flag cuts it.
    is_map = any(axes[name] == 2 and name not in found for name in file.likely)
    has_main = len(file.likely) == 1 and (not is_map or args.length is not None)
    if has_main or filler.is_fitted:
        return [file.choose(None)]
    return [name for name in found if not file.variables[name].is_time] or [file.choose(None)]


def _can_be_filled(file: ArrayFile, names: list[str]) -> bool:
    """Whether the variables have both gaps and readings."""
    variables = [file.variables[name] for name in names]
    gaps = sum(variable.count_gaps() for variable in variables)
    if gaps == sum(math.prod(variable.shape) for variable in variables):
        warn(f"there is no reading of {listing(names)}, so it is left empty")
        return False
    return gaps > 0


def _tell_of_others(args: Namespace, file: ArrayFile, names: list[str]) -> None:
    others = [name for name in file.data if name not in names]
    if others and not (args.variable or args.columns):
        report.show({"left as they are": f"{listing(others)} (--variable chooses)"})


def _is_series(args: Namespace, file: ArrayFile, name: str, filler: Filler) -> bool:
    """A tower's file has axes of length 1 for its place, which make no stack of a series."""
    shape, axis = file.variables[name].shape, file.time_axis(name)
    if len(shape) <= 2:
        return len(shape) == 1 or axis is not None
    if axis is None or filler.is_fitted or args.sample_axis is not None:
        return False
    return shape[axis] > 1 and sum(size > 1 for size in shape) <= 2


def _fill_record(args: Namespace, file: ArrayFile, names: list[str], filler: Filler) -> Results:
    table = read_table(args, file, names)
    values = table.readings.values
    results = [cells[table.rows] for cells in filler.fill_table(table, table.frame)]
    results[0] = np.where(np.isnan(values), results[0], values)
    filler.absent_rows += len(table.absent()[0])
    arrays = [split_record(file, names, result) for result in results]
    return {name: [array[name] for array in arrays] for name in names}


def _fill_stack(
    args: Namespace, file: ArrayFile, name: str, filler: Filler, allocate: Any
) -> list[Array]:
    data = read_array(args, file, name)
    shape, dtype = data.array.shape, checks.working_dtype(data.array.dtype)
    if len(shape) > 3:
        refuse(args, ["length", "along"], "a stack of samples")
        axis = (file.time_axis(name) or 0) if args.sample_axis is None else args.sample_axis
        X = _as_stack(data.array, axis)
        moved = allocate((shape[axis], *shape[:axis], *shape[axis + 1 :]), dtype)
        outs, arrays = [a.reshape(X.shape) for a in moved], [np.moveaxis(a, 0, axis) for a in moved]
        filler.fill_stack(X, outs, consecutive=False)
        return _emptied(arrays, file, name, axis, filler)
    source = as_samples(args, data, filler.fitted)
    X, layout = source.samples, source.layout
    assert isinstance(layout, ArrayLayout)
    arrays = allocate(shape, dtype)
    with ExitStack() as stack:
        outs = [stack.enter_context(layout.samples_of(array, X.shape)) for array in arrays]
        filler.fill_stack(X, outs, consecutive=layout.along == "time")
    return _emptied(arrays, file, name, layout.sample_axis, filler)


def _emptied(
    arrays: list[Array], file: ArrayFile, name: str, sample_axis: int, filler: Filler
) -> list[Array]:
    """With no fill for a sensor that has no reading, such as land in a field of the sea."""
    if filler.is_fitted:  # a model knows its level
        return arrays
    variable, axes = file.variables[name], _axes_of_a_sensor(file, name, sample_axis)
    is_empty = np.ones([1 if k in axes else size for k, size in enumerate(variable.shape)], bool)
    for region in lazy.regions(variable.stored):
        sensors = tuple(slice(None) if k in axes else part for k, part in enumerate(region))
        is_empty[sensors] &= np.isnan(variable.values[region]).all(axes, keepdims=True)
    for array in arrays if is_empty.any() else ():
        np.copyto(array, np.nan, where=is_empty)
    return arrays


def _axes_of_a_sensor(file: ArrayFile, name: str, sample_axis: int) -> tuple[int, ...]:
    """Those along which its readings lie: time, or else the samples and their columns."""
    variable, time = file.variables[name], file.time_axis(name)
    if time is not None:
        # Within a sample, an axis that is only named time is the time of day.
        is_whole_span = time == sample_axis or variable.dims[time] in file.times_of(name).values()
        if is_whole_span and variable.shape[time] > 1:
            return (time,)
    *rows, columns = (k for k in range(len(variable.shape)) if k != sample_axis)
    return (sample_axis, columns) if rows else (columns,)


def _as_stack(array: Any, axis: int) -> Any:
    """Samples along this axis, whose rows are all the other axes but the last."""
    is_lazy = isinstance(array, LazyArray)
    samples = array.with_first(axis) if is_lazy else np.moveaxis(array, axis, 0)
    shape = len(samples), math.prod(samples.shape[1:-1]), samples.shape[-1]

    def read(region: Region) -> Array:
        return samples[region[0]].reshape(-1, *shape[1:])[:, *region[1:]]

    return LazyArray(Deferred(shape, samples.dtype, read))


def _count_nan(values: Array) -> int:
    return sum(int(np.isnan(values[region]).sum()) for region in lazy.regions(values))


def _deviation(file: ArrayFile, name: str, values: Array) -> Variable:
    attrs = file.variables[name].attrs
    kept = {key: attrs[key] for key in (*_PLACE, "units") if key in attrs}
    kept["long_name"] = f"standard deviation of the fills of {attrs.get('long_name', name)}"
    if "standard_name" in attrs:
        kept["standard_name"] = f"{attrs['standard_name']} standard_error"
    return Variable(values, file.variables[name].dims, kept)


def _marks(file: ArrayFile, name: str, filled: Array) -> Variable:
    variable = file.variables[name]

    def read(region: Region) -> Array:
        return (np.isnan(variable.values[region]) & ~np.isnan(filled[region])).astype(np.int8)

    attrs = {key: variable.attrs[key] for key in _PLACE if key in variable.attrs}
    attrs["long_name"] = f"1 where {variable.attrs.get('long_name', name)} was filled"
    return Variable(Deferred(variable.shape, np.dtype(np.int8), read), variable.dims, attrs)


def _write_derived(path: str, file: ArrayFile, variables: dict[str, Variable]) -> None:
    """A new file of these quantities, with their coordinates."""
    new = replace(file, variables={**file.variables, **variables}).subset(variables)
    write_file(path, replace(new, variables=variables) if suffix(path) == ".npy" else new)
