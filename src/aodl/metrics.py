"""The paper's measures of error, size and atom recovery."""

from typing import Any

import numpy as np

from aodl._base.atoms import absolute_cosines
from aodl._coding.codes import Codes, contents
from aodl._data.samples import COPY_BYTES, Samples

__all__ = ["nnz", "recovery_f1", "rmse"]


def rmse(X: Any, X_hat: Any, *, mask: Any = None) -> float:
    """The mean over samples of each sample's root mean squared error.

    Only cells that are observed in ``X`` and True in ``mask`` count, and only samples that have
    such a cell. Both stacks have shape (S, N, M). If both are DataArrays, samples are matched by
    their labels, and labels that do not match are refused.

    See Also
    --------
    nnz : The size of the codes that give this error.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding".

    Examples
    --------
    >>> rmse([[[1.0, 1.0]], [[0.0, float("nan")]]], [[[2.0, 0.0]], [[3.0, 9.0]]])
    2.0
    """
    truth, guess = Samples(X, mask), Samples(X_hat, name="X_hat")
    if guess.shape != truth.shape:
        raise ValueError(f"X_hat must have the shape of X, {truth.shape}, got {guess.shape}")
    if truth.labels and guess.labels:
        guess.labels.check_against(truth.labels)
        if (order := truth.labels.order_of(guess.labels, "X_hat")) is not None:
            guess = Samples(X_hat[order], name="X_hat")
    errors = []
    for where in truth.slices(n_bytes=COPY_BYTES):
        block = truth.block(where)
        seen = ~np.isnan(block)
        if np.isinf(block).any():
            truth.check_range(np.where(np.isinf(block).any((1, 2)), np.inf, 0), where.start)
        squares = np.square(np.subtract(block, guess.block(where), dtype=np.float64))
        total, count = squares.sum((1, 2), where=seen), seen.sum((1, 2))
        errors.append(np.sqrt(total[count > 0] / count[count > 0]))
    if not any(map(len, errors)):
        raise ValueError("X has no observed cell to score: every value is NaN or masked")
    return float(np.concatenate(errors).mean())


def nnz(codes: Codes) -> float:
    """The mean number of non-zeros of a sample's code.

    See Also
    --------
    aodl.AODL.error_curve : The error at each size of code.
    """
    return float(contents(codes).packed.nnz.mean())


def recovery_f1(learned: Any, true: Any) -> float:
    """How well learned atoms match true ones, from 0 to 1, whatever their order, sign and scale.

    Pairs of columns are matched greedily by absolute cosine, and each counts as that fraction of
    a true positive. Precision divides their sum by the learned atoms, recall by the true ones.

    See Also
    --------
    aodl.plot.recovery : Draws the cosines.
    aodl.datasets.make_synthetic : Samples whose true atoms are known.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding".

    Examples
    --------
    >>> recovery_f1([[0, 2], [-1, 0]], [[1, 0], [0, 1]])
    1.0
    """
    cosines, hits = absolute_cosines(learned, true), 0.0
    for _ in range(min(cosines.shape)):
        i, j = np.unravel_index(cosines.argmax(), cosines.shape)
        hits += min(float(cosines[i, j]), 1.0)
        cosines[i] = cosines[:, j] = -1
    return 2 * hits / sum(cosines.shape)
