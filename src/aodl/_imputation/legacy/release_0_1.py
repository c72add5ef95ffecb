"""Imputers that release 0.1 saved: one two-way model, which gives the fills that it gave."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import either
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.gaps import KINDS, classify
from aodl._imputation.cells import Block, Cells
from aodl._imputation.learners.two_way.model import TwoWayModel
from aodl._imputation.model import Filled
from aodl._imputation.stored import check_saved_array


@dataclass(frozen=True)
class FirstModel:
    filler: TwoWayModel
    widths: Array  # factors on the standard deviation, by kind of gap
    positive: bool  # fit saw no negative value
    least_std: Array

    @property
    def root(self) -> bool:
        return bool(self.filler.scaling.root.any())

    def fill(self, block: Array, times: Array | None, threads: int) -> Filled:
        """Each sample on its own, even if they are consecutive."""
        gaps, negative = np.isnan(block), np.any(block < 0, (1, 2))
        cells = Cells.of(gaps)
        mean, std = self.filler(Block(block, None, False), cells, threads)
        if self.positive:
            np.maximum(mean, 0, out=mean, where=~negative[cells.sample])
        if self.root and negative.any():
            warn(
                f"{either('X', 'the data')} has negative values, but fit saw none and models "
                "square roots: they count as 0 for the fill. Fit on data that has some"
            )
        filled = Filled(block.copy(), np.zeros_like(block), np.zeros_like(gaps))
        filled.values[gaps] = mean
        least = self.least_std[cells.row, cells.column]
        filled.std[gaps] = np.maximum(std * self.widths[classify(gaps)[gaps]], least)
        return filled

    def state(self) -> dict[str, Any]:
        filler = self.filler.state() | {"widths": self.widths}
        filler["scaling"] = filler["scaling"] | {"root": self.root}
        return {"filler": filler, "positive": self.positive, "least_std": self.least_std}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        saved, least_std = state["filler"], checks.matrix("least_std", state["least_std"])
        root, widths = saved["scaling"]["root"], saved["widths"]
        check_saved_array("widths", widths, (len(KINDS),), np.float64)
        if type(root) is not bool or widths.min() < 0:
            raise ValueError("the options are not those of an imputer")
        if least_std.shape != shape:
            raise ValueError("least_std does not have the shape of a sample")
        scaling = saved["scaling"] | {"root": np.full((shape[0], 1), root)}
        filler = TwoWayModel.from_state(saved | {"scaling": scaling}, shape)
        return cls(filler, widths, bool(state["positive"]), least_std)
