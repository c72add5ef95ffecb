from collections.abc import Sequence
from typing import TypeAlias

from aodl._base.types import Array

_Bases: TypeAlias = tuple[Array, Array, Sequence[Array]]

def analyse(samples: Array, bases: _Bases, threads: int, /) -> Array: ...
def variance_sums(
    coefficients: Array, factors: Sequence[Array], floor: float, side: int, threads: int, /
) -> tuple[Array, Array]: ...
def solve(
    samples: Array,
    spread: Array | None,
    gaps: Array,
    coefficients: Array,
    bases: _Bases,
    factors: Sequence[Array],
    floor: float,
    seeds: Array | None,
    max_steps: int,
    tol: float,
    threads: int,
) -> None: ...
