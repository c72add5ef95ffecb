"""The native ADMM and dictionary update against NumPy twins that solve each system directly."""

from dataclasses import replace

import numpy as np
import pytest
from support import objectives, stack, with_gaps

import aodl

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]


def twin(x, L, R, alpha, starts, steps):
    """Y W after some steps of the paper's Algorithm 2, on a sample at unit RMS."""
    (Y, U, G), (Wt, Vt, H) = starts
    seen = ~np.isnan(x)
    D = np.where(seen, x, np.nanmean(x))

    def solve(atoms, data, other, extra):
        system = 2 * np.kron(atoms.T @ atoms, other.T @ other) + rho * np.eye(extra.size)
        right_side = 2 * atoms.T @ data @ other + extra
        return np.linalg.solve(system, right_side.ravel()).reshape(extra.shape)

    def shrink(a):
        return np.sign(a) * np.maximum(np.abs(a) - 0.1, 0)  # alpha / rho

    for step in range(steps):
        rho = 10 * max(alpha, 0.1 * 0.97**step)
        Y = solve(L, D, R @ Wt, rho * U + G)
        Wt = solve(R, D.T, L @ Y, rho * Vt + H)
        U, Vt = shrink(Y - G / rho), shrink(Wt - H / rho)
        G, H = G + rho * (U - Y), H + rho * (Vt - Wt)
        if not seen.all():
            D = (L @ Y @ Wt.T @ R.T + 10 * np.nan_to_num(x)) / (1 + 10 * seen)
    return U @ Vt.T


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("steps", [1, 2, 40])
@pytest.mark.parametrize("n_atoms", [(6, 7), (12, 14)])
def test_steps_agree_with_the_twin(gaps, steps, n_atoms):
    rng = np.random.default_rng(0)
    atoms = rng.standard_normal((9, n_atoms[0])), rng.standard_normal((11, n_atoms[1]))
    model = aodl.AODL.from_dictionaries(*atoms, rank=3, alpha=0.7, solver="admm", tol=0)
    coder = replace(model._coder(), max_sweeps=steps)
    X = with_gaps(3 * stack(3), gaps)
    rng = np.random.default_rng(coder.admm_seed)
    starts = [rng.standard_normal((3, n, 3)) for n in n_atoms]
    for x, Z in zip(X, coder.run(X, model._pair, 1)[0].Z, strict=True):
        rms = np.sqrt(np.nanmean(x**2))
        expected = twin(x / rms, model.left_, model.right_, 0.7 / rms**1.5, starts, steps)
        np.testing.assert_allclose(Z, rms * expected, atol=1e-8)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_dictionary_update_agrees_with_least_squares(gaps):
    X, params = with_gaps(stack(20), gaps), {"rank": 3, "alpha": 0.1, "solver": "admm"}
    start = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), **params)
    codes = start.encode(X)
    filled = np.where(np.isnan(X), start.decode(codes), X)
    left = np.linalg.lstsq(np.hstack(codes.Z).T, np.hstack(filled).T)[0].T
    model = aodl.AODL(init=(np.eye(9), np.eye(11)), max_iter=1, **params).fit(X)
    np.testing.assert_allclose(model.left_, left / np.linalg.norm(left, axis=0), atol=1e-8)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_both_solvers_reach_about_the_same_objective(gaps):
    X = with_gaps(stack(20), gaps)
    model = aodl.AODL(rank=3, alpha=0.5, solver="admm", max_iter=5).fit(X)
    admm = objectives(X, model, model.encode(X), 0.5).mean()
    cd = objectives(X, model, model.set_params(solver="cd").encode(X), 0.5).mean()
    assert 0.9 * admm < cd < 1.02 * admm
