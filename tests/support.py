"""Data and comparisons that several test files share."""

import subprocess
import sys
import textwrap

import numpy as np

import aodl


def stack(n=12, shape=(9, 11), seed=0, snr=20):
    """Samples of the paper's model, at unit RMS."""
    nnz = tuple(min(5, side) for side in shape)
    X = aodl.datasets.make_synthetic(n, shape, rank=2, nnz=nnz, snr=snr, random_state=seed).X
    return X / np.sqrt(np.mean(X**2))


def positive_stack(n=24, shape=(9, 11), seed=0):
    """Sums of a few non-negative parts, at unit RMS."""
    X = planted_parts(n, shape, nnz=tuple(min(5, side) for side in shape), seed=seed)[0].clip(0)
    return X / np.sqrt(np.mean(X**2))


def planted_parts(n=100, shape=(20, 30), *, nnz=(15, 15), density=0.5, seed=0):
    """The paper's model with non-negative atoms and codes, at 30 dB. Gives X, L and R."""
    rng = np.random.default_rng([seed, 1])
    data = aodl.datasets.make_synthetic(n, shape, nnz=nnz, random_state=seed)
    kept = (rng.random(a.shape).argsort(0) < density * len(a) for a in (data.left, data.right))
    left, right = (np.abs(a) * k for a, k in zip((data.left, data.right), kept, strict=True))
    left, right = (a / np.linalg.norm(a, axis=0) for a in (left, right))
    clean = left @ np.abs(data.Y) @ np.abs(data.W) @ right.T
    noise = np.sqrt(np.mean(clean**2) / 1000) * rng.standard_normal(clean.shape)
    return clean + noise, left, right


def with_gaps(X, share=0.3, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def relative_error(X, fit):
    X = np.asarray(X, np.float64)
    return np.sqrt(np.nansum((X - fit) ** 2) / np.nansum(X**2))


def objectives(X, model, codes, a1, a2=None):
    """The paper's objective of each sample, from the public arrays alone."""
    residual = X - model.left_ @ codes.Y @ codes.W @ model.right_.T
    penalty = a1 * np.abs(codes.Y).sum((1, 2)) + (a2 or a1) * np.abs(codes.W).sum((1, 2))
    return np.nansum(residual**2, axis=(1, 2)) + penalty


def assert_same_codes(a, b):
    for name in ("Z", "nnz", "rmse", "converged"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


def assert_same_models(a, b):
    np.testing.assert_array_equal(a.left_, b.left_)
    np.testing.assert_array_equal(a.right_, b.right_)
    np.testing.assert_array_equal(a.history_["rmse"], b.history_["rmse"])


def assert_unit_atoms(model):
    for atoms in (model.left_, model.right_):
        np.testing.assert_allclose(np.linalg.norm(atoms, axis=0), 1, rtol=1e-5)


def run_python(script, *args, env=None, status=0):
    """Run a script in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, env=env)
    assert done.returncode == status, done.stderr
    return done.stdout.strip()
