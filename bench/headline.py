"""The README's chart: each of the three jobs beside the tools that people would pick instead.

All data ships with PyPI packages. Every tool has one thread, and its figures are divided by ours.
"""

import gzip
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import common
import imagecodecs
import imputation_outages as outages
import imputation_tables
import numpy as np
import pandas as pd
import spams
from compression import PEERS, orders
from matplotlib import cbook
from matplotlib.figure import Figure
from paper_numpy import tucker_top
from scipy.stats import gmean
from sklearn.datasets import load_digits, load_sample_image
from sklearn.decomposition import PCA
from sklearn.impute import KNNImputer
from tensorly.datasets import load_kinetic
from threadpoolctl import threadpool_limits

import aodl

OURS, THEIRS = "#0072b2", "#666666"


class Result(NamedTuple):
    case: str
    tool: str
    seconds: float
    loss: float  # an error or a size: less is better


def timed(run: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The least processor time and the result. A short run is repeated."""
    times: list[float] = []
    while sum(times) < 0.1:
        start = time.process_time()
        result = run(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def stacks() -> Iterator[common.Case]:
    for name in common.SHIPPED:
        yield name, *common.case(Path(), name), common.BUDGETS[name]
    photo = load_sample_image("china.jpg").mean(2)[:416]
    patches = photo.reshape(13, 32, 20, 32).swapaxes(1, 2).reshape(-1, 32, 32)
    yield "patches of a photograph", *common.split(patches), 80
    yield "digits", *common.split(load_digits().images), 20
    yield "fluorescence", *common.split(load_kinetic().tensor.reshape(64, 120, 60)), 100


def two_way(train: np.ndarray, unseen: np.ndarray, budget: int) -> np.ndarray:
    model = aodl.AODL(max_nnz=budget, n_threads=1).fit(train)
    return model.decode(model.encode(unseen))


def pca(train: np.ndarray, unseen: np.ndarray, budget: int) -> np.ndarray:
    A, B = (X.reshape(len(X), -1) for X in (train, unseen))
    model = PCA(min(budget, len(A) - 1)).fit(A)
    return model.inverse_transform(model.transform(B)).reshape(unseen.shape)


def flat_dictionary(train: np.ndarray, unseen: np.ndarray, budget: int) -> np.ndarray:
    """SPAMS on samples as vectors, with four atoms for each cell or else one for each sample."""
    A, B = (np.asfortranarray(X.reshape(len(X), -1).T) for X in (train, unseen))
    atoms = min(len(train), 4 * len(A))
    nnz, batch = min(budget, atoms), min(len(train), 256)
    options = {"mode": 3, "iter": 30, "numThreads": 1, "verbose": False}  # mode 3 codes by OMP
    D = spams.trainDL(A, K=atoms, lambda1=nnz, batchsize=batch, **options)
    return (D @ spams.omp(B, D, L=nnz, numThreads=1)).T.reshape(unseen.shape)


def describing() -> Iterator[Result]:
    """Learn, then code and decode unseen samples with the same count of numbers for each."""
    tools = {
        "AODL": two_way,
        "Tucker": tucker_top,
        "PCA": pca,
        "SPAMS": flat_dictionary,
    }
    for name, train, unseen, budget in stacks():
        for tool, describe in tools.items():
            seconds, described = timed(describe, train, unseen, budget)
            yield Result(name, tool, seconds, aodl.metrics.rmse(unseen, described))


def arrays() -> Iterator[tuple[str, np.ndarray]]:
    sample = partial(cbook.get_sample_data, asfileobj=False)
    yield "indian_pines", common.read(Path(), "indian_pines")
    yield "terrain", np.load(sample("jacksboro_fault_dem.npz"))["elevation"]
    with gzip.open(sample("s1045.ima.gz")) as scan:
        yield "MRI slice", np.frombuffer(scan.read(), ">u2").reshape(256, 256)
    yield "photograph", load_sample_image("china.jpg").mean(2)
    yield "fluorescence", load_kinetic().tensor.reshape(64, 120, 60)


def compressing() -> Iterator[Result]:
    """Write and read back, within a bound on each cell. A peer gets its best order of axes."""
    readers = {
        "SZ3": lambda blob, X: imagecodecs.sz3_decode(blob, X.shape, X.dtype),
        "SPERR": lambda blob, X: imagecodecs.sperr_decode(blob),
        "ZFP": lambda blob, X: imagecodecs.zfp_decode(blob),
    }

    def ours(X: np.ndarray, bound: float, fast: bool) -> tuple[int, np.ndarray]:
        blob = aodl.compress(X, max_abs_error=bound, fast=fast, n_threads=1)
        return len(blob), aodl.decompress(blob, n_threads=1)

    def theirs(X: np.ndarray, bound: float, peer: str) -> tuple[int, np.ndarray]:
        blob = PEERS[peer](X, bound)
        return len(blob), readers[peer](blob, X)

    for name, values in arrays():
        X = np.ascontiguousarray(values, np.float32)
        for share in (1e-2, 1e-3):
            case, bound = f"{name}, {share:g}", share * float(np.ptp(X))
            for tool, fast in (("compress", False), ("compress, fast", True)):
                seconds, (size, back) = timed(ours, X, bound, fast)
                assert np.abs(back - X.astype(float)).max() <= bound
                yield Result(case, tool, seconds, size)
            for peer, write in PEERS.items():
                best = min(orders(X), key=lambda T, w=write, b=bound: len(w(T, b)))
                seconds, (size, _) = timed(theirs, best, bound, peer)
                yield Result(case, peer, seconds, size)


def records() -> Iterator[tuple[str, pd.DataFrame]]:
    """One table from each package that has dated ones. The peers know no angles."""
    tables = dict(imputation_tables.tables())
    hours = pd.date_range("2001", periods=8760, freq="h")
    yield "New York", tables["JFK weather"].drop(columns="wind_dir")
    yield "Greensboro", tables["Greensboro typical year"].set_axis(hours)
    yield "Seattle", tables["Seattle, daily"].asfreq("24h")


def nearest(table: pd.DataFrame) -> pd.DataFrame:
    scores = np.c_[(table - table.mean()) / table.std(), outages.calendar(table.index)[:, :4]]
    filled = KNNImputer(n_neighbors=10).fit_transform(scores)[:, :-4]
    return pd.DataFrame(filled, table.index, table.columns) * table.std() + table.mean()


def filling() -> Iterator[Result]:
    """Fill outages. The loss is the geometric mean of the columns' RMSE."""
    tools = {
        "Imputer": lambda table: aodl.Imputer(n_threads=1).fit_transform(table),
        "straight line": outages.line,
        "IterativeImputer": outages.iterative,
        "KNNImputer": nearest,
        "boosted trees": outages.boosting,
    }
    for name, truth in records():
        truth = truth.loc[:, truth.std() > 0].astype(float)
        table = outages.lose(truth, name, seed=0)
        for tool, fill in tools.items():
            seconds, filled = timed(fill, table)
            errors = np.sqrt(np.square(filled - truth)[table.isna()].mean())
            yield Result(name, tool, seconds, gmean(errors))


JOBS = {
    "Describe unseen samples": (describing, "error"),
    "Compress within a bound": (compressing, "bytes"),
    "Fill outages in a table": (filling, "error"),
}


def over_ours(results: Iterator[Result]) -> pd.DataFrame:
    """Each result over that of its case's first tool."""
    frame = pd.DataFrame(results).set_index(["tool", "case"])
    return frame / frame.groupby("case", sort=False).transform("first")


def draw(ratios: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    axes = figure.subplots(1, 3, gridspec_kw={"wspace": 0.08})
    for ax, (job, frame) in zip(axes, ratios.items(), strict=True):
        tools = frame.groupby("tool", sort=False)
        means = tools.agg(gmean)
        colours = [OURS if tool.startswith(means.index[0]) else THEIRS for tool in means.index]
        ax.barh(means.index, means.loss, 0.6, color=colours, alpha=0.85)
        for row, (tool, cases) in enumerate(tools):
            ax.plot(cases.loss, np.full(len(cases), row), "k.", markersize=4)
            time_taken = f"{float(f'{means.seconds[tool]:.2g}'):g}x"
            ax.annotate(time_taken, (1.02, row), xycoords=ax.get_yaxis_transform(), va="center")
        ax.annotate("time", (1.02, 1), xycoords="axes fraction", fontstyle="italic")
        ax.axvline(1, color=OURS, linewidth=0.8)
        ax.invert_yaxis()
        ax.set_title(job, pad=20, fontweight="bold")
        ax.set_xlabel(f"{JOBS[job][1]} over aodl's (less is better)")
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def rows(job: str, frame: pd.DataFrame) -> Iterator[list[str]]:
    for tool, cases in frame.groupby("tool", sort=False):
        loss = cases.loss.droplevel("tool")
        is_ours = tool == frame.index[0][0]
        ends = [f"{loss[case]:.2f} ({case})" for case in (loss.idxmin(), loss.idxmax())]
        seconds = f"{float(f'{gmean(cases.seconds):.2g}'):g}"
        yield [job * is_ours, tool, seconds, f"{gmean(loss):.2f}", *(["", ""] if is_ours else ends)]


if __name__ == "__main__":
    common.parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        ratios = {job: over_ours(measure()) for job, (measure, _) in JOBS.items()}
    head = ["job", "tool", "time", "error or bytes", "its best case", "its worst case"]
    common.table(head, (row for item in ratios.items() for row in rows(*item)))
    draw(ratios).savefig(common.PICTURES / "headline.png", dpi=100)
