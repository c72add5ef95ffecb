"""All that is known of some gaps: each model's guess, and the situation that each gap is in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aodl._base.types import Array
from aodl._data.gaps import KINDS, classify
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.interpolation import lines

LINES = ("line", "level")
N_SITUATION = 7 + len(KINDS)
_ARRAYS = ("kinds", "span", "is_flat", "situation", "line", "floor")


@dataclass
class Evidence:
    """Guesses are in standard scores, so no row's unit matters. Arrays end in an axis of cells."""

    cells: Cells
    kinds: Array
    span: Array  # of the gap along time
    is_flat: Array  # the row reads the same on both sides of it
    situation: Array  # features: the depth in the gap, its span, whether it is open-ended, ...
    line: Array  # in the data's units, where it is exact
    floor: Array  # the least fill
    guesses: dict[str, Prediction]

    @classmethod
    def gather(cls, X: Array, cells: Cells, units: Units, joined: bool) -> Self:
        """What needs no model. ``cells`` are gaps of ``X``."""
        found, gaps = lines(X, cells, units, joined), np.isnan(X)
        kinds, span = classify(gaps)[cells.index], found.before + found.after - 1
        is_signed = (np.fmin.reduce(X, 2)[cells.sample, cells.row] < 0) | (found.line < 0)
        floor = np.where(is_signed, -np.inf, units.floor[cells.row]).astype(np.float32)
        guesses = {
            name: units.standardise(Prediction(mean, found.std), cells, floor)
            for name, mean in zip(LINES, (found.line, found.level), strict=True)
        }
        line = guesses["line"]
        situation = np.empty((N_SITUATION, len(cells)), np.float16)
        situation[0] = np.log(found.depth) / 2
        situation[1] = np.log(span) / 2
        situation[2] = found.sides < 2
        situation[3] = (found.before > cells.column) | (cells.column + found.after >= X.shape[2])
        situation[4] = 2 * gaps.mean(1)[cells.sample, cells.column]
        situation[5] = np.log(line.std + 1e-3) / 2
        situation[6] = np.arcsinh(line.mean)
        situation[7:] = kinds == np.arange(len(KINDS))[:, None]
        return cls(cells, kinds, span, found.is_flat, situation, found.line, floor, guesses)

    @property
    def is_open(self) -> Array:
        """Whether the gap has a reading on one side at most."""
        return self.situation[2] > 0

    def add(self, name: str, guess: Prediction, units: Units) -> None:
        self.guesses[name] = units.standardise(guess, self.cells, self.floor)

    def __getitem__(self, part: slice | Array) -> Self:
        arrays = {name: getattr(self, name)[..., part] for name in _ARRAYS}
        guesses = {k: Prediction(mean[part], std[part]) for k, (mean, std) in self.guesses.items()}
        return type(self)(self.cells[part], guesses=guesses, **arrays)

    @classmethod
    def pooled(cls, parts: list[Self]) -> Self:
        cells = Cells(*np.hstack([part.cells.index for part in parts]))
        arrays = {name: np.hstack([getattr(part, name) for part in parts]) for name in _ARRAYS}
        guesses = {
            name: Prediction(*np.hstack([part.guesses[name] for part in parts]))
            for name in parts[0].guesses
        }
        return cls(cells, guesses=guesses, **arrays)
