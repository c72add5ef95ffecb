"""The warm-up: the loop on mini-batches, which does most of the learning before a fit iterates.

It owes nobody a falling loss. So each iteration begins with fresh, rough codes, such as unseen
samples will get, and the atoms move after every batch.
"""

import math
from itertools import islice

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import loop
from aodl._learning.feed import LocalFeed
from aodl._learning.update import Ridge

PASSES = 3
RELAX = 1.4  # a short fit has no time to recover from a wide overshoot
_MOST_BATCHES = 4
_EVIDENCE = 3  # cells in a batch for each number in the dictionaries, at least


def batch_count(shape: tuple[int, ...], pair: Pair) -> int:
    """For samples of this shape: as many as each still have the evidence to move the atoms."""
    evidence = math.prod(shape) // (pair[0].atoms.size + pair[1].atoms.size)
    return max(min(evidence // _EVIDENCE, _MOST_BATCHES, shape[0]), 1)


def learn(
    block: Array,
    threads: int,
    start: Pair,
    coder: Coder,
    prior: Ridge | None,
    iterations: int,
    tol: float = 0.0,
) -> Pair:
    """The atoms of least loss within so many iterations, in the precision of ``start``."""
    count = batch_count(block.shape, start)
    batches = [
        LocalFeed(Samples(np.ascontiguousarray(block[at::count], start[0].atoms.dtype)), threads)
        for at in range(count)
    ]
    plan = loop.Plan(
        coder,
        iterations + 1,  # the loop's last iteration finishes codes, which nobody needs here
        tol,
        prior=prior,
        relax=RELAX,
        patience=1,
        passes=PASSES,
        refresh=1,
        # A code under a budget is swept often as it grows, and each later sweep is dear.
        sweeps=(2, 1, 1) if coder.goal == "alpha" else (3, 1, 0),
    ).suited_to_coder()
    best = loop.begin(batches, plan, start)
    for state in islice(loop.learn(batches, plan, best), iterations):
        best = min(best, state, key=lambda each: each.losses[-1])
        if loop.has_stalled(plan, state):
            break
    return best.pair
