"""How noisy the samples are, and the alpha and rank that follow from it.

Most singular values of a low-rank sample are noise, so their median measures it (Gavish and
Donoho, IEEE Transactions on Information Theory, 2014).
"""

from functools import partial

import numpy as np

from aodl._base.threads import side_by_side
from aodl._base.types import Array
from aodl._learning.feed import Precision
from aodl._learning.mean import cell_sums, fill_gaps, mean_sample

_MEASURED_CELLS, _FEWEST_MEASURED = 1 << 18, 4
_LONGEST_SHORT_SIDE = 512  # singular values take time in step with it, for each cell
_REFILLS, _MOST_REFILLS = 8, 40


def noise_and_rank(
    block: Array, threads: int, unit: float, dtype: Precision = None
) -> tuple[float, int]:
    """The noise's standard deviation, and a generous bound on the rank of what stands above it."""
    count = max(_MEASURED_CELLS // block[0].size, _FEWEST_MEASURED)
    steps = [max(len(block) // count, 1), 1, 1]
    steps[1 + np.argmin(block.shape[1:])] = -(-min(block.shape[1:]) // _LONGEST_SHORT_SIDE)
    block = np.asarray(block[:: steps[0], :: steps[1], :: steps[2]], dtype) / np.float64(unit)
    per_value, edge = _marchenko_pastur(np.isnan(block))
    block = complete(block)
    values = singular_values(block, threads)
    each = np.median(values, axis=1) * per_value
    # Medians and the cap keep a loud sample or an outlier from setting the level for all.
    noise = np.sqrt(np.mean(np.minimum(each, 3 * np.median(each)) ** 2))
    least = 1e-3 * np.median(np.abs(block).mean((1, 2))) or 1.0
    spreads = np.maximum(_spreads(block), least)
    usual = _median_sample(block) if len(block) >= 4 else 0
    change = np.clip(np.median(_spreads(block - usual)), least, np.median(spreads))
    # Clean data still wants sparse codes, and the loudest sample wants a code even if all looks
    # like noise. Thin samples have no singular values to spare.
    most = 0.7 * spreads.max() if min(block.shape[1:]) > 4 else 0.2 * change
    noise = float(np.clip(noise, 0.1 * change, most))
    return noise * unit, 2 * int((values > noise * edge).sum(axis=1).max()) + 4


def complete(block: Array) -> Array:
    """The samples, with each one's gaps filled from its singular vectors above the noise."""
    gaps = np.isnan(block)
    if not gaps.any():
        return block
    if block.shape[1] > block.shape[2]:
        return np.ascontiguousarray(complete(block.mT).mT)
    filled = fill_gaps(block, mean_sample(cell_sums(block))).astype(np.float64, copy=False)
    per_value, edge = _marchenko_pastur(gaps)
    # The mean sample is a poor fill. With most cells missing, better fills come slowly.
    slowness = max(0.6 / max(1 - gaps.mean(), 0.1), 1) ** 4
    for _ in range(min(round(_REFILLS * slowness), _MOST_REFILLS) if gaps.mean() > 0.01 else 0):
        squares, vectors = np.linalg.eigh(filled @ filled.mT)
        values = np.sqrt(np.abs(squares))
        vectors *= (values > 1.2 * edge * (np.median(values, axis=1) * per_value)[:, None])[:, None]
        np.copyto(filled, vectors @ vectors.mT @ filled, where=gaps)
    return filled.astype(block.dtype, copy=False)


def _marchenko_pastur(gaps: Array) -> tuple[Array, float]:
    """For unit noise: one over each sample's median singular value, and the largest value."""
    short, long = sorted(gaps.shape[1:])
    observed = np.maximum(1 - gaps.mean((1, 2)), 0.01) if gaps.any() else np.ones(len(gaps))
    return 1 / np.sqrt((long - short / 3) * observed), np.sqrt(short) + np.sqrt(long)


def _spreads(samples: Array) -> Array:
    """Each one's standard deviation."""
    rest = samples - samples.mean((1, 2), keepdims=True)
    return np.sqrt(np.einsum("sij,sij->s", rest, rest) / rest[0].size)


def _median_sample(samples: Array) -> Array:
    """Sorting short runs is several times faster than np.median's partition of them."""
    ordered = np.sort(samples, axis=0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def singular_values(samples: Array, threads: int) -> Array:
    """In rising order, by way of each sample's smaller Gram matrix: quick, and exact enough."""

    def of(wide: Array) -> Array:
        return np.sqrt(np.abs(np.linalg.eigvalsh(wide @ wide.mT)))

    wide = samples if samples.shape[1] <= samples.shape[2] else samples.mT
    # NumPy lets go of the GIL only for a long result, so each thread takes all its samples at once.
    parts = np.array_split(wide, max(min(len(wide), threads, wide.size >> 14), 1))
    return np.concatenate(side_by_side([partial(of, part) for part in parts], threads))


def default_alpha(noise: float, n_atoms: tuple[int, int]) -> float:
    """An alpha at which pure noise gets the zero code.

    The penalty on a component is concave, so the noise that survives longest is a whole column of
    n coefficients: it removes an error of n noise^2, and costs about 2 alpha sqrt(n noise). The
    margin also keeps noise from clinging to true components.
    """
    return float(1.3 * noise**1.5 * np.sqrt(max(n_atoms)))


def high_alpha(rms: float, n_atoms: tuple[int, int]) -> float:
    """An alpha that leaves few, large coefficients, which draw atoms toward the true ones."""
    return default_alpha(0.62 * rms, n_atoms)
