"""The pairs of atoms that carry most of the codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._coding.codes import Codes, Contents
from aodl._coding.packed import Packed
from aodl._data.labels import Labels
from aodl._data.labels.axes import Axis, axes_of, best_for
from aodl._models.dictionary_model import DictionaryModel, check_model, matching
from aodl._models.protocol import domain_of
from aodl._storage import container


@dataclass(frozen=True, eq=False, repr=False)
class Pattern:
    """It adds ``strength[s] * outer(left, right)`` to sample s."""

    atoms: tuple[int, int]
    share: float
    left: Any
    right: Any
    strength: Any
    _text: str

    def __repr__(self) -> str:
        return self._text


def strongest(
    model: DictionaryModel, codes: Codes | None = None, *, top: int = 5, as_xarray: bool = False
) -> list[Pattern]:
    """The main patterns of a model, strongest first. Print one to read it, with its labels.

    A pattern is one left atom times one right atom, such as some sensors at some hours. It adds
    ``strength[s] * np.outer(left, right)`` to sample s. All patterns together, with the model's
    ``mean_`` if it has one, give what ``decode`` gives.

    Parameters
    ----------
    model : AODL or a baseline
        A fitted model.
    codes : Codes, optional
        The samples to look at, as this model encoded them. By default, ``model.codes_``.
    top : int
        The most patterns to give. One that no sample uses is left out.
    as_xarray : bool
        Give ``left``, ``right`` and ``strength`` as DataArrays with the labels of the data. This
        needs the ``xarray`` extra.

    Returns
    -------
    list of patterns
        Each has ``atoms``, its columns (p, q) of ``left_`` and ``right_``; ``share``, its part of
        the sum of Z squared; ``left`` (N,) and ``right`` (M,), the atoms scaled to a largest
        magnitude of 1; and ``strength`` (S,), in the data's units. Signs are chosen so that
        ``strength`` is mostly positive; nothing that is never negative is flipped. A centred
        model's strengths lie about zero, so there both atoms peak at +1.

    See Also
    --------
    aodl.plot.summary : Draws them.
    usage : Ranks single atoms.

    Examples
    --------
    >>> import aodl
    >>> X = np.multiply.outer([1.0, 3.0], np.outer([0, 2, 0], [0, 0, 0, 5]))
    >>> model = aodl.AODL.from_dictionaries(np.eye(3), np.eye(4), max_nnz=2)
    >>> strongest(model, model.encode(X))[0]
    100% of the codes: left atom 1 x right atom 3
      row: highest at 1
      column: highest at 3
      sample: highest at 1
    """
    top, codes = checks.integer("top", top), check_model(model).codes_ if codes is None else codes
    if codes is None:
        raise ValueError("model keeps no codes of its samples: pass codes, from model.encode(X)")
    held, domain = matching(model, codes), domain_of(model)
    sources = labels_of(held), domain.labels
    axes = axes_of((len(held.packed), *domain.shape), *sources)
    is_centred = getattr(model, "mean_", None) is not None
    found = []
    for (p, q), share, weights in strongest_pairs(held.packed, top):
        strength, left, right = _scaled(weights, model.left_[:, p], model.right_[:, q])
        if not is_centred:
            strength, left, right = _mostly_positive(strength, left, right)
        lines = [f"{as_percent(share)} of the codes: left atom {p} x right atom {q}"]
        lines += map(_line, (*axes[1:], axes[0]), (left, right, strength))
        if as_xarray:
            strength = best_for(0, *sources).part([0], "strength").wrap(strength)
            left = best_for(1, *sources).part([1], "left").wrap(left)
            right = best_for(2, *sources).part([2], "right").wrap(right)
        found.append(Pattern((p, q), share, left, right, strength, "\n".join(lines)))
    return found


def strongest_pairs(packed: Packed, top: int) -> list[tuple[tuple[int, int], float, Array]]:
    """The entries (p, q) of Z with the most energy: the share of each, and its value by sample."""
    P, Q = packed.n_atoms
    spans, energy = packed.spans(cells=P * Q), np.zeros((P, Q))
    for where in spans:
        energy += np.square(packed[where].Z, dtype=np.float64).sum(0)
    order = np.argsort(-energy, axis=None, kind="stable")[: min(top, np.count_nonzero(energy))]
    ps, qs = np.divmod(order, Q)
    weights = np.empty((len(order), len(packed)))
    for where in spans:
        weights[:, where] = packed[where].Z[:, ps, qs].T
    shares = energy[ps, qs] / energy.sum()
    return [
        ((int(p), int(q)), float(s), w) for p, q, s, w in zip(ps, qs, shares, weights, strict=True)
    ]


def labels_of(held: Contents) -> Labels | None:
    """The labels of coded samples. The command keeps its own apart, as it decodes to a file."""
    if held.labels is not None or held.meta.get("labels") is None:
        return held.labels
    try:
        return Labels.from_state(held.meta["labels"], (len(held.packed), None, None))
    except container.MALFORMED as error:
        raise ValueError(f"the labels of these codes are damaged: {error}") from error


def as_percent(share: float) -> str:
    if 0 < share < 1e-5:
        return "<0.001%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"


def peak(atom: Array) -> float:
    """The entry of largest magnitude, with its sign."""
    return float(atom[np.abs(atom).argmax()])


def _scaled(weights: Array, left: Array, right: Array) -> tuple[Array, Array, Array]:
    strength = weights * peak(left) * peak(right)
    return strength, left / (peak(left) or 1), right / (peak(right) or 1)


def _mostly_positive(strength: Array, left: Array, right: Array) -> tuple[Array, Array, Array]:
    if strength @ np.abs(strength) >= 0:
        return strength, left, right
    # The atom that is nearer to having one sign stays positive.
    return (-strength, -left, right) if left.min() < right.min() else (-strength, left, -right)


def _line(axis: Axis, weights: Array) -> str:
    ends = (f"{word} at {', '.join(names)}" for word, names in axis.extremes(weights, 3))
    return f"  {axis.title}: {'; '.join(ends)}"
