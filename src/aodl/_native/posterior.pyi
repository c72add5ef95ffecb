from collections.abc import Sequence
from typing import TypeAlias

from aodl._base.types import Array

_Bases: TypeAlias = tuple[Array, Array, Sequence[Array]]
_Filter: TypeAlias = tuple[Array, Array, Array]  # sources, coefficients, lags
_Scaling: TypeAlias = tuple[Array, Array, Array]  # root, offset, scale

def analyse(samples: Array, centre: Array | None, bases: _Bases, threads: int, /) -> Array: ...
def scatters(
    samples: Array, row_weights: Array, column_weights: Array, threads: int, /
) -> tuple[Array, Array]: ...
def fit_variances(
    coefficients: Array,
    factors: Sequence[Array],
    floor: float,
    axes: Sequence[int],
    threads: int,
    /,
) -> list[Array]: ...
def solve_two_way(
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
def gram_matrices(
    segments: Array, weights: Array, sources: Array, lags: Array, is_step: Array, threads: int, /
) -> Array: ...
def ridge(grams: Array, counts: Array, free: int, slight: Array, threads: int, /) -> Array: ...
def local_weights(
    innovations: Array,
    evidence: Array,
    usual: Array,
    lead: int,
    bell: Sequence[float],
    slow: int,
    shares: tuple[float, float, float, float],
    threads: int,
) -> None: ...
def solve_autoregression(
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
def variogram(segments: Array, lags: Array, threads: int, /) -> tuple[Array, Array]: ...
def moving_means(series: Array, starts: Array, stops: Array, threads: int, /) -> Array: ...
def interpolate(
    samples: Array,
    joined: bool,
    index: Sequence[Array],
    typical: Array,
    scale: Array,
    threads: int,
    /,
) -> tuple[Array, ...]: ...
def standardise(samples: Array, scaling: _Scaling, threads: int, /) -> Array: ...
def moments(
    samples: Array, scaling: _Scaling, power: int, threads: int, /
) -> tuple[Array, Array]: ...
def linear_scores(
    features: Array, rows: Array, shared: Array, base: Array, slope: Array, /
) -> Array: ...
def linear_gradient(features: Array, rows: Array, pull: Array, n_rows: int, /) -> Array: ...
def softmax_loss(scores: Array, errors: Array, counts: Array, /) -> tuple[float, Array]: ...
def digitise(values: Array, edges: Array, /) -> Array: ...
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
