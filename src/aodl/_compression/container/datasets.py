"""An xarray Dataset in a container. Its numbers and times are streams; the index has the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._compression.container import limits
from aodl._compression.container.files import members_of
from aodl._compression.container.frame import Container, ContainerWriter, write_container
from aodl._compression.container.variables import new_attrs, read_stored, write_variable
from aodl._data.labels import time_zone
from aodl._data.labels.serialising import plain_value, restored
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable
from aodl.io._arrays.encoding import ATTRIBUTES
from aodl.io._arrays.lazy import Deferred

FORMAT = "xarray"
_TICKS = "microseconds since 0001-01-01"  # in which the dates of a model's calendar are counted
_LOCAL = ("source", "original_shape")  # of an encoding, what is about the file that was opened
_REPACKING = {"dtype", "least_significant_digit", *ATTRIBUTES}


def compress_dataset(
    dataset: Any, given: limits.Limits, out: Any, keep: Any, **options: Any
) -> Any:
    stacked = {
        dim: list(index.names)
        for dim, index in dataset.indexes.items()
        if dim in dataset.dims and index.nlevels > 1
    }
    flat = dataset.reset_index(list(stacked))
    if wrong := [name for name in (*flat.variables, *flat.dims) if not isinstance(name, str)]:
        raise TypeError(f"a Dataset's names must be text, got {wrong[0]!r}")
    entries, numbers = {}, {}
    for name, array in flat.variables.items():
        entries[name], stored = _taken_apart(name, array)
        if stored is not None:
            # xarray keeps the names of bounds and grid mappings in either place.
            attrs = {k: v for k, v in array.encoding.items() if k not in ATTRIBUTES} | array.attrs
            numbers[name] = Variable(stored, array.dims, {} if "kind" in entries[name] else attrs)
    measured = {name: v for name, v in numbers.items() if "kind" not in entries[name]}
    file = ArrayFile(FORMAT, measured, {"": {"coordinates": " ".join(flat.coords)}}, path="X")
    plan, kept = limits.plan(file, given, []), limits.kept_values(file, keep)

    def write_parts(writer: ContainerWriter) -> dict[str, Any]:
        members = {}
        for name, variable in numbers.items():
            limit = plan.limits.get(name, limits.EXACT)
            member = write_variable(writer, variable, limit, keep=kept.get(name, ()), **options)
            members[name] = member.state()
        described = {"attrs": plain_value(dataset.attrs), "encoding": _encoding(dataset.encoding)}
        labels = {"coords": list(flat.coords), "stacked": stacked, "entries": entries}
        labels["others"] = [name for name in entries if name not in members]
        return {"format": FORMAT, "variables": members, "main": None, **described, **labels}

    return write_container(out, write_parts)


def _taken_apart(name: str, array: Any) -> tuple[dict[str, Any], Any]:
    """A variable's entry in the index, and its numbers if it has any."""
    entry = {"dims": array.dims, "attrs": plain_value(array.attrs)}
    entry["encoding"] = _encoding(array.encoding)
    dtype = array.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 8:
        chunks = lazy.chunks_of(array) or array.encoding.get("chunksizes")
        chunks = chunks if chunks and len(chunks) == array.ndim else None
        return entry, Deferred(array.shape, dtype, lambda region: array[region].values, chunks)
    if zone := time_zone(array):
        entry["zone"], values = str(zone), array.to_index().tz_convert(None).to_numpy()
    else:
        values = np.asarray(array.values)
    if values.dtype.kind in "mM":
        return entry | {"kind": values.dtype.str}, values.view(np.int64)
    if values.dtype.kind in "SU":
        return entry | {"values": values}, None
    items = values.ravel().tolist()
    if items and all(hasattr(item, "calendar") for item in items):
        first, cftime = items[0], checks.require("cftime", "netcdf")
        entry |= {"kind": first.calendar, "has_year_zero": first.has_year_zero}
        return entry, np.asarray(cftime.date2num(values, _TICKS), np.int64)
    if values.dtype.kind == "c":
        return entry | {
            "bytes": values.tobytes(),
            "dtype": values.dtype.str,
            "shape": values.shape,
        }, None
    for item in items:
        if not isinstance(item, str | bytes | int | float | None):
            raise TypeError(
                f"{name!r} holds {type(item).__name__}, which cannot be kept: make it numbers, "
                "times or text, or drop it"
            )
    return entry | {"objects": items, "shape": values.shape}, None


