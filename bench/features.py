"""Accuracy of logistic regression on AODL's features, beside PCA's scores.

python bench/features.py --data DIR
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import read, run_sections, table
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

import aodl


def tasks(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """The samples, their classes, and which are for testing."""
    spoken = np.load(folder / "labelled/spoken_digits.npz")
    yield "spoken digits", spoken["X"].astype(float), spoken["y"], spoken["test"]
    written = load_digits()
    yield "written digits", written.images, written.target, np.arange(len(written.target)) % 3 == 2
    X = read(folder, "nyc_taxi")
    hours = np.arange(len(X))
    yield "NYC taxis: which 3 hours of the day", X, hours % 24 // 3, hours >= 2 * len(X) // 3
    X = np.nan_to_num(read(folder, "oslo_bike"))
    days = np.arange(len(X))
    yield "Oslo bikes: day of the week", X, days % 7, days % 3 == 2


def accuracy(features: np.ndarray, y: np.ndarray, test: np.ndarray) -> str:
    """One scale for all features, so that the classifier's penalty treats the methods alike."""
    features = features / np.sqrt(features[~test].var(0).sum() / 100)
    classifier = LogisticRegression(max_iter=1000).fit(features[~test], y[~test])
    return f"{classifier.score(features[test], y[test]):.3f}"


def classify(folder: Path) -> None:
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for name, X, y, test in tasks(folder):
        model, flat = aodl.AODL().fit(X[~test]), X.reshape(len(X), -1)
        energies, core = (model.set_params(features=f).transform(X) for f in ("energy", "core"))
        coded = model.set_params(max_nnz=100).transform(X)
        pca = (
            PCA(min(core.shape[1], np.sum(~test)), random_state=0).fit(flat[~test]).transform(flat)
        )
        kinds = core, coded, energies, pca, pca[:, :56]
        rows.append([name, core.shape[1], *(accuracy(features, y, test) for features in kinds)])
    head = ["data", "features", "core", "core, `max_nnz=100`", "energy", "PCA, as many", "PCA, 56"]
    table(head, rows)


if __name__ == "__main__":
    run_sections(__doc__, classify)
