"""One page that sums up a model, codes or an imputer."""

from __future__ import annotations

import textwrap
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._coding.codes import Codes, Contents, contents
from aodl._data.labels.axes import Axis, axes_of, quantity_of
from aodl._imputation import Imputer
from aodl._models.dictionary_model import DictionaryModel, check_model, matching
from aodl._models.protocol import domain_of
from aodl.patterns._strongest import as_percent, labels_of, peak, strongest, strongest_pairs
from aodl.plot import _panels as panels
from aodl.plot._page import Page, Slot
from aodl.plot._text import literal, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST = 20  # rows of a page
_BAR = 0.8  # inches for a colour bar


def summary(
    model: Any, codes: Codes | None = None, *, top: int = 5, figure: Figure | None = None
) -> Figure:
    """One page that shows a model's main patterns: where, when, how strong, and in which samples.

    It is the page that ``aodl plot`` writes. The top shows the mean sample, the share of each
    pattern and the error of each sample. A row follows for each of ``aodl.patterns.strongest``.
    Names, dates and clock times come from the data that the model was fitted on.

    Parameters
    ----------
    model : AODL, a baseline, Imputer or Codes
        A model that has no codes shows its first atoms. Codes alone show each pattern's strength,
        but not its shape. An ``Imputer`` shows the sample that it expects, and how it fills gaps.
    codes : Codes, optional
        The samples to show, as this model encoded them. By default, ``model.codes_``.
    top : int
        The most patterns to show, up to 20.
    figure : matplotlib.figure.Figure, optional
        It is cleared and resized. By default, a new figure of pyplot.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    aodl.patterns.strongest : The same patterns, as numbers and text.
    """
    if checks.integer("top", top) > _MOST:
        raise ValueError(f"top must be at most {_MOST}, which fill a page, got {top}")
    if isinstance(model, Codes | Imputer) and codes is not None:
        raise TypeError(f"codes go with the model that made them, not with {type(model).__name__}")
    if isinstance(model, Codes):
        return _of_codes(figure, _non_empty(contents(model)), top)
    if isinstance(model, Imputer):
        return _of_imputer(figure, model)
    codes = check_model(model).codes_ if codes is None else codes
    if codes is None or not _non_empty(matching(model, codes)).packed.values.any():
        return _of_atoms(figure, model, top)
    return _of_patterns(figure, model, codes, top)


def _non_empty(held: Contents) -> Contents:
    if not len(held.packed):
        raise ValueError("these codes hold no sample, so there is nothing to draw")
    return held


def _of_patterns(figure: Any, model: DictionaryModel, codes: Codes, top: int) -> Figure:
    held, domain, found = contents(codes), domain_of(model), strongest(model, codes, top=top)
    sources, mean = (labels_of(held), domain.labels), getattr(model, "mean_", None)
    samples, rows, columns = axes_of((len(codes), *domain.shape), *sources)
    quantity = quantity_of(*sources)
    is_additive = all(min(p.left.min(), p.right.min(), p.strength.min()) >= 0 for p in found)
    whole = "a sum of patterns" if mean is None else "the mean sample plus a sum of patterns"
    page = Page(
        figure,
        1 + len(found),
        "Main patterns" + f" of {quantity}" * bool(quantity),
        _about_model(model, rows, columns),
        _about_codes(codes),
        f"Each sample is drawn as {whole}. To find what a pattern adds to a cell, multiply its "
        "three panels: the weight of the row, the weight of the column, and the strength in that "
        "sample. Red is above zero"
        + ("." if is_additive else " and blue below, so two blues also add."),
    )
    left, middle, right = page.row(Slot.beside(rows, 3, _BAR), Slot(2), Slot(3.4))
    name = "Mean sample" if mean is not None else "Mean sample, as the model draws it"
    _sample(left, rows, columns, _mean_of(model, held) if mean is None else mean, name, quantity)
    _shares(middle, [pattern.share for pattern in found])
    _errors(right, samples, codes.rmse)
    slots = Slot(1.3, 0.4), Slot.beside(rows, 2), Slot.beside(columns, 2.2), Slot(3.1, 0.9)
    for number, pattern in enumerate(found, 1):
        image, where, when, strength = page.row(*slots)
        panels.matrix(image, rows, columns, np.outer(pattern.left, pattern.right), is_sketch=True)
        _heading(image, number, pattern.share, pattern.atoms)
        panels.profile(where, rows, pattern.left)
        panels.profile(when, columns, pattern.right)
        panels.series(strength, samples, pattern.strength)
        strength.set_ylabel("strength" + f", in\n{literal(quantity, 22)}" * bool(quantity))
    return page.finish()


