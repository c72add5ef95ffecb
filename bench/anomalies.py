"""How well aodl.patterns.anomaly_scores finds planted and real anomalies.

python bench/anomalies.py --data DIR [--only planted labelled calibration]
"""

from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from common import read, run_sections, table
from sklearn.covariance import EmpiricalCovariance
from sklearn.decomposition import PCA
from sklearn.metrics import average_precision_score, roc_auc_score

from aodl.datasets import load_oslo_bike
from aodl.patterns import anomaly_scores
from aodl.patterns._anomalies import factors, score_parts

FAULTS = ("spike", "dead", "halved")
HOLIDAYS = np.array(["2021-05-13", "2021-05-17", "2021-05-24"], "M8[D]")  # Norway's, on weekdays


def counts(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Three sets of counts, as usual samples and unseen ones: every third."""
    oslo = np.nan_to_num(read(folder, "oslo_bike")[120:200])
    stacks = {
        "Hangzhou metro": read(folder, "hangzhou_metro")[1:],
        "Oslo bikes": oslo[:, np.argsort(-oslo.sum((0, 2)))[:60]],
        "NYC taxis": read(folder, "nyc_taxi")[:240],
    }
    for name, X in stacks.items():
        unseen = np.arange(len(X)) % 3 == 2
        yield name, X[~unseen], X[unseen]


def with_fault(
    kind: str, usual: np.ndarray, unseen: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At least 24 samples, each with a fault in a row of the busier half; and where that is."""
    X = np.tile(unseen, (max(24 // len(unseen), 1), 1, 1))
    (S, N, M), means = X.shape, usual.mean((0, 2))
    rows = rng.choice(np.argsort(-means)[: N // 2], S)
    if kind == "spike":
        X[np.arange(S), rows, rng.integers(M, size=S)] += (means + 3 * usual.std((0, 2)))[rows]
    else:
        X[np.arange(S), rows] *= {"dead": 0, "halved": 0.5}[kind]
    return X, rows[:, None] == np.arange(N)


def ours(X: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return anomaly_scores(X, usual, per="row")


def without_atoms(X: np.ndarray, usual: np.ndarray) -> np.ndarray:
    with mock.patch.object(factors, "_denoised", lambda loadings, *_: loadings):
        return ours(X, usual)


def pca_residual(X: np.ndarray, usual: np.ndarray) -> np.ndarray:
    pca, flat = PCA(5, random_state=0).fit(usual.reshape(len(usual), -1)), X.reshape(len(X), -1)
    residual = flat - pca.inverse_transform(pca.transform(flat))
    return np.linalg.norm(residual.reshape(X.shape), axis=2)


def planted(folder: Path) -> None:
    """Average precision in ranking the rows."""
    rng, names, found = np.random.default_rng(0), [], []
    for name, usual, unseen in counts(folder):
        stacks, truths = zip(
            *(with_fault(kind, usual, unseen, rng) for kind in FAULTS), strict=True
        )
        methods = ours, without_atoms, pca_residual
        scores = [
            np.split(method(np.concatenate(stacks), usual), len(FAULTS)) for method in methods
        ]
        for k, kind in enumerate(FAULTS):
            names.append([name, kind])
            found.append([average_precision_score(truths[k].ravel(), s[k].ravel()) for s in scores])
    rows = zip([*names, ["mean", ""]], [*found, np.mean(found, 0)], strict=True)
    head = ["data", "fault", "`anomaly_scores`", "without atoms", "residual of PCA"]
    table(head, ([*name, *(f"{value:.2f}" for value in row)] for name, row in rows))


def labelled(folder: Path) -> None:
    """AUC on anomalies that really happened."""
    nab, skab = (np.load(folder / f"labelled/{n}.npz") for n in ("nab_taxi_weeks", "skab_windows"))
    weeks, windows, train = nab["X"].astype(float), skab["X"].astype(float), skab["train"]
    days, dates = read(folder, "oslo_bike"), load_oslo_bike().dates.astype("M8[D]")
    days, dates = days[np.is_busday(dates)], dates[np.is_busday(dates)]
    means = EmpiricalCovariance().fit(windows[train].mean(2))
    cases = {
        "NAB's taxis: days, as rows of weeks": (
            nab["y"],
            anomaly_scores(weeks, per="row"),
            np.linalg.norm(weeks - np.median(weeks, 0), axis=2),
            "distance from the median week",
        ),
        "SKAB: windows of a pump's 8 sensors": (
            skab["y"][~train],
            anomaly_scores(windows[~train], windows[train]),
            means.mahalanobis(windows[~train].mean(2)),
            "Mahalanobis distance of the means",
        ),
        f"Oslo: 3 holidays among {len(days)} weekdays": (
            np.isin(dates, HOLIDAYS),
            anomaly_scores(days),
            np.sqrt(np.nanmean((days - np.nanmedian(days, 0)) ** 2, (1, 2))),
            "distance from the median day",
        ),
    }
    rows = (
        [name, *(f"{roc_auc_score(y.ravel(), s.ravel()):.3f}" for s in scores), rival]
        for name, (y, *scores, rival) in cases.items()
    )
    table(["data", "`anomaly_scores`", "a simple rival", "which is"], rows)


def calibration(folder: Path) -> None:
    """The percentage of unseen parts, with no fault planted, that score above 1, 2 and 3."""
    parts = ["sample", "row", "column", "cell"]
    rows = [["by the scale", *["10, 1, 0.1"] * len(parts)]]
    for name, usual, unseen in counts(folder):
        scores = score_parts(unseen, usual, parts, None)[1]
        shares = ([f"{100 * np.mean(s > level):.1f}" for level in (1, 2, 3)] for s in scores)
        rows.append([name, *map(", ".join, shares)])
    table(["data", *(f"{part}s" for part in parts)], rows)


if __name__ == "__main__":
    run_sections(__doc__, planted, labelled, calibration)
