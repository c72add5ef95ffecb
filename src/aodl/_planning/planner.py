"""From a request and the data to a plan and initial dictionaries, called the start.

A few random samples, the validation subset, decide all that is open: the sizes, the default alpha,
the precision, the start and the ridge.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base.advice import either, option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._learning import online
from aodl._learning.feed import Feed, Precision, most_held
from aodl._learning.loop import ANNEAL, Plan, in_precision
from aodl._learning.update import Ridge
from aodl._planning import feasibility, growth, initialisation, search, selection, size, subsets
from aodl._planning.arguments import (
    Request,
    affordable,
    asks_for_auto,
    check_size,
    given_start,
    requested_counts,
    warn_if_slow,
)
from aodl._planning.initialisation import Kinds
from aodl._planning.noise import default_alpha, high_alpha, noise_and_rank
from aodl._planning.scatter import exact_unit

_FLOAT32 = np.dtype(np.float32)
_FINEST_IN_FLOAT32 = 1e-4  # the least residual, as a share of the samples, that it learns well at
_ONLINE_TOL = 30  # times tol: the share of the loss that an epoch must gain
_SHORT_RELAX = 1.4  # a short fit has no time to recover from a wide overshoot


def make_plan(
    feed: Feed, request: Request, init: Any, n_atoms: Any, seed: int
) -> tuple[Plan, Pair, Feed]:
    """The plan, the start, and the feed to learn from: this one, or that of the plan's subset."""
    samples, shape = feed.samples, feed.samples.shape[1:]
    given = given_start(init, n_atoms, samples, seed, nonnegative=request.nonnegative)
    is_auto = given is None and asks_for_auto(n_atoms)
    default = affordable(shape) if is_auto else shape
    counts = given.n_atoms if given else requested_counts(n_atoms, default)
    check_size(shape, counts, scatter=given is None and init != "random")
    if given is None and n_atoms is None:
        warn_if_slow(shape)
    feed.summary().check_learnable()
    if is_auto:
        counts = _Planner(feed, feed, request, counts, seed).sizes(may_grow=init == "auto")
    subset = None
    if not (request.is_papers_problem or given) and init == "auto":
        subset = subsets.to_learn_from(feed.summary().energy, shape, counts, request.tol, seed)
    whole, feed = feed, feed if subset is None else feed.subset(subset)
    planner = _Planner(feed, whole, request, counts, seed)
    if request.nonnegative:
        _warn_of_negatives(planner.on_few(_negative_share))
    if given:
        plan, start = planner.from_chosen(given)
    elif init == "random":
        plan, start = planner.from_random()
    elif init == "auto" and (request.nonnegative or not request.is_papers_problem):
        plan, start = planner.automatic()
    else:
        kind = "parts" if request.nonnegative else "tucker"
        plan, start = planner.from_chosen((kind, kind))
    return replace(plan, subset=subset), start, feed


