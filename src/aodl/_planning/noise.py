"""How noisy the samples are, and the alpha and rank that follow from it."""

from functools import partial

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._planning import starts

_REFILLS, _MOST_REFILLS = 8, 40


def noise_and_rank(
    pilot: Array, threads: int, rms: float, dtype: starts.Precision = None
) -> tuple[float, int]:
    """The noise's standard deviation, and a generous bound on the rank of what stands above it.

    Most singular values of a low-rank sample are noise, so their median measures it.
    """
    pilot = np.asarray(pilot[:: -(-len(pilot) // 16)], dtype)
    short, long = sorted(pilot.shape[1:])
    gaps = np.isnan(pilot)
    if gaps.any():
        pilot = starts.fill_gaps(pilot, starts.mean_sample(starts.cell_sums(pilot, threads)))
    scaled = pilot / np.float64(rms)
    # The median of the Marchenko-Pastur law is close to 1 - beta / 3.
    per_value = 1 / np.sqrt((long - short / 3) * np.maximum(1 - gaps.mean((1, 2)), 0.01))
    edge = np.sqrt(short) + np.sqrt(long)  # the largest singular value of unit noise
    # The mean sample is a poor fill, which would count as noise. With most cells missing, better
    # fills come slowly.
    slowness = max(0.6 / max(1 - gaps.mean(), 0.1), 1) ** 4
    for _ in range(min(round(_REFILLS * slowness), _MOST_REFILLS) if gaps.mean() > 0.01 else 0):
        u, values, vt = np.linalg.svd(scaled, full_matrices=False)
        values[values < 1.2 * edge * (np.median(values, axis=1) * per_value)[:, None]] = 0
        scaled = np.where(gaps, u * values[:, None] @ vt, scaled)
    values = singular_values(scaled, threads)
    each = np.median(values, axis=1) * per_value
    # Medians and the cap keep a loud sample or a wild cell from setting the level for all.
    noise = np.sqrt(np.mean(np.minimum(each, 3 * np.median(each)) ** 2))
    least = 1e-3 * np.median(np.abs(scaled).mean((1, 2))) or 1.0
    spread = max(np.median(scaled.std((1, 2))), least)
    usual = _median_sample(scaled) if len(scaled) >= 4 else 0
    change = np.clip(np.median((scaled - usual).std((1, 2))), least, spread)
    # Clean data still wants sparse codes, and thin samples have no singular values to spare.
    noise = float(np.clip(noise, 0.1 * change, 0.7 * spread if short > 4 else 0.2 * change))
    return noise * rms, 2 * int((values > noise * edge).sum(axis=1).max()) + 4


def _median_sample(samples: Array) -> Array:
    """Sorting short runs is several times faster than np.median's partition of them."""
    ordered = np.sort(samples, axis=0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def singular_values(samples: Array, threads: int) -> Array:
    """In rising order, by way of each sample's smaller Gram matrix: quick, and exact enough."""

    def of(sample: Array) -> Array:
        wide = sample if len(sample) <= sample.shape[1] else sample.T
        return np.sqrt(np.abs(np.linalg.eigvalsh(wide @ wide.T)))

    jobs = [partial(of, sample) for sample in samples]
    return np.array(side_by_side(jobs, threads if min(samples.shape[1:]) >= 64 else 1))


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
