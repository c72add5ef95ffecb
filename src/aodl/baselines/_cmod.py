"""CMOD and 2D-MOD: code every sample, then solve least squares for each dictionary."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.atoms import unit_columns
from aodl._base.threads import thread_count
from aodl._base.types import Array, Seed
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl.baselines import _sums
from aodl.baselines._baseline import Baseline, Step
from aodl.baselines._coders import UnfactoredCoder, parts

_RIDGE = 1e-6  # of an atom's mean energy


class CMOD(Baseline):
    """The convex method of optimal directions for two dictionaries (Shahriari-Mehr et al., 2021).

    Each iteration codes the samples, then solves ridge least squares for L and for R. What it
    codes is ``X - (L - L_old) Z R_old' - L_old Z (R - R_old)'``, with Z the previous code.

    Parameters
    ----------
    n_atoms : (P, Q), optional
        By default (N, M).
    max_nnz : int, optional
        The most non-zeros in a sample's Z; by default sqrt(N M).
    coder : {"omp", "admm"}
        2D-OMP, or ADMM on ``|mask * (X - L Z R')|^2 + alpha |Z|_1``, which is faster for large
        codes. ADMM meets ``max_nnz`` by steering each sample's alpha, and refits the non-zeros.
    alpha : float, optional
        For ADMM, in place of ``max_nnz``. It scales as the data.
    correction : bool
        False codes X itself, which is plain 2D-MOD.
    init : {"tucker", "random"} or (L, R)
    max_iter, tol, n_threads, random_state : as in ``AODL``

    Attributes
    ----------
    left_, right_, n_iter_, history_, codes_ : as in ``AODL``

    See Also
    --------
    aodl.AODL : The same model, with codes of low rank.
    OSubDiL, SeDiL

    References
    ----------
    Shahriari-Mehr et al., "New dictionary learning methods for two-dimensional signals", 2021.

    Fang, Wu and Huang, "2D sparse signal recovery via 2D orthogonal matching pursuit", Science
    China Information Sciences 55, 2012.

    Examples
    --------
    >>> import aodl
    >>> X = aodl.datasets.make_synthetic(20, snr=30).X
    >>> CMOD(max_nnz=12).fit(X).encode(X[:2]).nnz.tolist()
    [12, 12]
    """

    __module__ = "aodl.baselines"

    def __init__(
        self,
        n_atoms: tuple[int, int] | None = None,
        *,
        max_nnz: int | None = None,
        coder: str = "omp",
        alpha: float | None = None,
        correction: bool = True,
        init: str | tuple[Any, Any] = "tucker",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_threads: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_atoms = n_atoms
        self.max_nnz = max_nnz
        self.coder = coder
        self.alpha = alpha
        self.correction = correction
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_threads = n_threads
        self.random_state = random_state

    def _coder(self, shape: tuple[int, int], n_atoms: tuple[int, int]) -> UnfactoredCoder:
        admm = checks.choice("coder", self.coder, ("omp", "admm")) == "admm"
        alpha = None if self.alpha is None else checks.number("alpha", self.alpha)
        if alpha is not None and self.max_nnz is not None:
            got = f"alpha={self.alpha!r} and max_nnz={self.max_nnz!r}"
            raise ValueError(f"set at most one of alpha, max_nnz; got {got}")
        if alpha is not None and not admm:
            raise ValueError(f"alpha={alpha!r} needs coder='admm'; coder='omp' takes max_nnz")
        return replace(super()._coder(shape, n_atoms), admm=admm, alpha=alpha)

    def _cure(self) -> str:
        return f"lower {option('max_nnz')}" if self.alpha is None else f"raise {option('alpha')}"

    def _iterate(
        self, samples: Samples, atoms: list[Array], coder: UnfactoredCoder, rng: np.random.Generator
    ) -> Iterator[Step]:
        if not isinstance(self.correction, bool | np.bool_):
            raise TypeError(f"correction must be True or False, got {self.correction!r}")
        threads, old, Q = thread_count(self.n_threads), atoms, atoms[1].shape[1]
        spans = parts(samples.shape, Pair.of(*atoms))
        codes: list[Any] = [None] * len(spans)  # sparse, as all Z would be as large as the data

        def dense(i: int) -> Array:
            return codes[i].toarray().reshape(-1, atoms[0].shape[1], Q)

        def coded() -> Iterator[tuple[Array, Array]]:
            return ((samples.block(at), dense(i)) for i, at in enumerate(spans))

        while True:
            pair = Pair.of(*atoms)
            for i, at in enumerate(spans):
                X, Z = samples.block(at), None if codes[i] is None else dense(i)
                if self.correction and Z is not None:
                    X = X - (atoms[0] - old[0]) @ Z @ old[1].T - old[0] @ Z @ (atoms[1] - old[1]).T
                codes[i] = sparse.coo_array(coder.solve(X, pair, threads, Z)[0].reshape(-1, Q))
            old, solved = atoms, list(atoms)
            for side in (0, 1):
                sums = reduce(np.add, (_sums.normal_equations(*p, solved, side) for p in coded()))
                solved[side] = _least_squares(sums, solved[side])
            atoms = [unit_columns(side) for side in solved]
            norms = np.outer(*(np.linalg.norm(side, axis=0) for side in solved))
            rmse, nnz, mass = [], [], 0.0
            for X, Z in coded():
                rmse.append(_sums.errors(X, solved[0], Z, solved[1]))
                nnz.append(np.count_nonzero(Z, axis=(1, 2)))
                mass += np.abs(Z * norms).sum()  # of the codes on unit atoms
            penalty = (coder.alpha or 0) * mass / len(samples)
            yield Step(atoms, np.concatenate(rmse), np.concatenate(nnz), penalty)


def _least_squares(sums: Array, atoms: Array) -> Array:
    """The ridge pulls toward the present atoms, so that unused ones stay as they are."""
    gram, cross = np.split(sums, [atoms.shape[1]])
    ridge = _RIDGE * np.diag(gram).mean() or 1.0
    step = np.linalg.solve(gram + ridge * np.eye(len(gram)), (cross - atoms @ gram).T).T
    return np.where(np.linalg.norm(atoms + step, axis=0) > 1e-8, atoms + step, atoms)
