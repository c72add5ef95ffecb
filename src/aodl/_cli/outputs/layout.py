"""How a file's numbers became samples, so that results go back in the same form."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.outputs.paths import check_ending
from aodl._cli.outputs.table_layout import TableLayout
from aodl._data.labels import Labels
from aodl._storage import container
from aodl.io._arrays.contents import plain_attrs
from aodl.io._arrays.labels import ArrayMetadata, file_of_dataset
from aodl.io._arrays.writing import new_array, suffixes_for
from aodl.io._records.cutting import AXES

Shape = tuple[int, ...]


@dataclass(frozen=True)
class ArrayLayout:
    about: ArrayMetadata = field(default_factory=ArrayMetadata)
    sample_axis: int = 0
    along: str | None = None  # the axis that was cut, if any
    shape: tuple[int, int] | None = None  # of the matrix that was cut

    def check_output(self, path: str) -> None:
        check_ending(path, suffixes_for(self.about.format))

    @contextmanager
    def writing(self, path: str, shape: Shape, dtype: np.dtype[Any]) -> Iterator[Array]:
        """Samples of this shape to fill, which then become the file."""
        sizes = list(shape[1:])
        sizes.insert(self.sample_axis, shape[0])
        with (
            new_array(path, self.shape or tuple(sizes), dtype, self.about) as array,
            self.samples_of(array, shape) as samples,
        ):
            yield samples

    @contextmanager
    def samples_of(self, array: Array, shape: Shape) -> Iterator[Array]:
        """Samples to fill, for an array with the file's axes. They are a view wherever they can."""
        if self.along is None:
            yield np.moveaxis(array, self.sample_axis, 0)
        elif array.size == np.prod(shape):
            yield io.split(array, shape[1 + AXES.index(self.along)], along=self.along)
        else:
            yield (samples := np.empty(shape, array.dtype))
            array[...] = io.join(samples, array, along=self.along)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"about": vars(self.about)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        about, axis = ArrayMetadata(**state.get("about", {})), state["sample_axis"]
        if state["along"] is None:
            return cls(about, checks.integer("sample_axis", axis, 0))
        along = checks.choice("along", state["along"], AXES)
        return cls(about, 0, along, checks.integer_pair("shape", state["shape"]))


Layout = ArrayLayout | TableLayout


def restore(state: Any, labels: Labels | None, path: str) -> Layout:
    """The layout that was saved in this file. One that the library wrote has labels at most."""
    if state is None:
        return ArrayLayout(ArrayMetadata() if labels is None else _metadata_of(labels))
    try:
        is_table = "form" in state or state.get("table") is not None
        return (TableLayout if is_table else ArrayLayout).from_state(state)
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def _metadata_of(labels: Labels) -> ArrayMetadata:
    """With its coordinates as NetCDF would store them."""
    sizes = {d: n for dims, a in labels.coords.values() for d, n in zip(dims, a.shape, strict=True)}
    empty = np.broadcast_to(0, [sizes.get(dim, 1) for dim in labels.dims])
    file = file_of_dataset(labels.wrap(empty).coords.to_dataset())
    unpacked = {name: file.unpacked(name) for name in file.variables}
    coords: Any = {name: (v.dims, v.stored[...], v.attrs) for name, v in unpacked.items()}
    attrs = plain_attrs(labels.attrs)
    return ArrayMetadata(name=labels.name or "X", attrs=attrs, dims=labels.dims, coords=coords)
