"""A fitted imputer, and the filling of one plain block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.outliers import Screen
from aodl._imputation.blend import Blend
from aodl._imputation.cells import Cells
from aodl._imputation.inputs.columns import Columns
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.interpolation import lines
from aodl._imputation.panel import Panel
from aodl._imputation.stored import expect

DRIFT = 1.25


class Filled(NamedTuple):
    """Each has the shape of a block."""

    values: Array
    std: Array
    wild: Array


@dataclass(frozen=True)
class Model:
    screen: Screen
    columns: Columns
    units: Units  # of what ``columns`` gives
    panel_of: Array  # for each row; -1 if it never changed, and is filled by straight lines
    panels: list[Panel]
    least_std: Array  # above zero in the rows and columns that fit never saw
    drift: float | None = DRIFT  # see ``Units.drifted``; format 2 has no such limit

    @property
    def runs_on(self) -> bool:
        """Whether time ran on from one sample to the next in fit."""
        return any(panel.in_order is not None for panel in self.panels)

    @property
    def root(self) -> bool:
        return any(panel.filler.scaling.root.any() for panel in self.panels)

    def fill(
        self, block: Array, consecutive: bool, threads: int, wholes: Sequence[Blend] = ()
    ) -> Filled:
        """Unless ``consecutive``, a sample's fill depends on that sample alone.

        ``wholes`` are the panels' blends for more of the record that they were fitted on.
        """
        wild = self.screen(block, consecutive)
        X = self.columns.forward(np.where(wild, np.nan, block))
        is_plain = self.units.strange(X) | (self.panel_of < 0)
        if self.drift is not None:
            is_plain |= self.units.drifted(X, self.drift)
        has_reading = ~np.isnan(X).all((0, 2) if consecutive else 2)
        is_plain |= has_reading & (self.least_std > 0).all(1)
        mean, std = np.zeros_like(X), np.zeros_like(X)
        for number, panel in enumerate(self.panels):
            rows = np.flatnonzero(self.panel_of == number)
            part = X.take(rows, 1)
            if (part[:, panel.filler.scaling.root.ravel()] < 0).any():
                warn(
                    "X has negative values in a row where fit saw none and models square roots: "
                    "there they count as 0 for the fill. Fit on data that has some"
                )
            part[is_plain[:, rows]] = np.nan
            whole = wholes[number] if wholes else None
            guess = panel(part, self.units[rows], consecutive, threads, whole)
            scatter(guess, np.isnan(part), rows, mean, std)
        return self.complete(block, wild, is_plain, consecutive, mean, std)

    def complete(
        self, block: Array, wild: Array, is_plain: Array, consecutive: bool, mean: Array, std: Array
    ) -> Filled:
        """Adds to the panels' ``mean`` and ``std`` the readings, and the rows of no panel."""
        gaps = np.isnan(block)
        cells = Cells.of(gaps & is_plain[..., None])
        if len(cells):
            X = self.columns.forward(np.where(wild, np.nan, block))
            found = lines(X, cells, self.units, consecutive)
            mean[cells.index] = found.line
            std[cells.index] = np.maximum(found.std, self.units.spread[cells.row])
        np.maximum(std, self.least_std.astype(std.dtype), out=std)
        self.columns.backward(mean, std)
        np.copyto(mean, block, where=~gaps)
        std *= gaps
        return Filled(mean, std, wild)

    def state(self) -> dict[str, Any]:
        return {
            "screen": vars(self.screen),
            "columns": vars(self.columns),
            "units": vars(self.units),
            "panel_of": self.panel_of,
            "panels": [panel.state() for panel in self.panels],
            "least_std": self.least_std,
            "drift": self.drift,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        screen, panel_of = Screen.from_state(state["screen"], shape[0]), state["panel_of"]
        expect("least_std", state["least_std"], shape, np.float64)
        expect("panels", panel_of, shape[:1], np.int32)
        if panel_of.min() < -1 or panel_of.max() != len(state["panels"]) - 1:
            raise ValueError("the rows do not fit the panels")
        sizes = np.bincount(panel_of[panel_of >= 0]).tolist()
        panels = [
            Panel.from_state(part, (size, shape[1]))
            for part, size in zip(state["panels"], sizes, strict=True)
        ]
        units = Units.from_state(state["units"], shape)
        if (units.reach[panel_of >= 0] <= 0).any():
            raise ValueError("a row that never changed is in a panel")
        columns = Columns.from_state(state["columns"], shape[1])
        drift = state.get("drift")
        drift = None if drift is None else checks.number("drift", drift)
        return cls(screen, columns, units, panel_of, panels, state["least_std"], drift)


def scatter(values: Sequence[Array], gaps: Array, rows: Array, *wholes: Array) -> None:
    """Write values for the ``gaps`` of a panel's ``rows`` into arrays that have all rows."""
    cells = Cells.of(gaps)
    for whole, part in zip(wholes, values, strict=True):
        whole[cells.sample, rows[cells.row], cells.column] = part
