"""Linear interpolation along time: the simplest learner, with the variance of a Brownian bridge."""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.cells import Cells
from aodl._imputation.inputs.units import Units
from aodl._native import posterior


class Lines(NamedTuple):
    """Each has an entry for each cell."""

    line: Array  # straight between the readings on either side
    start: Array  # the reading before; NaN if there is none
    end: Array
    std: Array  # of the line, were the row a random walk that is as rough as it is nearby
    depth: Array  # the variance of a unit random walk, given those two readings
    before: Array  # the steps back to a reading, or out of the segment
    after: Array
    is_flat: Array  # the readings on either side are equal, or else the last two on the one side

    @property
    def is_open(self) -> Array:
        """Whether the gap has a reading on one side at most."""
        return np.isnan(self.start + self.end)


def lines(X: Array, cells: Cells, units: Units, joined: bool, threads: int = 1) -> Lines:
    """``cells`` are gaps of ``X``."""
    index = [np.asarray(axis, np.int32) for axis in cells.index]
    given = np.ascontiguousarray(X), joined, index, units.typical, units.scale
    return Lines(*posterior.interpolate(*given, threads))
