"""Few atoms on many rows: time and memory as the rows grow, the range finder, and TensorLy."""

import multiprocessing
import resource
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from common import least_time, run_sections, table
from paper_numpy import largest_coefficients
from threadpoolctl import threadpool_limits

import aodl
from aodl._planning import scatter
from aodl.metrics import rmse

ATOMS, BUDGET, SAMPLES = (32, 24), 100, 30
KINDS = ("array", "no goal", "gaps", "nonnegative", "memory map", "Dask")


def meters(rows: int, count: int = SAMPLES) -> np.ndarray:
    """Days of hourly readings in float32: sparse mixtures of 40 groups of rows, with noise."""
    rng = np.random.default_rng(0)
    groups = rng.random((rows, 40), np.float32) ** 4 / np.sqrt(np.arange(1, 41, dtype=np.float32))
    hours = rng.random((24, 24)) ** 4
    X = np.empty((count, rows, 24), np.float32)
    for sample in X:
        sample[:] = groups @ (rng.exponential(size=(40, 24)) * (rng.random((40, 24)) < 0.1) @ hours)
        sample += 0.1 * sample.std() * rng.standard_normal(sample.shape, np.float32)
    return X


def model(**settings: Any) -> aodl.AODL:
    return aodl.AODL(ATOMS, **{"max_nnz": BUDGET, "n_threads": 1} | settings)


def measure(kind: str, rows: int) -> tuple[float, float]:
    """A fit's seconds, and its peak memory over the data's, which is counted in. Needs Linux."""
    import dask
    import dask.array as da

    warnings.simplefilter("ignore")
    model(max_iter=1).fit(meters(50))  # loads all libraries
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    X: Any = meters(rows)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if kind == "gaps":
            for seed, sample in enumerate(X):
                sample[np.random.default_rng(seed).random(sample.shape, np.float32) < 0.1] = np.nan
        if kind in ("memory map", "Dask"):
            np.save(Path(folder) / "X.npy", X)
            X = np.load(Path(folder) / "X.npy", mmap_mode="r")
        if kind == "Dask":
            dask.config.set(scheduler="sync")
            X = da.from_array(X, (5, -1, -1), name=False)
        fit = model(
            nonnegative=kind == "nonnegative", max_nnz=None if kind == "no goal" else BUDGET
        )
        seconds = least_time(fit.fit, X)[1]
    return seconds, 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / X.nbytes


def growth(_: Path) -> None:
    def row(kind: str) -> list[Any]:
        with ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
        ) as pool:
            (few, _), (many, memory) = pool.map(measure, [kind] * 2, [5_000, 50_000])
        return [kind, *(round(figure, 1) for figure in (few, many, many / few, memory))]

    head = ["fit", "5,000 rows, s", "50,000 rows, s", "ratio", "peak memory over the data's"]
    table(head, map(row, KINDS))


def peers(_: Path) -> None:
    """A peer codes an unseen sample by its largest core entries, or by a weight a component."""
    from tensorly.decomposition import parafac, tucker

    X = meters(2_000, SAMPLES + 10)
    train, test = X[:SAMPLES], X[SAMPLES:]

    def ours() -> tuple[np.ndarray, float, int]:
        fit, seconds = least_time(model().fit, train)
        return fit.decode(fit.encode(test)), seconds, BUDGET

    def exact() -> tuple[np.ndarray, float, int]:
        with patch.object(scatter, "is_sketched", return_value=False):
            return ours()

    def by_tucker() -> tuple[np.ndarray, float, int]:
        fit, seconds = least_time(
            tucker, train, [SAMPLES, *ATOMS], svd="randomized_svd", random_state=0
        )
        L, R = fit.factors[1:]
        return largest_coefficients(test, L, R, BUDGET), seconds, BUDGET

    def by_cp() -> tuple[np.ndarray, float, int]:
        fit, seconds = least_time(parafac, train, ATOMS[0], init="random", random_state=0)
        L, R = (factor.astype(float) for factor in fit.factors[1:])
        weights = np.linalg.solve((L.T @ L) * (R.T @ R), (test @ R * L).sum(1).T).T
        return L * weights[:, None] @ R.T, seconds, ATOMS[0]

    def row(name: str, method: Callable[[], tuple[np.ndarray, float, int]]) -> list[Any]:
        fit, seconds, numbers = method()
        return [name, round(seconds, 1), numbers, round(rmse(test, fit) / float(test.std()), 3)]

    methods = {
        "aodl": ours,
        "aodl, with exact eigenvectors": exact,
        "TensorLy's Tucker, thresholded": by_tucker,
        "TensorLy's CP": by_cp,
    }
    head = ["2,000 rows", "seconds", "numbers in a code", "unseen RMSE over the data's spread"]
    table(head, (row(*item) for item in methods.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, growth, peers)
