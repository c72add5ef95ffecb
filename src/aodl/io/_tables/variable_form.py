"""A variable of nodes and times in a NetCDF, HDF5 or Zarr file, as a table."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl.io._arrays.variable import LazyArray, Variable
from aodl.io._arrays.writing import new_array, suffixes_for
from aodl.io._cuts import time_axis, times_along
from aodl.io._tables.readings import Added, Readings


def read_variable(array: Any, about: Variable) -> Readings:
    """Of a DataArray that has a ``time_axis``."""
    is_turned = time_axis(array) == 1
    times, nodes = times_along(array, int(is_turned)), array.dims[not is_turned]
    values = np.asarray(LazyArray(array.variable, []), checks.working_dtype(array.dtype))
    names = [str(name) for name in array.indexes[nodes]] if nodes in array.indexes else None
    form = VariableForm(about, is_turned)
    return Readings(values.T if is_turned else values, names, times, None, form)


@dataclass(frozen=True)
class VariableForm:
    kind: ClassVar[str] = "variable"

    about: Variable
    is_turned: bool  # it is stored as nodes x time

    @property
    def suffixes(self) -> tuple[str, ...]:
        return suffixes_for(self.about)

    def check(self, path: PathLike, adds_rows: bool) -> None:
        pass

    def zone(self, row: int) -> str:
        return ""

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: Added | None
    ) -> None:
        stored = values.T if self.is_turned else values
        with new_array(path, stored.shape, stored.dtype, self.about) as array:
            array[...] = stored

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        return {"about": vars(self.about), "is_turned": self.is_turned}, np.zeros_like(is_exact)

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        return cls(Variable(**state["about"]), state["is_turned"])
