"""The panels of imputers that release 0.2 saved. They share their learners with today's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from aodl._base.advice import either
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.gaps import KINDS, classify
from aodl._imputation.cells import Block, Cells, Prediction, moving_mean, segments
from aodl._imputation.ensemble.linear import LinearScores
from aodl._imputation.ensemble.stacking import Design
from aodl._imputation.inputs.units import OUT_OF_RANGE, Units
from aodl._imputation.learners.autoregression.model import Autoregression
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.interpolation import Lines, lines
from aodl._imputation.learners.two_way.model import TwoWayModel
from aodl._imputation.stored import check_saved_array

_FEATURES, _CLASSES = 7 + len(KINDS), 6
_BANDWIDTHS = {"near": 2.0, "wide": 6.0}
_FAR = 1e-3  # the weight of a kernel four times as wide


@dataclass(frozen=True)
class LegacyGate:
    """A stack whose weights are shrunk toward the line by a share for each class of gap and row."""

    names: tuple[str, ...]
    gate: LinearScores
    trust: Array
    widths: LinearScores

    def state(self) -> dict[str, Any]:
        return vars(self) | {"gate": vars(self.gate), "widths": vars(self.widths)}

    @classmethod
    def from_state(cls, state: dict[str, Any], known: set[str], rows: int) -> Self:
        names = tuple(state["names"])
        if names[0] != "line" or not known.issuperset(names):
            raise ValueError("a blend names models that are not there")
        features = _FEATURES + 2 * len(names)
        gate = LinearScores.from_state(state["gate"], len(names), features, rows)
        trust = state.get("trust", np.ones((_CLASSES, rows), np.float32))  # format 2 has none
        check_saved_array("trust", trust, (_CLASSES, rows), np.float32)
        if trust.min() < 0 or trust.max() > 1:
            raise ValueError("trust: values must lie between 0 and 1")
        widths = LinearScores.from_state(state["widths"], 1, features + 3, rows)
        return cls(names, gate, trust, widths)


@dataclass(frozen=True)
class OldPanel:
    autoregressions: dict[str, Autoregression]
    two_way: TwoWayModel
    alone: LegacyGate
    in_order: LegacyGate | None

    @property
    def is_continuous(self) -> bool:
        return self.in_order is not None

    @property
    def root(self) -> bool:
        return bool(self.two_way.scaling.root.any())

    @property
    def cycles(self) -> Cycles:
        return Cycles([], [])

    def __call__(self, block: Block, units: Units, threads: int) -> Prediction:
        X, blend = block.values, (self.in_order if block.joined else None) or self.alone
        if (X[:, self.two_way.scaling.root.ravel()] < 0).any():
            warn(
                f"{either('X', 'the data')} has negative values in a row where fit saw none and "
                "models square roots: there they count as 0 for the fill. Fit on data that has some"
            )
        cells = Cells.of(np.isnan(X))
        rows, found = cells.row, lines(X, cells, units, block.joined)
        is_signed = (np.fmin.reduce(X, 2)[cells.sample, rows] < 0) | (found.line < 0)
        floor = np.where(is_signed, -np.inf, units.floor[rows]).astype(np.float32)
        reach, parts = OUT_OF_RANGE * units.reach[rows].astype(np.float32), []
        for name in blend.names:
            mean, std = self._predict(name, block, cells, found, units, threads)
            mean = units.scores(np.maximum(mean, floor), rows).clip(-reach, reach)
            std = (std / units.scale[rows]).astype(np.float32).clip(1e-6, reach)
            parts.append(Prediction(mean, std))
        design = Design(parts, _features(X, cells, found, parts[0]), pooling=0)
        length = np.where(found.is_open, 2, found.before + found.after > 3)
        share = blend.trust[3 * found.is_flat + length, rows]
        weights = design.weights(blend.gate(design.features, rows)) * share
        weights[0] += 1 - share
        mean = np.maximum(found.line + units.scale[rows] * design.offset_from_line(weights), floor)
        log_std, features = design.deviation(weights)
        log_std += blend.widths(features, rows)[0].clip(-10, 10)
        return Prediction(mean, units.scale[rows] * np.exp(log_std))

    def _predict(
        self, name: str, block: Block, cells: Cells, found: Lines, units: Units, threads: int
    ) -> Prediction:
        if name == "line":
            return Prediction(found.line, found.std)
        if name == "level":
            return Prediction(_level(block, cells, found, units.typical), found.std)
        if name in _BANDWIDTHS:
            return _blur(name, block.values, cells, units)
        return self.autoregressions.get(name, self.two_way)(block, cells, threads)

    def state(self) -> dict[str, Any]:
        return {
            "locals": {name: model.state() for name, model in self.autoregressions.items()},
            "filler": self.two_way.state(),
            "alone": self.alone.state(),
            "in_order": self.in_order and self.in_order.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        saved, in_order = state["locals"], state["in_order"]
        models = {name: Autoregression.from_state(part, shape) for name, part in saved.items()}
        known = {"line", "level", "separate", *_BANDWIDTHS, *models}
        return cls(
            models,
            TwoWayModel.from_state(state["filler"], shape),
            LegacyGate.from_state(state["alone"], known, shape[0]),
            None if in_order is None else LegacyGate.from_state(in_order, known, shape[0]),
        )


def _features(X: Array, cells: Cells, found: Lines, line: Prediction) -> Array:
    gaps, features = np.isnan(X), np.empty((_FEATURES, len(cells)), np.float16)
    features[0] = np.log(found.depth) / 2
    features[1] = np.log(found.before + found.after - 1) / 2
    features[2] = found.is_open
    features[3] = (found.before > cells.column) | (cells.column + found.after >= X.shape[2])
    features[4] = 2 * gaps.mean(1)[cells.sample, cells.column]
    features[5] = np.log(line.std + 1e-3) / 2
    features[6] = np.arcsinh(line.mean)
    features[7:] = classify(gaps)[cells.index] == np.arange(len(KINDS))[:, None]
    return features


def _level(block: Block, cells: Cells, found: Lines, typical: Array) -> Array:
    """The mean sample, moved to the level of as many readings on each side as the gap is deep."""
    anomalies = segments(block.values - typical, block.joined)
    segment, row, time = cells.in_segments(typical.shape[1], block.joined)
    seen = ~np.isnan(anomalies)
    counts = np.cumsum(seen).reshape(seen.shape)
    k, last = counts[segment, row, time], counts[segment, row, -1]
    first = (counts[..., 0] - seen[..., 0])[segment, row]
    earlier = moving_mean(anomalies[seen], np.maximum(k - found.before - 1, first), k)
    later = moving_mean(anomalies[seen], k, np.minimum(k + found.after + 1, last))
    share = np.where(found.is_open, k < last, found.before / (found.before + found.after))
    earlier, later = np.nan_to_num(earlier), np.nan_to_num(later)
    return typical[cells.row, cells.column] + earlier + share * (later - earlier)


def _blur(name: str, X: Array, cells: Cells, units: Units) -> Prediction:
    """The mean and the standard deviation of the readings around, under a Gaussian kernel."""
    centre, scale, seen = units.centre.mean(), units.scale.mean(), ~np.isnan(X)
    values = np.where(seen, (X - centre) / scale, 0).astype(np.float32)

    def around(stack: Array) -> Array:
        near, far = (
            gaussian_filter(stack, width, mode="constant", truncate=3, axes=(1, 2))[cells.index]
            for width in (_BANDWIDTHS[name], 4 * _BANDWIDTHS[name])
        )
        total: Array = near + _FAR * far.astype(np.float64)
        return total

    mass = around(seen.astype(np.float32)) + 1e-9
    mean, square = around(values) / mass, around(values * values) / mass
    variance = np.maximum(square - mean**2, 0) + 1e-4 + 1e-9 / mass
    return Prediction(centre + scale * mean, scale * np.sqrt(variance))
