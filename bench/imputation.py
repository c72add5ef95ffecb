"""aodl.Imputer against the published figures and other tools.

quality    the eight benchmark masks: RMSE and coverage
baselines  the same masks, filled by the other tools (--tools picks some)
harder     air quality, speed fields and transformer loads, each by its published protocol
other      other data and masks, and samples that fit never saw
speed      a default run on Hangzhou against one run of posterior_sketch.py, one thread each
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import common
import numpy as np
import posterior_sketch
from threadpoolctl import threadpool_limits

import aodl

# The best of BGCP, TRMF, HaLRTC, BTMF and LRTC-TNN in github.com/xinychen/transdim at 32892cb5.
PUBLISHED = {
    "hangzhou_metro": {"rm20": 24.90, "rm40": 25.90, "nm20": 27.42, "nm40": 29.03},
    "birmingham_parking": {"rm10": 7.44, "rm30": 13.38, "nm10": 23.26, "nm30": 52.32},
}
# By their own protocols. TSI-Bench's figures are those of its best model for each mask.
HARDER = {
    "aqi36": ("AQI-36", "MAE", "10.89 (SPIN-H)"),
    "lcr_highd": ("HighD", "RMSE", "1.77 (LCR-2D)"),
    "lcr_citysim": ("CitySim", "RMSE", "2.66 (LCR-2D)"),
    "point10": ("ETTh1, 10% of points", "MAE", "0.144 (TSI-Bench)"),
    "point50": ("ETTh1, 50% of points", "MAE", "0.223 (TSI-Bench)"),
    "subseq50": ("ETTh1, 50% in runs", "MAE", "0.558 (TSI-Bench)"),
}
RANKS = (5, 10, 20)


def masked(folder: Path, name: str, mask: str) -> tuple[np.ndarray, np.ndarray]:
    """The truth and what is kept of it. The benchmark counts zeros as missing."""
    truth = common.read(folder, name)
    truth[truth == 0] = np.nan
    with np.load(folder / f"{name}_masks.npz") as masks:
        return truth, np.where(masks[mask], truth, np.nan)


def benchmark(folder: Path) -> Iterator[tuple[str, float, np.ndarray, np.ndarray]]:
    for name, figures in PUBLISHED.items():
        for mask, figure in figures.items():
            yield f"{name.split('_')[0].title()} {mask}", figure, *masked(folder, name, mask)


def rmse(filled: np.ndarray, truth: np.ndarray, X: np.ndarray) -> float:
    return float(np.sqrt(np.mean((filled - truth)[np.isnan(X) & ~np.isnan(truth)] ** 2)))


def scores(result: tuple[np.ndarray, np.ndarray], truth: np.ndarray, X: np.ndarray) -> list:
    filled, std = result
    inside = (np.abs(filled - truth) <= 1.645 * std)[np.isnan(X) & ~np.isnan(truth)]
    return [rmse(filled, truth, X), f"{inside.mean():.0%}"]


def mean_sample(X: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(X), posterior_sketch.first_fill(X), X)


def knn(X: np.ndarray) -> Iterator[np.ndarray]:
    """Neighbours among samples, among rows, and among columns."""
    from sklearn.impute import KNNImputer

    for order, split in (((0, 1, 2), 1), ((0, 1, 2), 2), ((0, 2, 1), 2)):
        laid = X.transpose(order)
        table = laid.reshape(-1, np.prod(laid.shape[split:]))
        filled = KNNImputer(weights="distance", keep_empty_features=True).fit_transform(table)
        filled[:, np.isnan(table).all(0)] = np.nan
        filled[np.isnan(table).all(1)] = np.nan
        filled = filled.reshape(laid.shape).transpose(order)
        yield np.where(np.isnan(filled), mean_sample(X), filled)


def cp(X: np.ndarray) -> Iterator[np.ndarray]:
    from tensorly import cp_to_tensor
    from tensorly.decomposition import parafac

    for rank in RANKS:
        yield cp_to_tensor(parafac(mean_sample(X), rank, mask=~np.isnan(X), random_state=0))


def tucker(X: np.ndarray) -> Iterator[np.ndarray]:
    from tensorly import decomposition, tucker_to_tensor

    for rank in RANKS:
        ranks = [min(rank, n) for n in X.shape]
        yield tucker_to_tensor(
            decomposition.tucker(mean_sample(X), ranks, mask=~np.isnan(X), random_state=0)
        )


# Each gives one fill for each of its settings, and is scored by the best in hindsight.
TOOLS: dict[str, Callable] = {
    "AODL.impute": lambda X: [aodl.AODL().fit(X).impute(X)],
    "mean": lambda X: [mean_sample(X)],
    "KNN": knn,
    "CP": cp,
    "Tucker": tucker,
}


def best(tool: str, truth: np.ndarray, X: np.ndarray) -> float:
    return min(rmse(np.maximum(filled, 0), truth, X) for filled in TOOLS[tool](X))


def quality(args) -> None:
    def rows():
        for case, figure, truth, X in benchmark(args.data):
            result = aodl.Imputer(random_state=args.seed).fit_transform(X, return_std=True)
            yield case, figure, *scores(result, truth, X)

    common.table(["case", "best published", "Imputer", "in 90% interval"], rows())


def baselines(args) -> None:
    rows = (
        [case, *(best(tool, truth, X) for tool in args.tools)]
        for case, _, truth, X in benchmark(args.data)
    )
    common.table(["case", *args.tools], rows)


def harder(args) -> None:
    def row(case, result, truth, scored):
        (title, measure, published), errors = HARDER[case], np.abs(result[0] - truth)[scored]
        figure = errors.mean() if measure == "MAE" else np.sqrt(np.mean(errors**2))
        inside = np.mean(errors <= 1.645 * result[1][scored])
        return title, measure, published, float(figure), f"{inside:.0%}"

    def rows():
        imputer = aodl.Imputer(random_state=args.seed)
        for name in ("aqi36", "lcr_highd", "lcr_citysim"):
            truth, masks = common.read(args.data, name), np.load(args.data / f"{name}.npz")
            X = masks["seen"] if "seen" in masks else np.where(masks["hide"], np.nan, truth)
            result = imputer.fit_transform(X, return_std=True)
            yield row(name, result, truth, masks["score"])
        stored = np.load(args.data / "tsi_etth1.npz")
        centre, scale = (stored[part].reshape(-1, 1) for part in ("mean", "std"))
        truth, split = (common.read(args.data, "tsi_etth1") - centre) / scale, stored["split"]
        for mask in ("point10", "point50", "subseq50"):
            hidden = stored[f"hide_{mask}"]
            X = np.where(hidden, np.nan, truth)
            result = imputer.fit(X[split == 0]).transform(X[split == 2], return_std=True)
            yield row(mask, result, truth[split == 2], hidden[split == 2])

    common.table(["case", "measure", "published", "Imputer", "in 90% interval"], rows())


def lose(truth: np.ndarray, pattern: str) -> np.ndarray:
    """Hide about a fifth. A block is an eighth of the rows by a quarter of the columns."""
    rng, (S, N, M) = np.random.default_rng(0), truth.shape
    if pattern != "blocks":
        unit = {"cells": (S, N, M), "rows": (S, N, 1), "columns": (S, 1, M)}[pattern]
        return np.where(rng.random(unit) < 0.2, np.nan, truth)
    lost = np.zeros(truth.shape, bool)
    while lost.mean() < 0.2:
        s, i, j = rng.integers((S, N - N // 8 + 1, M - M // 4 + 1))
        lost[s, i : i + N // 8, j : j + M // 4] = True
    return np.where(lost, np.nan, truth)


def other(args) -> None:
    def rows():
        for name, pattern in (
            ("nyc_taxi", "rows"),
            ("nyc_taxi", "blocks"),
            ("oslo_bike", "cells"),
            ("oslo_bike", "columns"),
            ("la_speed", "blocks"),
        ):
            truth = common.read(args.data, name)[common.PARTS.get(name, slice(None))]
            X = lose(truth, pattern)
            result = aodl.Imputer(random_state=args.seed).fit_transform(X, return_std=True)
            (seen, new), new_truth = common.split(X), common.split(truth)[1]
            later = aodl.Imputer(random_state=args.seed).fit(seen).transform(new, return_std=True)
            yield (
                f"{name} {pattern}",
                *(best(tool, truth, X) for tool in ("mean", "KNN", "Tucker")),
                *scores(result, truth, X),
                rmse(posterior_sketch.first_fill(seen), new_truth, new),
                *scores(later, new_truth, new),
            )

    head = ["mean", "KNN", "Tucker", "Imputer", "in 90%", "unseen: mean", "transform", "in 90%"]
    common.table(["case", *head], rows())


def speed(args) -> None:
    """The sketch does the same work for every mask, so it runs once."""
    cases = {m: masked(args.data, "hangzhou_metro", m)[1] for m in ("rm20", "nm20")}
    with threadpool_limits(1):
        sketch, *times = common.race(
            lambda: posterior_sketch.impute(cases["rm20"]),
            *(lambda X=X: aodl.Imputer(n_threads=1).fit_transform(X) for X in cases.values()),
            rounds=1,
        )
    rows = ((mask, sketch, own, sketch / own) for mask, own in zip(cases, times, strict=True))
    common.table(["Hangzhou", "sketch, s", "Imputer, s", "times faster"], rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (quality, baselines, harder, other, speed)}
    parser = common.parser(__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "X has no observed cell in")
    for section in arguments.sections:
        sections[section](arguments)
