"""A file's variables as they are stored, and the part that each plays by the CF conventions."""

import math
import os
import posixpath
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array, PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.encoding import ATTRIBUTES, Encoding
from aodl.io._arrays.lazy import Deferred, Region
from aodl.io._formats import own_ending
from aodl.io._records.time_axis import find_time_axis, has_time_units

# The attributes that name other variables (CF, appendix A).
_REFERENCES = ["coordinates", "bounds", "climatology", "grid_mapping", "cell_measures"]
_REFERENCES += ["formula_terms", "ancillary_variables", "geometry", "node_coordinates"]
_ROLES = {"flag_values", "flag_masks", "cf_role", "sample_dimension", "instance_dimension"}
_MOST_EXPANSION = 10_000  # deflate stops near 1,000


@dataclass(frozen=True)
class Variable:
    stored: Any  # an array of raw values, which may stay in its file
    dims: tuple[str, ...] = ()  # as paths; none if the axes have no names
    attrs: Mapping[str, Any] = field(default_factory=dict)
    fill: Any = None  # what an unwritten cell holds, if that is a gap
    reserved: Any = None  # what an unwritten cell holds, if only some readers take it for a gap
    storage: Mapping[str, Any] = field(default_factory=dict)  # the format's chunks and filters
    sentinels: tuple[float, ...] = ()  # the values that the user takes for gaps
    is_literal: bool = False  # it is to be written as it is, whatever its attributes say
    is_enum: bool = False  # its type allows only certain numbers, which stand for names

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def is_numeric(self) -> bool:
        return self.stored.dtype.kind in "biuf" and self.stored.dtype.itemsize <= 8

    @property
    def is_text(self) -> bool:
        return self.stored.dtype.kind in "SUT" or self.stored.dtype == object

    @property
    def is_readable(self) -> bool:
        """It may be stored through a plugin that is not installed."""
        try:
            self.stored[(slice(1),) * len(self.shape)]
        except (OSError, RuntimeError):
            return False
        return True

    @property
    def is_time(self) -> bool:
        return has_time_units(self.attrs)

    @cached_property
    def encoding(self) -> Encoding:
        declared = Encoding.of(self.stored.dtype, self.attrs, self.fill, self.reserved)
        return declared.with_sentinels(self.sentinels)

    @property
    def values(self) -> Any:
        """In the data's units, with NaN for gaps. They are read as they are used."""
        if isinstance(self.stored, np.ndarray) and self.encoding.is_plain:
            return self.stored
        chunks = lazy.chunks_of(self.stored)
        return Deferred(self.shape, self.encoding.value_dtype, self._decoded, chunks)

    @property
    def plain_attrs(self) -> dict[str, Any]:
        """The attributes that hold for its values, in any format."""
        return plain_attrs({k: v for k, v in self.attrs.items() if k not in ATTRIBUTES})

    def _decoded(self, region: Region) -> Array:
        return self.encoding.decode(self.stored[region])

    def count_gaps(self) -> int:
        numbers = (self.encoding.numbers(self.stored[part]) for part in lazy.regions(self.stored))
        return sum(int(np.count_nonzero(self.encoding.is_gap(part))) for part in numbers)


# Stands for what is no array of numbers or text: a struct, an object, a sparse matrix.
OPAQUE = Variable(np.empty(0, "V1"))


