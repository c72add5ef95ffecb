"""Gaussian kernel smoothing (Nadaraya-Watson), for a field, whose rows are neighbours in space."""

import numpy as np
from scipy.ndimage import gaussian_filter

from aodl._base.types import Array
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.inputs.units import Units

BANDWIDTHS = {"near": 2.0, "wide": 6.0}  # in cells
_FAR = 1e-3  # the weight of a kernel four times as wide, which decides deep in a gap


def smooth(name: str, X: Array, cells: Cells, units: Units) -> Prediction:
    """Each sample on its own. The standard deviation is that of the readings around."""
    centre, scale, seen = units.centre.mean(), units.scale.mean(), ~np.isnan(X)
    values = np.where(seen, (X - centre) / scale, 0).astype(np.float32)

    def around(stack: Array) -> Array:
        near, far = (
            gaussian_filter(stack, width, mode="constant", truncate=3, axes=(1, 2))[cells.index]
            for width in (BANDWIDTHS[name], 4 * BANDWIDTHS[name])
        )
        total: Array = near + _FAR * far.astype(np.float64)
        return total

    mass = around(seen.astype(np.float32)) + 1e-9
    mean, square = around(values) / mass, around(values * values) / mass
    variance = np.maximum(square - mean**2, 0) + 1e-4 + 1e-9 / mass
    return Prediction(centre + scale * mean, scale * np.sqrt(variance))
