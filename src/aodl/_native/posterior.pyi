from collections.abc import Sequence
from typing import TypeAlias

from aodl._base.types import Array

_Bases: TypeAlias = tuple[Array, Array, Sequence[Array]]
_Filter: TypeAlias = tuple[Array, Array, Array]  # sources, coefficients, lags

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
def apply_filter(segments: Array, filter: _Filter, threads: int, /) -> Array: ...
def solve_local(
    segments: Array,
    variance: Array | None,
    gaps: Array,
    innovation: _Filter,
    mixing: _Filter,
    weights: Array,
    lead: int,
    noise: Array | None,
    max_steps: int,
    tol: float,
    threads: int,
) -> None: ...
def krige(segments: Array, variance: Array, sills: Array, decays: Array, threads: int) -> None: ...
def boost_trees(
    bins: Array,
    target: Array,
    count: int,
    rate: float,
    ridge: float,
    rows: int,
    run: int,
    seed: int,
) -> tuple[Array, Array]: ...
def predict_trees(bins: Array, splits: Array, leaves: Array, out: Array) -> None: ...
