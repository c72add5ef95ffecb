"""encode under max_nnz and max_error against an earlier release, with the same dictionaries."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from common import BUDGETS, case, parser, race, table
from previous import under
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

import aodl
from aodl.dictionaries import dct

TIGHT = 0.01

Atoms = tuple[np.ndarray, np.ndarray]
Job = tuple[Atoms, np.ndarray, dict[str, float]]  # dictionaries, samples and a goal


def encode_all(jobs: list[Job]) -> list[tuple[float, float]]:
    """Each job's seconds, and what it leaves free: the RMSE, or under max_error the NNZ."""
    warnings.simplefilter("ignore")
    results = []
    for atoms, X, goal in jobs:
        model = aodl.AODL.from_dictionaries(*atoms, **goal, n_threads=1)
        model.encode(np.zeros_like(X[:1]))  # a fitted model has its Gram matrices ready
        found = []
        rounds = 1 if "max_error" in goal else 3
        seconds = race(lambda m=model, X=X, f=found: f.append(m.encode(X)), rounds=rounds)[0]
        results.append((seconds, (found[0].nnz if "max_error" in goal else found[0].rmse).mean()))
    return results


def jobs_of(loose: Atoms, tight: Atoms, X: np.ndarray, budget: int) -> list[Job]:
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    goal = {"max_nnz": budget}
    return [(loose, X, goal), (loose, gappy, goal), (tight, X, {"max_error": TIGHT})]


def learned(train: np.ndarray, **params: Any) -> Atoms:
    model = aodl.AODL(**params).fit(train)
    return model.left_, model.right_


def real(folder: Path) -> Iterator[tuple[str, list[Job]]]:
    for name, budget in BUDGETS.items():
        train, test = case(folder, name)
        loose, tight = learned(train, max_nnz=budget), learned(train, max_error=TIGHT, max_iter=3)
        yield name, jobs_of(loose, tight, test, budget)


def other() -> Iterator[tuple[str, list[Job]]]:
    rng = np.random.default_rng(1)
    grey = load_sample_image("china.jpg").mean(axis=2)[:384]
    patches = grey.reshape(8, 48, 10, 64).swapaxes(1, 2).reshape(-1, 48, 64)[::7]
    fields = gaussian_filter(rng.standard_normal((30, 48, 60)), (0, 3, 3))
    cases = {
        "photograph, cosines": ((dct(48), dct(64)), patches, 250),
        "photograph, twice the cosines": ((dct(48, 96), dct(64, 128)), patches, 250),
        "smooth fields, learned": (learned(fields[:20], max_nnz=120), fields[20:], 120),
        "noise, identity": ((np.eye(40), np.eye(50)), rng.standard_normal((8, 40, 50)), 300),
    }
    for name, (atoms, X, budget) in cases.items():
        yield name, jobs_of(atoms, atoms, X, budget)


def compare(previous: Path, cases: dict[str, list[Job]]) -> None:
    jobs = [job for three in cases.values() for job in three]
    runs = [[under(python, encode_all, jobs) for python in (previous, None)] for _ in range(2)]
    old, new = np.min(runs, axis=0).reshape(2, len(cases), 3, 2)
    each = 1e3 * new[..., 0] / np.array([len(three[0][1]) for three in cases.values()])[:, None]
    gain, change = old[..., 0] / new[..., 0], 100 * (new[..., 1] / old[..., 1] - 1)
    for i, title in enumerate(("max_nnz", "max_nnz, 30% gaps", f"max_error={TIGHT}")):
        columns = each[:, i], gain[:, i], change[:, i], each[:, i] / each[:, 0]
        means = ["", geometric_mean(columns[1]), fmean(columns[2]), geometric_mean(columns[3])]
        head = [title, "ms a sample", "speed-up", "RMSE or NNZ %", "x the time of max_nnz"]
        table(head, [*zip(cases, *columns, strict=True), ["mean", *means]])


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--previous", type=Path, required=True, help="that release's Python")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore")
    compare(chosen.previous, dict(real(chosen.data)))
    compare(chosen.previous, dict(other()))