def _of_atoms(figure: Any, model: DictionaryModel, top: int) -> Figure:
    domain, mean = domain_of(model), getattr(model, "mean_", None)
    rows, columns = axes_of((0, *domain.shape), domain.labels)[1:]
    count = min(top, max(model.left_.shape[1], model.right_.shape[1]))
    quantity = quantity_of(domain.labels)
    page = Page(
        figure,
        count + (mean is not None),
        "First atoms" + f" of {quantity}" * bool(quantity),
        _about_model(model, rows, columns),
        "A pattern is any left atom, which weighs the rows, times any right atom, which weighs the "
        "columns. There are no codes here that use them, so the atoms are not ranked. To see the "
        "main patterns, encode some samples and give their codes too.",
    )
    if mean is not None:
        _sample(
            page.row(Slot.beside(rows, 1, _BAR))[0], rows, columns, mean, "Mean sample", quantity
        )
    sides = ("left", rows, model.left_), ("right", columns, model.right_)
    for atom in range(count):
        pair = page.row(Slot.beside(rows, 1), Slot.beside(columns, 1))
        for ax, (side, axis, atoms) in zip(pair, sides, strict=True):
            if atom >= atoms.shape[1]:
                ax.set_axis_off()
                continue
            panels.profile(ax, axis, atoms[:, atom] / (peak(atoms[:, atom]) or 1))
            ax.set_ylabel(f"{side} atom {atom}", fontweight="bold")
    return page.finish()


def _of_codes(figure: Any, held: Contents, top: int) -> Figure:
    codes, pairs = Codes(held), strongest_pairs(held.packed, top)
    samples, quantity = Axis.of(labels_of(held), 0, len(codes)), quantity_of(labels_of(held))
    page = Page(
        figure,
        1 + len(pairs),
        "Codes" + f" of {quantity}" * bool(quantity),
        _about_codes(codes),
        "A pattern is a left atom times a right atom. Codes say how much of it each sample has, "
        "but only the model that made them knows its shape and sign: plot the two together.",
    )
    shares, errors = page.row(Slot(1), Slot(2))
    _shares(shares, [share for _, share, _ in pairs])
    _errors(errors, samples, codes.rmse)
    for number, (atoms, share, weights) in enumerate(pairs, 1):
        (ax,) = page.row(Slot(1, 1.0))
        panels.series(ax, samples, weights)
        ax.set_ylabel("Pattern {}: {}\natoms {} and {}".format(number, as_percent(share), *atoms))
    return page.finish()


