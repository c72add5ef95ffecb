"""Fits with nothing set but a goal, alone or beside the release whose python is given."""

import os
import signal
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NoReturn
from unittest.mock import patch

import numpy as np
from common import BUDGETS, Case, other_cases, parser, race, read, split, standard_cases, table
from previous import under

import aodl

LARGE = ("la_speed", "indian_pines")
MANY = 20_000
PATIENCE = 10  # times our own time, after which an earlier release's slowest fits are stopped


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


def fit_within(train: np.ndarray, goal: dict[str, Any], limit: float) -> tuple[float, bool]:
    """The seconds of a fit on one thread, and whether it was stopped at the limit."""

    def stop(*_: Any) -> NoReturn:
        raise TimeoutError

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_REAL, limit)
        return race(partial(aodl.AODL(**goal, n_threads=1).fit, train), rounds=1)[0], False
    except TimeoutError:
        return limit, True
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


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


def fits(folder: Path, _: Path) -> None:
    def row(name: str, train: np.ndarray, test: np.ndarray, size: int) -> list[Any]:
        sized, default = (fit_and_judge(train, test, goal) for goal in ({"max_nnz": size}, {}))
        return [
            name,
            f"{sized[0]:.2f}",
            sized[1],
            f"{default[0]:.2f}",
            default[1],
            round(default[2]),
        ]

    head = ["data", "`max_nnz=T`: seconds", "RMSE", "no goal: seconds", "RMSE", "NNZ"]
    table(head, (row(*case) for case in standard_cases(folder)))


def budget(folder: Path, previous: Path) -> None:
    compare("max_nnz", standard_cases(folder), lambda size: {"max_nnz": size}, previous)


def default(folder: Path, previous: Path) -> None:
    compare("no goal", standard_cases(folder), lambda _: {}, previous)


def tight(folder: Path, previous: Path) -> None:
    cases = (case for case in standard_cases(folder) if case[0] not in LARGE)
    compare("max_error", cases, lambda _: {"max_error": 0.01}, previous)


def tight_large(folder: Path, previous: Path) -> None:
    """Release 0.1 needs many minutes for each, so it is stopped, and gives a lower bound."""

    def row(name: str, train: np.ndarray, test: np.ndarray, _: int) -> list[Any]:
        goal = {"max_error": 0.01}
        seconds, rmse, nnz = under(None, fit_and_judge, train, test, goal)
        before, stopped = under(previous, fit_within, train, goal, PATIENCE * seconds)
        return [name, before, stopped, seconds, before / seconds, rmse, nnz]

    head = ["max_error", "before, s", "stopped", "now, s", "speed-up", "RMSE", "NNZ"]
    table(head, (row(*case) for case in standard_cases(folder) if case[0] in LARGE))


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


def fit_alone(train: np.ndarray) -> None:
    aodl.AODL(n_threads=1).fit(train)


def threads(folder: Path, _: Path) -> None:
    """The ceiling is what two processes gain over one, each with a one-thread fit of its own."""

    def gain(train: np.ndarray, **goal: int) -> float:
        fits = (partial(aodl.AODL(**goal, n_threads=n).fit, train) for n in (1, 2))
        one, two = race(*fits, rounds=2)
        return one / two

    def ceiling(train: np.ndarray) -> float:
        one, two = race(
            *(lambda n=n: list(pool.map(fit_alone, [train] * n)) for n in (1, 2)), rounds=2
        )
        return 2 * one / two

    with ProcessPoolExecutor(2) as pool:
        cases = standard_cases(folder)
        rows = [[name, gain(X), gain(X, max_nnz=size), ceiling(X)] for name, X, _, size in cases]
    means = (geometric_mean(row[i] for row in rows) for i in (1, 2, 3))
    head = ["speed-up on two threads", "no goal", "max_nnz", "ceiling"]
    table(head, [*rows, ["geometric mean", *means]])


def time_fits(cases: list[Case]) -> list[float]:
    fits = (partial(aodl.AODL(max_nnz=size, n_threads=1).fit, X) for _, X, _, size in cases)
    return race(*fits, rounds=1)


def avx512(folder: Path, _: Path) -> None:
    """Fits under max_nnz, with the AVX-512 module and with the AVX2 one. It needs both."""

    def seconds(isa: str) -> list[float]:
        with patch.dict(os.environ, AODL_ISA=isa):
            return under(None, time_fits, list(standard_cases(folder)))

    narrow, wide = np.min([[seconds("avx2"), seconds("avx512")] for _ in range(2)], axis=0)
    gains = narrow / wide
    rows = [*zip(BUDGETS, gains, strict=True), ["geometric mean", geometric_mean(gains)]]
    table(["AVX-512 over AVX2", "speed-up"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = fits, budget, default, tight, tight_large, others, many, many_before, threads, avx512
    sections = {section.__name__: section for section in known}
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, help="its python; by default, this one")
    arguments.add_argument("--only", nargs="+", choices=sections, default=sections)
    chosen = arguments.parse_args()
    for section in chosen.only:
        sections[section](chosen.data, chosen.previous)
