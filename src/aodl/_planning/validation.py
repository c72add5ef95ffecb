"""Hold-out validation: dictionaries are made of some samples, and judged by their codes of others.

Every choice is made by the one-standard-error rule (Breiman, Friedman, Olshen and Stone,
Classification and Regression Trees, 1984), on paired differences.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import online
from aodl._learning.feed import LocalFeed
from aodl._learning.update import Ridge

_ROUGH_TOL, _ROUGH_SWEEPS = 5e-3, 20  # of the codes that judge
_FEW_SWEEPS = 5
_WIDEST_ERROR = 0.02  # of the least loss: one odd sample must not excuse a poor candidate


@dataclass(frozen=True)
class Score:
    """How well two dictionaries code the held-out samples."""

    losses: Array  # of each sample
    variance: float  # of a cell's residual
    nnz: float


def one_standard_error(losses: Sequence[Array], negligible: float = 0.0) -> int:
    """The first candidate whose mean loss is within one standard error of the least, or is no
    more than ``negligible`` above it."""
    table = np.array(losses, np.float64)
    best = table[np.argmin(table.mean(axis=1))]
    excess = table - best
    unit = np.abs(excess).max() or 1.0  # keeps the squares in range
    errors = unit * (excess / unit).std(axis=1) / np.sqrt(table.shape[1])
    allowed = np.maximum(np.minimum(errors, _WIDEST_ERROR * best.mean()), negligible)
    return int(np.argmax(excess.mean(axis=1) <= allowed))


class Validation:
    """A block of samples, with a random quarter held out. A lone sample judges itself."""

    def __init__(self, block: Array, threads: int, coder: Coder, seed: int) -> None:
        places = np.random.default_rng(seed).permutation(len(block))
        unseen = places < len(block) / 4
        self.train = LocalFeed(Samples(block[~unseen] if len(block) > 1 else block), threads)
        self.test, self.threads, self._seed = Samples(block[unseen]), threads, seed
        self.coder = replace(coder, tol=max(coder.tol, _ROUGH_TOL), max_sweeps=_ROUGH_SWEEPS)

    def best(self, pairs: Sequence[Pair], margin: float = 0.0) -> int:
        """The position of the winner among candidates in order of preference. A lead of less than
        ``margin``, as a share of the loss, does not count."""
        losses = [score.losses for score in self.scores(pairs)]
        return one_standard_error(losses, margin * losses[0].mean())

    def scores(self, pairs: Sequence[Pair], *, incoherent: bool = False) -> list[Score]:
        """Under alpha, codes soon settle among atoms that are ``incoherent``."""
        coder = self.coder
        if incoherent and coder.goal == "alpha":
            coder = replace(coder, max_sweeps=_FEW_SWEEPS)
        if len(self.test) >= 4 * self.threads or self.threads == 1:
            return [self._score(pair, coder, self.threads) for pair in pairs]
        each = max(self.threads // max(len(pairs), 1), 1)
        return side_by_side([partial(self._score, p, coder, each) for p in pairs], self.threads)

    def score(self, pair: Pair) -> Score:
        return self._score(pair, self.coder, self.threads)

    def _score(self, pair: Pair, coder: Coder, threads: int) -> Score:
        pair = Pair.of(pair[0].atoms, pair[1].atoms)  # so that no loser keeps the core's copies
        codes, objectives = coder.run(self.test.block(), pair, threads)
        rmse = np.nan_to_num(codes.rmse.astype(np.float64))
        losses = objectives if self.coder.goal == "alpha" else rmse
        if self.coder.goal == "max_error":
            # Atoms that miss the limit would win by the non-zeros that they leave out. So a miss
            # is charged as if each cell had to be stored too, and more the further it is off.
            energy, cells = self.test.summary.energy, self.test.block()[0].size
            squares = rmse**2 * (cells - self.test.summary.sample_gaps)
            off = np.sqrt(squares / np.where(energy > 0, energy, 1)) / self.coder.value
            losses = codes.nnz + np.where(codes.converged, 0, cells * off)
        return Score(losses, float(np.mean(rmse**2)), float(codes.nnz.mean()))

    def learned(self, start: Pair, ridge: Ridge | None = None) -> Pair:
        """The dictionaries after some quick learning from the training samples."""
        schedule = online.Schedule(online.QUICK_TOL, online.QUICK_EPOCHS, self._seed)
        return online.learn(self.train, self.coder, ridge, start, schedule)
