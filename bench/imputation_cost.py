"""The time and memory of aodl.Imputer. Peak memory is read from Linux's /proc.

threads   one thread and two; with --previous, also one thread of another release
scaling   ten times the samples, and ten times the rows
"""

import time
import warnings
from pathlib import Path

import common
import imputation_outages
import numpy as np
import previous

import aodl


def cost(X, threads: int = 1) -> tuple[float, float]:
    """Seconds, and bytes for each cell at the peak."""
    warnings.simplefilter("ignore")
    imputer = aodl.Imputer(n_threads=threads)
    imputer.fit_transform(np.arange(24.0).reshape(2, 3, 4))  # so that loading code is not counted
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _peak(), time.perf_counter()
    imputer.fit_transform(X)
    return time.perf_counter() - start, (_peak() - before) / X.size


def _peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def threads(args) -> None:
    metro, air = (common.read(args.data, name) for name in ("hangzhou_metro", "aqi36"))
    is_kept = np.load(args.data / "hangzhou_metro_masks.npz")["rm20"] & (metro > 0)
    tower = imputation_outages.load(args.data, "flux_tharandt")
    cases = {
        "Hangzhou rm20": np.where(is_kept, metro, np.nan),
        "AQI-36": np.where(np.load(args.data / "aqi36.npz")["hide"], np.nan, air),
        "flux tower": imputation_outages.lose(tower, "flux_tharandt", 0),
    }

    def rows():
        for name, X in cases.items():
            (one, memory), (two, _) = (previous.under(None, cost, X, n) for n in (1, 2))
            other = [previous.under(args.previous, cost, X)[0]] if args.previous else []
            yield name, X.size, one, two, one / two, memory, *other

    head = ["case", "cells", "one thread, s", "two, s", "times faster", "bytes a cell"]
    common.table(head + ["the other release, s"] * bool(args.previous), rows())


def scaling(args) -> None:
    rng, hours = np.random.default_rng(0), common.read(args.data, "nyc_taxi")
    stacks = [hours.take(range(size), 0, mode="wrap") for size in (192, 1920)]
    stacks += [
        hours[:168].reshape(7, 24, -1).mT.take(range(n), 1, mode="wrap") for n in (400, 4000)
    ]

    def rows():
        for X in stacks:
            yield (
                X.shape,
                *previous.under(None, cost, np.where(rng.random(X.shape) < 0.2, np.nan, X)),
            )

    common.table(["shape", "seconds", "bytes a cell"], rows())


if __name__ == "__main__":
    sections = {f.__name__: f for f in (threads, scaling)}
    parser = common.parser(__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--previous", type=Path, help="a Python that has an earlier release")
    arguments = parser.parse_args()
    for section in arguments.sections:
        sections[section](arguments)
