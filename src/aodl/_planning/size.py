"""``n_atoms="auto"``: the sizes of the dictionaries, by validation.

Under a budget, held-out samples are coded with more atoms and with fewer. With none, hidden cells
are predicted from each number of leading eigenvectors (Bro, Kjeldahl, Smilde and Kiers, Analytical
and Bioanalytical Chemistry, 2008).
"""

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._learning.feed import Precision
from aodl._learning.loop import Plan
from aodl._planning import growth, selection
from aodl._planning.arguments import LONG_SIDE
from aodl._planning.noise import complete
from aodl._planning.validation import Validation, one_standard_error

_FACTORS = (2, 4)  # by which both dictionaries may grow
_WORTHWHILE = 0.01  # the share of the loss that more atoms must gain; fewer may lose half of it
_ROUNDING = 1e-5  # of the cells: an error that no size can be said to cause
_FOLDS = 4
_EACH_SIZE = 64  # below this, every number of atoms is tried
_CELLS, _FEWEST_LINES = 1 << 20, 128  # of the lines that predict each other
_REFILLS = 20
_HIDDEN = 0.1  # of the cells, if there are gaps
_NEGLIGIBLE = 1e-3  # of the cells' variance


def best_under_budget(
    block: Array,
    threads: int,
    dtype: Precision,
    coder: Coder,
    searching: Plan,
    n_atoms: tuple[int, int],
    seed: int,
    may_grow: bool,
) -> tuple[int, int]:
    """The fewest atoms that code held-out samples as well as any, going from ``n_atoms``."""
    block = np.asarray(block, dtype)
    validation = selection.validation_of(block, threads, coder, seed)
    choice, start = selection.choose(block, validation, searching, n_atoms, seed)
    if not choice.learn_online or len(block) < 2:  # true atoms, which others could only blur
        return n_atoms
    pair = validation.learned(start, choice.ridge(start))
    losses = validation.score(pair).losses
    rounding = 0.0 if coder.goal == "max_error" else _ROUNDING * validation.test.summary.rms
    worthwhile = _WORTHWHILE * losses.mean() + rounding
    if may_grow:
        sizes = [(_times(factor, n_atoms[0]), _times(factor, n_atoms[1])) for factor in _FACTORS]
        largest = growth.grown(
            validation.train.samples.block(), threads, pair, coder, sizes[-1], seed
        )
        scores = validation.scores([_leading(largest, size) for size in sizes])
        rivals = [losses, *(score.losses for score in scores)]
        if best := one_standard_error(rivals, worthwhile):
            return sizes[best - 1]
    return _pruned(validation, pair, losses.mean() + worthwhile / 2)


def _times(factor: int, count: int) -> int:
    return max(min(factor * count, LONG_SIDE), count)


def _leading(pair: Pair, n_atoms: tuple[int, int]) -> Pair:
    return Pair.of(*(side.atoms[:, :n].copy() for side, n in zip(pair, n_atoms, strict=True)))


def _pruned(validation: Validation, pair: Pair, limit: float) -> tuple[int, int]:
    """Halves each dictionary, keeping its busiest atoms, while the loss stays within the limit."""
    codes = validation.coder.run(validation.train.samples.block(), pair, validation.threads)[0]
    energies = np.split(codes.energies().sum(axis=0, dtype=np.float64), [pair.n_atoms[0]])
    for side in (0, 1):
        atoms = pair[side].atoms[:, np.argsort(-energies[side], kind="stable")]
        while (count := pair.n_atoms[side] // 2) > 0:
            smaller = pair.with_side(side, atoms[:, :count].copy())
            if validation.score(smaller).losses.mean() > limit:
                break
            pair = smaller
    return pair.n_atoms


def fewest_that_predict(block: Array, threads: int, seed: int) -> tuple[int, int]:
    """For each side, the fewest atoms that predict hidden cells as well as any number does."""
    block = block / (np.nanmax(np.abs(block)) or 1.0)
    known, scored = block, ~np.isnan(block)
    if not scored.all():  # a fill knows the cells beside it, so those that count are hidden first
        scored &= np.random.default_rng(seed).random(block.shape, np.float32) < _HIDDEN
        known = np.where(scored, np.nan, block)
    stacks, sizes = (known, complete(known), block, scored), []
    for side in (0, 1):
        lines, filled, truth, counted = (_lines(stack, side, seed) for stack in stacks)
        sizes.append(_fewest(_refilled(filled, np.isnan(lines)), truth, counted))
    return sizes[0], sizes[1]


def _refilled(lines: Array, gaps: Array) -> Array:
    """Gaps move toward their Gaussian conditional mean, so that their errors hide no direction."""
    if lines.shape[0] < lines.shape[1]:
        return _refilled(lines.T, gaps.T).T
    lines = lines.astype(np.float64)
    for _ in range(_REFILLS if gaps.any() else 0):
        values, vectors = np.linalg.eigh(lines.T @ lines)
        shares = np.abs(values) / (np.abs(values) + 4 * np.abs(values[len(values) // 4]) + 1e-300)
        np.copyto(lines, lines @ (vectors * shares @ vectors.T), where=gaps)
    return lines


def _lines(block: Array, side: int, seed: int) -> Array:
    """Random columns (side 0) or rows of the samples. Each is a sum of that side's atoms."""
    lines = block if side else block.mT
    count = max(_CELLS // lines.shape[2], _FEWEST_LINES)
    chosen = np.random.default_rng(seed).permutation(lines.shape[0] * lines.shape[1])[:count]
    return lines[np.divmod(chosen, lines.shape[1])]


def _fewest(lines: Array, truth: Array, scored: Array) -> int:
    length = lines.shape[1]
    most = min(length, len(lines) * (_FOLDS - 1) // _FOLDS)
    if most < 2:
        return 1
    sizes = np.unique(np.r_[1 : min(most, _EACH_SIZE), np.geomspace(1, most, 64).round()]).astype(
        int
    )
    errors = np.empty((len(sizes), len(lines)))
    for fold in range(_FOLDS):
        seen = np.arange(len(lines)) % _FOLDS != fold
        _, values, vectors = np.linalg.svd(lines[seen], full_matrices=False)
        unseen, misfill, counts = lines[~seen], (truth - lines)[~seen], scored[~seen]
        for row, size in zip(errors, sizes, strict=True):
            misses = misfill + _leave_one_out(unseen, values**2, vectors[:size])
            row[~seen] = np.square(misses).sum(axis=1, where=counts)
    negligible = _NEGLIGIBLE * lines.var() * scored.sum() / len(lines)
    size = int(sizes[one_standard_error(list(errors), negligible)])
    # The last few directions are taken for noise whatever they hold, since it must lie somewhere.
    return length if size >= 0.9 * length else size


def _leave_one_out(lines: Array, variances: Array, atoms: Array) -> Array:
    """Each cell less its mean given the rest of its line, under probabilistic PCA.

    With precision matrix K, that is (K x)_i / K_ii.
    """
    size, length = atoms.shape
    noise = max(variances[size:].sum() / max(length - size, 1), 1e-10 * variances[0], 1e-300)
    shrunk = atoms * (1 - noise / np.maximum(variances[:size], noise))[:, None]
    return (lines - lines @ atoms.T @ shrunk) / (1 - np.einsum("pi,pi->i", atoms, shrunk))
