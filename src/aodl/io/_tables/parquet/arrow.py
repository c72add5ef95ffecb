"""Arrow's columns as floats and as text, and floats put back in a column's own type."""

import datetime
import json
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array
from aodl.io._tables.readings import NumberType


class ArrowColumn(NamedTuple):
    name: str
    cells: Any
    field: Any  # its position in the table; None for a range that pandas only describes
    is_index: bool


def _arrow() -> Any:
    return require("pyarrow", "parquet")


def columns_of(table: Any) -> list[ArrowColumn]:
    """What pandas saved as an index comes first, as it does in a CSV."""
    notes, fields = table.schema.pandas_metadata or {}, table.column_names
    names = {c.get("field_name"): c["name"] for c in notes.get("columns", [])}
    is_nested, index = len(notes.get("column_indexes", [])) > 1, []
    for level in notes.get("index_columns", []):
        if isinstance(level, dict):
            span = range(level["start"], level["stop"], level["step"])
            if len(span) == len(table) and (level["name"] or span != range(len(table))):
                cells = _arrow().chunked_array([np.array(span)])
                index.append(ArrowColumn(str(level["name"] or ""), cells, None, True))
        elif level in fields:
            at = fields.index(level)
            index.append(ArrowColumn(str(names.get(level) or ""), table.column(at), at, True))
    rest = sorted(set(range(len(fields))) - {column.field for column in index})
    if is_nested:
        fields = [" ".join(name[2:-2].split("', '")) for name in fields]
    return index + [ArrowColumn(fields[at], table.column(at), at, False) for at in rest]


def with_columns(table: Any, changed: dict[Any, Any]) -> Any:
    """Other cells, by field. The schema, with pandas' notes on it, changes only if it must."""
    fields, notes, metadata = (
        list(table.schema),
        table.schema.pandas_metadata,
        table.schema.metadata,
    )
    columns = [changed.get(at, cells) for at, cells in enumerate(table.columns)]
    retyped = {f.name for f, cells in zip(fields, columns, strict=True) if f.type != cells.type}
    if notes and retyped:
        for note in (note for note in notes["columns"] if note.get("field_name") in retyped):
            note.update(pandas_type="float64", numpy_type="float64", metadata=None)
        metadata |= {b"pandas": json.dumps(notes)}
    fields = [
        field.with_type(cells.type).with_nullable(field.nullable or cells.null_count > 0)
        for field, cells in zip(fields, columns, strict=True)
    ]
    return _arrow().table(columns, schema=_arrow().schema(fields, metadata))


def number_type(cells: Any) -> NumberType | None:
    types, kind = _arrow().types, cells.type
    if types.is_integer(kind) or types.is_decimal(kind):
        return NumberType("int64", getattr(kind, "scale", 0))
    if types.is_floating(kind):
        return NumberType(f"float{kind.bit_width}")
    return NumberType() if types.is_null(kind) else None


def is_time(cells: Any) -> bool:
    name = str(cells.type).removeprefix("dictionary<values=")
    return name.startswith(("timestamp", "date", "duration", "extension<pandas.period"))


def to_texts(cells: Any) -> list[str]:
    if _arrow().types.is_nested(cells.type):  # NumPy would shorten a long list
        return ["" if item is None else str(item) for item in cells.to_pylist()]
    series = cells.to_pandas(integer_object_nulls=True)
    return ["" if gap else str(x) for x, gap in zip(series.array, series.isna(), strict=True)]


def to_floats(cells: Any) -> Array:
    if _arrow().types.is_decimal(cells.type):  # Arrow's own cast may miss the nearest float
        cells = cells.cast("string")
    return cells.cast("float64", safe=False).to_numpy()


def from_floats(values: Array, kind: Any, *, may_widen: bool = False) -> Any:
    """The nearest values of that type, or floats if those would differ and may. NaN is null."""
    arrow, is_gap = _arrow(), np.isnan(values)
    if arrow.types.is_decimal(kind):
        most = np.nextafter(10.0 ** (kind.precision - kind.scale) - 10.0**-kind.scale / 2, 0)
        near = np.nan_to_num(values).clip(-most, most)
        cells = arrow.array([Decimal(f"{x:.{kind.scale}f}") for x in near], kind, mask=is_gap)
    elif arrow.types.is_integer(kind):
        limits = np.iinfo(kind.to_pandas_dtype())
        near = np.nan_to_num(values).clip(limits.min, np.nextafter(float(limits.max), 0))
        cells = arrow.array(np.rint(near).astype(limits.dtype), mask=is_gap)
    else:
        dtype = np.float64 if arrow.types.is_null(kind) else kind.to_pandas_dtype()
        return arrow.array(values.astype(dtype), mask=is_gap)
    if may_widen and not np.array_equal(to_floats(arrow.chunked_array([cells])), values, True):
        return arrow.array(values, "float64", mask=is_gap)
    return cells


def take(cells: Any, rows: Any) -> Any:
    """The cells in these rows. A row of None gives a null."""
    rows = _arrow().array(rows, "int64")
    try:
        return cells.take(rows)
    except NotImplementedError:  # as for views of text
        items = cells.to_pylist()
        picked = [None if row is None else items[row] for row in rows.to_pylist()]
        return _arrow().chunked_array([picked], cells.type)


def replaced(cells: Any, where: Array, values: Array) -> Any:
    new, rows = from_floats(values[where], cells.type), np.arange(len(cells))
    rows[where] = len(cells) + np.arange(len(new))
    return _arrow().chunked_array([*cells.cast(new.type).chunks, new]).take(rows)


def extended(cells: Any, more: Any, *, repeats: bool = False) -> Any:
    """With more labels or times. A count stands for that many nulls, or repeats of the first."""
    arrow, kind = _arrow(), cells.type
    if isinstance(more, int):
        new = take(cells, [0 if repeats else None] * more).chunks
    elif set(more) <= (rows := {text: k for k, text in enumerate(to_texts(cells))}).keys():
        new = take(cells, [rows[text] for text in more]).chunks
    elif hasattr(kind, "freq"):
        new = [arrow.array(more.to_period(kind.freq))]
    else:
        plain = kind.value_type if arrow.types.is_dictionary(kind) else kind
        if arrow.types.is_time(plain):  # text cannot be cast to a time of day
            more = list(map(datetime.time.fromisoformat, more))
        more = arrow.array(more).cast(plain)
        new = [more if plain == kind else more.dictionary_encode().cast(kind)]
    return arrow.chunked_array([*cells.chunks, *new], kind)


def finer_times(coarse: Any, fine: Any) -> Any:
    """INT96 times are read in nanoseconds, unless their years lie beyond the range of those."""
    for at, (wide, exact) in enumerate(zip(coarse.columns, fine.columns, strict=True)):
        if wide.type != exact.type and _arrow().types.is_timestamp(wide.type):
            ticks = [cells.cast("int64").fill_null(0).to_numpy() for cells in (wide, exact)]
            if np.array_equal(ticks[0], ticks[1] // 1000):
                coarse = coarse.set_column(at, fine.field(at), exact)
    return coarse


def decoded_bytes(array: Any) -> int:
    """What the text in an array's dictionaries would take, if each cell held its own."""
    if hasattr(array, "dictionary"):
        lengths = require("pyarrow.compute", "parquet").binary_length(array.dictionary)
        return lengths.take(array.indices).sum().as_py() or 0
    if _arrow().types.is_struct(array.type):
        return sum(map(decoded_bytes, array.flatten()))
    return decoded_bytes(array.values) if hasattr(array, "values") else 0
