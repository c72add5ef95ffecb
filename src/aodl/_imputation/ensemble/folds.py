"""The folds of a cross-validation, and each learner's prediction in each.

Each prediction is a job with a seed of its own, so any number of threads gives the same bits.
A job waits only for jobs that were started before it.
"""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from aodl._base.threads import Background
from aodl._base.types import Array
from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.ensemble.holdout import hold_out
from aodl._imputation.ensemble.panel import AUTOREGRESSIONS, THREE_WAY
from aodl._imputation.ensemble.predictions import HeldOut, Predictions, RowContext, standardised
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

SCORED = 30_000  # the most held-out cells of a fold that are predicted
# In the order in which their jobs begin: long ones first, and those that wait for another later.
LEARNERS = (
    *("separate", "boosting", "neighbours", "field", "linear", *THREE_WAY),
    *("samples", "own", "seasonal", "nearby"),
)

_FINAL = 3  # in place of a fold's number, in the seeds for all readings


class FitSettings(NamedTuple):
    """What all panels of a fit share."""

    periods: list[float]  # of the cycles that the data may have
    is_table: bool
    panels: int
    pool: Background
    threads: int  # one panel's share of them
    show: Callable[[], None]  # is called after each round of a learner
    stopped: threading.Event  # ends the jobs that Ctrl-C left running


@dataclass
class Fold:
    """A block, the gaps in it that are to be predicted, and what is being learned from it."""

    number: int
    block: Block
    cells: Cells
    cycles: Future[Cycles] = field(init=False)
    features: Future[Predictions] = field(init=False)
    predictions: dict[str, Future[Prediction]] = field(default_factory=dict)  # standardised
    learners: dict[str, Any] = field(default_factory=dict)


