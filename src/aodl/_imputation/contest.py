"""Learning a blend from the models' guesses at hidden cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

from aodl._base.types import Array
from aodl._imputation.blend import Blend, Candidates, softmax, total
from aodl._imputation.ensemble.linear import LinearScores
from aodl._imputation.evidence import N_SITUATION, Evidence
from aodl._imputation.trust import learn_trust

COVERAGE = 0.9  # at which standard deviations are calibrated
WEIGHT_PENALTIES, WIDTH_PENALTIES = (2.0, 2.0), (30.0, 4.0)  # on shared terms, and on a row's own
BEND = 1.5  # the error, in typical ones, beyond which its loss grows only linearly
CALM = 0.75  # the power to which an error is measured against its own error bar, not its row's
SHARP = 1.5  # a row's weights start as this power of one over each model's squared error
MODEST = 2.0  # and in a gap, as this power of one over its error bar
BEYOND = 3.0  # how far the log of an error bar may exceed all that hidden cells had
FEW, PARTS = 5000, 3  # cells that a gate can learn by heart, and the parts they are tested in
MARGIN = 0.4  # on the log of a row's error bars, over the root of what its hidden cells count for
_EXACT = -2.0  # the log of an error counts as no less, or exact fills would bend every slope
_SOFT = 0.08  # the rounding of the corner in the loss of a quantile


@dataclass(frozen=True)
class Trial:
    """Hidden cells in the order of their rows, and their true standard scores."""

    evidence: Evidence
    truth: Array
    gap: Array  # counts up from zero, and is the same for the cells of one gap
    worth: float  # of a cell; less than 1 if errors are alike across rows too
    n_rows: int

    @classmethod
    def of(cls, evidence: Evidence, truth: Array, worth: float, shape: tuple[int, ...]) -> "Trial":
        cells, span = evidence.cells, evidence.span
        step = np.diff(cells.sample.astype(np.int64) * shape[2] + cells.column)
        goes_on = (step > 0) & (step < span[1:]) & (np.diff(span) == 0) & (np.diff(cells.row) == 0)
        gap = np.r_[0, np.cumsum(~goes_on)][: len(cells)]
        return cls(evidence, truth, gap, worth, shape[1])

    def __getitem__(self, part: Array) -> "Trial":
        evidence, truth, gap = self.evidence[part], self.truth[part], self.gap[part]
        return replace(self, evidence=evidence, truth=truth, gap=gap)

    @property
    def counts(self) -> Array:
        """What each cell counts for: the errors in one long gap are much alike."""
        return self.worth * self.evidence.span.astype(np.float32) ** -0.5

    def row_means(self, values: Array) -> Array:
        """Drawn a little toward the mean of all rows, on a log scale."""
        rows, counts = self.evidence.cells.row, self.counts
        mass = np.bincount(rows, counts, self.n_rows)
        logs = np.log(np.bincount(rows, counts * values, self.n_rows) / (mass + 1e-9) + 1e-12)
        overall = (mass @ logs) / (mass.sum() + 1e-9)
        return np.exp((mass * logs + 5 * overall) / (mass + 5))

    def is_straight(self) -> Array:
        """The rows, such as a clock or a steady meter, where a line had no error but rounding."""
        rows, line = self.evidence.cells.row, self.evidence.guesses["line"]
        between = ~self.evidence.is_open
        tried = np.bincount(rows, between & (line.std > 1e-5), self.n_rows)
        missed = np.bincount(rows, between & (np.abs(line.mean - self.truth) > 1e-6), self.n_rows)
        return (tried >= 10) & (missed == 0)


def learn(trial: Trial, names: tuple[str, ...], costs: dict[str, float] | None = None) -> Blend:
    """A blend of these models, but for those that lower the loss by less than their ``costs``."""
    contest = _Contest(trial, names)
    gate = contest.gate()
    needed = contest.needed(gate, costs) if costs else names
    if needed == names:
        return contest.blend(gate)
    del contest
    return learn(trial, needed)


class _Contest:
    """The loss of a blend on hidden cells. Each row's errors are measured against its own."""

    def __init__(self, trial: Trial, names: tuple[str, ...]) -> None:
        self.trial, self.names, self.counts = trial, names, trial.counts
        self.rows = trial.evidence.cells.row
        self.candidates = Candidates(trial.evidence, names)
        errors = self.candidates.means - trial.truth
        squares = np.array([trial.row_means(error**2) for error in errors])
        self.start = -SHARP * np.log(squares / squares.min(0))
        self.start[1:, trial.is_straight()] = -100
        own = self.candidates.std ** (2 * CALM)
        unit = (squares.min(0) / trial.row_means(own))[self.rows] * own
        self.errors = np.divide(errors, np.sqrt(unit), out=errors)

    def loss(self, scores: Array) -> tuple[float, Array]:
        weights = softmax(scores)
        error = total(weights * self.errors)
        bent = np.sqrt(1 + np.square(error / BEND))
        weights *= self.errors - error
        weights *= self.counts * error / bent
        return BEND**2 * float(np.sum(self.counts * (bent - 1), dtype=np.float64)), weights

    def gate(self) -> LinearScores:
        """Until the cells show otherwise, a model counts less where it is less sure than usual."""
        features, count = self.candidates.features, len(self.names)
        doubts = slice(N_SITUATION, N_SITUATION + count)
        usual = np.log([self.trial.row_means(np.exp(doubt)) for doubt in features[doubts]])
        lean = -MODEST * (features[doubts] - usual[:, self.rows]).astype(np.float32)
        known = features, self.rows, self.counts, self.start
        gate = LinearScores.fit(*known, lambda scores: self.loss(scores + lean), WEIGHT_PENALTIES)
        gate.shared[:, doubts] -= MODEST * np.eye(count)
        gate.base[...] += MODEST * (usual - gate.ranges[1, doubts, None])
        gate.ranges[2, doubts] += BEYOND  # new data can make a model far less sure than it ever was
        return gate

    def needed(self, gate: LinearScores, costs: dict[str, float]) -> tuple[str, ...]:
        scores = gate(self.candidates.features, self.rows)
        kept, loss = list(self.names), self.loss(scores)[0]
        for name in (name for name in costs if name in self.names):
            without = scores.copy()
            without[self.names.index(name)] = -np.inf
            worse = self.loss(without)[0]
            if worse < loss * (1 + costs[name]):
                scores, loss = without, worse
                kept.remove(name)
        return tuple(kept)

    def blend(self, gate: LinearScores) -> Blend:
        trial, candidates, weights = self.trial, self.candidates, self._fair_weights(gate)
        errors = trial.truth - candidates.means[0]
        moves = candidates.move(weights)
        trust = learn_trust(trial.evidence, trial.gap, moves, errors, trial.n_rows)
        weights = candidates.trusted(weights, trust)
        widths = self._widths(weights, errors - candidates.move(weights))
        return Blend(self.names, gate, trust, widths)

    def _fair_weights(self, gate: LinearScores) -> Array:
        """The weights at the hidden cells. If they are few, from gates that never saw them."""
        weights, gap = self.candidates.weights(gate), self.trial.gap
        if len(gap) < FEW and gap.max(initial=0) >= PARTS:
            for part in range(PARTS):
                at = gap % PARTS == part
                other = _Contest(self.trial[~at], self.names).gate()
                weights[:, at] = self.candidates.weights(other)[:, at]
        return weights

    def _widths(self, weights: Array, errors: Array) -> LinearScores:
        """A regression of the errors' 90% quantile on a log scale, with a margin for its doubt."""
        first, features = self.candidates.spread(weights)
        target = np.log(np.abs(errors) / np.float32(ndtri((1 + COVERAGE) / 2)) + 1e-12) - first
        target = np.maximum(target, _EXACT)

        def loss(scores: Array) -> tuple[float, Array]:
            over = (scores - target) / _SOFT
            value = _SOFT * (np.maximum(over, 0) + np.log1p(np.exp(-np.abs(over).clip(0, 30))))
            value -= COVERAGE * _SOFT * over
            pull = (expit(over) - COVERAGE) * self.counts
            return float(np.sum(value * self.counts, dtype=np.float64)), pull

        start = np.zeros_like(self.start[:1])
        widths = LinearScores.fit(features, self.rows, self.counts, start, loss, WIDTH_PENALTIES)
        mass = np.bincount(self.rows, self.counts, self.trial.n_rows)
        margin = MARGIN / np.sqrt(mass + WIDTH_PENALTIES[1])
        return replace(widths, base=widths.base + margin.astype(np.float32))
