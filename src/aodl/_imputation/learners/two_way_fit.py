"""The two-way models during a fit: tried on hidden cells, and then run on all readings."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.ensemble import holdout as hiding
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.learners.stochastic_em import MODELS, TOL, Model, StochasticEM
from aodl._imputation.learners.two_way import TwoWayModel

SETTLE = 2  # rounds on all readings for a first chain that only new samples need


class Effort(NamedTuple):
    """The rounds of each run, with how many of the last are averaged."""

    race: tuple[int, int]  # which settles the square root
    trial: tuple[int, int]
    final: tuple[int, int]
    draw_tol: float  # each draw goes on from the last, so none has to be exact


QUICK = Effort((2, 1), (4, 2), (6, 4), 3 * TOL)
THOROUGH = Effort((8, 1), (8, 4), (20, 10), TOL)  # for data so small that this costs little


class TwoWayFit:
    """The chains on one set of gaps. The others branch from the first, ``separate``."""

    def __init__(
        self,
        X: Array,
        root: Array,
        pace: float,
        rng: np.random.Generator,
        threads: int,
        tick: Callable[[], None],
    ) -> None:
        self.scaling, self.pace, self.tick = Scaling.learn(X, root), pace, tick
        self.effort = THOROUGH if hiding.is_small(X) else QUICK
        first = StochasticEM.start(self.scaling.forward(X), np.isnan(X), rng, threads)
        self.chains = {first.model.name: first}

    @property
    def first(self) -> StochasticEM:
        return self.chains[MODELS[0].name]

    def race(self, cells: Cells) -> Prediction:
        """A first guess at these gaps."""
        return self._run(self.first, cells, *self.effort.race)

    def attempt(self, model: Model, cells: Cells) -> Prediction:
        if model.name not in self.chains:
            self.chains[model.name] = self.first.branch(model)
        return self._run(self.chains[model.name], cells, *self.effort.trial)

    def keep(self, names: tuple[str, ...]) -> None:
        """Free the chains that are not needed again."""
        wanted = {MODELS[0].name, *names}
        self.chains = {name: chain for name, chain in self.chains.items() if name in wanted}

    def finish(self, name: str, X: Array, cells: Cells) -> Prediction:
        """Go on with the hidden cells back in ``X``."""
        chain = self.chains[name] if name == MODELS[0].name else self.chains.pop(name)
        chain.reveal(self.scaling.forward(X), np.isnan(X))
        return self._run(chain, cells, *self.effort.final)

    def _run(self, chain: StochasticEM, cells: Cells, rounds: int, kept: int) -> Prediction:
        chain.draw_tol = self.effort.draw_tol
        mean, std = chain.run(round(self.pace * rounds), kept, self.tick)
        if len(cells) < len(mean):
            flat = np.ravel_multi_index(cells.index, chain.gaps.shape)
            at = np.searchsorted(np.flatnonzero(chain.gaps), flat)
            mean, std = mean[at], std[at]
        return self.scaling.backward(Prediction(mean, std), cells)

    def filler(self, X: Array, filled: Array) -> TwoWayModel:
        """The first chain's prior, for new samples."""
        gaps = np.isnan(X)
        if not np.array_equal(gaps, self.first.gaps):  # the blend did without it
            self.first.reveal(self.scaling.forward(X), gaps)
            self.first.advance(round(self.pace * SETTLE), self.tick)
        prior = self.first.prior
        factors = [prior.factors[0].mean(0, keepdims=True), *prior.factors[1:]]
        centre, unseen = prior.centre, gaps.all(0) & prior.centre.any()
        if unseen.any():  # the blend knows cells that no sample shows better than this chain does
            centre = np.where(unseen, self.scaling.forward(filled).mean(0), centre)
        return TwoWayModel(self.scaling, replace(prior, centre=centre, factors=factors))


def rerun(
    model: Model, scaling: Scaling, X: Array, cells: Cells, start: Prediction, threads: int
) -> Prediction:
    """Learn a model anew on a later part of a long record, from a first guess at all its gaps."""
    rng = np.random.default_rng(0)
    draw = X.copy()
    draw[cells.index] = start.mean + start.std * rng.standard_normal(len(cells))
    chain = StochasticEM(scaling.forward(draw), np.isnan(X), MODELS[0], rng, threads)
    chain.learn_sides(None)
    chain.run(1, 1, lambda: None)
    return scaling.backward(chain.branch(model).run(*QUICK.final, lambda: None), cells)
