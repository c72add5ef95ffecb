"""What each of the Imputer's learners earns: how much the error grows when the stack lacks it.

Every learner predicts once, and only the stack is fitted again. A figure is the change in the
geometric mean over sensors of the RMSE in the real gaps. A learner that the Imputer does not try on
that kind of data has no figure. Learners of one family stand in for each other, so the last rows
take out whole families.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import common
import imputation
import imputation_images
import imputation_outages
import numpy as np

import aodl
from aodl._imputation import fitting
from aodl._imputation.ensemble import stacking, training
from aodl._imputation.ensemble.folds import LEARNERS
from aodl._imputation.ensemble.panel import AUTOREGRESSIONS, THREE_WAY

GROUPS = {f"`{name}`": {name} for name in sorted(LEARNERS)} | {
    "all autoregressions": set(AUTOREGRESSIONS),
    "all two-way models": {"separate", *THREE_WAY},
}


def cases(folder: Path) -> Iterator[tuple]:
    """A name, the truth, and what is left of it."""
    for name in ("flux_tharandt", "swiss_rain", "well_and_weather"):
        truth = imputation_outages.load(folder, name)
        yield imputation_outages.RECORDS[name], truth, imputation_outages.lose(truth, name, 0)
    truth = imputation_outages.load(folder, "usgs_pair")
    lost = np.random.default_rng(0).random(truth.shape) < 0.2
    yield "rivers, single gaps", truth, truth.mask(lost)
    yield "Hangzhou nm20", *imputation.masked(folder, "hangzhou_metro", "nm20")
    yield "Birmingham nm30", *imputation.masked(folder, "birmingham_parking", "nm30")
    yield "clouds", *imputation_images.clouded(folder, 0)
    bands = common.read(folder, "indian_pines")[::10]
    yield "four images, single gaps", bands, imputation.lose(bands, "cells")
    lanes = np.load(folder / "lcr_highd.npz")
    yield "HighD", np.where(lanes["score"], lanes["X"], np.nan), lanes["seen"]


def ablation(truth, X) -> dict[str, float]:
    with (
        patch.object(stacking, "prune", lambda held, names, costs: names),
        patch.object(training, "MAX_LOG_ERROR_RATIO", np.inf),
        patch.object(fitting, "train", wraps=training.train) as train,
    ):
        imputer = aodl.Imputer().fit(X)
    folds = train.call_args.args[0]
    stack = truth if truth.ndim == 3 else aodl.io.split(truth, imputer.length_)
    wanted = vars(imputer)["_model"].standardise(stack)[folds.final.cells.index]
    known, names = np.flatnonzero(~np.isnan(wanted)), training.candidates(folds)

    def log_error(without: set[str]) -> float:
        kept = tuple(name for name in names if name not in without)
        ensemble = stacking.Ensemble.fit(folds.held_out(folds.tests, kept), kept)[0]
        real = folds.predictions(folds.final, kept)[known]
        errors = ensemble(real, folds.units).mean - wanted[known]
        squares = np.bincount(real.cells.row, errors**2)
        return np.log(squares[squares > 0]).mean() / 2

    whole = log_error(set())
    tried = {title: group for title, group in GROUPS.items() if group & set(names)}
    return {title: np.expm1(log_error(group) - whole) for title, group in tried.items()}


if __name__ == "__main__":
    folder = common.parser(__doc__).parse_args().data
    warnings.simplefilter("ignore")
    found = {name: ablation(truth, X) for name, truth, X in cases(folder)}
    rows = (
        [title, *(f"{case[title]:+.1%}" if title in case else "" for case in found.values())]
        for title in GROUPS
    )
    common.table(["without", *found], rows)
