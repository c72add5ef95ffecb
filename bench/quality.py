"""Error on unseen samples at a fixed size of code, atom recovery, and learning from a stream."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import paper_numpy as paper
import spams
from common import BUDGETS, case, read, run_sections, split, table
from sklearn.decomposition import PCA, MiniBatchDictionaryLearning

import aodl
from aodl.metrics import recovery_f1, rmse

Entry = tuple[float, int]  # the RMSE, and the numbers in the dictionaries


def entry(model: aodl.AODL, test: np.ndarray) -> Entry:
    return rmse(test, model.decode(model.encode(test))), model.left_.size + model.right_.size


def flattened(train: np.ndarray, test: np.ndarray, budget: int) -> Iterator[tuple[str, Entry]]:
    """Methods that take a sample as one vector. They can learn no more atoms than samples."""
    A, B = (X.reshape(len(X), -1) / np.std(train) for X in (train, test))

    def judged(fit: np.ndarray, size: int) -> Entry:
        return rmse(test, fit.reshape(test.shape) * np.std(train)), size

    pca = PCA(min(budget, len(A) - 1)).fit(A)
    codes = pca.transform(B)
    yield "PCA", judged(pca.inverse_transform(codes), pca.components_.size + A.shape[1])

    atoms, T, learned, trained = len(A), min(budget, len(A)), [], []
    for penalty in (0.1, 1.0):
        learner = MiniBatchDictionaryLearning(
            atoms, alpha=penalty, max_iter=10, transform_n_nonzero_coefs=T, random_state=0
        )
        codes = learner.fit(A).transform(B)
        learned.append(judged(codes @ learner.components_, A.size))
        options = {"K": atoms, "lambda1": penalty, "iter": 30, "batchsize": atoms, "verbose": False}
        D = spams.trainDL(np.asfortranarray(A.T), **options)
        codes = spams.omp(np.asfortranarray(B.T), D, L=T).toarray().T
        trained.append(judged(codes @ D.T, A.size))
    yield "scikit-learn", min(learned)
    yield "SPAMS", min(trained)


def unseen(folder: Path) -> None:
    results = {}
    for name, budget in BUDGETS.items():
        train, test = case(folder, name)
        ours = entry(aodl.AODL(max_nnz=budget).fit(train), test)
        tucker = rmse(test, paper.tucker_top(train, test, budget)), ours[1]
        results[name] = {"AODL": ours, "Tucker": tucker} | dict(flattened(train, test, budget))

    def errors(entries: dict[str, Entry]) -> Iterator[str]:
        least = min(entries.values())[0]
        return (f"**{e:.4g}**" if e == least else f"{e:.4g}" for e, _ in entries.values())

    methods = list(results[name])
    table(["RMSE", *methods], ([name, *errors(each)] for name, each in results.items()))
    sizes = ([name, *(f"{n:,}" for _, n in each.values())] for name, each in results.items())
    table(["numbers in the dictionaries", *methods], sizes)


def recovery(_: Path) -> None:
    def score(snr: int, seed: int) -> float:
        data = aodl.datasets.make_synthetic(snr=snr, random_state=seed)
        model = aodl.AODL(rank=3, init="random", random_state=seed).fit(data.X)
        return min(recovery_f1(model.left_, data.left), recovery_f1(model.right_, data.right))

    def row(snr: int, bar: float) -> list[Any]:
        scores = np.array([score(snr, seed) for seed in range(10)])
        return [snr, bar, (scores >= bar).sum(), float(np.median(scores)), float(scores.min())]

    head = ["dB", "bar", "seeds of 10 above it", "median F1", "least F1"]
    table(head, (row(*item) for item in ((30, 0.99), (2, 0.96))))


def stream(folder: Path) -> None:
    def row(name: str) -> Iterator[Any]:
        train, test = split(read(folder, name))
        whole = aodl.AODL(max_nnz=BUDGETS[name]).fit(train).score(test)
        yield from (name, len(train), -whole)
        for size in (4, 32):
            model = aodl.AODL(max_nnz=BUDGETS[name])
            for at in range(0, len(train), size):
                model.partial_fit(train[at : at + size])
            yield f"{model.score(test) / whole - 1:+.1%}"

    head = ["data", "samples", "`fit`'s RMSE", "`partial_fit`, batches of 4", "batches of 32"]
    table(head, map(row, ("hangzhou_metro", "nyc_taxi", "oslo_bike")))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, unseen, recovery, stream)
