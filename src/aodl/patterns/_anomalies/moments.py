"""Moments of arrays with NaN for gaps. Where nothing is observed they are 0, with no warning."""

import numpy as np

from aodl._base.types import Array

Axes = int | tuple[int, ...]


def ratio(a: Array, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b > 0)


def mean(values: Array, axis: Axes) -> Array:
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def median(values: Array) -> Array:
    """Along the first axis."""
    ordered, count = np.sort(values, 0), np.sum(~np.isnan(values), 0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, 0)[0] for at in (count - 1, count))
    return np.nan_to_num(low / 2 + high / 2)


def principal_axes(vectors: Array, most: int | None = None) -> tuple[Array, Array]:
    """The non-zero eigenvalues of ``vectors.T @ vectors``, falling, and eigenvectors as columns.

    It diagonalises the smaller of the two Gram matrices. ``most`` bounds the vectors alone.
    """
    is_wide = len(vectors) < vectors.shape[1]
    values, axes = np.linalg.eigh(vectors @ vectors.T if is_wide else vectors.T @ vectors)
    rank = np.count_nonzero(values > 1e-12 * values[-1])
    values, axes = values[::-1][:rank], axes[:, ::-1][:, :rank][:, :most]
    return values, vectors.T @ axes / np.sqrt(values[:most]) if is_wide else axes
