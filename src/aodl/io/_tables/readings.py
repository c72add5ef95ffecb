"""What every reader of a table gives, and what every writer takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from aodl._base.types import Array, PathLike


@dataclass(frozen=True)
class Added:
    """Rows for the times that a file lacked."""

    before: Array  # for each, in rising order, the row of the file that it goes before
    times: Any
    values: Array
    nodes: list[str] | None  # in a long table
    known: Any  # the times of the file's own rows, whose text shows how to write one


class Form(Protocol):
    """All of a table's file but its numbers."""

    kind: ClassVar[str]

    @property
    def suffixes(self) -> tuple[str, ...]:
        """The endings of the files that it can be written to, with its own first."""

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: Added | None
    ) -> None:
        """Write the file again, with ``values`` in the cells ``where``, or else in all."""

    def zone(self, row: int) -> str:
        """The offset from UTC that was dropped from a row's time."""

    def state(self) -> dict[str, Any]:
        """A tree that can be saved."""


@dataclass(frozen=True)
class Readings:
    """A table's numbers as the file has them."""

    values: Array  # a row for each of its rows, and a column for each of its columns of values
    names: list[Any] | None  # of those columns
    index: Any  # the rows' times or labels; None if they have neither
    nodes: Any  # in a long table, the node of each row
    words: Mapping[str, Callable[[], Any]]  # the cells of each column of text that was left out
    form: Form