def _encoding(encoding: Mapping[str, Any]) -> Any:
    """What is plain of xarray's notes on how to store a variable."""
    plain: Any = (str, int, float, np.generic, np.dtype, tuple, list, set, dict, type(None))
    kept = {k: v for k, v in encoding.items() if isinstance(v, plain) and k not in _LOCAL}
    kept = {k: v for k, v in kept.items() if k not in ("filters", "compressors")}  # Zarr's objects
    if isinstance(kept.get("dtype"), np.dtype):
        kept["dtype"] = kept["dtype"].str if kept["dtype"].kind != "T" else "O"
    return plain_value({k: sorted(v) if isinstance(v, set) else v for k, v in kept.items()})


def decompress_dataset(container: Container, n_threads: int | None) -> Any:
    xarray, index = checks.require("xarray", "xarray"), container.index
    members = members_of(container)
    with container.checking():
        sizes = (
            np.prod(m.shape, dtype=float) * np.dtype(m.dtype).itemsize for m in members.values()
        )
        checks.fits_in_memory(f"the Dataset in {container.name}", sum(sizes))
        variables = {}
        for name, entry in index["entries"].items():
            attrs, encoding, stored = restored(entry["attrs"]), restored(entry["encoding"]), None
            if "dtype" in encoding:
                encoding["dtype"] = np.dtype(encoding["dtype"])
            if member := members.get(name):
                stored = np.array(read_stored(container, member, None, n_threads))
                attrs |= new_attrs(container, member)
                if member.attrs:  # to pack the values again would add to their error
                    encoding = {k: v for k, v in encoding.items() if k not in _REPACKING}
            variables[name] = xarray.Variable(
                entry["dims"], _joined(entry, stored), attrs, encoding
            )
        coords = {name: variables.pop(name) for name in index["coords"]}
        dataset = xarray.Dataset(variables, coords, restored(index["attrs"]))
        dataset = dataset.set_index(index["stacked"])
        dataset.encoding = restored(index["encoding"])
        return dataset


def _joined(entry: dict[str, Any], numbers: Any) -> Any:
    if "has_year_zero" in entry:
        cftime, options = (
            checks.require("cftime", "netcdf"),
            {"has_year_zero": entry["has_year_zero"]},
        )
        return np.asarray(cftime.num2date(numbers, _TICKS, entry["kind"], **options))
    if "kind" in entry:
        times = numbers.view(entry["kind"])
        if "zone" not in entry:
            return times
        utc = checks.require("pandas", "pandas").DatetimeIndex(times, tz="UTC")
        return utc.tz_convert(entry["zone"])
    if "objects" in entry:
        return np.array(entry["objects"], object).reshape(entry["shape"])
    if "bytes" in entry:
        return np.frombuffer(entry["bytes"], entry["dtype"]).reshape(entry["shape"]).copy()
    return entry.get("values", numbers)


def dataset_of(file: ArrayFile) -> Any:
    """The variables of a file, decoded. Those in groups are named by their paths."""
    xarray, variables = checks.require("xarray", "xarray"), {}
    for name, variable in file.variables.items():
        if variable.is_numeric or variable.is_text:
            plain = file.unpacked(name)
            dims = plain.dims or [f"{name}_dim_{axis}" for axis in range(len(plain.shape))]
            variables[name] = dims, np.array(lazy.whole(plain.stored, repr(name))), plain.attrs
    dataset = xarray.Dataset(variables, attrs=dict(file.groups.get("", {})))
    try:
        return xarray.decode_cf(dataset, decode_timedelta=False)
    except ValueError:  # a calendar that xarray does not know
        return xarray.decode_cf(dataset, decode_timedelta=False, decode_times=False)
