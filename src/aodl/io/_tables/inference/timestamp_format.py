"""Inferring the format of a table's timestamps from examples, to write those of added rows."""

import re
import warnings
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl.io._tables.inference.calendar_fields import are_timestamps
from aodl.io._tables.inference.dates import are_decimal_hours, durations, is_date, split_zone
from aodl.io._tables.inference.numbers import is_number
from aodl.io._tables.inference.time_index import make_index

_TOKEN = re.compile(r"\d+|[^\W\d]+|\W+")
_FIELDS = (
    *("%Y", "%m", "%d", "%H", "%M", "%S", "%y", "%I", "%j", "%b", "%B", "%a", "%A", "%p"),
    *("%Y%m%d", "%H%M", "%H%M%S", "%Y%m", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%V", "%G"),
    *("quarter", "%f", "millisecond", "centisecond", "decisecond"),
)
_FRACTIONS = {"millisecond": 3, "centisecond": 2, "decisecond": 1}


def format_like(examples: Array, known: Any, times: Any) -> list[tuple[str, ...]]:
    """The cells for ``times``, without a zone, given the cells ``examples`` for ``known``.

    Each run of digits or letters is matched with the field of a time that it mostly equals.
    """
    fields = {name: _render(known, name) for name in _FIELDS}
    columns = []
    for cells in examples.T:
        texts = [split_zone(cell)[0] for cell in cells]
        column = _as_hours(texts, known, times) or _by_fields(texts, fields, times)
        if column is None and all(map(is_number, texts)):
            column = _by_count(texts, known, times)
        columns.append(column or [texts[0]] * len(times))
    rows = list(zip(*columns, strict=True))
    if len(set(rows)) < times.nunique():
        raise ValueError(
            f"no rows can be added, as times like {examples[0, 0]!r} cannot be written"
        )
    return rows


def lag_of(texts: list[str], known: Any) -> Any:
    """How long after its row's time another column is, as the end of an interval is; or None."""
    if known.dtype.kind != "M" or not (are_timestamps(texts) or all(map(is_date, texts))):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            times = make_index({"date": texts}, None, None, str)
    except ValueError:
        return None
    lags = (times - known.tz_localize(None)).unique() if times.dtype.kind == "M" else []
    return lags[0] if len(lags) == 1 else None


def _as_hours(texts: list[str], known: Any, times: Any) -> list[str] | None:
    if not are_decimal_hours(texts) or ((known - durations(texts, 3600)).minute != 0).any():
        return None
    digits = max(len(re.sub(r"^\d*[.,]?", "", text)) for text in texts)
    hours = np.round((times - times.normalize()).total_seconds() / 3600, digits)
    return [f"{hour:.15g}".replace(".", "," if "," in "".join(texts) else ".") for hour in hours]


def _render(times: Any, field: str) -> list[str]:
    if field == "quarter":
        return [str(quarter) for quarter in times.quarter]
    if field in _FRACTIONS:
        return [text[: _FRACTIONS[field]] for text in times.strftime("%f")]
    return list(times.strftime(field))


def _plain(token: str) -> str:
    return token.lstrip("0").lower()


def _by_fields(texts: list[str], fields: dict[str, list[str]], times: Any) -> list[str] | None:
    """None if the text varies, and no field explains it. A field is used once."""
    tokens = [_TOKEN.findall(text) for text in texts]
    size = max(map(len, tokens))
    rows = [row for row, parts in enumerate(tokens) if len(parts) == size]
    left, pieces = dict(fields), []
    for place in range(size):
        seen = [tokens[row][place] for row in rows]
        scores = {
            name: sum(_plain(field[row]) == _plain(tokens[row][place]) for row in rows)
            for name, field in left.items()
        }
        best = max(scores, key=scores.__getitem__)
        is_zero = not any(
            map(_plain, [*seen, *_render(times, best)])
        )  # zeros would match many fields
        if 2 * scores[best] > len(rows) and not is_zero:
            is_padded = all(len(tokens[row][place]) == len(left[best][row]) for row in rows)
            pieces.append([t if is_padded else t.lstrip("0") or "0" for t in _render(times, best)])
            del left[best]
        elif len(set(seen)) == 1:
            pieces.append([seen[0]] * len(times))
        else:
            return None
    for name in fields.keys() - left.keys():
        del fields[name]
    return ["".join(parts) for parts in zip(*pieces, strict=True)]


def _by_count(texts: list[str], known: Any, times: Any) -> list[str]:
    """Unix time, or a spreadsheet's days: numbers that are linear in time."""
    first, last = known.argmin(), known.argmax()
    shares = np.asarray((times - known[first]) / (known[last] - known[first]))
    if all(map(str.isdecimal, texts)):
        start, span = int(texts[first]), int(texts[last]) - int(texts[first])
        whole = (known[last] - known[first]).value
        return [str(start + span * (time - known[first]).value // whole) for time in times]
    low, high = (float(texts[at].replace(",", ".")) for at in (first, last))
    mark = "," if any("," in text for text in texts) else "."
    return [f"{low + share * (high - low):.15g}".replace(".", mark) for share in shares]
