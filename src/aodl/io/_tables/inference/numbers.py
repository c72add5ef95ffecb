"""Parsing numbers and missing values, with either decimal mark and any mark of thousands."""

import math
import re
from collections.abc import Callable, Iterable

from aodl._base.advice import option

_GAP = re.compile(
    r"[-.?\u2013\u2014]{0,3}|n[./]?a\.?|-?nan|nat|null|\(null\)|none|nil|missing|<na>|\\n"
    r"|#(n/?a|nv|div/0!|value!|num!|null!|ref!)",
    re.IGNORECASE,
)
USUAL_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "?"]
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
    return _GAP.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    text = cell.strip()
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def value_of(cell: str, decimal: str) -> float:
    """NaN for a gap, and infinity for what is no number."""
    if _NUMBER[decimal].fullmatch(text := cell.strip()):
        return float(text.translate(_TO_PYTHON[decimal]))
    return math.nan if is_gap(text) else math.inf


def complaint(cell: str, decimal: str, where: str) -> str:
    """Why ``value_of`` refused a cell, and the remedy."""
    text = cell.strip()
    said = f"{text[:40]!r} ({where})"
    if _NUMBER[decimal].fullmatch(text):
        return f"{said} is too large a number"
    if is_number(text):
        return f"{said} is not a number with the decimal mark {decimal!r}: use one mark throughout"
    remedy = option("na_values", [text]) if len(text) <= 40 else f"so with {option('na_values=')}"
    return f"{said} is not a number: correct it or, if it means a gap, say {remedy}"


def sure_mark(cells: Iterable[str], locate: Callable[[str], str]) -> str | None:
    """The decimal mark, if some cell can be read with only one. ``locate`` finds a cell's text."""
    proof: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell.strip())]
            if len(marks) == 1:
                proof.setdefault(marks[0], cell)
    if len(proof) == 2:
        point, comma = (f"{proof[mark]!r} ({locate(proof[mark])})" for mark in ".,")
        raise ValueError(
            f"{point} has a decimal point, but {comma} has a decimal comma: use one mark throughout"
        )
    return next(iter(proof), None)


def usual_mark(delimiter: str) -> tuple[str, str]:
    """The mark that goes with a delimiter, and those that would leave 1.234 or 1,234 in doubt."""
    usual = "," if delimiter == ";" else "."
    return usual, ".," if delimiter in "\t|" else _OTHER[usual]
