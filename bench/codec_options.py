"""What stable, max_rel_error and region cost, on the arrays in FOLDER/fields (docs/compression.md).

python bench/codec_options.py --data FOLDER [--only sizes parts]
"""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pcodec
from common import run_sections, table
from numcodecs import BitRound

import aodl


def size(X: np.ndarray, **options: Any) -> int:
    return len(aodl.compress(X, **options, n_threads=1))


def bit_rounded(X: np.ndarray, share: float) -> int:
    """With the fewest bits that keep each cell within this share."""
    rounded = BitRound(math.ceil(-math.log2(share)) - 1).encode(X.astype(np.float32))
    return len(pcodec.standalone.simple_compress(rounded.view("f4").ravel(), pcodec.ChunkConfig()))


def sizes(folder: Path) -> None:
    names, ratios = [], []
    for path in sorted((folder / "fields").glob("*.npz")):
        X = np.load(path)["X"]
        spread = float(np.nanmax(X)) - float(np.nanmin(X))
        limits = [{"max_abs_error": share * spread} for share in (1e-2, 1e-3, 1e-4)]
        names.append(f"`{path.stem}`")
        ratios.append([size(X, **limit, stable=True) / size(X, **limit) for limit in limits])
        ratios[-1] += [size(X, max_rel_error=r) / bit_rounded(X, r) for r in (1e-2, 1e-3)]
    ratios.append(np.exp(np.log(ratios).mean(axis=0)))
    rows = zip([*names, "geometric mean"], ratios, strict=True)
    head = ["data", "stable, bound 0.01", "0.001", "0.0001", "relative bound 0.01", "0.001"]
    table(head, ([name, *(f"{ratio:.2f}" for ratio in row)] for name, row in rows))


def parts(folder: Path) -> None:
    """32 time steps, made by moving one global field."""
    field = np.load(folder / "fields" / "era5_t_global.npz")["X"]
    X = np.stack([np.roll(field, 5 * t, 1) + 0.3 * np.roll(field, -11 * t, 1) for t in range(32)])
    blob = aodl.compress(X, max_abs_error=0.05)

    def seconds(region: Any) -> float:
        start = time.process_time()
        aodl.decompress(blob, region=region, n_threads=1)
        return time.process_time() - start

    def rows() -> Iterator[list[str]]:
        whole = seconds(...)
        regions = {"one time step": 10, "one place's series": np.s_[:, 100, 200]}
        for name, region in (regions | {"one latitude": np.s_[:, 400]}).items():
            yield [name, f"{seconds(region) / whole:.0%}"]

    table(["part of 32 x 721 x 1440", "time, as a share of the whole's"], rows())


if __name__ == "__main__":
    run_sections(__doc__, sizes, parts)
