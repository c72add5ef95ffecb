"""encode and fit against the paper's algorithm in NumPy, and threads, float32 and gaps."""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import paper_numpy as paper
from common import case, race, run_sections, table

import aodl

CASES = {
    "nyc_taxi": (6, 1.0),
    "hangzhou_metro": (15, 0.5),
    "la_speed": (15, 0.3),
    "indian_pines": (15, 0.15),
}
BATCH_CELLS = 2_000_000


def cases(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray, int, float]]:
    for name, (rank, alpha) in CASES.items():
        train, test = case(folder, name)
        rms = np.sqrt(np.mean(train**2))
        yield name, train / rms, test / rms, rank, alpha


def objective(X: np.ndarray, model: aodl.AODL, codes: aodl.Codes) -> float:
    return paper.objective(X, model.left_, model.right_, codes.Y, codes.W, model.alpha_)


def duel(slow: Callable[[], Any], fast: Callable[[], Any], rounds: int) -> tuple[float, float]:
    """The least seconds of each. A long run evens out noise by itself, so the short one repeats."""
    times = [(race(slow, rounds=1)[0], race(fast, rounds=7)[0]) for _ in range(rounds)]
    return min(t[0] for t in times), min(t[1] for t in times)


def baseline(folder: Path) -> None:
    """One thread each. Both encode with the dictionaries that the baseline learned."""
    encodes, fits = [], []
    for name, train, test, rank, alpha in cases(folder):
        make = partial(aodl.AODL, rank=rank, alpha=alpha, n_threads=1)
        L, R, Y, W = paper.fit(train, rank, alpha)
        goal = paper.objective(train, L, R, Y, W, alpha)
        models = (make(max_iter=n).fit(train) for n in count(1))
        short = next(m for m in models if objective(train, m, m.codes_) <= goal)
        slow, fast = duel(partial(paper.fit, train, rank, alpha), partial(short.fit, train), 1)
        full = make()
        whole = race(partial(full.fit, train), rounds=2)[0]
        gain = 100 * (objective(train, full, full.codes_) / goal - 1)
        fits.append([name, slow, 1e3 * fast, short.n_iter_, slow / fast, slow / whole, gain])

        model = aodl.AODL.from_dictionaries(L, R, rank=rank, alpha=alpha, n_threads=1)
        theirs = partial(paper.encode, test, L, R, rank, alpha)
        slow, fast = duel(theirs, partial(model.encode, test), 3)
        goal = paper.objective(test, L, R, *theirs()[:2], alpha)
        gain = 100 * (objective(test, model, model.encode(test)) / goal - 1)
        floor = race(lambda L=L, R=R, test=test: L.T @ test @ R, rounds=50)[0]
        encodes.append([name, slow, 1e3 * fast, gain, slow / fast, fast / floor])
    table(["encode", "baseline s", "aodl ms", "objective %", "speed-up", "x L'XR"], encodes)
    table(
        ["fit", "baseline s", "aodl ms", "iterations", "speed-up", "to the end", "objective %"],
        fits,
    )
    for title, rows in (("encode", encodes), ("fit", fits)):
        print(f"{title}: geometric mean {geometric_mean(row[4] for row in rows):.0f}x")


def learned(folder: Path) -> None:
    """The objective of encode against the baseline's, with dictionaries that AODL learned."""

    def row(name: str, train: Any, test: Any, rank: int, alpha: float) -> list[Any]:
        model = aodl.AODL(rank=rank, alpha=alpha, n_threads=1).fit(train)
        L, R, few = model.left_, model.right_, test[:6]
        found = []
        theirs = partial(paper.encode, few, L, R, rank, alpha)
        slow, fast = duel(lambda: found.extend(theirs()), partial(model.encode, few), 1)
        goal = paper.objective(few, L, R, *found[:2], alpha)
        change = objective(few, model, model.encode(few)) / goal - 1
        return [name, rank, alpha, f"{slow / fast:.0f}", f"{change:+.1%}"]

    head = ["`encode`", "rank", "alpha", "speed-up", "change in the objective"]
    table(head, (row(*item) for item in cases(folder)))


def batches(folder: Path) -> Iterator[tuple[str, aodl.AODL, np.ndarray, np.ndarray, np.ndarray]]:
    """Each case's model and samples, and its unseen samples repeated to make a batch."""
    for name, train, test, rank, alpha in cases(folder):
        model = aodl.AODL(rank=rank, alpha=alpha, max_iter=20, n_threads=1).fit(train)
        batch = np.tile(test, (-(-BATCH_CELLS // test.size), 1, 1))
        yield name, model, train, test, batch


def threads(folder: Path) -> None:
    def row(name: str, model: aodl.AODL, train: Any, test: Any, batch: Any) -> list[Any]:
        def encode(X: np.ndarray, n: int) -> None:
            model.set_params(n_threads=n).encode(X)

        times = [race(partial(encode, X, 1), partial(encode, X, 2)) for X in (batch, test)]
        return [name, *(f"{one / two:.2f}" for one, two in times)]

    head = ["`encode` on two threads", "a large batch", "the unseen samples"]
    table(head, (row(*item) for item in batches(folder)))


@contextmanager
def busy_processors() -> Iterator[None]:
    """One endless loop for each processor, each in a process of its own."""
    command = [sys.executable, "-c", "while True: pass"]
    loops = [subprocess.Popen(command) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def busy(folder: Path) -> None:
    """The time on two threads over that on one, while other processes keep every core busy."""

    def row(name: str, train: Any, test: Any, rank: int, alpha: float) -> list[Any]:
        model = aodl.AODL(rank=rank, alpha=alpha, max_iter=5)

        def fit(n: int) -> None:
            model.set_params(n_threads=n).fit(train)

        def encode(n: int) -> None:
            for _ in range(10):
                model.set_params(n_threads=n).encode(test[:6])

        def slow_down(run: Callable[[int], None]) -> str:
            # Totals, since the least time would hide the stalls.
            times = [race(partial(run, 1), partial(run, 2), rounds=1) for _ in range(3)]
            one, two = np.sum(times, axis=0)
            return f"{two / one:.2f}"

        return [name, slow_down(fit), slow_down(encode)]

    with busy_processors():
        table(
            ["two threads' time over one's", "`fit`", "`encode`"],
            (row(*item) for item in cases(folder)),
        )


def variants(folder: Path) -> None:
    def row(name: str, model: aodl.AODL, train: Any, test: Any, batch: Any) -> list[Any]:
        single = batch.astype(np.float32)
        gappy = np.where(np.random.default_rng(0).random(batch.shape) < 0.3, np.nan, batch)
        plain, narrow, gaps = race(*(partial(model.encode, X) for X in (batch, single, gappy)))
        values = [objective(batch, model, model.encode(X)) for X in (batch, single)]
        return [
            name,
            len(batch) / plain,
            plain / narrow,
            100 * (values[1] / values[0] - 1),
            gaps / plain,
        ]

    head = ["encode", "samples/s", "float32 speed-up", "its objective %", "30% gaps, slow-down"]
    table(head, (row(*item) for item in batches(folder)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", aodl.ConvergenceWarning)
    run_sections(__doc__, baseline, learned, threads, busy, variants)
