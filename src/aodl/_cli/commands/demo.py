"""``aodl demo``: learn from days of Oslo's city bikes, code and fill others, and compress all."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np

import aodl
from aodl import datasets, metrics, patterns, plot
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli.commands.plot import drawing
from aodl._cli.outputs.paths import check_outputs
from aodl._data.labels import Labels
from aodl._models.protocol import relabel
from aodl._models.sides import SIDES

_T = TypeVar("_T")
_MAX_NNZ = 100
_SENSORS = 100
_HIDDEN = 0.3


def demo_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--figure", metavar="PATH", help="also draw a figure")


def demo(args: Namespace) -> str:
    """Learn, encode and fill the bundled data of Oslo's city bikes."""
    check_outputs([args.figure], [])
    with nullcontext() if args.figure is None else drawing(args.figure) as figure:
        _tour(figure)
    return "Ran the demo, and wrote " + ("nothing" if args.figure is None else args.figure)


def _tour(figure: Any) -> None:
    """Print the tour, and draw it on ``figure`` if that is given."""
    data = datasets.load_oslo_bike()
    is_unseen = np.arange(len(data.X)) % 4 == 3
    busiest = np.argsort(-np.nansum(data.X[~is_unseen], axis=(0, 2)))[:_SENSORS]
    X = data.X[:, busiest].astype(np.float32)
    train, unseen = X[~is_unseen], X[is_unseen]
    info = aodl.build_info()
    print(f"aodl {info['version']} ({info['isa']}, threads: {info['threads']})")
    print("Oslo city bikes: arrivals on {} days at {} busy sensors in {} hours".format(*X.shape))
    print("(data of Oslo Bysykkel, under NLOD 2.0)")

    print(f"\nLearn from {len(train)} days: AODL(max_nnz={_MAX_NNZ})", flush=True)
    watched = sys.stderr.isatty()  # a progress bar would litter a log
    model, seconds = _timed(lambda: aodl.AODL(max_nnz=_MAX_NNZ, verbose=watched).fit(train))
    model.set_params(verbose=False)
    _row("time", f"{seconds:.2f} s")

    print(f"\nEncode {len(unseen)} unseen days")
    codes, seconds = _timed(lambda: model.encode(unseen))
    mean_day = np.broadcast_to(np.nanmean(train, axis=0), unseen.shape)
    _row("RMSE", _errors(unseen, model.decode(codes), mean_day))
    _row("NNZ", f"{metrics.nnz(codes):.0f} a day, for {unseen[0].size:,} cells")
    _row("speed", f"{len(unseen) / seconds:,.0f} days a second")

    print(f"\nHide {_HIDDEN:.0%} of their cells, and fill them from their codes")
    kept = np.random.default_rng(0).random(unseen.shape) >= _HIDDEN
    filled, seconds = _timed(lambda: model.impute(unseen, mask=kept))
    _row("RMSE", _errors(unseen, filled, mean_day, ~kept))
    _row("speed", f"{len(unseen) / seconds:,.0f} days a second")
    print("  (aodl.Imputer takes longer, and fills gaps better)")

    print(f"\nCompress all {len(X)} days, {checks.size_text(X.nbytes)} as float32: aodl.compress")
    _row("exact", _compressed(X, max_abs_error=0))
    _row("bound", _compressed(X, max_abs_error=1))
    _row("RMSE", _compressed(X, max_rmse=1))
    print()

    if figure is not None:
        names = {"sensor": data.station_name[busiest], "hour": data.hours}
        relabel(model, Labels(("day", *names), {k: ((k,), v) for k, v in names.items()}))
        _draw(figure, model, unseen, data.dates[is_unseen])


def _timed(work: Callable[[], _T]) -> tuple[_T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _row(name: str, text: str) -> None:
    print(f"  {name:<6} {text}")


def _errors(truth: Array, ours: Array, mean_day: Array, cells: Array | None = None) -> str:
    errors = [metrics.rmse(truth, guess, mask=cells) for guess in (ours, mean_day)]
    return "{:.3f} arrivals (the mean day gives {:.3f})".format(*errors)


def _compressed(X: Array, **limit: Any) -> str:
    blob = aodl.compress(X, **limit)
    errors = np.abs(aodl.decompress(blob) - X)
    return (
        f"{len(blob):,} bytes in all, {X.nbytes / len(blob):.1f}x smaller; largest error "
        f"{np.nanmax(errors):.3g}, RMS {np.sqrt(np.nanmean(errors**2)):.3g}"
    )


def _draw(figure: Any, model: aodl.AODL, X: Array, dates: Array) -> None:
    """``X`` holds unseen days, and ``model`` has the labels of their sensors and hours."""
    figure.set_size_inches(12, 7)
    figure.set_layout_engine("constrained")
    (day, curve), (where, when) = (
        part.subplots(1, 2, width_ratios=(1.25, 1), gridspec_kw={"wspace": 0.08})
        for part in figure.subfigures(2)
    )
    s = np.argsort(np.nansum(X, axis=(1, 2)))[len(X) // 2]  # a typical day
    plot.reconstruction(X[s], model.decode(model.encode(X[[s]]))[0], ax=day)
    day.images[-1].colorbar.set_label("arrivals in an hour")
    day.set(title=f"An unseen day, {dates[s]}, from {_MAX_NNZ} numbers")
    day.set(xlabel="hours 6 to 23", ylabel="sensor, busiest first")
    plot.error_curve(*model.error_curve(X, [10, 25, 50, 100, 200, 400]), ax=curve)
    curve.set(title="Error on unseen days", ylabel="RMSE, in arrivals", ylim=(0, None))
    pairs = [pattern.atoms for pattern in patterns.strongest(model, top=2)]
    for ax, side, atoms in zip((where, when), SIDES, zip(*pairs, strict=True), strict=True):
        plot.atoms(model, side, atoms, ax=ax)
        ax.legend(ax.get_legend_handles_labels()[0], ["pattern 1", "pattern 2"], frameon=False)
    where.set(title="The two strongest patterns: where", xlabel="weight", ylabel="")
    where.tick_params("y", labelsize=9)
    when.set(title="and when", ylabel="weight")
