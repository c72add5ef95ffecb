"""Sizes and speed of aodl.compress beside SZ3, SPERR, ZFP and pcodec (docs/compression.md).

    python bench/compression.py --data FOLDER [--only fields speed sizes made figure models ...]

Each of our sizes is the length of bytes that were decoded and checked, and each peer's is that of
its best order of axes. The peers' sizes are kept in build/, since they take long to find.

`fields` and `speed` take the arrays in FOLDER/fields, and bound by shares of the range.
Peers get floats with the gaps filled, and are charged for a deflated mask. The other sections take
float32 with gaps as 0, and limits that are shares of the standard deviation.
"""

import hashlib
import itertools
import json
import math
import tempfile
import tracemalloc
import zlib
from collections.abc import Callable, Iterator
from functools import partial, wraps
from importlib import metadata
from pathlib import Path
from typing import Any
from unittest import mock

import imagecodecs
import numpy as np
import pcodec
from common import least_time, race, read, run_sections, table
from compression_data import MADE, field, pieces_of, real_fields, sensors

import aodl
from aodl._compression.prediction import step_search

RMSE_SHARES = {
    "nyc_taxi": 0.3,
    "hangzhou_metro": 0.1,
    "la_speed": 0.3,
    "oslo_bike": 0.5,
    "indian_pines": 0.06,
}
PEERS: dict[str, Callable[[np.ndarray, float], bytes]] = {
    "SZ3": lambda X, bound: imagecodecs.sz3_encode(X, mode="abs", abs=bound),
    "SPERR": lambda X, bound: imagecodecs.sperr_encode(X, bound, "pwe"),
    "ZFP": lambda X, bound: imagecodecs.zfp_encode(X, bound, mode="accuracy"),
}
FIGURE = Path(__file__).parents[1] / "docs" / "img" / "compression.png"
SHARES = (1e-2, 1e-3, 1e-4)
MODES = (None, True, False)  # SZ3, and then the values of `fast`
SPEED_HEAD = ["mode", "MB/s", "times SZ3's speed", "bytes over SZ3's"]
CACHE = Path(__file__).parents[1] / "build" / "peer-sizes"


def cached(size: Callable[..., Any]) -> Callable[..., Any]:
    """By the array's bytes, the other arguments and the peers' versions."""

    @wraps(size)
    def looked_up(X: np.ndarray, *limit: float) -> Any:
        versions = [metadata.version(name) for name in ("imagecodecs", "pcodec")]
        key = repr((size.__name__, X.shape, X.dtype, limit, versions)).encode()
        path = CACHE / hashlib.sha256(key + X.tobytes()).hexdigest()
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(size(X, *limit)))
        return json.loads(path.read_text())

    return looked_up


def load(folder: Path, name: str) -> np.ndarray:
    X = MADE[name]() if name in MADE else np.nan_to_num(read(folder, name))
    return np.ascontiguousarray(X, np.float32)


def orders(X: np.ndarray) -> Iterator[np.ndarray]:
    return (np.ascontiguousarray(X.transpose(o)) for o in itertools.permutations(range(X.ndim)))


def rmse(X: np.ndarray, Y: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(Y.reshape(X.shape) - X.astype(float))))


def ours(X: np.ndarray, model: Any = None, fast: bool = False, **limit: float) -> int:
    blob = aodl.compress(X, model=model, fast=fast, n_threads=1, **limit)
    Y = aodl.decompress(blob, model=model, n_threads=1)
    error = rmse(X, Y) if "max_rmse" in limit else np.nanmax(np.abs(Y - X.astype(float)))
    assert error <= max(limit.values())
    assert np.array_equal(np.isnan(X), np.isnan(Y))
    return len(blob)


def without_transform(X: np.ndarray, bound: float) -> int:
    """The mean of the earlier samples and the decoded neighbours are then all that predicts."""
    with mock.patch.object(step_search, "_FEWEST_CELLS", math.inf):
        return len(aodl.compress(X, max_abs_error=bound, n_threads=1))


