"""The one learning loop: samples and dictionaries give codes and sums; sums give a dictionary."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aodl._base.atoms import unit_columns
from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.pair import Pair
from aodl._learning import update
from aodl._learning.feed import Feed, Report

CYCLE = 5  # iterations from one fresh start of the codes to the next
_FIRST_SWEEPS = 100  # of codes that are slow to start, and so start only once
ANNEAL = 160  # iterations in which alpha stays high, and then comes down


@dataclass(frozen=True)
class Plan:
    """All that a fit decides before its first iteration."""

    coder: Coder
    max_iter: int
    tol: float
    monotone: bool = False  # a fresh code replaces a warm one only if it is better
    prior: update.Prior | None = None
    high_alpha: float | None = None  # anneal from this
    reseed: int | None = None  # the seed for moving unused atoms; None leaves them
    relax: float = update.RELAX
    patience: int = CYCLE  # iterations whose mean gain is held against tol
    subset: Array | None = None  # the samples to learn from; None is all

    @property
    def annealing(self) -> int:
        return 0 if self.high_alpha is None else min(ANNEAL, self.max_iter // 2)


@dataclass(frozen=True)
class Iterate:
    """Dictionaries after a whole iteration. The feed holds the codes that go with them."""

    pair: Pair
    sums: Sums  # for the left dictionary
    history: dict[str, list[float]]
    loads: tuple[Array, Array]  # the energy that each atom carries
    converged: bool = False
    losses: tuple[float, ...] = ()  # halfway through each iteration

    @property
    def count(self) -> int:
        return len(self.history["rmse"])


def begin(feed: Feed, plan: Plan, pair: Pair) -> Iterate:
    report = _code(feed, plan, pair, 0, side=0)
    loads = np.diag(report.sums.gram).copy(), np.zeros(pair.n_atoms[1])
    return Iterate(pair, report.sums, {name: [] for name in report.means()}, loads)


def learn(feed: Feed, plan: Plan, state: Iterate, whole: Feed | None = None) -> Iterator[Iterate]:
    """Each iterate after ``state``, learned from ``feed`` in the precision of the state's atoms.

    The last is for ``whole``, of which ``feed`` may be a subset: its atoms have the samples' own
    precision, and the codes of all those samples are solved to the full tolerance.
    """
    whole = whole or feed
    while not is_last(plan, state):
        n = state.count + 1
        pair = _improve(feed, plan, state.pair, state.sums, n)
        halfway = _code(feed, plan, pair, n, side=1)
        pair = _improve(feed, plan, pair, halfway.sums, n)
        losses = (*state.losses, halfway.loss(plan.coder))
        converged = _has_settled(plan, losses[plan.annealing :])
        if (converged or n == plan.max_iter) and plan.coder.admm_seed is None:
            pair = in_precision(pair, whole.samples.dtype)
            report = whole.step(pair, plan.coder, 0, warm=whole is feed)
        else:
            report = _code(feed, plan, pair, n, side=0)
        history = {name: [*state.history[name], value] for name, value in report.means().items()}
        loads = report.loads(len(whole.samples)), halfway.loads(len(whole.samples))
        state = Iterate(pair, report.sums, history, loads, converged, losses)
        yield state


def is_last(plan: Plan, state: Iterate) -> bool:
    return state.converged or state.count >= plan.max_iter


def last(feed: Feed, plan: Plan, start: Pair) -> Iterate:
    return deque(learn(feed, plan, begin(feed, plan, start)), maxlen=1)[0]


def in_precision(pair: Pair, dtype: np.dtype[np.floating]) -> Pair:
    if pair[0].atoms.dtype == dtype:
        return pair
    return Pair.of(*(unit_columns(side.atoms.astype(dtype)) for side in pair))


def _has_settled(plan: Plan, losses: tuple[float, ...]) -> bool:
    """Whether the loss fell by less than tol an iteration, from one span of them to the next."""
    span = plan.patience
    if plan.tol == 0 or len(losses) < max(2 * span, 3):
        return False
    earlier, later = sum(losses[-2 * span : -span]), sum(losses[-span:])
    return earlier - later <= plan.tol * span * later


def _code(feed: Feed, plan: Plan, pair: Pair, n: int, side: int) -> Report:
    coder = plan.coder
    if plan.high_alpha is not None and n < plan.annealing:
        ratio = plan.high_alpha / coder.value
        coder = replace(coder, value=coder.value * ratio ** (1 - (n / plan.annealing) ** 8))
    if coder.admm_seed is not None:  # the paper codes once an iteration, from nothing
        return feed.step(
            pair, replace(coder, max_sweeps=0) if side else coder, side, warm=side == 1
        )
    if coder.is_slow_to_start:
        sweeps = 2 if n else _FIRST_SWEEPS
        return feed.step(pair, replace(coder, max_sweeps=sweeps, grow=side == 0), side, warm=n > 0)
    # Warm codes hold on to the atoms that they began with, so they start afresh now and then.
    fresh = side == 0 and n % CYCLE == 0
    # Looking for components takes L'XR, which with many atoms outweighs the rest of an iteration.
    costly = coder.goal == "alpha" and max(pair.n_atoms) >= 1000
    coder = replace(
        coder,
        max_sweeps=3 if fresh else 1,
        grow=fresh or (side == 0 and not costly),
        restart=fresh and plan.monotone,
    )
    return feed.step(pair, coder, side, warm=plan.monotone or not fresh)


def _improve(feed: Feed, plan: Plan, pair: Pair, sums: Sums, n: int) -> Pair:
    if plan.coder.admm_seed is not None:
        return pair.with_side(sums.side, update.least_squares(pair, sums))
    nonnegative = plan.coder.nonnegative
    atoms = update.descend(
        pair, sums, plan.prior, feed.threads, plan.relax, nonnegative=nonnegative
    )
    if plan.reseed is not None:
        rng = np.random.default_rng([plan.reseed, n, sums.side])
        atoms = update.reseed(atoms, sums, rng, nonnegative=nonnegative)
    return pair.with_side(sums.side, atoms)
