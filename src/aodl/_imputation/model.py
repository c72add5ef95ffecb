"""A fitted imputer, and the filling of one plain block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._data.outliers import Screen
from aodl._imputation.cells import Block, Cells, Prediction, as_series, in_parts
from aodl._imputation.ensemble.panel import Panel
from aodl._imputation.inputs.angles import Angles
from aodl._imputation.inputs.rescaling import Rescaling
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.interpolation import lines
from aodl._imputation.legacy.release_0_2 import OldPanel
from aodl._imputation.outputs.limits import Limits, monotone, resting
from aodl._imputation.outputs.trends import extrapolate
from aodl._imputation.stored import check_saved_array

DRIFT = 1.25


class Filled(NamedTuple):
    """Each has the shape of a block."""

    values: Array
    std: Array
    outliers: Array


@dataclass(frozen=True)
class Model:
    screen: Screen
    angles: Angles
    rescaling: Rescaling  # of the rows that ``angles`` gives
    units: Units  # of what ``rescaling`` gives
    panel_of: Array  # for each of those rows; -1 if it never changed, and gets straight lines
    panels: Sequence[Panel | OldPanel]
    least_std: Array  # above zero in the rows and columns that fit never saw
    limits: Limits  # in the data's own units
    drift: float | None = DRIFT  # see ``Units.drifted``; format 2 has no such limit
    tests_rests: bool = True  # see ``resting``; the first files of format 4 were filled without it

    @property
    def is_continuous(self) -> bool:
        """Whether time ran on from one sample to the next in fit."""
        return any(panel.is_continuous for panel in self.panels)

    @property
    def root(self) -> bool:
        return any(panel.root for panel in self.panels)

    def standardise(self, readings: Array) -> Array:
        """What the learners see."""
        return self.rescaling.forward(self.angles.forward(readings))

    def fill(self, block: Array, times: Array | None, threads: int) -> Filled:
        """``times`` are the steps at which the samples start. Without them, each is on its own."""
        consecutive = times is not None
        outliers = self.screen(block, consecutive)
        X = self.standardise(np.where(outliers, np.nan, block))
        interpolate_only = self.units.out_of_range(X) | (self.panel_of < 0)
        if self.drift is not None:
            interpolate_only |= self.units.drifted(X, self.drift)
        has_reading = ~np.isnan(X).all((0, 2) if consecutive else 2)
        interpolate_only |= has_reading & (self.least_std > 0).all(1)
        mean, std = np.zeros((2, *X.shape), block.dtype)
        for number, panel in enumerate(self.panels):
            rows = np.flatnonzero(self.panel_of == number)
            part = X.take(rows, 1)
            part[interpolate_only[:, rows]] = np.nan
            found = panel(
                Block(part, times, consecutive and panel.is_continuous), self.units[rows], threads
            )
            write_gaps(found, np.isnan(part), rows, mean, std)
        return self.complete(block, outliers, interpolate_only, times, mean, std, threads)

    def complete(
        self,
        block: Array,
        outliers: Array,
        interpolate_only: Array,
        times: Array | None,
        mean: Array,
        std: Array,
        threads: int,
    ) -> Filled:
        """From the panels' ``mean`` and ``std`` to the block's fill, in its own units."""
        consecutive = times is not None
        clean = np.where(outliers, np.nan, block) if outliers.any() else block
        readings = self.angles.forward(clean)
        X = self.rescaling.forward(readings)
        cells = Cells.of(np.isnan(X) & interpolate_only[..., None])
        if len(cells):
            found = lines(X, cells, self.units, consecutive)
            mean[cells.index] = found.line
            std[cells.index] = np.maximum(found.std, self.units.spread[cells.row])
        np.maximum(std, self.least_std.astype(std.dtype), out=std)
        self.rescaling.backward(mean, std)
        if self.rescaling.is_by_row:  # what its rounding lost is interpolated, so lines stay exact
            cells = Cells.of(np.isnan(X))
            lost = readings - (X * self.rescaling.scale + self.rescaling.offset)
            found = lines(lost, cells, self.units, consecutive)
            mean[cells.index] += np.where(np.isnan(np.fmax(found.start, found.end)), 0, found.line)
        mean, std = self.angles.backward(mean, std)
        joined = consecutive and self.is_continuous
        if times is not None:
            self._follow_record(clean, times, Prediction(mean, std), threads)
        self.constrain(mean, clean, joined)
        gaps = np.isnan(block)
        np.copyto(mean, block, where=~gaps)
        std *= gaps
        return Filled(mean, std, outliers)

    def _follow_record(self, readings: Array, times: Array, fill: Prediction, threads: int) -> None:
        """Carries trends into the gaps at the ends, and keeps resting phases at rest. In place."""
        S, N, M = readings.shape
        scale = self.units.scale[:, None] * self.rescaling.scale

        def follow(panel: Panel, rows: Array, part: slice) -> None:
            for at, row in list(enumerate(rows))[part]:
                if row >= N or row in self.angles.rows:
                    continue
                series, cycles = readings[:, row].ravel(), panel.cycles
                mean, std = own = Prediction(*(values[:, row].flatten() for values in fill))
                if panel.is_continuous and np.isnan(series[0] + series[-1]):
                    cycle = Cycles(cycles.periods, [x[at : at + 1] for x in cycles.profiles])
                    seasonal = (cycle(times, (S, 1, M)) * scale[row]).ravel()
                    others = self.angles.sources(N)[rows[panel.context.neighbours[at]]]
                    is_read = ~np.isnan(readings[:, others])
                    support = (is_read * panel.context.shared[at, :, None]).max(1, initial=0)
                    direction = int(self.limits.direction[row])
                    extrapolate(series, seasonal, direction, support.ravel(), own)
                for limit in (self.limits.low[row], self.limits.high[row]) * self.tests_rests:
                    is_resting = resting(series, limit, cycles.periods)
                    mean[is_resting & (np.abs(mean - limit) < 2 * std)] = limit
                fill.mean[:, row], fill.std[:, row] = mean.reshape(S, M), std.reshape(S, M)

        for number, panel in enumerate(self.panels):
            if isinstance(panel, Panel):
                rows = np.flatnonzero(self.panel_of == number)
                in_parts(partial(follow, panel, rows), len(rows), S * len(rows) * M, threads)

    def constrain(self, values: Array, readings: Array, joined: bool) -> None:
        """Keeps the values in the gaps of ``readings`` within the limits, in place."""
        low, high = self.limits.of(readings, joined)
        np.clip(values, low[..., None], high[..., None], out=values)
        cells = Cells.of(np.isnan(readings) & (self.limits.direction != 0)[:, None])
        if len(cells):
            cells = cells[np.argsort(cells.row, kind="stable")]
            found, sign = (
                lines(readings, cells, self.units[np.arange(readings.shape[1])], joined),
                self.limits.direction[cells.row],
            )
            values[cells.index] = monotone(values[cells.index], found, sign)

    def usual(self, times: Array) -> Array:
        """The mean sample and the longer cycles at these times, as the learners see them."""
        M = self.units.typical.shape[1]
        course = np.tile(self.units.typical, (len(times), 1, 1))
        for number, panel in enumerate(self.panels):
            rows = np.flatnonzero(self.panel_of == number)
            longer = panel.cycles.longer_than(M)(times, (len(times), len(rows), M))
            course[:, rows] += self.units.scale[rows, None] * longer
        return course

    def level(self, samples: Array, times: Array) -> Array:
        """Each row's departure from its usual course: a median, which no wild reading moves."""
        return np.median((self.standardise(samples) - self.usual(times)).mean(2), 0)

    def at_level(self, level: Array, times: Array) -> Prediction:
        """The fill of empty samples that depart so far from their usual course."""
        values = self.usual(times) + level[..., None]
        if not self.rescaling.is_by_row:
            np.maximum(values, self.units.floor[:, None], out=values)
        std = np.maximum(self.units.spread[:, None], self.least_std) + np.zeros_like(values)
        self.rescaling.backward(values, std)
        values, std = self.angles.backward(values, std)
        return Prediction(values.clip(self.limits.low[:, None], self.limits.high[:, None]), std)

    def phase(self, samples: Array, lead: int, expected: int, stride: int) -> int:
        """The step of the cell ``lead`` steps into these samples, as ``Cycles.phase`` finds it."""
        if not self.panels or not self.is_continuous:
            return expected
        rows = np.flatnonzero(self.panel_of == 0)
        scores = self.units.scores(self.standardise(samples)[:, rows], rows[:, None])
        return self.panels[0].cycles.phase(
            as_series(scores)[:, lead:].clip(-5, 5), expected, stride
        )

    def state(self) -> dict[str, Any]:
        return {
            "screen": vars(self.screen),
            "angles": vars(self.angles),
            "columns": vars(self.rescaling),
            "units": vars(self.units),
            "panel_of": self.panel_of,
            "panels": [panel.state() for panel in self.panels],
            "least_std": self.least_std,
            "limits": vars(self.limits),
            "drift": self.drift,
            "tests_rests": self.tests_rests,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        """Formats 2 and 3 have no angles and no limits."""
        N, M = shape
        screen, panel_of = Screen.from_state(state["screen"], N), state["panel_of"]
        angles = Angles.from_state(state["angles"], N) if "angles" in state else Angles.none()
        limits = Limits.from_state(state["limits"], N) if "limits" in state else Limits.none(N)
        shape = N + len(angles.rows), M
        check_saved_array("least_std", state["least_std"], shape, np.float64)
        check_saved_array("panels", panel_of, shape[:1], np.int32)
        if panel_of.min() < -1 or panel_of.max() != len(state["panels"]) - 1:
            raise ValueError("the rows do not fit the panels")
        sizes = np.bincount(panel_of[panel_of >= 0]).tolist()
        panels: list[Panel | OldPanel] = [
            (Panel if "learners" in part else OldPanel).from_state(part, (size, M))
            for part, size in zip(state["panels"], sizes, strict=True)
        ]
        units = Units.from_state(state["units"], shape)
        if (units.reach[panel_of >= 0] <= 0).any():
            raise ValueError("a row that never changed is in a panel")
        rescaling, drift = Rescaling.from_state(state["columns"], shape), state.get("drift")
        drift = None if drift is None else checks.number("drift", drift)
        parts = screen, angles, rescaling, units, panel_of, panels, state["least_std"], limits
        return cls(*parts, drift, bool(state.get("tests_rests")))


def write_gaps(values: Sequence[Array], gaps: Array, rows: Array, *wholes: Array) -> None:
    """Write values for the ``gaps`` of a panel's ``rows`` into arrays that have all rows."""
    is_gap = np.zeros(wholes[0].shape, bool)
    is_gap[:, rows] = gaps  # the rows rise, so the order of the cells stays
    at = np.flatnonzero(is_gap)
    for whole, part in zip(wholes, values, strict=True):
        whole.ravel()[at] = part
