"""The fit of one panel, by cross-validation.

1. Every learner is fitted without the held-out cells of one fold, and predicts them.
2. Those that do not pay for their time are pruned.
3. The rest predict the other folds, and then the real gaps from all readings.
4. The stacks are fitted to the predictions for the held-out cells.
"""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Prediction
from aodl._imputation.ensemble import stacking
from aodl._imputation.ensemble.folds import LEARNERS, Fold, Folds
from aodl._imputation.ensemble.holdout import are_tracks, folds_needed
from aodl._imputation.ensemble.panel import AUTOREGRESSIONS, THREE_WAY, Panel
from aodl._imputation.ensemble.predictions import HeldOut
from aodl._imputation.ensemble.stacking import Ensemble, OutOfFold
from aodl._imputation.learners import sample_regression
from aodl._imputation.learners.autoregression import fit as autoregression_fit
from aodl._imputation.learners.two_way.stochastic_em import GROUP

MOST_FOLDS = 3
PER_SAMPLE_CELLS = 5_000  # of a fold, that are also predicted from their own sample only
FEW_ROWS = 16  # with more, linear links between rows have enough to go on
MAX_LOG_ERROR_RATIO = 0.1  # the log of the ratio of errors at which a learner lags
# The share by which a learner must lower the loss to be kept. They are tried in this order.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005, "boosting": 0.005}
COSTS |= dict.fromkeys(("samples", "field", "neighbours", "nearby"), 0.003)
COSTS |= {"linear": 0.0, "own": 0.0}
_QUICK = "samples", "own", "seasonal", "nearby"
_UNSAVED = *THREE_WAY, "samples"  # these learn from the very samples that they fill


class Trained(NamedTuple):
    panel: Panel
    prediction: Prediction  # for the gaps
    held: HeldOut
    out_of_fold: OutOfFold
    importance: Array  # of each held-out cell, in a figure for the real gaps
    tried: tuple[str, ...]


def candidates(folds: Folds) -> tuple[str, ...]:
    """The learners that suit the data, as bench/imputation_ablation.py shows."""
    shape, is_table = folds.gaps.shape, folds.settings.is_table
    is_field = not is_table and autoregression_fit.is_field(folds.block.values)
    is_narrow = shape[1] <= FEW_ROWS
    is_three_way = not (is_table and is_narrow)  # there the cycles make a third basis redundant
    suits = {
        "field": is_field,
        "nearby": is_field,
        "neighbours": not is_field,
        "own": is_table or is_narrow,
        "boosting": is_table or is_narrow,
        "ordered": is_three_way,
        "similar": is_three_way and shape[1] * shape[2] > 5 * min(shape[0], GROUP),
        "samples": not is_table and sample_regression.suits(shape),
    }
    if is_field and are_tracks(folds.gaps):  # a held-out cell lies on a track, but no real gap does
        suits |= dict.fromkeys((*AUTOREGRESSIONS, "separate", *THREE_WAY), False)
    return "line", *(name for name in LEARNERS if suits.get(name, True))


def train(folds: Folds) -> Trained:
    """This only starts jobs and waits for them, so it takes no thread of the pool."""
    start, final, joined = folds.pool.start, folds.final, folds.block.joined
    tried, names = _select(folds)
    needed = (*names, "separate") if set(names) & set(THREE_WAY) else names
    saved = tuple(name for name in tried if name in needed and name not in _UNSAVED)
    tests = folds.tests
    for name in tests[0].learners.keys() - set(needed):
        del tests[0].learners[name]
    # Otherwise the two-way learners only correct the autoregressions and the trees.
    if "similar" in names or ("separate" in names and not folds.settings.is_table):
        folds.final_rounds = folds.effort.leading
    folds.start([final], set(names) & set(THREE_WAY))  # the longest jobs
    prior = start(folds.learn_prior) if "separate" in set(needed) - set(names) else None
    folds.start(tests, set(needed) - set(names))
    folds.start([*tests, final], names)
    per_sample = start(_per_sample_ensemble, folds, tests, saved)
    held = start(folds.held_out, tests, names)
    inductive = transductive = start(lambda: Ensemble.fit(held.result(), names))
    if joined and saved != names:
        inductive = start(lambda: Ensemble.fit(folds.held_out(tests, saved), saved))

    folds.wait([final], names)
    ensemble, out_of_fold = transductive.result()
    real = start(folds.predictions, final, names).result()
    importance = start(held.result().importance, real)
    prediction = start(ensemble, real, folds.units, folds.settings.threads).result()
    if prior is not None:
        prior.result()
    learners = {name: final.learners[name] for name in saved if name in final.learners}
    if "separate" in learners:
        learners["separate"] = learners["separate"].model(folds.block.values, prediction.mean)
    sequential = inductive.result()[0] if joined else None
    panel = Panel(folds.context.result(), learners, per_sample.result(), sequential, ensemble)
    return Trained(panel, prediction, held.result(), out_of_fold, importance.result(), tried)


def _select(folds: Folds) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The learners that were tried on the first fold, and those of them that pay."""
    start, first = folds.pool.start, folds.tests[:1]
    count = start(folds_needed, first[0].cells, folds.gaps.shape, folds.settings.panels)
    tried = start(candidates, folds).result()
    sure = tuple(name for name in tried if name != "similar")
    # On few threads the short jobs start late, to fill the time beside `similar` and the pruning.
    are_many = folds.settings.threads >= len(tried)
    folds.start(first, sure if are_many else set(sure) - set(_QUICK))
    folds.start([folds.final] * are_many, ["seasonal"])
    others = [folds.hide(number) for number in range(1, min(count.result(), MOST_FOLDS))]
    if "similar" in tried and not start(_try_similar, folds, tried).result():
        tried = sure
    folds.start(first, tried)
    folds.wait(first, tried)
    # Where one fold is too little evidence, only the slowest learners are judged by it.
    costs = {name: COSTS[name] for name in (*THREE_WAY[::-1], "separate")} if others else COSTS
    chosen = start(lambda: stacking.prune(folds.held_out(first, tried), tried, costs))
    folds.tests += [fold.result() for fold in others]
    folds.start([*folds.tests, folds.final], ["seasonal"])  # it is never pruned
    return tried, chosen.result()


def _try_similar(folds: Folds, suitable: tuple[str, ...]) -> bool:
    """It is worth its time only where the two-way learners keep up with the autoregressions."""
    names = "line", "separate", "neighbours" if "neighbours" in suitable else "field", "linear"
    held = folds.held_out(folds.tests[:1], names)
    errors = (held.predictions.by_learner[name].mean - held.truth for name in names[1:])
    logs = [np.log(np.bincount(held.rows, np.abs(part)) + 1e-9) for part in errors]
    return bool(np.sum(logs[0] - np.minimum(*logs[1:])) <= MAX_LOG_ERROR_RATIO * len(logs[0]))


def _per_sample_ensemble(folds: Folds, tests: list[Fold], names: tuple[str, ...]) -> Ensemble:
    names = tuple(name for name in names if name != "boosting")  # trees need the calendar
    parts = [folds.per_sample(fold, names, PER_SAMPLE_CELLS) for fold in tests]
    held = HeldOut.of(parts, names, folds.block.values, folds.units)
    # Later samples may be rougher, which widens some learners' deviations and not others'.
    return Ensemble.fit(held, names, stacking.PRECISION / 2)[0]
