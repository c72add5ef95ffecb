import math

import numpy as np
import pytest

import aodl
from aodl import theory

PAPER = {"shape": (20, 30), "max_norm": 10, "max_l1": 10, "delta": math.exp(-2)}


def test_the_bound_at_the_papers_parameters():
    bound = theory.generalization_bound(1000, **PAPER)
    assert bound == pytest.approx(259.94, abs=0.005)
    assert math.sqrt(bound / 600) == pytest.approx(0.658, abs=0.0005)


def test_the_entropy_bound_is_the_formula():
    S, C, kappa, x, rho = 500, 3, 7, 1.5, 2
    inside = (4 * 6 + 5 * 2) * math.log(8 * S**0.5 * kappa**2 * math.exp(-rho / 2))
    expected = 2 / S**0.5 + C**2 * ((x / 2 / S) ** 0.5 + (inside / 2 / S) ** 0.5)
    terms = {"max_norm": C, "max_l1": kappa, "delta": math.exp(-x), "entropy": rho}
    assert theory.generalization_bound(S, (4, 5), (6, 2), **terms) == pytest.approx(expected)


@pytest.mark.parametrize("kappa", [1e-9, 0.2, 10])
def test_the_bound_falls_with_the_samples(kappa):
    bounds = [theory.generalization_bound(S, **PAPER | {"max_l1": kappa}) for S in range(1, 200)]
    assert (np.diff(bounds) < 0).all()


@pytest.mark.parametrize("epsilon", [0.01, 100, 260])
def test_samples_needed_is_the_least_that_is_enough(epsilon):
    S = theory.samples_needed(epsilon, **PAPER)
    enough, too_few = (theory.generalization_bound(n, **PAPER) for n in (S, S - 1))
    assert enough <= epsilon < too_few
    assert theory.samples_needed(1e9, **PAPER) == 1


def test_the_lower_bound_is_the_formula():
    rate = theory.lower_bound_rate(0.1, (20, 30), (10, 5), delta=0.25)
    assert rate == pytest.approx(0.75 * math.log(10) * 350 / math.log(50) ** 2)


def test_entropy_counts_equal_components():
    model = aodl.AODL.from_dictionaries(np.eye(4), np.eye(4), max_nnz=8)
    X = np.array([np.diag(d) for d in ([0, 0, 0, 0], [5, 0, 0, 0], [2, -2, 2, 0], [9, 1, 0, 0])])
    codes = model.encode(X)
    masses = np.abs(codes.Y[3]).sum(0), np.abs(codes.W[3]).sum(1)
    uneven = -sum(np.log(np.sum((m / m.sum()) ** 2)) for m in masses)
    expected = [0, 0, 2 * math.log(3), uneven]
    np.testing.assert_allclose(theory.code_entropy(codes), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    [("delta", 1), ("delta", 0), ("max_norm", -1), ("max_l1", 0), ("entropy", -1), ("shape", 3)],
)
def test_bad_terms(name, value):
    with pytest.raises(ValueError, match=name):
        theory.samples_needed(1, **PAPER | {name: value})


def test_other_bad_input():
    with pytest.raises(ValueError, match="epsilon"):
        theory.samples_needed(1e-12, **PAPER)
    with pytest.raises(ValueError, match="n_atoms"):
        theory.lower_bound_rate(0.1, (1, 1))
    with pytest.raises(TypeError, match="codes"):
        theory.code_entropy(np.ones(3))
