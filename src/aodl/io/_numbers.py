"""Numbers and gaps as people write them."""

import math
import re
from collections.abc import Callable

import numpy as np

from aodl._base.checks import require
from aodl._base.types import Array

_GAP = re.compile(
    r"[-.?\u2013\u2014]{0,3}|n[./]?a\.?|-?nan|nat|null|\(null\)|none|nil|missing|<na>|\\n"
    r"|#(n/?a|nv|div/0!|value!|num!|null!|ref!)",
    re.IGNORECASE,
)
_SPACERS = " \u00a0\u202f\u2009'\u2019"  # of thousands, whatever the decimal mark
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _SPACERS) for mark, other in _OTHER.items()
}


def is_gap(cell: str) -> bool:
    return _GAP.fullmatch(_bare(cell)) is not None


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def is_text(cell: str) -> bool:
    return not (is_gap(cell) or is_number(cell))


def _bare(cell: str) -> str:
    return cell.strip().strip('"')


def parse(
    cells: Array, decimal: str | None, delimiter: str, place: Callable[[int, int], str]
) -> tuple[Array, str]:
    """The values of a matrix of cells, and their decimal mark. ``place`` names a cell."""
    which, distinct = require("pandas", "pandas").factorize(cells.ravel())
    texts = [_bare(cell) for cell in distinct]

    def first(flags: Array) -> str:
        at = int(flags[which].argmax())
        return f"{texts[which[at]][:40]!r} ({place(*divmod(at, cells.shape[1]))})"

    fits = {
        mark: np.array([pattern.fullmatch(text) is not None for text in texts])
        for mark, pattern in _NUMBER.items()
    }
    is_value = fits["."] | fits[","]
    is_odd = np.array([not (ok or is_gap(text)) for text, ok in zip(texts, is_value, strict=True)])
    if is_odd.any():
        raise ValueError(f"{first(is_odd)} is not a number: correct it, or leave the cell empty")
    decimal = decimal or _decimal_mark(texts, fits, delimiter, first)
    if (is_odd := is_value & ~fits[decimal]).any():
        raise ValueError(f"{first(is_odd)} is not a number with the decimal mark {decimal!r}")
    table = _TO_PYTHON[decimal]
    pairs = zip(texts, is_value, strict=True)
    values = np.array([float(text.translate(table)) if ok else math.nan for text, ok in pairs])
    if np.isinf(values).any():
        raise ValueError(f"{first(np.isinf(values))} is too large a number")
    return values[which].reshape(cells.shape), decimal


def _decimal_mark(
    texts: list[str], fits: dict[str, Array], delimiter: str, first: Callable[[Array], str]
) -> str:
    only = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER.items()}
    certain = [mark for mark in only if only[mark].any()]
    if len(certain) == 2:
        raise ValueError(
            f"{first(only['.'])} has a decimal point, but {first(only[','])} has a decimal comma: "
            "use one mark throughout"
        )
    if certain:
        return certain[0]
    # All that is left has the form 1.234 or 1,234, or no mark at all.
    usual = "," if delimiter == ";" else "."
    doubtful = ".," if delimiter in "\t|" else _OTHER[usual]
    is_unclear = fits["."] & np.array([any(mark in text for mark in doubtful) for text in texts])
    if is_unclear.any():
        raise ValueError(
            f"{first(is_unclear)} may hold a decimal mark or a mark of thousands: name the decimal "
            "mark, with decimal='.' or decimal=','"
        )
    return usual
