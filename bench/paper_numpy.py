"""The paper's Algorithms 1 and 2 in NumPy, as a careful user would write them: the speed baseline.

Two kindnesses to the paper: L'L and R'R are diagonalised once per dictionary, not in every ADMM
step, and the (often singular) dictionary system is solved by least squares. The paper gives no rho;
on data scaled to unit RMS, rho = 10 * lam reached lower objectives than the authors' TGSD schedule.
"""

import numpy as np


def soft(a, t):
    return np.sign(a) * np.maximum(np.abs(a) - t, 0)


def unit(D):
    return D / np.maximum(np.linalg.norm(D, axis=0), 1e-300)


def lrsc(X, L, R, eigs, k, lam, rho, n_iter, rng, tol=1e-4, lam3=10.0):
    (dl, Ql), (dr, Qr) = eigs
    Y, U, G1 = rng.standard_normal((3, L.shape[1], k))
    W, V, G2 = rng.standard_normal((3, k, R.shape[1]))
    seen = ~np.isnan(X)
    X0 = np.where(seen, X, 0)
    D = np.where(seen, X, np.nanmean(X))
    holes, last = not seen.all(), np.inf
    for it in range(n_iter):
        B = W @ R.T
        d, E = np.linalg.eigh(B @ B.T)
        T = 2 * L.T @ (D @ B.T) + rho * U + G1
        Y = Ql @ ((Ql.T @ T @ E) / (2 * np.outer(dl, d) + rho)) @ E.T
        A = L @ Y
        d, E = np.linalg.eigh(A.T @ A)
        T = 2 * (A.T @ D) @ R + rho * V + G2
        W = E @ ((E.T @ T @ Qr) / (2 * np.outer(d, dr) + rho)) @ Qr.T
        U, V = soft(Y - G1 / rho, lam / rho), soft(W - G2 / rho, lam / rho)
        G1, G2 = G1 + rho * (U - Y), G2 + rho * (V - W)
        if holes:
            D = (A @ (W @ R.T) + lam3 * X0) / (1 + lam3 * seen)
        if it % 10 == 9:
            now = np.sum((seen * (X0 - (L @ U) @ (V @ R.T))) ** 2) + lam * (
                np.abs(U).sum() + np.abs(V).sum()
            )
            if abs(last - now) < tol * now:
                break
            last = now
    return U, V, D


def encode(X, L, R, k, lam, n_iter=500, seed=0):
    """Return Y (S, P, k), W (S, k, Q) and the filled-in samples."""
    rng = np.random.default_rng(seed)
    eigs = np.linalg.eigh(L.T @ L), np.linalg.eigh(R.T @ R)
    return tuple(
        map(
            np.array,
            zip(*(lrsc(x, L, R, eigs, k, lam, 10 * lam, n_iter, rng) for x in X), strict=False),
        )
    )


def tucker(X):
    X = np.where(np.isnan(X), np.nanmean(X), X)
    left = np.linalg.eigh(sum(x @ x.T for x in X))[1][:, ::-1]
    right = np.linalg.eigh(sum(x.T @ x for x in X))[1][:, ::-1]
    return left.copy(), right.copy()


def update(D, other, Y, W, old):
    B = other @ W.transpose(0, 2, 1)
    top = sum(d @ b @ y.T for d, b, y in zip(D, B, Y, strict=False))
    gram = sum(y @ (b.T @ b) @ y.T for b, y in zip(B, Y, strict=False))
    used = np.diag(gram) > 0
    new = old.copy()
    new[:, used] = unit(np.linalg.lstsq(gram[np.ix_(used, used)], top[:, used].T, rcond=1e-12)[0].T)
    return new


def fit(X, k, lam, n_outer=6, n_iter=150, init=None, seed=0):
    """Return L, R, Y, W."""
    L, R = tucker(X) if init is None else init
    for it in range(n_outer):
        Y, W, D = encode(X, L, R, k, lam, n_iter, seed + it)
        L = update(D, R, Y, W, L)
        R = update(D.transpose(0, 2, 1), L, W.transpose(0, 2, 1), Y.transpose(0, 2, 1), R)
    Y, W, _ = encode(X, L, R, k, lam, n_iter, seed + n_outer)
    return L, R, Y, W


def decode(L, R, Y, W):
    return (L @ Y) @ (W @ R.T)


def rmse(X, X_hat):
    """The paper's metric: the mean over samples of each sample's RMSE."""
    return float(np.sqrt(np.nanmean((X - X_hat) ** 2, axis=(1, 2))).mean())


def objective(X, L, R, Y, W, lam):
    return float(
        np.nansum((X - decode(L, R, Y, W)) ** 2) + lam * (np.abs(Y).sum() + np.abs(W).sum())
    ) / len(X)


def tucker_top(train, test, nnz):
    """The obvious rival: each test sample's largest coefficients in the Tucker bases of train."""
    return largest_coefficients(test, *tucker(train), nnz)


def largest_coefficients(X: np.ndarray, L: np.ndarray, R: np.ndarray, nnz: int) -> np.ndarray:
    """Each sample from its nnz largest coefficients in the orthonormal bases L and R."""
    Z = L.T @ X @ R
    cut = np.sort(np.abs(Z).reshape(len(Z), -1))[:, -nnz, None, None]
    return L @ np.where(np.abs(Z) >= cut, Z, 0) @ R.T
