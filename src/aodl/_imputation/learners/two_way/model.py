"""The two-way model that fit keeps: one prior, under which each sample is filled on its own."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.learners.scaling import Scaling
from aodl._imputation.learners.two_way.stochastic_em import Prior, Sampler
from aodl._imputation.stored import check_saved_array

ROUNDS, KEPT = 10, 6
LARGEST = 1e3  # scaled value that the solver is given; a larger sample is shrunk as a whole


@dataclass(frozen=True)
class TwoWayModel:
    scaling: Scaling
    prior: Prior  # its first factor is one row: that of a typical sample

    def __call__(self, block: Block, cells: Cells, threads: int) -> Prediction:
        """``cells`` are all the gaps of the block."""
        gaps = np.isnan(block.values)
        scaling = self.scaling
        centred = replace(scaling, offset=scaling.offset + scaling.scale * self.prior.centre)
        values = centred.forward(block.values, threads).clip(-1e30, 1e30)
        values[gaps] = 0
        shrink = np.maximum(np.abs(values).max((1, 2)) / np.float32(LARGEST), 1)
        values /= shrink[:, None, None]
        typical, *sides = self.prior.factors
        factors = [typical.repeat(len(gaps), 0), *sides]
        prior = replace(self.prior, centre=np.zeros_like(self.prior.centre), factors=factors)
        mean, std = Sampler(values, gaps, prior, threads).run(ROUNDS, KEPT, lambda: None)
        grow = shrink[cells.sample]
        return centred.backward(Prediction(mean * grow, std * grow), cells)

    def state(self) -> dict[str, Any]:
        prior = {key: value for key, value in vars(self.prior).items() if key != "across"}
        return {"scaling": vars(self.scaling), "prior": prior}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        prior = Prior(**state["prior"])
        rank = max(prior.factors[0].shape[1], 1)
        check_saved_array("centre", prior.centre, shape, np.float32)
        check_saved_array(
            "floor and heat", np.array([prior.floor, prior.heat]), (2,), np.float64, positive=True
        )
        for factor, length in zip(prior.factors, (1, *shape), strict=True):
            check_saved_array("variances", factor, (length, rank), np.float32, positive=True)
        for basis, length in zip((prior.left, prior.right), shape, strict=True):
            check_saved_array("dictionary", basis, (length, length), np.float32)
            if (
                np.abs(basis).max() > 1.001
                or np.abs(np.linalg.norm(basis, axis=0) - 1).max() > 1e-3
            ):
                raise ValueError("the atoms do not have unit norm")
        if prior.across:
            raise ValueError("the options are not those of an imputer")
        return cls(Scaling.from_state(state["scaling"], shape), prior)
