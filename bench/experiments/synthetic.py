"""The paper's experiments on planted dictionaries."""

import math
from dataclasses import replace
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure

import aodl
from aodl import plot, theory
from experiments.drawing import legend, line, panels
from experiments.methods import at_budget, errors, fit, load, planted, recovery


def _almost_orthogonal(n: int, rng: np.random.Generator) -> np.ndarray:
    atoms = np.linalg.qr(rng.standard_normal((n, n)))[0] + rng.normal(0, 0.1 / n**0.5, (n, n))
    return atoms / np.linalg.norm(atoms, axis=0)


def samples(folder: Path) -> Figure:
    """Error against the number of samples, with Theorem 1's bound as an RMSE."""
    rng, counts = np.random.default_rng(0), (10, 50, 100, 1000)
    left, right = _almost_orthogonal(20, rng), _almost_orthogonal(30, rng)
    data = aodl.datasets.make_synthetic(counts[-1] + 1000, nnz=(20, 30))
    Y, W = (10 * F / np.abs(F).sum((1, 2), keepdims=True) for F in (data.Y, data.W))
    train, unseen = np.split(left @ Y @ W @ right.T, [counts[-1]])
    terms = {"max_norm": 10, "max_l1": 10, "delta": math.exp(-2)}
    zero, rows = aodl.metrics.rmse(unseen, 0 * unseen), []
    for S in counts:
        model = aodl.AODL(rank=3, max_l1=10, init="random", max_iter=100).fit(train[:S])
        rmse, bound = model.encode(unseen).rmse, theory.generalization_bound(S, (20, 30), **terms)
        rows.append([S, model.codes_.rmse.mean(), rmse.mean(), zero, math.sqrt(bound / 600)])
    head = ["S", "training", "unseen", "zero code", "bound"]
    common.table(head, rows)
    figure, axes = panels(1, 2)
    for label, values in zip(head[1:], np.transpose(rows)[1:], strict=True):
        axes[0].loglog(counts, values, ".-", label=label)
    axes[0].set(xlabel="training samples", ylabel="RMSE")
    legend(figure, axes[0])
    axes[1].hist(rmse, 30)
    axes[1].set(xlabel=f"unseen RMSE at S = {counts[-1]}", ylabel="samples")
    axes[1].locator_params("x", nbins=4)
    return figure


def convergence(folder: Path) -> Figure:
    """RMSE and recovery F1 by iteration, from random atoms, at 30 dB."""
    rng, data = np.random.default_rng(0), aodl.datasets.make_synthetic(150)
    truth = _almost_orthogonal(20, rng), _almost_orthogonal(30, rng)
    X = truth[0] @ data.Y @ data.W @ truth[1].T
    X += rng.normal(0, X.std() * 10 ** (-30 / 20), X.shape)
    figure, axes = panels(1, 3)
    rows = []
    for ax, solver in zip(axes[1:], ("cd", "admm"), strict=True):
        seen: list[tuple[np.ndarray, np.ndarray]] = []
        # A given alpha turns off the search for a start. ADMM recovers better at 1.5 than 0.5 or 1.
        model = aodl.AODL(rank=3, alpha=1.5, solver=solver, init="random", tol=1e-4)
        model.set_params(callback=lambda m, seen=seen: seen.append((m.left_, m.right_)))
        plot.convergence(model.fit(X[:100]), label=model.solver, ax=axes[0])
        steps = np.unique(np.geomspace(1, len(seen), 20).round().astype(int))
        f1 = np.array([_f1(seen[n - 1], truth) for n in steps])
        ax.plot(steps, f1, label=["L", "R", "Kronecker product"])
        ax.set(xlabel="iteration", ylabel="F1", title=f"solver {model.solver}", ylim=(0, 1.03))
        sides = (min(map(aodl.metrics.recovery_f1, pair, truth)) for pair in seen)
        first = next((n for n, value in enumerate(sides, 1) if value >= 0.99), "never")
        rises = np.sum(np.diff(model.history_["objective"]) > 0)
        rmse = model.codes_.rmse.mean(), -model.score(X[100:])
        rows.append([model.solver, model.n_iter_, first, *f1[-1], *rmse, rises])
    legend(figure, axes[1])
    head = ["solver", "iterations", "F1 of 0.99 at", "F1 of L", "of R", "of both"]
    common.table([*head, "training", "unseen", "rises of the objective"], rows)
    return figure


def _f1(learned: tuple[np.ndarray, ...], truth: tuple[np.ndarray, ...]) -> list[float]:
    pairs = [*zip(learned, truth, strict=True), (np.kron(*learned), np.kron(*truth))]
    return [aodl.metrics.recovery_f1(*pair) for pair in pairs]


