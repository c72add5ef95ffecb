"""Keeping ``max_error`` feasible for non-negative atoms.

Signed atoms that span the rows can make any sample. Non-negative ones can only if each single row
is among them, and learning would trade that away for smaller codes.
"""

from dataclasses import replace

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._learning.update import Ridge

_MARGIN = 0.85  # of max_error, that trials must meet, since other samples may be harder
_FIRM = 1e4  # times the samples' energy: a ridge that no sample can move an atom against


def may_be_infeasible(coder: Coder) -> bool:
    return coder.nonnegative and coder.goal == "max_error"


def with_margin(coder: Coder) -> Coder:
    return replace(coder, value=_MARGIN * coder.value) if may_be_infeasible(coder) else coder


def ridge_on_identity_atoms(ridge: Ridge, energy: float) -> Ridge:
    left, right = (
        weights + _FIRM * energy * (side.atoms.max(axis=0) > 0.999)
        for side, weights in zip(ridge.anchor, ridge.weights, strict=True)
    )
    return Ridge(ridge.anchor, (left, right))


def ridge_on_all(pair: Pair, energy: float) -> Ridge:
    left, right = (np.full(count, _FIRM * energy) for count in pair.n_atoms)
    return Ridge(pair, (left, right))


def safest(block: Array, threads: int, pairs: list[Pair], coder: Coder) -> Pair:
    """The first of these with which all samples meet the error, or else the most do."""
    block = block.astype(pairs[0][0].atoms.dtype, copy=False)
    coder, misses = replace(with_margin(coder), max_sweeps=1), []
    for pair in pairs:
        misses.append(np.sum(~coder.run(block, pair, threads)[0].converged))
        if misses[-1] == 0:
            break
    return pairs[int(np.argmin(misses))]
