"""Online dictionary learning: stochastic gradient descent on mini-batches, with momentum.

Every mini-batch is coded from nothing, as ``encode`` will code unseen samples, and both
dictionaries then move (src/cpp/learning/online.hpp). See Mairal, Bach, Ponce and Sapiro,
Journal of Machine Learning Research, 2010.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._learning.feed import Feed, Totals, most_held
from aodl._learning.update import Ridge
from aodl._native import learning

QUICK_TOL, QUICK_EPOCHS = 0.03, 6  # of learning that only prepares a fit
_STEP, _MOMENTUM = 1.4, 0.65  # a step of 2 would about reach a batch's own best atoms
_L1_STEP = 2.0  # soft thresholding gives steadier codes, which bear a longer step
_INCOHERENCE = 1.0  # see src/cpp/learning/online.hpp
_DECAY = 2  # epochs in which the step falls to zero; a long fit gets more
_EVIDENCE = 3  # cells in a batch for each number in the dictionaries, at least
_PAST = 0.5  # the weight of earlier epochs in the atoms' energies


@dataclass(frozen=True)
class OnlineState:
    """All that one epoch hands to the next."""

    atoms: tuple[Array, Array]
    ahead: tuple[Array, Array]  # where momentum leads, and the next batch is coded
    energy: tuple[Array, Array]  # that each atom has carried
    seen: float = 0.0  # the number of samples behind that
    losses: tuple[float, ...] = ()  # of each epoch

    @classmethod
    def at(cls, pair: Pair) -> Self:
        atoms = pair[0].atoms, pair[1].atoms
        return cls(atoms, atoms, (np.zeros(pair.n_atoms[0]), np.zeros(pair.n_atoms[1])))

    def energy_in(self, samples: float) -> tuple[Array, Array]:
        """That each atom would carry in so many samples."""
        factor = samples / max(self.seen, 1)
        return self.energy[0] * factor, self.energy[1] * factor

    @property
    def trust_in_start(self) -> float:
        """The factor on the ridge. As the loss falls, the noise proves smaller and the start worse
        than was thought, and each weakens it."""
        if not self.losses or self.losses[-1] >= self.losses[0]:
            return 1.0
        return (self.losses[-1] / self.losses[0]) ** 2


@dataclass(frozen=True)
class Schedule:
    """The step is constant until an epoch gains less than ``tol``, and then falls linearly to zero,
    which takes the noise of the steps out of the atoms."""

    tol: float
    max_epochs: int
    seed: int  # of the order of samples

    def plateau(self, state: OnlineState) -> int | None:
        """The number of epochs after which the loss had stopped falling, if it has."""
        gains = enumerate(pairwise(state.losses), 2)
        return next((n for n, (was, now) in gains if was - now <= self.tol * now), None)

    def epochs(self, state: OnlineState) -> int:
        """How many there will be in all, as far as is known."""
        plateau = self.plateau(state) or self.max_epochs
        # A loss that never moved leaves neither learning to finish nor noise to shed.
        first = state.losses[:2]
        is_flat = len(first) == 2 and abs(first[0] - first[1]) <= self.tol / 2 * first[1]
        return min(self.max_epochs, plateau + (1 if is_flat else plateau // 3 + _DECAY))

    def steps(self, state: OnlineState, count: int) -> Array:
        """For each batch of the next epoch, as shares of the first step."""
        end = self.epochs(state)
        steady = min(self.plateau(state) or end, self.max_epochs - _DECAY)
        now = len(state.losses) + np.arange(count) / count
        return np.minimum((end - now) / (end - steady), 1)


def batch_count(shape: tuple[int, ...], n_atoms: tuple[int, int]) -> int:
    """The number of batches and their size both grow as the square root of the samples'."""
    evidence = math.prod(shape) // (shape[1] * n_atoms[0] + shape[2] * n_atoms[1])
    return max(min(evidence // _EVIDENCE, math.isqrt(shape[0]) // 2), 1)


def learn(feed: Feed, coder: Coder, ridge: Ridge | None, start: Pair, schedule: Schedule) -> Pair:
    """The atoms at the end of the schedule, in the precision of ``start``."""
    state = OnlineState.at(start)
    while len(state.losses) < schedule.epochs(state):
        state, _ = epoch(feed, coder, ridge, state, schedule)
    return Pair.of(*state.atoms)


def epoch(
    feed: Feed, coder: Coder, ridge: Ridge | None, state: OnlineState, schedule: Schedule
) -> tuple[OnlineState, Totals]:
    """One pass over the samples in random order, and the totals of their codes on the way."""
    samples, size = feed.samples, len(feed.samples)
    order = np.random.default_rng([schedule.seed, len(state.losses)]).permutation(size)
    count = batch_count(samples.shape, (len(state.energy[0]), len(state.energy[1])))
    edges, steps = np.arange(count + 1) * size // count, schedule.steps(state, count)
    ridge = ridge or Ridge.toward(Pair.of(*state.atoms), (0.0, 0.0))
    rough = replace(coder, max_sweeps=_sweeps(coder))
    run = partial(_on_batches, coder=rough, ridge=ridge.times(state.trust_in_start / size))
    state = replace(state, energy=state.energy_in(_PAST * state.seen), seen=_PAST * state.seen)
    if samples.is_view:
        state, totals = run(samples.block(), feed.threads, order, edges, steps, state)
    else:  # as many batches at a time as may be copied into memory
        each, totals = max(most_held(samples) * count // size, 1), Totals()
        for first in range(0, count, each):
            part = edges[first : first + each + 1]
            index, places = np.unique(order[part[0] : part[-1]], return_inverse=True)
            batches = places, part - part[0], steps[first : first + each]
            state, more = feed.on_subset(index, run, *batches, state)
            totals += more
    return replace(state, losses=(*state.losses, _loss(totals, coder))), totals


def _loss(totals: Totals, coder: Coder) -> float:
    """The mean that the steps lower. An RMSE is squared, to gain shares as an objective does."""
    if coder.goal in ("alpha", "max_error"):
        return totals.loss(coder)
    return totals.means()["rmse"] ** 2


def _sweeps(coder: Coder) -> int:
    """The fewest that give a code to learn from."""
    if coder.is_slow_to_start:
        return 10
    return 2 if coder.goal == "alpha" else 3


def _on_batches(
    block: Array,
    threads: int,
    order: Array,
    edges: Array,
    steps: Array,
    state: OnlineState,
    *,
    coder: Coder,
    ridge: Ridge,
) -> tuple[OnlineState, Totals]:
    """A step for each batch. Batch b is ``block[order[edges[b] : edges[b + 1]]]``."""
    left, right = (
        (
            *(part[side].copy() for part in (state.atoms, state.ahead, state.energy)),
            np.ascontiguousarray(ridge.anchor[side].atoms),
            ridge.weights[side],
        )
        for side in (0, 1)
    )
    is_budget = coder.goal != "alpha"  # then samples are reweighted, to lower the mean RMSE
    is_greedy = coder.goal in ("max_nnz", "max_error")
    incoherence = _INCOHERENCE if is_greedy and not coder.nonnegative else 0.0
    steps = steps * (_STEP if is_budget or coder.nonnegative else _L1_STEP)
    rule = _MOMENTUM, incoherence, state.seen, is_budget
    report = learning.learn_online(
        block, order, edges, steps, left, right, coder.settings(), *rule, threads
    )
    atoms, ahead, energy = zip(left[:3], right[:3], strict=True)
    state = OnlineState(atoms, ahead, energy, state.seen + len(order), state.losses)
    return state, Totals.of(*report.T)
