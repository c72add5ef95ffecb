"""Trials on a pilot, which choose among non-negative starts. A random quarter is held out."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Feed, LocalFeed
from aodl._planning import starts
from aodl._planning.nonnegative import hidden, parts, reach

# The share of atoms that are parts, with a handicap: single rows gain more from learning.
_SHARES = {1.0: 1.12, 0.3: 1.0}
# Only single rows can make every sample, so a tight max_error leaves room for few parts, or none.
_LAST_RESORTS = (0.05, 0.0)
_PULL = 2.0  # in units of the residual's variance
_PROBE, _HEAT, _FINAL = 9, 15, 30  # iterations of a first look, of each try, and of the best
_TRIES = 3
_PROBED_CELLS, _SEARCHED_CELLS = 1 << 16, 1 << 18
_CLEAR_WIN = 0.5  # of the squared error; learning would take the parts this far too


@dataclass(frozen=True)
class Choice:
    """True atoms that a search found, or else the share of parts to build a start with."""

    found: Pair | None = None
    share: float = 0.3
    pull: float = 0.0  # toward the start, for each cell of an atom


def build(feed: Feed, n_atoms: tuple[int, int], share: float, seed: int) -> Pair:
    return _built(starts.scatters(feed), n_atoms, share, seed, feed.samples.dtype)


def _built(
    scatters: list[Array],
    n_atoms: tuple[int, int],
    share: float,
    seed: int,
    dtype: starts.Precision,
) -> Pair:
    sides = zip(scatters, n_atoms, strict=True)
    return Pair.of(*(parts.build(*side, share, seed).astype(dtype) for side in sides))


def negative_share(pilot: Array, threads: int) -> float:
    """Of the samples' energy."""
    scaled = pilot / (np.nanmax(np.abs(pilot)) or 1.0)
    return float(np.nansum(np.minimum(scaled, 0) ** 2) / (np.nansum(scaled**2) or 1.0))


def warn_of_negatives(feed: Feed, pilot: Array) -> None:
    """Noise takes a few cells below zero, and does no harm."""
    share = feed.on_subset(pilot, negative_share)
    if share > 0.05:
        warn(
            f"negative cells hold {share:.0%} of the energy of X, and nonnegative=True cannot fit "
            "them: add an offset to X, or leave nonnegative off"
        )


def choose(
    pilot: Array,
    threads: int,
    dtype: starts.Precision,
    coder: Coder,
    n_atoms: tuple[int, int],
    seed: int,
) -> Choice:
    pilot = np.asarray(pilot, dtype)
    pilot = pilot[np.random.default_rng(seed).permutation(len(pilot))]
    held_out = max(len(pilot) // 4, 1)
    test, train = pilot[:held_out], pilot[held_out:] if len(pilot) > 1 else pilot
    scatters = starts.scatters(LocalFeed(Samples(train), threads))
    coder = replace(coder, tol=max(coder.tol, 5e-3), max_sweeps=20)
    if reach.is_at_stake(coder):
        coder = reach.with_margin(coder)

    @cache
    def start(share: float) -> Pair:
        return _built(scatters, n_atoms, share, seed, dtype)

    def judge(share: float) -> _Verdict:
        return _Verdict.of(test, threads, start(share), coder)

    verdicts = {share: judge(share) for share in _SHARES}
    for share in _LAST_RESORTS:
        if all(verdict.missed for verdict in verdicts.values()):
            verdicts[share] = judge(share)
    share = min(verdicts, key=lambda share: verdicts[share].rank(_SHARES.get(share, 1.0)))
    plain = Choice(share=share, pull=_PULL * verdicts[share].variance)
    if not hidden.is_possible(len(pilot), n_atoms):
        return plain
    if not _hides_atoms(train, test, threads, start(1.0), seed):
        return plain
    return Choice(search(pilot, threads, n_atoms, seed))


def search(pilot: Array, threads: int, n_atoms: tuple[int, int], seed: int) -> Pair:
    """The best of a few tries, since one can end with an atom that stands for two true ones."""
    count = int(np.clip(_SEARCHED_CELLS // pilot.size, 1, _TRIES))
    tries = [hidden.Search(pilot, threads, n_atoms, seed + number) for number in range(count)]
    for each in tries:
        each.run(_HEAT)
    best = min(tries, key=lambda each: each.objective)
    best.run(_FINAL)
    return best.pair()


def _hides_atoms(train: Array, test: Array, threads: int, start: Pair, seed: int) -> bool:
    """Whether a short search gives far better small codes than this start does."""
    count = max(_PROBED_CELLS // train[0].size, 2 * max(start.n_atoms))
    probe = hidden.Search(train[:count], threads, start.n_atoms, seed)
    probe.run(_PROBE)
    budget = max(sum(start.n_atoms) // 2, 2)
    small = Coder("max_nnz", budget, budget // 2, 5e-3, 2, nonnegative=True)
    found, plain = (_Verdict.of(test, threads, pair, small).loss for pair in (probe.pair(), start))
    return found < _CLEAR_WIN * plain


@dataclass(frozen=True)
class _Verdict:
    """How well some atoms code held-out samples."""

    loss: float
    variance: float
    missed: int  # samples that did not meet max_error

    @classmethod
    def of(cls, test: Array, threads: int, pair: Pair, coder: Coder) -> "_Verdict":
        feed = LocalFeed(Samples(test), threads)
        report, codes = feed.step(pair, coder, 0, warm=False), feed.codes()
        assert codes is not None
        missed = int(np.sum(~codes.converged)) if coder.goal == "max_error" else 0
        loss = report.means()["rmse"] if missed else report.loss(coder)
        return cls(loss, report.variance, missed)

    def rank(self, handicap: float) -> tuple[int, float]:
        """Lower is better."""
        return self.missed, self.loss * handicap
