"""The dimensions and coordinates of labelled input, in a form that models and codes can save.

``reindexing`` aligns a list of labelled samples, ``axes`` formats labels, and ``serialising`` saves
them.
"""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from aodl._base.advice import either
from aodl._base.checks import require
from aodl._base.types import Array
from aodl._data.labels.serialising import plain_array, plain_value, restored

DIMS = ("sample", "row", "column")  # of an array that names none
_CAPTIONS = ("long_name", "units", "unit")  # the attributes that a figure shows


def the_data() -> str:
    """What a message calls the samples."""
    return either("X", "the data")


def is_labelled(X: Any) -> bool:
    return "xarray" in sys.modules and isinstance(X, sys.modules["xarray"].DataArray)


def is_frame(X: Any) -> bool:
    return "pandas" in sys.modules and isinstance(X, sys.modules["pandas"].DataFrame)


def _values(X: Any, name: Any) -> Array:
    """A coordinate as an array, even a scalar one. Times with a zone are given in UTC."""
    coordinate = X.coords[name]
    if time_zone(coordinate) is not None:
        return coordinate.to_index().tz_convert(None).to_numpy()
    # One of several axes can be as large as the stack, so a Dask array of it stays lazy.
    is_lazy = coordinate.ndim > 1 and coordinate.chunks is not None
    return coordinate.data if is_lazy else np.asarray(coordinate.values)


def time_zone(coordinate: Any) -> Any:
    # Older xarray shows a zone only in the index, and calls the coordinate's dtype object.
    may_be_zoned = coordinate.ndim == 1 and coordinate.dtype.kind in "MO"
    return getattr(coordinate.to_index(), "tz", None) if may_be_zoned else None


def _details(X: Any, name: Any) -> dict[str, Any]:
    """What a coordinate's plain values do not say."""
    coordinate, index = X.coords[name], X.indexes.get(name)
    is_stacked = name in X.dims and getattr(index, "nlevels", 1) > 1
    details = {
        "attrs": dict(coordinate.attrs),
        "zone": time_zone(coordinate) and str(time_zone(coordinate)),
        "calendar": getattr(index, "calendar", None),
        "levels": is_stacked and [str(level) for level in index.names],
    }
    return {key: value for key, value in details.items() if value}


def _captions(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in _CAPTIONS if isinstance(attrs.get(key), str)}


