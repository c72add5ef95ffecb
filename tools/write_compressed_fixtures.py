"""Write the fixtures of the current compressed format. Run it once for each new version.

    python tools/write_compressed_fixtures.py

Each case has its bytes, its original, and the SHA-256 of what it decodes to.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import aodl
from aodl._compression import compress_with_meta
from aodl._compression.framing import stream, tiling

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"compressed-{stream.VERSION}"


def cases() -> dict[str, tuple[Any, dict[str, Any]]]:
    """What is new in this version. The fixtures of earlier ones cover the rest."""
    rng = np.random.default_rng(0)
    s, i, j = np.indices((4, 10, 21))
    smooth = np.sin(i / 3 + s / 4) * np.cos(j / 5 + i * j / 200)
    noise = rng.standard_normal(smooth.shape)
    odd = np.where(smooth > 0.8, np.nan, np.where(noise > 2.5, np.inf, smooth + 0.03 * noise))
    rain = np.maximum(smooth, 0) * np.exp(2 * noise)
    y, x = np.indices((30, 40))
    picture = np.tanh(np.hypot(y - 13, x - 20) - 9) + 0.02 * rng.standard_normal(y.shape)
    s, i, j = np.indices((7, 41, 45))
    waves = np.sin(i / 2 + s) * np.cos(j / 3) + 0.02 * rng.standard_normal(s.shape)
    waves = np.where(np.hypot(i - 20, j - 9) < 6, np.inf, waves).round(3)
    days = np.arange("2024-02-26", "2024-03-01", dtype="M8[D]").astype("M8[ns]")
    s, i, j = np.indices((4, 14, 21))
    coords = {"day": days, "site": [f"é{k}" for k in range(14)]}
    coords["lat"] = ("site", "hour"), np.round(60 + np.hypot(i, j)[0] / 9, 3)
    labelled = xr.DataArray(
        np.sin(s + i / j.size), coords, ("day", "site", "hour"), "flow", {"n": 2}
    )
    meta = {"cut": (1, [2.5, None, True]), "names": np.array(["a", "bc"]), "n": np.int8(3)}
    return {
        "picture": (picture.astype("f4"), {"max_abs_error": 0.08}),
        "stable": (odd.astype("f4"), {"max_abs_error": 0.01, "stable": True}),
        "stable-rain": (rain.astype("f4"), {"max_abs_error": 0.1, "stable": True, "keep": 0}),
        "kept-integers": ((9 * smooth).astype("i2"), {"max_abs_error": 2, "keep": (-1, 0, 4)}),
        # In these two, the last bits of the powers of two reach the result.
        "relative": (odd * np.exp(90 * smooth), {"max_rel_error": 1e-3}),
        "relative-stable": (-rain, {"max_rel_error": 0.05, "stable": True}),
        "relative-integers": (np.exp(9 + 5 * smooth).astype("u4"), {"max_rel_error": 0.05}),
        "fast": (np.where(odd > 9, 0, odd), {"max_abs_error": 1e-9, "fast": True}),
        "fast-fitted": (waves.astype("f4"), {"max_abs_error": 0.01, "fast": True}),
        "fast-exact": ((900 * np.tanh(waves[2])).astype("i2"), {"max_abs_error": 0, "fast": True}),
        "labels": (labelled, {"max_abs_error": 0.01, "meta": meta}),
        "blocks": (picture.reshape(10, 4, 10, 3).astype("f4"), {"max_abs_error": 0.05}),
    }


def main() -> None:
    FOLDER.mkdir()
    made = cases()
    digests = {}
    for name, (X, arguments) in made.items():
        if name == "blocks":
            tiling.BLOCK_CELLS = 400
        compress_with_meta(X, **arguments, out=FOLDER / f"{name}.aoz")
        decoded = aodl.decompress(FOLDER / f"{name}.aoz")
        digests[name] = hashlib.sha256(np.asarray(decoded).tobytes()).hexdigest()
    np.savez_compressed(
        FOLDER / "originals.npz", **{k: np.asarray(X) for k, (X, _) in made.items()}
    )
    (FOLDER / "digests.json").write_text(json.dumps(digests, indent=1) + "\n")


if __name__ == "__main__":
    main()
