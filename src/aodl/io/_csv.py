"""A wide CSV: what its cells mean, and how to write other values in their places."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl.io import _columns, _numbers
from aodl.io._sheet import find_table
from aodl.io._text import Dialect, label, read_rows, write_rows


def read_csv(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
) -> Any:
    """A wide CSV as a DataFrame for ``split``: a row for each time, a column for each node.

    It needs the ``pandas`` extra. The form of the file is detected; where it is ambiguous, the
    error names the argument that settles it.

    Parameters
    ----------
    path : path
    encoding : str, optional
        The code page of a file that is not UTF-8, UTF-16 or UTF-32.
    decimal : {".", ","}, optional
    date_format : str, optional
        As for ``strptime``, such as ``"%d/%m/%Y %H:%M"``.
    header : bool, optional
        Whether the table's first row holds the names of the nodes.

    Returns
    -------
    DataFrame
        Of float64, with NaN for gaps. Dates, as on the wall clock, become the index.
    """
    return Table.read(path, encoding, decimal, date_format, header).frame


@dataclass(frozen=True)
class Table:
    """The numbers of a CSV, and all that is needed to write it again."""

    frame: Any
    cells: Array  # the text below the header, with a row for each time
    numeric: list[int]  # the columns of cells that are in the frame
    header: list[str] | None
    above: list[list[str]]
    below: list[list[str]]
    is_turned: bool  # the file has a row for each node
    decimal: str
    dialect: Dialect

    @classmethod
    def read(
        cls,
        path: PathLike,
        encoding: str | None,
        decimal: str | None,
        date_format: str | None,
        header: bool | None,
    ) -> Self:
        checks.require("pandas", "pandas")
        if decimal is not None:
            checks.choice("decimal", decimal, (".", ","))
        if header is not None and not isinstance(header, bool):
            raise TypeError(f"header must be True, False or None, got {header!r}")
        try:
            return cls._read(path, encoding, decimal, date_format, header)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def _read(
        cls,
        path: PathLike,
        encoding: str | None,
        decimal: str | None,
        date_format: str | None,
        has_header: bool | None,
    ) -> Self:
        rows, dialect = read_rows(path, encoding)
        sheet = find_table(rows)
        cells, places = sheet.cells, np.array([f"line {line}" for line in sheet.lines], object)
        is_filled = np.array([any(map(str.strip, row)) for row in cells])
        if is_turned := _columns.has_times_on_top(cells):
            cells = cells[is_filled].T
            places = np.array([f"column {j + 1}" for j in range(len(cells))], object)
            is_filled = np.ones(len(cells), bool)
        if has_header is None:
            has_header = _columns.has_header(cells[is_filled], places[0])
        header = list(cells[0]) if has_header else None
        names = list(map(label, header)) if header else None
        cells, places, is_filled = (part[has_header:] for part in (cells, places, is_filled))
        if not is_filled.any():
            raise ValueError("it has a header, but no row of numbers")

        labels, notes = _columns.find_labels(cells[is_filled], names, date_format)
        numeric = [j for j in range(cells.shape[1]) if j not in labels + notes]
        if not numeric:
            raise ValueError("it has no column of numbers")
        # Where nothing but its position gives a row's time, a row of gaps may be a spacer or units.
        is_void = np.array([all(map(_numbers.is_gap, row)) for row in cells])
        if labels:
            cells, places = cells[~is_void], places[~is_void]
        elif (is_doubtful := ~is_filled | (is_void & (places == places[0]))).any():
            warn(f"{path}: {places[is_doubtful][0]} has no number, and was read as a time of gaps")

        def title(j: int) -> str:
            return repr(names[j]) if names else f"column {j + 1}"

        if notes:
            warn(f"{path}: {', '.join(map(title, notes))} holds text, and is not read as a node")
        texts = {j: list(map(label, cells[:, j])) for j in labels}
        index = _columns.make_index(texts, names, date_format, title, places.item)
        values, decimal = _numbers.parse(
            cells[:, numeric],
            decimal,
            dialect.delimiter,
            lambda i, j: f"{places[i]}, {title(numeric[j])}",
        )
        frame = _frame(values, index, names and [names[j] for j in numeric])
        return cls(
            frame, cells, numeric, header, sheet.above, sheet.below, is_turned, decimal, dialect
        )

    def write(self, path: PathLike, values: Array) -> None:
        """Write the file again, with ``values`` in its gaps. Other cells keep their text."""
        cells = self.cells.copy()
        i, j = np.nonzero(self.frame.isna().to_numpy())
        texts = [str(value).replace(".", self.decimal) for value in values[i, j]]
        cells[i, np.array(self.numeric)[j]] = np.array(texts, object)
        if self.header is not None:
            cells = np.vstack([np.array(self.header, object), cells])
        rows = [*self.above, *(cells.T if self.is_turned else cells), *self.below]
        write_rows(path, rows, self.dialect)

    def state(self) -> dict[str, Any]:
        """All but the numbers, as a tree that can be saved."""
        index, columns = self.frame.index, range(self.cells.shape[1])
        labels = [None if j in self.numeric else list(self.cells[:, j]) for j in columns]
        times = index.to_numpy() if index.dtype.kind == "M" else None
        kept = {name: getattr(self, name) for name in _KEPT}
        own = {"rows": len(index), "times": times, "labels": labels, "dialect": vars(self.dialect)}
        return kept | own

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The table with a gap in place of every number."""
        shape = checks.integer("rows", state["rows"]), len(state["labels"])
        checks.fits_in_memory("the table", 100 * shape[0] * shape[1])
        cells = np.full(shape, "", object)
        numeric = [j for j, texts in enumerate(state["labels"]) if texts is None]
        for j in set(range(shape[1])) - set(numeric):
            cells[:, j] = state["labels"][j]
        frame = _frame(np.full((shape[0], len(numeric)), np.nan), state["times"], None)
        kept = {name: state[name] for name in _KEPT}
        return cls(frame, cells, numeric, dialect=Dialect(**state["dialect"]), **kept)


_KEPT = ("header", "above", "below", "is_turned", "decimal")


def _frame(values: Array, index: Any, names: list[str] | None) -> Any:
    return checks.require("pandas", "pandas").DataFrame(values, index, names)