@cached
def peer_sizes(X: np.ndarray, bound: float) -> list[int]:
    return [min(len(encode(T, bound)) for T in orders(X)) for encode in PEERS.values()]


def sperr_at(X: np.ndarray, psnr: float) -> bytes:
    return imagecodecs.sperr_encode(X, psnr, "psnr")


@cached
def sperr_size(X: np.ndarray, limit: float) -> int:
    """The least bytes within an RMSE. SPERR's target is searched, since it is only roughly met."""
    psnr = 20 * math.log10(np.ptp(X) / limit)
    X = min(orders(X), key=lambda T: len(sperr_at(T, psnr)))
    passed = []
    for _ in range(20):
        blob = sperr_at(X, psnr)
        share = rmse(X, imagecodecs.sperr_decode(blob)) / limit
        passed += [len(blob)] * (share <= 1)
        if 0.998 <= share <= 1:
            break
        psnr += 20 * math.log10(share / 0.999)
    return min(passed)


@cached
def pcodec_size(X: np.ndarray) -> int:
    pack = pcodec.standalone.simple_compress
    return min(len(pack(T.ravel(), pcodec.ChunkConfig())) for T in orders(X))


def geometric_mean(ratios: Any) -> Any:
    return np.exp(np.mean(np.log(ratios), axis=0))


def summarise(what: str, ratios: list[float]) -> None:
    mean = geometric_mean(ratios)
    print(f"\n{what}: {mean:.2f} in geometric mean, and {max(ratios):.2f} at worst.")


def for_peers(X: np.ndarray) -> tuple[np.ndarray, int]:
    """Floats of at most three axes with the gaps filled, and the bytes of the mask."""
    gaps = np.isnan(X)
    filled = np.where(gaps, np.nanmean(X), X).astype(np.float32)
    mask = len(zlib.compress(np.packbits(gaps).tobytes(), 9)) if gaps.any() else 0
    return filled.reshape(*X.shape[:2], -1) if X.ndim > 3 else filled, mask


def bounds_of(X: np.ndarray) -> list[float]:
    return [share * (float(np.nanmax(X)) - float(np.nanmin(X))) for share in SHARES]


def best_peer(X: np.ndarray, bound: float) -> tuple[int, str]:
    """A lossless coding meets any bound, so pcodec counts too."""
    filled, mask = for_peers(X)
    sizes = [size + mask for size in peer_sizes(filled, bound)]
    return min(zip([*sizes, pcodec_size(X)], [*PEERS, "pcodec"], strict=True))


def fields(folder: Path) -> None:
    """Kilobytes, and in brackets the default's and the fast mode's size over the best peer's."""
    rows, ratios = [], []
    for name, X in real_fields(folder):
        rows.append([f"`{name}`"])
        for bound in bounds_of(X):
            least, peer = best_peer(X, bound)
            size, quick = (ours(X, fast=fast, max_abs_error=bound) for fast in (False, True))
            ratios.append((size / least, quick / least))
            rows[-1].append(f"{size / 1e3:.3g} ({size / least:.2f}, {quick / least:.2f} of {peer})")
    table(["data", *(f"bound {share:g}" for share in SHARES)], rows)
    summarise("The default over the best peer", [pair[0] for pair in ratios])
    summarise("`fast=True` over the best peer", [pair[1] for pair in ratios])


