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

Entry = tuple[float, float, int]  # RMSE, non-zeros a sample, numbers in the dictionaries


def entry(model: aodl.AODL, test: np.ndarray) -> Entry:
    codes = model.encode(test)
    return rmse(test, model.decode(codes)), codes.nnz.mean(), model.left_.size + model.right_.size


def admm(train: np.ndarray, test: np.ndarray, budget: int) -> Entry:
    """At two ranks, alpha is searched to meet the budget. The better in hindsight counts."""
    unit, results = np.sqrt(np.nanmean(train**2)) ** 1.5, []
    for rank in (5, 15):
        model = aodl.AODL(rank=rank, alpha=unit, solver="admm", max_iter=3, tol=1e-2)
        for _ in range(2):
            model.fit(train)
            for _ in range(4):
                excess = max(model.encode(test[:3]).nnz.mean(), 1) / budget
                model.set_params(alpha=model.alpha * np.clip(excess, 0.25, 4))
        results.append(entry(model, test))
    return min(results, key=lambda result: (result[1] > 1.25 * budget, result[0]))


def flattened(train: np.ndarray, test: np.ndarray, budget: int) -> Iterator[tuple[str, Entry]]:
    """Methods that take a sample as one vector. They can learn no more atoms than samples."""
    A, B = (X.reshape(len(X), -1) / np.std(train) for X in (train, test))

    def judged(codes: np.ndarray, fit: np.ndarray, size: int) -> Entry:
        error = rmse(test, fit.reshape(test.shape) * np.std(train))
        return error, np.count_nonzero(codes) / len(test), size

    pca = PCA(min(budget, len(A) - 1)).fit(A)
    codes = pca.transform(B)
    yield "PCA", judged(codes, pca.inverse_transform(codes), pca.components_.size + A.shape[1])

    atoms, T, learned, trained = len(A), min(budget, len(A)), [], []
    for penalty in (0.1, 1.0):
        learner = MiniBatchDictionaryLearning(
            atoms, alpha=penalty, max_iter=10, transform_n_nonzero_coefs=T, random_state=0
        )
        codes = learner.fit(A).transform(B)
        learned.append(judged(codes, codes @ learner.components_, A.size))
        options = {"K": atoms, "lambda1": penalty, "iter": 30, "batchsize": atoms, "verbose": False}
        D = spams.trainDL(np.asfortranarray(A.T), **options)
        codes = spams.omp(np.asfortranarray(B.T), D, L=T).toarray().T
        trained.append(judged(codes, codes @ D.T, A.size))
    yield "scikit-learn", min(learned)
    yield "SPAMS", min(trained)


def unseen(folder: Path) -> None:
    def rows(name: str, budget: int) -> Iterator[list[Any]]:
        train, test = case(folder, name)
        ours = entry(aodl.AODL(max_nnz=budget).fit(train), test)
        tucker = rmse(test, paper.tucker_top(train, test, budget)), budget, ours[2]
        results = {"AODL": ours, "Tucker": tucker, "ADMM": admm(train, test, budget)}
        for method, result in (results | dict(flattened(train, test, budget))).items():
            yield [name, method, result[0], result[0] / tucker[0], round(result[1]), result[2]]

    head = ["data", "method", "RMSE", "of Tucker's", "NNZ", "dictionary"]
    table(head, (row for item in BUDGETS.items() for row in rows(*item)))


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
    def rows(name: str, budget: int) -> Iterator[list[Any]]:
        train, test = split(read(folder, name))
        whole = aodl.AODL(max_nnz=budget).fit(train).score(test)
        for size in (4, 32):
            model = aodl.AODL(max_nnz=budget)
            for at in range(0, len(train), size):
                model.partial_fit(train[at : at + size])
            yield [name, size, -whole, -model.score(test), 100 * (model.score(test) / whole - 1)]

    head = ["data", "batch", "fit", "partial_fit", "difference %"]
    names = ("nyc_taxi", "oslo_bike", "hangzhou_metro")
    table(head, (row for name in names for row in rows(name, BUDGETS[name])))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, unseen, recovery, stream)
