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


def rows(X: np.ndarray, model: aodl.AODL, rounds: int) -> Iterator[list[Any]]:
    D, T = np.asfortranarray(np.kron(model.left_, model.right_)), model.max_nnz
    gram, flat = D.T @ D, np.asfortranarray(X.reshape(len(X), -1).T)
    runs = {
        "aodl": lambda: model.encode(X),
        "SPAMS": lambda: spams.omp(flat, D, L=T, numThreads=1),
        "scikit-learn": lambda: orthogonal_mp_gram(gram, D.T @ flat, n_nonzero_coefs=T),
    }
    found = {}
    times = race(*(lambda n=n: found.update({n: runs[n]()}) for n in runs), rounds=rounds)
    for (name, codes), seconds in zip(found.items(), times, strict=True):
        fit = model.decode(codes) if name == "aodl" else (D @ codes).T.reshape(X.shape)
        yield [name, 1e3 * seconds / len(X), seconds / times[0], aodl.metrics.rmse(X, fit)]


def compare(folder: Path) -> None:
    for name, T, rounds in (("nyc_taxi", 60, 5), ("hangzhou_metro", 300, 1)):
        model = aodl.AODL(max_nnz=T, n_threads=1).fit(case(folder, name)[0])
        X = read(folder, name)
        head = [f"{name}, {T} non-zeros", "ms a sample", "x aodl's time", "RMSE"]
        table(head, rows(X, model, rounds))


if __name__ == "__main__":
    run_sections(__doc__, compare)
