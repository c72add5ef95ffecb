"""From a request and the data to a plan and starting dictionaries."""

from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import warm_up
from aodl._learning.feed import Feed, most_held
from aodl._learning.loop import ANNEAL, Plan, in_precision
from aodl._learning.update import Prior
from aodl._planning import search, starts, subsets, trials
from aodl._planning.arguments import Request
from aodl._planning.noise import default_alpha, high_alpha, noise_and_rank
from aodl._planning.nonnegative import choice as positive
from aodl._planning.nonnegative import hidden, parts, reach

_INITS = ("auto", "tucker", "random")
_FLOAT32 = np.dtype(np.float32)
_FINEST_IN_FLOAT32 = 1e-4  # the least residual, as a share of the samples, that it learns well at
_MOST_ROUNDS = 12
_QUICK_RELAX = 1.3  # a short fit has no time to recover from a wide overshoot
# The multiple of tol that a round or an iteration must gain. It is low for iterations that bring
# in samples which the warm-up did not see. A unit of the atoms' freedom adds to it.
_GAIN, _GAIN_ON_NEW_SAMPLES, _MEMORISED = 15, 4, 70
_GAIN_WITHOUT_WARM_UP = 5


def check_memory(shape: tuple[int, int], n_atoms: tuple[int, int], *, scatter: bool) -> None:
    """Gram matrices, sums and the scatter's eigenvectors are each held a few times over."""
    sides = zip(shape, n_atoms, strict=True)
    numbers = sum(4 * p * (n + p) + (4 * n * n if scatter else 0) for n, p in sides)
    cure = "lower n_atoms" + (", use init='random'" if scatter else "") + " or cut smaller samples"
    checks.fits_in_memory(f"dictionaries of {n_atoms} atoms for {shape} samples", 8 * numbers, cure)


def given_start(
    init: Any, n_atoms: Any, samples: Samples, seed: int, *, nonnegative: bool = False
) -> Pair | None:
    if isinstance(init, str) and init in _INITS:
        return None
    if isinstance(init, str) or not checks.is_pair(init):
        got = repr(init) if isinstance(init, str) else type(init).__name__
        raise ValueError(f"init must be 'auto', 'tucker', 'random' or a pair (L, R), got {got}")
    atoms = [checks.matrix(f"init[{side}]", init[side]) for side in (0, 1)]
    counts = checks.atom_counts(n_atoms, (atoms[0].shape[1], atoms[1].shape[1]))
    for side, need in enumerate(zip(samples.shape[1:], counts, strict=True)):
        if atoms[side].shape != need:
            raise ValueError(
                f"init[{side}] must have shape {need} to fit X and n_atoms, got {atoms[side].shape}"
            )
    if nonnegative:
        for side in (0, 1):
            checks.nonnegative_atoms(f"init[{side}]", atoms[side])
        return Pair.of(*(parts.usable(a, seed).astype(samples.dtype) for a in atoms))
    rng = np.random.default_rng(seed)
    return Pair.of(*(starts.usable(a.astype(np.float64), rng).astype(samples.dtype) for a in atoms))


def make_plan(
    feed: Feed, request: Request, init: Any, n_atoms: Any, seed: int
) -> tuple[Plan, Pair, Feed]:
    """The plan, the start, and the feed to learn from: this one, or that of the plan's subset."""
    samples, shape = feed.samples, feed.samples.shape[1:]
    given = given_start(init, n_atoms, samples, seed, nonnegative=request.nonnegative)
    counts = given.n_atoms if given else checks.atom_counts(n_atoms, shape)
    random = given is None and init == "random"
    check_memory(shape, counts, scatter=given is None and not random)
    feed.summary().check_learnable()
    # A given alpha, or ADMM, asks for the paper's problem as it stands.
    plain = request.is_fixed_alpha or request.solver == "admm"
    automatic = not (plain or given) and init == "auto"
    subset = None
    if automatic:
        subset = subsets.to_learn_from(feed.summary().energy, shape, counts, request.tol, seed)
    whole, feed = feed, feed if subset is None else feed.subset(subset)
    planner = _Planner(feed, whole, request, counts, seed)
    if request.nonnegative:
        positive.warn_of_negatives(feed, planner.pilot)
    if request.nonnegative and not given:
        plan, start = planner.nonnegative(init, plain=plain)
    elif automatic:
        plan, start = planner.automatic()
    elif random:
        plan, start = planner.from_random(plain=plain)
    else:
        plan, start = planner.from_chosen(given or ("tucker", "tucker"), plain=plain)
    return replace(plan, subset=subset), start, feed


