"""A tour on real data: learn from days of Oslo's city bikes, code and fill others, compress all."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import aodl
from aodl import datasets, metrics, plot
from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl._storage.atomic import atomic_write

_T = TypeVar("_T")
_MAX_NNZ = 100
_STATIONS = 100
_HIDDEN = 0.3


def run(figure: PathLike | None = None) -> None:
    """Print the tour, and draw it to ``figure`` if that is given."""
    canvas = None if figure is None else _new_figure(figure)
    data = datasets.load_oslo_bike()
    is_unseen = np.arange(len(data.X)) % 4 == 3
    busiest = np.argsort(-np.nansum(data.X[~is_unseen], axis=(0, 2)))[:_STATIONS]
    X = data.X[:, busiest].astype(np.float32)
    train, unseen = X[~is_unseen], X[is_unseen]
    info = aodl.build_info()
    print(f"aodl {info['version']} ({info['isa']}, threads: {info['threads']})")
    print(
        "Oslo city bikes: arrivals on {} days at the {} busiest stations in {} hours".format(
            *X.shape
        )
    )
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

    if figure is not None and canvas is not None:
        _draw(canvas, model, unseen, data.dates[is_unseen], data.hours)
        with atomic_write(figure) as draft:
            canvas.savefig(draft, format=Path(figure).suffix[1:], dpi=100)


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


def _new_figure(path: PathLike) -> Any:
    figure = checks.require("matplotlib.figure", "plot").Figure((12, 3.6), layout="constrained")
    formats = sorted(figure.canvas.get_supported_filetypes())
    checks.choice(f"the ending of {path}", Path(path).suffix[1:].lower(), formats)
    return figure


def _draw(figure: Any, model: aodl.AODL, X: Array, dates: Array, hours: Array) -> None:
    day, atoms, curve = figure.subplots(1, 3, width_ratios=(1.35, 1, 1))
    s = np.argsort(np.nansum(X, axis=(1, 2)))[len(X) // 2]  # a typical day
    plot.reconstruction(X[s], model.decode(model.encode(X[[s]]))[0], ax=day)
    day.set(title=f"Unseen {dates[s]}, from {_MAX_NNZ} non-zeros", ylabel="station, by arrivals")
    day.set(xlabel=f"hours {hours[0]} to {hours[-1]}")
    plot.atoms(model, "right", x=hours, ax=atoms)
    atoms.set(title="The most used time atoms", xlabel="hour", ylabel="weight")
    atoms.set_ylim(top=1.35)
    atoms.legend(frameon=False, ncols=2, loc="upper center")
    plot.error_curve(*model.error_curve(X, [10, 25, 50, 100, 200, 400]), ax=curve)
    curve.set(title="Error on unseen days", ylabel="RMSE, in arrivals", ylim=(0, None))
