"""The time and memory of aodl.io.read_csv on clean tables, beside pandas.read_csv.

Each reader has a process of its own. Memory is what a read adds to that process's peak (Linux).
"""

import argparse
import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import table
from previous import under

import aodl

# Rows and columns that make about 47 MB.
SHAPES = {"207 nodes": (37_500, 207), "10 nodes": (590_000, 10), "2 nodes": (1_470_000, 2)}


def write(path: Path, rows: int, columns: int) -> None:
    values = np.random.default_rng(0).uniform(10, 70, (rows, columns)).round(2)
    values[::37, ::3] = np.nan
    times = pd.date_range("2012", periods=rows, freq="5min", name="time")
    pd.DataFrame(values, times, [f"node{j}" for j in range(columns)]).to_csv(path)


def peak() -> float:
    return 1024 * float(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: Path, is_ours: bool, rounds: int) -> tuple[float, float, float, float]:
    """The least seconds, the bytes of the first read and of the imports, and the values' sum."""
    read = aodl.io.read_csv if is_ours else partial(pd.read_csv, index_col=0, parse_dates=True)
    seconds, imports, added, total = [], peak(), 0.0, 0.0
    for _ in range(rounds):
        start = time.perf_counter()
        frame = read(path)
        seconds.append(time.perf_counter() - start)
        added = added or peak() - imports
        assert isinstance(frame.index, pd.DatetimeIndex)
        total = float(frame.sum().sum())
        del frame
    return min(seconds), added, imports, total


def row(name: str, path: Path, previous: Path | None) -> list[object]:
    write(path, *SHAPES[name])
    size = path.stat().st_size
    theirs, ours = (under(None, measure, path, is_ours, 3) for is_ours in (False, True))
    assert np.isclose(theirs[3], ours[3], rtol=1e-12)
    cells = [name, size / 1e6, theirs[0], ours[0] / theirs[0], theirs[1] / size, ours[1] / size]
    cells.append(ours[2] / 1e6)
    if previous is not None:
        old = under(previous, measure, path, True, 1)
        cells += [old[0] / theirs[0], old[1] / size]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--previous", type=Path, help="the Python of an earlier release")
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=SHAPES)
    args = parser.parse_args()
    head = ["table", "MB", "pandas, s", "time / pandas", "pandas' memory / file", "memory / file"]
    head.append("imports, MB")
    head += ["previous time / pandas", "previous memory / file"] * (args.previous is not None)
    with tempfile.TemporaryDirectory() as folder:
        table(head, (row(name, Path(folder, "x.csv"), args.previous) for name in args.only))
