"""Inverse-distance weighting (Shepard 1968), for a field, whose rows are neighbours in space."""

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.inputs.units import Units

SOFTENING = 4.0  # cells, within which all readings count about alike


def smooth(X: Array, cells: Cells, units: Units) -> Prediction:
    """Each sample on its own. The standard deviation is that of the readings around."""
    (_, N, M), centre, scale = X.shape, units.centre.mean(), units.scale.mean()
    shape = next_fast_len(2 * N), next_fast_len(2 * M, real=True)
    down, along = (np.fft.fftfreq(size, 1 / size) for size in shape)
    kernel = rfft2((down[:, None] ** 2 + along**2 + SOFTENING**2) ** -2)
    mean, variance = np.zeros(len(cells)), np.ones(len(cells))
    ends = np.searchsorted(cells.sample, np.arange(len(X) + 1))
    for sample in np.flatnonzero(np.diff(ends) * ~np.isnan(X).all((1, 2))):
        seen, at = ~np.isnan(X[sample]), slice(*ends[sample : sample + 2])
        values = np.where(seen, (X[sample].astype(np.float64) - centre) / scale, 0)
        sums = irfft2(rfft2([seen, values, values * values], shape) * kernel, shape)
        mass, first, second = sums[:, cells.row[at], cells.column[at]]
        mean[at] = first / np.maximum(mass, 1e-16)
        variance[at] = np.maximum(second / np.maximum(mass, 1e-16) - mean[at] ** 2, 1e-4)
    return Prediction(centre + scale * mean, scale * np.sqrt(variance))
