"""How a file's numbers became samples, so that results go back in the same form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aodl import io
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.paths import new_array, suffix
from aodl.io._csv import Table

# Gives the samples, in the array that it is handed if there is one.
Producer = Callable[[Array | None], Any]


@dataclass(frozen=True)
class Layout:
    sample_axis: int = 0
    along: str | None = None  # the axis that was cut, if any
    shape: tuple[int, int] | None = None  # of the matrix that was cut
    table: Table | None = None  # or the CSV
    order: Array | None = None  # the table's column for each of the model's nodes

    def check_output(self, path: str) -> None:
        allowed = (".npy",) if self.table is None else (".csv", ".tsv", ".txt", ".npy")
        if suffix(path) not in allowed:
            hint = ", as the data was not a CSV" if self.table is None else " or .csv"
            raise ValueError(f"the output {path} must end in .npy{hint}")

    def write(
        self, path: str, shape: tuple[int, ...], dtype: np.dtype[Any], produce: Producer
    ) -> None:
        """Write samples of this shape. They stream to disk wherever the file can hold a view."""
        if self.along is None:
            sizes = list(shape[1:])
            sizes.insert(self.sample_axis, shape[0])
            with new_array(path, tuple(sizes), dtype) as array:
                produce(np.moveaxis(array, self.sample_axis, 0))
        elif self.table is None:
            assert self.shape is not None
            with new_array(path, self.shape, dtype) as array:
                if array.size == np.prod(shape):
                    length = shape[2 if self.along == "time" else 1]
                    produce(io.split(array, length, along=self.along))
                else:
                    array[...] = io.join(produce(None), array, along=self.along)
        else:
            order = np.arange(self.table.frame.shape[1]) if self.order is None else self.order
            joined = io.join(produce(None), self.table.frame.iloc[:, order], along=self.along)
            values = joined.to_numpy()[:, np.argsort(order)]
            if suffix(path) != ".npy":
                return self.table.write(path, values)
            with new_array(path, values.T.shape, dtype) as array:
                array[...] = values.T

    def state(self) -> dict[str, Any]:
        return vars(self) | {"table": self.table and self.table.state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        layout = cls(**state)
        checks.integer("sample_axis", layout.sample_axis, 0)
        if state["table"] is not None:
            return replace(layout, table=Table.from_state(state["table"]))
        if layout.along is not None:
            checks.integer_pair("shape", layout.shape)
        return layout