def _same(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(np.all((a == b) | ((a != a) & (b != b))))


def _in_calendar(values: Array, calendar: str) -> Array:
    """Dates of a climate model's calendar, from their text."""
    date = require("cftime", "netcdf").datetime
    fields = (re.findall(r"(?:^-)?\d+", text) for text in values.tolist())
    return np.array([date(*map(int, numbers), calendar=calendar) for numbers in fields])


@dataclass(frozen=True)
class Labels:
    """Three dimension names (sample, row, column) and the coordinates along them."""

    dims: tuple[str, ...]
    coords: dict[str, tuple[tuple[str, ...], Array]]
    name: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    source: Any = field(default=None, compare=False)  # xarray's own coordinates, until saved
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # by coordinate
    bare: bool = False  # results stay plain arrays, as they do for a list of samples

    @classmethod
    def of(cls, X: Any) -> Self:
        coords = {str(k): (tuple(map(str, c.dims)), _values(X, k)) for k, c in X.coords.items()}
        name = None if X.name is None else str(X.name)
        details = {str(k): found for k in X.coords if (found := _details(X, k))}
        dims = tuple(map(str, X.dims))
        return cls(dims, coords, name, dict(X.attrs), X.coords.to_dataset(), details)

    def wrap(self, values: Any, *, zoned: bool = False) -> Any:
        """A DataArray of these values. Saved times that had a zone are in UTC, unless ``zoned``."""
        if self.bare:
            return values
        array = require("xarray", "xarray").DataArray
        named = {"dims": self.dims, "name": self.name, "attrs": self.attrs}
        if self.source is not None and set(self.source.dims) <= set(self.dims):
            return array(values, coords=self.source.coords, **named)
        stacked = {key: d["levels"] for key, d in self.details.items() if "levels" in d}
        coords = {key: self._coordinate(key, zoned) for key in self.coords if key not in stacked}
        return array(values, coords=coords, **named).set_index(stacked)

    def _coordinate(self, key: str, zoned: bool) -> tuple[Any, ...]:
        (dims, values), details = self.coords[key], self.details.get(key, {})
        if "calendar" in details and values.dtype.kind == "U":
            values = _in_calendar(values, details["calendar"])
        if "zone" in details and zoned:
            times = require("pandas", "pandas").DatetimeIndex(values, tz="UTC")
            with suppress(LookupError, ValueError):  # a zone whose text is not its name
                times = times.tz_convert(details["zone"])
            values = times
        return dims, values, details.get("attrs", {})

    def take(self, index: Array) -> Self:
        """The labels of these samples."""
        sample = self.dims[0]
        coords = {
            key: (dims, np.take(values, index, dims.index(sample)) if sample in dims else values)
            for key, (dims, values) in self.coords.items()
        }
        source = (
            None
            if self.source is None
            else self.source.isel({sample: index}, missing_dims="ignore")
        )
        return replace(self, coords=coords, source=source)

    def shown(self, k: int) -> str | None:
        """The coordinate that best tells people which entry of axis ``k`` is which.

        That is the axis's own, unless it has whole numbers and another has names. An axis without
        one of its own takes any that does not repeat.
        """
        dim = self.dims[k]
        along = {key: values for key, (dims, values) in self.coords.items() if dims == (dim,)}
        if dim in along and along[dim].dtype.kind not in "iu":
            return dim
        distinct = [key for key, v in along.items() if len(np.unique(plain_array(v))) == len(v)]
        named = [key for key in distinct if along[key].dtype.kind in "OSU"]
        return next(iter(named + [dim] * (dim in along) + distinct), None)

    def layout(self, axes: Sequence[int] = (1, 2)) -> Self:
        """What a model remembers: the labels of rows and columns, and the names of things."""
        own = (d for d in (self.dims[k] for k in axes) if self.coords.get(d, [()])[0] == (d,))
        coords = {key: self.coords[key] for key in (*own, *map(self.shown, axes)) if key}
        details = {}
        for key, known in ((key, self.details.get(key, {})) for key in coords):
            kept = {"attrs": _captions(known.get("attrs", {})), "zone": known.get("zone")}
            details[key] = {name: value for name, value in kept.items() if value}
        details = {key: kept for key, kept in details.items() if kept}
        return type(self)(self.dims, coords, self.name, _captions(self.attrs), None, details)

    def part(self, axes: Sequence[int], name: str) -> Self:
        """The labels of another quantity, which runs along these axes alone."""
        dims = tuple(self.dims[k] for k in axes)
        coords = {key: held for key, held in self.coords.items() if set(held[0]) <= set(dims)}
        source = self.source
        if source is not None:
            source = source.drop_dims([dim for dim in source.dims if dim not in dims])
        details = {key: known for key, known in self.details.items() if key in coords}
        return type(self)(dims, coords, name, {}, source, details)

    def order_of(self, other: "Labels", name: str) -> Array | None:
        """Where each of our samples is among those of ``other``; None if it is in its place."""
        mine, theirs = (labels.coords.get(labels.dims[0]) for labels in (self, other))
        if mine is None or theirs is None or mine[1].ndim != 1 or theirs[1].ndim != 1:
            return None
        want, got = plain_array(mine[1]), plain_array(theirs[1])
        if _same(got, want):
            return None
        ranks, order = np.argsort(np.argsort(want)), np.argsort(got)
        if _same(got[order[ranks]], want) and len(np.unique(want)) == len(want):
            return order[ranks]
        raise ValueError(
            f"{name} has other labels along {other.dims[0]!r} than X, or repeated ones in another "
            f"order: select the same samples of both, or pass {name}.values to go by position"
        )

    def check_against(self, fitted: "Labels") -> None:
        """Refuse rows or columns that are not those of fit, in the same order."""
        if any(d in fitted.dims and fitted.dims[i] != d for i, d in enumerate(self.dims)):
            raise ValueError(
                f"{the_data()} has dimensions {self.dims}, but the model was fitted on "
                f"{fitted.dims}: reorder them with X.transpose(...)"
            )
        for dim, known in zip(self.dims[1:], fitted.dims[1:], strict=True):
            if dim not in self.coords or known not in fitted.coords:
                continue
            got, want = plain_array(self.coords[dim][1]), plain_array(fitted.coords[known][1])
            if _same(got, want):
                continue
            if Counter(got.tolist()) == Counter(want.tolist()):
                raise ValueError(
                    f"{the_data()} has the labels of {dim!r} in another order than at fit: "
                    f"reorder them with X.sel({dim}=...), to start {want[:3].tolist()}"
                )
            raise ValueError(
                f"{the_data()} has other labels along {dim!r} than at fit, which had {len(want)} "
                f"starting {want[:3].tolist()}: use X.reindex({dim}=...), or X.values to go by "
                "position"
            )

    def state(self, *, exact: bool = False) -> dict[str, Any]:
        """What a file can hold, or if ``exact``, the objects themselves, for a pickle."""
        bare = {"bare": True} if self.bare else {}
        if exact:
            return {key: value for key, value in vars(self).items() if key != "bare"} | bare
        coords = {key: (dims, plain_array(values)) for key, (dims, values) in self.coords.items()}
        described = {"attrs": plain_value(self.attrs), "details": plain_value(self.details)}
        return {"dims": self.dims, "coords": coords, "name": self.name, **described, **bare}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int | None, ...]) -> Self:
        """Saved labels, checked against a shape in which None is any length."""
        labels = cls(**state)
        if not all(isinstance(d, dict) for d in (labels.attrs, *labels.details.values())):
            raise ValueError("the attributes are not a mapping")
        if labels.source is not None and not hasattr(labels.source, "coords"):
            raise ValueError("the coordinates are not xarray's")
        sizes = dict(zip(labels.dims, shape, strict=True))
        for key, (dims, values) in labels.coords.items():
            if any(sizes[dim] not in (n, None) for dim, n in zip(dims, values.shape, strict=True)):
                raise ValueError(f"the coordinate {key!r} has the wrong shape")
        return replace(labels, attrs=restored(labels.attrs), details=restored(labels.details))