def _costs(parts: list[np.ndarray], bound: float, fast: bool | None, rounds: int) -> np.ndarray:
    """Bytes, and seconds to write and to read, over the raw bytes. With `fast` None, of SZ3."""
    totals = np.zeros(3)
    for X in parts:
        if fast is None:
            filled, mask = for_peers(X)
            blob, writing = least_time(PEERS["SZ3"], filled, bound, rounds=rounds)
            _, reading = least_time(imagecodecs.sz3_decode, blob, filled.shape, "f4", rounds=rounds)
        else:
            settings, mask = {"n_threads": 1, "rounds": rounds if fast else 1}, 0
            blob, writing = least_time(aodl.compress, X, max_abs_error=bound, fast=fast, **settings)
            _, reading = least_time(aodl.decompress, blob, **settings)
        totals += len(blob) + mask, writing, reading
    return totals / sum(4 * X.size for X in parts)


def _beside_sz3(sz3: np.ndarray, *ours: np.ndarray) -> Iterator[list[str]]:
    for name, (size, writing, reading) in zip(("`fast=True`", "default"), ours, strict=True):
        speeds = f"{1e-6 / writing:.3g}, {1e-6 / reading:.3g}"
        yield [
            name,
            speeds,
            f"{sz3[1] / writing:.2f}, {sz3[2] / reading:.2f}",
            f"{size / sz3[0]:.2f}",
        ]


def speed(folder: Path) -> None:
    """Geometric means over the fields and bounds, on one thread. MB count four bytes a cell."""
    arrays = [X for _, X in real_fields(folder)]
    _costs([arrays[0][:64]], 1.0, False, 1)  # imports what the first call would
    rows = []
    for cells, count in ((None, 1), (40_000, 2), (1600, 4)):
        cases = [(pieces_of(X, cells, count), bound) for X in arrays for bound in bounds_of(X)]
        costs = geometric_mean([[_costs(*case, fast, 3) for fast in MODES] for case in cases])
        rows += [["whole" if cells is None else f"{cells:,}", *row] for row in _beside_sz3(*costs)]
    table(["cells", *SPEED_HEAD], rows)


def sizes(folder: Path) -> None:
    sets = {name: load(folder, name) for name in RMSE_SHARES}
    rows, bounded, averaged, saved = [], [], [], []
    for name, X in sets.items():
        pairs, exact = [], pcodec_size(X)
        for share in (0.3, 0.1, 0.03):
            bound = share * float(X.std())
            size = ours(X, max_abs_error=bound)
            pairs.append((size, min(*peer_sizes(X, bound), exact)))
            bounded.append(size / pairs[-1][1])
            saved.append(size / without_transform(X, bound))
        limit = RMSE_SHARES[name] * float(X.std())
        pairs.append((ours(X, max_rmse=limit), sperr_size(X, limit)))
        averaged.append(pairs[-1][0] / pairs[-1][1])
        pairs.append((ours(X, max_abs_error=0), exact))
        cells = [f"{size / 1e3:.3g} ({size / peer:.2f})" for size, peer in pairs]
        rows.append([f"`{name}`", *cells[:3], f"{RMSE_SHARES[name]}: {cells[3]}", cells[4]])
    table(["data", "bound 0.3", "bound 0.1", "bound 0.03", "RMSE", "lossless"], rows)
    summarise("Under a bound, over the best peer", bounded)
    summarise("Under a bound, over `aodl` without its transform predictor", saved)
    summarise("Under an RMSE, over SPERR", averaged)


def made(folder: Path) -> None:
    def row(name: str) -> list[Any]:
        X = load(folder, name)
        loose, tight, limit = (share * float(X.std()) for share in (0.1, 0.003, 0.05))
        ratios = [
            ours(X, max_abs_error=b) / min(*peer_sizes(X, b), pcodec_size(X))
            for b in (loose, tight)
        ]
        ratios.append(ours(X, max_rmse=limit) / sperr_size(X, limit))
        ratios.append(ours(X, max_abs_error=0) / pcodec_size(X))
        return [name, *(f"{ratio:.2f}" for ratio in ratios)]

    table(["data", "bound 0.1", "bound 0.003", "RMSE 0.05", "lossless"], map(row, MADE))


