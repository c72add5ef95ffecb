"""Trials on a pilot, which choose a start and how hard atoms are held to it.

Each trial builds or learns from three quarters of the pilot, and is judged on the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Dictionary, Pair
from aodl._data.samples import Samples
from aodl._learning.feed import LocalFeed, Report
from aodl._learning.loop import Plan
from aodl._learning.update import Prior
from aodl._learning.warm_up import WarmUp
from aodl._planning import search, starts

Kinds = tuple[str, str]

# Pulls are in units of the residual's variance. If single rows beat every basis, then what the
# rows share cannot be told from these samples, and free atoms would only memorise.
_LIGHT, _HEAVY = 4.0, 40.0
# From none to one that hardly lets atoms move, each with a handicap: the fit itself has more
# samples and iterations than a trial, and so more to gain from free atoms.
_PULLS = {0.0: 1.0, _LIGHT: 1.002, _HEAVY: 1.008}
_HANDICAPS = {"tucker": 1.01}  # atoms that are local gain more from learning
_JUDGING_TOL = 5e-3
_TRIAL_ROUNDS = 3
_CLEAR_WIN = 0.97  # a search has had many more iterations than its rival
_WORTH_REPAIRS = 0.99
_CLOSE = 0.04  # on one held-out sample, a lead below this can be luck
_ENOUGH_JUDGED = 6  # samples, after which even a close race is called
_MOST_FOLDS = 3


@dataclass(frozen=True)
class Choice:
    """The start, or the kinds to build it of, and how hard atoms are held to it."""

    start: Pair | Kinds
    pulls: tuple[float, float] = (0.0, 0.0)  # in the data's units, for each cell of an atom
    near: bool = False  # the best atoms are near the start, so a quick fit will reach them
    residual: float = np.inf  # the RMSE of held-out samples at the start

    def prior(self, anchor: Pair) -> Prior | None:
        return Prior.toward(anchor, self.pulls) if any(self.pulls) else None


class _Fold:
    """The pilot, with one of its quarters held out."""

    def __init__(self, pilot: Array, threads: int, coder: Coder, seed: int, number: int) -> None:
        places = np.random.default_rng(seed).permutation(len(pilot))
        unseen = places // max(len(pilot) // 4, 1) == number
        self.train, self.test = LocalFeed(Samples(pilot[~unseen]), threads), Samples(pilot[unseen])
        self.coder = replace(coder, tol=max(coder.tol, _JUDGING_TOL), max_sweeps=20)

    def judge(self, pairs: list[Pair]) -> list[Report]:
        threads = self.train.threads
        if len(self.test) >= 4 * threads or len(pairs) < 2:
            return [self._judge(pair, threads) for pair in pairs]
        each = max(threads // len(pairs), 1)
        return side_by_side([partial(self._judge, pair, each) for pair in pairs], threads)

    def _judge(self, pair: Pair, threads: int) -> Report:
        return LocalFeed(self.test, threads).step(pair, self.coder, 0, warm=False)

    def loss(self, report: Report) -> float:
        if self.coder.goal == "max_error":
            return report.means()["nnz"] * self._overshoot(report)
        return report.means()["objective" if self.coder.goal == "alpha" else "rmse"]

    def _overshoot(self, report: Report) -> float:
        """How many times the error exceeds ``max_error``. Atoms that cannot reach it would
        otherwise win, by the non-zeros that they leave out."""
        cells = self.test.block().reshape(len(self.test), -1)
        sizes = [np.nanmean(np.square(x, dtype=np.float64)) for x in cells if not np.isnan(x).all()]
        allowed = self.coder.value * float(np.sqrt(sum(sizes) / max(len(sizes), 1)))
        return max(float(np.sqrt(report.variance)) / allowed, 1.0) if allowed else 1.0

    def loss_after_learning(self, start: Pair, prior: Prior | None = None) -> float:
        learner = WarmUp(self.train.samples.block(), self.train.threads, start, self.coder)
        for _ in range(_TRIAL_ROUNDS):
            learner.begin()
            learner.round(prior)
        return self.loss(self.judge([learner.pair])[0])

    def best_pulls(self, start: Pair) -> tuple[float, float]:
        variance = self.judge([start])[0].variance
        options = [Choice(start, (pull * variance,) * 2) for pull in _PULLS]
        losses = [self.loss_after_learning(start, option.prior(start)) for option in options]
        return options[int(np.argmin(np.multiply(losses, list(_PULLS.values()))))].pulls


class _Race:
    """Finds the best kind for each side in turn, beside the other side's leader."""

    def __init__(self, kinds: tuple[str, ...], n_atoms: tuple[int, int], seed: int) -> None:
        self._n_atoms, self._seed, self._judged = n_atoms, seed, 0
        self._totals = [dict.fromkeys(kinds, 0.0) for _ in (0, 1)]  # of the kinds still running

    @property
    def leaders(self) -> Kinds:
        left, right = (min(totals, key=totals.__getitem__) for totals in self._totals)
        return left, right

    @property
    def is_decided(self) -> bool:
        return self._judged >= _ENOUGH_JUDGED or max(map(len, self._totals)) == 1

    def run(self, fold: _Fold) -> tuple[Pair, Report]:
        """One heat. Gives the leaders, as built from this fold, and their report."""
        running = tuple(tuple(totals) for totals in self._totals)
        dtype = fold.test.dtype
        built = starts.build_all(running, fold.train, self._n_atoms, self._seed, dtype)
        reports: dict[Kinds, Report] = {}
        for side, totals in enumerate(self._totals):
            left, right = self.leaders
            rivals = {kind: (left, kind) if side else (kind, right) for kind in totals}
            new = [kinds for kinds in rivals.values() if kinds not in reports]
            reports.update(zip(new, fold.judge([_pair(built, k) for k in new]), strict=True))
            for kind, kinds in rivals.items():
                totals[kind] += fold.loss(reports[kinds]) * _HANDICAPS.get(kind, 1.0)
        self._judged += len(fold.test)
        self._totals = [self._contenders(totals) for totals in self._totals]
        return _pair(built, self.leaders), reports[self.leaders]

    def _contenders(self, totals: dict[str, float]) -> dict[str, float]:
        best = sorted(totals, key=totals.__getitem__)[:2]
        limit = totals[best[0]] * (1 + _CLOSE / np.sqrt(self._judged))
        return {kind: totals[kind] for kind in best if totals[kind] <= limit}


