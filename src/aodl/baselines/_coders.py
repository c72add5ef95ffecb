"""Sparse coding of an unfactored Z by the core, with 2D-OMP or ADMM, in small batches."""

from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._native import baselines as native

_PART_BYTES = 1 << 19
_COLD_STEPS = {"alpha": 5000, "max_nnz": 200}  # steering to a count need not settle
_WARM_STEPS = 20


def parts(shape: tuple[int, ...], pair: Pair, threads: int = 4) -> list[slice]:
    """Runs of samples whose dense forms are small. Sums must not pass the number of threads."""
    cells = max(shape[1], pair.n_atoms[0]) * max(shape[2], pair.n_atoms[1])
    step = max(_PART_BYTES // (8 * cells), threads)
    return [slice(at, at + step) for at in range(0, shape[0], step)]


@dataclass(frozen=True)
class UnfactoredCoder:
    """2D-OMP, or ADMM, which takes ``alpha`` in place of ``max_nnz`` if that is given."""

    max_nnz: int
    admm: bool = False
    alpha: float | None = None

    def solve(
        self, block: Array, pair: Pair, threads: int, warm: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Dense float64 codes, their RMSE, and whether they converged.

        From ``warm`` codes, ADMM takes only a few steps.
        """
        Z = np.zeros((len(block), *pair.n_atoms)) if warm is None else np.array(warm, float)
        problem = pair[0].atoms, pair[1].atoms, block, Z
        if not self.admm:
            return Z, *native.omp(*problem, self.max_nnz, threads)
        by_count = self.alpha is None
        steps = _COLD_STEPS["max_nnz" if by_count else "alpha"] if warm is None else _WARM_STEPS
        goal = self.alpha or 0.0, self.max_nnz if by_count else 0
        return Z, *native.admm(*problem, pair[0].spectrum, pair[1].spectrum, *goal, steps, threads)

    def encode(self, block: Array, pair: Pair, threads: int) -> Packed:
        solved = (self.solve(block[at], pair, threads) for at in parts(block.shape, pair, threads))
        dtype = block.dtype
        return Packed.join(
            [Packed.from_dense(Z.astype(dtype), rmse.astype(dtype), ok) for Z, rmse, ok in solved]
        )
