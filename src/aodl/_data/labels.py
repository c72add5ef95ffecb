"""The dimensions and labels of xarray input, in a form that models and codes can save."""

import sys
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array


def is_labelled(X: Any) -> bool:
    return "xarray" in sys.modules and isinstance(X, sys.modules["xarray"].DataArray)


def _plain(values: Array) -> Array:
    """Objects cannot be saved without pickle, so they are kept as text."""
    if values.dtype.kind in "biufmMSU":
        return values
    return np.array([str(value) for value in values.flat], str).reshape(values.shape)


def _values(coordinate: Any) -> Array:
    if getattr(coordinate.dtype, "tz", None) is not None:
        return coordinate.to_index().tz_convert(None).to_numpy()
    return coordinate.values


@dataclass(frozen=True)
class Labels:
    """Three dimension names (sample, row, column) and the coordinates along them."""

    dims: tuple[str, ...]
    coords: dict[str, tuple[tuple[str, ...], Array]]
    name: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    source: Any = field(default=None, compare=False)  # xarray's own coordinates, until saved

    @classmethod
    def of(cls, X: Any) -> Self:
        coords = {str(k): (tuple(map(str, c.dims)), _values(c)) for k, c in X.coords.items()}
        name = None if X.name is None else str(X.name)
        return cls(tuple(map(str, X.dims)), coords, name, dict(X.attrs), X.coords.to_dataset())

    def wrap(self, values: Array) -> Any:
        array = require("xarray", "xarray").DataArray
        if self.source is not None and set(self.source.dims) <= set(self.dims):
            coords = self.source.coords
        else:
            coords = self.coords
        return array(values, dims=self.dims, coords=coords, name=self.name, attrs=self.attrs)

    def take(self, index: Array) -> Self:
        """The labels of these samples."""
        sample = self.dims[0]
        coords = {
            key: (dims, values.take(index, dims.index(sample)) if sample in dims else values)
            for key, (dims, values) in self.coords.items()
        }
        source = (
            None
            if self.source is None
            else self.source.isel({sample: index}, missing_dims="ignore")
        )
        return replace(self, coords=coords, source=source)

    def layout(self) -> Self:
        """What a model remembers: the labels of rows and columns alone."""
        return type(self)(self.dims, {d: self.coords[d] for d in self.dims[1:] if d in self.coords})

    def check_against(self, fitted: "Labels") -> None:
        """Refuse rows or columns that are not those of fit, in the same order."""
        if any(d in fitted.dims and fitted.dims[i] != d for i, d in enumerate(self.dims)):
            raise ValueError(
                f"X has dimensions {self.dims}, but the model was fitted on {fitted.dims}: "
                "reorder them with X.transpose(...)"
            )
        for dim, known in zip(self.dims[1:], fitted.dims[1:], strict=True):
            if dim not in self.coords or known not in fitted.coords:
                continue
            got, want = _plain(self.coords[dim][1]), _plain(fitted.coords[known][1])
            if got.shape == want.shape and np.all((got == want) | ((got != got) & (want != want))):
                continue
            if Counter(got.tolist()) == Counter(want.tolist()):
                raise ValueError(
                    f"X has the labels of {dim!r} in another order than at fit: reorder them with "
                    f"X.sel({dim}=...), to start {want[:3].tolist()}"
                )
            raise ValueError(
                f"X has other labels along {dim!r} than at fit, which had {len(want)} starting "
                f"{want[:3].tolist()}: use X.reindex({dim}=...), or X.values to go by position"
            )

    def state(self, *, exact: bool = False) -> dict[str, Any]:
        """What a file can hold, or if ``exact``, the objects themselves, for a pickle."""
        if exact:
            return dict(vars(self))
        simple = (str, int, float, np.number)
        return {
            "dims": self.dims,
            "coords": {key: (dims, _plain(values)) for key, (dims, values) in self.coords.items()},
            "name": self.name,
            "attrs": {
                str(k): v if isinstance(v, simple) else str(v) for k, v in self.attrs.items()
            },
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int | None, ...]) -> Self:
        """Saved labels, checked against a shape in which None is any length."""
        labels = cls(**state)
        if not isinstance(labels.attrs, dict):
            raise ValueError("the attributes are not a mapping")
        if labels.source is not None and not hasattr(labels.source, "coords"):
            raise ValueError("the coordinates are not xarray's")
        sizes = dict(zip(labels.dims, shape, strict=True))
        for key, (dims, values) in labels.coords.items():
            if any(sizes[dim] not in (n, None) for dim, n in zip(dims, values.shape, strict=True)):
                raise ValueError(f"the coordinate {key!r} has the wrong shape")
        return labels
