"""Sparse coding of a block of samples, with the sufficient statistics for a dictionary update.

The core solves by block coordinate descent (Friedman, Hastie and Tibshirani, 2010), with soft
thresholding under an L1 penalty and hard thresholding under a budget, or by the paper's ADMM.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._native import coding

GOALS = ("alpha", "max_nnz", "max_error", "max_l1")  # in the order of the core's enum


@dataclass
class Sums:
    """One dictionary's sufficient statistics (src/cpp/learning/api.hpp). Those of blocks add up."""

    side: int
    cross: Array
    gram: Array

    @classmethod
    def zeros(cls, pair: Pair, side: int) -> Self:
        length, atoms = pair[side].atoms.shape
        return cls(side, np.zeros((atoms, length)), np.zeros((atoms, atoms)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.side, self.cross + other.cross, self.gram + other.gram)

    def __mul__(self, factor: float) -> Self:
        return type(self)(self.side, self.cross * factor, self.gram * factor)


@dataclass(frozen=True)
class Coder:
    """How samples are coded; the fields are those of src/cpp/coding/settings.hpp."""

    goal: str
    value: float
    rank: int
    tol: float
    max_sweeps: int
    tilt: float = 1.0
    grow: bool = True
    restart: bool = False
    admm_seed: int | None = None  # None is coordinate descent
    nonnegative: bool = False

    @property
    def is_slow_to_start(self) -> bool:
        """Whether a few sweeps from nothing leave a code too poor to learn from. Under an L1
        penalty, non-negative components take many to come apart."""
        return self.nonnegative and self.goal in ("alpha", "max_l1")

    def settings(self) -> coding.Settings:
        return coding.Settings(
            GOALS.index(self.goal),
            self.value,
            self.tilt,
            self.rank,
            self.tol,
            self.max_sweeps,
            self.grow,
            self.restart,
            self.nonnegative,
        )

    def run(
        self,
        block: Array,
        pair: Pair,
        threads: int,
        warm: Packed | None = None,
        sums: Sums | None = None,
    ) -> tuple[Packed, Array]:
        """The block's codes and their objectives. ``sums`` is added to."""
        *entries, objective = coding.encode(
            pair[0].native(block.dtype),
            pair[1].native(block.dtype),
            block,
            self.settings(),
            None if warm is None else warm.table,
            None if sums is None else (sums.side, sums.cross, sums.gram),
            self._admm_sides(pair),
            threads,
        )
        offsets, index, values, rmse, converged = entries
        return Packed(offsets, index, values, rmse, converged, pair.n_atoms, self.rank), objective

    def _admm_sides(self, pair: Pair) -> list[coding.AdmmSide | None]:
        if self.admm_seed is None or self.max_sweeps == 0:
            return [None, None]
        # Every sample gets the same random start, so that its code ignores its place in the batch.
        rng = np.random.default_rng(self.admm_seed)
        return [
            coding.AdmmSide(side.atoms, *side.spectrum, rng.standard_normal((3, size, self.rank)))
            for side, size in zip(pair, pair.n_atoms, strict=True)
        ]
