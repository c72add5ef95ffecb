"""How noisy the samples are, and the alpha and rank that follow from it."""

import numpy as np

from aodl import _starts
from aodl._types import Array


def noise_and_rank(pilot: Array, threads: int, rms: float) -> tuple[float, int]:
    """The noise's standard deviation, and a generous bound on the rank of what stands above it.

    Most singular values of a low-rank sample are noise, so their median measures it.
    """
    pilot = pilot[:: -(-len(pilot) // 16)]
    short, long = sorted(pilot.shape[1:])
    filled = _starts.fill_gaps(pilot, _starts.mean_sample(_starts.cell_sums(pilot, threads)))
    scaled = filled / np.float64(rms)
    values = np.array([np.linalg.svd(sample, compute_uv=False) for sample in scaled])
    # The median of the Marchenko-Pastur law is close to 1 - beta / 3.
    noise = np.sqrt(np.mean(np.median(values, axis=1) ** 2) / (long - short / 3))
    # Clean data still wants sparse codes, and thin samples have no singular values to spare.
    spread = max(float(scaled.std()), 1e-3)
    noise = float(np.clip(noise / spread, 0.1, 0.7 if short > 4 else 0.2)) * spread
    above = (values > noise * (np.sqrt(short) + np.sqrt(long))).sum(axis=1).max()
    return noise * rms, 2 * int(above) + 4


def default_alpha(noise: float, n_atoms: tuple[int, int]) -> float:
    """An alpha at which pure noise gets the zero code.

    The penalty on a component is concave, so the noise that survives longest is a whole column of
    n coefficients: it removes an error of n noise^2, and costs about 2 alpha sqrt(n noise). The
    margin also keeps noise from clinging to true components.
    """
    return float(1.3 * noise**1.5 * np.sqrt(max(n_atoms)))


def high_alpha(rms: float, n_atoms: tuple[int, int]) -> float:
    """An alpha that leaves few, large coefficients, which pull atoms toward the true ones."""
    return default_alpha(0.62 * rms, n_atoms)
