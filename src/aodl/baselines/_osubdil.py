"""OSubDiL: online learning of both dictionaries from running sums."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from aodl._base.types import Array, Seed
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._native import learning
from aodl.baselines import _sums
from aodl.baselines._baseline import Baseline, Step
from aodl.baselines._coders import UnfactoredCoder


class OSubDiL(Baseline):
    """Online sub-dictionary learning (Ghassemi et al., 2019).

    An iteration visits the samples in a random order. It codes one by 2D-OMP, adds it to running
    sums, and sweeps once over the atoms of L, then of R. The sums fade, ever more slowly, so
    that codes made with early dictionaries stop counting. Only ``encode`` uses ``n_threads``.

    Parameters
    ----------
    n_atoms, max_nnz, init, max_iter, tol, n_threads, random_state : as in ``CMOD``

    Attributes
    ----------
    left_, right_, n_iter_, history_, codes_ : as in ``AODL``

    See Also
    --------
    aodl.AODL : The same model, with codes of low rank.
    CMOD, SeDiL

    References
    ----------
    Ghassemi, Shakeri, Sarwate and Bajwa, "Learning mixtures of separable dictionaries for tensor
    data: analysis and algorithms", IEEE Transactions on Signal Processing 68, 2019.
    """

    __module__ = "aodl.baselines"

    def __init__(
        self,
        n_atoms: tuple[int, int] | None = None,
        *,
        max_nnz: int | None = None,
        init: str | tuple[Any, Any] = "tucker",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_threads: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_atoms = n_atoms
        self.max_nnz = max_nnz
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_threads = n_threads
        self.random_state = random_state

    def _iterate(
        self, samples: Samples, atoms: list[Array], coder: UnfactoredCoder, rng: np.random.Generator
    ) -> Iterator[Step]:
        sums = [np.zeros((sum(side.shape), side.shape[1])) for side in atoms]
        for n in count(1):
            # A short memory shakes atoms out of local minima; a long one lets them settle.
            forgetting = 1 - 1 / max(n * len(samples) / 100, n, 2)
            rmse, nnz = np.empty(len(samples)), np.empty(len(samples))
            for s in rng.permutation(len(samples)).tolist():
                X = samples.block(slice(s, s + 1))
                Z, (rmse[s],), _ = coder.solve(X, Pair.of(*atoms), 1)
                nnz[s] = np.count_nonzero(Z)
                for side in (0, 1):
                    sums[side] = forgetting * sums[side] + _sums.normal_equations(X, Z, atoms, side)
                    gram, cross = np.split(sums[side], [atoms[side].shape[1]])
                    atoms[side] = learning.update_atoms(
                        atoms[side], cross.T.copy(), gram, 1.0, False, 1
                    )
            yield Step(list(atoms), rmse, nnz)
