"""The folds of a cross-validation, and each learner's prediction in each.

A prediction is made when it is first asked for, with a seed of its own. So any number of threads
may ask in any order, and get the same bits.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.ensemble.holdout import hold_out
from aodl._imputation.ensemble.panel import ACROSS, AUTOREGRESSIONS
from aodl._imputation.ensemble.predictions import Context, HeldOut, Predictions
from aodl._imputation.inputs.units import Units, mean_sample
from aodl._imputation.learners import sample_regression
from aodl._imputation.learners.autoregression import fit as autoregression_fit
from aodl._imputation.learners.autoregression.model import TRIAL_STEPS, WARM_STEPS, Autoregression
from aodl._imputation.learners.boosting import Boosting
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.learners.seasonal import Seasonal
from aodl._imputation.learners.smoothing import smooth
from aodl._imputation.learners.two_way.fit import Effort, TwoWayFit, roots

SCORED = 30_000  # the most hidden cells of a fold that are predicted
THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread
# In the order in which their jobs begin: long ones first, and those that wait for another later.
LEARNERS = (
    *("separate", "boosting", "neighbours", "field", "linear", *ACROSS),
    *("samples", "own", "seasonal", "nearby"),
)

_FINAL = 3  # in place of a fold's number, in the seeds for all readings

_T = TypeVar("_T")


class Setting(NamedTuple):
    """What all panels of a fit share."""

    periods: list[float]  # of the cycles that the data may have
    is_table: bool
    threads: int
    tick: Callable[[], None]  # is told of each round


class Once(Generic[_T]):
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
class Fold:
    """A block, the gaps in it that are to be predicted, and what has been learned from it."""

    number: int
    block: Block
    cells: Cells
    learners: dict[str, Any]
    found: dict[str, Once[Prediction]]
    cycles: Once[Cycles]
    features: Once[Predictions]


class Folds:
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
        self.made: list[Fold] = []
        self.first = self.fold(0)
        self.final = self._fold(
            _FINAL, block, Cells.of(self.gaps)
        )  # all readings, and the real gaps

    def fold(self, number: int) -> Fold:
        rng = np.random.default_rng([self.seed, number])
        _, firsts, source = np.unique(self.sources, return_index=True, return_inverse=True)
        hidden = hold_out(self.gaps[:, firsts], self.setting.is_table, rng)
        scored = hidden & (rng.random(hidden.shape, np.float32) * hidden.sum() < SCORED)
        block = self.block.without(Cells.of(hidden[:, source]))
        return self._fold(number, block, Cells.of(scored[:, source]))

    def _fold(self, number: int, block: Block, cells: Cells) -> Fold:
        def cycles() -> Cycles:
            return Cycles.fit(self.scaling.forward(block.values), block.times, self.setting.periods)

        def features() -> Predictions:
            return Predictions.gather(block, cells, self._units_of(block), self.context)

        fold = Fold(number, block, cells, {}, {}, Once(cycles), Once(features))
        fold.found.update({name: Once(partial(self._predict, fold, name)) for name in LEARNERS})
        self.made.append(fold)
        return fold

    def _units_of(self, block: Block) -> Units:
        """The mean sample must not have seen the hidden cells."""
        return replace(self.units, typical=mean_sample(block.values, self.units.centre))

    def jobs(self, fold: Fold, names: tuple[str, ...]) -> list[Callable[[], Any]]:
        return [*(fold.found[name] for name in LEARNERS if name in names), fold.features]

    def predictions(self, fold: Fold, names: tuple[str, ...]) -> Predictions:
        predictions = fold.features()[:]
        for name in names[1:]:
            predictions.add(name, fold.found[name](), self.units)
        return predictions

    def held_out(self, folds: list[Fold], names: tuple[str, ...]) -> HeldOut:
        parts = [self.predictions(fold, names) for fold in folds]
        return HeldOut.of(parts, names, self.block.values, self.units)

    def close(self) -> None:
        """Ends the jobs that Ctrl-C left running, and breaks the cycles that hold memory."""
        self.stopped.set()
        for fold in self.made:
            fold.found.clear()
        self.made.clear()
        del self.first, self.final

    def _check(self) -> None:
        if self.stopped.is_set():
            raise InterruptedError

    def _tick(self) -> None:
        self._check()
        self.setting.tick()

    def _predict(self, fold: Fold, name: str) -> Prediction:
        """Fits a learner to the fold's block. On all readings, a costly one goes on from fold 0."""
        block, cells, periods = fold.block, fold.cells, self.setting.periods
        rng = np.random.default_rng([self.seed, fold.number, LEARNERS.index(name)])
        if name == "nearby":
            return smooth(block.values, cells, self.units)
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

    def _regress(self, fold: Fold, name: str, rng: np.random.Generator) -> Prediction:
        if fold is self.final:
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

    def _two_way(self, fold: Fold, name: str, rng: np.random.Generator) -> Prediction:
        X = fold.block.values
        if fold is self.final:
            fit, rounds = (
                self.first.learners[name].revealed(name, X, rng, self.each),
                self.effort.final,
            )
        elif name in ACROSS:
            fold.found["separate"]()
            guide, rounds = fold.learners["separate"], self.effort.branch
            fit = TwoWayFit.start(name, X, guide.scaling, rng, self.each, guide)
        else:
            scaling, rounds = (
                Scaling.learn(X, roots(X, self.units, self.each), self.each),
                self.effort.first,
            )
            fit = TwoWayFit.start(name, X, scaling, rng, self.each)
        fold.learners[name] = fit
        return fit.run(fold.cells, rounds, self.effort.draw_tol, self._tick)

    def alone(self, fold: Fold, names: tuple[str, ...], most: float) -> Predictions:
        """From each cell's own sample only, in enough samples for about ``most`` cells."""
        S = len(self.gaps)
        count = math.ceil(S * min(most / max(len(fold.cells), 1), 1))
        samples = np.linspace(0, S, count, endpoint=False).astype(int)
        at = np.isin(fold.cells.sample, samples)
        cells = replace(fold.cells[at], sample=np.searchsorted(samples, fold.cells.sample[at]))
        block = Block(fold.block.values[samples], None, False)
        predictions = Predictions.gather(block, cells, self._units_of(fold.block), self.context)
        for name in names[1:]:
            mean, std = fold.found[name]()
            learner, found = fold.learners.get(name), Prediction(mean[at], std[at])
            if isinstance(learner, Autoregression):
                found = learner.predict(learner.posterior(block, self.each, TRIAL_STEPS), cells)
            elif isinstance(learner, Seasonal):
                found = learner(block, cells, self.each)
            predictions.add(name, found, self.units)
        return replace(predictions, cells=fold.cells[at])
