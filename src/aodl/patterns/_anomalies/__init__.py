"""Anomaly detection, by the residuals of a factor model, calibrated by cross-validation.

1. ``stabiliser`` takes roots of counts, so that quiet and busy cells have like noise.
2. ``factors`` predicts each row of a sample from the other rows, by probabilistic PCA of whole
   samples and then of single columns.
3. ``residuals`` standardises and whitens what is left, and gives test statistics.
4. ``calibration`` turns the statistics into tail probabilities.

``detector`` cross-fits those steps.
"""

from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import either
from aodl._base.threads import serial_blas
from aodl._base.types import Array
from aodl._data.labels import DIMS, Labels, is_labelled
from aodl._data.samples import COPY_BYTES, Samples
from aodl.patterns._anomalies.detector import FOLDS, KEPT_AXES, Detector

_LEARNED_CELLS = 1 << 22  # with the next line, bounds the time and memory of learning
_FEWEST, _MOST = 20, 1000  # samples to learn from, where there are so many


def anomaly_scores(X: Any, usual: Any = None, *, per: str = "sample", mask: Any = None) -> Any:
    """How unusual each sample, row, column or cell is.

    A score of s says that about one usual part in 10**s is as odd: 0.3 is typical, 1 is one in
    ten, and 2 is one in a hundred. Beyond 3 the figure is an extrapolation, which only ranks.

    Each row is predicted from the rest of its sample, so a sensor is unusual if it departs from
    what the others suggest, by a spike, an outage, a gain, an offset or a change of shape. A sample
    is unusual if its rows are, or if it is so as a whole, as a holiday is among working days. Rows
    may have different units, and either sign.

    Parameters
    ----------
    X : array-like of shape (S, N, M)
        The samples to score. NaN or a masked array marks gaps.
    usual : array-like of shape (any, N, M), optional
        At least 5 samples that show what is usual; a few may be faulty. By default, each sample of
        ``X`` is judged by the others.
    per : {"sample", "row", "column", "cell"}
        The parts that get a score.
    mask : array-like of shape (S, N, M) or (N, M), optional
        True where a cell of ``X`` is observed. One of shape (N, M) holds for ``usual`` too.

    Returns
    -------
    ndarray, or DataArray if X is one
        Of shape (S,), (S, N), (S, M) or (S, N, M). A part gets NaN if none of its cells is observed
        both in it and in the usual samples. Each labelled sample of a list keeps its own order.

    See Also
    --------
    wild_readings : Error codes, spikes and stuck sensors, by each sensor's own readings.
    residual_scores : What the codes of a given model miss, in the data's units.

    References
    ----------
    M. E. Tipping and C. M. Bishop (1999). Probabilistic principal component analysis. Journal of
    the Royal Statistical Society B 61.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.poisson(rng.uniform(20, 60, (30, 1, 1)) * np.ones((8, 24))).astype(float)
    >>> X[17, 3] /= 2
    >>> np.argwhere(anomaly_scores(X, per="row") > 4).tolist()
    [[17, 3]]
    """
    samples, (scores,) = score_parts(X, usual, [checks.choice("per", per, tuple(KEPT_AXES))], mask)
    if is_labelled(X):
        return (samples.labels or Labels(DIMS, {})).part(KEPT_AXES[per], "anomaly").wrap(scores)
    return samples.as_given(scores, KEPT_AXES[per])


def score_parts(X: Any, usual: Any, parts: list[str], mask: Any) -> tuple[Samples, list[Array]]:
    """The samples, and the scores of each kind of part in ``parts``, from one fit."""
    samples, reference = (Samples(X, mask),) * 2 if usual is None else _matched(X, mask, usual)
    samples.check_range(samples.summary.energy)
    shapes = [[samples.shape[axis] for axis in KEPT_AXES[per]] for per in parts]
    n_scores = sum(np.prod(shape, dtype=float) for shape in shapes)
    checks.fits_in_memory("the scores", samples.dtype.itemsize * n_scores, "pass a part of X")
    results, learned = [np.empty(shape, samples.dtype) for shape in shapes], _to_learn(reference)
    with serial_blas():
        detector = Detector(reference.block(learned).astype(np.float64), parts)
        rest = np.arange(len(samples))
        if usual is None:
            rest = np.setdiff1d(rest, learned)
            for per, result in zip(parts, results, strict=True):
                result[learned] = detector.held_out[per]
        step = max(COPY_BYTES // (8 * samples.shape[1] * samples.shape[2]), 1)
        for index in (rest[at : at + step] for at in range(0, len(rest), step)):
            scores = detector.score(samples.block(index).astype(np.float64))
            for per, result in zip(parts, results, strict=True):
                result[index] = scores[per]
    return samples, results


def _matched(X: Any, mask: Any, usual: Any) -> tuple[Samples, Samples]:
    """The samples to score and the usual ones, if their rows and columns agree."""
    reference = Samples(usual, name="usual")
    samples = Samples(X, mask, fitted=reference.labels)
    if samples.shape[1:] != reference.shape[1:]:
        raise ValueError(
            f"X has samples of shape {samples.shape[1:]}, but usual has {reference.shape[1:]}"
        )
    if samples.labels and reference.labels:
        samples.labels.check_against(reference.labels)
    if samples.mask is not None and samples.mask.ndim == 2:
        reference = Samples(reference.data, samples.mask, name="usual")
    return samples, reference


def _to_learn(samples: Samples) -> Array:
    """The samples that have readings, or a random subset of very many."""
    cells = samples.shape[1] * samples.shape[2]
    index = np.flatnonzero(samples.summary.sample_gaps < cells)
    if len(index) < FOLDS:
        remedy = either("with aodl.io.split", "with a smaller --length")
        raise ValueError(
            f"it takes at least {FOLDS} samples with readings to learn what is usual, but "
            f"{either(samples.name, 'the data')} has {len(index)}: give more, or cut shorter ones "
            f"{remedy}"
        )
    count = min(max(_LEARNED_CELLS // cells, _FEWEST), _MOST)
    return np.sort(np.random.default_rng(0).permutation(index)[:count])
