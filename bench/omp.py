"""Coding to max_nnz against orthogonal matching pursuit on the Kronecker product of the same atoms.

The product is formed beforehand, untimed; so is its Gram matrix for scikit-learn, which takes one.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import spams
from common import case, race, read, run_sections, table
from sklearn.linear_model import orthogonal_mp_gram

import aodl


def rows(X: np.ndarray, model: aodl.AODL, rival: str, rounds: int) -> Iterator[list[Any]]:
    D, T = np.asfortranarray(np.kron(model.left_, model.right_)), model.max_nnz
    gram, flat = D.T @ D, np.asfortranarray(X.reshape(len(X), -1).T)
    runs = {
        "aodl": lambda: model.encode(X),
        "SPAMS": lambda: spams.omp(flat, D, L=T, numThreads=1),
        "scikit-learn": lambda: orthogonal_mp_gram(gram, D.T @ flat, n_nonzero_coefs=T),
    }
    found = {}
    times = race(
        *(lambda n=n: found.update({n: runs[n]()}) for n in ("aodl", rival)), rounds=rounds
    )
    for (name, codes), seconds in zip(found.items(), times, strict=True):
        fit = model.decode(codes) if name == "aodl" else (D @ codes).T.reshape(X.shape)
        yield [name, 1e3 * seconds / len(X), seconds / times[0], aodl.metrics.rmse(X, fit)]


def compare(folder: Path, name: str, T: int, rival: str, rounds: int) -> None:
    model = aodl.AODL(max_nnz=T, n_threads=1).fit(case(folder, name)[0])
    head = [f"{name}, {T} non-zeros", "ms a sample", "x aodl's time", "RMSE"]
    table(head, rows(read(folder, name), model, rival, rounds))


def spams_small(folder: Path) -> None:
    compare(folder, "nyc_taxi", 60, "SPAMS", rounds=3)


def spams_large(folder: Path) -> None:
    compare(folder, "hangzhou_metro", 300, "SPAMS", rounds=1)


def scikit_learn(folder: Path) -> None:
    compare(folder, "nyc_taxi", 60, "scikit-learn", rounds=1)
    compare(folder, "hangzhou_metro", 300, "scikit-learn", rounds=1)


if __name__ == "__main__":
    run_sections(__doc__, spams_small, spams_large, scikit_learn)
