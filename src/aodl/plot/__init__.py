"""Pictures of models and codes. They need matplotlib: the ``plot`` extra.

``summary`` draws a whole page. Each other function draws on ``ax``, and returns it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from aodl import patterns
from aodl._base import checks
from aodl._base.atoms import absolute_cosines
from aodl._base.types import Array
from aodl._coding.codes import Codes
from aodl._data.labels import DIMS, Labels, is_labelled
from aodl._data.labels.axes import Axis, quantity_of
from aodl._models.dictionary_model import DictionaryModel, check_model
from aodl._models.protocol import domain_of
from aodl._models.sides import atom_index, atoms_of, side_index
from aodl.patterns._strongest import peak
from aodl.plot import _panels, _ticks
from aodl.plot._summary import summary
from aodl.plot._text import add_fonts, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["atoms", "convergence", "error_curve", "reconstruction", "recovery", "summary", "usage"]

_MEASURES = {"rmse": "RMSE", "objective": "objective", "nnz": "non-zeros a sample"}
_BARS = 16  # names that fit beside the axes


def atoms(
    model: DictionaryModel,
    side: str = "right",
    which: Any = None,
    *,
    x: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Atoms over the labels of their data, each with the sign that makes its peak positive.

    Atoms over numbers, dates or clock times are curves. Over names, they are bars for the 16 names
    that weigh most.

    Parameters
    ----------
    model : AODL or a baseline
        A fitted model.
    side : {"left", "right"}
        The dictionary: left atoms run over the rows of a sample, and right atoms over its columns.
    which : int or sequence of int, optional
        Columns of the dictionary; by default the four that ``model.codes_`` uses most.
    x : array-like, optional
        Draw curves over these positions, one for each entry of an atom, and not over the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    summary : Pairs of atoms, with their strength in each sample.
    """
    columns = atoms_of(model, side)
    if which is None and model.codes_ is not None:
        which = patterns.usage(model.codes_, side).atom[:4]
    which = range(columns.shape[1])[:4] if which is None else np.ravel(which).tolist()
    chosen = [atom_index("each value of which", atom, columns) for atom in which]
    if not chosen:
        raise ValueError("which must name at least one atom, got none")
    if x is not None and np.shape(x) != (len(columns),):
        raise ValueError(f"x must have shape ({len(columns)},), like an atom, got {np.shape(x)}")
    curves = {f"atom {at}": columns[:, at] * np.sign(peak(columns[:, at])) for at in chosen}
    ax, weight = _axes(ax), f"weight in {side} atom"
    axis = Axis.of(domain_of(model).labels, 1 + side_index(side), len(columns))
    if x is None and axis.kind == "name":
        _panels.bars(ax, axis, curves, _BARS)
        ax.set_xlabel(weight)
    else:
        _panels.curves(ax, axis, curves, x)
        ax.set_ylabel(weight)
    ax.legend(frameon=False)
    add_fonts(ax)
    return ax


def usage(codes: Codes, side: str = "left", *, top: int = 15, ax: Axes | None = None) -> Axes:
    """A bar for each of the ``top`` most used atoms: the number of samples that use it.

    Parameters
    ----------
    codes : Codes
        From ``encode``, or a model's ``codes_``.
    side : {"left", "right"}
        The dictionary.
    top : int
        The most bars.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    aodl.patterns.usage : Gives these numbers.
    """
    ranked, top = patterns.usage(codes, side), checks.integer("top", top)
    ax = _axes(ax)
    ax.bar(ranked.atom[:top].astype(str), ranked.n_samples[:top])
    ax.tick_params("x", labelsize="small", labelrotation=90 * (ranked.atom[:top].max() > 99))
    ax.set(xlabel=f"{side} atom", ylabel=f"samples that use it, of {len(codes)}")
    _ticks.integer_ticks(ax.yaxis)
    return ax


