"""Sizes and speed of aodl.compress beside SZ3, SPERR, ZFP and pcodec (docs/compression.md).

    python bench/compression.py --data FOLDER [--only sizes made figure models speed scale]

Arrays are float32 with gaps as 0, and a limit is a share of the standard deviation. Each peer gets
its best order of axes. Each of our sizes is the length of bytes that were decoded and checked.
"""

import itertools
import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import imagecodecs
import numpy as np
import pcodec
from common import race, read, run_sections, table
from compression_data import MADE, field, sensors

import aodl
from aodl._compression import step_search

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


def load(folder: Path, name: str) -> np.ndarray:
    X = MADE[name]() if name in MADE else np.nan_to_num(read(folder, name))
    return np.ascontiguousarray(X, np.float32)


def orders(X: np.ndarray) -> Iterator[np.ndarray]:
    return (np.ascontiguousarray(X.transpose(o)) for o in itertools.permutations(range(X.ndim)))


def rmse(X: np.ndarray, Y: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(Y.reshape(X.shape) - X.astype(float))))


def ours(X: np.ndarray, model: Any = None, **limit: float) -> int:
    blob = aodl.compress(X, model=model, n_threads=1, **limit)
    Y = aodl.decompress(blob, model=model, n_threads=1)
    error = rmse(X, Y) if "max_rmse" in limit else np.abs(Y - X.astype(float)).max()
    assert error <= max(limit.values())
    return len(blob)


def without_guess(X: np.ndarray, bound: float) -> int:
    """The mean of the earlier samples and the decoded neighbours are then all that predicts."""
    with mock.patch.object(step_search, "_FEWEST_CELLS", math.inf):
        return len(aodl.compress(X, max_abs_error=bound, n_threads=1))


def peer_sizes(X: np.ndarray, bound: float) -> list[int]:
    return [min(len(encode(T, bound)) for T in orders(X)) for encode in PEERS.values()]


def sperr_at(X: np.ndarray, psnr: float) -> bytes:
    return imagecodecs.sperr_encode(X, psnr, "psnr")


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


def pcodec_size(X: np.ndarray) -> int:
    pack = pcodec.standalone.simple_compress
    return min(len(pack(T.ravel(), pcodec.ChunkConfig())) for T in orders(X))


def summarise(what: str, ratios: list[float]) -> None:
    mean = math.exp(np.mean(np.log(ratios)))
    print(f"\n{what}: {mean:.3f} in geometric mean, and {max(ratios):.3f} at worst")


def sizes(folder: Path) -> None:
    sets = {name: load(folder, name) for name in RMSE_SHARES}
    rows = []
    for (name, X), share in itertools.product(sets.items(), (0.3, 0.1, 0.03)):
        bound = share * float(X.std())
        size, peers = ours(X, max_abs_error=bound), peer_sizes(X, bound)
        plain = without_guess(X, bound)
        rows.append([name, share, size, *peers, size / min(peers), size / plain])
    table(["data", "bound", "aodl", *PEERS, "over the best", "over no guess"], rows)
    summarise("Over the best peer", [row[-2] for row in rows])
    summarise("Over no guess", [row[-1] for row in rows])

    rows = []
    for name, X in sets.items():
        limit = RMSE_SHARES[name] * float(X.std())
        size, peer = ours(X, max_rmse=limit), sperr_size(X, limit)
        rows.append([name, RMSE_SHARES[name], size, peer, size / peer])
    table(["data", "RMSE", "aodl", "SPERR", "ratio"], rows)
    summarise("Over SPERR", [row[-1] for row in rows])

    pairs = {name: (ours(X, max_abs_error=0), pcodec_size(X)) for name, X in sets.items()}
    table(
        ["lossless", "aodl", "pcodec", "ratio"], ([k, a, b, a / b] for k, (a, b) in pairs.items())
    )


def made(folder: Path) -> None:
    def row(name: str) -> list[Any]:
        X = load(folder, name)
        loose, tight, limit = (share * float(X.std()) for share in (0.1, 0.003, 0.05))
        ratios = [ours(X, max_abs_error=b) / min(peer_sizes(X, b)) for b in (loose, tight)]
        ratios.append(ours(X, max_rmse=limit) / sperr_size(X, limit))
        return [name, *ratios, ours(X, max_abs_error=0) / pcodec_size(X)]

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
        curves = [[ours(X, max_abs_error=b) for b in bounds], [without_guess(X, b) for b in bounds]]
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


def timed(run: Callable[..., Any], *arguments: Any, **more: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return run(*arguments, **more), time.perf_counter() - start


def _speeds(X: np.ndarray, name: str, limit: float) -> list[Any]:
    blob, packing = timed(aodl.compress, X, n_threads=1, **{name: limit})
    mine = np.array([packing, timed(aodl.decompress, blob, n_threads=1)[1]])
    both = [timed(aodl.compress, X, n_threads=2, **{name: limit})[1]]
    both.append(timed(aodl.decompress, blob, n_threads=2)[1])
    if name == "max_rmse":
        other, packing = timed(sperr_at, X, 20 * math.log10(np.ptp(X) / limit))
    else:
        other, packing = timed(PEERS["SPERR"], X, limit)
    ratios = [X.nbytes / 1e6 / mine, [packing, timed(imagecodecs.sperr_decode, other)[1]] / mine]
    other, packing = timed(PEERS["SZ3"], X, limit if name != "max_rmse" else 3**0.5 * limit)
    ratios.append([packing, timed(imagecodecs.sz3_decode, other, X.shape, X.dtype)[1]] / mine)
    return [f"{a:.2f}, {b:.2f}" for a, b in (*ratios, mine / both)]


def speed(folder: Path) -> None:
    """Stacks of 100 MB. Each pair is compressing, learning included, and decompressing."""

    def rows() -> Iterator[list[Any]]:
        X = sensors(434)
        for share in (0.3, 0.03):
            yield [
                "sensors",
                f"bound {share}",
                *_speeds(X, "max_abs_error", share * float(X.std())),
            ]
        X = field((256, 313, 313), 3).astype(np.float32)
        yield ["field", "bound 0.03", *_speeds(X, "max_abs_error", 0.03)]
        yield ["field", "RMSE 0.01", *_speeds(X, "max_rmse", 0.01)]

    table(["data", "limit", "MB/s", "times SPERR's", "times SZ3's", "on two threads"], rows())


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
            seconds = [timed(aodl.compress, X, max_abs_error=bound, out=path, n_threads=2)[1]]
            seconds.append(timed(aodl.decompress, path, out=X, n_threads=2)[1])
            rows.append([round(X.nbytes / 1e6), *seconds, tracemalloc.get_traced_memory()[1] / 1e6])
            tracemalloc.stop()
    table(["MB", "compress, s", "decompress, s", "peak MB of arrays"], rows)


if __name__ == "__main__":
    run_sections(__doc__, sizes, made, figure, models, speed, scale)
