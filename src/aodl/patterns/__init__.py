"""Patterns in data: the strongest ones, the busiest atoms, and anomalies."""

from typing import Any, NamedTuple

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._coding.codes import Codes, contents
from aodl._data.labels import DIMS, Labels
from aodl._data.samples import COPY_BYTES, Samples
from aodl._imputation.inputs.tables import StackedFrame, is_table
from aodl._imputation.record import find_outliers
from aodl._models.dictionary_model import DictionaryModel, check_model
from aodl._models.protocol import domain_of
from aodl._models.sides import atom_index, atoms_of, side_index
from aodl.patterns._anomalies import anomaly_scores
from aodl.patterns._strongest import strongest

__all__ = ["alignment", "anomaly_scores", "residual_scores", "strongest", "usage", "wild_readings"]

_POOLED = {"cell": (), "row": (2,), "column": (1,), "sample": (1, 2)}


class _Usage(NamedTuple):
    atom: Array
    n_samples: Array
    energy: Array


class _Alignment(NamedTuple):
    scores: Any
    counts: Any


def usage(codes: Codes, side: str = "left") -> _Usage:
    """The atoms of one dictionary, most used first. Energy breaks ties.

    Parameters
    ----------
    codes : Codes
        From ``encode``, or a model's ``codes_``.
    side : {"left", "right"}
        The dictionary: left atoms run over the rows of a sample, and right atoms over its columns.

    Returns
    -------
    named tuple
        ``atom``, the columns of the dictionary in that order; ``n_samples``, the samples whose
        code has a non-zero on each; ``energy``, its row (or column) of Z squared, over all samples.

    See Also
    --------
    strongest : The main pairs of atoms.
    aodl.plot.usage : Draws this.
    """
    packed = contents(codes).packed
    P, Q = packed.n_atoms
    mine = slice(P, None) if side_index(side) else slice(P)
    counts, energy = np.zeros(P + Q, np.int64), np.zeros(P + Q)
    for part in (packed[where] for where in packed.spans()):
        counts += part.used_atoms().sum(axis=0)
        energy += part.energies().sum(axis=0)
    order = np.lexsort((-energy[mine], -counts[mine]))
    return _Usage(order, counts[mine][order], energy[mine][order])


def alignment(
    model: DictionaryModel,
    X: Any,
    side: str,
    atom: int,
    *,
    top: int = 1,
    mask: Any = None,
    as_xarray: bool = False,
) -> _Alignment:
    """When a left atom shows in the data, or where a right atom does.

    Parameters
    ----------
    model : AODL or a baseline
        A fitted model.
    X : array-like of shape (S, N, M)
        The samples. NaN or a masked array marks gaps.
    side : {"left", "right"}
        The dictionary of the atom.
    atom : int
        A column of that dictionary.
    top : int
        How many of each sample's best aligned columns (or rows) are counted.
    mask : array-like of shape (S, N, M) or (N, M), optional
        True where a cell is observed.
    as_xarray : bool
        Give DataArrays, with the labels of ``X`` or else of the model. This needs the ``xarray``
        extra.

    Returns
    -------
    named tuple
        ``scores``: the atom's inner product with each column of each sample, of shape (S, M), or
        for a right atom with each row, (S, N). Gaps add nothing. ``counts``: for each column (or
        row), the samples in which it is among the ``top`` by magnitude, as an atom's sign is
        arbitrary. A score of 0 is never counted. A centred model's ``mean_`` is first taken off.

    See Also
    --------
    usage : The atoms that are worth a look.
    """
    atoms = atoms_of(model, side)
    vector, top = atoms[:, atom_index("atom", atom, atoms)], checks.integer("top", top)
    samples = domain_of(model).accept(X, mask)
    samples.check_range(samples.summary.energy)
    mean = getattr(model, "mean_", None)
    blocks = (samples.block(at) for at in samples.slices(n_bytes=COPY_BYTES))
    blocks = (np.nan_to_num(block if mean is None else block - mean) for block in blocks)
    scores = np.concatenate([vector @ (b.mT if side_index(side) else b) for b in blocks])
    best = np.argsort(-np.abs(scores), axis=1, kind="stable")[:, :top]
    counted = best[np.take_along_axis(scores, best, axis=1) != 0]
    counts = np.bincount(counted, minlength=scores.shape[1])
    other = 2 - side_index(side)
    if not as_xarray:
        return _Alignment(samples.as_given(scores, [0, other]), counts)
    labels = _labels(model, samples)
    return _Alignment(
        labels.part([0, other], "scores").wrap(scores), labels.part([other], "counts").wrap(counts)
    )


