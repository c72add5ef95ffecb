"""A variable with the names and coordinates of its axes: as xarray has it, and as codes save it."""

import posixpath
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable, plain_attrs
from aodl.io._records.time_axis import has_time_units

_ROUND_TIMES = ("m", "s", "ms", "us")
_COMPRESSION = ("zlib", "complevel", "shuffle")  # of xarray's encoding


@dataclass(frozen=True)
class ArrayMetadata:
    """What it takes to write an array with its labels. All of it can be saved."""

    format: str = "npy"
    name: str = "X"
    others: list[str] = field(default_factory=list)  # the file's other arrays
    attrs: dict[str, Any] = field(default_factory=dict)
    file_attrs: dict[str, Any] = field(default_factory=dict)
    dims: tuple[str, ...] = ()
    coords: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # dims, values and attrs

    @classmethod
    def of(cls, file: ArrayFile, name: str) -> Self:
        variable, coords = file.variables[name], {}
        for path in file.labels_of(name) if variable.dims else ():
            if file.variables[path].is_numeric or file.variables[path].is_text:
                file.check_size([path])
                label = file.unpacked(path)
                values = lazy.whole(label.stored, repr(path))
                coords[posixpath.basename(path)] = _short(label.dims), values, label.attrs
        attrs = {k: v for k, v in variable.plain_attrs.items() if k != "coordinates"}
        others = [n for n in file.numeric if n != name and n not in file.coordinates]
        kind = "mat73" if file.version == "7.3" else file.format
        file_attrs = plain_attrs(file.groups.get("", {}))
        return cls(kind, name, others, attrs, file_attrs, _short(variable.dims), coords)

    def file_of(self, values: Any, *, labelled: bool = True) -> ArrayFile:
        """A file of this array alone."""
        group, coords = posixpath.dirname(self.name), self.coords if labelled else {}

        def within(names: Any) -> tuple[str, ...]:
            return tuple(posixpath.join(group, name) for name in names)

        variables = {
            posixpath.join(group, name): Variable(array, within(dims), attrs, is_literal=True)
            for name, (dims, array, attrs) in coords.items()
        }
        beside = " ".join(name for name in coords if name not in self.dims)
        attrs = self.attrs | ({"coordinates": beside} if beside else {})
        variables[self.name] = Variable(values, within(self.dims), attrs, is_literal=True)
        version = "7.3" if self.format == "mat73" else None
        groups = {"": self.file_attrs} if self.name else {}
        return ArrayFile(self.format, variables, groups, version=version, is_whole=False)

    def wrap(self, values: Any) -> Any:
        """A DataArray, whose values stay in their file."""
        xarray = require("xarray", "xarray")
        coords = {name: _with_times(xarray.Variable(*parts)) for name, parts in self.coords.items()}
        data = values
        if not isinstance(values, np.ndarray):
            data = xarray.core.indexing.LazilyIndexedArray(_backend_array(values))
        chunks = {"chunksizes": sizes} if (sizes := lazy.chunks_of(values)) else {}
        variable = xarray.Variable(self.dims, data, self.attrs)
        array = xarray.DataArray(variable, coords, name=posixpath.basename(self.name) or None)
        array.encoding = chunks
        return array


def _short(dims: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(posixpath.basename, dims))


def _backend_array(values: Any) -> Any:
    return _backend_class()(values)


@cache
def _backend_class() -> type:
    """xarray's way to read an array lazily. It is a subclass, so it waits for xarray's import."""
    xarray = require("xarray", "xarray")
    indexing = xarray.core.indexing

    class StoredArray(xarray.backends.BackendArray):  # type: ignore[name-defined, misc]
        def __init__(self, values: Any) -> None:
            self.values, self.shape, self.dtype = values, values.shape, values.dtype

        def __getitem__(self, key: Any) -> Any:
            support, read = indexing.IndexingSupport.OUTER_1VECTOR, self._read
            return indexing.explicit_indexing_adapter(key, self.shape, support, read)

        def _read(self, key: tuple[Any, ...]) -> Array:
            # Beside an array of positions, formats differ on where a whole number puts its axis.
            single = tuple(k for k, at in enumerate(key) if isinstance(at, int | np.integer))
            region = (slice(at, at + 1 or None) if k in single else at for k, at in enumerate(key))
            return np.asarray(self.values[tuple(region)]).squeeze(single)

        def __reduce__(self) -> tuple[Any, ...]:
            return _backend_array, (self.values,)

    return StoredArray


def _with_times(stored: Any) -> Any:
    """A coordinate in CF's units of time as dates, without the noise of its floats."""
    if not has_time_units(stored.attrs) or not stored.size:
        return stored
    xarray = require("xarray", "xarray")
    try:
        dataset = xarray.decode_cf(xarray.Dataset({"": stored}), decode_timedelta=False)
        times = dataset[""].variable.load()
    except (ValueError, OverflowError):  # units or a calendar that xarray does not know
        return stored
    if times.dtype.kind != "M" or stored.dtype.kind != "f" or not np.ptp(stored.values) > 0:
        return times
    exact = times.values
    noise = np.ptp(exact) * float(np.spacing(np.abs(stored.values).max()) / np.ptp(stored.values))
    for unit in _ROUND_TIMES:
        rounded = (exact + np.array(1, f"m8[{unit}]").astype("m8[ns]") // 2).astype(f"M8[{unit}]")
        if np.abs(rounded - exact).max() <= noise:
            return times.copy(data=rounded.astype(exact.dtype))
    return times


def file_of_dataset(dataset: Any) -> ArrayFile:
    """An xarray Dataset as NetCDF would store it: with times as numbers, and packed if it says."""
    conventions = require("xarray", "xarray").conventions
    stacked = [dim for dim in dataset.dims if getattr(dataset.indexes.get(dim), "nlevels", 1) > 1]
    arrays, attrs = conventions.encode_dataset_coordinates(dataset.reset_index(stacked))
    variables = {}
    for name, array in arrays.items():
        if getattr(array.dtype, "tz", None) is not None:
            array = type(array)(array.dims, array.to_index().tz_convert(None), array.attrs)
        stored = conventions.encode_cf_variable(array, name=name)
        storage = {key: stored.encoding[key] for key in _COMPRESSION if key in stored.encoding}
        dims, values = tuple(map(str, stored.dims)), np.asarray(stored.values)
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        variables[str(name)] = Variable(values, dims, _storable(stored.attrs), storage=storage)
    unlimited = set(dataset.encoding.get("unlimited_dims", ()))
    return ArrayFile("netcdf", variables, {"": _storable(attrs)}, unlimited, is_whole=False)


def _storable(attrs: dict[Any, Any]) -> dict[str, Any]:
    """Plain attributes, of which NumPy's numbers keep their types."""
    typed = {k: v for k, v in attrs.items() if getattr(v, "dtype", np.dtype("O")).kind in "iuf"}
    return plain_attrs(attrs) | typed
