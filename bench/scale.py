"""Large samples, and more samples than memory holds. Linux only, since it reads /proc."""

import multiprocessing
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import paper_numpy as paper
from common import case, race, read, run_sections, table

import aodl

ROAD = {"rank": 45, "alpha": 0.3}


def megabytes(field: str) -> float:
    line = next(x for x in Path("/proc/self/status").read_text().splitlines() if field in x)
    return int(line.split()[1]) * 1024 / 1e6


def alone(function: Callable[..., Any], *args: Any) -> Any:
    """Run in a new process, whose memory is then the task's own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args)


def make_road() -> np.ndarray:
    X = aodl.datasets.make_synthetic(30, (2780, 288), rank=45, nnz=(4500, 1350), snr=20).X
    return X / np.sqrt(np.mean(X**2))


def fit_road(path: Path) -> list[float]:
    start, model = time.perf_counter(), aodl.AODL(**ROAD).fit(np.load(path))
    return [time.perf_counter() - start, model.n_iter_, megabytes("VmHWM")]


def road(_: Path) -> None:
    """30 samples of the size of the paper's Road data. The baseline codes one of them."""
    X, stamps = make_road(), []
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X)
        table(
            ["Road, all threads: s", "iterations", "peak MB"],
            [alone(fit_road, Path(folder, "X.npy"))],
        )

    L, R = paper.tucker(X)
    model = aodl.AODL(**ROAD, init=(L, R), max_iter=6, n_threads=1)
    model.set_params(callback=lambda _: stamps.append(time.perf_counter())).fit(X)
    ours = np.mean([b - a for a, b in pairwise(stamps)])  # a whole cycle, with its fresh start
    eigs, rng, found = (
        (np.linalg.eigh(L.T @ L), np.linalg.eigh(R.T @ R)),
        np.random.default_rng(0),
        [],
    )
    code = partial(paper.lrsc, X[0], L, R, eigs, 45, 0.3, 3.0, 150, rng)
    theirs = len(X) * race(lambda: found.append(code()), rounds=1)[0]
    first = aodl.AODL.from_dictionaries(L, R, **ROAD).encode(X[:1])
    values = [
        paper.objective(X[:1], L, R, Y, W, 0.3) for Y, W in ((first.Y, first.W), found[0][:2])
    ]
    head = ["one thread: s an iteration", "baseline's coding alone", "speed-up", "objective %"]
    table(head, [[float(ours), theirs, theirs / ours, 100 * (values[0] / values[1] - 1)]])


def encode_file(model: aodl.AODL, path: Path, share: float) -> list[float]:
    X, peak, done = np.load(path, mmap_mode="r"), [0.0], threading.Event()
    X = X[: int(share * len(X))]

    def watch() -> None:
        while not done.wait(0.002):
            peak[0] = max(peak[0], megabytes("RssAnon"))

    threading.Thread(target=watch).start()
    seconds = race(lambda: model.encode(X), rounds=1)[0]
    done.set()
    return [X.nbytes / 1e9, len(X), seconds, 1e6 * seconds / len(X), peak[0]]


def stream(folder: Path) -> None:
    """A 4 GB file of repeated Hangzhou days. Mapped pages are the system's, and are not counted."""
    X = read(folder, "hangzhou_metro")
    model = aodl.AODL(max_nnz=100).fit(case(folder, "hangzhou_metro")[0])
    with tempfile.TemporaryDirectory() as scratch:
        path, copies = Path(scratch, "X.npy"), -(-4 * 10**9 // X.nbytes)
        stored = np.lib.format.open_memmap(path, "w+", X.dtype, (copies * len(X), *X.shape[1:]))
        stored.reshape(copies, *X.shape)[:] = X
        stored.flush()
        rows = (alone(encode_file, model, path, share) for share in (0.1, 1))
        table(["encode: GB", "samples", "s", "us a sample", "own MB at peak"], rows)
        fit = aodl.AODL(rank=15, alpha=2000, max_iter=3).fit
        times = race(partial(fit, stored[:500]), partial(fit, stored[:5000]), rounds=2)
        table(["fit: s for 500", "s for 5,000", "ratio"], [[*times, times[1] / times[0]]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", aodl.ConvergenceWarning)
    run_sections(__doc__, road, stream)
