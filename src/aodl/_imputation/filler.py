"""What fit keeps for new samples: one prior, under which each sample is filled on its own."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.chain import Chain, Prior
from aodl._imputation.gaps import KINDS, classify
from aodl._imputation.scaling import Scaling

ROUNDS, KEPT = 10, 6
LARGEST = 1e3  # scaled value that the solver is given; a larger sample is shrunk as a whole


@dataclass(frozen=True)
class Filler:
    scaling: Scaling
    prior: Prior  # its first factor is one row: that of a typical sample
    widths: Array  # factors on the standard deviation, by kind of gap

    def __call__(self, block: Array, threads: int) -> tuple[Array, Array]:
        """The mean and standard deviation of the gaps in a plain block."""
        gaps = np.isnan(block)
        values = self.scaling.forward(block.astype(np.float64)) - self.prior.centre
        values[gaps] = 0
        shrink = np.maximum(np.abs(values).max((1, 2), keepdims=True) / LARGEST, 1)
        typical, *sides = self.prior.factors
        factors = [typical.repeat(len(block), 0), *sides]
        prior = replace(self.prior, centre=np.zeros_like(self.prior.centre), factors=factors)
        chain = Chain((values / shrink).astype(np.float32), gaps, prior, threads)
        mean, std = chain.run(ROUNDS, KEPT, lambda: None)
        mean, std = self.scaling.backward(mean * shrink + self.prior.centre, std * shrink)
        return mean, std * self.widths[classify(gaps)]

    def state(self) -> dict[str, Any]:
        prior = {key: value for key, value in vars(self.prior).items() if key != "across"}
        return {"scaling": vars(self.scaling), "prior": prior, "widths": self.widths}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        scaling, prior = Scaling(**state["scaling"]), Prior(**state["prior"])
        rank = max(prior.factors[0].shape[1], 1)
        _expect("offset", scaling.offset, shape, np.float64)
        _expect("scale", scaling.scale, shape, np.float64, positive=True)
        _expect("centre", prior.centre, shape, np.float32)
        _expect("widths", state["widths"], (len(KINDS),), np.float64)
        _expect(
            "floor and heat", np.array([prior.floor, prior.heat]), (2,), np.float64, positive=True
        )
        for factor, length in zip(prior.factors, (1, *shape), strict=True):
            _expect("variances", factor, (length, rank), np.float32, positive=True)
        for basis, length in zip((prior.left, prior.right), shape, strict=True):
            _expect("dictionary", basis, (length, length), np.float32)
            if (
                np.abs(basis).max() > 1.001
                or np.abs(np.linalg.norm(basis, axis=0) - 1).max() > 1e-3
            ):
                raise ValueError("the atoms do not have unit norm")
        if prior.across or type(scaling.root) is not bool or state["widths"].min() < 0:
            raise ValueError("the options are not those of an imputer")
        return cls(scaling, prior, state["widths"])


def _expect(
    name: str, array: Array, shape: tuple[int, ...], dtype: type, positive: bool = False
) -> None:
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(f"{name}: got {array.dtype} of shape {array.shape}, need shape {shape}")
    if not np.isfinite(array).all() or (positive and array.min() <= 0):
        raise ValueError(f"{name}: values must be finite{' and above 0' if positive else ''}")
