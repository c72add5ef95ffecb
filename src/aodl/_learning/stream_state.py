"""What ``partial_fit`` remembers of the samples that have gone by.

It is the surrogate of online dictionary learning (Mairal, Bach, Ponce and Sapiro, 2010), cut down
to its diagonal.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._coding.pair import Pair
from aodl._learning.update import Ridge

ITERATIONS = 4  # on each batch
# Early samples were coded with poor atoms, so they fade as (then / now) ** this.
_FORGETTING = 4


@dataclass(frozen=True)
class StreamState:
    """Past samples hold each atom where it is, as firmly as they used it.

    That is their sums, to second order about the present atoms and without the cross terms.
    """

    count: int
    loads: tuple[Array, Array]  # each atom's energy; the names of the fields are saved keys
    early: Array | None = None  # a stream's first samples, until they are enough to choose a start
    refit_at: int = 0

    def ridge(self, pair: Pair, new: int) -> Ridge:
        fade = (self.count / (self.count + new)) ** _FORGETTING
        return Ridge(pair, (self.loads[0] * fade, self.loads[1] * fade))

    def after(self, ridge: Ridge, energy: tuple[Array, Array], new: int) -> Self:
        both = ridge.weights[0] + energy[0], ridge.weights[1] + energy[1]
        return type(self)(self.count + new, both)

    @classmethod
    def from_state(cls, state: dict[str, Any], pair: Pair) -> Self:
        memory = cls(**state)
        shape = len(pair[0].atoms), len(pair[1].atoms)
        agree = (
            type(memory.count) is type(memory.refit_at) is int
            and memory.count >= 0
            and tuple(load.shape for load in memory.loads) == tuple((n,) for n in pair.n_atoms)
            and all(load.dtype == np.float64 and (load >= 0).all() for load in memory.loads)
            and (memory.early is None or memory.early.shape[1:] == shape)
        )
        if not agree:
            raise ValueError("the state of partial_fit does not fit the dictionaries")
        return memory
