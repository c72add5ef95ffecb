"""The fit of one panel: every model is tried on hidden cells, and those that help are blended."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS
from aodl._imputation import contest
from aodl._imputation.blend import Blend
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.contest import Trial
from aodl._imputation.ensemble.holdout import hidden_cells
from aodl._imputation.evidence import LINES, Evidence
from aodl._imputation.inputs.continuity import has_unbroken_row
from aodl._imputation.inputs.units import Units, mean_sample
from aodl._imputation.learners import autoregression_fit as local_learning
from aodl._imputation.learners.autoregression import TRIAL_STEPS, WARM_STEPS, Autoregression
from aodl._imputation.learners.smoothing import BLURS, blur
from aodl._imputation.learners.stochastic_em import MODELS, Model
from aodl._imputation.learners.two_way_fit import TwoWayFit
from aodl._imputation.panel import Panel
from aodl._imputation.report import Report

THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread
CLEAR = 6.0  # standard errors, which count the cells of one gap as if they were unrelated
BEHIND = 0.2  # the log of the ratio of squared errors at which a family of models lags
ALONE = 10_000  # hidden cells of a fold that are also filled from their own sample only
BLENDED = 12_000, 40_000  # the most hidden cells that a blend is learned from, by the size of X
# The share by which a model must lower the loss to be run on all readings.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005}
COSTS |= dict.fromkeys(("field", "neighbours", "roots", *BLURS), 0.003) | {"own": 0.0, "level": 0.0}


class Outcome(NamedTuple):
    panel: Panel
    whole: Blend  # which also has the models across samples
    guess: Prediction  # at the gaps
    report: Report


@dataclass
class _Fold:
    """One set of hidden cells, and what was learned without them."""

    hidden: Cells
    cells: Cells  # those of them that are scored
    is_strange: bool
    evidence: Evidence
    alone: Evidence  # from each cell's own sample only
    locals: dict[str, Autoregression]


class Search:
    def __init__(
        self,
        X: Array,
        units: Units,
        rng: np.random.Generator,
        threads: int,
        tick: Callable[[], None],
    ) -> None:
        self.X, self.units, self.rng, self.tick = X, units, rng, tick
        self.threads = min(threads, math.ceil(X.size * sum(X.shape[1:]) / THREAD_WORK))
        self.gaps = np.isnan(X)
        self.starts: dict[str, Array] = {}  # for the last solve of each local model
        # EM moves at a rate near the share of cells that is observed.
        self.pace = float(np.clip(0.4 / (1 - self.gaps.mean()), 1, 3))

    def run(self, is_table: bool) -> Outcome:
        hidden = hidden_cells(self.gaps, self.rng)
        self.worth = min(part.worth for part in hidden)
        folds = [self._fold(part.cells, part.is_strange) for part in hidden]
        self.joined = self._runs_on(folds, is_table) or has_unbroken_row(self.X)
        if not self.joined:
            folds = [replace(fold, evidence=fold.alone) for fold in folds]
        chains = self._try_models(folds)
        trial = self._trial([fold.evidence for fold in folds])
        whole = contest.learn(trial, tuple(trial.evidence.guesses), COSTS)
        chains.keep(whole.names)
        kept = {name: model for name, model in folds[0].locals.items() if name in whole.names}
        if self.joined:
            self._try_alone(folds, list(kept))
        across = [model.name for model in MODELS[1:]]
        wanted = {*LINES, *whole.names, MODELS[0].name}.difference(across)
        names = tuple(name for name in trial.evidence.guesses if name in wanted)
        alone = contest.learn(self._trial([fold.alone for fold in folds]), names)
        in_order = None
        if self.joined:
            in_order = whole if whole.names == names else contest.learn(trial, names)
        trial = self._trial([fold.evidence for fold in folds if not fold.is_strange])
        report = Report.of(trial, whole, self.X, self.units)
        del folds, trial, hidden
        guess = self._finish(whole, kept, chains)
        filled = self.X.copy()
        filled[self.gaps] = guess.mean
        panel = Panel(kept, chains.filler(self.X, filled), alone, in_order)
        return Outcome(panel, whole, guess, report)

    def _without(self, cells: Cells) -> Array:
        X = self.X.copy()
        X[cells.index] = np.nan
        return X

    def _fold(self, hidden: Cells, is_strange: bool) -> _Fold:
        X, cells = self._without(hidden), hidden[self._enough(len(hidden))]
        # The mean sample must not have seen the hidden cells.
        units = replace(self.units, typical=mean_sample(X, self.units.centre))
        joined, alone = (Evidence.gather(X, cells, units, way) for way in (True, False))
        return _Fold(hidden, cells, is_strange, joined, alone, {})

    def _runs_on(self, folds: list[_Fold], is_table: bool) -> bool:
        """Whether readings in the samples before and after help to fill a gap.

        A table's samples are our own cuts, so there time runs on unless that clearly does harm.
        """
        gains = []
        for fold in folds:
            truth = self.units.scores(self.X[fold.cells.index], fold.cells.row)
            apart, joined = (
                way.guesses["level"].mean - truth for way in (fold.alone, fold.evidence)
            )
            gains.append((np.abs(apart) - np.abs(joined)) / np.sqrt(fold.alone.span))
        gain = np.concatenate(gains)
        return bool(gain.sum() >= -CLEAR * np.linalg.norm(gain) if is_table else gain.sum() > 0)

    def _try_models(self, folds: list[_Fold]) -> TwoWayFit:
        """Adds the models' guesses to the folds, and returns the two-way chains of the first.

        Local and two-way models are two families. One that lags behind has a variant left out.
        """
        names = local_learning.suitable(self.X, self.units)
        spare = ["neighbours"] if "roots" in names else []
        names = [name for name in names if name not in spare]
        self._try_local(folds, names)
        if "field" in names:
            for fold, name in itertools.product(folds, BLURS):
                guess = blur(name, self._without(fold.hidden), fold.cells, self.units)
                fold.evidence.add(name, guess, self.units)
        chains = self._settle_roots(folds)
        self._try_two_way(folds, chains, MODELS[0])
        lead = self._loss(folds, MODELS[0].name) - min(self._loss(folds, name) for name in names)
        self._try_local(folds, spare if lead > -BEHIND / 4 else [])
        for model in MODELS[1:2] if lead > BEHIND else MODELS[1:]:
            self._try_two_way(folds, chains, model)
        return chains[0]

    def _loss(self, folds: list[_Fold], name: str) -> float:
        """A mean log of squared errors, so that gains count alike in every row and kind of gap."""
        cells = Cells(*np.hstack([fold.cells.index for fold in folds]))
        means = np.hstack([fold.evidence.guesses[name].mean for fold in folds])
        squares = np.square(means - self.units.scores(self.X[cells.index], cells.row))
        kinds = np.hstack([2 * f.evidence.kinds + (f.evidence.span > 4) for f in folds])
        group = 2 * len(KINDS) * cells.row + kinds
        logs = np.log(np.bincount(group, squares) + 1e-12)
        return float(np.bincount(group) @ logs) / max(len(cells), 1)

    def _try_local(self, folds: list[_Fold], names: list[str]) -> None:
        effort = self.pace, self.rng, self.threads, self.tick
        for name, fold in itertools.product(names, folds):
            X = self._without(fold.hidden)
            model = local_learning.learn(name, X, self.units, self.joined, *effort)
            solution = model.settle(X, self.joined, self.threads, TRIAL_STEPS)
            fold.evidence.add(name, model.guess(solution, fold.cells), self.units)
            fold.locals[name] = model
            if fold is folds[0]:
                self.starts[name] = solution.at(self.gaps)
            del solution

    def _try_alone(self, folds: list[_Fold], names: list[str]) -> None:
        """Adds the guesses from each cell's own sample. Of a large fold, a part is enough."""
        for fold in folds:
            for name in fold.evidence.guesses.keys() & {MODELS[0].name, *BLURS}:
                fold.alone.guesses[name] = fold.evidence.guesses[name]
            count = math.ceil(len(self.X) * min(ALONE / max(len(fold.cells), 1), 1))
            samples = np.linspace(0, len(self.X), count, endpoint=False).astype(int)
            X = self._without(fold.hidden)[samples]
            fold.alone = fold.alone[np.isin(fold.cells.sample, samples)]
            cells = fold.alone.cells
            cells = replace(cells, sample=np.searchsorted(samples, cells.sample))
            for name in names:
                model = fold.locals[name]
                guess = model.guess(model.settle(X, False, self.threads, TRIAL_STEPS), cells)
                fold.alone.add(name, guess, self.units)

    def _try_two_way(self, folds: list[_Fold], chains: list[TwoWayFit], model: Model) -> None:
        for fold, runs in zip(folds, chains, strict=True):
            fold.evidence.add(model.name, runs.attempt(model, fold.cells), self.units)

    def _settle_roots(self, folds: list[_Fold]) -> list[TwoWayFit]:
        """Chains for each fold, with square roots if a short run does better with them."""
        units, name = self.units, MODELS[0].name
        effort = self.pace, self.rng, self.threads, self.tick
        possible = ((units.floor == 0) & (units.centre < 10 * units.scale))[:, None]
        first, results = folds[0], []
        for root in [np.zeros_like(possible), possible] if possible.any() else [possible]:
            runs = TwoWayFit(self._without(first.hidden), root, *effort)
            first.evidence.add(name, runs.race(first.cells), units)
            results.append((self._loss([first], name), runs))
        best = min(results, key=lambda result: result[0])[1]
        root = best.scaling.root
        return [best, *(TwoWayFit(self._without(fold.hidden), root, *effort) for fold in folds[1:])]

    def _enough(self, count: int) -> Array:
        """As many of so many hidden cells as a blend needs, from all over."""
        most = np.clip(self.X.size // 16, *BLENDED)
        return np.linspace(0, count, min(count, most), endpoint=False).astype(int)

    def _trial(self, parts: list[Evidence]) -> Trial:
        evidence = Evidence.pooled(parts)
        chosen = self._enough(len(evidence.cells))
        evidence = evidence[chosen[np.argsort(evidence.cells.row[chosen], kind="stable")]]
        truth = self.units.scores(self.X[evidence.cells.index], evidence.cells.row)
        return Trial.of(evidence, truth, self.worth, self.X.shape)

    def _finish(
        self, blend: Blend, kept: dict[str, Autoregression], chains: TwoWayFit
    ) -> Prediction:
        X, cells, units = self.X, Cells.of(self.gaps), self.units
        evidence = Evidence.gather(X, cells, units, self.joined)
        for name in (model.name for model in MODELS):
            if name in blend.names:
                evidence.add(name, chains.finish(name, X, cells), units)
        for name, model in kept.items():
            solution = model.settle(X, self.joined, self.threads, WARM_STEPS, self.starts.pop(name))
            evidence.add(name, model.guess(solution, cells), units)
            del solution
        for name in BLURS.keys() & blend.names:
            evidence.add(name, blur(name, X, cells, units), units)
        return blend(evidence, units)
