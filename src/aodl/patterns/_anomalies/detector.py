"""Cross-fitting: each usual sample is predicted and tested by models that were fitted without it.

Those held-out statistics say what is usual. Faults among the usual samples would mask each other,
so a first fit on medians finds the gross ones, and the second fit leaves them out.
"""

from dataclasses import dataclass

import numpy as np

from aodl._base.types import Array
from aodl.patterns._anomalies.calibration import GROSS, Calibration, Statistics
from aodl.patterns._anomalies.factors import ColumnModel, FactorModel, two_way_atoms
from aodl.patterns._anomalies.moments import mean, median
from aodl.patterns._anomalies.residuals import (
    LineTests,
    cell_deviations,
    shape_statistics,
    trimmed,
    winsorised,
)
from aodl.patterns._anomalies.stabiliser import Stabiliser

KEPT_AXES = {"sample": (0,), "row": (0, 1), "column": (0, 2), "cell": (0, 1, 2)}
FOLDS = 5
_FACTORS, _ROBUST_FACTORS = 16, 4  # at most; weak ones shrink to nothing by themselves
_FLAT = 6  # the fewest equal readings that make a row a flat line


class Detector:
    """``held_out`` has the scores of the usual samples, and ``score`` gives those of others."""

    def __init__(self, usual: Array, parts: list[str]) -> None:
        self._stabilise, self._parts = Stabiliser.fit(usual), parts
        values = self._stabilise(usual)
        fit = _CrossFit(_without_gross(values, self._stabilise), self._stabilise, parts)
        statistics = fit.held_out(values)
        self._calibrate = Calibration(statistics)
        self.held_out = self._scores(statistics)
        self._model, self._tests = fit.model(slice(None)), fit.tests(slice(None))

    def score(self, block: Array) -> dict[str, Array]:
        values = self._stabilise(block)
        return self._scores(self._tests(values, self._model, *self._model.predict(values)))

    def _scores(self, statistics: Statistics) -> dict[str, Array]:
        return {per: self._calibrate(per, statistics) for per in self._parts}


def _without_gross(values: Array, stabiliser: Stabiliser) -> Array:
    statistics = _CrossFit(values, stabiliser, [], robust=True).held_out(values)
    calibrate = Calibration(statistics)
    rows, samples = (calibrate(per, statistics) > GROSS for per in ("row", "sample"))
    # A sample that is odd for one row's sake keeps its other rows.
    is_gross = rows | (samples & ~rows.any(1))[:, None]
    # A long outage pulls the fit toward itself, so a flat line needs less evidence.
    is_flat = np.fmin.reduce(values, 2) == np.fmax.reduce(values, 2)
    shifts = statistics["row"][-1]
    is_gross |= is_flat & (np.sum(~np.isnan(values), 2) >= _FLAT) & (shifts > 2 * median(shifts))
    is_gross = is_gross[..., None] & ~np.isnan(values)
    # What a cell does in a third of the samples is one of its usual states.
    is_gross &= 3 * is_gross.sum(0) < np.sum(~np.isnan(values), 0)
    return np.where(is_gross, np.nan, values)


@dataclass(frozen=True)
class _Tests:
    """What the residuals of usual samples are like."""

    deviations: Array
    shared: ColumnModel
    own_deviations: Array  # of what is left once the shared part is taken off
    has_gain: Array  # for each row: its faults are gains, and not offsets
    rows: LineTests
    columns: LineTests | None
    with_cells: bool

    def __call__(
        self, values: Array, model: FactorModel, expected: Array, factors: Array
    ) -> Statistics:
        z = (values - expected) / self.deviations
        own = (z - self.shared.predict(z)) * self.deviations / self.own_deviations
        shift = np.where(self.has_gain, expected, model.scale)
        spikes, rows = self.rows(own, shift / self.own_deviations)
        hotelling = np.sqrt(mean(factors**2, 1))
        shapes = shape_statistics(values / model.scale, model.centre / model.scale, self.has_gain)
        whole = np.where(np.isnan(z).all((1, 2)), np.nan, [hotelling, *shapes])
        found = {"row": rows, "sample": whole}
        if self.with_cells:
            found["cell"] = np.stack([np.abs(z), spikes])
        if self.columns is not None:  # what its rows share is the very thing that makes one odd
            found["column"] = self.columns(z.mT, (shift / self.deviations).mT)[1]
        return found


class _CrossFit:
    """Models and tests from any subset of the ``usual`` samples, which are stabilised."""

    def __init__(
        self, usual: Array, stabiliser: Stabiliser, parts: list[str], *, robust: bool = False
    ) -> None:
        self._usual, self._parts, self._robust = usual, parts, robust
        self._has_gain, centre = stabiliser.takes_root, self._centre(usual)
        self._least = stabiliser.rounding_variance(np.nan_to_num(centre))
        deviations = cell_deviations(usual - centre, self._least, robust=robust)
        self._scale = np.sqrt(np.mean(deviations**2, 1, keepdims=True))
        departures = (usual - centre) / self._scale
        if robust:  # or a sensor that is out for many samples would become a factor
            departures = winsorised(departures)
        self._atoms, self._training = two_way_atoms(departures), centre + self._scale * departures
        self._residuals = np.empty_like(usual)

    def held_out(self, values: Array) -> Statistics:
        """The statistics of the usual samples, of which ``values`` also has what was left out."""
        folds, predicted = [np.arange(len(values)) % FOLDS == k for k in range(FOLDS)], []
        for out in folds:
            model = self.model(~out)
            expected, factors = model.predict(values[out])
            self._residuals[out] = self._usual[out] - expected
            predicted.append((model, expected, factors))
        found = [self.tests(~out)(values[out], *p) for out, p in zip(folds, predicted, strict=True)]
        order = np.argsort(np.concatenate([np.flatnonzero(out) for out in folds]))
        return {per: np.concatenate([f[per] for f in found], 1)[:, order] for per in found[0]}

    def model(self, subset: Array | slice) -> FactorModel:
        usual = self._training[subset]
        most = _ROBUST_FACTORS if self._robust else _FACTORS
        return FactorModel.fit(usual, self._centre(usual), self._scale, self._atoms, most)

    def tests(self, subset: Array | slice) -> _Tests:
        """From the residuals that ``held_out`` left."""
        residuals = self._residuals[subset]
        deviations, z = self._standardised(residuals)
        shared = ColumnModel.fit(z)
        own_deviations, own = self._standardised(
            residuals - deviations * shared.predict(residuals / deviations)
        )
        return _Tests(
            deviations,
            shared,
            own_deviations,
            self._has_gain,
            rows=LineTests.fit(own),
            columns=LineTests.fit(z.mT) if "column" in self._parts else None,
            with_cells="cell" in self._parts,
        )

    def _standardised(self, residuals: Array) -> tuple[Array, Array]:
        deviations = cell_deviations(residuals, self._least, robust=self._robust)
        z = residuals / deviations
        return deviations, trimmed(z, 1) if self._robust else z

    def _centre(self, usual: Array) -> Array:
        centre = median(usual) if self._robust else mean(usual, 0)
        return np.where(np.isnan(usual).all(0), np.nan, centre)
