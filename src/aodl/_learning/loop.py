"""The one learning loop: alternating minimisation over codes and dictionaries.

An iteration passes over the batches. Each batch is coded, and its sums update L; it is coded again,
and its sums update R. With one batch and one pass, that is the paper's alternation.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice, product
from operator import add

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.pair import Pair
from aodl._learning import update
from aodl._learning.feed import Feed, StepReport

ANNEAL = 160  # iterations in which alpha stays high, and then comes down
_SETTLING_SWEEPS = 100  # of codes that are slow to start, and so start only once


@dataclass(frozen=True)
class Plan:
    """All that the loop is told before its first iteration. Checkpoints save it by these names."""

    coder: Coder
    max_iter: int
    tol: float  # the least share of the loss that an iteration must gain
    monotone: bool = False  # a fresh code replaces a warm one only if it is better
    prior: update.Ridge | None = None
    high_alpha: float | None = None  # anneal from this
    reseed: int | None = None  # the seed for moving unused atoms; None leaves them
    relax: float = update.RELAX  # the factor of over-relaxation
    patience: int = 5  # iterations whose mean gain is held against tol
    subset: Array | None = None  # the samples to learn from; None is all
    passes: int = 1  # over the batches, in an iteration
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
    """Dictionaries after a whole iteration. The feeds hold the codes that go with them."""

    pair: Pair
    sums: Sums  # for the left dictionary
    history: dict[str, list[float]]
    loads: tuple[Array, Array]  # the energy that each atom carries
    converged: bool = False
    losses: tuple[float, ...] = ()  # at the start, and after each iteration

    @property
    def count(self) -> int:
        return len(self.history["rmse"])


def begin(batches: Sequence[Feed], plan: Plan, pair: Pair) -> Iterate:
    report = reduce(add, (_code(batch, plan, pair, 0, 0, fresh=True) for batch in batches))
    loads = np.diag(report.sums.gram).copy(), np.zeros(pair.n_atoms[1])
    history: dict[str, list[float]] = {name: [] for name in report.means()}
    return Iterate(pair, report.sums, history, loads, losses=(report.loss(plan.coder),))


def learn(
    batches: Sequence[Feed], plan: Plan, state: Iterate, whole: Feed | None = None
) -> Iterator[Iterate]:
    """Each iterate after ``state``, learned in the precision of the state's atoms.

    Once the loss has stalled, one more is the last. That is for ``whole``, if the batches are only
    a part of it: its atoms have the samples' own precision, and its codes meet the coder's tol.
    """
    ends = [whole] if whole else batches
    size = sum(len(feed.samples) for feed in ends)
    while not is_last(plan, state):
        n, converged = state.count + 1, has_stalled(plan, state)
        pair, right = _update(batches, plan, state)
        if (converged or n == plan.max_iter) and plan.coder.admm_seed is None:
            pair = in_precision(pair, ends[0].samples.dtype)
            reports = (feed.step(pair, plan.coder, 0, warm=feed in batches) for feed in ends)
        else:
            fresh = plan.refresh > 0 and n % plan.refresh == 0
            reports = (_code(batch, plan, pair, n, 0, fresh=fresh) for batch in batches)
        left = reduce(add, reports)
        history = {name: [*state.history[name], value] for name, value in left.means().items()}
        loads = left.loads(size), right.loads(size)
        losses = *state.losses, left.loss(plan.coder)
        state = Iterate(pair, left.sums, history, loads, converged, losses)
        yield state


def is_last(plan: Plan, state: Iterate) -> bool:
    return state.converged or state.count >= plan.max_iter


def has_stalled(plan: Plan, state: Iterate) -> bool:
    """Whether the loss fell by less than tol an iteration, from one span of them to the next.

    A single pass tells too little.
    """
    span, losses = plan.patience, state.losses[plan.annealing :]
    if plan.tol == 0 or len(losses) < 2 * span or state.count * plan.passes < 2:
        return False
    earlier, later = sum(losses[-2 * span : -span]), sum(losses[-span:])
    return earlier - later <= plan.tol * span * later


def last(batches: Sequence[Feed], plan: Plan, start: Pair) -> Iterate:
    return deque(learn(batches, plan, begin(batches, plan, start)), maxlen=1)[0]


def in_precision(pair: Pair, dtype: np.dtype[np.floating]) -> Pair:
    if pair[0].atoms.dtype == dtype:
        return pair
    return Pair.of(*(unit_columns(side.atoms.astype(dtype)) for side in pair))


def _update(batches: Sequence[Feed], plan: Plan, state: Iterate) -> tuple[Pair, StepReport]:
    """One iteration's dictionaries, and the report of its last pass for R."""
    n, threads = state.count + 1, batches[0].threads
    pair = _improve(plan, state.pair, state.sums, n, threads)  # in place of the first step below
    share = replace(plan, prior=plan.prior and plan.prior.times(1 / len(batches)))
    latest: dict[Feed, StepReport] = {}
    passes = [share] * plan.passes
    if plan.passes > 1:  # an overshoot would show in the fresh codes that follow
        passes[-1] = replace(share, relax=1.0)
    for each, batch, side in islice(product(passes, batches, (0, 1)), 1, None):
        latest[batch] = _code(batch, plan, pair, n, side)
        pair = _improve(each, pair, latest[batch].sums, n, threads)
    return pair, reduce(add, latest.values())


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


def _improve(plan: Plan, pair: Pair, sums: Sums, n: int, threads: int) -> Pair:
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
