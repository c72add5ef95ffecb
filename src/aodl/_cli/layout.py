"""How a file's numbers became samples, so that results go back in the same form."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.paths import check_ending
from aodl._cli.table_layout import TableLayout
from aodl._data.labels import Labels
from aodl._storage import container
from aodl.io._arrays.variable import Variable, plain_attrs
from aodl.io._arrays.writing import new_array, suffixes_for
from aodl.io._cuts import AXES

Shape = tuple[int, ...]


@dataclass(frozen=True)
class ArrayLayout:
    about: Variable = field(default_factory=Variable)
    sample_axis: int = 0
    along: str | None = None  # the axis that was cut, if any
    shape: tuple[int, int] | None = None  # of the matrix that was cut

    def check_output(self, path: str) -> None:
        check_ending(path, suffixes_for(self.about))

    @contextmanager
    def writing(self, path: str, shape: Shape, dtype: np.dtype[Any]) -> Iterator[Array]:
        """Samples to fill, which are on disk wherever the file can hold a view of them."""
        if self.along is None:
            sizes = list(shape[1:])
            sizes.insert(self.sample_axis, shape[0])
            with new_array(path, tuple(sizes), dtype, self.about) as array:
                yield np.moveaxis(array, self.sample_axis, 0)
            return
        assert self.shape is not None
        with new_array(path, self.shape, dtype, self.about) as array:
            if array.size == np.prod(shape):
                yield io.split(array, shape[1 + AXES.index(self.along)], along=self.along)
            else:
                yield (samples := np.empty(shape, dtype))
                array[...] = io.join(samples, array, along=self.along)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"about": vars(self.about)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        about, axis = Variable(**state.get("about", {})), state["sample_axis"]
        if state["along"] is None:
            return cls(about, checks.integer("sample_axis", axis, 0))
        along = checks.choice("along", state["along"], AXES)
        return cls(about, 0, along, checks.integer_pair("shape", state["shape"]))


Layout = ArrayLayout | TableLayout


def restore(state: Any, labels: Labels | None, path: str) -> Layout:
    """The layout that was saved in this file. One that the library wrote has labels at most."""
    if state is None:
        return ArrayLayout(Variable() if labels is None else _variable_of(labels))
    try:
        is_table = "form" in state or state.get("table") is not None
        return (TableLayout if is_table else ArrayLayout).from_state(state)
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def _variable_of(labels: Labels) -> Variable:
    coords: dict[str, Any] = {
        name: (dims, values, {}) for name, (dims, values) in labels.coords.items()
    }
    attrs = plain_attrs(labels.attrs)
    return Variable(name=labels.name or "X", attrs=attrs, dims=labels.dims, coords=coords)
