"""The paper's bounds on how many samples it takes to learn two dictionaries.

The loss of a sample is its squared error summed over cells, and logarithms are natural.
"""

import bisect
import math
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._coding.codes import Codes, contents

__all__ = ["code_entropy", "generalization_bound", "lower_bound_rate", "samples_needed"]

_MOST_SAMPLES = 2**62


def generalization_bound(
    n_samples: int,
    shape: tuple[int, int],
    n_atoms: tuple[int, int] | None = None,
    *,
    max_norm: float,
    max_l1: float,
    delta: float = 0.05,
    entropy: float = 0.0,
) -> float:
    """How far the mean training loss can be from the expected loss (Theorems 1 and 2).

    With probability at least ``1 - delta``, for all dictionaries at once, the gap is at most::

        2 / sqrt(S) + C^2 (sqrt(log(1 / delta) / 2S)
                           + sqrt((NP + MQ) log(8 sqrt(S) kappa^2 exp(-rho / 2)) / 2S))

    No loss exceeds C^2, so a larger bound says nothing. The last logarithm is kept at 1/2 or
    more, so that the bound is defined, and falls with S, however small kappa is.

    Parameters
    ----------
    n_samples : int
        S.
    shape : (N, M)
    n_atoms : (P, Q), optional
        By default, ``shape``.
    max_norm : float
        C, a bound on the Frobenius norm of every sample.
    max_l1 : float
        kappa, a bound on ``max(|Y|_1, |W|_1)``.
    delta : float
        The chance that the bound fails.
    entropy : float
        rho, a floor on every code's ``code_entropy``. 0 gives Theorem 1.

    See Also
    --------
    samples_needed : Its inverse.
    code_entropy : Measures rho.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding",
    Theorems 1 and 2.

    Examples
    --------
    >>> round(generalization_bound(1000, (20, 30), max_norm=10, max_l1=10, delta=math.exp(-2)), 2)
    259.94
    """
    S = checks.integer("n_samples", n_samples)
    entries, _ = _sizes(shape, n_atoms)
    C = checks.number("max_norm", max_norm, positive=True)
    kappa = checks.number("max_l1", max_l1, positive=True)
    rho = checks.number("entropy", entropy)
    cover = max(math.log(8 * math.sqrt(S)) + 2 * math.log(kappa) - rho / 2, 0.5)
    spread = math.sqrt(-math.log(_fraction("delta", delta))) + math.sqrt(entries * cover)
    return 2 / math.sqrt(S) + C * C * spread / math.sqrt(2 * S)


def samples_needed(
    epsilon: float,
    shape: tuple[int, int],
    n_atoms: tuple[int, int] | None = None,
    *,
    max_norm: float,
    max_l1: float,
    delta: float = 0.05,
    entropy: float = 0.0,
) -> int:
    """The fewest samples at which ``generalization_bound`` is at most ``epsilon``.

    The best dictionaries on that many samples are then within ``2 * epsilon`` of the least
    expected loss. The other arguments are the bound's.

    See Also
    --------
    generalization_bound, lower_bound_rate
    """
    epsilon = checks.number("epsilon", epsilon, positive=True)
    terms = {"max_norm": max_norm, "max_l1": max_l1, "delta": delta, "entropy": entropy}

    def enough(S: int) -> bool:
        return generalization_bound(S, shape, n_atoms, **terms) <= epsilon

    if not enough(_MOST_SAMPLES):
        raise ValueError(f"epsilon={epsilon!r} needs over {_MOST_SAMPLES:.1e} samples: raise it")
    return bisect.bisect_left(range(_MOST_SAMPLES), True, lo=1, key=enough)


def lower_bound_rate(
    epsilon: float,
    shape: tuple[int, int],
    n_atoms: tuple[int, int] | None = None,
    *,
    delta: float = 0.05,
) -> float:
    """``(1 - delta) log(1 / epsilon) (NP + MQ) / log(PQ)^2`` (Theorem 3).

    At rank 1, every learner needs an unknown constant times this many samples to come within
    ``epsilon`` of the least loss. So compare rates between sizes; one rate is not a count.

    See Also
    --------
    samples_needed : The upper bound.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding", Theorem
    3.
    """
    entries, pairs = _sizes(shape, n_atoms)
    if pairs == 1:
        raise ValueError("n_atoms must give more than one pair of atoms, got (1, 1)")
    accuracy = -math.log(_fraction("epsilon", epsilon))
    return (1 - _fraction("delta", delta)) * accuracy * entries / math.log(pairs) ** 2


def code_entropy(codes: Codes) -> Array:
    """Each code's rho, of shape (S,): how evenly its L1 mass is spread over its components.

    It is the Renyi entropy of order 2 of the shares of Y's columns, plus that of W's rows: 0 for
    one component or none, and ``2 log k`` for k equal ones. Theorem 2 takes the least of them.

    See Also
    --------
    generalization_bound : Takes the least of these as ``entropy``.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding", Theorem
    2.
    """
    if not isinstance(codes, Codes) or not contents(codes).packed.rank:
        raise TypeError(f"codes must be AODL's Codes, with factors Y and W, got {codes!r:.80}")
    mass = contents(codes).packed.masses()
    mass[~mass.any(axis=2), 0] = 1
    shares = mass / mass.sum(axis=2, keepdims=True)
    return np.log(1 / np.square(shares).sum(axis=2)).sum(axis=1)


def _sizes(shape: Any, n_atoms: Any) -> tuple[int, int]:
    """The entries of both dictionaries, and the pairs of atoms."""
    N, M = checks.integer_pair("shape", shape)
    P, Q = checks.atom_counts(n_atoms, (N, M))
    return N * P + M * Q, P * Q


def _fraction(name: str, value: Any) -> float:
    if checks.number(name, value, positive=True) >= 1:
        raise ValueError(f"{name} must be above 0 and below 1, got {value!r}")
    return float(value)
