"""encode on one thread, beside the bare float32 product L'XR, and beside another build if given."""

import math
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import fmean, geometric_mean
from subprocess import PIPE, Popen
from typing import Any

import numpy as np
from common import BUDGETS, case, parser, read, split, table
from sklearn.datasets import load_digits, load_sample_image
from threadpoolctl import threadpool_limits

import aodl

# L, R, samples, a goal, and the share of cells to hide
Job = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, float], float]
Build = Callable[[Job], tuple[float, float]]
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


def seconds_of(run: Callable[[], Any]) -> float:
    """Of processor time, in the second of two runs."""
    run()
    start = time.process_time()
    run()
    return time.process_time() - start


def measure(job: Job) -> tuple[float, float]:
    """The seconds, and what the goal leaves free: the NNZ under max_error, and otherwise the RMSE
    of all cells, hidden ones too."""
    L, R, X, goal, hidden = job
    model, found = aodl.AODL.from_dictionaries(L, R, **goal, n_threads=1), []
    seen = np.where(np.random.default_rng(0).random(X.shape) < hidden, np.nan, X)
    seconds = seconds_of(lambda: found.append(model.encode(seen)))
    rmse = np.sqrt(np.nanmean((model.decode(found[0]) - X) ** 2, axis=(1, 2)))
    return seconds, float((found[0].nnz if "max_error" in goal else rmse).mean())


def bare_product(job: Job) -> tuple[float, float]:
    left, right, cells = (np.ascontiguousarray(a, np.float32) for a in (job[0].T, *job[1:3]))
    return seconds_of(lambda: left @ cells @ right), 0.0


def in_turns(job: Job, builds: list[Build]) -> np.ndarray:
    """Each build's least figures. They take short turns, so that a slow spell hits them alike."""
    turns: list[Any] = []
    while len(turns) < 2 or np.sum(turns, axis=(0, 1))[0] < 0.1 * len(builds):
        turns.append([build(job) for build in builds])
    return np.min(turns, axis=0)


@contextmanager
def served_by(python: Path) -> Iterator[Build]:
    """``measure`` in another interpreter, which stays up between jobs."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with Popen([python, __file__, "--serve"], stdin=PIPE, stdout=PIPE, env=env) as server:

        def ask(job: Job) -> tuple[float, float]:
            server.stdin.write(pickle.dumps(job))
            server.stdin.flush()
            return pickle.load(server.stdout)

        yield ask


def serve() -> None:
    while sys.stdin.buffer.peek(1):
        sys.stdout.buffer.write(pickle.dumps(measure(pickle.load(sys.stdin.buffer))))
        sys.stdout.buffer.flush()


def jobs_of(train: np.ndarray, X: np.ndarray, budget: int) -> list[Job]:
    """Under max_nnz, with gaps, and under the max_error that the budget reaches in the median."""
    model = aodl.AODL(max_nnz=budget, n_threads=1).fit(train)
    error = np.nanmedian(model.encode(X).rmse / np.sqrt(np.mean(X**2, axis=(1, 2))))
    goals = ({"max_nnz": budget}, 0), ({"max_error": float(error)}, 0), ({"max_nnz": budget}, 0.3)
    return [(model.left_, model.right_, X, *goal) for goal in goals]


def report(title: str, cases: list[Case], builds: list[Build]) -> None:
    jobs = [jobs_of(*rest) for _, *rest in cases]
    found = np.array([[in_turns(job, [bare_product, *builds]) for job in three] for three in jobs])
    bare, new, *others = found.transpose(2, 0, 1, 3)  # each by case, goal and figure
    sizes = np.array([len(three[0][2]) for three in jobs])
    head = [title, "shape", "T", "ms a sample", "x L'XR", "`max_error`: x L'XR", "30% gaps: x L'XR"]
    columns = [1e3 * new[:, 0, 0] / sizes, *(new[:, :, 0].T / bare[:, :, 0].min(axis=1))]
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
    arguments.add_argument("--serve", action="store_true", help="answer as that other build")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1, "blas"), ExitStack() as stack:
        if chosen.serve:
            sys.exit(serve())
        others = [stack.enter_context(served_by(chosen.previous))] if chosen.previous else []
        for title, group in ("data", large), ("small samples", small):
            report(title, list(group(chosen.data)), [measure, *others])
