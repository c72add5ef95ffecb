"""A Parquet file as an Arrow table: its numbers are read from it, and put back into it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array, PathLike
from aodl._base.warnings import warn
from aodl._storage.atomic import atomic_write
from aodl.io._formats import suffix
from aodl.io._records.times import times_of
from aodl.io._tables.inference.cell_types import NUMBER, TIME, WORD, Preview, preview_rows
from aodl.io._tables.inference.roles import ColumnRoles, find_roles, title
from aodl.io._tables.inference.time_index import make_index
from aodl.io._tables.inference.timestamp_format import format_like, lag_of
from aodl.io._tables.options import TableOptions
from aodl.io._tables.parquet import arrow
from aodl.io._tables.pivoting import check_words
from aodl.io._tables.readings import AddedRows, NumberType, Readings
from aodl.io._tables.text.dialect import write_csv

_BYTES_PER_VALUE = 32  # in Arrow, as a float, and in the frame that is made of those


def read_parquet(path: PathLike, options: TableOptions) -> Readings:
    with open(path, "rb") as file:
        table, metadata = _load(file, path)
    if not (table.num_rows and table.num_columns):
        raise ValueError("it is empty")
    columns = arrow.columns_of(table)
    names, cells = [c.name for c in columns], [c.cells for c in columns]
    roles = find_roles(_preview(cells), names, options)
    if options.columns is None and options.long is None:
        roles = replace(roles, sensors=[j for j in roles.sensors if not columns[j].is_index])
    if not roles.sensors:
        raise ValueError("it has no column of numbers")
    for j in roles.sensors:
        if arrow.number_type(cells[j]) is None or columns[j].field is None:
            raise ValueError(f"{title(names, j)} holds {cells[j].type}, but readings are needed")
    types = [kind for j in roles.sensors if (kind := arrow.number_type(cells[j]))]
    dtype = np.float32 if all(kind.dtype == "float32" for kind in types) else np.float64
    values = np.array([arrow.to_floats(cells[j]) for j in roles.sensors], dtype).T
    values[np.isin(values, [x for x in options.gap_numbers if np.isinf(x)])] = np.nan
    if (is_infinite := np.isinf(values)).any():
        row, k = np.argwhere(is_infinite)[0]
        remedy = option("na_values", np.unique(values[is_infinite]).astype(str).tolist())
        raise ValueError(
            f"row {row} of {title(names, roles.sensors[k])} holds infinity: correct it or, if it "
            f"means a gap, say {remedy}"
        )
    index = _index(cells, roles, names, options)
    sensors = None if roles.names is None else arrow.to_texts(cells[roles.names])
    words = {j: partial(arrow.to_texts, cells[j]) for j in roles.words}
    writer = ParquetWriter(table, roles, _settings(metadata), metadata.schema)
    check_words(index, values, words, names, roles, path)
    return Readings(
        values, [names[j] for j in roles.sensors], index, sensors, writer, roles.sensors, types
    )


@dataclass(frozen=True)
class ParquetWriter:
    kind: ClassVar[str] = "arrow"
    suffixes: ClassVar[tuple[str, ...]] = (".parquet", ".pq", ".csv")

    table: Any
    roles: ColumnRoles
    settings: dict[str, Any]  # the writer's, as the file shows them
    stored_types: Any = None  # Parquet's own schema, of which Arrow's may say less

    def zone(self, row: int) -> str:
        return ""

    def check(self, path: PathLike, adds_rows: bool) -> None:
        if suffix(path) == ".csv" or self.stored_types is None:
            return
        self._write(self.table.slice(0, 0), trial := BytesIO())
        written = _parquet().read_metadata(trial).schema
        for old, new in zip(self.stored_types, written, strict=False):
            if old.logical_type.type not in (new.logical_type.type, "NONE", "INT"):
                warn(f"pyarrow cannot write {old.path!r} as {old.logical_type}: its bytes are kept")

    def write(
        self, path: PathLike, values: Array, where: Array | None, added: AddedRows | None
    ) -> None:
        table, columns = self.table, arrow.columns_of(self.table)
        if added is not None:
            table = self._with_rows(added)
            order = np.argsort([*range(len(values)), *added.before - 0.5], kind="stable")
            values = np.concatenate([values, added.values])
            where = None if where is None else np.vstack([where, ~np.isnan(added.values)])
        changed = {}
        for k, j in enumerate(self.roles.sensors):
            cells = table.column(field := columns[j].field)
            if where is None:
                changed[field] = arrow.from_floats(values[:, k], cells.type, may_widen=True)
            elif where[:, k].any():
                changed[field] = arrow.replaced(cells, where[:, k], values[:, k])
        table = arrow.with_columns(table, changed)
        if added is not None:
            in_order = (arrow.take(cells, order) for cells in table.columns)
            table = arrow.with_columns(table, dict(enumerate(in_order)))
        if suffix(path) == ".csv":
            columns = arrow.columns_of(table)
            rows = zip(*(arrow.to_texts(column.cells) for column in columns), strict=True)
            return write_csv(path, chain([[column.name for column in columns]], rows))
        with atomic_write(path) as draft, open(draft, "xb") as file:
            self._write(table, file)

    def _write(self, table: Any, file: Any) -> None:
        _parquet().write_table(table, file, **self.settings)

    def _with_rows(self, added: AddedRows) -> Any:
        """With the added rows at its end. A label that never changes is copied into them."""
        columns, count = arrow.columns_of(self.table), len(added.times)
        time, seen = list(self.roles.time.values()), preview_rows(self.table.num_rows, 1)
        labels: dict[Any, Any] = {self.roles.names: added.sensors} if added.sensors else {}
        if len(time) == 1 and arrow.is_time(columns[time[0]].cells):
            labels[time[0]] = added.times
        else:
            examples = np.array(
                [arrow.to_texts(arrow.take(columns[j].cells, seen)) for j in time], object
            )
            stamps = format_like(examples.T, added.known[seen], added.times)
            labels |= zip(time, zip(*stamps, strict=True), strict=True)
            labels |= {
                j: added.times.normalize() for j in time[:1] if arrow.is_time(columns[j].cells)
            }
        longer = {}
        for j, (name, cells, field, is_index) in enumerate(columns):
            if j not in labels and j not in self.roles.sensors:
                labels |= _lagging(j, arrow.take(cells, seen), added.known[seen], added.times)
            if j in labels:
                longer[field] = arrow.extended(cells, labels[j])
            elif is_index and not name and cells.type == "int64":  # pandas' row numbers
                longer[field] = arrow.extended(cells, np.max(cells) + 1 + np.arange(count))
            else:
                is_constant = j not in self.roles.sensors and cells[1:].equals(cells[:-1])
                longer[field] = arrow.extended(cells, count, repeats=is_constant)
        return arrow.with_columns(self.table, longer)

    def template(self, values: Array, is_exact: Array) -> tuple[dict[str, Any], Array]:
        """Each number gives way to its column's first gap or, with none, to its first cell."""
        self.check("template.parquet", False)
        columns, is_gap = arrow.columns_of(self.table), np.isnan(values)
        is_kept, blank = np.zeros(values.shape, bool), {}
        for k, j in enumerate(self.roles.sensors):
            cells = columns[j].cells
            is_kept[:, k] = (arrow.number_type(cells) or NumberType()).outgrows_floats(values[:, k])
            stays = is_gap[:, k] | is_kept[:, k]
            rows = np.where(stays, np.arange(len(values)), is_gap[:, k].argmax())
            blank[columns[j].field] = cells.take(rows)
        table, file = arrow.with_columns(self.table, blank), BytesIO()
        steady = [columns[j].field for j in self.roles.time.values() if _counts(columns[j])]
        deltas = {table.column_names[field]: "DELTA_BINARY_PACKED" for field in steady}
        _parquet().write_table(
            table,
            file,
            compression="none",
            write_statistics=False,
            use_dictionary=[name for name in table.column_names if name not in deltas],
            column_encoding=deltas,
        )
        state = {"file": np.frombuffer(file.getvalue(), np.uint8), "nodes": self.roles.sensors}
        return state | {"settings": self.settings}, is_kept

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        table, metadata = _load(BytesIO(state["file"].tobytes()), "the table")
        if (len(table), len(state["nodes"])) != shape:
            raise ValueError("the table's rows or columns do not agree")
        saved = state.get("settings", {})
        settings = {name: saved[name] for name in _settings(metadata) if name in saved}
        return cls(table, ColumnRoles({}, list(state["nodes"]), []), settings)


