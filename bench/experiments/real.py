"""The paper's experiments on real data."""

from dataclasses import replace
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure

import aodl
from aodl import dictionaries, patterns, plot
from experiments.drawing import COLOURS, legend, line, panels
from experiments.methods import METHODS, REAL, Case, at_budget, coarsen, errors, fit, load, traffic

PARTS = ("training", "unseen")
BEST, OTHER = "{:.3g} / **{:.3g}** ({:.2g})", "{:.3g} / {:.3g} ({:.2g})"


def table(folder: Path) -> Figure:
    """Table 1: training RMSE / unseen RMSE (CPU seconds) at a fixed NNZ."""
    figure, axes = panels(1, 4)
    rows = []
    for ax, name in zip(axes, ("synthetic", *REAL), strict=True):
        case = load(folder, name)
        fits = [fit(method, case) for method in METHODS]
        scores = [(*errors(model, case), seconds) for model, seconds in fits]
        training, unseen, _ = np.transpose(scores)
        forms = (BEST if error == unseen.min() else OTHER for error in unseen)
        rows.append([name, case.nnz, *(f.format(*s) for f, s in zip(forms, scores, strict=True))])
        ax.barh(METHODS, unseen, color=[COLOURS[method] for method in METHODS])
        ax.plot(training, METHODS, "k|", markersize=14)
        ax.set(title=f"{name}, NNZ {case.nnz}", xlabel="RMSE: unseen (bar), training (tick)")
    common.table(["data", "NNZ", *METHODS], rows)
    return figure


def curves(folder: Path) -> Figure:
    """RMSE against NNZ on Table 1's dictionaries, and AODL's NNZ to match each error there."""
    figure, axes = panels(2, 3)
    methods, rows = ("TGSD", "CMOD-OMP", "SeDiL", "AODL"), []
    for column, name in zip(axes.T, REAL, strict=True):
        case = load(folder, name)
        sizes = [round(case.nnz * share) for share in (0.05, 0.1, 0.25, 0.5, 1, 2)]
        for ax, part, X in zip(column, PARTS, (case.train, case.unseen), strict=True):
            rmse = {m: [-at_budget(fit(m, case)[0], n).score(X) for n in sizes] for m in methods}
            for method in methods:
                line(ax, sizes, rmse[method], method)
            ax.set(title=f"{name}, {part}", xlabel="NNZ", ylabel="RMSE", xscale="log")
            ax.set_xticks(sizes, map(str, sizes))
            ax.minorticks_off()
            matches = (_size_for(rmse[m][-2], sizes, rmse["AODL"]) for m in methods[:-1])
            rows.append([name, part, case.nnz, *matches])
    legend(figure, axes[0, 0])
    common.table(["data", "samples", "their NNZ", *(f"to match {m}" for m in methods[:-1])], rows)
    return figure


def _size_for(error: float, sizes: list[int], rmse: list[float]) -> str:
    if not min(rmse) <= error <= max(rmse):
        return f"< {sizes[0]}" if error > max(rmse) else f"> {sizes[-1]}"
    return f"{np.exp(np.interp(error, rmse[::-1], np.log(sizes[::-1]))):.0f}"


def rank(folder: Path) -> Figure:
    """Figure 1b: RMSE of low-rank and unrestricted codes of la_speed, on its GFT and the DCT."""
    case, sizes = load(folder, "la_speed"), [100, 300, 1000, 3000]
    left, right = dictionaries.gft(case.graph), dictionaries.dct(case.train.shape[2])
    # In orthonormal bases the best unrestricted code keeps the largest coefficients.
    power = np.sort(np.square(left.T @ case.train @ right).reshape(len(case.train), -1))
    rmse = {"any Z": [np.sqrt(power[:, :-n].sum(1) / power.shape[1]).mean() for n in sizes]}
    for k in (5, 15, "auto"):
        model = aodl.AODL.from_dictionaries(left, right, rank=k, max_nnz=sizes[0])
        rmse[f"Y W, rank {k}"] = [-at_budget(model, n).score(case.train) for n in sizes]
    figure, ax = panels(1, 1)
    for label, values in rmse.items():
        plot.error_curve(sizes, values, label=label, ax=ax).set(xscale="log")
    common.table(["NNZ", *rmse], zip(sizes, *rmse.values(), strict=True))
    return figure


