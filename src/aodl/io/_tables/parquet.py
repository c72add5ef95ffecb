"""A Parquet table, whose columns have types of their own."""

import io
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array, PathLike
from aodl._storage.atomic import atomic_write
from aodl.io._formats import suffix
from aodl.io._tables.cells import NUMBER, TIME, WORD, Glance, spread
from aodl.io._tables.columns import Roles, find_roles, title
from aodl.io._tables.index import make_index
from aodl.io._tables.options import Options
from aodl.io._tables.readings import Added, Readings
from aodl.io._tables.stamps import stamps_like
from aodl.io._text.dialect import Dialect, inert, write_rows
from aodl.io._times import times_of


def read_parquet(path: PathLike, options: Options) -> Readings:
    with open(path, "rb") as file:
        stored = _load(file)
    if stored.empty:
        raise ValueError("it is empty")
    flat = _flat(stored)
    levels = flat.shape[1] - stored.shape[1]
    names = [_name(name) for name in (*stored.index.names[:levels], *stored.columns)]
    roles = find_roles(_glance(flat), names, options)
    if options.columns is None:  # what pandas saved as an index is no node
        roles = replace(roles, nodes=[j for j in roles.nodes if j >= levels])
    if not roles.nodes:
        raise ValueError("it has no column of numbers")
    for j in roles.nodes:
        if not _is_numeric(flat[j]):
            raise ValueError(f"{title(names, j)} holds {flat[j].dtype}, but numbers are needed")
    is_single = all(flat[j].dtype == np.float32 for j in roles.nodes)
    numbers = flat[roles.nodes].astype(np.float32 if is_single else np.float64)
    values = numbers.to_numpy(copy=True)
    if np.isinf(values).any():
        row, k = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"row {row} of {title(names, roles.nodes[k])} holds infinity: correct it")
    index = _index(flat, roles, names, options)
    nodes = None if roles.names is None else _texts(flat[roles.names])
    words = {title(names, j): partial(_texts, flat[j]) for j in roles.words}
    form = ParquetForm(stored, roles)
    return Readings(values, [names[j] for j in roles.nodes], index, nodes, words, form)


@dataclass(frozen=True)
class ParquetForm:
    kind: ClassVar[str] = "parquet"
    suffixes: ClassVar[tuple[str, ...]] = (".parquet", ".pq", ".csv")

    stored: Any
    roles: Roles

    def zone(self, row: int) -> str:
        return ""

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: Added | None
    ) -> None:
        pandas, stored, flat = require("pandas", "pandas"), self.stored, _flat(self.stored)
        columns = dict(flat.items())
        for k, j in enumerate(self.roles.nodes):
            if where is None or where[:, k].any():
                # A fill may be rounded to its column's type, but a value with a bound may not.
                is_rounded = where is not None and flat[j].dtype == np.float32
                numbers = values[:, k].astype(np.float32) if is_rounded else values[:, k]
                columns[j] = pandas.Series(_in_type(numbers, flat[j].dtype))
        flat = pandas.DataFrame(columns)
        if added is not None:
            order = np.argsort([*added.before - 0.5, *range(len(flat))], kind="stable")
            flat = pandas.concat([self._added(flat, added), flat]).iloc[order]
        levels = flat.shape[1] - stored.shape[1]
        if suffix(path) == ".csv":
            names = [_name(name) for name in (*stored.index.names[:levels], *stored.columns)]
            rows = chain([names], zip(*(_texts(flat[j]) for j in flat), strict=True))
            return write_rows(path, (list(map(inert, row)) for row in rows), Dialect())
        if added is not None and levels and stored.index.names == [None] and flat[0].hasnans:
            flat, levels = flat.drop(columns=0), 0  # it only numbered the rows
        if levels:
            flat = flat.set_index(list(range(levels)))
            flat.index.names = stored.index.names
        else:
            flat = flat.reset_index(drop=True)
        flat.columns, flat.attrs = stored.columns, stored.attrs
        with atomic_write(path) as draft:
            flat.to_parquet(draft)

    def _added(self, flat: Any, added: Added) -> Any:
        pandas, time = require("pandas", "pandas"), list(self.roles.time.values())
        rows = pandas.DataFrame(added.values, columns=self.roles.nodes)
        if len(time) == 1 and flat[time[0]].dtype.kind in "mM":
            rows[time[0]] = added.times.astype(flat[time[0]].dtype)
        else:
            seen = spread(len(flat), 1)
            examples = np.array([_texts(flat[j].iloc[seen]) for j in time], object).T
            stamps = stamps_like(examples, added.known[seen], added.times)
            for j, texts in zip(time, zip(*stamps, strict=True), strict=True):
                rows[j] = _from_texts(texts, flat[j])
        if self.roles.names is not None:
            rows[self.roles.names] = _from_texts(added.nodes, flat[self.roles.names])
        for j in flat.columns.difference(rows.columns):
            if flat[j].astype(str).nunique() == 1:
                rows[j] = flat[j].iloc[[0] * len(rows)].array
        return rows.reindex(columns=[j for j in flat if j in rows])

    def state(self) -> dict[str, Any]:
        """The table itself, with one value repeated down each column of numbers."""
        blank, levels = self.stored.copy(), _flat(self.stored).shape[1] - self.stored.shape[1]
        for j in self.roles.nodes:
            blank.isetitem(j - levels, blank.iloc[np.zeros(len(blank), int), j - levels].array)
        table = require("pyarrow", "parquet").Table.from_pandas(blank)
        times = [field.name for field in table.schema if str(field.type).startswith("timestamp")]
        file = io.BytesIO()
        require("pyarrow.parquet", "parquet").write_table(
            table,
            file,
            compression="none",
            write_statistics=False,
            use_dictionary=[name for name in table.column_names if name not in times],
            column_encoding=dict.fromkeys(times, "DELTA_BINARY_PACKED"),
        )
        return {"file": np.frombuffer(file.getvalue(), np.uint8), "nodes": self.roles.nodes}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        stored = _load(io.BytesIO(state["file"].tobytes()))
        if (len(stored), len(state["nodes"])) != shape:
            raise ValueError("the table's rows or columns do not agree")
        return cls(stored, Roles({}, list(state["nodes"]), []))


