"""Inverse-distance weighting (Shepard 1968), for a field, whose rows are neighbours in space."""

import numpy as np
from scipy.fft import fft, ifft, irfft, next_fast_len, rfft, rfft2

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction, in_parts
from aodl._imputation.inputs.units import Units

SOFTENING = 4.0  # cells, within which all readings count about alike


def smooth(X: Array, cells: Cells, units: Units, threads: int) -> Prediction:
    """Each sample on its own. The standard deviation is that of the readings around."""
    (_, N, M), centre, scale = X.shape, units.centre.mean(), units.scale.mean()
    shape = next_fast_len(2 * N), next_fast_len(2 * M, real=True)
    down, along = (np.fft.fftfreq(size, 1 / size) for size in shape)
    kernel = rfft2((down[:, None] ** 2 + along**2 + SOFTENING**2) ** -2)
    mean, variance = np.zeros(len(cells)), np.ones(len(cells))
    ends = np.searchsorted(cells.sample, np.arange(len(X) + 1))
    wanted = np.flatnonzero(np.diff(ends) * ~np.isnan(X).all((1, 2)))

    def fill(part: slice) -> None:
        for sample in wanted[part]:
            seen, at = ~np.isnan(X[sample]), slice(*ends[sample : sample + 2])
            values = np.where(seen, (X[sample].astype(np.float64) - centre) / scale, 0)
            # The padding's rows are zeros on the way in, and unwanted on the way out.
            spectra = fft(rfft([seen, values, values * values], shape[1]), shape[0], 1)
            spectra *= kernel
            sums = irfft(ifft(spectra, axis=1, overwrite_x=True)[:, :N], shape[1])
            mass, first, second = sums[:, cells.row[at], cells.column[at]]
            mean[at] = first / np.maximum(mass, 1e-16)
            variance[at] = np.maximum(second / np.maximum(mass, 1e-16) - mean[at] ** 2, 1e-4)

    in_parts(fill, len(wanted), len(wanted) * N * M, threads)
    return Prediction(centre + scale * mean, scale * np.sqrt(variance))
