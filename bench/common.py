"""What the benchmarks share: the data, the split, timing and tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

PARTS = {"nyc_taxi": slice(168), "oslo_bike": slice(138, 171)}
BUDGETS = {
    "hangzhou_metro": 300,
    "nyc_taxi": 60,
    "la_speed": 1500,
    "indian_pines": 1500,
    "oslo_bike": 200,
}


def parser(doc: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=doc)
    result.add_argument("--data", type=Path, required=True, help="the folder of .npz data sets")
    return result


def run_sections(doc: str | None, *sections: Callable[[Path], None]) -> None:
    """Run the sections named on the command line, or all, with BLAS on one thread."""
    known = {section.__name__: section for section in sections}
    arguments = parser(doc)
    arguments.add_argument("--only", nargs="+", choices=known, default=known)
    chosen = arguments.parse_args()
    with threadpool_limits(1, "blas"):
        for name in chosen.only:
            known[name](chosen.data)


def read(folder: Path, name: str) -> np.ndarray:
    with np.load(folder / f"{name}.npz") as stored:
        return np.ascontiguousarray(stored["X"], np.float64)


def split(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every fourth sample is unseen."""
    unseen = np.arange(len(X)) % 4 == 3
    return X[~unseen], X[unseen]


def case(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The training and the unseen samples of a standard case."""
    return split(read(folder, name)[PARTS.get(name, slice(None))])


def race(*runs: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least seconds of each run. Runs take turns, so that noise hits them alike."""
    best = [float("inf")] * len(runs)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row as soon as it is known."""
    print("\n| " + " | ".join(head) + " |\n|" + "---|" * len(head))
    for row in rows:
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
