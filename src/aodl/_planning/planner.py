"""From a request and the data to a plan and starting dictionaries."""

from typing import Any

import numpy as np

from aodl._base import checks
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Feed
from aodl._learning.loop import ANNEAL, Plan
from aodl._planning import starts, trials
from aodl._planning.arguments import Request
from aodl._planning.noise import default_alpha, high_alpha, noise_and_rank
from aodl._planning.trials import Choice

_INITS = ("auto", "tucker", "random")


def check_memory(shape: tuple[int, int], n_atoms: tuple[int, int], *, scatter: bool) -> None:
    """Gram matrices, sums and the scatter's eigenvectors are each held a few times over."""
    sides = zip(shape, n_atoms, strict=True)
    numbers = sum(4 * p * (n + p) + (4 * n * n if scatter else 0) for n, p in sides)
    cure = "lower n_atoms" + (", use init='random'" if scatter else "") + " or cut smaller samples"
    checks.fits_in_memory(f"dictionaries of {n_atoms} atoms for {shape} samples", 8 * numbers, cure)


def given_start(init: Any, n_atoms: Any, samples: Samples, seed: int) -> Pair | None:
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
    rng = np.random.default_rng(seed)
    return Pair.of(*(starts.usable(a.astype(np.float64), rng).astype(samples.dtype) for a in atoms))


def make_plan(
    feed: Feed, request: Request, init: Any, n_atoms: Any, seed: int
) -> tuple[Plan, Pair]:
    samples, shape = feed.samples, feed.samples.shape[1:]
    start = given_start(init, n_atoms, samples, seed)
    counts = start.n_atoms if start else checks.atom_counts(n_atoms, shape)
    random = start is None and init == "random"
    check_memory(shape, counts, scatter=start is None and not random)
    summary = feed.summary()
    summary.check_learnable()
    pilot = trials.pilot_index(samples, summary.energy, seed)

    value, rank = request.value, request.widest_rank(shape, counts)
    if value is None or (request.solver == "admm" and request.rank is None):
        noise, enough = feed.on_subset(pilot, noise_and_rank, summary.rms or 1.0)
        rank = request.rank or min(rank, enough)
        value = default_alpha(noise, counts) if value is None else value
    coder = request.coder(value, rank, counts, seed)

    # A given alpha, or ADMM, asks for the paper's problem as it stands.
    plain = request.is_fixed_alpha or request.solver == "admm"
    anneal = random and not plain and request.goal == "alpha"
    high = max(high_alpha(summary.rms, counts), value if anneal else 0)
    search = None
    if not plain and trials.affords_search(len(pilot) * shape[0] * shape[1]):
        sparse = Coder("alpha", high, rank, 1e-3, 20)
        search = Plan(sparse, min(ANNEAL, request.max_iter), 0, reseed=seed)

    if random and search:
        choice = Choice(feed.on_subset(pilot, trials.best_random_start, search, counts, seed))
    elif random:
        choice = Choice(starts.random_pair(samples, counts, [seed, 0]))
    elif plain:
        choice = Choice(start or ("tucker", "tucker"))
    elif start or init == "tucker":
        choice = feed.on_subset(pilot, trials.choose, coder, counts, start or (init,), None, seed)
    else:
        kinds = tuple(starts.KINDS)
        choice = feed.on_subset(pilot, trials.choose, coder, counts, kinds, search, seed)

    if isinstance(choice.start, Pair):
        start = choice.start
    else:
        start = starts.build_pair(choice.start, feed, counts, seed)
    plan = Plan(
        coder,
        request.max_iter,
        request.tol,
        monotone=request.goal == "alpha",
        prior=choice.prior(start),
        high_alpha=high if anneal else None,
        reseed=seed if random else None,
    )
    return plan, start