def _parquet() -> Any:
    return checks.require("pyarrow.parquet", "parquet")


def _lagging(j: int, examples: Any, known: Any, times: Any) -> dict[int, Any]:
    """New cells for a column that keeps its distance from the time, or else none."""
    if (lag := lag_of(texts := arrow.to_texts(examples), known)) is None:
        return {}
    if arrow.is_time(examples):
        return {j: times + lag}
    stamps = format_like(np.array(texts, object)[:, None], known + lag, times + lag)
    return {j: [text for (text,) in stamps]}


def _counts(column: arrow.ArrowColumn) -> bool:
    return column.field is not None and str(column.cells.type).startswith(("time", "date", "int"))


def _load(file: Any, name: object) -> tuple[Any, Any]:
    """The table, and the file's footer."""
    pyarrow, opened = checks.require("pyarrow", "parquet"), partial(_parquet().ParquetFile, file)
    try:
        metadata = opened().metadata
        _check_size(opened, metadata, name)
        table = opened(coerce_int96_timestamp_unit="us").read()
        if any(leaf.physical_type == "INT96" for leaf in metadata.schema):
            table = arrow.finer_times(table, opened().read())
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, KeyError) as error:
        raise ValueError(f"it cannot be read as a Parquet file: {error}") from None
    notes = {k: v for k, v in (metadata.metadata or {}).items() if k != b"ARROW:schema"}
    return table.replace_schema_metadata(notes | (table.schema.metadata or {}) or None), metadata


