"""encode on one thread, beside the bare float32 product L'XR, and beside another build if given."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from common import BUDGETS, case, parser, read, split, table
from previous import under
from sklearn.datasets import load_digits, load_sample_image
from threadpoolctl import threadpool_limits

import aodl

# L, R, samples, a goal, and the share of cells to hide
Job = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, float], float]
Case = tuple[str, np.ndarray, np.ndarray, int]  # a name, training and unseen samples, a budget


def large(folder: Path) -> Iterator[Case]:
    return ((name, *case(folder, name), budget) for name, budget in BUDGETS.items())


def small(folder: Path) -> Iterator[Case]:
    rng = np.random.default_rng(2)

    def patches(photo: str, side: int, count: int) -> np.ndarray:
        grey = load_sample_image(photo).mean(axis=2)[:416]
        tiles = grey.reshape(-1, side, 640 // side, side).swapaxes(1, 2)
        return rng.permutation(tiles.reshape(-1, side, side))[:count]

    sets = {
        "digits": (load_digits().images[:800], 20),
        "small patches": (patches("china.jpg", 8, 800), 14),
        "patches": (patches("flower.jpg", 16, 400), 40),
        "large patches": (patches("china.jpg", 32, 200), 80),
        "transformer loads": (read(folder, "tsi_etth1")[:, :, 24:], 30),
    }
    return ((name, *split(X), budget) for name, (X, budget) in sets.items())


def least_seconds(run: Callable[[], Any]) -> float:
    """Of processor time, in at least two runs and a sixth of a second."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < 1 / 6:
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def measure(jobs: list[Job]) -> list[tuple[float, float]]:
    """Each job's seconds, and what its goal leaves free: the NNZ under max_error, and otherwise the
    RMSE of all cells, hidden ones too."""
    warnings.simplefilter("ignore")

    def one(L: Any, R: Any, X: np.ndarray, goal: Any, hidden: float) -> tuple[float, float]:
        model, found = aodl.AODL.from_dictionaries(L, R, **goal, n_threads=1), []
        seen = np.where(np.random.default_rng(0).random(X.shape) < hidden, np.nan, X)
        seconds = least_seconds(lambda: found.append(model.encode(seen)))
        rmse = np.sqrt(np.nanmean((model.decode(found[0]) - X) ** 2, axis=(1, 2)))
        return seconds, float((found[0].nnz if "max_error" in goal else rmse).mean())

    return [one(*job) for job in jobs]


def jobs_of(train: np.ndarray, X: np.ndarray, budget: int) -> list[Job]:
    """Under max_nnz, with gaps, and under the max_error that the budget reaches in the median."""
    model = aodl.AODL(max_nnz=budget, n_threads=1).fit(train)
    error = np.nanmedian(model.encode(X).rmse / np.sqrt(np.mean(X**2, axis=(1, 2))))
    goals = ({"max_nnz": budget}, 0), ({"max_error": float(error)}, 0), ({"max_nnz": budget}, 0.3)
    return [(model.left_, model.right_, X, *goal) for goal in goals]


def bare_product(L: np.ndarray, R: np.ndarray, X: np.ndarray, *_: Any) -> float:
    left, right, cells = (np.ascontiguousarray(a, np.float32) for a in (L.T, R, X))
    return least_seconds(lambda: left @ cells @ right)


def report(title: str, cases: list[Case], previous: Path | None) -> None:
    jobs = [jobs_of(*rest) for _, *rest in cases]
    bare = np.array([bare_product(*three[0]) for three in jobs])
    flat = [job for three in jobs for job in three]
    runs = [partial(measure, flat)] + [partial(under, previous, measure, flat)] * bool(previous)
    turns = [[run() for run in runs] for _ in runs]  # so that a slow spell does not hit one alone
    new, *others = np.min(turns, axis=0).reshape(len(runs), len(cases), 3, 2)
    sizes = np.array([len(three[0][2]) for three in jobs])
    head = [title, "shape", "T", "ms a sample", "x L'XR", "`max_error`: x L'XR", "30% gaps: x L'XR"]
    columns = [1e3 * new[:, 0, 0] / sizes, *(new[:, :, 0].T / bare)]
    means = [geometric_mean(column) for column in columns]
    for old in others:
        for i, goal in enumerate(("max_nnz", "max_error", "gaps")):
            head += [f"{goal}: speed-up", "NNZ %" if i == 1 else "RMSE %"]
            columns += [old[:, i, 0] / new[:, i, 0], 100 * (new[:, i, 1] / old[:, i, 1] - 1)]
            means += [geometric_mean(columns[-2]), fmean(columns[-1])]
    labels = [(name, "{} x {}".format(*X.shape[1:]), budget) for name, _, X, budget in cases]
    rows = zip([*labels, ("mean", "", "")], [*np.transpose(columns), means], strict=True)
    table(head, ([*label, *map(three_digits, numbers)] for label, numbers in rows))


def three_digits(number: float) -> float:
    return round(float(number), 2 - math.floor(math.log10(abs(number) or 1)))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, help="the Python of another build")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1, "blas"):
        for title, group in ("data", large), ("small samples", small):
            report(title, list(group(chosen.data)), chosen.previous)