def figure(folder: Path) -> None:
    import matplotlib.pyplot as plt

    names = ["hangzhou_metro", "la_speed", "indian_pines"]
    names += ["smooth field", "photograph", "wrapped phase"]
    shares = [0.5, 0.15, 0.05, 0.015, 0.005]
    styles = {"aodl": "C0o-", "aodl without dictionaries": "C0:"}
    styles |= {"SZ3": "C1s-", "SPERR": "C2^-", "ZFP": "C7v-"}
    picture, panels = plt.subplots(2, 3, figsize=(10, 6), sharex=True, layout="constrained")
    for name, panel in zip(names, panels.flat, strict=True):
        X = load(folder, name)
        bounds = [share * float(X.std()) for share in shares]
        curves = [
            [ours(X, max_abs_error=b) for b in bounds],
            [without_transform(X, b) for b in bounds],
        ]
        for encode in PEERS.values():  # in the order that is best at the middle bound
            best = min(orders(X), key=lambda T, encode=encode: len(encode(T, bounds[2])))
            curves.append([len(encode(best, b)) for b in bounds])
        for (label, style), curve in zip(styles.items(), np.array(curves), strict=True):
            panel.loglog(shares, 8 * curve / X.size, style, label=label, markersize=4)
        panel.set_title(name)
        panel.grid(alpha=0.3)
    picture.supxlabel("bound on each cell's error, in standard deviations")
    picture.supylabel("bits a cell (lower is better)")
    picture.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    picture.savefig(FIGURE, dpi=100)
    print(f"![Bits a cell against the bound, for six arrays](img/{FIGURE.name})")


def models(folder: Path) -> None:
    """A new day, with and without dictionaries that were fitted on the days before."""
    X = load(folder, "hangzhou_metro")
    model, new = aodl.AODL(max_nnz=300).fit(X[:18]), X[18:19]
    rows = []
    for name in ("max_abs_error", "max_rmse"):
        limit = {name: 0.1 * float(X.std())}
        alone, helped = race(
            *(partial(aodl.compress, new, model=m, **limit) for m in (None, model))
        )
        rows.append([name, ours(new, **limit), ours(new, model, **limit), alone / helped])
    table(["limit", "bytes alone", "with the model", "times as fast"], rows)


def large(folder: Path) -> None:
    """Stacks of 100 MB, whose blocks share searches. The bound is 0.03 standard deviations."""

    def rows() -> Iterator[list[str]]:
        stacks = {
            "sensors": partial(sensors, 434),
            "smooth field": partial(field, (256, 313, 313), 3),
        }
        for name, make in stacks.items():
            X = make().astype(np.float32, copy=False)
            costs = [_costs([X], 0.03 * float(X.std()), fast, 1) for fast in MODES]
            yield from ([name, *row] for row in _beside_sz3(*costs))

    table(["data", *SPEED_HEAD], rows())


def scale(folder: Path) -> None:
    """From a memory map to a file and back, on two threads, at 100 MB and at ten times that."""
    days, rows = sensors(434), []
    bound = 0.3 * float(days.std())
    with tempfile.TemporaryDirectory() as name:
        for copies in (1, 10):
            shape, path = (copies * len(days), *days.shape[1:]), Path(name, "packed")
            X = np.memmap(Path(name, "X"), np.float32, "w+", shape=shape)
            X.reshape(copies, *days.shape)[:] = days
            tracemalloc.start()
            write = partial(aodl.compress, X, max_abs_error=bound, out=path, n_threads=2)
            seconds = race(write, partial(aodl.decompress, path, out=X, n_threads=2), rounds=1)
            rows.append([round(X.nbytes / 1e6), *seconds, tracemalloc.get_traced_memory()[1] / 1e6])
            tracemalloc.stop()
    table(["MB", "compress, s", "decompress, s", "peak MB of arrays"], rows)


if __name__ == "__main__":
    run_sections(__doc__, fields, speed, sizes, made, figure, models, large, scale)