def _chunks(metadata: Any) -> Iterator[tuple[Any, Any]]:
    """Each column chunk of the file, with its leaf of the schema."""
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from ((group.column(j), leaf) for j, leaf in enumerate(metadata.schema))


def _check_size(opened: Any, metadata: Any, name: object) -> None:
    """The footer counts the values, but only its dictionary shows how long repeated text is."""
    size, texts = 0, set()
    for chunk, leaf in _chunks(metadata):
        size += chunk.num_values * (_BYTES_PER_VALUE + max(leaf.length, 0))
        size += chunk.total_uncompressed_size
        if leaf.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
            texts.add(leaf.path)
    checks.fits_unpacked(f"reading {name}", size)
    coded = opened(read_dictionary=list(texts))
    for group in range(metadata.num_row_groups if texts else 0):
        with suppress(NotImplementedError):  # some encodings cannot be read as a dictionary
            columns = coded.read_row_group(group, list(texts)).columns
            size += sum(arrow.decoded_bytes(part) for cells in columns for part in cells.chunks)
        checks.fits_unpacked(f"reading {name}", size)


def _settings(metadata: Any) -> dict[str, Any]:
    codecs = {leaf.path: chunk.compression for chunk, leaf in _chunks(metadata)}
    known = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return {
        "compression": {path: known.get(codec, codec) for path, codec in codecs.items()},
        "row_group_size": max((group.num_rows for group in groups), default=0) or None,
        "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in metadata.schema),
    }


def _preview(columns: list[Any]) -> Preview:
    """A column's type gives its kind. Only text is looked at, since it may spell times."""
    seen = preview_rows(len(columns[0]), len(columns))
    rows = zip(*(arrow.to_texts(arrow.take(cells, seen)) for cells in columns), strict=True)
    preview = Preview.of(list(map(list, rows)), len(columns), frozenset())
    for j, cells in enumerate(columns):
        if arrow.number_type(cells):
            preview.kinds[j] = NUMBER
        elif arrow.is_time(cells):
            preview.kinds[j] = TIME
        elif preview.kinds[j] != TIME:
            preview.kinds[j] = WORD
    return preview


def _index(columns: list[Any], roles: ColumnRoles, names: list[str], options: TableOptions) -> Any:
    if not roles.time:
        return None
    first = next(iter(roles.time.values()))
    times = times_of(checks.require("pandas", "parquet").Index(columns[first].to_pandas()))
    zone = getattr(times, "tz", None)
    if times is not None and (len(roles.time) == 1 or (zone and not times.is_normalized)):
        return times.rename(names[first] or None)
    parts = {part: arrow.to_texts(columns[j]) for part, j in roles.time.items()}
    date_format = options.date_format if times is None else None
    index = make_index(parts, names[first], date_format, "row {}".format)
    return index.tz_localize(zone, ~index.duplicated(), "shift_forward") if zone else index
