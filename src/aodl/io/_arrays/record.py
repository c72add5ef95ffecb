"""Variables along one time axis, as the columns of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile
from aodl.io._arrays.labels import ArrayMetadata
from aodl.io._arrays.writing import new_array, suffixes_for
from aodl.io._records.time_axis import times_along
from aodl.io._tables.readings import AddedRows, Readings


def read_record(file: ArrayFile, names: Sequence[str]) -> Readings:
    """Each variable gives a column for each of its sensors. Without times, rows go by position."""
    cells = sum(np.prod(file.variables[name].shape, dtype=float) for name in names)
    checks.fits_unpacked(f"the table in {file.path}", 8 * cells)
    blocks, columns = [], []
    for name in names:
        variable, axis = file.variables[name], file.time_axis(name) or 0
        values = np.moveaxis(lazy.whole(variable.values, repr(name)), axis, 0)
        blocks.append(values.reshape(len(values), -1))
        about, times, sensors = ArrayMetadata.of(file, name), None, None
        if about.dims:
            array = about.wrap(variable.values)
            times = times_along(array, axis)
            times = None if hasattr(times, "calendar") else times  # a model's dates fit no grid
            sensors = array.indexes.get(about.dims[1 - axis]) if values.ndim == 2 else None
        labels = range(blocks[-1].shape[1]) if sensors is None else sensors
        if len(names) > 1 or values.ndim != 2:
            columns += [name] if len(labels) == 1 else [f"{name}[{label}]" for label in labels]
        elif sensors is not None:
            columns += map(str, sensors)
    table = np.concatenate(blocks, axis=1, dtype=checks.working_dtype(np.result_type(*blocks)))
    return Readings(table, columns or None, times, None, VariableWriter(about, axis == 1))


def split_record(file: ArrayFile, names: Sequence[str], table: Array) -> dict[str, Array]:
    """The columns of such a table, in the shapes of their variables."""
    arrays, start = {}, 0
    for name in names:
        shape, axis = list(file.variables[name].shape), file.time_axis(name) or 0
        shape.insert(0, shape.pop(axis))
        stop = start + int(np.prod(shape[1:]))
        arrays[name], start = np.moveaxis(table[:, start:stop].reshape(shape), 0, axis), stop
    return arrays


@dataclass(frozen=True)
class VariableWriter:
    """How a table goes back into one variable of sensors and times."""

    kind: ClassVar[str] = "variable"

    about: ArrayMetadata
    is_transposed: bool  # it is stored as sensors x time

    @property
    def suffixes(self) -> tuple[str, ...]:
        return suffixes_for(self.about.format)

    def check(self, path: PathLike, adds_rows: bool) -> None:
        pass

    def zone(self, row: int) -> str:
        return ""

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: AddedRows | None
    ) -> None:
        stored = values.T if self.is_transposed else values
        with new_array(path, stored.shape, stored.dtype, self.about) as array:
            array[...] = stored

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        return {"about": vars(self.about), "is_turned": self.is_transposed}, np.zeros_like(is_exact)

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        return cls(ArrayMetadata(**state["about"]), state["is_turned"])