def _load(file: Any) -> Any:
    pandas, arrow = require("pandas", "parquet"), require("pyarrow", "parquet")
    try:
        return pandas.read_parquet(file, engine="pyarrow")
    except (arrow.ArrowException, OSError, KeyError) as error:
        raise ValueError(f"it cannot be read as a Parquet file: {error}") from None


def _flat(stored: Any) -> Any:
    """With the index as columns, unless it only counts rows, and all named by position."""
    is_count = stored.index.nlevels == 1 and stored.index.equals(_count(len(stored)))
    flat = stored.set_axis(range(stored.shape[1]), axis=1)
    flat = flat.reset_index(drop=is_count and stored.index.name is None, allow_duplicates=True)
    return flat.set_axis(range(flat.shape[1]), axis=1)


def _count(n: int) -> Any:
    return require("pandas", "pandas").RangeIndex(n)


def _name(name: Any) -> str:
    return (
        " ".join(map(str, name)) if isinstance(name, tuple) else "" if name is None else str(name)
    )


def _texts(column: Any) -> list[str]:
    return ["" if gap else str(cell) for cell, gap in zip(column.array, column.isna(), strict=True)]


def _from_texts(texts: Any, like: Any) -> Any:
    pandas = require("pandas", "pandas")
    known = dict(zip(_texts(like), like, strict=True))
    if all(text in known for text in texts):
        return pandas.array([known[text] for text in texts], like.dtype)
    if like.dtype == object and not isinstance(like.iloc[0], str):  # dates
        return pandas.to_datetime(list(texts)).date
    return pandas.Series(list(texts)).astype(like.dtype).array


def _is_numeric(column: Any) -> bool:
    kind = require("pandas", "pandas").api.types.infer_dtype(column)
    return column.dtype.kind in "iuf" or kind in ("decimal", "empty")


def _glance(flat: Any) -> Glance:
    seen = flat.iloc[spread(*flat.shape)]
    rows = zip(*(_texts(seen[j]) for j in seen), strict=True)
    glance = Glance.of(list(map(list, rows)), flat.shape[1], frozenset())
    for j in flat:
        if flat[j].dtype.kind in "mM":
            glance.kinds[j] = TIME
        elif _is_numeric(flat[j]):
            glance.kinds[j] = NUMBER
        elif glance.kinds[j] != TIME:
            glance.kinds[j] = WORD
    return glance


def _index(flat: Any, roles: Roles, names: list[str], options: Options) -> Any:
    if not roles.time:
        return None
    first = next(iter(roles.time.values()))
    times = times_of(require("pandas", "pandas").Index(flat[first]))
    if times is not None and len(roles.time) == 1:
        return times.rename(names[first] or None)
    parts = {part: _texts(flat[j]) for part, j in roles.time.items()}
    return make_index(parts, names[first], options.date_format, "row {}".format)


def _in_type(values: Array, dtype: Any) -> Any:
    """Whole numbers go back into the column's type of integers; other numbers are floats."""
    if dtype.kind in "iu":
        limits, seen = np.iinfo(getattr(dtype, "numpy_dtype", dtype)), values[~np.isnan(values)]
        holds_gaps = len(seen) == len(values) or not isinstance(dtype, np.dtype)
        if holds_gaps and np.array_equal(seen, np.clip(np.rint(seen), limits.min, limits.max)):
            return require("pandas", "pandas").Series(values).astype(dtype)
    is_single = dtype == np.float32 and np.array_equal(values, values.astype(dtype), equal_nan=True)
    return values.astype(np.float32) if is_single else values
