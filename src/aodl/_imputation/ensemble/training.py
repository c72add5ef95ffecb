"""The fit of one panel, by cross-validation.

1. Every learner is fitted without the hidden cells of one fold, and predicts them.
2. Those that do not pay for their time are pruned.
3. The rest predict the other folds, and then the real gaps from all readings.
4. The stacks are fitted to the predictions for the hidden cells.

Each learner in each fold is a job with a seed of its own, so threads change no bit.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.ensemble import stacking
from aodl._imputation.ensemble.holdout import hold_out
from aodl._imputation.ensemble.panel import ACROSS, AUTOREGRESSIONS, Panel
from aodl._imputation.ensemble.predictions import Context, HeldOut, Predictions
from aodl._imputation.ensemble.stacking import OutOfFold, Stack
from aodl._imputation.inputs.units import Units, mean_sample
from aodl._imputation.learners import autoregression_fit, sample_regression
from aodl._imputation.learners.autoregression import TRIAL_STEPS, WARM_STEPS
from aodl._imputation.learners.boosting import Boosting
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.learners.seasonal import Seasonal
from aodl._imputation.learners.smoothing import BANDWIDTHS, smooth
from aodl._imputation.learners.stochastic_em import GROUP
from aodl._imputation.learners.two_way_fit import Effort, TwoWayFit, roots

FOLD_CELLS, MOST_FOLDS = 2e5, 4  # folds are added until they have so many cells in all
SCORED = 30_000  # the most hidden cells of a fold that are predicted
ALONE = 5_000  # and of all folds, that are also predicted from their own sample only
FEW_ROWS = 16  # of a stack that trees are tried on; with more, linear learners have enough to go on
THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread
# The share by which a learner must lower the loss to be kept. They are tried in this order.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005, "boosting": 0.005}
COSTS |= dict.fromkeys(("samples", "field", "neighbours", *BANDWIDTHS), 0.003)
COSTS |= {"linear": 0.0, "own": 0.0}
# In the order in which their jobs begin: long ones first, and those that wait for another later.
LEARNERS = (
    *("separate", "boosting", "neighbours", "field", "linear", *ACROSS),
    *("samples", "own", "seasonal", *BANDWIDTHS),
)
_UNSAVED = *ACROSS, "samples"  # these learn from the very samples that they fill

_T = TypeVar("_T")


class Setting(NamedTuple):
    """What all panels of a fit share."""

    periods: list[float]  # of the cycles that the data may have
    is_table: bool
    threads: int
    tick: Callable[[], None]  # is told of each round


class Trained(NamedTuple):
    panel: Panel
    prediction: Prediction  # for the gaps
    held: HeldOut
    tested: OutOfFold
    importance: Array  # of each hidden cell, in a figure for the real gaps
    tried: tuple[str, ...]


class _Once(Generic[_T]):
    """A result that the first job to ask for computes, while others wait."""

    def __init__(self, compute: Callable[[], _T]) -> None:
        self.compute, self.lock = compute, threading.Lock()
        self.results: list[_T] = []

    def __call__(self) -> _T:
        with self.lock:
            if not self.results:
                self.results.append(self.compute())
            return self.results[0]


@dataclass
class _Fold:
    """A block, the gaps in it that are to be predicted, and what has been learned from it."""

    number: int
    block: Block
    cells: Cells
    learners: dict[str, Any]
    found: dict[str, _Once[Prediction]]
    cycles: _Once[Cycles]
    features: _Once[Predictions]


class Training:
    """``sources`` numbers the rows, with one number for those that are parts of one reading."""

    def __init__(
        self, block: Block, units: Units, sources: Array, setting: Setting, seed: int
    ) -> None:
        X = block.values
        self.block, self.units, self.sources, self.setting = block, units, sources, setting
        self.seed, self.gaps, self.stopped = seed, np.isnan(X), threading.Event()
        self.context = Context.learn(block, units, not setting.is_table)
        self.scaling = Scaling.by_row(units.centre, units.scale, X.shape[2])
        self.threads = min(setting.threads, math.ceil(X.size * sum(X.shape[1:]) / THREAD_WORK))
        self.each = max(self.threads // 3, 1)  # threads of one job; about three jobs are long
        # EM moves at a rate near the share of cells that is observed.
        seen = ~self.gaps
        self.pace = float(np.clip(0.4 / seen.mean(where=seen.any((1, 2), keepdims=True)), 1, 3))
        self.effort = Effort.of(X, self.pace)
        self.starts: dict[str, Array] = {}  # for the last solve of each autoregression

    def candidates(self) -> tuple[str, ...]:
        is_field = not self.setting.is_table and autoregression_fit.is_field(self.block.values)
        shape, is_table = self.gaps.shape, self.setting.is_table
        suits = dict.fromkeys(("field", *BANDWIDTHS), is_field) | {
            "boosting": is_table or shape[1] <= FEW_ROWS,
            "similar": shape[1] * shape[2] > 5 * min(shape[0], GROUP),
            "samples": not is_table and sample_regression.suits(shape),
        }
        return "line", *(name for name in LEARNERS if suits.get(name, True))

    def run(self) -> Trained:
        try:
            return self._run()
        finally:
            self.stopped.set()  # after Ctrl-C, jobs end at their next round

    def _run(self) -> Trained:
        tried, self.first = self.candidates(), self.fold(0)
        self._side_by_side(self.jobs(self.first, tried))
        names = stacking.prune(self.held_out([self.first], tried), tried, COSTS)
        needed = (*names, "separate") if set(names) & set(ACROSS) else names
        kept = tuple(
            name for name in ("line", *LEARNERS) if name in needed and name not in _UNSAVED
        )
        lone = tuple(name for name in kept if name != "boosting")
        count = min(max(round(FOLD_CELLS / self.gaps.size), 1), MOST_FOLDS)
        folds = [self.first, *map(self.fold, range(1, count))]
        for name in self.first.learners.keys() - set(needed):
            del self.first.learners[name]
        final = self.final()

        def stack(names: tuple[str, ...]) -> tuple[Stack, OutOfFold, HeldOut]:
            held = self.held_out(folds, names)
            return *Stack.fit(held, names), held

        whole = _Once(partial(stack, names))
        in_order = whole if kept == names else _Once(partial(stack, kept))
        alone = _Once(partial(self._alone, folds, lone))
        jobs: list[Callable[[], Any]] = [
            job for fold in folds[1:] for job in self.jobs(fold, needed)
        ]
        jobs += [*self.jobs(final, needed), whole, alone, *[in_order] * self.block.joined]
        self._side_by_side(jobs)
        learners = {name: final.learners[name] for name in kept if name in final.learners}
        stacks = alone(), in_order()[0] if self.block.joined else None, whole()[0]
        prediction = self._stacked(whole()[0], self.predictions(final, names))
        if "separate" in learners:
            learners["separate"] = learners["separate"].model(self.block.values, prediction.mean)
        panel, (_, tested, held) = Panel(self.context, learners, *stacks), whole()
        return Trained(panel, prediction, held, tested, held.importance(final.features()), tried)

    def fold(self, number: int) -> _Fold:
        rng = np.random.default_rng([self.seed, number])
        _, firsts, source = np.unique(self.sources, return_index=True, return_inverse=True)
        hidden = hold_out(self.gaps[:, firsts], self.setting.is_table, rng)
        scored = hidden & (rng.random(hidden.shape, np.float32) * hidden.sum() < SCORED)
        block = self.block.without(Cells.of(hidden[:, source]))
        return self._fold(number, block, Cells.of(scored[:, source]))

    def final(self) -> _Fold:
        return self._fold(MOST_FOLDS, self.block, Cells.of(self.gaps))

    def _fold(self, number: int, block: Block, cells: Cells) -> _Fold:
        def cycles() -> Cycles:
            return Cycles.fit(self.scaling.forward(block.values), block.times, self.setting.periods)

        def features() -> Predictions:
            return Predictions.gather(block, cells, self._units_of(block), self.context)

        fold = _Fold(number, block, cells, {}, {}, _Once(cycles), _Once(features))
        fold.found.update({name: _Once(partial(self._predict, fold, name)) for name in LEARNERS})
        return fold

    def _units_of(self, block: Block) -> Units:
        """The mean sample must not have seen the hidden cells."""
        return replace(self.units, typical=mean_sample(block.values, self.units.centre))

    def jobs(self, fold: _Fold, names: tuple[str, ...]) -> list[Callable[[], Any]]:
        return [*(fold.found[name] for name in LEARNERS if name in names), fold.features]

    def predictions(self, fold: _Fold, names: tuple[str, ...]) -> Predictions:
        predictions = fold.features()[:]
        for name in names[1:]:
            predictions.add(name, fold.found[name](), self.units)
        return predictions

    def held_out(self, folds: list[_Fold], names: tuple[str, ...]) -> HeldOut:
        parts = [self.predictions(fold, names) for fold in folds]
        return HeldOut.of(parts, names, self.block.values, self.units)

    def _side_by_side(self, jobs: list[Callable[[], _T]]) -> list[_T]:
        return side_by_side(jobs, self.threads)

    def _check(self) -> None:
        if self.stopped.is_set():
            raise InterruptedError

    def _tick(self) -> None:
        self._check()
        self.setting.tick()

    def _predict(self, fold: _Fold, name: str) -> Prediction:
        """Fits a learner to the fold's block. On all readings, a costly one goes on from fold 0."""
        block, cells, periods = fold.block, fold.cells, self.setting.periods
        rng = np.random.default_rng([self.seed, fold.number, LEARNERS.index(name)])
        if name in BANDWIDTHS:
            return smooth(name, block.values, cells, self.units)
        if name == "samples":
            return sample_regression.regress(block.values, cells)
        if name == "seasonal":
            fold.learners[name] = learner = Seasonal.fit(block, self.scaling, fold.cycles())
            return learner(block, cells, self.each)
        if name == "boosting":
            given = self.scaling, self.context.neighbours, periods, fold.cycles(), rng, self._check
            fold.learners[name], prediction = Boosting.fit_predict(block, cells, *given)
            return prediction
        return (self._regress if name in AUTOREGRESSIONS else self._two_way)(fold, name, rng)

    def _regress(self, fold: _Fold, name: str, rng: np.random.Generator) -> Prediction:
        if fold.block is self.block:
            model = self.first.learners[name]
            solution = model.posterior(fold.block, self.each, WARM_STEPS, self.starts.pop(name))
        else:
            effort = fold.cycles(), self.pace, rng, self.each, self._tick
            model = autoregression_fit.fit(name, fold.block, self.units, *effort)
            solution = model.posterior(fold.block, self.each, TRIAL_STEPS)
        if fold is self.first:
            self.starts[name] = solution.at(self.gaps)
        fold.learners[name] = model
        prediction: Prediction = model.predict(solution, fold.cells)
        return prediction

    def _two_way(self, fold: _Fold, name: str, rng: np.random.Generator) -> Prediction:
        X = fold.block.values
        if fold.block is self.block:
            fit, rounds = (
                self.first.learners[name].revealed(name, X, rng, self.each),
                self.effort.final,
            )
        elif name in ACROSS:
            fold.found["separate"]()
            guide, rounds = fold.learners["separate"], self.effort.branch
            fit = TwoWayFit.start(name, X, guide.scaling, rng, self.each, guide)
        else:
            scaling, rounds = Scaling.learn(X, roots(X, self.units)), self.effort.first
            fit = TwoWayFit.start(name, X, scaling, rng, self.each)
        fold.learners[name] = fit
        return fit.run(fold.cells, rounds, self.effort.draw_tol, self._tick)

    def _alone(self, folds: list[_Fold], names: tuple[str, ...]) -> Stack:
        """The stack for predictions from each cell's own sample. Some of the samples are enough."""
        parts, S = [], len(self.gaps)
        for fold in folds:
            count = math.ceil(S * min(ALONE / len(folds) / max(len(fold.cells), 1), 1))
            samples = np.linspace(0, S, count, endpoint=False).astype(int)
            at = np.isin(fold.cells.sample, samples)
            cells = replace(fold.cells[at], sample=np.searchsorted(samples, fold.cells.sample[at]))
            block = Block(fold.block.values[samples], None, False)
            part = Predictions.gather(block, cells, self._units_of(fold.block), self.context)
            for name in names[1:]:
                mean, std = fold.found[name]()
                learner, found = fold.learners.get(name), Prediction(mean[at], std[at])
                if name in AUTOREGRESSIONS:
                    found = learner.predict(learner.posterior(block, self.each, TRIAL_STEPS), cells)  # type: ignore[union-attr]
                elif isinstance(learner, Seasonal):
                    found = learner(block, cells, self.each)
                part.add(name, found, self.units)
            parts.append(replace(part, cells=fold.cells[at]))
        return Stack.fit(HeldOut.of(parts, names, self.block.values, self.units), names)[0]

    def _stacked(self, stack: Stack, predictions: Predictions) -> Prediction:
        ends = np.linspace(0, len(predictions.cells), self.threads + 1).astype(int)
        runs = (predictions[a:b] for a, b in pairwise(ends))
        parts = self._side_by_side([partial(stack, run, self.units) for run in runs])
        return Prediction(*np.hstack(parts))