def convergence(
    model: DictionaryModel,
    measure: str = "rmse",
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How a fit went: one measure of ``model.history_``, by iteration.

    Parameters
    ----------
    model : AODL or a baseline
        A fitted model.
    measure : {"rmse", "objective", "nnz"}
        The error, the value that learning lowers, or the non-zeros of a code.
    label : str, optional
        The curve's name in a legend. As anywhere in matplotlib, it may hold a formula in ``$``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    error_curve : The error by size of code.
    """
    values = check_model(model).history_[checks.choice("measure", measure, tuple(_MEASURES))]
    if len(values) == 0:
        raise ValueError("model has no history, as its dictionaries were given: call fit(X) first")
    ax = _line(ax, np.arange(1, len(values) + 1), values, label, "." if len(values) < 30 else "")
    ax.set(xlabel="iteration", ylabel=f"training {_MEASURES[measure]}")
    _ticks.integer_ticks(ax.xaxis)
    return ax


def error_curve(nnz: Any, rmse: Any, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Error against the size of the codes, as in ``error_curve(*model.error_curve(X))``.

    Parameters
    ----------
    nnz, rmse : array-like
        The mean non-zeros of a sample's code at each point, and the error there.
    label : str, optional
        The curve's name in a legend. As anywhere in matplotlib, it may hold a formula in ``$``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    aodl.AODL.error_curve : Gives these numbers.
    """
    sizes, errors = checks.real_array("nnz", nnz), checks.real_array("rmse", rmse)
    if sizes.ndim != 1 or sizes.shape != errors.shape:
        raise ValueError(
            f"nnz and rmse must be vectors of one length, got {sizes.shape} and {errors.shape}"
        )
    order = np.argsort(sizes)
    ax = _line(ax, sizes[order], errors[order], label, ".")
    ax.set(xlabel=_MEASURES["nnz"], ylabel=_MEASURES["rmse"])
    return ax


def reconstruction(sample: Any, approximation: Any, *, ax: Axes | None = None) -> Axes:
    """An N x M sample beside its approximation, on one colour scale. Gaps are grey.

    Parameters
    ----------
    sample, approximation : array-like of shape (N, M)
        If one is a DataArray, its labels go on the axes, and its name on the colour bar.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    aodl.patterns.residual_scores : What the codes miss, as numbers.
    """
    first, second = _image("sample", sample), _image("approximation", approximation)
    if first.shape != second.shape:
        raise ValueError(
            f"approximation must have the shape of sample, {first.shape}, got {second.shape}"
        )
    known = np.concatenate([first[np.isfinite(first)], second[np.isfinite(second)]])
    # A few extreme cells would leave all the others one colour.
    low, high = np.percentile(known, [0.5, 99.5]) if len(known) else (0, 1)
    if low == high:
        low, high = known.min(), known.max()
    ax = _axes(ax)
    colours = checks.require("matplotlib", "plot").colormaps["viridis"].with_extremes(bad="0.8")
    scale = checks.require("matplotlib.colors", "plot").Normalize(low, high)
    labelled = [part for part in (sample, approximation) if is_labelled(part)]
    labels = Labels.of(labelled[0]) if labelled else None
    rows, columns = (Axis.of(labels, k, n, DIMS[1 + k]) for k, n in enumerate(first.shape))
    rows, columns, both = _panels.north_up(rows, columns, np.stack([first, second]))
    for start, values in zip((0, 1.04), both, strict=True):
        extent = start, start + 1, len(values) - 0.5, -0.5
        image = ax.imshow(
            values, colours, scale, aspect="auto", interpolation="nearest", extent=extent
        )
    _panels.mark_pair(ax, rows, columns, ["sample", "reconstruction"])
    ax.figure.colorbar(image, ax=ax, extend="both", label=literal(quantity_of(labels), 40))
    add_fonts(ax.figure)
    return ax


def recovery(learned: Any, true: Any, *, ax: Axes | None = None) -> Axes:
    """The absolute cosines of learned and true atoms, with the best matching on the diagonal.

    Perfect recovery gives a diagonal of ones; the rest is then the true atoms' own coherence.

    Parameters
    ----------
    learned, true : array-like of shape (length, atoms)
        Two dictionaries, with atoms as columns. They may differ in their number.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    aodl.metrics.recovery_f1 : The match as one number.
    """
    from scipy.optimize import linear_sum_assignment

    cosines = absolute_cosines(learned, true).T
    matched = linear_sum_assignment(cosines, maximize=True)
    rows, columns = (
        np.append(first, np.setdiff1d(np.arange(n), first))
        for first, n in zip(matched, cosines.shape, strict=True)
    )
    ax = _axes(ax)
    image = ax.imshow(cosines[np.ix_(rows, columns)], "Blues", vmin=0, vmax=1)
    ax.set(xlabel="learned atoms, matched", ylabel="true atoms", xticks=[], yticks=[])
    ax.figure.colorbar(image, ax=ax, label="|cosine|")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        return checks.require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, checks.require("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def _line(ax: Axes | None, x: Array, y: Array, label: str | None, marker: str) -> Axes:
    ax = _axes(ax)
    if isinstance(label, str) and label.startswith("_"):
        label = "\N{ZERO WIDTH SPACE}" + label  # a legend would leave it out
    ax.plot(x, y, marker=marker, label=label)
    if label is not None:
        ax.legend(frameon=False)
    return ax


def _image(name: str, value: Any) -> Array:
    array = checks.real_array(name, value)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be one non-empty N x M matrix, got shape {array.shape}")
    return np.where(np.ma.getmask(value), np.nan, array.astype(np.float64))
