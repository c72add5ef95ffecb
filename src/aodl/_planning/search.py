"""Recovery of hidden atoms, by continuation from a high alpha and random restarts.

Atoms are hidden if samples are sparse in them, yet no initialisation from the scatter comes near
them, as with the paper's planted dictionaries. A high alpha leaves few, large coefficients, which
draw the atoms to the true ones.
"""

from dataclasses import replace

import numpy as np

from aodl._base.atoms import random_atoms
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import loop
from aodl._learning.feed import LocalFeed
from aodl._learning.loop import Iterate, Plan
from aodl._planning import initialisation

_RETRIES = 10
_REPAIRS = 6
_FIRST_GAIN = 0.005  # hidden atoms give 0.015 to 0.11; small or noisy samples without them, none
_CELLS = 1 << 19  # in all the long trials together
_SPREAD = 0.5  # hidden atoms give 0.55 to 0.75; sensors, images and fields 0.15 to 0.45
_FEWEST_JUDGED = 3


def is_affordable(cells: int) -> bool:
    """Whether so many cells are few enough for long trials."""
    return 2 * cells <= _CELLS


def is_promising(samples: Samples, threads: int, start: Pair, sparse: Coder) -> bool:
    """Whether the samples' strongest components are spread over many of the start's atoms.

    Such samples are of low rank, yet sparse in no basis, which is how hidden atoms show.
    """
    if len(samples) < _FEWEST_JUDGED:
        return False
    codes, _ = replace(sparse, max_sweeps=2).run(samples.block(), start, threads)
    components = np.count_nonzero(codes.masses()[:, 0])
    # The hidden atoms may fill only part of the space, and then so do the atoms in use.
    directions = sum(min(side.atoms.shape) for side in start)
    in_use = min(codes.used_atoms().any(axis=0).sum(), directions)
    return bool(len(codes.values) > _SPREAD * components * np.sqrt(directions * in_use))


def from_start(feed: LocalFeed, unseen: Samples, plan: Plan, start: Pair) -> Iterate | None:
    """The end of a long trial, or None if its first iterations do nothing for unseen samples."""
    first = loop.last(feed, _shortened(plan, 16), start).pair
    judge = LocalFeed(unseen, feed.threads)
    before, after = (judge.score(pair, plan.coder) for pair in (start, first))
    if after.loss(plan.coder) > (1 - _FIRST_GAIN) * before.loss(plan.coder):
        return None
    return loop.last(feed, _shortened(plan, 2), first)


def repaired(feed: LocalFeed, plan: Plan, best: Iterate, seed: int) -> Pair:
    """A trial can get stuck with one atom for two true ones. To free it, the least used third of
    each dictionary in turn is drawn anew."""
    for number in range(_REPAIRS):
        side = number % 2
        atoms = best.pair[side].atoms.copy()
        weak = np.argsort(best.energy[side], kind="stable")[: -(-atoms.shape[1] // 3)]
        atoms[:, weak] = random_atoms(len(atoms), len(weak), np.random.default_rng([seed, number]))
        end = loop.last(feed, _shortened(plan, 8), best.pair.with_side(side, atoms))
        best = min(best, end, key=_objective)
    return best.pair


def from_random(
    block: Array, threads: int, plan: Plan, n_atoms: tuple[int, int], seed: int
) -> Pair:
    """Random atoms learned on these samples, with several more tries at each dictionary in turn.

    A try can end with one atom standing for two true ones, which the objective gives away.
    """
    feed = LocalFeed(Samples(block), threads)
    best = loop.last(feed, plan, initialisation.random_pair(feed.samples, n_atoms, [seed, 0]))
    retry = _shortened(plan, 2)  # sooner done, since the other side is learned already
    for number in range(1, min(_RETRIES, 2 * _CELLS // block.size) + 1):
        atoms = initialisation.random_pair(feed.samples, n_atoms, [seed, number])[number % 2].atoms
        end = loop.last(feed, retry, best.pair.with_side(number % 2, atoms))
        best = min(best, end, key=_objective)
    return best.pair


def _shortened(plan: Plan, times: int) -> Plan:
    return replace(plan, max_iter=max(plan.max_iter // times, 1))


def _objective(state: Iterate) -> float:
    return state.history["objective"][-1]
