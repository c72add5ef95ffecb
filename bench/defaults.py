"""Whole fits with nothing set but a goal: beside Tucker thresholding, and on two threads.

With --previous, `fits` also runs side by side with the build whose python that is.
"""

import os
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

import numpy as np
from common import (
    BUDGETS,
    Case,
    least_time,
    other_cases,
    parser,
    race,
    read,
    split,
    standard_cases,
    table,
)
from encode import small
from paper_numpy import largest_coefficients
from previous import under
from threadpoolctl import threadpool_limits

import aodl

MANY = 20_000


def many_samples(folder: Path) -> Iterator[Case]:
    """Windows at random places. Unseen ones come from a part that no training window touches."""
    rng = np.random.default_rng(0)

    def windows(X: np.ndarray, shape: tuple[int, int], count: int) -> np.ndarray:
        views = np.lib.stride_tricks.sliding_window_view(X, shape, (1, 2))
        return views[tuple(rng.integers(n, size=count) for n in views.shape[:3])]

    for name, shape in (("indian_pines", (12, 12)), ("hangzhou_metro", (80, 12))):
        train, test = split(read(folder, name))
        yield name, windows(train, shape, MANY), windows(test, shape, 2000), 30


def fit_and_judge(case: Case, has_budget: bool, alpha: float | None = None) -> list[float]:
    """A fit's seconds on one thread; the RMSE and NNZ of unseen samples; and their alpha.

    The default alpha trades error for NNZ, so two builds are judged at the same ``alpha``.
    """
    _, train, test, budget = case
    model = aodl.AODL(max_nnz=budget if has_budget else None, n_threads=1)
    seconds, alpha = least_time(model.fit, train, rounds=2)[1], alpha or model.alpha_
    codes = model.set_params(alpha=alpha).encode(test)
    return [seconds, float(np.nanmean(codes.rmse)), float(codes.nnz.mean()), alpha]


def tucker(case: Case) -> list[Any]:
    """The seconds of TensorLy's decomposition, and the RMSE of the largest core entries."""
    from tensorly.decomposition import partial_tucker

    _, train, test, budget = case
    filled = np.nan_to_num(train)
    found, seconds = least_time(partial_tucker, filled, train.shape[1:], (1, 2), rounds=2)
    L, R = found[0][1]
    fit = largest_coefficients(np.nan_to_num(test), L, R, budget)
    return [f"{seconds:.2f}", aodl.metrics.rmse(test, fit)]


def judge_all(cases: list[Case], has_budget: bool, alphas: list[Any]) -> list[list[float]]:
    warnings.simplefilter("ignore")
    return [
        fit_and_judge(case, has_budget, alpha) for case, alpha in zip(cases, alphas, strict=True)
    ]


def compare(cases: list[Case], has_budget: bool, previous: Path) -> None:
    ours = under(None, judge_all, cases, has_budget, [None] * len(cases))
    theirs = under(previous, judge_all, cases, has_budget, [row[3] for row in ours])
    rows = [
        [case[0], old[0], new[0], old[0] / new[0], *(100 * (new[i] / old[i] - 1) for i in (1, 2))]
        for case, old, new in zip(cases, theirs, ours, strict=True)
    ]
    changes = np.mean([row[-2:] for row in rows], axis=0).tolist()
    rows.append(["mean", "", "", geometric_mean(row[3] for row in rows), *changes])
    title = "max_nnz" if has_budget else "no goal"
    table([title, "other, s", "this, s", "speed-up", "RMSE %", "NNZ %"], rows)


def fits(folder: Path, previous: Path | None) -> None:
    def row(case: Case) -> list[Any]:
        sized, default = fit_and_judge(case, True), fit_and_judge(case, False)
        ours = f"{sized[0]:.2f}", sized[1], f"{default[0]:.2f}", default[1], round(default[2])
        return [case[0], *tucker(case), *ours]

    if previous is None:
        head = ["data", "Tucker thresholding: seconds", "RMSE", "`max_nnz=T`: seconds", "RMSE"]
        with threadpool_limits(1):
            table([*head, "no goal: seconds", "RMSE", "NNZ"], map(row, standard_cases(folder)))
        return
    for group in (standard_cases, small):
        for has_budget in (True, False):
            compare(list(group(folder)), has_budget, previous)


def others(folder: Path, previous: Path | None) -> None:
    """The side-by-side on sets of other kinds."""
    for has_budget in (True, False) if previous else ():
        compare(list(other_cases(folder)), has_budget, previous)


def many(folder: Path, _: Path | None) -> None:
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


def threads(folder: Path, _: Path | None) -> None:
    """The ceiling is what two processes gain over one, each with a one-thread fit of its own."""

    def timed(train: np.ndarray, **goal: int) -> list[float]:
        fits = (partial(aodl.AODL(**goal, n_threads=n).fit, train) for n in (1, 2))
        one, two = race(*fits, rounds=3)
        return [round(two, 2), round(one / two, 2)]

    def ceiling(train: np.ndarray) -> float:
        one, two = race(
            *(lambda n=n: list(pool.map(fit_alone, [train] * n)) for n in (1, 2)), rounds=2
        )
        return round(2 * one / two, 2)

    with ProcessPoolExecutor(2) as pool:
        cases = standard_cases(folder)
        rows = [[name, *timed(X), *timed(X, max_nnz=T), ceiling(X)] for name, X, _, T in cases]
    default, sized, most = (round(geometric_mean(row[i] for row in rows), 2) for i in (2, 4, 5))
    head = ["two threads", "no goal: seconds", "speed-up", "`max_nnz=T`: seconds", "speed-up"]
    table([*head, "ceiling"], [*rows, ["geometric mean", "", default, "", sized, most]])


def time_fits(cases: list[Case]) -> list[float]:
    fits = (partial(aodl.AODL(max_nnz=size, n_threads=1).fit, X) for _, X, _, size in cases)
    return race(*fits, rounds=1)


def avx512(folder: Path, _: Path | None) -> None:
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
    known = fits, others, many, threads, avx512
    sections = {section.__name__: section for section in known}
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, help="the python of another build")
    arguments.add_argument("--only", nargs="+", choices=sections, default=sections)
    chosen = arguments.parse_args()
    for section in chosen.only:
        sections[section](chosen.data, chosen.previous)