class _Planner:
    """One way to plan for each value of ``init``."""

    def __init__(
        self, feed: Feed, whole: Feed, request: Request, n_atoms: tuple[int, int], seed: int
    ) -> None:
        self.feed, self.request, self.n_atoms, self.seed = feed, request, n_atoms, seed
        self.shape, self.summary = feed.samples.shape[1:], feed.summary()
        self.whole, self.few = whole, subsets.for_validation(feed, seed)

    def on_few(self, function: Callable[..., Any], *args: Any) -> Any:
        """``function(the validation subset, threads, *args)``."""
        return self.feed.on_subset(self.few, function, *args)

    def sizes(self, *, may_grow: bool) -> tuple[int, int]:
        """For ``n_atoms="auto"``, from sizes that are square but for a long side."""
        if self.request.goal == "alpha" or self.n_atoms != self.shape:
            left, right = self.on_few(size.fewest_that_predict, self.seed)
            if self.request.goal == "alpha":
                return left, right
            self.n_atoms = max(self.n_atoms[0], left), max(self.n_atoms[1], right)
        dtype = _FLOAT32 if self._suits_float32() else self.feed.samples.dtype
        job = self._selection_job(self._plan(dtype), dtype)
        return self.on_few(size.best_under_budget, *job, may_grow)

    def from_chosen(self, start: Pair | Kinds) -> tuple[Plan, Pair]:
        plan, choice = self._plan(self.feed.samples.dtype), selection.Choice(start)
        if not self.request.is_papers_problem:
            job = plan.coder, start, self.n_atoms, self.seed
            choice = self.on_few(selection.choose_ridge, *job)
        pair = self._built(start, None)
        return replace(plan, prior=choice.ridge(pair)), pair

    def from_random(self) -> tuple[Plan, Pair]:
        plan = replace(self._plan(self.feed.samples.dtype), reseed=self.seed)
        if self.request.nonnegative:
            job = plan.coder, self.n_atoms, self.seed
            return plan, self.on_few(selection.choose_nonnegative_at_random, *job)
        high, is_papers = high_alpha(self.summary.rms, self.n_atoms), self.request.is_papers_problem
        if not is_papers and plan.coder.goal == "alpha":
            high = max(high, plan.coder.value)
            plan = replace(plan, high_alpha=high)
        if is_papers or not search.is_affordable(len(self.few) * self.shape[0] * self.shape[1]):
            return plan, initialisation.random_pair(self.feed.samples, self.n_atoms, [self.seed, 0])
        searching = self._searching(plan, high)
        return plan, self.on_few(search.from_random, searching, self.n_atoms, self.seed)

    def automatic(self, *, try_float32: bool = True) -> tuple[Plan, Pair]:
        """In float32 if that is fine enough. It is faster, and either precision of the same
        samples then gives the same choices and the same atoms."""
        own = self.feed.samples.dtype
        dtype = _FLOAT32 if try_float32 and self._suits_float32() else own
        plan = self._plan(dtype)
        job = self._selection_job(plan, dtype)
        choice = self.on_few(selection.choose_start, *job)
        if dtype != own and choice.residual < _FINEST_IN_FLOAT32 * self.summary.rms:
            return self.automatic(try_float32=False)
        if choice.learn_online and not self.request.is_papers_problem:
            return self._online(plan, choice, dtype)
        # Alternation runs long, and may reach errors that float32 cannot show.
        start = in_precision(self._built(choice.start, dtype), own)
        ridge = None if self.request.is_papers_problem else choice.ridge(start)
        return replace(plan, prior=ridge), start

    def _selection_job(self, plan: Plan, dtype: Precision) -> tuple[Any, ...]:
        # Rounded, so that float32 and float64 copies of the samples give the same value.
        rms = float(np.float16(self.summary.rms / self._unit)) * self._unit
        searching = self._searching(plan, high_alpha(rms, self.n_atoms))
        return dtype, plan.coder, searching, self.n_atoms, self.seed

    def _online(self, plan: Plan, choice: selection.Choice, dtype: Precision) -> tuple[Plan, Pair]:
        """A plan to learn online. A few epochs come first if atoms are to be added, or if the
        iterations must alternate."""
        energy, coder = float(self.summary.energy.sum()), plan.coder
        basis = selection.basis_sizes(self.shape, self.n_atoms, coder)
        pair = start = choice.built or self._built(choice.start, dtype, basis)
        ridge, is_guarded = choice.ridge(start), feasibility.may_be_infeasible(coder)
        if ridge and is_guarded:
            ridge = feasibility.ridge_on_identity_atoms(ridge, energy)
        alternates = is_guarded or plan.tol == 0  # the online schedule needs a plateau to end
        if alternates or basis != self.n_atoms:
            epochs = min(online.QUICK_EPOCHS * 2, plan.max_iter)
            schedule = online.Schedule(online.QUICK_TOL, epochs, self.seed)
            pair = online.learn(self.feed, coder, ridge, start, schedule)
        if basis != self.n_atoms:
            job = pair, coder, self.n_atoms, self.seed
            pair = self.on_few(growth.grown, *job)
            factor = growth.ridge_factor(pair, self.summary.observed)
            ridge = ridge and Ridge.toward(pair, choice.penalties).times(factor)
        if is_guarded:
            count = max(most_held(self.feed.samples), len(self.few))
            held = subsets.draw(self.summary.energy, count, self.seed)
            pairs = [pair, start, self._built(("rows", "rows"), dtype)]
            pair = self.feed.on_subset(held, feasibility.safest, pairs, coder)
            ridge = feasibility.ridge_on_all(pair, energy)
        plan = replace(plan, prior=ridge, tol=_ONLINE_TOL * plan.tol)
        if alternates:
            return replace(plan, relax=_SHORT_RELAX, patience=1), pair
        return replace(plan, shuffle=self.seed), pair

    def _suits_float32(self) -> bool:
        request = self.request
        error = request.value if request.goal == "max_error" else None
        is_fine = request.tol < 1e-5 or (error is not None and error < 2 * _FINEST_IN_FLOAT32)
        if is_fine or not 1e-30 < self.summary.energy.max() < 1e30:
            return False
        return bool(self.feed.on_subset(self.few[:8], _differ_coarsely))

    @property
    def _unit(self) -> float:
        return exact_unit(self.summary.rms)

    def _plan(self, dtype: np.dtype[Any]) -> Plan:
        request = self.request
        value, rank = request.value, request.widest_rank(self.shape, self.n_atoms)
        if value is None or (request.solver == "admm" and request.rank is None):
            index = subsets.for_validation(self.whole, self.seed)  # a subset must not change alpha
            noise, enough = self.whole.on_subset(index, noise_and_rank, self._unit, dtype)
            rank = request.rank or min(rank, enough)
            value = default_alpha(noise, self.n_atoms) if value is None else value
        coder = request.coder(value, rank, self.n_atoms, self.seed)
        return Plan(coder, request.max_iter, request.tol, monotone=True).suited_to_coder()

    def _searching(self, plan: Plan, alpha: float) -> Plan:
        sparse = Coder("alpha", alpha, plan.coder.rank, 1e-3, 20)
        return Plan(sparse, min(ANNEAL, plan.max_iter), 0, reseed=self.seed)

    def _built(
        self, start: Pair | Kinds, dtype: Precision, n_atoms: tuple[int, int] | None = None
    ) -> Pair:
        if isinstance(start, Pair):
            return start
        return initialisation.build_pair(
            start, self.feed, n_atoms or self.n_atoms, self.seed, dtype
        )


def _differ_coarsely(block: Array, threads: int) -> bool:
    """Whether the samples differ from each other by far more than float32 would lose of them."""
    change = energy = 0.0
    for s, sample in enumerate(block):
        change += np.nansum(np.square(sample - block[max(s - 1, 0)], dtype=np.float64))
        energy += np.nansum(np.square(sample, dtype=np.float64))
    return bool(change > (10 * _FINEST_IN_FLOAT32) ** 2 * energy)


def _negative_share(block: Array, threads: int) -> float:
    """Of the samples' energy."""
    negative = sum(np.square(sample[sample < 0], dtype=np.float64).sum() for sample in block)
    energy = sum(np.nansum(np.square(sample, dtype=np.float64)) for sample in block)
    return float(negative / (energy or 1.0))


def _warn_of_negatives(share: float) -> None:
    """Noise takes a few cells below zero, and does no harm."""
    if share > 0.05:
        warn(
            f"negative cells hold {share:.0%} of the energy of {either('X', 'the data')}, and "
            f"{option('nonnegative', True)} cannot fit them: add an offset to "
            + either("X, or leave nonnegative off", "it, or leave --nonnegative out")
        )