def _pair(built: list[dict[str, Dictionary]], kinds: Kinds) -> Pair:
    return Pair((built[0][kinds[0]], built[1][kinds[1]]))


def choose_pulls(
    pilot: Array,
    threads: int,
    dtype: starts.Precision,
    coder: Coder,
    given: Pair | Kinds,
    n_atoms: tuple[int, int],
    seed: int,
) -> Choice:
    """The best pull toward a start that the user chose."""
    if len(pilot) < 2:
        return Choice(given)
    fold = _Fold(np.asarray(pilot, dtype), threads, coder, seed, 0)
    if isinstance(given, Pair):
        return Choice(given, fold.best_pulls(given))
    return Choice(given, fold.best_pulls(starts.build_pair(given, fold.train, n_atoms, seed)))


def choose_start(
    pilot: Array,
    threads: int,
    dtype: starts.Precision,
    coder: Coder,
    long_trial: Plan,
    n_atoms: tuple[int, int],
    seed: int,
) -> Choice:
    """The best start of all kinds, or the end of a search by ``long_trial`` if that is better."""
    if len(pilot) < 2:
        return Choice(("tucker", "tucker"))
    pilot = np.asarray(pilot, dtype)
    race = _Race(starts.kinds_for(coder.goal), n_atoms, seed)
    for number in range(min(_MOST_FOLDS, len(pilot))):
        fold = _Fold(pilot, threads, coder, seed, number)
        pair, report = race.run(fold)
        if race.is_decided:
            break
    # A tight error is met by coding the noise too, which leaves the atoms little to learn.
    is_tight = coder.goal == "max_error" and 4 * report.means()["nnz"] > pilot[0].size
    pulls = (_HEAVY if is_tight or "spikes" in kind else _LIGHT for kind in race.leaders)
    trust = np.mean(~np.isnan(pilot)) ** 2  # a start that was built from fills deserves less
    left, right = (float(pull * trust * report.variance) for pull in pulls)
    plain = Choice(race.leaders, (left, right), near=True, residual=report.variance**0.5)
    if not search.is_promising(fold.test, threads, pair, long_trial.coder):
        return plain
    if not search.is_affordable(pilot.size):
        return Choice(race.leaders, fold.best_pulls(pair))
    end = search.from_start(fold.train, fold.test, long_trial, pair)
    if end is None:
        return plain
    rival = fold.loss_after_learning(pair, plain.prior(pair))
    if fold.loss_after_learning(end.pair) > _WORTH_REPAIRS * rival:
        return plain
    found = search.repaired(fold.train, long_trial, end, seed)
    return Choice(found) if fold.loss_after_learning(found) < _CLEAR_WIN * rival else plain
