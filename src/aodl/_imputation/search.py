"""The fit of one panel: every model is tried on hidden cells, and those that help are blended."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify, hide, hide_tracks, outages, tally
from aodl._imputation import local_learning, two_way
from aodl._imputation.blend import Blend, Contest, Trial
from aodl._imputation.blur import BLURS, blur
from aodl._imputation.cells import Cells, Guess
from aodl._imputation.chain import MODELS, Model
from aodl._imputation.evidence import LINES, Evidence
from aodl._imputation.local import Local
from aodl._imputation.panel import Panel
from aodl._imputation.seams import has_unbroken_row
from aodl._imputation.two_way import TwoWay
from aodl._imputation.units import Units, mean_sample

THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread
OUTAGES = 0.015  # of the readings are hidden in runs of all lengths, whatever the real gaps are
TRACK_WORTH = 0.1  # of a hidden cell in a track, all of whose errors are much alike
BEHIND = 0.2  # the log of the ratio of squared errors at which a family of models lags
BLENDED = 12_000, 40_000  # the most hidden cells that a blend is learned from, by the size of X
# The share by which a model must lower the loss to be run on all readings.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005}
COSTS |= dict.fromkeys(("field", "neighbours", "roots", *BLURS), 0.003) | {"own": 0.0, "level": 0.0}


@dataclass(frozen=True)
class Report:
    """How the blend did on the hidden cells, for each kind of gap that was among them."""

    squares: Array  # the mean squared error, in units of ``unit``; NaN for other kinds
    gaps: Array  # how many real gaps are of the kind
    weights: dict[str, dict[str, float]]
    unit: float


class Outcome(NamedTuple):
    panel: Panel
    whole: Blend  # which also has the models across samples
    guess: Guess  # at the gaps
    report: Report


@dataclass
class _Fold:
    """One set of hidden cells, and what was learned without them."""

    cells: Cells
    evidence: Evidence
    alone: Evidence  # from each cell's own sample only
    locals: dict[str, Local]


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
        # EM moves at a rate near the share of cells that is observed.
        self.pace = float(np.clip(0.4 / (1 - self.gaps.mean()), 1, 3))

    def run(self) -> Outcome:
        folds = [self._fold(self._hide()) for _ in range(3 if self.X.size < two_way.SMALL else 1)]
        self.joined = self._runs_on(folds) or has_unbroken_row(self.X)
        if not self.joined:
            folds = [replace(fold, evidence=fold.alone) for fold in folds]
        chains = self._try_models(folds)
        trial = self._trial([fold.evidence for fold in folds])
        whole = self._choose(trial)
        chains.keep(whole.names)
        kept = {name: model for name, model in folds[0].locals.items() if name in whole.names}
        if self.joined:
            self._try_alone(folds, list(kept))
        across = [model.name for model in MODELS[1:]]
        wanted = {*LINES, *whole.names, MODELS[0].name}.difference(across)
        names, N = tuple(name for name in trial.evidence.guesses if name in wanted), self.X.shape[1]
        alone = Blend.learn(self._trial([fold.alone for fold in folds]), names, N)
        in_order = None
        if self.joined:
            in_order = whole if whole.names == names else Blend.learn(trial, names, N)
        report = self._report(trial, whole)
        del folds, trial
        guess = self._finish(whole, kept, chains)
        filled = self.X.copy()
        filled[self.gaps] = guess.mean
        panel = Panel(kept, chains.filler(filled, self.gaps), alone, in_order)
        return Outcome(panel, whole, guess, report)

    def _hide(self) -> Cells:
        hidden = hide_tracks(self.gaps, self.rng)
        self.worth = 1.0 if hidden is None else TRACK_WORTH
        if hidden is None:
            hidden = hide(self.gaps, self.rng) | outages(~self.gaps, OUTAGES, self.rng)
        left = ~(self.gaps | hidden)
        hidden &= left.any((0, 2), keepdims=True)  # no row loses all that it has
        return Cells.of(hidden)

    def _without(self, cells: Cells) -> Array:
        X = self.X.copy()
        X[cells.index] = np.nan
        return X

    def _fold(self, cells: Cells) -> _Fold:
        X = self._without(cells)
        # The mean sample must not have seen the hidden cells.
        units = replace(self.units, typical=mean_sample(X, self.units.centre))
        joined, alone = (Evidence.gather(X, cells, units, way) for way in (True, False))
        return _Fold(cells, joined, alone, {})

    def _runs_on(self, folds: list[_Fold]) -> bool:
        """Whether readings in the samples before and after help to fill a gap."""
        gain = 0.0
        for fold in folds:
            truth = self.units.scores(self.X[fold.cells.index], fold.cells.row)
            apart, joined = (
                way.guesses["level"].mean - truth for way in (fold.alone, fold.evidence)
            )
            gain += np.sum((np.abs(apart) - np.abs(joined)) / np.sqrt(fold.alone.span))
        return bool(gain > 0)

    def _try_models(self, folds: list[_Fold]) -> TwoWay:
        """Adds the models' guesses to the folds, and returns the two-way chains of the first.

        Local and two-way models are two families. One that lags behind has a variant left out.
        """
        names = local_learning.suitable(self.X, self.units)
        spare = ["neighbours"] if "roots" in names else []
        names = [name for name in names if name not in spare]
        self._try_local(folds, names)
        if "field" in names:
            for fold, name in itertools.product(folds, BLURS):
                guess = blur(name, self._without(fold.cells), fold.cells, self.units)
                fold.evidence.add(name, guess, self.units)
        chains = self._settle_roots(folds)
        self._try_two_way(folds, chains, MODELS[0])
        lead = self._loss(folds, MODELS[0].name) - min(self._loss(folds, name) for name in names)
        self._try_local(folds, spare if lead > -BEHIND / 4 else [])
        for model in MODELS[1:2] if lead > BEHIND else MODELS[1:]:
            self._try_two_way(folds, chains, model)
        return chains[0]

    def _loss(self, folds: list[_Fold], name: str) -> float:
        """The mean log of the rows' squared errors: relative gains count alike in every row."""
        cells = Cells(*np.hstack([fold.cells.index for fold in folds]))
        means = np.hstack([fold.evidence.guesses[name].mean for fold in folds])
        squares = np.square(means - self.units.scores(self.X[cells.index], cells.row))
        logs = np.log(np.bincount(cells.row, squares) + 1e-12)
        return float(np.bincount(cells.row) @ logs) / max(len(cells), 1)

    def _try_local(self, folds: list[_Fold], names: list[str]) -> None:
        effort = self.pace, self.rng, self.threads, self.tick
        for name, fold in itertools.product(names, folds):
            X = self._without(fold.cells)
            model = local_learning.learn(name, X, self.units, self.joined, *effort)
            fold.evidence.add(name, model(X, fold.cells, self.joined, self.threads), self.units)
            fold.locals[name] = model

    def _try_alone(self, folds: list[_Fold], names: list[str]) -> None:
        for fold in folds:
            X, cells = self._without(fold.cells), fold.cells
            for name in names:
                fold.alone.add(name, fold.locals[name](X, cells, False, self.threads), self.units)
            for name in fold.evidence.guesses.keys() & {MODELS[0].name, *BLURS}:
                fold.alone.guesses[name] = fold.evidence.guesses[name]

    def _try_two_way(self, folds: list[_Fold], chains: list[TwoWay], model: Model) -> None:
        for fold, runs in zip(folds, chains, strict=True):
            fold.evidence.add(model.name, runs.attempt(model, fold.cells), self.units)

    def _settle_roots(self, folds: list[_Fold]) -> list[TwoWay]:
        """Chains for each fold, with square roots if a short run does better with them."""
        units, name = self.units, MODELS[0].name
        effort = self.pace, self.rng, self.threads, self.tick
        possible = ((units.floor == 0) & (units.centre < 10 * units.scale))[:, None]
        results = []
        for root in [np.zeros_like(possible), possible] if possible.any() else [possible]:
            chains = [TwoWay(self._without(fold.cells), root, *effort) for fold in folds]
            for fold, runs in zip(folds, chains, strict=True):
                fold.evidence.add(name, runs.race(fold.cells), units)
            results.append((self._loss(folds, name), chains))
        return min(results, key=lambda result: result[0])[1]

    def _trial(self, parts: list[Evidence]) -> Trial:
        evidence = Evidence.pooled(parts)
        count, most = len(evidence.cells), np.clip(self.X.size // 16, *BLENDED)
        chosen = np.linspace(0, count, min(count, most), endpoint=False).astype(int)
        evidence = evidence[chosen[np.argsort(evidence.cells.row[chosen], kind="stable")]]
        truth = self.units.scores(self.X[evidence.cells.index], evidence.cells.row)
        return Trial(evidence, truth, self.worth)

    def _choose(self, trial: Trial) -> Blend:
        contest = Contest(trial, tuple(trial.evidence.guesses), self.X.shape[1])
        gate = contest.gate()
        names = contest.needed(gate, COSTS)
        if names == contest.names:
            return contest.blend(gate)
        del contest
        return Blend.learn(trial, names, self.X.shape[1])

    def _finish(self, blend: Blend, kept: dict[str, Local], chains: TwoWay) -> Guess:
        X, cells, units = self.X, Cells.of(self.gaps), self.units
        evidence = Evidence.gather(X, cells, units, self.joined)
        for name in (model.name for model in MODELS):
            if name in blend.names:
                evidence.add(name, chains.finish(name, X, cells), units)
        for name, model in kept.items():
            evidence.add(name, model(X, cells, self.joined, self.threads), units)
        for name in BLURS.keys() & blend.names:
            evidence.add(name, blur(name, X, cells, units), units)
        return blend(evidence, units)

    def _report(self, trial: Trial, blend: Blend) -> Report:
        evidence, unit = trial.evidence, float(self.units.scale.max())
        errors = (blend(evidence, self.units).mean - self.X[evidence.cells.index]) / unit
        shares = blend.weights(evidence)
        squares, weights = np.full(len(KINDS), np.nan), {}
        for kind in np.unique(evidence.kinds):
            at = evidence.kinds == kind
            squares[kind] = np.mean(errors[at] ** 2)
            means = dict(zip(blend.names, shares[:, at].mean(1, np.float64).tolist(), strict=True))
            weights[KINDS[kind]] = dict.fromkeys(evidence.guesses, 0.0) | means
        return Report(squares, tally(classify(self.gaps)), weights, unit)