class _Planner:
    """One way to plan for each kind of start."""

    def __init__(
        self, feed: Feed, whole: Feed, request: Request, n_atoms: tuple[int, int], seed: int
    ) -> None:
        self.feed, self.request, self.n_atoms, self.seed = feed, request, n_atoms, seed
        self.shape, self.summary = feed.samples.shape[1:], feed.summary()
        self.whole, self.pilot = whole, subsets.pilot(feed, seed)

    def from_chosen(self, start: Pair | trials.Kinds, *, plain: bool) -> tuple[Plan, Pair]:
        plan, choice = self._plan(self.feed.samples.dtype), trials.Choice(start)
        if not plain:
            job = None, plan.coder, start, self.n_atoms, self.seed
            choice = self.feed.on_subset(self.pilot, trials.choose_pulls, *job)
        pair = self._built(start, None)
        return replace(plan, prior=choice.prior(pair)), pair

    def from_random(self, *, plain: bool) -> tuple[Plan, Pair]:
        plan = replace(self._plan(self.feed.samples.dtype), reseed=self.seed)
        high = high_alpha(self.summary.rms, self.n_atoms)
        if not plain and plan.coder.goal == "alpha":
            high = max(high, plan.coder.value)
            plan = replace(plan, high_alpha=high)
        if plain or not search.is_affordable(len(self.pilot) * self.shape[0] * self.shape[1]):
            return plan, starts.random_pair(self.feed.samples, self.n_atoms, [self.seed, 0])
        job = self._long_trial(plan, high), self.n_atoms, self.seed
        return plan, self.feed.on_subset(self.pilot, search.from_random, *job)

    def automatic(self, *, narrow: bool = True) -> tuple[Plan, Pair]:
        """In float32 if that is fine enough. It is faster, and either precision of the same
        samples then gives the same choices and the same atoms."""
        own = self.feed.samples.dtype
        dtype = _FLOAT32 if narrow and self._suits_float32() else own
        plan = self._plan(dtype)
        rms = float(np.float16(self.summary.rms / self._unit)) * self._unit  # the same for either
        long_trial = self._long_trial(plan, high_alpha(rms, self.n_atoms))
        job = dtype, plan.coder, long_trial, self.n_atoms, self.seed
        choice = self.feed.on_subset(self.pilot, trials.choose_start, *job)
        if dtype != own and choice.residual < _FINEST_IN_FLOAT32 * rms:
            return self.automatic(narrow=False)
        start = self._built(choice.start, dtype)
        if choice.near:
            return self._warmed_up(replace(plan, prior=choice.prior(start)), start)
        start = in_precision(start, own)  # a long fit may find codes that are all but exact
        return replace(plan, prior=choice.prior(start)), start

    def nonnegative(self, init: str, *, plain: bool) -> tuple[Plan, Pair]:
        own = self.feed.samples.dtype
        if init == "tucker":
            return self.from_chosen(
                positive.build(self.feed, self.n_atoms, 1, self.seed), plain=plain
            )
        if init == "random":
            if hidden.is_possible(len(self.pilot), self.n_atoms):
                start = self.feed.on_subset(self.pilot, positive.search, self.n_atoms, self.seed)
            else:
                start = parts.random_pair(self.shape, self.n_atoms, self.seed)
            return replace(self._plan(own), reseed=self.seed), in_precision(start, own)
        dtype = _FLOAT32 if not plain and self._suits_float32() else own
        plan = self._plan(dtype)
        job = dtype, plan.coder, self.n_atoms, self.seed
        choice = self.feed.on_subset(self.pilot, positive.choose, *job)
        start = choice.found or positive.build(self.feed, self.n_atoms, choice.share, self.seed)
        start = in_precision(start, dtype)
        prior = None if plain or choice.found else Prior.toward(start, (choice.pull,) * 2)
        plan = replace(plan, prior=prior)
        if plain:
            return plan, start
        if reach.is_at_stake(plan.coder):
            return self._within_reach(plan, start)
        if plan.coder.is_slow_to_start:  # the warm-up lives on fresh codes
            return replace(plan, tol=_GAIN_WITHOUT_WARM_UP * plan.tol, patience=2), start
        return self._warmed_up(plan, start)

    def _within_reach(self, plan: Plan, start: Pair) -> tuple[Plan, Pair]:
        """The warmed-up atoms if they still meet max_error, or else plainer ones; held firm."""
        energy = float(self.summary.energy.sum())
        prior = plan.prior and reach.holding_single_rows(plan.prior, energy)
        plan, warmed = self._warmed_up(replace(plan, prior=prior), start)
        rows = positive.build(self.feed, self.n_atoms, 0, self.seed)
        pairs = [warmed, start, in_precision(rows, start[0].atoms.dtype)]
        pair = self.feed.on_subset(self._held(), reach.safest, pairs, plan.coder)
        return replace(plan, prior=reach.holding_all(pair, energy)), pair

    def _held(self) -> Array:
        """As many samples as one process may hold."""
        count = max(most_held(self.feed.samples), len(self.pilot))
        return subsets.draw(self.summary.energy, count, self.seed)

    def _suits_float32(self) -> bool:
        request = self.request
        error = request.value if request.goal == "max_error" else None
        is_fine = request.tol < 1e-5 or (error is not None and error < 2 * _FINEST_IN_FLOAT32)
        if is_fine or not 1e-30 < self.summary.energy.max() < 1e30:
            return False
        return bool(self.feed.on_subset(self.pilot[:8], _differ_coarsely))

    def _warmed_up(self, plan: Plan, start: Pair) -> tuple[Plan, Pair]:
        """The start after quick rounds of learning, and a short plan to finish from there.

        The fewer the samples, the more of a gain is memorising, and the sooner both stop.
        """
        index = self._held()
        rounds = min(_MOST_ROUNDS, -(-plan.max_iter // warm_up.PASSES))
        job = start, plan.coder, plan.prior, rounds, self._least_gain(_GAIN, len(index))
        warmed, factor = self.feed.on_subset(index, warm_up.warm_up, *job)
        prior = plan.prior and plan.prior.times(factor)
        size = len(self.feed.samples)
        saw_all = size <= max(most_held(self.feed.samples), len(index))
        tol = self._least_gain(_GAIN if saw_all else _GAIN_ON_NEW_SAMPLES, size)
        return replace(plan, prior=prior, tol=tol, relax=_QUICK_RELAX, patience=1), warmed

    def _least_gain(self, multiple: float, count: int) -> float:
        freedom = subsets.freedom(count, self.shape, self.n_atoms)
        return self.request.tol * (multiple + _MEMORISED * freedom)

    @property
    def _unit(self) -> float:
        return starts.exact_unit(self.summary.rms)

    def _plan(self, dtype: np.dtype[Any]) -> Plan:
        request = self.request
        value, rank = request.value, request.widest_rank(self.shape, self.n_atoms)
        if value is None or (request.solver == "admm" and request.rank is None):
            pilot = subsets.pilot(self.whole, self.seed)  # a subset must not change the goal
            noise, enough = self.whole.on_subset(pilot, noise_and_rank, self._unit, dtype)
            rank = request.rank or min(rank, enough)
            value = default_alpha(noise, self.n_atoms) if value is None else value
        coder = request.coder(value, rank, self.n_atoms, self.seed)
        return Plan(coder, request.max_iter, request.tol, monotone=True)

    def _long_trial(self, plan: Plan, alpha: float) -> Plan:
        sparse = Coder("alpha", alpha, plan.coder.rank, 1e-3, 20)
        return Plan(sparse, min(ANNEAL, plan.max_iter), 0, reseed=self.seed)

    def _built(self, start: Pair | trials.Kinds, dtype: starts.Precision) -> Pair:
        if isinstance(start, Pair):
            return start
        return starts.build_pair(start, self.feed, self.n_atoms, self.seed, dtype)


def _differ_coarsely(block: Array, threads: int) -> bool:
    """Whether the samples differ from each other by far more than float32 would lose of them."""
    block = block.astype(np.float64, copy=False)
    change = np.nansum(np.square(np.diff(block, axis=0)))
    return bool(change > (10 * _FINEST_IN_FLOAT32) ** 2 * np.nansum(np.square(block)))
