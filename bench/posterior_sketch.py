"""The yardstick for aodl.Imputer's speed: one run of its method in plain NumPy, with no search."""

# ruff: noqa: B023  (the inner functions are used only in the round that defines them)
import warnings

import numpy as np


def first_fill(X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        mean = np.nanmean(X, 0)
    return np.where(
        np.isnan(mean), np.outer(np.nanmean(X, (0, 2)), np.nanmean(X, (0, 1))) / np.nanmean(X), mean
    )


def basis(D, axis):
    A = np.moveaxis(D, axis, 0).reshape(D.shape[axis], -1)
    return np.linalg.eigh(A @ A.T)[1]


def fit_variances(power, factors, sweeps):
    """Itakura-Saito fit of a non-negative CP model to squared coefficients, in place."""
    for _ in range(sweeps):
        for m, spec in enumerate(("spq,pr,qr->sr", "spq,sr,qr->pr", "spq,sr,pr->qr")):
            V = np.einsum("sr,pr,qr->spq", *factors, optimize=True)
            rest = factors[:m] + factors[m + 1 :]
            up, down = (np.einsum(spec, A, *rest, optimize=True) for A in (power / V**2, 1 / V))
            factors[m] *= np.sqrt(up / down)
    V = np.einsum("sr,pr,qr->spq", *factors, optimize=True)
    return V + 0.5 * np.quantile(V, 0.3)


def impute(X, across=False, n_iter=30, seed=0):
    rng = np.random.default_rng(seed)
    gaps = np.isnan(X)
    weight = np.nanmean(X**2, (0, 2))[None, :, None] ** 0.25
    mean = np.where(gaps, first_fill(X / weight), X / weight)
    scale = mean.std()
    mean /= scale
    draw = mean + gaps * 0.05 * rng.standard_normal(X.shape)
    factors = [rng.random((n, 4)) + 0.1 for n in X.shape]
    kept = []
    for it in range(n_iter):
        L, R = basis(draw, 1), basis(draw, 2)
        U, centre = (basis(draw, 0), 0) if across else (np.eye(len(X)), draw.mean(0))

        def analyse(A):
            return np.tensordot(U.T, L.T @ A @ R, 1)

        def synthesise(Z):
            return L @ np.tensordot(U, Z, 1) @ R.T

        def solve(start, noise):
            x = start.copy()
            residual = -(synthesise(analyse(x - centre) / V) + noise) * gaps
            step, size = residual.copy(), (residual**2).sum()
            for _ in range(40):
                image = synthesise(analyse(step) / V) * gaps
                length = size / (step * image).sum()
                x += length * step
                residual -= length * image
                size, before = (residual**2).sum(), size
                step = residual + size / before * step
            return x

        V = fit_variances(analyse(draw - centre) ** 2 + 1e-9, factors, 30 if it == 0 else 3)
        mean = solve(mean, 0)
        draw = solve(mean, synthesise(rng.standard_normal(X.shape) / np.sqrt(V)))
        if it >= n_iter // 2:
            kept.append(mean)
    return np.mean(kept, 0) * scale * weight
