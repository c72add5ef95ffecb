"""The start that a fit chooses for itself, by trials on a pilot: a bounded subset of samples."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import loop
from aodl._learning.feed import LocalFeed, Report
from aodl._learning.loop import Plan
from aodl._learning.update import Prior
from aodl._planning import starts

# From none to one that hardly lets atoms move, each with a handicap: the fit itself has more
# samples and iterations than a trial, and so more to gain from free atoms.
_PULLS = {0.0: 1.0, 4.0: 1.002, 40.0: 1.008}
_TRIAL_ITERATIONS = 8
_RETRIES = 10
_CLEAR_WIN = 0.85  # a search has had many more iterations than its rivals
_SEARCH_CELLS = 1 << 19  # in all the long trials together


def pilot_size(samples: Samples) -> int:
    return int(np.clip((1 << 20) // (samples.shape[1] * samples.shape[2]), 8, 128))


def pilot_index(samples: Samples, energy: Array, seed: int) -> Array:
    """Random samples among those that hold something, since a stride could match a period."""
    useful = np.flatnonzero(energy > 0) if energy.any() else np.arange(len(energy))
    return np.sort(np.random.default_rng(seed).permutation(useful)[: pilot_size(samples)])


def affords_search(cells: int) -> bool:
    """Whether a pilot of this size is small enough for long trials."""
    return 2 * cells <= _SEARCH_CELLS


def best_random_start(
    pilot: Array, threads: int, search: Plan, n_atoms: tuple[int, int], seed: int
) -> Pair:
    """Random atoms learned on the pilot, with several more tries at each dictionary in turn.

    A try can end with one atom standing for two true ones, which the objective gives away.
    """
    feed = LocalFeed(Samples(pilot), threads)
    best = loop.last(feed, search, starts.random_pair(feed.samples, n_atoms, [seed, 0]))
    retry = replace(search, max_iter=max(search.max_iter // 2, 1))  # the other side leads the way
    for trial in range(1, min(_RETRIES, 2 * _SEARCH_CELLS // pilot.size) + 1):
        atoms = starts.random_pair(feed.samples, n_atoms, [seed, trial])[trial % 2].atoms
        end = loop.last(feed, retry, best.pair.with_side(trial % 2, atoms))
        best = min(best, end, key=lambda state: state.history["objective"][-1])
    return best.pair


@dataclass(frozen=True)
class Choice:
    """The start, or the kinds to build it of, and how hard atoms are held to it."""

    start: Pair | tuple[str, str]
    pull: float = 0.0  # in the data's units, for each cell of an atom

    def prior(self, anchor: Pair) -> Prior | None:
        left, right = (np.full(d.atoms.shape[1], self.pull * len(d.atoms)) for d in anchor)
        return Prior(anchor, (left, right)) if self.pull else None


class _Trials:
    """Learns on three quarters of the pilot, and judges on the rest."""

    def __init__(self, pilot: Array, threads: int, coder: Coder, seed: int) -> None:
        unseen = np.random.default_rng(seed).permutation(len(pilot)) < max(len(pilot) // 4, 1)
        self.train, self.test = (LocalFeed(Samples(pilot[p]), threads) for p in (~unseen, unseen))
        self.coder = replace(coder, tol=max(coder.tol, 1e-3), max_sweeps=20)

    def judge(self, pair: Pair) -> Report:
        return self.test.step(pair, self.coder, 0, warm=False)

    def loss(self, pair: Pair) -> float:
        measure = {"alpha": "objective", "max_error": "nnz"}.get(self.coder.goal, "rmse")
        return self.judge(pair).means()[measure]

    def loss_after_learning(self, start: Pair, prior: Prior | None = None) -> float:
        plan = Plan(self.coder, _TRIAL_ITERATIONS, 0, prior=prior)
        return self.loss(loop.last(self.train, plan, start).pair)

    def best_kinds(
        self, kinds: tuple[str, ...], n_atoms: tuple[int, int], seed: int
    ) -> tuple[tuple[str, str], Pair]:
        dtype = self.train.samples.dtype
        left, right = (
            {kind: starts.build(kind, scatter, n, seed + side).astype(dtype) for kind in kinds}
            for side, (scatter, n) in enumerate(
                zip(starts.scatters(self.train), n_atoms, strict=True)
            )
        )
        pairs = (((a, b), Pair.of(left[a], right[b])) for a, b in product(kinds, kinds))
        return min(pairs, key=lambda option: self.loss(option[1]))


def choose(
    pilot: Array,
    threads: int,
    coder: Coder,
    n_atoms: tuple[int, int],
    given: Pair | tuple[str, ...],
    search: Plan | None,
    seed: int,
) -> Choice:
    """The best start, among the given kinds and the end of ``search``, and the best pull."""
    if len(pilot) < 2:
        return Choice(given if isinstance(given, Pair) else ("tucker", "tucker"))
    trials = _Trials(pilot, threads, coder, seed)
    start: Pair | tuple[str, str]
    start, pair = (
        (given, given) if isinstance(given, Pair) else trials.best_kinds(given, n_atoms, seed)
    )
    variance = trials.judge(pair).variance
    choices = [Choice(start, pull * variance) for pull in _PULLS]
    losses = [trials.loss_after_learning(pair, choice.prior(pair)) for choice in choices]
    # Where learning freely pays, true atoms may lie far from any basis.
    if search is not None and losses[0] == min(losses):
        found = loop.last(trials.train, search, pair).pair
        if trials.loss_after_learning(found) < _CLEAR_WIN * losses[0]:
            return Choice(found)
    return choices[int(np.argmin(np.multiply(losses, list(_PULLS.values()))))]
