"""The two-way learners during a fit: run without the held-out cells, and then on all readings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.scaling import Scaling, moments
from aodl._imputation.learners.two_way.model import TwoWayModel
from aodl._imputation.learners.two_way.stochastic_em import TOL, VARIANTS, StochasticEM, first_fill

SMALL = 5e4  # cells, below which more rounds cost little


class Effort(NamedTuple):
    """The rounds of each run, with how many of the last are averaged."""

    first: tuple[int, int]
    branch: tuple[int, int]
    final: tuple[int, int]
    leading: tuple[int, int]  # the final run, where the fills rest mainly on these learners
    draw_tol: float  # each draw goes on from the last, so none has to be exact

    @classmethod
    def of(cls, X: Array, slowdown: float) -> Self:
        """A cell costs more in a larger sample. ``slowdown`` is a factor on the rounds."""
        is_small = X.size * max(sum(X.shape[1:]) / 100, 1) < SMALL
        small, large = [(16, 4), (8, 4), (20, 10), (20, 10)], [(6, 2), (4, 2), (6, 4), (14, 10)]
        runs = ((round(slowdown * rounds), kept) for rounds, kept in (small if is_small else large))
        first, branch, final, leading = runs
        return cls(first, branch, final, leading, TOL if is_small else 3 * TOL)


@dataclass
class TwoWayFit:
    """One variant's chain. An empty sample teaches nothing, so only ``ordered`` draws it."""

    scaling: Scaling
    chain: StochasticEM
    used: Array  # which samples the chain has

    @classmethod
    def start(
        cls,
        name: str,
        X: Array,
        scaling: Scaling,
        rng: np.random.Generator,
        threads: int,
        guide: "TwoWayFit | None" = None,
    ) -> Self:
        """From the mean sample, or from the draw and the dictionaries of a ``guide``."""
        values, gaps = scaling.forward(X, threads), np.isnan(X)
        used = _used(name, gaps)
        draw = values if guide and guide.used.all() else first_fill(values, gaps, rng)
        if guide is not None:
            drawn = guide.chain.draw.take(np.flatnonzero(gaps[guide.used]))
            draw.ravel()[np.flatnonzero(gaps & guide.used[:, None, None])] = drawn
        chain = StochasticEM(draw[used], gaps[used], VARIANTS[name], rng, threads)
        chain.learn_sides(guide.chain.prior if guide else None)
        return cls(scaling, chain, used)

    def revealed(self, name: str, X: Array, rng: np.random.Generator, threads: int) -> Self:
        """A chain that goes on with the held-out cells back in ``X``."""
        gaps = np.isnan(X)
        if not np.array_equal(self.used, _used(name, gaps)):
            return self.start(name, X, self.scaling, rng, threads, self)
        self.chain.threads = threads
        self.chain.reveal(self.scaling.forward(X, threads)[self.used], gaps[self.used])
        return self

    def run(
        self, cells: Cells, rounds: tuple[int, int], tol: float, tick: Callable[[], None]
    ) -> Prediction:
        """``cells`` are gaps. Those of an empty sample get the mean sample."""
        chain, is_drawn = self.chain, self.used[cells.sample]
        chain.draw_tol = tol
        found, drawn = chain.run(*rounds, tick), cells[is_drawn]
        index = (np.cumsum(self.used) - 1)[drawn.sample], drawn.row, drawn.column
        at = np.flatnonzero(chain.gaps).searchsorted(np.ravel_multi_index(index, chain.gaps.shape))
        if is_drawn.all():
            return self.scaling.backward(Prediction(found.mean[at], found.std[at]), cells)
        mean, std = (
            part[cells.row, cells.column] for part in (chain.draw.mean(0), chain.draw.std(0))
        )
        mean[is_drawn], std[is_drawn] = found.mean[at], found.std[at]
        return self.scaling.backward(Prediction(mean, std), cells)

    def model(self, X: Array, fills: Array) -> TwoWayModel:
        """The prior of a chain of separate samples, for new ones. ``fills`` are for X's gaps."""
        prior, gaps = self.chain.prior, np.isnan(X)
        centre, unseen = prior.centre, gaps.all(0) & prior.centre.any()
        if unseen.any():  # the stack knows cells that no sample shows better than this chain does
            filled = X.copy()
            filled[gaps] = fills
            centre = np.where(unseen, self.scaling.forward(filled).mean(0), centre)
        factors = [prior.factors[0].mean(0, keepdims=True), *prior.factors[1:]]
        return TwoWayModel(self.scaling, replace(prior, centre=centre, factors=factors))


def roots(X: Array, units: Units, threads: int) -> Array:
    """The rows to take square roots of: those that are never negative, if most have long peaks."""
    skew = moments(X, 3, units.centre[:, None], units.scale[:, None], threads).mean(1).ravel()
    is_skewed = (units.floor == 0) & (skew > 0.5) & (units.centre < 4 * units.scale)
    return ((units.floor == 0) & (2 * is_skewed.sum() > len(skew)))[:, None]


def _used(name: str, gaps: Array) -> Array:
    is_empty = gaps.all((1, 2))
    return np.logical_or(~is_empty, name == "ordered" or is_empty.all())


def refit(
    name: str, scaling: Scaling, X: Array, cells: Cells, start: Prediction, threads: int
) -> Prediction:
    """Learn a variant anew on a later part of a long record, from a first fill of all its gaps."""
    rng, draw, effort = np.random.default_rng(0), X.copy(), Effort.of(X, 1)
    draw[cells.index] = start.mean + start.std * rng.standard_normal(len(cells))
    chain = StochasticEM(scaling.forward(draw), np.isnan(X), VARIANTS["separate"], rng, threads)
    chain.learn_sides(None)
    chain.run(1, 1, lambda: None)
    guide = TwoWayFit(scaling, chain, np.ones(len(X), bool))
    fit = TwoWayFit.start(name, X, scaling, rng, threads, guide)
    return fit.run(cells, effort.final, effort.draw_tol, lambda: None)
