"""Print a row for each data set in a folder, and say whether docs/data.md has that row."""

import argparse
import hashlib
import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[2] / "docs" / "data.md"
MASKS_AND_LABELS = re.compile(
    r"hide(_point10|_point50|_subseq50)?|[rn]m\d0|score|seen|split|test|train|y"
)


def checksum(arrays: list[np.ndarray]) -> str:
    """The start of the SHA-256 of the values, as little-endian float32 in C order."""
    digest = hashlib.sha256()
    for array in arrays:
        # A NaN has many bit patterns, and zero has two.
        values = np.where(np.isnan(array), np.inf, array.astype(np.float32) + 0)
        digest.update(values.astype("<f4").tobytes())
    return f"`{digest.hexdigest()[:8]}`" if arrays else ""


def row(path: Path) -> str:
    with np.load(path) as stored:
        values = [stored["X"]] if "X" in stored else []
        marks = [stored[key] for key in sorted(stored) if MASKS_AND_LABELS.fullmatch(key)]
    first = (values + marks)[0]
    shape = " x ".join(map(str, first.shape))
    return f"| {path.stem} | {shape} | {first.dtype} | {checksum(values)} | {checksum(marks)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of .npz data sets")
    rows = [row(path) for path in sorted(parser.parse_args().folder.rglob("*.npz"))]
    if not rows:
        parser.error("the folder holds no .npz file")
    ours = set(PAGE.read_text(encoding="utf-8").splitlines())
    for line in rows:
        print("same   " if line in ours else "DIFFERS", line)
    raise SystemExit(not ours.issuperset(rows))
