"""Ready-made dictionaries: graph, periodic and smooth atoms.

Each function returns a float64 matrix with one unit-norm atom in each column. Pass two of them to
``AODL.from_dictionaries`` to code without learning, which is the method TGSD.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.csgraph import connected_components

from aodl._base import checks
from aodl._base.atoms import unit_columns
from aodl._base.types import Array

__all__ = ["bspline", "dct", "fourier", "gft", "ramanujan"]


def gft(adjacency: Any, n_atoms: int | None = None) -> Array:
    """The graph Fourier basis: eigenvectors of the Laplacian D - A, smoothest first.

    Each atom lies within one connected component, so an isolated node has an atom of its own.
    An atom's largest entry is positive.

    Parameters
    ----------
    adjacency : array-like or sparse matrix of shape (N, N)
        Symmetric weights of at least 0. The diagonal is ignored.
    n_atoms : int, optional
        At most N, which is the default.

    See Also
    --------
    aodl.AODL.from_dictionaries : Codes with two fixed dictionaries.

    References
    ----------
    Shuman, Narang, Frossard, Ortega and Vandergheynst, "The emerging field of signal processing on
    graphs", IEEE Signal Processing Magazine 30, 2013.

    Examples
    --------
    >>> gft([[0, 1], [1, 0]]).round(2)
    array([[ 0.71,  0.71],
           [ 0.71, -0.71]])
    """
    weights = _graph(adjacency)
    n, count = _sizes(len(weights), n_atoms)
    if count > n:
        raise ValueError(f"n_atoms must be at most {n}, the number of nodes, got {count}")
    laplacian = np.diag(weights.sum(axis=1)) - weights
    n_parts, part = connected_components(weights > 0, directed=False)
    values, atoms = np.empty(n), np.zeros((n, n))
    for nodes in (np.flatnonzero(part == i) for i in range(n_parts)):
        values[nodes], atoms[np.ix_(nodes, nodes)] = np.linalg.eigh(laplacian[np.ix_(nodes, nodes)])
        values[nodes[0]] = -1  # so that rounding does not shuffle the constant atoms
    atoms = atoms[:, np.argsort(values, kind="stable")[:count]]
    return atoms * np.sign(atoms[np.abs(atoms).round(12).argmax(axis=0), np.arange(count)])


def ramanujan(length: int, n_atoms: int | None = None) -> Array:
    """Periodic atoms: for q = 1, 2, ..., the phi(q) shifts of the Ramanujan sum of period q.

    A signal of period q needs only the atoms of q's divisors. ``n_atoms`` atoms, by default
    ``length``, reach periods of about ``1.8 * sqrt(n_atoms)``.

    See Also
    --------
    fourier : Periodic atoms by frequency.

    References
    ----------
    Tenneti and Vaidyanathan, "Nested periodic matrices and dictionaries: new signal representations
    for period estimation", IEEE Transactions on Signal Processing 63, 2015.

    Examples
    --------
    >>> ramanujan(4, 2).T
    array([[ 0.5,  0.5,  0.5,  0.5],
           [ 0.5, -0.5,  0.5, -0.5]])
    """
    length, count = _sizes(length, n_atoms)
    return unit_columns(np.column_stack(list(itertools.islice(_ramanujan_atoms(length), count))))


def fourier(length: int, n_atoms: int | None = None) -> Array:
    """The real Fourier basis: a constant, then a cosine and a sine for each rising frequency.

    Fewer atoms than ``length``, the default, keep the low frequencies; more make the grid finer.

    See Also
    --------
    dct : For signals whose two ends do not meet.
    ramanujan : Periodic atoms by whole period.
    """
    length, count = _sizes(length, n_atoms)
    if length == 1 < count:
        raise ValueError(f"n_atoms must be 1 at length 1, where every sine is zero, got {count}")
    index = np.arange(count)
    angle = 2 * np.pi * np.outer(np.arange(length), (index + 1) // 2) / max(length, count)
    return unit_columns(np.where((index % 2 == 1) | (index == 0), np.cos(angle), np.sin(angle)))


def dct(length: int, n_atoms: int | None = None) -> Array:
    """The cosine basis (DCT-II), by rising frequency. ``n_atoms`` is as in ``fourier``.

    See Also
    --------
    fourier : For signals that repeat.
    bspline : Smooth atoms that are local.
    """
    length, count = _sizes(length, n_atoms)
    angle = np.pi * np.outer(np.arange(length) + 0.5, np.arange(count)) / max(length, count)
    return unit_columns(np.cos(angle))


def bspline(length: int, n_atoms: int | None = None, *, degree: int = 3) -> Array:
    """Smooth, local bumps: B-splines on evenly spaced knots, clamped at both ends.

    ``n_atoms`` is from ``degree + 1`` to ``length``, which is the default.

    See Also
    --------
    dct : Smooth atoms that span the whole length.
    """
    length, count = _sizes(length, n_atoms)
    degree = checks.integer("degree", degree, 0)
    if not degree < count <= length:
        raise ValueError(
            f"n_atoms must be above degree={degree} and at most length={length}, got {count}"
        )
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
    return unit_columns(BSpline.design_matrix(np.linspace(0, 1, length), knots, degree).toarray())


def _sizes(length: Any, n_atoms: Any) -> tuple[int, int]:
    length = checks.integer("length", length)
    count = length if n_atoms is None else checks.integer("n_atoms", n_atoms)
    checks.fits_in_memory(f"{count} atoms of length {length}", 32 * length * count)
    return length, count


def _graph(adjacency: Any) -> Array:
    if sparse.issparse(adjacency):
        n = max(adjacency.shape)
        checks.fits_in_memory(f"the basis of a graph of {n} nodes", 48 * n * n)
        adjacency = adjacency.toarray()
    weights = checks.matrix("adjacency", adjacency).astype(np.float64)
    if weights.shape[0] != weights.shape[1]:
        raise ValueError(f"adjacency must be square, got shape {weights.shape}")
    np.fill_diagonal(weights, 0)
    if weights.min() < 0:
        raise ValueError(f"adjacency must hold weights of at least 0, got {weights.min():.3g}")
    if np.abs(weights - weights.T).max() > 1e-6 * weights.max():
        raise ValueError("adjacency must be symmetric, got a directed graph: pass A + A.T")
    return (weights + weights.T) / 2


def _ramanujan_atoms(length: int) -> Iterator[Array]:
    for q in itertools.count(1):
        coprime = np.gcd(np.arange(q), q) == 1
        sums = np.fft.fft(coprime).real.round()
        shifts = (sums[(np.arange(length) - shift) % q] for shift in range(coprime.sum()))
        yield from filter(np.any, shifts)  # a period longer than the signal can leave only zeros
