"""What each of the Imputer's learners earns: how much the error grows when the stack lacks it.

Every learner predicts once, and only the stack is fitted again. A figure is the geometric mean over
sensors of the RMSE in the real gaps, over that of the full stack. A learner that does not suit the
data is not tried, and has no figure.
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
from aodl._imputation.ensemble import training
from aodl._imputation.ensemble.folds import LEARNERS
from aodl._imputation.ensemble.stacking import Stack

TABLES = "usgs_pair", "swiss_rain", "home_meters", "well_and_weather"


def cases(folder: Path) -> Iterator[tuple]:
    for name in TABLES:
        truth = imputation_outages.load(folder, name)
        yield imputation_outages.RECORDS[name], truth, imputation_outages.lose(truth, name, 0)
    yield "Hangzhou nm20", *imputation.masked(folder, "hangzhou_metro", "nm20")
    yield "images", *imputation_images.clouded(folder, 0)
    yield "CitySim", common.read(folder, "lcr_citysim"), np.load(folder / "lcr_citysim.npz")["seen"]


def ablation(truth, X) -> dict[str, float]:
    with (
        patch.multiple(training, COSTS={}, BEHIND=np.inf, MOST_FOLDS=2),
        patch.object(fitting, "train", wraps=training.train) as train,
    ):
        imputer = aodl.Imputer().fit(X)
    fit = train.call_args.args[0]
    tests = fit.tests
    stack = truth if truth.ndim == 3 else aodl.io.split(truth, imputer.length_)
    wanted = vars(imputer)["_model"].encode(stack)[fit.final.cells.index]
    rows, known = fit.final.cells.row, ~np.isnan(wanted)

    def log_error(names: tuple[str, ...]) -> float:
        stacked = Stack.fit(fit.held_out(tests, names), names)[0]
        errors = stacked(fit.predictions(fit.final, names), fit.units).mean - wanted
        squares = np.bincount(rows[known], errors[known] ** 2)
        return np.log(squares[squares > 0]).mean() / 2

    names = training.candidates(fit)
    whole = log_error(names)
    return {n: np.exp(log_error(tuple(m for m in names if m != n)) - whole) for n in names[1:]}


if __name__ == "__main__":
    folder = common.parser(__doc__).parse_args().data
    warnings.simplefilter("ignore")
    found = {name: ablation(truth, X) for name, truth, X in cases(folder)}
    rows = (
        [
            f"`{name}`",
            *(f"{case[name] - 1:+.1%}" if name in case else "" for case in found.values()),
        ]
        for name in LEARNERS
    )
    common.table(["without", *found], rows)
