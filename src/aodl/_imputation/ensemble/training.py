"""The fit of one panel, by cross-validation.

1. Every learner is fitted without the hidden cells of one fold, and predicts them.
2. Those that do not pay for their time are pruned.
3. The rest predict the other folds, and then the real gaps from all readings.
4. The stacks are fitted to the predictions for the hidden cells.
"""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Prediction
from aodl._imputation.ensemble import stacking
from aodl._imputation.ensemble.folds import LEARNERS, Fold, Folds
from aodl._imputation.ensemble.holdout import are_tracks, folds_needed
from aodl._imputation.ensemble.panel import ACROSS, AUTOREGRESSIONS, Panel
from aodl._imputation.ensemble.predictions import HeldOut
from aodl._imputation.ensemble.stacking import OutOfFold, Stack
from aodl._imputation.learners import sample_regression
from aodl._imputation.learners.autoregression import fit as autoregression_fit
from aodl._imputation.learners.two_way.stochastic_em import GROUP

MOST_FOLDS = 3
ALONE = 5_000  # hidden cells of a fold that are also predicted from their own sample only
FEW_ROWS = 16  # with more, linear links between rows have enough to go on
BEHIND = 0.1  # the log of the ratio of errors at which a learner lags
# The share by which a learner must lower the loss to be kept. They are tried in this order.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005, "boosting": 0.005}
COSTS |= dict.fromkeys(("samples", "field", "neighbours", "nearby"), 0.003)
COSTS |= {"linear": 0.0, "own": 0.0}
_QUICK = "samples", "own", "seasonal", "nearby"
_UNSAVED = *ACROSS, "samples"  # these learn from the very samples that they fill


class Trained(NamedTuple):
    panel: Panel
    prediction: Prediction  # for the gaps
    held: HeldOut
    tested: OutOfFold
    importance: Array  # of each hidden cell, in a figure for the real gaps
    tried: tuple[str, ...]


def candidates(folds: Folds) -> tuple[str, ...]:
    """The learners that suit the data, as bench/imputation_ablation.py shows."""
    shape, is_table = folds.gaps.shape, folds.settings.is_table
    is_field = not is_table and autoregression_fit.is_field(folds.block.values)
    is_narrow = shape[1] <= FEW_ROWS
    is_across = not (is_table and is_narrow)  # there the cycles tell what other samples would
    suits = {
        "field": is_field,
        "nearby": is_field,
        "neighbours": not is_field,
        "own": is_table or is_narrow,
        "boosting": is_table or is_narrow,
        "ordered": is_across,
        "similar": is_across and shape[1] * shape[2] > 5 * min(shape[0], GROUP),
        "samples": not is_table and sample_regression.suits(shape),
    }
    if is_field and are_tracks(folds.gaps):  # a hidden cell lies on a track, but no real gap does
        suits |= dict.fromkeys((*AUTOREGRESSIONS, "separate", *ACROSS), False)
    return "line", *(name for name in LEARNERS if suits.get(name, True))


def train(folds: Folds) -> Trained:
    """This only starts jobs and waits for them, so it takes no thread of the pool."""
    start, final, joined = folds.pool.start, folds.final, folds.block.joined
    tried, names = _select(folds)
    needed = (*names, "separate") if set(names) & set(ACROSS) else names
    saved = tuple(name for name in tried if name in needed and name not in _UNSAVED)
    tests = folds.tests
    for name in tests[0].learners.keys() - set(needed):
        del tests[0].learners[name]
    folds.start([*tests, final], needed)
    alone = start(_stack_for_one_sample, folds, tests, saved)
    held = start(folds.held_out, tests, names)
    in_order = whole = start(lambda: Stack.fit(held.result(), names))
    if joined and saved != names:
        in_order = start(lambda: Stack.fit(folds.held_out(tests, saved), saved))

    folds.wait([final], needed)
    (stack, tested), real = whole.result(), start(folds.predictions, final, names).result()
    importance = start(held.result().importance, real)
    prediction = start(stack, real, folds.units, folds.settings.threads).result()
    learners = {name: final.learners[name] for name in saved if name in final.learners}
    if "separate" in learners:
        learners["separate"] = learners["separate"].model(folds.block.values, prediction.mean)
    sequential = in_order.result()[0] if joined else None
    panel = Panel(folds.context.result(), learners, alone.result(), sequential, stack)
    return Trained(panel, prediction, held.result(), tested, importance.result(), tried)


def _select(folds: Folds) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The learners that were tried on the first fold, and those of them that pay."""
    start, first = folds.pool.start, folds.tests[:1]
    count = start(folds_needed, first[0].cells, folds.gaps.shape, folds.settings.panels)
    tried = start(candidates, folds).result()
    sure = tuple(name for name in tried if name != "similar")
    # Few threads keep the short jobs for the times when they would otherwise wait.
    are_many = folds.settings.threads >= len(tried)
    folds.start(first, sure if are_many else set(sure) - set(_QUICK))
    folds.start([folds.final] * are_many, ["seasonal"])
    others = [folds.hide(number) for number in range(1, min(count.result(), MOST_FOLDS))]
    if "similar" in tried and not start(_try_similar, folds, tried).result():
        tried = sure
    folds.start(first, tried)
    folds.wait(first, tried)
    # Where one fold is too little evidence, only the slowest learners are judged by it.
    costs = {name: COSTS[name] for name in (*ACROSS[::-1], "separate")} if others else COSTS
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
    return bool(np.sum(logs[0] - np.minimum(*logs[1:])) <= BEHIND * len(logs[0]))


def _stack_for_one_sample(folds: Folds, tests: list[Fold], names: tuple[str, ...]) -> Stack:
    names = tuple(name for name in names if name != "boosting")  # trees need the calendar
    parts = [folds.alone(fold, names, ALONE) for fold in tests]
    return Stack.fit(HeldOut.of(parts, names, folds.block.values, folds.units), names)[0]