def kappa(folder: Path) -> Figure:
    """Learning under max(|Y|_1, |W|_1) <= kappa."""
    figure, axes = panels(1, 2)
    rows = []
    grids = {"synthetic": (3, 2, 4, 8, 16), "nyc_taxi": (6, 15, 30, 60, 120)}
    for ax, (name, (rank, *bounds)) in zip(axes, grids.items(), strict=True):
        case, found = load(folder, name), []
        start = fit("AODL", case)[0]
        for bound in bounds:
            model = aodl.AODL(
                rank=rank, max_l1=bound, init=(start.left_, start.right_), max_iter=10
            )
            codes = model.fit(case.train).encode(case.unseen)
            most = max(np.abs(F).sum((1, 2)).max() for F in (codes.Y, codes.W))
            found.append([most, codes.nnz.mean(), *errors(model, case)])
            rows.append([name, bound, *found[-1]])
        _, nnz, training, unseen = np.transpose(found)
        line(ax, bounds, training, "AODL", linestyle=":", label="training")
        line(ax, bounds, unseen, "AODL", label="unseen")
        ax.set(title=name, xlabel="kappa", ylabel="RMSE")
        twin = ax.twinx()
        line(twin, bounds, nnz, "NNZ")
        twin.set_ylabel("NNZ (grey)")
    legend(figure, axes[0])
    common.table(["data", "kappa", "largest L1 norm", "NNZ", "training", "unseen"], rows)
    return figure


def noise(folder: Path) -> Figure:
    """The lesser recovery F1 of L and R / unseen RMSE against the clean signal, by NNZ."""
    figure, axes = panels(2, 4)
    methods, sizes, rows = ("TGSD", "CMOD-OMP", "AODL"), (20, 30, 50, 80), []
    for snr in (30, 10, 5, 2):
        case, clean = planted(snr)
        cases = [replace(case, nnz=n, iterations=(40,)) for n in sizes]
        for method in methods:
            # AODL is fitted once; CMOD gets a fit for each size, as its recovery depends on that.
            learned = [fit(method, case if method == "AODL" else each)[0] for each in cases]
            models = list(map(at_budget, learned, sizes))
            f1 = [min(recovery(model, case.truth)) for model in models]
            fits = [model.decode(model.encode(case.unseen)) for model in models]
            noisy, pure = ([aodl.metrics.rmse(X, f) for f in fits] for X in (case.unseen, clean))
            rows.append([snr, method, *map("{:.3f} / {:.3f}".format, f1, pure)])
            training = [-model.score(case.train) for model in models]
            if snr in (30, 2):
                line(axes[0, int(snr == 2)], sizes, training, method, linestyle=":", label=None)
                line(axes[0, int(snr == 2)], sizes, noisy, method)
            if snr == 2:
                line(axes[0, 2], sizes, pure, method)
            if snr == 2 and method != "TGSD":
                line(axes[0, 3], sizes, f1, method)
                best, first = models[np.argmax(f1)], 2 * (method != "AODL")
                for i, atoms in enumerate((best.left_, best.right_)):
                    plot.recovery(atoms, case.truth[i], ax=axes[1, first + i])
                    axes[1, first + i].set_title(f"{method}, {'LR'[i]}, 2 dB")
    labels = ["RMSE (dotted: training)"] * 2 + ["unseen RMSE against clean", "recovery F1"]
    for ax, label, snr in zip(axes[0], labels, (30, 2, 2, 2), strict=True):
        ax.set(xlabel="NNZ", ylabel=label, title=f"{snr} dB")
    legend(figure, axes[0, 0])
    common.table(["SNR, dB", "method", *(f"NNZ {n}" for n in sizes)], rows)
    return figure


def random(folder: Path) -> Figure:
    """Learned against random dictionaries: training / unseen RMSE."""
    case, rng, sizes = planted()[0], np.random.default_rng(1), (10, 20, 35, 60, 100)
    atoms = (rng.standard_normal(side.shape) for side in case.truth)
    models = {
        "AODL": fit("AODL", case)[0],
        "random": aodl.AODL.from_dictionaries(*atoms, rank=3, max_nnz=2),
    }
    figure, ax = panels(1, 1)
    columns = []
    for name, model in models.items():
        parts = (case.train, case.unseen)
        training, unseen = ([-at_budget(model, n).score(X) for n in sizes] for X in parts)
        line(ax, sizes, training, name, linestyle=":", label=None)
        line(ax, sizes, unseen, name)
        columns.append(map("{:.3g} / {:.3g}".format, training, unseen))
    ax.set(xlabel="NNZ", ylabel="RMSE (dotted: training)")
    legend(figure, ax)
    common.table(["NNZ", *models], zip(sizes, *columns, strict=True))
    return figure
