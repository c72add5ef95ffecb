"""Dense algebra on a few samples: their errors, and the normal equations of a dictionary update."""

import numpy as np

from aodl._base.types import Array


def residual(X: Array, left: Array, Z: Array, right: Array) -> Array:
    """X - L Z R', with 0 in gaps."""
    return np.where(np.isnan(X), 0, X - left @ Z @ right.T)


def errors(X: Array, left: Array, Z: Array, right: Array) -> Array:
    """Each sample's RMSE on its observed cells; NaN if it has none."""
    squares = np.square(residual(X, left, Z, right), dtype=np.float64).sum((1, 2))
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares / np.sum(~np.isnan(X), (1, 2)))


def normal_equations(X: Array, Z: Array, atoms: list[Array], side: int) -> Array:
    """The sums of Z R'R Z' and of X R Z', one above the other, or their like for the right side.

    Gaps take the present fit.
    """
    if side:
        X, Z = X.mT, Z.mT
    other = Z @ atoms[1 - side].T
    gaps = np.isnan(X)
    filled = np.where(gaps, atoms[side] @ other, X) if gaps.any() else X
    return np.vstack([np.tensordot(a, other, ((0, 2), (0, 2))) for a in (other, filled)])