def imputation(folder: Path) -> Figure:
    """RMSE on cells hidden at random, in training / unseen samples."""
    figure, axes = panels(2, 2)
    methods = "TGSD", "CMOD-ADMM", "AODL", "AODL, L1", "AODL, centred"
    rates, rows = range(10, 70, 10), []
    cases = [
        Case("nyc_taxi", *common.split(common.read(folder, "nyc_taxi")[:48]), 60, (10,)),
        Case("hangzhou_metro", *common.split(_metro(folder)), 200, (5,)),
    ]
    for column, case in zip(axes.T, cases, strict=True):
        scores = np.array([_fill(case, rate / 100, methods) for rate in rates])
        labels = [*(f"{rate}%" for rate in rates), "**mean**"]
        for label, row in zip(labels, [*scores, scores.mean(axis=0)], strict=True):
            rows.append([case.name, label, *("{:.3g} / {:.3g}".format(*s) for s in row)])
        for ax, part, values in zip(column, PARTS, scores.T, strict=True):
            for method, rmse in zip((*methods, "mean sample"), values, strict=True):
                line(ax, rates, rmse, method)
            ax.set(title=f"{case.name}, {part}", xlabel="hidden cells, %", ylabel="their RMSE")
    legend(figure, axes[0, 0])
    common.table(["data", "hidden", *methods, "mean sample"], rows)
    return figure


def _metro(folder: Path) -> np.ndarray:
    return coarsen(common.read(folder, "hangzhou_metro"), 3)


def _fill(case: Case, rate: float, methods: tuple[str, ...]) -> list[list[float]]:
    """The budget shrinks with the observed cells."""
    rng, wholes = np.random.default_rng(0), (case.train, case.unseen)
    train, unseen = (np.where(rng.random(X.shape) < rate, np.nan, X) for X in wholes)
    gappy = replace(case, train=train, unseen=unseen, nnz=round(case.nnz * (1 - rate)))
    models = [fit(method, gappy)[0] for method in methods]
    fills = [(model.decode(model.codes_), model.decode(model.encode(unseen))) for model in models]
    mean = np.ma.masked_invalid(train).mean(axis=0).filled(np.nanmean(train))
    fills.append(tuple(np.broadcast_to(mean, X.shape) for X in wholes))
    hidden = np.isnan(train), np.isnan(unseen)
    return [
        [aodl.metrics.rmse(X, f, mask=h) for X, f, h in zip(wholes, fill, hidden, strict=True)]
        for fill in fills
    ]


def slicing(folder: Path) -> Figure:
    """la_speed cut along time and along sensors: training / unseen RMSE at equal NNZ a cell."""
    matrix = np.hstack(traffic(folder)[0])
    cuts = {"time": np.stack(np.hsplit(matrix, 14)), "sensors": np.stack(np.vsplit(matrix, 23))}
    figure, axes = panels(1, 2)
    methods, shares, rows = ("CMOD-OMP", "AODL"), (0.005, 0.01, 0.02, 0.04), []
    for ax, (axis, X) in zip(axes, cuts.items(), strict=True):
        sizes = [round(share * X[0].size) for share in shares]
        case = Case(axis, *common.split(X), sizes[2], (1, 3, 10))
        shape, cells = "{} of {} x {}".format(*X.shape), []
        for method in methods:
            model = fit(method, case)[0]
            for part, style in ((case.train, ":"), (case.unseen, "-")):
                rmse = [-at_budget(model, n).score(part) for n in sizes]
                line(ax, sizes, rmse, method, linestyle=style, label=method * (style == "-"))
            cells.append("{:.3g} / {:.3g}".format(*errors(model, case)))
        ax.set(title=f"along {axis}: {shape}", xlabel="NNZ", ylabel="RMSE (dotted: training)")
        rows.append([axis, shape, case.nnz, *cells])
    legend(figure, axes[0])
    common.table(["cut along", "samples", "NNZ", *methods], rows)
    return figure


def atoms(folder: Path) -> Figure:
    """The case study: la_speed's most used atoms, and where and when they align with the data."""
    case = load(folder, "la_speed")
    model, hours = fit("AODL", case)[0], np.arange(case.train.shape[2]) / 4
    left, right = (patterns.usage(model.codes_, side).atom for side in ("left", "right"))
    where = patterns.alignment(model, case.train, "right", right[0], top=20).counts
    when = patterns.alignment(model, case.train, "left", left[0], top=8).counts
    figure, axes = panels(1, 4)
    plot.atoms(model, "right", right[0], x=hours, ax=axes[0]).set(xlabel="hour")
    axes[1].bar(range(len(where)), where, width=1)
    axes[1].set(xlabel="sensor", ylabel="days in the top 20", title=f"right atom {right[0]}")
    plot.atoms(model, "left", left[0], ax=axes[2]).set(xlabel="sensor")
    axes[3].bar(hours, when, width=0.25)
    axes[3].set(xlabel="hour", ylabel="days in the top 8", title=f"left atom {left[0]}")
    atom = np.abs(model.right_[:, right[0]])
    low = [hours[half][atom[half].argmin()] for half in (hours < 12, hours >= 12)]
    share = aodl.theory.code_entropy(model.codes_) / np.log(_components(model.codes_) ** 2)
    head = ["time atom's lows, hour", "sensor atom's peak, hour", "entropy over its ceiling"]
    common.table(head, [["{} and {}".format(*low), hours[when.argmax()], share.mean()]])
    return figure


def _components(codes: aodl.Codes) -> np.ndarray:
    return codes.Y.any(axis=1).sum(axis=1)
