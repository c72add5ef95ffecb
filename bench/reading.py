"""The time and memory of aodl.io.read_csv on clean tables, beside pandas.read_csv.

Each reader has a process of its own. Memory is what a read adds to that process's peak (Linux).
"""

import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, table
from previous import under

import aodl

ROWS = {207: 19_000, 10: 300_000, 2: 750_000}  # by the number of sensors, for files of one size


def write(path: Path, rows: int, columns: int) -> None:
    values = np.random.default_rng(0).uniform(10, 70, (rows, columns)).round(2)
    values[::37, ::3] = np.nan
    times = pd.date_range("2012", periods=rows, freq="5min", name="time")
    pd.DataFrame(values, times, [f"sensor{j}" for j in range(columns)]).to_csv(path)


def peak() -> float:
    return 1024 * float(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: Path, is_ours: bool) -> tuple[float, float, float]:
    """The least seconds, the bytes that the first read takes, and the sum of the values."""
    read = aodl.io.read_csv if is_ours else partial(pd.read_csv, index_col=0, parse_dates=True)
    seconds, imports, added, total = [], peak(), 0.0, 0.0
    for _ in range(2):
        start = time.process_time()
        frame = read(path)
        seconds.append(time.process_time() - start)
        added = added or peak() - imports
        assert isinstance(frame.index, pd.DatetimeIndex)
        total = float(frame.sum().sum())
        del frame
    return min(seconds), added, total


def row(sensors: int, path: Path, previous: Path | None) -> list[object]:
    write(path, ROWS[sensors], sensors)
    size = path.stat().st_size
    theirs, ours = (under(None, measure, path, is_ours) for is_ours in (False, True))
    assert np.isclose(theirs[2], ours[2], rtol=1e-12)
    ratios = [ours[0] / theirs[0], ours[1] / size, theirs[1] / size]
    if previous is not None:
        old = under(previous, measure, path, True)
        ratios += [old[0] / theirs[0], old[1] / size]
    return [sensors, round(size / 1e6), f"{ours[0]:.2f}", *(f"{ratio:.1f}" for ratio in ratios)]


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, help="the Python of an earlier release")
    arguments.add_argument("--only", nargs="+", type=int, choices=ROWS, default=ROWS)
    args = arguments.parse_args()
    head = ["sensors", "MB", "seconds", "time / pandas'", "memory / file", "pandas' memory / file"]
    head += ["previous time / pandas'", "previous memory / file"] * (args.previous is not None)
    with tempfile.TemporaryDirectory() as folder:
        table(head, (row(sensors, Path(folder, "x.csv"), args.previous) for sensors in args.only))