def residual_scores(
    model: DictionaryModel,
    X: Any,
    per: str = "sample",
    *,
    mask: Any = None,
    as_xarray: bool = False,
) -> Any:
    """How badly the model codes each part of ``X``.

    A score is the root mean square of the residual over the part's observed cells, in the data's
    units, and NaN if it has none. It shows where a model falls short. To find outliers use
    ``anomaly_scores``: a code can absorb one, and a row of zeros costs a code nothing.

    Parameters
    ----------
    model : AODL or a baseline
        A fitted model.
    X : array-like of shape (S, N, M)
        The samples. NaN or a masked array marks gaps.
    per : {"sample", "row", "column", "cell"}
        The parts that get a score.
    mask : array-like of shape (S, N, M) or (N, M), optional
        True where a cell is observed.
    as_xarray : bool
        Give DataArrays, with the labels of ``X`` or else of the model. This needs the ``xarray``
        extra.

    Returns
    -------
    ndarray or DataArray
        Of shape (S,), (S, N), (S, M) or (S, N, M), in the order of the choices of ``per``.

    See Also
    --------
    anomaly_scores : How unusual each part is, beside other samples.
    """
    axes = _POOLED[checks.choice("per", per, tuple(_POOLED))]
    samples = domain_of(check_model(model)).accept(X, mask)
    shape = [n for axis, n in enumerate(samples.shape) if axis not in axes]
    checks.fits_in_memory("the scores", 8 * np.prod(shape, dtype=float), "pass a part of X")
    codes, scores = model.encode(X, mask=mask), np.empty(shape, samples.dtype)
    for where in samples.slices(n_bytes=COPY_BYTES):
        fit = np.asarray(model.decode(codes[where]))
        squares = np.square(samples.block(where) - fit, dtype=np.float64)
        with np.errstate(invalid="ignore"):
            scores[where] = np.sqrt(np.nansum(squares, axes) / np.sum(~np.isnan(squares), axes))
    kept = [axis for axis in range(3) if axis not in axes]
    if as_xarray:
        return _labels(model, samples).part(kept, "residual").wrap(scores)
    return samples.as_given(scores, kept)


def wild_readings(X: Any, *, mask: Any = None) -> Any:
    """True where a reading is wild. These are the readings that ``aodl.Imputer`` sets aside.

    Each sensor is judged by its own readings. Wild are an error code such as 9999 or -999 outside
    its range, a lone spike far beyond all its other readings, and a run of one value that is far
    longer than its other runs. A peak that builds up, or changes while it lasts, is not wild.

    Parameters
    ----------
    X : array-like of shape (S, N, M), or DataFrame
        A stack of samples with a row for each sensor, or a DataFrame with a column for each.
    mask : array-like of the shape of X or of one sample, optional
        True where a cell is observed.

    Returns
    -------
    array, DataArray or DataFrame of bool, like X
        Gaps are False.

    See Also
    --------
    anomaly_scores : Faults that show only beside the other sensors, and unusual samples.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(20, 3, (5, 4, 24))
    >>> X[2, 1, 7] = -999
    >>> np.argwhere(wild_readings(X)).tolist()
    [[2, 1, 7]]
    """
    if is_table(X):
        table = StackedFrame(X, mask, None)
        return table.flags(find_outliers(Samples(table.stack)))
    samples = Samples(X, mask)
    return samples.wrap(find_outliers(samples))


def _labels(model: DictionaryModel, samples: Samples) -> Labels:
    return samples.labels or domain_of(model).labels or Labels(DIMS, {})
