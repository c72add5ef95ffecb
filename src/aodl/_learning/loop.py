"""The learning loop, whose iterations are of one of two kinds.

The paper's is alternating minimisation: all samples are coded, and their sums update L; they are
coded again, and their sums update R. The other is an epoch of ``online`` learning.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.pair import Pair
from aodl._learning import online, update
from aodl._learning.feed import MEASURES, Feed, StepReport, Totals

ANNEAL = 160  # iterations in which alpha stays high, and then comes down
_SETTLING_SWEEPS = 100  # of codes that are slow to start, and so start only once


@dataclass(frozen=True)
class Plan:
    """All that the loop is told before its first iteration. Checkpoints save it by these names."""

    coder: Coder
    max_iter: int
    tol: float  # the least share of the loss that an iteration must gain
    monotone: bool = False  # a fresh code replaces a warm one only if it is better
    prior: update.Ridge | None = None  # the ridge penalty on the atoms
    high_alpha: float | None = None  # anneal from this
    reseed: int | None = None  # the seed for moving unused atoms; None leaves them
    relax: float = update.RELAX  # the factor of over-relaxation
    patience: int = 5  # iterations whose mean gain is held against tol
    subset: Array | None = None  # the samples to learn from; None is all
    shuffle: int | None = None  # learn online, shuffling by this seed; None is alternation
    refresh: int = 5  # iterations from one fresh start of the codes to the next; 0 is never
    sweeps: tuple[int, int, int] = (3, 1, 1)  # of a fresh code, and of a warm one for L and for R
    project: Callable[[int, Array], Array] | None = None  # a side's atoms onto a constraint

    @property
    def annealing(self) -> int:
        return 0 if self.high_alpha is None else min(ANNEAL, self.max_iter // 2)

    def suited_to_coder(self) -> "Plan":
        """Codes that are slow to start are solved once, and then kept warm."""
        if not self.coder.is_slow_to_start:
            return self
        return replace(self, refresh=0, sweeps=(_SETTLING_SWEEPS, 2, 2))


@dataclass(frozen=True)
class Iterate:
    """Dictionaries after a whole iteration."""

    pair: Pair
    carried: Sums | online.OnlineState  # what the next iteration goes on from; sums are for L
    history: dict[str, list[float]]
    energy: tuple[Array, Array]  # that each atom carries
    converged: bool = False
    losses: tuple[float, ...] = ()  # of alternation: at the start, and after each iteration

    @property
    def count(self) -> int:
        return len(self.history["rmse"])

    def history_with(self, totals: Totals) -> dict[str, list[float]]:
        return {name: [*self.history[name], value] for name, value in totals.means().items()}


def begin(feed: Feed, plan: Plan, pair: Pair) -> Iterate:
    history: dict[str, list[float]] = {name: [] for name in MEASURES}
    state = online.OnlineState.at(pair)
    if plan.shuffle is not None:
        return Iterate(pair, state, history, state.energy)
    report = _code(feed, plan, pair, 0, 0, fresh=True)
    losses = (report.totals.loss(plan.coder),)
    return Iterate(pair, report.sums, history, state.energy, losses=losses)


def learn(feed: Feed, plan: Plan, state: Iterate, whole: Feed | None = None) -> Iterator[Iterate]:
    """Each iterate after ``state``, learned in the precision of the state's atoms.

    Once the loss has stalled, one more is the last. That is for ``whole``, if the feed is only a
    part of it: its atoms have the samples' own precision, and its codes meet the coder's tol.
    """
    while not is_last(plan, state):
        if isinstance(state.carried, Sums):
            state = _alternate(feed, whole or feed, plan, state, state.carried)
        else:
            state = _epoch(feed, whole or feed, plan, state, state.carried)
        yield state


def is_last(plan: Plan, state: Iterate) -> bool:
    return state.converged or state.count >= plan.max_iter


def last(feed: Feed, plan: Plan, start: Pair) -> Iterate:
    return deque(learn(feed, plan, begin(feed, plan, start)), maxlen=1)[0]


def in_precision(pair: Pair, dtype: np.dtype[np.floating]) -> Pair:
    if pair[0].atoms.dtype == dtype:
        return pair
    return Pair.of(*(unit_columns(side.atoms.astype(dtype)) for side in pair))


def _epoch(
    feed: Feed, whole: Feed, plan: Plan, state: Iterate, carried: online.OnlineState
) -> Iterate:
    assert plan.shuffle is not None
    schedule = online.Schedule(plan.tol, plan.max_iter, plan.shuffle)
    ends, stalled = (
        schedule.epochs(carried) == state.count + 1,
        schedule.plateau(carried) is not None,
    )
    carried, totals = online.epoch(feed, plan.coder, plan.prior, carried, schedule)
    pair, energy = Pair.of(*carried.atoms), carried.energy_in(len(whole.samples))
    if ends:
        pair = in_precision(pair, whole.samples.dtype)
        totals = whole.score(pair, plan.coder)
    return Iterate(pair, carried, state.history_with(totals), energy, ends and stalled)


def _alternate(feed: Feed, whole: Feed, plan: Plan, state: Iterate, sums: Sums) -> Iterate:
    n, converged, size = state.count + 1, _has_stalled(plan, state), len(whole.samples)
    pair = _update(plan, state.pair, sums, n, feed.threads)
    right = _code(feed, plan, pair, n, 1)
    pair = _update(plan, pair, right.sums, n, feed.threads)
    if (converged or n == plan.max_iter) and plan.coder.admm_seed is None:
        pair = in_precision(pair, whole.samples.dtype)
        left = whole.step(pair, plan.coder, 0, warm=whole is feed)
    else:
        left = _code(feed, plan, pair, n, 0, fresh=plan.refresh > 0 and n % plan.refresh == 0)
    energy = left.energy_in(size), right.energy_in(size)
    losses = *state.losses, left.totals.loss(plan.coder)
    return Iterate(pair, left.sums, state.history_with(left.totals), energy, converged, losses)


def _has_stalled(plan: Plan, state: Iterate) -> bool:
    """Whether the loss fell by less than tol an iteration, from one span of them to the next.

    A single iteration tells too little.
    """
    span, losses = plan.patience, state.losses[plan.annealing :]
    if plan.tol == 0 or len(losses) < 2 * span or state.count < 2:
        return False
    earlier, later = sum(losses[-2 * span : -span]), sum(losses[-span:])
    return earlier - later <= plan.tol * span * later


def _code(
    feed: Feed, plan: Plan, pair: Pair, n: int, side: int, *, fresh: bool = False
) -> StepReport:
    """A few sweeps. Warm codes cling to the atoms that they began with, hence ``fresh`` ones."""
    coder = plan.coder
    if plan.high_alpha is not None and n < plan.annealing:
        ratio = plan.high_alpha / coder.value
        coder = replace(coder, value=coder.value * ratio ** (1 - (n / plan.annealing) ** 8))
    if coder.admm_seed is not None:  # the paper codes once an iteration, from nothing
        return feed.step(
            pair, replace(coder, max_sweeps=0) if side else coder, side, warm=side == 1
        )
    # Looking for components takes L'XR, which with many atoms outweighs the rest of an iteration.
    costly = coder.goal == "alpha" and max(pair.n_atoms) >= 1000 and plan.refresh > 0
    coder = replace(
        coder,
        max_sweeps=plan.sweeps[0 if fresh else 1 + side],
        grow=fresh or (side == 0 and not costly),
        restart=fresh and plan.monotone and plan.refresh > 0,
    )
    return feed.step(pair, coder, side, warm=n > 0 and (plan.monotone or not fresh))


def _update(plan: Plan, pair: Pair, sums: Sums, n: int, threads: int) -> Pair:
    if plan.coder.admm_seed is not None:
        return pair.with_side(sums.side, update.least_squares(pair, sums))
    nonnegative = plan.coder.nonnegative and plan.project is None
    atoms = update.descend(pair, sums, plan.prior, threads, plan.relax, nonnegative=nonnegative)
    if plan.reseed is not None:
        rng = np.random.default_rng([plan.reseed, n, sums.side])
        atoms = update.reseed(atoms, sums, rng, nonnegative=nonnegative)
    if plan.project is not None:
        atoms = plan.project(sums.side, atoms)
    return pair.with_side(sums.side, atoms)
