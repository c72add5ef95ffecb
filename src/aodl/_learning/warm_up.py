"""Quick rounds of learning, which carry the atoms most of the way before a fit's own iterations.

They owe nobody a falling loss or codes that match the atoms. So each round begins with fresh, rough
codes, and the atoms move after every small batch of samples.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import update
from aodl._learning.feed import LocalFeed, Report
from aodl._learning.update import Prior

_RELAX = (update.RELAX, update.RELAX, 1.0)  # in each pass of a round; the last leaves no overshoot
PASSES = len(_RELAX)
_BATCH = 30  # samples, at least
_MOST_BATCHES = 8
_HOLD = 0.3  # of its load: how firmly an atom stays where the other batches left it


class WarmUp:
    """Learns from a block of samples, a round at a time."""

    def __init__(self, block: Array, threads: int, pair: Pair, coder: Coder) -> None:
        self.pair, self._threads = pair, threads
        self._coder = replace(coder, max_sweeps=1)
        count = int(np.clip(len(block) // _BATCH, 1, _MOST_BATCHES))
        dtype = pair[0].atoms.dtype
        batches = (np.ascontiguousarray(block[first::count], dtype) for first in range(count))
        self._feeds = [LocalFeed(Samples(batch), threads) for batch in batches]
        self._loads: dict[int, Array] = {}

    def round(self, prior: Prior | None = None) -> Report:
        """A few passes over the samples. Gives the report of the last."""
        share = prior and prior.times(1 / len(self._feeds))
        for turn, relax in enumerate(_RELAX):
            reports = [self._learn(feed, share, relax, warm=turn > 0) for feed in self._feeds]
        return reduce(add, reports)

    def _learn(self, feed: LocalFeed, prior: Prior | None, relax: float, *, warm: bool) -> Report:
        for side in (0, 1):
            coder = replace(self._coder, grow=side == 0)
            report = feed.step(self.pair, coder, side, warm=warm or side == 1)
            hold = self._hold(side, np.diag(report.sums.gram))
            atoms = update.descend(self.pair, report.sums, prior, self._threads, relax, hold)
            self.pair = self.pair.with_side(side, atoms)
        return report

    def _hold(self, side: int, load: Array) -> Array | None:
        if len(self._feeds) == 1:
            return None
        self._loads[side] = 0.75 * self._loads.get(side, load) + 0.25 * load
        return _HOLD * self._loads[side]


def warm_up(
    block: Array,
    threads: int,
    start: Pair,
    coder: Coder,
    prior: Prior | None,
    rounds: int,
    least_gain: float,
) -> tuple[Pair, float]:
    """Rounds, until they gain less than this share of the loss. Gives the atoms, and the factor
    on the prior: it stands for the residual's variance, and so falls with it."""
    learner = WarmUp(block, threads, start, coder)
    first = learner.round(prior)
    best, factor, credit = first.loss(coder), 1.0, 0
    for _ in range(rounds - 1):
        report = learner.round(prior and prior.times(factor))
        factor = min(report.variance / first.variance, 1.0) if first.variance else 1.0
        # Fresh codes make the loss jump, so a round that gains excuses the next one.
        credit = 1 if report.loss(coder) < (1 - least_gain) * best else credit - 1
        best = min(best, report.loss(coder))
        if credit < 0:
            break
    return learner.pair, factor
