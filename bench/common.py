"""What the benchmarks share: the data, the split, timing and tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import aodl

PICTURES = Path(__file__).parents[1] / "docs" / "img"
PARTS = {"nyc_taxi": slice(168), "oslo_bike": slice(138, 171)}
BUDGETS = {
    "hangzhou_metro": 300,
    "nyc_taxi": 60,
    "la_speed": 1500,
    "indian_pines": 1500,
    "oslo_bike": 200,
}
Case = tuple[str, np.ndarray, np.ndarray, int]  # a name, training and unseen samples, a budget


def parser(doc: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=doc)
    result.add_argument(
        "--data", type=Path, default=Path("data"), help="the folder that docs/data.md describes"
    )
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


def indian_pines() -> np.ndarray:
    from tensorly.datasets import load_indian_pines

    return np.moveaxis(load_indian_pines().tensor, 2, 0)[::5]


SHIPPED = {"oslo_bike": lambda: aodl.datasets.load_oslo_bike().X, "indian_pines": indian_pines}


def read(folder: Path, name: str) -> np.ndarray:
    """A data set as float64, from the package that ships it or else from the folder."""
    if name in SHIPPED:
        return np.ascontiguousarray(SHIPPED[name](), np.float64)
    with np.load(folder / f"{name}.npz") as stored:
        return np.ascontiguousarray(stored["X"], np.float64)


def split(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every fourth sample is unseen."""
    unseen = np.arange(len(X)) % 4 == 3
    return X[~unseen], X[unseen]


def case(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The training and the unseen samples of a standard case."""
    return split(read(folder, name)[PARTS.get(name, slice(None))])


def standard_cases(folder: Path) -> Iterator[Case]:
    return ((name, *case(folder, name), budget) for name, budget in BUDGETS.items())


def other_cases(folder: Path) -> Iterator[Case]:
    """Small sets of other kinds, which no rule may suit worse than the standard ones."""
    from scipy.ndimage import gaussian_filter
    from sklearn.datasets import load_digits, load_sample_image

    rng = np.random.default_rng(1)
    photo = load_sample_image("flower.jpg").mean(2)[:416]
    patches = photo.reshape(13, 32, 20, 32).swapaxes(1, 2).reshape(-1, 32, 32)
    fields = gaussian_filter(rng.standard_normal((60, 40, 40)), (0, 3, 2))
    tiles = photo.reshape(52, 8, 80, 8).swapaxes(1, 2).reshape(-1, 8, 8)
    sets = {
        "image patches": (rng.permutation(patches)[:160], 80),
        "digits": (load_digits().images[1000:], 20),
        "smooth fields": (fields / fields.std() + 0.1 * rng.standard_normal(fields.shape), 100),
        "random walks": (rng.standard_normal((60, 16, 80)).cumsum(2), 120),
        "planted atoms": (aodl.datasets.make_synthetic(160, snr=15, random_state=7).X, 30),
        "gaps (aqi36)": (read(folder, "aqi36")[200:320], 100),
        "six samples (la_speed)": (read(folder, "la_speed")[:, 120:180, 72:216], 250),
        "small patches": (rng.permutation(tiles)[:600], 14),
        "spectra": (spectra(rng), 120),
    }
    return ((name, *split(X), budget) for name, (X, budget) in sets.items())


def spectra(rng: np.random.Generator) -> np.ndarray:
    """Eight compounds, each with a peak in wavelength and, in each sample, one in time."""

    def peaks(length: int, places: np.ndarray, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((np.linspace(0, 1, length) - places) / width) ** 2)

    in_time = peaks(30, rng.random((40, 8, 1)), 0.12) * rng.exponential(size=(40, 8, 1))
    clean = in_time.mT @ peaks(100, rng.random((8, 1)), 0.03)
    return clean + 0.02 * rng.standard_normal(clean.shape)


def race(*runs: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least seconds of each run. Runs take turns, so that noise hits them alike."""
    best = [float("inf")] * len(runs)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def least_time(run: Callable[..., Any], *arguments: Any, rounds: int = 1, **more: Any) -> Any:
    """The result, and the least processor time."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        result = run(*arguments, **more)
        times.append(time.process_time() - start)
    return result, min(times)


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row as soon as it is known."""
    print("\n| " + " | ".join(head) + " |\n|" + "---|" * len(head))
    for row in rows:
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