@dataclass(frozen=True)
class ArrayFile:
    """Variables and groups go by their paths, and the root group's is empty."""

    format: str
    variables: Mapping[str, Variable]
    groups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # their attributes
    unlimited: Collection[str] = ()  # dimensions
    version: Any = None  # of the format
    path: Any = None
    is_whole: bool = True  # it is all of the file at that path

    @property
    def ending(self) -> str | None:
        """Of its name, which may not tell its format: .he5 is HDF5, and .h5 may be NetCDF-4."""
        return None if self.path is None else own_ending(self.path)

    @cached_property
    def numeric(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.is_numeric]

    @cached_property
    def coordinates(self) -> set[str]:
        """The variables that label axes, and their bounds."""
        own = {name for name, variable in self.variables.items() if name in variable.dims}
        return own | self._auxiliary | self._named_by(self.variables, ["bounds"])

    @cached_property
    def data(self) -> list[str]:
        """The arrays of numbers that are there for their own sake, and describe no other."""
        described = self.coordinates | self._named_by(self.variables, _REFERENCES)
        return [
            name
            for name in self.numeric
            if name not in described and not _ROLES & self.variables[name].attrs.keys()
            if math.prod(self.variables[name].shape) > 1 and not self.variables[name].is_enum
        ]

    @cached_property
    def likely(self) -> list[str]:
        """Those that may be meant when none is named: the stacks, or else the matrices."""
        names = [
            n for n in self.numeric if not (n in self.coordinates or self.variables[n].is_enum)
        ]
        shapes = {name: self.variables[name].shape for name in names}
        stacks = [name for name, shape in shapes.items() if len(shape) == 3]
        matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
        deeper = [name for name, shape in shapes.items() if len(shape) > 3]
        return stacks or matrices or deeper or self.data or list(shapes)

    def choose(self, name: str | None) -> str:
        """The path of the array of numbers that is named, or else of the only likely one."""
        if name is None and len(self.likely) == 1:
            return self.likely[0]
        if name is not None and name.lstrip("/") in self.numeric:
            return name.lstrip("/")
        if self.format == "npy" and self.numeric:
            flag = option("variable", name)
            raise ValueError(f"{self.path} is a .npy file, whose array has no name: drop {flag}")
        shown = [n for n in self.numeric if n not in self.coordinates]
        if not shown:
            raise ValueError(
                f"{self.path} holds no dense array of real numbers (cells and structs are not "
                "searched)"
            )
        listing = ", ".join(f"{n!r} {self.variables[n].shape}" for n in shown[:30])
        listing += ", ..." * (len(shown) > 30)
        flag = option("variable", name or (self.likely or shown)[0])
        if name is None:
            raise ValueError(f"{self.path} holds {listing}: choose one, as in {flag}")
        raise ValueError(f"{self.path} has no array of numbers for {flag}; it holds {listing}")

    def check_changeable(self, names: Iterable[str]) -> None:
        """Refuse a fill or a limit that would give numbers that a type does not have."""
        for name in (name for name in names if self.variables[name].is_enum):
            raise ValueError(
                f"{name!r} in {self.path} is an enum, whose numbers stand for names: it can only "
                "be kept as it is"
            )

    def labels_of(self, name: str) -> list[str]:
        """The coordinates that lie along a variable's axes."""
        labels = (self._auxiliary | set(self.variables[name].dims)) - {name}
        return [n for n in self.variables if n in labels and self._lies_along(n, name)]

    @cached_property
    def most_bytes(self) -> int:
        """What the file can hold. A larger array is only declared, and has hardly been written."""
        return _MOST_EXPANSION * size_of(self.path)

    def check_size(self, names: Iterable[str]) -> None:
        """Refuse to go through arrays that a small file declares, but cannot really hold."""
        arrays = [self.variables[name].stored for name in names]
        if (declared := sum(map(lazy.n_bytes, arrays))) > self.most_bytes:
            checks.fits_unpacked(f"the arrays that {self.path} declares", declared)
        for array in arrays:
            chunk = math.prod(lazy.chunks_of(array) or ()) * array.dtype.itemsize
            checks.fits_unpacked(f"a chunk of {self.path}", chunk)

    def times_of(self, name: str) -> dict[str, str]:
        """A variable's coordinates in CF's units of time, each with its one dimension."""
        labels = {label: self.variables[label] for label in self.labels_of(name)}
        return {label: v.dims[0] for label, v in labels.items() if len(v.dims) == 1 and v.is_time}

    def time_axis(self, name: str) -> int | None:
        return find_time_axis(self.variables[name].dims, self.times_of(name))

    def unpacked(self, name: str) -> Variable:
        """A variable as it reads, for another format: without the attributes that encode it."""
        variable = self.variables[name]
        if variable.is_literal:
            return variable
        dims, rule = variable.dims, variable.encoding if variable.is_numeric else None
        if rule is None:
            values: Any = lazy.whole(variable.stored, repr(name))
            if self._holds_letters(name):
                values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
                dims = dims[:-1]
            values = numbers_or_text(values)
        elif rule.dtype.kind != "f" and rule.packing is None and not variable.count_gaps():
            stored = variable.stored  # integers that need no room for NaN
            values = Deferred(variable.shape, rule.dtype, lambda at: rule.numbers(stored[at]))
        else:
            values = variable.values
        return Variable(values, dims, variable.plain_attrs)

    def subset(self, names: Collection[str]) -> Self:
        """These variables alone, with those that describe them."""
        kept, found = set[str](), set(names)
        for name in names:
            found.update(self.labels_of(name))
            found.update(
                other
                for other, variable in self.variables.items()
                if variable.is_text or _ROLES & variable.attrs.keys()
                if variable.dims and "flag_meanings" not in variable.attrs
                if self._lies_along(other, name)
            )
        while found := found - kept:
            kept |= found
            dims = {dim for name in found for dim in self.variables[name].dims}
            found = self._named_by(found, _REFERENCES) | dims & self.variables.keys()
        variables = {name: variable for name, variable in self.variables.items() if name in kept}
        groups = {
            group: attrs
            for group, attrs in self.groups.items()
            if not group or any(name.startswith(group + "/") for name in kept)
        }
        return replace(self, variables=variables, groups=groups, is_whole=False)

    def _lies_along(self, label: str, name: str) -> bool:
        variable = self.variables[label]
        own = variable.dims[:-1] if self._holds_letters(label) else variable.dims
        is_near = f"/{name}".startswith(f"/{label}".rpartition("/")[0] + "/")
        is_named = len(variable.dims) == len(variable.shape)
        return is_near and is_named and set(own) <= set(self.variables[name].dims)

    def _holds_letters(self, name: str) -> bool:
        """Whether a variable's last axis runs along the letters of its texts."""
        variable = self.variables[name]
        if variable.stored.dtype != "S1" or not variable.dims or not variable.shape[-1]:
            return False
        return not any(variable.dims[-1] in self.variables[other].dims for other in self.numeric)

    @cached_property
    def _auxiliary(self) -> set[str]:
        """The coordinates that are no axis's own. A group may name them too."""
        groups = [posixpath.join(group, "") for group in self.groups]
        return self._named_by([*self.variables, *groups], ["coordinates"])

    def _named_by(self, holders: Iterable[str], keys: Iterable[str]) -> set[str]:
        """The variables that these attributes name, each sought from its holder's group upward."""
        found = set()
        for holder in holders:
            group = posixpath.dirname(holder)
            attrs = self.variables[holder].attrs if holder in self.variables else self.groups[group]
            parts = group.split("/")
            scopes = ["/" + "/".join(parts[:n]) for n in range(len(parts), -1, -1)]
            for word in " ".join(str(attrs.get(key, "")) for key in keys).split():
                paths = (posixpath.normpath(posixpath.join(s, word.rstrip(":"))) for s in scopes)
                found.update([path[1:] for path in paths if path[1:] in self.variables][:1])
        return found


def size_of(path: PathLike) -> int:
    """The bytes of a file, or of all files in a folder."""
    if os.path.isdir(path):
        return sum(file.stat().st_size for file in Path(path).rglob("*") if file.is_file())
    return os.stat(path).st_size


def numbers_or_text(values: Array) -> Array:
    """Numbers as they are, and anything else as text."""
    if values.dtype.kind in "biuf":
        return values
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.flat]
    return np.array(texts, str).reshape(values.shape)


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as numbers, text and lists of them, which every format can hold."""
    plain = {}
    for key, value in attrs.items():
        is_simple = isinstance(value, int | float | str | bytes | np.generic | np.ndarray)
        is_list = isinstance(value, list) and len(set(map(type, value)) - {int, float}) <= 1
        is_flat = is_simple or (is_list and not any(isinstance(x, list | dict) for x in value))
        plain[str(key)] = numbers_or_text(np.asarray(value)).tolist() if is_flat else str(value)
    return plain
