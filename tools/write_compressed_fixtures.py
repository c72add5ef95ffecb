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
from aodl._compression import compress_with_meta, stream, tiling

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"compressed-{stream.VERSION}"


def cases() -> dict[str, tuple[Any, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    s, i, j = np.indices((6, 14, 37))
    smooth = np.sin(i / 3 + s / 4) * np.cos(j / 5 + i * j / 200)
    noise = rng.standard_normal(smooth.shape)
    factored = np.einsum("s,i,j->sij", *(rng.gamma(2, 2, n) for n in smooth.shape))
    odd = np.where(smooth > 0.8, np.nan, np.where(noise > 2.5, np.inf, smooth + 0.03 * noise))
    counts = rng.poisson(np.einsum("s,i,j->sij", *(rng.gamma(1, 2, n) for n in (40, 40, 50))))
    y, x = np.indices((70, 90))
    picture = np.tanh(np.hypot(y - 30, x - 40) - 20) + 0.02 * rng.standard_normal(y.shape)
    days = np.arange("2024-02-26", "2024-03-03", dtype="M8[D]").astype("M8[ns]")
    coords = {"day": days, "site": [f"é{k}" for k in range(14)]}
    labelled = xr.DataArray(smooth.astype("f4"), coords, ("day", "site", "hour"), "flow", {"n": 2})
    meta = {"cut": (1, [2.5, None, True]), "names": np.array(["a", "bc"]), "n": np.int8(3)}
    exact = {"max_abs_error": 0}
    return {
        # In these two, the last bits of the transforms and of the predictor reach the result.
        "fine-guess": (factored + smooth, {"max_rmse": 1e-10}),
        "fine-walk": (noise.cumsum(2), {"max_abs_error": 1e-9}),
        "picture": (picture.astype("f4"), {"max_abs_error": 0.08}),
        "picture-rmse": (picture.astype("f4"), {"max_rmse": 0.04}),
        "counts": (counts.astype("u2"), {"max_abs_error": 2}),
        "counts-exact": (counts[:6].astype("f4"), exact),
        "gaps": (odd.astype("f4"), {"max_abs_error": 0.01}),
        "half": (odd.astype("f2"), {"max_rmse": 0.02}),
        "masked": (np.ma.masked_less((90 * smooth).astype(">i2"), -60), {"max_rmse": 2}),
        "flags": (smooth > 0.5, exact),
        "decimals": (np.round(smooth, 2).astype("f4"), exact),
        "table": (np.round(9 * smooth) / 7, exact),
        "patterns": (odd[0], exact),
        "wide": (rng.integers(-(2**56), 2**56, 200), exact),
        "rain": (np.maximum(noise - 1, 0).astype("f4"), {"max_abs_error": 1e-3}),
        "sparse": ((noise > 2.6).astype("f4"), {"max_abs_error": 0.1}),
        "scalar": (np.float32(2.5), exact),
        "model": (factored.astype("f4"), {"max_rmse": 0.5}),
        "labels": (labelled, {"max_abs_error": 0.01, "meta": meta}),
        "blocks": (picture.reshape(10, 7, 30, 3).astype("f4"), {"max_abs_error": 0.05}),
    }


def main() -> None:
    FOLDER.mkdir()
    made = cases()
    model = aodl.AODL(max_nnz=12).fit(made["model"][0])
    made["model"][1]["model"] = model
    model.save(FOLDER / "dictionaries.aodl")
    digests = {}
    for name, (X, arguments) in made.items():
        if name == "blocks":
            tiling.BLOCK_CELLS = 1500
        compress_with_meta(X, **arguments, out=FOLDER / f"{name}.aoz")
        decoded = aodl.decompress(FOLDER / f"{name}.aoz", model=model)
        digests[name] = hashlib.sha256(np.asarray(decoded).tobytes()).hexdigest()
    np.savez_compressed(
        FOLDER / "originals.npz", **{k: np.asarray(X) for k, (X, _) in made.items()}
    )
    (FOLDER / "digests.json").write_text(json.dumps(digests, indent=1) + "\n")


if __name__ == "__main__":
    main()
