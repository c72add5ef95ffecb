"""One look for all the figures."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = {
    "AODL": "#0072b2",
    "AODL, L1": "#000000",
    "AODL, centred": "#882255",
    "TGSD": "#009e73",
    "CMOD-OMP": "#d55e00",
    "CMOD-ADMM": "#e69f00",
    "SeDiL": "#cc79a7",
    "OSubDiL": "#56b4e9",
}


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.6 * columns, 2.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def line(ax: Axes, x: Sequence[float], y: Sequence[float], name: str, **style: Any) -> None:
    ax.plot(x, y, **{"color": COLOURS.get(name, "0.5"), "marker": ".", "label": name} | style)


def legend(figure: Figure, ax: Axes) -> None:
    """Above the panels, where it hides no curve."""
    entries = ax.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=6, frameon=False)
