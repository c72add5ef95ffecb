from aodl._base.types import Array

# Both write dense float64 codes of shape (S, P, Q), and return (rmse, converged).
def omp(
    left: Array, right: Array, block: Array, codes: Array, max_nnz: int, threads: int
) -> tuple[Array, Array]: ...
def admm(
    left: Array,
    right: Array,
    block: Array,
    codes: Array,
    left_spectrum: tuple[Array, Array],
    right_spectrum: tuple[Array, Array],
    alpha: float,
    max_nnz: int,
    max_steps: int,
    threads: int,
) -> tuple[Array, Array]: ...
