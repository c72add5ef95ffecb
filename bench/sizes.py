"""``n_atoms="auto"`` under a budget and with none, and the spectra of a non-negative fit."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import paper_numpy as paper
from common import other_cases, run_sections, standard_cases, table

import aodl
from aodl.metrics import rmse

LEFT_OUT = ("la_speed", "indian_pines", "oslo_bike", "gaps (aqi36)", "planted atoms")


def fitted(X: np.ndarray, **settings: Any) -> tuple[aodl.AODL, float]:
    start = time.process_time()
    return aodl.AODL(n_threads=1, **settings).fit(X), time.process_time() - start


def sizes(model: aodl.AODL) -> tuple[int, int]:
    return model.left_.shape[1], model.right_.shape[1]


def budget(folder: Path) -> None:
    """Errors are shares of Tucker thresholding's. Time is over a fit at the chosen size."""

    def row(name: str, train: np.ndarray, test: np.ndarray, budget: int) -> list[Any]:
        tucker = rmse(test, paper.tucker_top(train, test, budget))
        auto, seconds = fitted(train, n_atoms="auto", max_nnz=budget)
        square, direct = fitted(train, max_nnz=budget)
        if sizes(auto) != sizes(square):
            direct = fitted(train, n_atoms=sizes(auto), max_nnz=budget)[1]
        errors = (round(-model.score(test) / tucker, 2) for model in (square, auto))
        shapes = ("{} x {}".format(*pair) for pair in (train.shape[1:], sizes(auto)))
        return [name, *shapes, *errors, round(seconds / direct, 1)]

    cases = (*standard_cases(folder), *other_cases(folder))
    rows = [row(*case) for case in cases if case[0] not in LEFT_OUT]
    means = (round(geometric_mean(row[i] for row in rows), 2) for i in (3, 4, 5))
    head = ["data", "sample", "atoms chosen", "error, square", 'error, "auto"', "time"]
    table(head, [*rows, ["mean", "", "", *means]])


def planted(_: Path) -> None:
    def row(atoms: tuple[int, int], snr: int, gaps: float) -> list[Any]:
        hits = 0
        for seed in range(10):
            nnz = tuple(min(15, 2 * count) for count in atoms)
            X = aodl.datasets.make_synthetic(n_atoms=atoms, nnz=nnz, snr=snr, random_state=seed).X
            X[np.random.default_rng(seed).random(X.shape) < gaps] = np.nan
            model = aodl.AODL("auto", init="tucker", max_iter=1, random_state=seed).fit(X)
            hits += sizes(model) == atoms
        return ["{} x {}".format(*atoms), snr, f"{gaps:.0%}", hits]

    cases = ((3, 3), 30, 0), ((6, 8), 20, 0.2), ((12, 16), 5, 0), ((20, 30), 30, 0)
    table(
        ["planted atoms", "dB", "gaps", "seeds of 10 with both sizes right"],
        (row(*c) for c in cases),
    )


def spectra(folder: Path) -> None:
    from tensorly.decomposition import non_negative_parafac_hals

    with np.load(folder / "labelled" / "amino_eem.npz") as stored:
        X, *truth = (stored[key].astype(float) for key in ("X", "truth_left", "truth_right"))

    def worst_cosine(found: list[np.ndarray]) -> float:
        units = ([a / np.linalg.norm(a, axis=0) for a in pair] for pair in (truth, found))
        return round(min((a.T @ b).max(1).min() for a, b in zip(*units, strict=True)), 3)

    def rows() -> Iterator[list[Any]]:
        for goal in ({"n_atoms": "auto"}, {"n_atoms": (3, 3), "max_nnz": 9}):
            model = fitted(X, nonnegative=True, **goal)[0]
            name = ", ".join(f"{key}={value!r}" for key, value in goal.items())
            atoms = "{} x {}".format(*sizes(model))
            yield [f"`{name}`", atoms, worst_cosine([model.left_, model.right_])]
        factors = non_negative_parafac_hals(X, 3, random_state=0).factors[1:]
        yield ["TensorLy's non-negative CP, told the rank", "3 x 3", worst_cosine(factors)]

    table(["fit", "atoms", "worst cosine"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, budget, planted, spectra)
