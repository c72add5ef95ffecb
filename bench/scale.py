"""Large samples, and more samples than memory holds. Linux only, since it reads /proc."""

import multiprocessing
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import paper_numpy as paper
from common import case, race, read, run_sections, table

import aodl

RANK = 45
ALPHAS = (100.0, 15.0)  # for sparse codes and for crowded ones; the paper's had 3,000 non-zeros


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
    start, model = time.perf_counter(), aodl.AODL(rank=RANK, alpha=ALPHAS[0]).fit(np.load(path))
    seconds = time.perf_counter() - start
    return [seconds, model.n_iter_, model.history_["nnz"][-1], megabytes("VmHWM")]


def iteration(X: np.ndarray, L: np.ndarray, R: np.ndarray, alpha: float) -> list[str]:
    """A mean over one whole cycle of iterations, against the baseline's coding of one sample."""
    stamps = []

    def stamp(model: aodl.AODL) -> bool:
        stamps.append(time.perf_counter())
        return model.n_iter_ == 6

    model = aodl.AODL(rank=RANK, alpha=alpha, init=(L, R), n_threads=1, callback=stamp).fit(X)
    ours = (stamps[-1] - stamps[0]) / 5
    eigs = np.linalg.eigh(L.T @ L), np.linalg.eigh(R.T @ R)
    start = time.perf_counter()
    Y, W, _ = paper.lrsc(X[0], L, R, eigs, RANK, alpha, 10 * alpha, 150, np.random.default_rng(0))
    theirs = len(X) * (time.perf_counter() - start)
    code = aodl.AODL.from_dictionaries(L, R, rank=RANK, alpha=alpha).encode(X[:1])
    ratio = paper.objective(X[:1], L, R, code.Y, code.W, alpha) / paper.objective(
        X[:1], L, R, Y, W, alpha
    )
    times = [f"{ours:.1f}", f"{theirs:,.0f}", f"{theirs / ours:.0f}"]
    return [f"{alpha:g}", f"{model.history_['nnz'][-1]:,.0f}", *times, f"{ratio - 1:+.1%}"]


def road_fit(_: Path) -> None:
    """30 samples of the size of the paper's Road data."""
    X = make_road()
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "X.npy"), X)
        table(["whole fit: s", "iterations", "NNZ", "peak MB"], [alone(fit_road, path)])


def road(_: Path) -> None:
    """An iteration on those samples, against the baseline."""
    X = make_road()
    atoms = paper.tucker(X)
    head = ["alpha", "NNZ", "seconds an iteration", "the baseline's", "speed-up"]
    table([*head, "change in a code's objective"], (iteration(X, *atoms, a) for a in ALPHAS))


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
    run_sections(__doc__, road, road_fit, stream)
