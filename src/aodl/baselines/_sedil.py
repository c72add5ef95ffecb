"""SeDiL: one smooth objective over the dictionaries and all codes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.threads import thread_count
from aodl._base.types import Array, Seed
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl.baselines import _sums
from aodl.baselines._baseline import Baseline, Step
from aodl.baselines._coders import UnfactoredCoder
from aodl.baselines._manifold import Objective, descend

_STEPS = 10  # of conjugate gradients in an iteration
_COPIES = 14  # of the codes or the data that are held at once


class SeDiL(Baseline):
    """Separable dictionary learning (Hawe, Seibert and Kleinsteuber, 2013).

    Riemannian conjugate gradients minimise, over unit-norm atoms and all codes at once::

        mean_s(|X_s - L Z_s R'|^2 + sparsity * g(Z_s)^q / q) + kappa (r(L) + r(R))
        g(Z) = sum log(1 + mu z^2),    r(D) = -sum_{i != j} log(1 - (d_i'd_j)^2)

    Those codes are small but never zero, so ``encode`` and ``codes_`` use 2D-OMP on the learned
    dictionaries. The weights have no units: X is first scaled so that the weakest of ``max_nnz``
    coefficients is about 1. Learning holds several dense copies of the data and the codes.

    Parameters
    ----------
    n_atoms, max_nnz : as in ``CMOD``
    sparsity : float
        The paper's lambda.
    mu : float
        The larger, the closer g is to counting non-zeros.
    q : float
        At least 1. Above 1, dense codes cost more, which evens out the samples' sparsity.
    kappa : float
        The weight that keeps atoms apart.
    init, max_iter, tol, n_threads, random_state : as in ``CMOD``
        An iteration is 10 steps.

    Attributes
    ----------
    left_, right_, n_iter_, history_, codes_ : as in ``AODL``
        Until its last entry, ``history_`` measures the smooth codes, and counts those above 1/2.

    See Also
    --------
    aodl.AODL : The same model, with codes of low rank.
    CMOD, OSubDiL

    References
    ----------
    Hawe, Seibert and Kleinsteuber, "Separable dictionary learning", CVPR 2013.
    """

    __module__ = "aodl.baselines"

    def __init__(
        self,
        n_atoms: tuple[int, int] | None = None,
        *,
        max_nnz: int | None = None,
        sparsity: float = 0.25,
        mu: float = 10.0,
        q: float = 1.0,
        kappa: float = 0.02,
        init: str | tuple[Any, Any] = "tucker",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_threads: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_atoms = n_atoms
        self.max_nnz = max_nnz
        self.sparsity = sparsity
        self.mu = mu
        self.q = q
        self.kappa = kappa
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_threads = n_threads
        self.random_state = random_state

    def _iterate(
        self, samples: Samples, atoms: list[Array], coder: UnfactoredCoder, rng: np.random.Generator
    ) -> Iterator[Step]:
        weights = [checks.number(n, getattr(self, n)) for n in ("sparsity", "mu", "q", "kappa")]
        if not 1 <= self.q <= 10:
            raise ValueError(f"q must be from 1 to 10, got {self.q!r}")
        cells = max(atoms[0].shape) * max(atoms[1].shape)
        n_bytes = _COPIES * len(samples) * cells * samples.dtype.itemsize
        checks.fits_in_memory("SeDiL", n_bytes, "fit fewer samples, or use CMOD")

        start = coder.encode(samples.block(), Pair.of(*atoms), thread_count(self.n_threads)).Z
        unit = _weakest(start, samples.summary.rms)
        objective = Objective(samples.block() / unit, *weights)
        point = [*(side.astype(samples.dtype) for side in atoms), start / unit]
        while True:
            L, R, Z = point = descend(objective, point, _STEPS)
            rmse = unit * _sums.errors(objective.X, L, Z, R)
            nnz = np.sum(np.abs(Z) > 0.5, (1, 2))
            yield Step([L, R], rmse, nnz, unit * unit * objective.penalty(point))


def _weakest(Z: Array, rms: float) -> float:
    """The typical size of a code's least non-zero, though not far below the data's."""
    least = np.abs(Z).min((1, 2), where=Z != 0, initial=np.inf)
    least = least[np.isfinite(least)]
    return max(float(np.median(least)), rms / 100) if len(least) else rms or 1.0
