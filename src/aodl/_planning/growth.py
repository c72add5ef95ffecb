"""Overcomplete dictionaries, grown from smaller ones by initialising new atoms from the data.

A column of a code's Y that mixes several atoms is a pattern which the dictionary lacks. As an atom
of its own, it costs a code one non-zero in place of several.
"""

from dataclasses import replace

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._planning import initialisation

_RIDGE = 200  # times the usual one, if the dictionaries hold as many numbers as the samples


def ridge_factor(pair: Pair, cells: int) -> float:
    """Atoms that were taken from few samples would soon memorise them."""
    return max(_RIDGE * (pair[0].atoms.size + pair[1].atoms.size) / cells, 1.0)


def grown(
    block: Array, threads: int, pair: Pair, coder: Coder, n_atoms: tuple[int, int], seed: int
) -> Pair:
    """These atoms, followed by random components of the samples' codes, or else by random atoms."""
    rng, dtype = np.random.default_rng(seed), pair[0].atoms.dtype
    codes, _ = replace(coder, max_sweeps=20).run(np.asarray(block, dtype), pair, threads)
    for side, count in enumerate(n_atoms):
        atoms = pair[side].atoms
        columns = codes.factor(side).reshape(-1, atoms.shape[1])
        mixed = rng.permutation(np.flatnonzero(np.count_nonzero(columns, axis=1) > 1))
        atoms = np.hstack([atoms, atoms @ columns[mixed[: count - atoms.shape[1]]].T])
        atoms = np.pad(atoms, [(0, 0), (0, count - atoms.shape[1])])
        pair = pair.with_side(
            side, initialisation.usable(atoms, rng, nonnegative=coder.nonnegative)
        )
    return pair
