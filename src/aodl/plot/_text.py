"""Users' names in a figure: they stay text, fit their place, and get a font that has them."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, takewhile
from typing import Any

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.labels.axes import Axis


def literal(text: str, width: int = 60) -> str:
    """One line of at most ``width`` letters, which matplotlib does not take for a formula."""
    return escaped(shortened(text, width))


def escaped(text: str) -> str:
    is_parsed = checks.require("matplotlib", "plot").rcParams["text.parse_math"]
    return text.replace("$", r"\$") if is_parsed else text


def shortened(text: str, width: int) -> str:
    """Names often differ only at their ends, so the middle goes."""
    is_shown = (unicodedata.category(c) not in ("Cc", "Cs", "Cn") for c in text)
    text = " ".join("".join(c if ok else " " for c, ok in zip(text, is_shown, strict=True)).split())
    widths = [1 + (unicodedata.east_asian_width(c) in "WF") for c in text]
    if sum(widths) <= width:
        return text
    head = sum(total <= 0.6 * width for total in accumulate(widths))
    tail = sum(total <= 0.4 * width - 1 for total in accumulate(reversed(widths)))
    return f"{text[:head]}…{text[len(text) - tail :]}"


def names(axis: Axis, entries: Sequence[int] | Array, width: int = 26) -> list[str]:
    """Labels for ticks. One that is empty, or is repeated, gets its position."""
    if axis.kind != "name":
        return axis.texts(entries)
    whole, alike = axis.texts(range(len(axis))), defaultdict(list)
    for text in whole:
        alike[shortened(text, width)].append(text)
    texts = []
    for at in entries:
        text = shortened(whole[at], width)
        if len(set(others := alike[text])) > 1:
            text = _where_it_differs(whole[at], others, width)
        if not text or others.count(whole[at]) > 1:
            text = f"{shortened(text, width - 5)} [{at}]"
        texts.append(escaped(text))
    return texts


def _where_it_differs(text: str, others: list[str], width: int) -> str:
    """Without the words that all start with."""
    shared = len(list(takewhile(lambda at: len(set(at)) == 1, zip(*others, strict=False))))
    start = max(text.rfind(" ", 0, shared), shared - width // 4)
    return shortened("…" + text[start:].lstrip(), width) if start > 0 else shortened(text, width)


def add_fonts(artist: Any) -> str:
    """Let text fall back on installed fonts, as for Chinese. Gives the letters that none has."""
    fonts = checks.require("matplotlib.font_manager", "plot")
    texts = artist.findobj(checks.require("matplotlib.text", "plot").Text)
    texts = [text for text in texts if not text.get_text().isascii()]
    usual = fonts.get_font(fonts.findfont(fonts.FontProperties()))
    letters = {c for text in texts for c in text.get_text() if c.isprintable()}
    lacking, families = _lacking(usual, letters), list[str]()
    for entry in fonts.fontManager.ttflist if lacking else []:
        # matplotlib's last resort has a box for every letter.
        if entry.style != "normal" or entry.name.startswith("Last Resort"):
            continue
        with suppress(OSError, RuntimeError):  # the list of fonts may be out of date
            if (left := _lacking(fonts.get_font(entry.fname), lacking)) != lacking:
                lacking, families = left, [*families, entry.name]
        if not lacking:
            break
    for text in texts if families else []:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return "".join(sorted(lacking))


def _lacking(font: Any, letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}
