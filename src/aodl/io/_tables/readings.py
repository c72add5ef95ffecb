"""What every reader of a table gives, and what every writer takes."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from aodl._base.types import Array, PathLike


@dataclass(frozen=True)
class AddedRows:
    """Rows for the times that a file lacked."""

    before: Array  # for each, in rising order, the row of the file that it goes before
    times: Any
    values: Array
    sensors: list[str] | None  # in a long table
    known: Any  # the times of the file's own rows, whose text shows how to write one


def rows_before(known: Any, times: Any) -> Array:
    """For each of ``times``, the file's row that has it, or else the last time before it."""
    order = known.argsort(kind="stable")
    return order[np.maximum(known[order].searchsorted(times, "right") - 1, 0)]


class TableWriter(Protocol):
    """Writes a copy of a table's file in which numbers are replaced. All else stays as it is."""

    kind: ClassVar[str]

    @property
    def suffixes(self) -> tuple[str, ...]:
        """The endings of the files that it can be written to, with its own first."""

    def check(self, path: PathLike, adds_rows: bool) -> None:
        """Warn, before any work, of what ``write`` cannot keep."""

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: AddedRows | None
    ) -> None:
        """Write the copy with ``values`` in the cells ``where``, each in its column's type.

        With no ``where``, the values are of another quantity, such as standard deviations. They
        go into every cell, and a type that cannot hold them gives way to floats.
        """

    def zone(self, row: int) -> str:
        """The offset from UTC that was dropped from a row's time."""

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        """The copy without these values, as a tree that can be saved, and the cells that it kept.

        It keeps each gap as it is spelled, and each number that ``write`` could not give back:
        to the letter, in the cells that are to be exact.
        """


class NumberType(NamedTuple):
    """How a column stores its numbers. Those of a decimal type are integers times 10^-scale."""

    dtype: str = "float64"
    scale: int = 0

    def outgrows_floats(self, values: Array) -> Array:
        """Which integers and decimals have more digits than a float is sure to keep."""
        return (np.abs(values) >= 2.0**51 / 10.0**self.scale) & (self.dtype == "int64")


@dataclass(frozen=True)
class Readings:
    """A table's numbers as the file has them."""

    values: Array  # a row for each of its rows, and a column for each of its columns of values
    names: list[Any] | None  # of those columns
    index: Any  # the rows' times or labels; None if they have neither
    sensors: Any  # in a long table, the sensor of each row
    writer: TableWriter
    positions: list[int] | None = None  # of the columns of values, among the file's
    types: list[NumberType] | None = None  # of the columns of values, if the file gives them
