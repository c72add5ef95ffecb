"""The cases, and the six methods fitted to them."""

import copy
import time
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import common
import numpy as np

import aodl
from aodl import baselines, dictionaries

METHODS = ("TGSD", "SeDiL", "OSubDiL", "CMOD-OMP", "CMOD-ADMM", "AODL")
REAL = ("nyc_taxi", "hangzhou_metro", "la_speed")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    train: np.ndarray
    unseen: np.ndarray
    nnz: int
    iterations: tuple[int, ...]  # that a baseline may choose from
    truth: tuple[np.ndarray, np.ndarray] | None = None
    graph: np.ndarray | None = None

    @cached_property
    def fixed(self) -> tuple[np.ndarray, np.ndarray]:
        """TGSD's dictionaries: the true ones, or a GFT and the best right one on training data."""
        if self.truth:
            return self.truth
        left = dictionaries.gft(_neighbours(self.train) if self.graph is None else self.graph)
        length, few = self.train.shape[2], self.train[:: len(self.train) // 3]
        rights = [dictionaries.ramanujan(length), dictionaries.dct(length)]
        rights.append(dictionaries.gft(_neighbours(self.train.mT)))
        coders = (aodl.AODL.from_dictionaries(left, right, max_nnz=self.nnz) for right in rights)
        return left, max(coders, key=lambda model: model.score(few)).right_


def _neighbours(X: np.ndarray, count: int = 5) -> np.ndarray:
    """A graph for data that has none: each row is joined to the rows nearest to it."""
    rows = np.nan_to_num(np.hstack(X))
    gram = rows @ rows.T
    distance = np.diag(gram) - 2 * gram
    graph = np.zeros_like(gram)
    np.put_along_axis(graph, np.argsort(distance, axis=1)[:, : count + 1], 1, axis=1)
    return np.maximum(graph, graph.T)


def coarsen(X: np.ndarray, by: int) -> np.ndarray:
    """Means of consecutive columns."""
    return X.reshape(*X.shape[:2], -1, by).mean(axis=3)


def traffic(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """la_speed by the quarter hour, and its graph."""
    with np.load(folder / "la_speed.npz") as stored:
        graph = stored["adjacency"]
    return coarsen(common.read(folder, "la_speed"), 3), (graph + graph.T) / 2


@cache
def planted(snr: float = 30) -> tuple[Case, np.ndarray]:
    """The paper's synthetic model, and the unseen samples without their noise."""
    data = aodl.datasets.make_synthetic(150, snr=snr)
    case = Case("synthetic", data.X[:100], data.X[100:], 35, (60,), (data.left, data.right))
    return case, data.clean[100:]


@cache
def load(folder: Path, name: str) -> Case:
    if name == "synthetic":
        return planted()[0]
    if name == "la_speed":
        X, graph = traffic(folder)
        return Case(name, *common.split(X), 500, (1, 3, 10), graph=graph)
    nnz, iterations = {"nyc_taxi": (60, (40,)), "hangzhou_metro": (300, (3, 10))}[name]
    return Case(name, *common.case(folder, name), nnz, iterations)


@cache
def fit(method: str, case: Case) -> tuple[Any, float]:
    """The model, and the CPU seconds that it took to learn it and code the training samples."""
    known = {"rank": 3} if case.truth else {}
    init = {"init": "random"} if case.truth else {}
    fixed = case.fixed if method == "TGSD" else None
    start = time.process_time()
    if fixed:
        model = aodl.AODL.from_dictionaries(*fixed, max_nnz=case.nnz, n_threads=1, **known)
        model.codes_ = model.encode(case.train)
    elif method == "AODL":
        model = aodl.AODL(max_nnz=case.nnz, n_threads=1, **known, **init).fit(case.train)
    elif method == "AODL, centred":
        model = aodl.AODL(max_nnz=case.nnz, center=True, n_threads=1).fit(case.train)
    elif method == "AODL, L1":  # the paper's objective at the default alpha, with no budget
        model = aodl.AODL(n_threads=1, **known, **init).fit(case.train)
    else:
        name, _, coder = method.partition("-")
        model = getattr(baselines, name)(max_nnz=case.nnz, n_threads=1, **init)
        model.set_params(**({"coder": coder.lower()} if coder else {}))
        model.set_params(max_iter=_best_stop(model, case))
        start = time.process_time()
        model.fit(case.train)
    return model, time.process_time() - start


def _best_stop(model: Any, case: Case) -> int:
    """On few samples a baseline soon memorises, so held-out training samples say when to stop."""
    if len(case.iterations) == 1:
        return case.iterations[0]
    most, rest = common.split(case.train)
    return max(case.iterations, key=lambda n: model.set_params(max_iter=n).fit(most).score(rest))


def errors(model: Any, case: Case) -> tuple[float, float]:
    """The RMSE of the training codes, and on the unseen samples."""
    return float(model.codes_.rmse.mean()), -model.score(case.unseen)


def at_budget(model: Any, nnz: int) -> Any:
    """The same dictionaries with another size of code."""
    return copy.copy(model).set_params(max_nnz=nnz)


def recovery(model: Any, truth: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    f1 = aodl.metrics.recovery_f1
    return f1(model.left_, truth[0]), f1(model.right_, truth[1])
