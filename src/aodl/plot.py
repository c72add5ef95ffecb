"""Pictures of models and codes. They need matplotlib: the ``plot`` extra.

Each function draws on ``ax``, by default that of a new figure, and returns it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from aodl import patterns
from aodl._base import checks
from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.codes import Codes
from aodl._models.dictionary_model import DictionaryModel, check_model
from aodl._models.sides import atom_index, atoms_of, side_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["atoms", "convergence", "error_curve", "reconstruction", "recovery", "usage"]

_MEASURES = {"rmse": "RMSE", "objective": "objective", "nnz": "non-zeros a sample"}


def atoms(
    model: DictionaryModel,
    side: str = "right",
    which: Any = None,
    *,
    x: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Atoms as curves, each with the sign that makes its largest entry positive.

    Parameters
    ----------
    model : a fitted AODL or baseline
    side : {"left", "right"}
    which : int or sequence of int, optional
        Columns of the dictionary; by default the four that ``model.codes_`` uses most.
    x : array-like, optional
        The position of each entry of an atom, such as its hour.
    ax : Axes, optional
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
    ax = _axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    for atom in chosen:
        curve = columns[:, atom] * np.sign(columns[np.abs(columns[:, atom]).argmax(), atom])
        ax.plot(np.arange(len(curve)) if x is None else x, curve, label=f"atom {atom}")
    if x is None:
        ax.set_xlabel(("row", "column")[side_index(side)])
    _whole_ticks(ax.xaxis, x is None or np.asarray(x).dtype.kind in "iu")
    ax.set_ylabel(f"weight in {side} atom")
    ax.legend(frameon=False)
    return ax


def usage(codes: Codes, side: str = "left", *, top: int = 15, ax: Axes | None = None) -> Axes:
    """A bar for each of the ``top`` most used atoms: the number of samples that use it."""
    ranked, top = patterns.usage(codes, side), checks.integer("top", top)
    ax = _axes(ax)
    ax.bar(ranked.atom[:top].astype(str), ranked.n_samples[:top])
    ax.tick_params("x", labelsize="small", labelrotation=90 * (ranked.atom[:top].max() > 99))
    ax.set(xlabel=f"{side} atom", ylabel=f"samples that use it, of {len(codes)}")
    _whole_ticks(ax.yaxis)
    return ax


def convergence(
    model: DictionaryModel,
    measure: str = "rmse",
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The "rmse", "objective" or "nnz" of ``model.history_``, by iteration."""
    values = check_model(model).history_[checks.choice("measure", measure, tuple(_MEASURES))]
    if len(values) == 0:
        raise ValueError("model has no history, as its dictionaries were given: call fit(X) first")
    ax = _line(ax, np.arange(1, len(values) + 1), values, label, "." if len(values) < 30 else "")
    ax.set(xlabel="iteration", ylabel=f"training {_MEASURES[measure]}")
    _whole_ticks(ax.xaxis)
    return ax


def error_curve(nnz: Any, rmse: Any, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Error against the size of the codes, as in ``error_curve(*model.error_curve(X))``."""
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
    """An N x M sample beside its approximation, on one colour scale. Gaps are grey."""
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
    for start, values in ((0, first), (1.04, second)):
        extent = start, start + 1, len(values) - 0.5, -0.5
        image = ax.imshow(
            values, colours, scale, aspect="auto", interpolation="nearest", extent=extent
        )
    ax.set(xlim=(0, 2.04), ylabel="row", frame_on=False)
    ax.set_xticks([0.5, 1.54], ["sample", "reconstruction"])
    ax.tick_params("x", length=0)
    _whole_ticks(ax.yaxis)
    ax.figure.colorbar(image, ax=ax, extend="both")
    return ax


def recovery(learned: Any, true: Any, *, ax: Axes | None = None) -> Axes:
    """The absolute cosines of learned and true atoms, with the best matching on the diagonal.

    Perfect recovery gives a diagonal of ones; the rest is then the true atoms' own coherence.
    """
    from scipy.optimize import linear_sum_assignment

    ours, theirs = checks.matrix("learned", learned), checks.matrix("true", true)
    if len(ours) != len(theirs):
        raise ValueError(f"learned has atoms of length {len(ours)}, but true has {len(theirs)}")
    cosines = np.abs(unit_columns(theirs).T @ unit_columns(ours))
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
    ax.plot(x, y, marker=marker, label=label)
    if label is not None:
        ax.legend(frameon=False)
    return ax


def _whole_ticks(axis: Any, wanted: bool = True) -> None:
    if wanted:
        ticker = checks.require("matplotlib.ticker", "plot")
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _image(name: str, value: Any) -> Array:
    array = checks.real_array(name, value)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be one non-empty N x M matrix, got shape {array.shape}")
    return np.where(np.ma.getmask(value), np.nan, array.astype(np.float64))
