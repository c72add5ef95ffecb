"""What each rule of the compressor's search earns, by turning it off.

    python bench/compression_ablation.py --data FOLDER [--cells 40000]

Sizes and processor times are over those with every rule, on the real fields and the sensors' data.
"""

import math
import time
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
from common import parser, read, table
from compression_data import pieces_of, real_fields
from threadpoolctl import threadpool_limits

import aodl
from aodl._compression.prediction import step_search
from aodl._compression.prediction.bases import Basis
from aodl._compression.prediction.learning import _Judge, _wavelet

SENSORS = {"nyc_taxi": 300, "hangzhou_metro": 25, "la_speed": 7, "indian_pines": 16}  # samples
CHANGES: dict[str, tuple[Any, str, Any]] = {
    "no transform predictor": (step_search, "_FEWEST_CELLS", math.inf),
    "no learned atoms": (
        _Judge,
        "truncated",
        lambda judge, b: (0.0, Basis.fixed(b.structure, judge.length)),
    ),
    "always a wavelet": (_Judge, "best_fixed", lambda j: Basis.fixed(_wavelet(j.length), j.length)),
    "no square roots": (step_search, "_ROOTS_PAY", 0.0),
    "no search of the step": (step_search, "_descend", lambda _, first: first),
    "a search at high rates too": (step_search, "_HIGH_RATE", math.inf),
    "no second choice of bases": (step_search, "_FAR", math.inf),
    "no ratio estimator": (step_search, "_rough_bits", lambda *_: 1.0),
}


def costs(cases: list[tuple[np.ndarray, float]], change: tuple[Any, str, Any] | None) -> np.ndarray:
    rows = []
    with mock.patch.object(*change) if change else nullcontext():
        for X, bound in cases:
            start = time.process_time()
            size = len(aodl.compress(X, max_abs_error=bound, n_threads=1))
            rows.append((size, time.process_time() - start))
    return np.array(rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cells", type=int, help="take a chunk of each array")
    chosen = arguments.parse_args()
    arrays = [X for _, X in real_fields(chosen.data)]
    arrays += [read(chosen.data, name)[:count] for name, count in SENSORS.items()]
    cases = [
        (pieces_of(X, chosen.cells, 1)[0], share * (float(np.nanmax(X)) - float(np.nanmin(X))))
        for X in arrays
        for share in (1e-2, 1e-3)
    ]
    costs(cases[:1], None)  # imports what the first call would
    whole = costs(cases, None)

    def row(name: str) -> list[Any]:
        ratios = costs(cases, CHANGES[name]) / whole
        size, seconds = np.exp(np.log(ratios).mean(axis=0))
        return [name, f"{size:.3f}", f"{ratios[:, 0].max():.2f}", f"{seconds:.2f}"]

    table(["change", "bytes", "at worst", "time"], map(row, CHANGES))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
