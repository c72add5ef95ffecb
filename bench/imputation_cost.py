"""The time and memory of aodl.Imputer on one thread. Peak memory is read from Linux's /proc.

releases  Hangzhou and AQI-36, against the release that --previous runs
scaling   ten times the samples, and ten times the rows
"""

import time
import warnings
from pathlib import Path

import common
import numpy as np
import previous

import aodl


def cost(X: np.ndarray) -> tuple[float, float]:
    """Seconds, and bytes for each cell at the peak."""
    warnings.simplefilter("ignore")
    imputer = aodl.Imputer(n_threads=1)
    imputer.fit_transform(X[:4, :4, :8])  # so that loading code is not counted
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _peak(), time.perf_counter()
    imputer.fit_transform(X)
    return time.perf_counter() - start, (_peak() - before) / X.size


def _peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def releases(args) -> None:
    metro, air = (common.read(args.data, name) for name in ("hangzhou_metro", "aqi36"))
    masks = np.load(args.data / "hangzhou_metro_masks.npz")
    cases = {
        f"Hangzhou {m}": np.where(masks[m] & (metro > 0), metro, np.nan) for m in ("rm20", "nm20")
    }
    cases["AQI-36"] = np.where(np.load(args.data / "aqi36.npz")["hide"], np.nan, air)

    def rows():
        for name, X in cases.items():
            old, new = (previous.under(python, cost, X) for python in (args.previous, None))
            yield name, old[0], new[0], old[0] / new[0], old[1], new[1], new[1] / old[1]

    head = ["before, s", "now, s", "times faster", "before, bytes a cell", "now", "share"]
    common.table(["case", *head], rows())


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
    sections = {f.__name__: f for f in (releases, scaling)}
    parser = common.parser(__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--previous", type=Path, help="a Python that has an earlier release")
    arguments = parser.parse_args()
    for section in arguments.sections:
        sections[section](arguments)
