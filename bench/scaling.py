"""Speed-ups on 8, 32 and 64 cores, projected by replaying a run's tasks, on jobs of server size."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import case, parser, race, read, table
from compression_data import field
from replay import record, replay
from threadpoolctl import threadpool_limits

import aodl

Job = Callable[[int], Any]  # runs on so many threads


def windows(folder: Path, shape: tuple[int, int], cells: float) -> np.ndarray:
    """Windows of the Indian Pines bands, at random places."""
    views = np.lib.stride_tricks.sliding_window_view(read(folder, "indian_pines"), shape, (1, 2))
    rng, size = np.random.default_rng(0), int(cells // np.prod(shape))
    return views[tuple(rng.integers(n, size=size) for n in views.shape[:3])]


def taxi_batch(folder: Path, scale: float) -> tuple[aodl.AODL, np.ndarray]:
    model = aodl.AODL(max_nnz=60).fit(case(folder, "nyc_taxi")[0])
    return model, np.resize(read(folder, "nyc_taxi"), (int(14_000 * scale), 30, 30))


def encode(folder: Path, scale: float) -> Job:
    model, X = taxi_batch(folder, scale)
    return lambda n: model.set_params(n_threads=n).encode(X)


def fit(folder: Path, scale: float) -> Job:
    X = windows(folder, (48, 48), 12.5e6 * scale)
    return lambda n: aodl.AODL(max_nnz=150, n_threads=n).fit(X)


def compress(folder: Path, scale: float) -> Job:
    return _compressing(windows(folder, (128, 128), 25e6 * scale), 1e-3)


def compress_small(folder: Path, scale: float) -> Job:
    return _compressing(windows(folder, (16, 16), 25e6 * scale), 1e-2)


def compress_large(folder: Path, scale: float) -> Job:
    side = int(2048 * scale**0.5)
    return _compressing(field((6, side, side), 3), 1e-3)


def compress_fast(folder: Path, scale: float) -> Job:
    return _compressing(windows(folder, (128, 128), 25e6 * scale), 1e-3, fast=True)


def _compressing(X: np.ndarray, share: float, fast: bool = False) -> Job:
    X, bound = X.astype(np.float32), share * float(np.ptp(X))
    return lambda n: aodl.compress(X, max_abs_error=bound, fast=fast, n_threads=n)


def impute(folder: Path, scale: float) -> Job:
    X = windows(folder, (48, 48), 2e6 * scale)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    return lambda n: aodl.Imputer(n_threads=n).fit_transform(X)


def projections(name: str, job: Job, cores: list[int], *, check: bool) -> list[Any]:
    run = record(partial(job, max(cores)))
    row = [name, round(run.work(), 2), *(round(run.work() / replay(run, n), 1) for n in cores)]
    if check:  # blocks and tasks depend on the number of threads, so two have their own record
        run = record(partial(job, 2))
        one, two = race(partial(job, 1), partial(job, 2), rounds=2)
        row += [round(run.work() / replay(run, 2), 2), round(one / two, 2)]
    return row


def reading(folder: Path, scale: float) -> None:
    """Seconds on two threads, to read a stored stack, to code it in memory, and to do both.

    The floor is what two cores would take for the processor time of the first two.
    """
    import h5py
    import zarr

    model, X = taxi_batch(folder, scale)

    def row(name: str, stored: Any, budget: int = 60) -> list[Any]:
        def only_read() -> None:
            step = getattr(stored, "chunks", [1000])[0]
            for at in range(0, len(X), step):
                np.array(stored[at : at + step])

        model.set_params(n_threads=2, max_nnz=budget)
        runs = only_read, partial(model.encode, X), partial(model.encode, stored)
        seconds = np.min([[clocked(run) for run in runs] for _ in range(3)], axis=0)
        (alone, coding, both), floor = seconds[:, 0], seconds[:2, 1].sum() / 2
        longer = max(alone, coding)
        ratios = both / longer, max(floor / longer, 1.0)
        return [name, budget, *(round(float(x), 2) for x in (alone, coding, both, *ratios))]

    with tempfile.TemporaryDirectory() as scratch, h5py.File(f"{scratch}/x.h5", "w") as file:
        np.save(f"{scratch}/x.npy", X)
        chunks = (min(1000, len(X)), 30, 30)
        store = zarr.array(X, chunks=chunks, store=f"{scratch}/x.zarr")
        cases = [
            ("memory map", np.load(f"{scratch}/x.npy", mmap_mode="r")),
            ("HDF5, gzip", file.create_dataset("x", data=X, chunks=chunks, compression="gzip")),
            ("Zarr, zstd", store),
            ("Zarr, zstd", store, 200),
            ("Zarr, chunks of 200", zarr.array(X, chunks=(200, 30, 30), store=f"{scratch}/y.zarr")),
        ]
        head = ["store", "`max_nnz`", "reading, s", "coding, s", "both, s", "over the longer"]
        table([*head, "floor"], (row(*case) for case in cases))


def clocked(run: Callable[[], Any]) -> tuple[float, float]:
    """Seconds on the wall, and of processor time."""
    wall, processor = time.perf_counter(), time.process_time()
    run()
    return time.perf_counter() - wall, time.process_time() - processor


if __name__ == "__main__":
    compressing = compress, compress_small, compress_large, compress_fast
    jobs = {job.__name__: job for job in (encode, fit, *compressing, impute)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=[*jobs, "reading"], default=list(jobs))
    arguments.add_argument("--cores", nargs="+", type=int, default=[8, 32, 64])
    arguments.add_argument("--scale", type=float, default=1.0, help="of each job's size")
    arguments.add_argument("--check", action="store_true", help="also run on two real threads")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore")
    head = ["job", "seconds of work", *(f"{n} cores" for n in chosen.cores)]
    head += ["2 cores", "2 cores, measured"] * chosen.check
    made = ((name, jobs[name](chosen.data, chosen.scale)) for name in chosen.only if name in jobs)
    with threadpool_limits(1, "blas"):
        for name in set(chosen.only) & set(jobs):  # a first call imports modules, and is not timed
            jobs[name](chosen.data, 0.01)(1)
        if set(chosen.only) & set(jobs):
            table(head, (projections(*job, chosen.cores, check=chosen.check) for job in made))
        if "reading" in chosen.only:
            reading(chosen.data, chosen.scale)
