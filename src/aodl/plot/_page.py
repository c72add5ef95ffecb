"""The frame of a page: a heading, a few sentences, and rows of panels.

Panels have set places, since matplotlib's own layout takes seconds and does not align the rows.
"""

import textwrap
from typing import Any, NamedTuple

from aodl._base import checks
from aodl._data.labels.axes import Axis
from aodl.plot._text import add_fonts, escaped, literal

# All lengths are in inches.
_WIDTH, _HEADING, _LINE = 13.0, 0.55, 0.2
_ABOVE, _PANEL, _BELOW = 0.35, 1.35, 0.6
_LETTERS = 168  # of a line


class Slot(NamedTuple):
    """A panel's part of the free width of its row, and the room for text on each side."""

    weight: float
    before: float = 0.8
    after: float = 0.1

    @classmethod
    def beside(cls, axis: Axis, weight: float, after: float = 0.1) -> "Slot":
        """For a panel that may have the labels of this axis on its left."""
        return cls(weight, {"name": 1.95, "date": 1.3, "duration": 1.0}.get(axis.kind, 0.8), after)


class Page:
    def __init__(self, figure: Any, n_rows: int, heading: str, *paragraphs: str) -> None:
        if figure is None:
            figure = checks.require("matplotlib.pyplot", "plot").figure()
        if not isinstance(figure, checks.require("matplotlib.figure", "plot").Figure):
            raise TypeError(f"figure must be a matplotlib Figure, got {type(figure).__name__}")
        lines = [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, _LETTERS)]
        self._figure, self._top = figure, n_rows * (_ABOVE + _PANEL + _BELOW) + _LINE
        self._height = self._top + _HEADING + _LINE * len(lines)
        figure.clear()
        figure.set_layout_engine("none")
        figure.set_size_inches(_WIDTH, self._height)
        self._write(0.15, literal(heading, 80), size=16, weight="bold")
        self._write(_HEADING, escaped("\n".join(lines)), size=9.5, linespacing=1.4)

    def _write(self, down: float, text: str, **style: Any) -> None:
        self._figure.text(0.2 / _WIDTH, 1 - down / self._height, text, va="top", **style)

    def row(self, *slots: Slot) -> list[Any]:
        """The panels of the next row."""
        free = _WIDTH - 0.2 - sum(slot.before + slot.after for slot in slots)
        unit, x, panels = free / sum(slot.weight for slot in slots), 0.0, []
        bottom = self._top - _ABOVE - _PANEL
        for weight, before, after in slots:
            left, width = (x + before) / _WIDTH, weight * unit / _WIDTH
            box = left, bottom / self._height, width, _PANEL / self._height
            panels.append(self._figure.add_axes(box))
            panels[-1].tick_params(labelsize=8)
            x += before + weight * unit + after
        self._top = bottom - _BELOW
        return panels

    def finish(self) -> Any:
        for ax in self._figure.axes:
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_size(8)
                axis.get_offset_text().set_size(8)
            if not ax.images:
                ax.spines[["top", "right"]].set_visible(False)
        add_fonts(self._figure)
        return self._figure
