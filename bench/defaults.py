"""Fits with nothing set but a goal, side by side with an earlier release."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from common import case, parser, race, read, split, table
from previous import under

import aodl

BUDGETS = {
    "hangzhou_metro": 300,
    "nyc_taxi": 60,
    "la_speed": 1500,
    "indian_pines": 1500,
    "oslo_bike": 200,
}
LARGE = ("la_speed", "indian_pines")
MANY = 20_000
Case = tuple[str, np.ndarray, np.ndarray, int]  # a name, training and unseen samples, a budget


def standard_cases(folder: Path) -> Iterator[Case]:
    return ((name, *case(folder, name), budget) for name, budget in BUDGETS.items())


def other_cases(folder: Path) -> Iterator[Case]:
    from scipy.ndimage import gaussian_filter
    from sklearn.datasets import load_digits, load_sample_image

    rng = np.random.default_rng(1)
    photo = load_sample_image("flower.jpg").mean(2)[:416]
    patches = photo.reshape(13, 32, 20, 32).swapaxes(1, 2).reshape(-1, 32, 32)
    fields = gaussian_filter(rng.standard_normal((60, 40, 40)), (0, 3, 2))
    sets = {
        "image patches": (rng.permutation(patches)[:160], 80),
        "digits": (load_digits().images[1000:], 20),
        "smooth fields": (fields / fields.std() + 0.1 * rng.standard_normal(fields.shape), 100),
        "random walks": (rng.standard_normal((60, 16, 80)).cumsum(2), 120),
        "planted atoms": (aodl.datasets.make_synthetic(160, snr=15, random_state=7).X, 30),
        "gaps (aqi36)": (read(folder, "aqi36")[200:320], 100),
        "six samples (la_speed)": (read(folder, "la_speed")[:, 120:180, 72:216], 250),
    }
    return ((name, *split(X), budget) for name, (X, budget) in sets.items())


def many_samples(folder: Path) -> Iterator[Case]:
    """Windows at random places. Unseen ones come from a part that no training window touches."""
    rng = np.random.default_rng(0)

    def windows(X: np.ndarray, shape: tuple[int, int], count: int) -> np.ndarray:
        views = np.lib.stride_tricks.sliding_window_view(X, shape, (1, 2))
        return views[tuple(rng.integers(n, size=count) for n in views.shape[:3])]

    for name, shape in (("indian_pines", (12, 12)), ("hangzhou_metro", (80, 12))):
        train, test = split(read(folder, name))
        yield name, windows(train, shape, MANY), windows(test, shape, 2000), 30


def fit_and_judge(train: np.ndarray, test: np.ndarray, goal: dict[str, Any]) -> list[float]:
    """The seconds of a fit on one thread, and the RMSE and NNZ of unseen samples."""
    warnings.simplefilter("ignore")
    model = aodl.AODL(**goal, n_threads=1)
    seconds = race(partial(model.fit, train), rounds=1)[0]
    if seconds < 1:  # a longer run evens out noise by itself
        seconds = min(seconds, *race(partial(model.fit, train), rounds=2))
    codes = model.set_params(n_threads=None).encode(test)
    return [seconds, float(np.nanmean(codes.rmse)), float(codes.nnz.mean())]


def compare(title: str, cases: Iterator[Case], goal_of: Any, previous: Path) -> None:
    rows = []
    for name, train, test, budget in cases:
        job = fit_and_judge, train, test, goal_of(budget)
        old, new = under(previous, *job), under(None, *job)
        changes = (100 * (new[i] / old[i] - 1) for i in (1, 2))
        rows.append([name, old[0], new[0], old[0] / new[0], *new[1:], *changes])
    table([title, "before, s", "now, s", "speed-up", "RMSE", "NNZ", "RMSE %", "NNZ %"], rows)
    rmse, nnz = np.mean([row[-2:] for row in rows], axis=0)
    print(
        f"mean: {geometric_mean(row[3] for row in rows):.2f}x, {rmse:+.2f}%, {nnz:+.2f}%",
        flush=True,
    )


def budget(folder: Path, previous: Path) -> None:
    compare("max_nnz", standard_cases(folder), lambda size: {"max_nnz": size}, previous)


def default(folder: Path, previous: Path) -> None:
    compare("no goal", standard_cases(folder), lambda _: {}, previous)


def tight(folder: Path, previous: Path) -> None:
    cases = (case for case in standard_cases(folder) if case[0] not in LARGE)
    compare("max_error", cases, lambda _: {"max_error": 0.01}, previous)


def tight_large(folder: Path, previous: Path) -> None:
    """Release 0.1 needs minutes for each."""
    cases = (case for case in standard_cases(folder) if case[0] in LARGE)
    compare("max_error", cases, lambda _: {"max_error": 0.01}, previous)


def others(folder: Path, previous: Path) -> None:
    compare("max_nnz", other_cases(folder), lambda size: {"max_nnz": size}, previous)
    compare("no goal", other_cases(folder), lambda _: {}, previous)


def many_before(folder: Path, previous: Path) -> None:
    compare(f"{MANY} samples", many_samples(folder), lambda _: {}, previous)


def many(folder: Path, _: Path) -> None:
    """A default fit over an encode of the same samples. Dask has two workers of one thread."""
    import dask.array as da
    from distributed import Client

    def cost(X: Any, threads: int | None) -> float:
        model = aodl.AODL(n_threads=threads)
        fit, encode = race(partial(model.fit, X), partial(model.encode, X), rounds=1)
        return fit / encode

    def rows(scratch: Path) -> Iterator[list[Any]]:
        for name, train, _, _ in many_samples(folder):
            np.save(scratch / name, train)
            mapped = np.load(scratch / f"{name}.npy", mmap_mode="r")
            chunked = da.from_array(train, chunks=(MANY // 4, -1, -1)).persist()
            yield [name, cost(train, 1), cost(mapped, 1), cost(chunked, None)]

    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with tempfile.TemporaryDirectory() as scratch, Client(**cluster, dashboard_address=None):
        table(["fit, in encodes", "array", "memory map", "Dask"], rows(Path(scratch)))


def threads(folder: Path, _: Path) -> None:
    def gain(train: np.ndarray, **goal: int) -> float:
        fits = (partial(aodl.AODL(**goal, n_threads=n).fit, train) for n in (1, 2))
        one, two = race(*fits, rounds=2)
        return one / two

    rows = [[name, gain(X), gain(X, max_nnz=size)] for name, X, _, size in standard_cases(folder)]
    means = (geometric_mean(row[i] for row in rows) for i in (1, 2))
    table(["speed-up on two threads", "no goal", "max_nnz"], [*rows, ["geometric mean", *means]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = budget, default, tight, tight_large, others, many, many_before, threads
    sections = {section.__name__: section for section in known}
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, required=True, help="its python")
    arguments.add_argument("--only", nargs="+", choices=sections, default=sections)
    chosen = arguments.parse_args()
    for section in chosen.only:
        sections[section](chosen.data, chosen.previous)
