"""Quick rounds of learning, which carry the atoms most of the way before a fit's own iterations.

They owe nobody a falling loss or codes that match the atoms. So each round begins with fresh, rough
codes, and the atoms move after every small batch of samples.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._learning import update
from aodl._learning.feed import Report
from aodl._learning.update import Prior

_RELAX = (update.RELAX, update.RELAX, 1.0)  # in each pass of a round; the last leaves no overshoot
PASSES = len(_RELAX)
# Up to 4 batches with 3 cells each for a number in the dictionaries, or up to 16 with 15 cells.
_BATCHES = ((3, 4), (15, 16))
_PLENTY = 120  # samples, from which a first round without gain is put down to noise
_HOLD = 0.3  # of its load: how firmly an atom stays where the other batches left it


class WarmUp:
    """Learns from a block of samples, a round at a time."""

    def __init__(self, block: Array, threads: int, pair: Pair, coder: Coder) -> None:
        self.pair, self._threads = pair, threads
        # A code under a budget is swept often as it grows, and each later sweep is dear.
        fresh, right = (2, 1) if coder.goal == "alpha" else (1, 0)
        self._fresh = replace(coder, max_sweeps=fresh)
        self._warm = replace(coder, max_sweeps=1), replace(coder, max_sweeps=right, grow=False)
        evidence = block.size // (pair[0].atoms.size + pair[1].atoms.size)
        count = max(1, *(min(evidence // least, most, len(block)) for least, most in _BATCHES))
        dtype = pair[0].atoms.dtype
        self._batches = [np.ascontiguousarray(block[at::count], dtype) for at in range(count)]
        self._codes: list[Packed] = []
        self._loads: dict[int, Array] = {}
        self._sums: Sums | None = None  # of the first batch, while they are up to date

    def begin(self) -> Report:
        """Code all samples afresh, as unseen ones will be. Each round must follow this."""
        self._sums = Sums.zeros(self.pair, 0)
        results = [
            self._fresh.run(batch, self.pair, self._threads, None, None if i else self._sums)
            for i, batch in enumerate(self._batches)
        ]
        self._codes = [codes for codes, _ in results]
        return Report.of(self._sums, self._codes, [objectives for _, objectives in results])

    def round(self, prior: Prior | None) -> None:
        """A few passes over the batches, with an update of each dictionary from each."""
        nonnegative = self._fresh.nonnegative
        share = prior and prior.times(1 / len(self._batches))
        for relax, batch, side in product(_RELAX, range(len(self._batches)), (0, 1)):
            sums = self._sums or self._sweep(batch, side)
            hold = self._hold(side, sums.gram.diagonal())
            atoms = update.descend(
                self.pair, sums, share, self._threads, relax, hold, nonnegative=nonnegative
            )
            self.pair, self._sums = self.pair.with_side(side, atoms), None

    def _sweep(self, batch: int, side: int) -> Sums:
        sums, block = Sums.zeros(self.pair, side), self._batches[batch]
        coder, warm = self._warm[side], self._codes[batch]
        self._codes[batch], _ = coder.run(block, self.pair, self._threads, warm, sums)
        return sums

    def _hold(self, side: int, load: Array) -> Array | None:
        if len(self._batches) == 1:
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
    """Rounds, until they gain less than this share of the loss. Gives the best atoms, and a
    factor for the prior: it stands for the residual's variance, and so falls with it."""
    learner = WarmUp(block, threads, start, coder)
    first = learner.begin()
    best, least, factor, credit = start, first.loss(coder), 1.0, int(len(block) >= _PLENTY)
    for _ in range(rounds):
        learner.round(prior and prior.times(factor))
        report = learner.begin()
        loss = report.loss(coder)
        # The loss of fresh codes is noisy, so a round that gains twice enough excuses the next.
        if loss < (1 - 2 * least_gain) * least:
            credit = 1
        elif loss >= (1 - least_gain) * least:
            credit -= 1
        else:
            credit = 0
        if loss < least:
            best, least = learner.pair, loss
            factor = min(report.variance / (first.variance or 1.0), 1.0)
        if credit < 0:
            break
    return best, factor
