"""How far a row's fills may leave the straight line: only as far as its hidden cells back.

Say that a blend moves the line by d, and that the line's error is e. The best move is b d, where b
is the slope of e on d, and any move up to 2 b d still beats the line. So a row takes at most twice
the least b that its hidden cells allow. With little evidence that is none of the move.
"""

from typing import NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._imputation.evidence import Evidence

N_CLASSES = 6
SHORT = 2  # steps in the longest short gap
DOUBT = 2.0, 1.6  # standard errors by which a slope may be lower than it seems,
FEW_AND_MANY = 150, 300  # in a row with so many hidden gaps
CALMEST = 0.05  # of a row's usual roughness is added to each gap's, or the stillest would decide
RESTING = 0.2  # the share of gaps between equal readings from which a row is said to rest
_SHORT, _LONG, _OPEN, _FLAT = range(4)  # the classes; flat gaps have the same three again
_ROUNDS = 20


def classes(evidence: Evidence) -> Array:
    """Short, long and open-ended gaps earn trust apart, and so do those between equal readings."""
    length = np.where(evidence.is_open, _OPEN, evidence.span > SHORT)
    return _FLAT * evidence.is_flat + length


def learn_trust(evidence: Evidence, gap: Array, moves: Array, errors: Array, n_rows: int) -> Array:
    """The share of its move that a fill takes, by class and row. ``gap`` numbers the gaps."""
    firsts = np.unique(gap, return_index=True)[1]
    kinds, rows = classes(evidence)[firsts], evidence.cells.row[firsts]
    # Equal readings mean something only in a row that often rests. Elsewhere they are chance.
    flat = np.bincount(rows, kinds >= _FLAT, n_rows)
    rests = flat > RESTING * np.bincount(rows, minlength=n_rows)
    kinds = np.where(rests[rows], kinds, kinds % _FLAT)
    moves, errors = moves.astype(np.float64), errors.astype(np.float64)
    products = moves * moves, moves * errors, np.square(errors - moves)
    sums = np.array([np.bincount(gap, part) for part in products], np.float64)
    roughness = np.bincount(gap, evidence.guesses["line"].std ** 2) / np.bincount(gap)
    usual = np.bincount(rows, roughness) / np.maximum(np.bincount(rows), 1)
    roughness += CALMEST * usual[rows] + 1e-8
    trust = np.ones((N_CLASSES, n_rows))
    # A few rough hours decide the plain sums, so the move must also pay when calm ones count alike.
    for scaled in (sums, sums / roughness):
        overall = _Slopes.of(rows, scaled, n_rows)
        for kind in range(N_CLASSES):
            at = kinds == kind
            least = _Slopes.of(rows[at], scaled[:, at], n_rows).least(overall)
            np.minimum(trust[kind], 2 * least, out=trust[kind])
    # Few hidden gaps are open, and a line does worse in those than between two readings.
    trust[_OPEN] = np.maximum(trust[_OPEN], trust[_LONG])
    if not np.any(kinds == _SHORT):  # as among tracks
        trust[_SHORT] = trust[_LONG]
    trust[_FLAT:, ~rests] = trust[:_FLAT, ~rests]
    return trust.clip(0, 1).astype(np.float32)


class _Slopes(NamedTuple):
    """What each row's own gaps say."""

    slope: Array
    variance: Array  # infinite in a row with no evidence
    left: Array  # the squared error that the move leaves, as a share of its own square
    n_gaps: Array

    @classmethod
    def of(cls, rows: Array, sums: Array, n_rows: int) -> "_Slopes":
        squares, products, left = (np.bincount(rows, part, n_rows) for part in sums)
        is_known = squares > 1e-12
        squares = np.where(is_known, squares, 1.0)
        # The errors in one gap are taken to be all alike, which is the worst case.
        variance = np.bincount(rows, sums[0] * sums[2], n_rows) / squares**2 + 1e-6
        variance = np.where(is_known, variance, np.inf)
        return cls(products / squares, variance, left / squares, np.bincount(rows, None, n_rows))

    def least(self, overall: "_Slopes") -> Array:
        """Each row's least likely slope, as rows learn from each other (random effects, by EM).

        Where the move takes most of the error away in every row, as with traffic counts, one row or
        class of gap is taken to be much like another. Otherwise each has to show its own slope.
        """
        is_tried, is_known = overall.variance < np.inf, self.variance < np.inf
        if not is_tried.any():
            return np.zeros(len(is_tried))
        unlike = np.mean(np.minimum(overall.left[is_tried], 1)) ** 2 + 1e-6
        expected, between = 1 - np.sqrt(unlike) / 2, unlike / 10
        for _ in range(_ROUNDS):
            weights = 1 / (self.variance + between)
            doubt_of_mean = 1 / (weights.sum() + 1 / unlike)
            mean = (weights @ self.slope + expected / unlike) * doubt_of_mean
            borrowed = 1 - between * weights
            slope = self.slope + borrowed * (mean - self.slope)
            variance = borrowed * between + borrowed**2 * doubt_of_mean
            scatter = np.sum(np.square(slope - mean) + variance, where=is_known)
            between = (scatter + unlike) / (is_known.sum() + 1)
        # A short row has few real gaps too, so bad luck in them counts for more.
        doubt = np.interp(overall.n_gaps, FEW_AND_MANY, DOUBT)
        least: Array = slope - doubt * np.sqrt(variance)
        return least
