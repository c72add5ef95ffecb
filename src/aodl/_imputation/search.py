"""The fit of one panel: every model is tried on hidden cells, and those that help are blended."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify, hide, outages, tally
from aodl._imputation import local_learning
from aodl._imputation.blend import Blend, Contest, Trial
from aodl._imputation.cells import Cells, Guess
from aodl._imputation.chain import MODELS
from aodl._imputation.evidence import LINES, Evidence
from aodl._imputation.lines import lines
from aodl._imputation.local import Local
from aodl._imputation.panel import Panel
from aodl._imputation.two_way import TwoWay
from aodl._imputation.units import Units

SMALL = 1e5  # cells, below which more folds cost little
THREAD_WORK = 1e6  # multiplications in one change of basis that are worth one more thread
OUTAGES = 0.015  # of the readings are hidden in runs of all lengths, whatever the real gaps are
LOCAL_ROUNDS = 4
MOST_HIDDEN = 30_000  # cells that a blend is learned from
# The share by which a model must lower the loss to be run on all readings.
COSTS = {"similar": 0.01, "ordered": 0.01, "separate": 0.005}
COSTS |= dict.fromkeys(("field", "roots", "neighbours"), 0.003)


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
        hidden = [self._hide() for _ in range(3 if self.X.size < SMALL else 1)]
        self.joined = self._runs_on(hidden)
        folds = [self._try_local(cells) for cells in hidden]
        chains = self._try_two_way(folds)
        trial = self._trial([fold.evidence for fold in folds])
        whole = self._choose(trial)
        kept = {name: model for name, model in folds[0].locals.items() if name in whole.names}
        for fold in folds:
            self._try_alone(fold, list(kept))
        names, N = (*LINES, *kept, MODELS[0].name), self.X.shape[1]
        alone = Blend.learn(self._trial([fold.alone for fold in folds]), names, N)
        in_order = None
        if self.joined:
            in_order = whole if whole.names == names else Blend.learn(trial, names, N)
        report = self._report(trial, whole)
        del hidden, folds, trial
        guess = self._finish(whole, kept, chains)
        filled = self.X.copy()
        filled[self.gaps] = guess.mean
        panel = Panel(kept, chains.filler(filled, self.gaps), alone, in_order)
        return Outcome(panel, whole, guess, report)

    def _hide(self) -> Cells:
        hidden = hide(self.gaps, self.rng)
        hidden |= outages(~self.gaps, OUTAGES, self.rng)
        left = ~(self.gaps | hidden)
        hidden &= left.any((0, 2), keepdims=True)  # no row loses all that it has
        return Cells.of(hidden)

    def _without(self, cells: Cells) -> Array:
        X = self.X.copy()
        X[cells.index] = np.nan
        return X

    def _error(self, mean: Array, cells: Cells) -> Array:
        return (mean - self.X[cells.index]) / self.units.scale[cells.row]

    def _runs_on(self, hidden: list[Cells]) -> bool:
        """Whether readings in the samples before and after help to fill a gap."""
        gain = 0.0
        for cells in hidden:
            X = self._without(cells)
            apart, joined = (lines(X, cells, self.units, way) for way in (False, True))
            errors = (np.abs(self._error(found.level, cells)) for found in (apart, joined))
            gain += np.sum((next(errors) - next(errors)) / np.sqrt(apart.before + apart.after))
        return bool(gain > 0)

    def _try_local(self, cells: Cells) -> _Fold:
        X, units, joined = self._without(cells), self.units, self.joined
        evidence = Evidence.gather(X, cells, units, joined)
        alone = Evidence.gather(X, cells, units, False) if joined else evidence
        fold = _Fold(cells, evidence, alone, {})
        start = lines(X, Cells.of(np.isnan(X)), units, joined).line
        effort = round(self.pace * LOCAL_ROUNDS), self.rng, self.threads, self.tick
        for name in local_learning.suitable(X, units):
            fold.locals[name] = local_learning.learn(name, X, start, units, joined, *effort)
            evidence.add(name, fold.locals[name](X, cells, joined, self.threads), units)
        return fold

    def _try_alone(self, fold: _Fold, names: list[str]) -> None:
        if not self.joined:
            return
        X = self._without(fold.cells)
        for name in names:
            fold.alone.add(name, fold.locals[name](X, fold.cells, False, self.threads), self.units)
        fold.alone.guesses[MODELS[0].name] = fold.evidence.guesses[MODELS[0].name]

    def _try_two_way(self, folds: list[_Fold]) -> TwoWay:
        """Adds each model's guesses to the folds, and returns the chains of the first."""
        units = self.units
        possible = ((units.floor == 0) & (units.centre < 10 * units.scale))[:, None]
        roots = [np.zeros_like(possible), possible] if possible.any() else [possible]
        chains = min((self._race(folds, root) for root in roots), key=lambda pair: pair[0])[1]
        for fold, runs in zip(folds, chains, strict=True):
            for model in MODELS:
                fold.evidence.add(model.name, runs.attempt(model, fold.cells), units)
        return chains[0]

    def _race(self, folds: list[_Fold], root: Array) -> tuple[float, list[TwoWay]]:
        """Relative gains count alike in every row, however hard it is."""
        loss, chains = 0.0, []
        for cells in (fold.cells for fold in folds):
            runs = TwoWay(self._without(cells), root, self.pace, self.rng, self.threads, self.tick)
            squares = self._error(runs.race(cells).mean, cells) ** 2
            counts = np.bincount(cells.row)
            loss += counts @ np.log(np.bincount(cells.row, squares) + 1e-12)
            chains.append(runs)
        return loss, chains

    def _trial(self, parts: list[Evidence]) -> Trial:
        evidence = Evidence.pooled(parts)
        count = len(evidence.cells)
        chosen = np.linspace(0, count, min(count, MOST_HIDDEN), endpoint=False).astype(int)
        evidence = evidence[chosen[np.argsort(evidence.cells.row[chosen], kind="stable")]]
        return Trial(evidence, self.units.scores(self.X[evidence.cells.index], evidence.cells.row))

    def _choose(self, trial: Trial) -> Blend:
        contest = Contest(trial, tuple(trial.evidence.guesses), self.X.shape[1])
        gate = contest.gate()
        names = contest.needed(gate, COSTS)
        if names == contest.names:
            return contest.blend(gate)
        return Blend.learn(trial, names, self.X.shape[1])

    def _finish(self, blend: Blend, kept: dict[str, Local], chains: TwoWay) -> Guess:
        X, cells, units = self.X, Cells.of(self.gaps), self.units
        evidence = Evidence.gather(X, cells, units, self.joined)
        for name in [model.name for model in MODELS]:
            if name in blend.names:
                evidence.add(name, chains.finish(name, X, cells), units)
        for name, model in kept.items():
            evidence.add(name, model(X, cells, self.joined, self.threads), units)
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
