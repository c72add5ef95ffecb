"""The fit of one panel, by cross-validation.

1. Every learner is fitted without the hidden cells of one fold, and predicts them.
2. Those that do not pay for their time are pruned.
3. The rest predict the other folds, and then the real gaps from all readings.
4. The stacks are fitted to the predictions for the hidden cells.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._imputation.cells import Prediction
from aodl._imputation.ensemble import stacking
from aodl._imputation.ensemble.folds import LEARNERS, Fold, Folds, Once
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
_UNSAVED = *ACROSS, "samples"  # these learn from the very samples that they fill


class Trained(NamedTuple):
    panel: Panel
    prediction: Prediction  # for the gaps
    held: HeldOut
    tested: OutOfFold
    importance: Array  # of each hidden cell, in a figure for the real gaps
    tried: tuple[str, ...]


def train(folds: Folds) -> Trained:
    try:
        return _train(folds)
    finally:
        folds.close()


def candidates(folds: Folds) -> tuple[str, ...]:
    """The learners that suit the data, as bench/imputation_ablation.py shows."""
    shape, is_table = folds.gaps.shape, folds.setting.is_table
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
    if is_field and are_tracks(folds.gaps):  # these would pass the test by following a track
        suits |= dict.fromkeys((*AUTOREGRESSIONS, "separate", *ACROSS), False)
    return "line", *(name for name in LEARNERS if suits.get(name, True))


def _select(folds: Folds) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The learners that were tried on the first fold, and those of them that pay."""
    suitable = candidates(folds)
    sure = tuple(name for name in suitable if name != "similar")
    tried = Once(lambda: suitable if suitable != sure and _try_similar(folds, suitable) else sure)
    chosen = Once(lambda: stacking.prune(folds.held_out([folds.first], tried()), tried(), COSTS))
    jobs = folds.jobs(folds.first, sure)
    spare = folds.jobs(folds.final, ("seasonal",))  # for threads that would otherwise wait
    jobs += [tried, *spare, chosen]
    side_by_side(jobs, folds.threads)
    return tried(), chosen()


def _try_similar(folds: Folds, suitable: tuple[str, ...]) -> bool:
    """It is worth its time only where the two-way learners keep up with the autoregressions."""
    names = "line", "separate", "neighbours" if "neighbours" in suitable else "field", "linear"
    held = folds.held_out([folds.first], names)
    errors = (held.predictions.by_learner[name].mean - held.truth for name in names[1:])
    logs = [np.log(np.bincount(held.rows, np.abs(part)) + 1e-9) for part in errors]
    is_close = np.sum(logs[0] - np.minimum(*logs[1:])) <= BEHIND * len(logs[0])
    return bool(is_close and folds.first.found["similar"]())


def _train(folds: Folds) -> Trained:
    tried, names = _select(folds)
    needed = (*names, "separate") if set(names) & set(ACROSS) else names
    saved = tuple(name for name in tried if name in needed and name not in _UNSAVED)
    for name in folds.first.learners.keys() - set(needed):
        del folds.first.learners[name]
    final, joined = folds.final, folds.block.joined
    count = min(folds_needed(folds.first.cells, folds.gaps.shape), MOST_FOLDS)
    tests = [folds.first, *map(folds.fold, range(1, count))]
    held = Once(partial(folds.held_out, tests, names))
    whole = Once(lambda: Stack.fit(held(), names))
    in_order = (
        whole if saved == names else Once(lambda: Stack.fit(folds.held_out(tests, saved), saved))
    )
    alone = Once(partial(_stack_for_one_sample, folds, tests, saved))
    jobs = [job for fold in (*tests[1:], final) for job in folds.jobs(fold, needed)]
    jobs += [whole, in_order, alone] if joined else [whole, alone]
    side_by_side(jobs, folds.threads)

    (stack, tested), real = whole(), folds.predictions(final, names)
    ends = np.linspace(0, len(real.cells), folds.threads + 1).astype(int)
    runs = [partial(stack, real[a:b], folds.units) for a, b in pairwise(ends)]
    prediction = Prediction(*np.hstack(side_by_side(runs, folds.threads)))
    learners = {name: final.learners[name] for name in saved if name in final.learners}
    if "separate" in learners:
        learners["separate"] = learners["separate"].model(folds.block.values, prediction.mean)
    panel = Panel(folds.context, learners, alone(), in_order()[0] if joined else None, stack)
    return Trained(panel, prediction, held(), tested, held().importance(real), tried)


def _stack_for_one_sample(folds: Folds, tests: list[Fold], names: tuple[str, ...]) -> Stack:
    names = tuple(name for name in names if name != "boosting")  # trees need the calendar
    parts = [folds.alone(fold, names, ALONE) for fold in tests]
    return Stack.fit(HeldOut.of(parts, names, folds.block.values, folds.units), names)[0]