def _of_imputer(figure: Any, imputer: Imputer) -> Figure:
    domain, names = domain_of(imputer), imputer.get_feature_names_out()
    rows, columns = axes_of((0, *domain.shape), domain.labels)[1:]
    if rows.kind == "position" and names.tolist() != [f"x{i}" for i in range(len(rows))]:
        rows, columns = Axis.labelled("sensor", names), replace(columns, name="time step")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X has no observed cell")
        usual, spread = imputer.transform(np.full((1, *domain.shape), np.nan), return_std=True)
    weights, quantity = imputer.options_["weights"], quantity_of(domain.labels)
    rmse = imputer.validation_rmse_
    tested = f" Readings that were hidden as a test came back with an RMS error of {rmse:.3g}."
    page = Page(
        figure,
        2 + bool(weights),
        "Filling gaps" + f" in {quantity}" * bool(quantity),
        _about_model(imputer, rows, columns) + tested * bool(np.isfinite(rmse)),
        "An imputer keeps no patterns. The pictures show how it would fill a sample that has no "
        "reading at all; readings near a gap make a fill much surer. Each fill blends the guesses "
        "of several learners, with weights that depend on the kind of gap.",
    )
    parts = {"Expected sample": usual[0], "Its standard deviation": spread[0]}
    slots = Slot.beside(rows, 1.3, _BAR), Slot.beside(rows, 1), Slot.beside(columns, 1)
    for name, values in parts.items():
        image, where, when = page.row(*slots)
        _sample(image, rows, columns, values, name, quantity)
        panels.profile(where, rows, values.mean(1))
        panels.profile(when, columns, values.mean(0))
        for ax, axis in ((where, rows), (when, columns)):
            (ax.set_xlabel if axis.kind == "name" else ax.set_ylabel)("mean")
    if weights:
        axes = page.row(*[Slot(1, 1.1)] * len(weights))
        for ax, (kind, row) in zip(axes, weights.items(), strict=True):
            learners = Axis(f"Gaps of the kind {kind!r}", np.array(list(row), str), "name")
            panels.profile(ax, learners, np.array(list(row.values())))
            ax.set(xlim=(0, 1), xlabel="weight of each learner in a fill")
    return page.finish()


def _about_model(model: Any, rows: Axis, columns: Axis) -> str:
    sides = (
        f"{len(axis):,} {side}"
        + "s" * (len(axis) != 1)
        + f" ({shortened(axis.name, 30)})" * (axis.name != side)
        for axis, side in ((rows, "row"), (columns, "column"))
    )
    return "{}. A sample has {} and {}.".format(textwrap.shorten(repr(model), 90), *sides)


def _about_codes(codes: Codes) -> str:
    known = codes.rmse[np.isfinite(codes.rmse)]
    error = f", with an RMS error of {known.mean():.3g}" if len(known) else ""
    samples = f"{len(codes):,} samples are" if len(codes) > 1 else "One sample is"
    return f"{samples} coded in {codes.nnz.mean():,.0f} numbers on average{error}."


def _mean_of(model: DictionaryModel, held: Contents) -> Array:
    packed = held.packed
    spans = packed.spans(cells=packed.n_atoms[0] * packed.n_atoms[1])
    total = sum(packed[where].Z.sum(0, np.float64) for where in spans)
    # A sample with no reading has the zero code, which is no part of the mean.
    return model.left_ @ total @ model.right_.T / max(np.isfinite(packed.rmse).sum(), 1)


def _sample(ax: Any, rows: Axis, columns: Axis, values: Array, name: str, quantity: str) -> None:
    image = panels.matrix(ax, rows, columns, values)
    low, high = image.get_clim()
    ends = ("neither", "min", "max", "both")[int(values.min() < low) + 2 * int(values.max() > high)]
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.03, 1)), extend=ends)
    bar.set_label(literal(quantity, 26), size=8)
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.get_offset_text().set_size(8)
    panels.title(ax, name)


def _shares(ax: Any, shares: list[float]) -> None:
    names = [*map(str, range(1, len(shares) + 1)), "rest"]
    parts = np.array([*shares, max(round(1 - sum(shares), 9), 0)])
    bars = ax.barh(names, parts, color=[panels.ABOVE] * len(shares) + ["0.7"])
    if len(shares) <= 10:
        ax.bar_label(bars, list(map(as_percent, parts)), fontsize=8, padding=2)
    else:
        ax.set_yticks(range(0, len(names), 2))
    ax.set(
        xlabel="share of the codes' sum of squares", ylabel="pattern", xlim=(0, 1.2 * parts.max())
    )
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.invert_yaxis()
    panels.title(ax, "Size of each pattern")


def _errors(ax: Any, samples: Axis, rmse: Array) -> None:
    panels.series(ax, samples, rmse, panels.NEUTRAL)
    ax.set_ylabel("what the model misses\n(RMS error)")


def _heading(ax: Any, number: int, share: float, atoms: tuple[int, int]) -> None:
    ax.set_title(f"Pattern {number}: {as_percent(share)}", loc="left", y=1, size=10, weight="bold")
    ax.set_xlabel("{}\nleft atom {}, right {}".format(ax.get_xlabel(), *atoms))
