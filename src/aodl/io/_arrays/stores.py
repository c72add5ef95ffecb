"""HDF5, NetCDF and Zarr, through their usual readers. No value is read until it is used."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base.checks import require
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl.io._arrays.variable import LazyArray, Variable, choose, plain_array, plain_attrs, start_of

_GAP_ATTRS = ("_FillValue", "missing_value")
_PACKED_ATTRS = ("valid_range", "valid_min", "valid_max")  # in the units of the stored integers


def hdf5(path: PathLike, name: str | None) -> tuple[Any, Variable]:
    h5py, arrays = require("h5py", "hdf5"), {}
    file = h5py.File(path, "r")  # it closes when its arrays are no longer used

    def visit(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not item.is_scale:
            arrays[key] = item

    file.visititems(visit)
    about = choose("hdf5", _shapes(arrays), name)
    array = arrays[about.name]
    if "pandas_type" in array.parent.attrs:
        warn(
            f"{path} was saved by pandas, and {about.name!r} is read as a bare matrix, so its rows "
            "count as nodes: to keep its times and names, save the table with to_parquet"
        )
    if not any(len(axis) for axis in array.dims):
        return _bare(array, array.fillvalue, replace(about, file_attrs=plain_attrs(file.attrs)))
    file.close()  # axes with labels are what NetCDF's reader knows
    require("netCDF4", "netcdf")
    return _labelled(path, about, engine="netcdf4")


def netcdf(path: PathLike, name: str | None) -> tuple[Any, Variable]:
    netcdf4 = require("netCDF4", "netcdf")

    def walk(group: Any) -> Iterator[tuple[str, Any]]:
        arrays = group.variables.values()
        labels = " ".join(
            str(getattr(a, key, "")) for a in arrays for key in ("bounds", "coordinates")
        )
        for array in arrays:
            if array.name not in (*group.dimensions, *labels.split()):
                yield f"{group.path}/{array.name}".lstrip("/"), array
        for child in group.groups.values():
            yield from walk(child)

    with netcdf4.Dataset(os.fspath(path)) as file:
        arrays = dict(walk(file))
        about = choose("netcdf", _shapes(arrays), name)
        dtype = arrays[about.name].dtype
    # Cells that were never written hold this value, which only NetCDF's own reader masks.
    is_filled = dtype.kind == "f" or dtype.itemsize in (2, 4)
    unwritten = dtype.type(netcdf4.default_fillvals[dtype.str[1:]]) if is_filled else None
    return _labelled(path, about, unwritten, engine="netcdf4")


def zarr(path: PathLike, name: str | None) -> tuple[Any, Variable]:
    package = require("zarr", "zarr")
    root = package.open(package.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, package.Array):
        return _bare(root, root.fill_value, choose("zarr", _shapes({"": root}), name))
    members = root.members(max_depth=None)
    arrays = dict(sorted((key, item) for key, item in members if isinstance(item, package.Array)))
    about = choose("zarr", _shapes(arrays), name)
    array = arrays[about.name]
    if getattr(array.metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in array.attrs:
        return _labelled(path, about, engine="zarr", consolidated=False)
    return _bare(array, array.fill_value, replace(about, file_attrs=plain_attrs(root.attrs)))


def _shapes(arrays: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    kinds = {key: getattr(array.dtype, "kind", "O") for key, array in arrays.items()}
    return {key: tuple(array.shape) for key, array in arrays.items() if kinds[key] in "biuf"}


def _bare(array: Any, unwritten: Any, about: Variable) -> tuple[Any, Variable]:
    """An array with no names for its axes. A fill value of 0 is only the default, and no gap."""
    attrs = plain_attrs(array.attrs)
    marks = [unwritten or np.nan, *(attrs.pop(key) for key in _GAP_ATTRS if key in attrs)]
    numbers = np.concatenate([np.ravel(mark) for mark in marks if not isinstance(mark, str)])
    gaps = [float(number) for number in numbers if not np.isnan(number)]
    return LazyArray(array, gaps), replace(about, attrs=attrs)


def _warn_if_invalid(raw: Any, path: PathLike) -> None:
    """NetCDF's own reader takes values outside the valid range for gaps, and xarray does not."""
    attrs = raw.attrs
    limits = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    ends = np.ravel(attrs.get("valid_range", limits))
    if ends.dtype.kind not in "iuf" or len(ends) != 2 or np.isinf(ends).all():
        return
    if "_Unsigned" in attrs or 0 in raw.shape:
        return
    part = start_of(raw.variable)
    marks = [mark for key in _GAP_ATTRS for mark in np.ravel(attrs.get(key, []))]
    outside = part[((part < ends[0]) | (part > ends[1])) & ~np.isin(part, marks)]
    if len(outside):
        warn(
            f"{path}: {raw.name!r} stores values outside its valid range, such as {outside[0]}, "
            "and they are read as numbers: mask them, or name them to the command with --na-values"
        )


def _labelled(
    path: PathLike, about: Variable, unwritten: Any = None, **options: Any
) -> tuple[Any, Variable]:
    xarray = require("xarray", "xarray")
    group, _, name = about.name.rpartition("/")
    whole = os.path.abspath(path)
    raw = xarray.open_dataset(whole, group=group or None, decode_cf=False, cache=False, **options)
    if unwritten is not None and not raw[name].attrs.keys() & {*_GAP_ATTRS, "_Unsigned"}:
        raw.variables[name].attrs["_FillValue"] = unwritten
    _warn_if_invalid(raw[name], path)
    # Times are kept as they are stored, since numbers can be saved and written back exactly.
    stored = xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)[[name]]
    array, attrs = stored[name], plain_attrs(stored[name].attrs)
    if array.encoding.keys() & {"scale_factor", "add_offset"}:
        attrs = {key: value for key, value in attrs.items() if key not in _PACKED_ATTRS}
    coords = {
        str(key): (tuple(map(str, c.dims)), plain_array(c.values), plain_attrs(c.attrs))
        for key, c in array.coords.items()
    }
    about = replace(
        about,
        others=[other for other in about.others if other.rpartition("/")[2] not in coords],
        attrs=attrs,
        file_attrs=plain_attrs(stored.attrs),
        dims=tuple(map(str, array.dims)),
        coords=coords,
    )
    try:
        return xarray.decode_cf(stored, decode_timedelta=False)[name], about
    except ValueError:  # a calendar that xarray does not know
        return array, about