class Folds:
    """``sources`` numbers the rows, with one number for those that are parts of one reading."""

    def __init__(
        self, block: Block, units: Units, sources: Array, settings: FitSettings, seed: int
    ) -> None:
        X, self.pool = block.values, settings.pool
        self.block, self.units, self.sources, self.settings = block, units, sources, settings
        self.seed, self.gaps = seed, np.isnan(X)
        self.job_threads = max(settings.threads // 2, 1)  # for the loops of one job
        first = self.hide(0)
        self.context = self.pool.start(RowContext.learn, block, units, not settings.is_table)
        final = self.pool.start(lambda: Fold(_FINAL, block, Cells.of(self.gaps)))
        self.scaling = Scaling.by_row(units.centre, units.scale, X.shape[2])
        # EM moves at a rate near the share of cells that is observed.
        readings = self.gaps[0].size - np.count_nonzero(self.gaps, (1, 2))
        self.slowdown = float(np.clip(0.4 * X[0].size / readings[readings > 0].mean(), 1, 3))
        self.effort = Effort.of(X, self.slowdown)
        self.final_rounds = self.effort.final  # of the two-way learners
        self.warm_starts: dict[str, Array] = {}  # for the last solve of each autoregression
        self.tests = [first.result()]  # the folds that have held-out cells
        self.final = final.result()  # all readings, and the real gaps

    def hide(self, number: int) -> Future[Fold]:
        def make() -> Fold:
            rng = np.random.default_rng([self.seed, number])
            _, firsts, source = np.unique(self.sources, return_index=True, return_inverse=True)
            hidden = hold_out(self.gaps.take(firsts, 1), self.settings.is_table, rng)
            hidden = np.ascontiguousarray(hidden)
            turns = rng.random(hidden.shape, np.float32) * np.count_nonzero(hidden)
            cells = Cells.of((hidden & (turns < SCORED)).take(source, 1))
            values = self.block.values.copy()
            values.ravel()[np.flatnonzero(hidden.take(source, 1))] = np.nan
            return Fold(number, self.block._replace(values=values), cells)

        return self.pool.start(make)

    def start(self, folds: list[Fold], names: Iterable[str]) -> None:
        """Starts those of these learners that have not been started on each fold."""
        for fold in (fold for fold in folds if not hasattr(fold, "cycles")):
            fold.cycles = self.pool.start(self._cycles, fold.block)
            fold.features = self.pool.start(self._features, fold.block, fold.cells, fold.block)
        for name in (name for name in LEARNERS if name in names):
            for fold in (fold for fold in folds if name not in fold.predictions):
                fold.predictions[name] = self.pool.start(self._standard_prediction, fold, name)

    def wait(self, folds: list[Fold], names: Iterable[str]) -> None:
        for fold in folds:
            for name in fold.predictions.keys() & names:
                fold.predictions[name].result()

    def predictions(self, fold: Fold, names: tuple[str, ...]) -> Predictions:
        predictions = fold.features.result()[:]
        for name in names[1:]:
            predictions.add(name, fold.predictions[name].result())
        return predictions

    def held_out(self, folds: list[Fold], names: tuple[str, ...]) -> HeldOut:
        parts = [self.predictions(fold, names) for fold in folds]
        return HeldOut.of(parts, names, self.block.values, self.units)

    def learn_prior(self) -> None:
        """Runs ``separate`` on all readings for its prior alone, which spares solving for means."""
        X, rng = self.block.values, self._generator(self.final, "separate")
        fit = self.tests[0].learners["separate"].revealed("separate", X, rng, self.job_threads)
        fit.chain.draw_tol, self.final.learners["separate"] = self.effort.draw_tol, fit
        fit.chain.advance(self.effort.final[0], self._tick)

    def _generator(self, fold: Fold, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, fold.number, LEARNERS.index(name)])

    def _check(self) -> None:
        if self.settings.stopped.is_set():
            raise InterruptedError

    def _tick(self) -> None:
        self._check()
        self.settings.show()

    def _cycles(self, block: Block) -> Cycles:
        scores = self.scaling.forward(block.values, self.job_threads)
        return Cycles.fit(scores, block.times, self.settings.periods, self.job_threads)

    def _features(self, block: Block, cells: Cells, known: Block) -> Predictions:
        """The mean sample is that of ``known``, since it must not have seen the held-out cells."""
        units = replace(self.units, typical=mean_sample(known.values, self.units.centre))
        return Predictions.gather(block, cells, units, self.context.result(), self.job_threads)

    def _standard_prediction(self, fold: Fold, name: str) -> Prediction:
        return standardised(self._predict(fold, name), fold.cells.row, self.units)

    def _predict(self, fold: Fold, name: str) -> Prediction:
        """Fits a learner to the fold's block. On all readings, a costly one goes on from fold 0."""
        block, cells, threads = fold.block, fold.cells, self.job_threads
        rng = self._generator(fold, name)
        if name == "nearby":
            return smooth(block.values, cells, self.units, threads)
        if name == "samples":
            return sample_regression.regress(block.values, cells, threads)
        if name == "seasonal":
            learner = Seasonal.fit(block, self.scaling, fold.cycles.result(), threads)
            fold.learners[name] = learner
            return learner(block, cells, threads)
        if name == "boosting":
            neighbours, cycles = self.context.result().neighbours, fold.cycles.result()
            given = block, cells, self.scaling, neighbours, self.settings.periods, cycles
            fold.learners[name], found = Boosting.fit_predict(*given, rng, threads, self._check)
            return found
        return (self._regress if name in AUTOREGRESSIONS else self._two_way)(fold, name, rng)

    def _regress(self, fold: Fold, name: str, rng: np.random.Generator) -> Prediction:
        block, threads = fold.block, self.job_threads
        if fold is self.final:
            model = self.tests[0].learners[name]
            solution = model.posterior(block, threads, WARM_STEPS, self.warm_starts.pop(name))
        else:
            given = name, block, self.units, fold.cycles.result(), self.slowdown
            model = autoregression_fit.fit(*given, rng, threads, self._tick)
            solution = model.posterior(block, threads, TRIAL_STEPS)
        if fold is self.tests[0]:
            self.warm_starts[name] = solution.at(self.gaps)
        fold.learners[name] = model
        prediction: Prediction = model.predict(solution, fold.cells)
        return prediction

    def _two_way(self, fold: Fold, name: str, rng: np.random.Generator) -> Prediction:
        X, threads = fold.block.values, self.job_threads
        if fold is self.final:
            fit = self.tests[0].learners[name].revealed(name, X, rng, threads)
            rounds = self.final_rounds
        elif name in THREE_WAY:
            fold.predictions["separate"].result()
            guide, rounds = fold.learners["separate"], self.effort.branch
            fit = TwoWayFit.start(name, X, guide.scaling, rng, threads, guide)
        else:
            scaling = Scaling.learn(X, roots(X, self.units, threads), threads)
            fit, rounds = TwoWayFit.start(name, X, scaling, rng, threads), self.effort.first
        fold.learners[name] = fit
        prediction: Prediction = fit.run(fold.cells, rounds, self.effort.draw_tol, self._tick)
        return prediction

    def per_sample(self, fold: Fold, names: tuple[str, ...], most: float) -> Predictions:
        """From each cell's own sample only, in enough samples for about ``most`` cells."""
        self.wait([fold], names)
        S = len(self.gaps)
        count = math.ceil(S * min(most / max(len(fold.cells), 1), 1))
        samples = np.linspace(0, S, count, endpoint=False).astype(int)
        at = np.isin(fold.cells.sample, samples)
        cells = replace(fold.cells[at], sample=np.searchsorted(samples, fold.cells.sample[at]))
        block = Block(fold.block.values[samples], None, False)
        predictions = self._features(block, cells, fold.block)
        for name in names[1:]:
            learner = fold.learners.get(name)
            if isinstance(learner, Autoregression):
                solution = learner.posterior(block, self.job_threads, TRIAL_STEPS)
                found = learner.predict(solution, cells)
            elif isinstance(learner, Seasonal):
                found = learner(block, cells, self.job_threads)
            else:
                predictions.add(name, Prediction(*(x[at] for x in fold.predictions[name].result())))
                continue
            predictions.add(name, standardised(found, cells.row, self.units))
        return replace(predictions, cells=fold.cells[at])
